"""Everyday statements, by pgbench."""

from statistics import median

from common import PGBENCH, Setup, connect, heading, pgbench, postgres, row, timed
from servers import Database, run

ROUNDS = 3
WORKLOADS = {
    "Select-only, prepared": ["-S", "-Mprepared"],
    "Select-only, simple protocol": ["-S", "-Msimple"],
    "Simple update": ["-N", "-Mprepared"],
    "TPC-B": ["-Mprepared"],
}


def initialize(database: Database, scale: int) -> float:
    return timed(lambda: run(PGBENCH, "-i", "-q", f"-s{scale}", database.url()))


def against_postgres(setup: Setup) -> None:
    """The two servers take turns, so that a busy moment of the machine slows both."""
    heading("Work", "Lockstep", "PostgreSQL", "Speed ratio", "Failed on Lockstep")
    with setup.lockstep() as ours, postgres() as theirs:
        seconds = initialize(ours, setup.scale), initialize(theirs, setup.scale)
        row(f"`pgbench -i -s {setup.scale}`, seconds", *seconds, seconds[1] / seconds[0], "")
        for name, options in WORKLOADS.items():
            pairs = [
                [pgbench(server.url(), setup.seconds, *options) for server in (ours, theirs)]
                for _ in range(ROUNDS)
            ]
            rates = (median(load.rate for load in side) for side in zip(*pairs, strict=True))
            ratio = median(a.rate / b.rate for a, b in pairs)
            failed = sum(a.failed for a, _ in pairs)
            total = failed + sum(a.committed for a, _ in pairs)
            row(f"{name}, a second", *rates, ratio, f"{failed} of {total:,}")


def hot_row(setup: Setup) -> None:
    """Four clients each read a column of one row, think, and write it back, retrying on 40001."""
    columns = range(4)
    script = "".join(
        f"\\if :client_id = {n}\nBEGIN;\nSELECT c{n} AS seen FROM hot \\gset\n\\sleep :think ms\n"
        f"UPDATE hot SET c{n} = :seen + 1;\nCOMMIT;\n\\endif\n"
        for n in columns
    )
    heading("Locks", "Commits a second", "Thinking for 5 ms", "The same, with replay off")
    with setup.lockstep() as ours, connect(ours) as connection:

        def rate(think: int, replay: str) -> float:
            url = f"{ours.url()}?options=-clockstep.replay%3D{replay}"
            options = ["-f-", "-Mprepared", "--max-tries=100000", f"-Dthink={think}"]
            return pgbench(url, setup.seconds, *options, clients=len(columns), script=script).rate

        connection.execute("CREATE TABLE hot (c0 int, c1 int, c2 int, c3 int)")
        connection.execute("INSERT INTO hot VALUES (0, 0, 0, 0)")
        row("One", rate(0, "on"), rate(5, "on"), rate(5, "off"))
        for n in columns:
            connection.execute(f"ALTER TABLE hot ADD OPTIMISTIC LOCK l{n} (c{n})".encode())
        row("One for each column", rate(0, "on"), rate(5, "on"), rate(5, "off"))
