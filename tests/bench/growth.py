"""How costs grow with rows, tables, connections and nodes."""

import contextlib
import re
import resource
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import median

from changes import migrate
from common import Setup, connect, fill_accounts, heading, pgbench, postgres, row, timed
from servers import HOST, Database, ToolFailed, free_ports, wait_until_serving
from throughput import initialize


def nodes(setup: Setup) -> None:
    """Ten clients in all, spread over the nodes of one store server."""
    heading("Nodes", "Selects a second", "Simple updates a second", "Five DDL statements, ms")
    for count in (1, 3, 10):
        with replace(setup, nodes=count).lockstep() as cluster, connect(cluster) as connection:
            initialize(cluster, setup.scale)
            rates = [spread(cluster, setup.seconds, workload) for workload in ("-S", "-N")]
            row(str(count), *rates, 1e3 * median(migrate(connection, n) for n in range(10)))


def spread(cluster: Database, seconds: int, workload: str) -> float:
    count = len(cluster.ports)

    def on_node(node: int) -> float:
        clients = len(range(node, 10, count))
        return pgbench(cluster.url(node), seconds, workload, "-Mprepared", clients=clients).rate

    with ThreadPoolExecutor(count) as pool:
        return sum(pool.map(on_node, range(count)))


def connections(setup: Setup) -> None:
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    heading("Connections", "Lockstep, selects a second", "PostgreSQL")
    with setup.lockstep() as ours, postgres() as theirs:
        for server in (ours, theirs):
            initialize(server, setup.scale)
        for clients in (10, 100, 1000):
            # pgbench spends part of its time connecting.
            options = setup.seconds + clients // 200, "-S", "-Mprepared"
            row(
                str(clients),
                *(pgbench(s.url(), *options, clients=clients).rate for s in (ours, theirs)),
            )


def tables(setup: Setup) -> None:
    heading("Tables", "CREATE TABLE, ms", "A connection and one query, ms")
    with setup.lockstep() as ours, connect(ours) as connection:

        def create(number: int) -> float:
            sql = f"CREATE TABLE t{number} (id int PRIMARY KEY, name text UNIQUE)"
            return timed(lambda: connection.execute(sql.encode()))

        for first, count in [(0, 100), (100, 1000), (1000, 10_000)]:
            creations = [create(number) for number in range(first, count)]
            visits = [timed(lambda: ours.query("SELECT * FROM t0")) for _ in range(50)]
            row(f"{count:,}", 1e3 * median(creations[-100:]), 1e3 * median(visits))


def peak_megabytes(pid: int) -> float:
    """The most memory that a process has held since this was last asked."""
    peak = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    Path(f"/proc/{pid}/clear_refs").write_text("5")
    return int(peak[1]) / 1024 if peak else float("nan")


def rows(setup: Setup) -> None:
    """On a store server, so that the node's memory is apart from the store's cache."""
    heading("Rows", "Index, seconds", "Node's peak, MB", "Streaming, seconds", "Node's peak, MB")
    for count in (1_000_000, 10_000_000):
        with replace(setup, nodes=2).lockstep() as cluster:
            with connect(cluster, 1) as loader:
                fill_accounts(loader, count)
            index = timed(lambda: cluster.query("CREATE INDEX ON acct (branch, balance)"))
            index_peak = peak_megabytes(cluster.pids[0])
            row(f"{count:,}", index, index_peak, stream(cluster), peak_megabytes(cluster.pids[0]))


def stream(cluster: Database) -> float:
    with connect(cluster) as connection, connection.cursor().copy("COPY acct TO STDOUT") as copy:
        return timed(lambda: sum(len(data) for data in copy))


def restart(setup: Setup) -> None:
    """From kill -9 at the end of a load, with the logs at their fullest, to the first answer."""
    heading("Rows", "Restart, seconds")
    count, database = 10_000_000, Database(free_ports(1))
    with tempfile.TemporaryDirectory() as data:
        address = f"{HOST}:{database.port()}"

        @contextlib.contextmanager
        def serving() -> Iterator[float]:
            command = [str(setup.binary), "serve", "--store", data, "--listen", address]
            with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
                try:
                    yield timed(lambda: wait_until_serving(database))
                finally:
                    process.kill()

        with serving(), connect(database) as connection:
            fill_accounts(connection, count)
        with serving() as seconds:
            if database.query("SELECT count(*) FROM acct") != [(count,)]:
                raise ToolFailed("rows were lost")
            row(f"{count:,}", seconds)
