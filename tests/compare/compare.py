"""Runs the same SQL on Lockstep and on PostgreSQL 18, and prints each statement that differs.

An answer is the column names, type oids, rows as text and command tag, or else the SQLSTATE.
Generated statements run with the direct path on and off, queries also with indexes and without,
and each difference is made as small as it will go. The same seed gives the same statements.
"""

import argparse
import contextlib
import random
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import servers
from answers import REFERENCE_LOCALE, Answer, Failure, Result, Session, scratch
from expressions import Expressions
from queries import Queries, index_statements
from servers import Database
from trees import Tree, shrink

# How many statements share one choice of settings, or of table contents.
BATCH = 200
WRITE_CHANCE = 0.1
QUERIES_AFTER_WRITE = 2


@dataclass
class Difference:
    sql: str
    want: Answer
    got: dict[str, Answer]

    def __str__(self) -> str:
        found = [f"  {label}: {answer!s:.400}" for label, answer in self.got.items()]
        return "\n".join([self.sql, f"  PostgreSQL: {self.want!s:.400}", *found])


@dataclass
class Panel:
    """PostgreSQL, and the Lockstep sessions that must agree with it."""

    reference: Session
    subjects: list[Session]

    def compare(self, sql: str, ordered: bool = False) -> Difference | None:
        want = self.reference.ask(sql, ordered)
        answers = {session.label: session.ask(sql, ordered) for session in self.subjects}
        got = {label: answer for label, answer in answers.items() if answer != want}
        return Difference(sql, want, got) if got else None


@contextlib.contextmanager
def panel(reference: Database, lockstep: Database, variants: dict[str, str]) -> Iterator[Panel]:
    """Each variant is a label and the SQL that sets up a database of its own."""
    with contextlib.ExitStack() as stack:

        def session(database: Database, label: str, setup: str = "") -> Session:
            opened = Session(database, label, setup)
            stack.callback(opened.connection.close)
            return opened

        yield Panel(
            session(stack.enter_context(scratch(reference, REFERENCE_LOCALE)), "PostgreSQL"),
            [
                session(stack.enter_context(scratch(lockstep)), label, setup)
                for label, setup in variants.items()
            ],
        )


def paths(suffix: str = "") -> dict[str, str]:
    return {f"direct {state}{suffix}": f"SET lockstep.direct = {state}" for state in ("on", "off")}


Outcomes = Iterator[Difference | None]


def compare_file(reference: Database, lockstep: Database, file: Path) -> Outcomes:
    """A statement ends with `;` at the end of a line. Row order counts if it has ORDER BY."""
    text = re.sub(r"(?m)^--.*\n", "", file.read_text())
    with panel(reference, lockstep, paths()) as judges:
        for sql in filter(None, map(str.strip, re.split(r";[ \t]*\n", text))):
            yield judges.compare(sql, ordered="order by" in sql.lower())


def compare_expression(judges: Panel, tree: Tree) -> Difference | None:
    """Blames the innermost part that differs. Where a part fails on both servers, the order of
    evaluation decides whether the whole does, and SQL leaves that open."""
    if not judges.compare(f"SELECT {tree}"):
        return None
    parts = [f"SELECT {part}" for part in tree.descendants()]
    inner = next(filter(None, map(judges.compare, parts)), None)
    if inner or any(isinstance(judges.reference.ask(part), Failure) for part in parts):
        return inner
    return judges.compare(f"SELECT {tree}")


def compare_expressions(reference: Database, lockstep: Database, seed: int, count: int) -> Outcomes:
    generator = Expressions(random.Random(seed), reference, lockstep)
    with panel(reference, lockstep, paths()) as judges:
        for done in range(count):
            if done % BATCH == 0:
                settings = generator.settings()
                yield judges.compare(settings)
            if difference := compare_expression(judges, generator.expression()):
                difference.sql += f" -- {settings}"
            yield difference


def compare_query(judges: Panel, tree: Tree, ordered: bool) -> Difference | None:
    def differs(candidate: Tree) -> bool:
        difference = judges.compare(str(candidate), ordered)
        return difference is not None and isinstance(difference.want, Result)

    first = judges.compare(str(tree), ordered)
    return first and judges.compare(str(shrink(tree, differs)), ordered)


def compare_queries(reference: Database, lockstep: Database, seed: int, count: int) -> Outcomes:
    """Queries also run inside a transaction that has written, which is then rolled back."""
    generator = Queries(random.Random(seed))
    for done in range(0, count, BATCH):
        with panel(reference, lockstep, paths() | paths(", indexed")) as judges:
            yield from map(judges.compare, generator.table_statements())
            for session in judges.subjects:
                for sql in index_statements() if session.label.endswith("indexed") else []:
                    session.connection.execute(sql.encode())
            for _ in range(min(BATCH, count - done)):
                if not generator.chance(WRITE_CHANCE):
                    yield compare_query(judges, *generator.read())
                    continue
                script = ["BEGIN", str(generator.write())]
                script += [str(generator.read()[0]) for _ in range(QUERIES_AFTER_WRITE)]
                differences = [judges.compare(sql) for sql in [*script, "ROLLBACK"]]
                if difference := next(filter(None, differences), None):
                    difference.sql += f" -- in: {'; '.join(script[:2])}"
                yield difference


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tests/compare/run", description=__doc__)
    subject = parser.add_mutually_exclusive_group(required=True)
    subject.add_argument("--lockstep", type=Path, help="the lockstep binary to start")
    subject.add_argument("--port", type=int, help="the loopback port of a running Lockstep")
    parser.add_argument("--reference-port", type=int, help="that of a running PostgreSQL 18")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--expressions", type=int, default=0, help="how many to generate")
    parser.add_argument("--queries", type=int, default=0, help="how many to generate")
    parser.add_argument("files", type=Path, nargs="*", help="SQL scripts to compare")
    options = parser.parse_args()
    if not (options.files or options.expressions or options.queries):
        parser.error("name files, or a number of --expressions or --queries")
    return options


def outcomes(reference: Database, lockstep: Database, options: argparse.Namespace) -> Outcomes:
    for file in options.files:
        yield from compare_file(reference, lockstep, file)
    yield from compare_expressions(reference, lockstep, options.seed, options.expressions)
    yield from compare_queries(reference, lockstep, options.seed, options.queries)


def main() -> int:
    options = arguments()
    with contextlib.ExitStack() as stack:
        reference = (
            Database([options.reference_port])
            if options.reference_port
            else stack.enter_context(servers.postgres(18))
        )
        lockstep = (
            Database([options.port])
            if options.port
            else stack.enter_context(servers.lockstep(options.lockstep))
        )
        total = differed = 0
        for difference in outcomes(reference, lockstep, options):
            total += 1
            if difference:
                differed += 1
                print(difference, flush=True)
    print(f"{total - differed} agreed, {differed} differed")
    return int(differed > 0)


if __name__ == "__main__":
    sys.exit(main())
