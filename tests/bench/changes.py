"""What clients feel during schema changes.

The load is 1,000 statements a second, three reads to one write, on a million rows. A latency counts
from when the statement was due, so a stall shows in full.
"""

import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

import psycopg

from common import PGBENCH, Setup, connect, fill_accounts, heading, postgres, row, timed
from plot import draw
from servers import Database, ToolFailed

ROWS, RATE, QUIET_SECONDS, HOLD_SECONDS = 1_000_000, 1000, 5, 3
SCRIPTS = [
    "SELECT note FROM acct WHERE id = :id",
    "UPDATE acct SET balance = balance + 1 WHERE id = :id",
]
BEHIND_A_TRANSACTION = "Add a column, a transaction open"
CHANGES = {
    "Index": "CREATE INDEX CONCURRENTLY acct_branch ON acct (branch, balance)",
    "Unique index": "CREATE UNIQUE INDEX CONCURRENTLY acct_note ON acct (note)",
    "Check": "ALTER TABLE acct ADD CHECK (balance >= 0)",
    "Required column": "ALTER TABLE acct ADD token uuid NOT NULL DEFAULT gen_random_uuid()",
    "Column type": "ALTER TABLE acct ALTER balance TYPE bigint",
    BEHIND_A_TRANSACTION: "ALTER TABLE acct ADD extra int",
}


@dataclass(frozen=True)
class Sample:
    is_write: bool
    due: float
    done: float

    @property
    def milliseconds(self) -> float:
        return 1e3 * (self.done - self.due)


@dataclass(frozen=True)
class Run:
    samples: list[Sample]
    windows: dict[str, tuple[float, float]]

    def figures(self, name: str) -> list[float]:
        """The change's seconds, and the median write and slowest statement in milliseconds."""
        start, end = self.windows[name]
        # The margin gives a change of a few milliseconds some samples to be judged by.
        inside = [s for s in self.samples if s.done >= start - 0.1 and s.due <= end + 0.1]
        writes = median(s.milliseconds for s in inside if s.is_write)
        return [end - start, writes, max(s.milliseconds for s in inside)]


def drive(url: str, rate: int, folder: str, stop: threading.Event) -> None:
    """Run pgbench in short rounds, since it writes its whole log only when it ends by itself."""
    options = ["-n", "-c4", "-Mprepared", f"-t{rate}", f"-R{rate}", "-l", "-f0.sql@3", "-f1.sql@1"]
    while not stop.is_set():
        done = subprocess.run(
            [PGBENCH, *options, url], cwd=folder, capture_output=True, text=True, check=False
        )
        if done.returncode or "failed transactions: 0 " not in done.stdout:
            raise ToolFailed(done.stdout + done.stderr)


def read_samples(folder: str) -> list[Sample]:
    samples = []
    for log in Path(folder).glob("pgbench_log.*"):
        for line in log.read_text().splitlines():
            _, _, latency, script, seconds, microseconds, *_ = line.split()
            done = int(seconds) + int(microseconds) / 1e6
            samples.append(Sample(script == "1", done - int(latency) / 1e6, done))
    return samples


def change(database: Database, name: str) -> tuple[float, float]:
    with connect(database) as connection, psycopg.connect(database.url(-1)) as holder:
        release = threading.Timer(HOLD_SECONDS * (name == BEHIND_A_TRANSACTION), holder.commit)
        if name == BEHIND_A_TRANSACTION:
            holder.execute("INSERT INTO acct (id, branch, balance) VALUES (-1, 0, 0)")
        release.start()
        start = time.time()
        connection.execute(CHANGES[name].encode())
        end = time.time()
        release.join()
    return start, end


def measure(database: Database) -> Run:
    stop, nodes = threading.Event(), len(database.ports)
    with connect(database) as connection:
        fill_accounts(connection, ROWS)
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(nodes) as pool:
        for number, sql in enumerate(SCRIPTS):
            Path(folder, f"{number}.sql").write_text(f"\\set id random(0, {ROWS - 1})\n{sql};\n")
        drivers = [
            pool.submit(drive, database.url(n), RATE // nodes, folder, stop) for n in range(nodes)
        ]
        try:
            time.sleep(QUIET_SECONDS)
            windows = {"No change": (time.time() - QUIET_SECONDS + 1, time.time() - 0.2)}
            for name in CHANGES:
                windows[name] = change(database, name)
                time.sleep(1)
        finally:
            stop.set()
        for driver in drivers:
            driver.result()
        samples = read_samples(folder)
    acknowledged = sum(sample.is_write for sample in samples)
    stored = database.query("SELECT sum(balance), count(*) FROM acct")
    if stored != [(acknowledged, ROWS + 1)]:
        raise ToolFailed(f"{acknowledged} writes were acknowledged, and the table has {stored}")
    return Run(samples, windows)


def against_postgres(setup: Setup) -> None:
    runs = {}
    for name, server in [("Lockstep", setup.lockstep), ("PostgreSQL 18", postgres)]:
        with server() as database:
            runs[name] = measure(database)
    figures = ["Seconds", "Median write, ms", "Slowest, ms"]
    heading("Change", *figures, *(f"PostgreSQL: {figure.lower()}" for figure in figures))
    for name in ["No change", *CHANGES]:
        row(name, *(figure for run in runs.values() for figure in run.figures(name)))
    if setup.plot:
        points = {
            name: [(s.due, s.milliseconds) for s in run.samples] for name, run in runs.items()
        }
        windows = {name: [run.windows[change] for change in CHANGES] for name, run in runs.items()}
        draw(setup.plot, points, windows, list(CHANGES))


def migrate(connection: psycopg.Connection, number: int) -> float:
    table = f"small{number}"
    statements = [
        f"CREATE TABLE {table} (id int PRIMARY KEY, a int)",
        f"INSERT INTO {table} VALUES (1, 1)",
        f"ALTER TABLE {table} ADD b int",
        f"CREATE INDEX ON {table} (a)",
        f"ALTER TABLE {table} ALTER a SET NOT NULL",
    ]
    return timed(lambda: [connection.execute(sql.encode()) for sql in statements])


def small_migration(setup: Setup) -> None:
    """Five statements on a new table, with three nodes to keep in step."""
    heading("Lockstep, ms", "PostgreSQL, ms", "Time ratio")
    times = []
    for server in [replace(setup, nodes=3).lockstep, postgres]:
        with server() as database, connect(database) as connection:
            times.append(1e3 * median(migrate(connection, number) for number in range(50)))
    row(*times, times[0] / times[1])
