"""The servers under test, pgbench, and printing."""

import re
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import psycopg

import servers
from servers import PROGRAMS, Database, ToolFailed

PGBENCH = PROGRAMS[18] / "pgbench"
CLIENTS = 8


@dataclass(frozen=True)
class Setup:
    binary: Path
    # Zero for one node on the embedded store.
    nodes: int
    etcd: str | None
    seconds: int
    scale: int
    plot: Path | None

    def lockstep(self) -> AbstractContextManager[Database]:
        return servers.lockstep(self.binary, self.nodes, self.etcd)


def postgres() -> AbstractContextManager[Database]:
    """Durable, and with the whole data set in its buffers."""
    return servers.postgres(18, "-c shared_buffers=2GB -c max_wal_size=8GB -c max_connections=1100")


def connect(database: Database, node: int = 0) -> psycopg.Connection:
    return psycopg.connect(database.url(node), autocommit=True)


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@dataclass(frozen=True)
class Load:
    """Transactions a second, how many committed, and how many failed with 40001."""

    rate: float
    committed: int
    failed: int


def pgbench(
    url: str, seconds: int, *options: str, clients: int = CLIENTS, script: str = ""
) -> Load:
    """Any error but a serialization failure raises."""
    report = servers.run(PGBENCH, "-n", f"-c{clients}", f"-T{seconds}", *options, url, stdin=script)
    pattern = r"processed: (\d+).*failed transactions: (\d+).*tps = ([\d.]+)"
    found = re.search(pattern, report, re.DOTALL)
    if found is None:
        raise ToolFailed(report)
    return Load(float(found[3]), int(found[1]), int(found[2]))


def fill_accounts(connection: psycopg.Connection, rows: int) -> None:
    connection.execute("CREATE TABLE acct (id int PRIMARY KEY, branch int, balance int, note text)")
    for start in range(0, rows, 1_000_000):
        with connection.cursor().copy("COPY acct FROM STDIN") as copy:
            for first in range(start, min(start + 1_000_000, rows), 10_000):
                ids = range(first, first + 10_000)
                copy.write(
                    "".join(f"{i}\t{i % 997}\t0\tn{i * 2654435761 % 2**32:x}\n" for i in ids)
                )
    connection.execute("VACUUM ANALYZE acct")


def heading(*columns: str) -> None:
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: str | float) -> None:
    def show(cell: str | float) -> str:
        if isinstance(cell, str):
            return cell
        return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3g}"

    print("|", " | ".join(map(show, cells)), "|", flush=True)
