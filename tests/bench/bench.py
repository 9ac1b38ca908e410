"""Measure Lockstep beside PostgreSQL 18 in one run, and print the figures as Markdown tables."""

import argparse
from collections.abc import Callable
from pathlib import Path

import changes
import growth
import throughput
import tpch
from common import Setup

SUITES: dict[str, Callable[[Setup], None]] = {
    "throughput": throughput.against_postgres,
    "changes": changes.against_postgres,
    "small-changes": changes.small_migration,
    "tpch": tpch.against_postgres,
    "locks": throughput.hot_row,
    "nodes": growth.nodes,
    "connections": growth.connections,
    "tables": growth.tables,
    "rows": growth.rows,
    "restart": growth.restart,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="+", choices=SUITES)
    parser.add_argument("--lockstep", type=Path, required=True, help="the binary to measure")
    parser.add_argument("--nodes", type=int, default=0, help="nodes on a store server or on etcd")
    parser.add_argument("--etcd", metavar="URL", help="etcd://HOST:PORT,... with no prefix")
    parser.add_argument("--seconds", type=int, default=4, help="the length of one pgbench run")
    parser.add_argument("--scale", type=int, default=10, help="that of pgbench's tables")
    parser.add_argument("--plot", type=Path, help="where `changes` draws its latencies")
    options = parser.parse_args()
    setup = Setup(
        options.lockstep.resolve(),
        options.nodes,
        options.etcd,
        options.seconds,
        options.scale,
        options.plot,
    )
    for suite in options.suites:
        print(f"\n## {suite}\n", flush=True)
        SUITES[suite](setup)


if __name__ == "__main__":
    main()
