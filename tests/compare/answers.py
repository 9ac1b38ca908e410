"""Asks a server a statement, and reduces its reply to what must be the same on every server."""

import contextlib
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace

import psycopg
from psycopg.pq import DiagnosticField, ExecStatus

from servers import Database

# Makes PostgreSQL sort text by code point and change the case of all Unicode, as Lockstep does.
REFERENCE_LOCALE = "TEMPLATE template0 LOCALE_PROVIDER builtin BUILTIN_LOCALE 'C.UTF-8'"


@dataclass(frozen=True)
class Failure:
    sqlstate: str


@dataclass(frozen=True)
class Result:
    tag: str
    columns: list[tuple[str, int]]
    rows: list[list[str | None]]


Answer = Failure | Result


def decoded(text: bytes | None) -> str:
    return (text or b"").decode(errors="backslashreplace")


class Session:
    def __init__(self, database: Database, label: str, setup: str = "") -> None:
        self.label = label
        self.connection = psycopg.connect(database.url(), autocommit=True)
        self.connection.execute(f"SET statement_timeout = '10s'; {setup}".encode())

    def ask(self, sql: str, ordered: bool = False) -> Answer:
        reply = self.connection.pgconn.exec_(sql.encode())
        if reply.status == ExecStatus.FATAL_ERROR:
            if self.connection.broken:
                raise ConnectionError(f"{self.label} dropped the connection on: {sql}")
            return Failure(decoded(reply.error_field(DiagnosticField.SQLSTATE)))
        columns = range(reply.nfields)
        values = [[reply.get_value(r, c) for c in columns] for r in range(reply.ntuples)]
        rows = [[None if value is None else decoded(value) for value in row] for row in values]
        return Result(
            decoded(reply.command_status),
            [(decoded(reply.fname(c)), reply.ftype(c)) for c in columns],
            rows if ordered else sorted(rows, key=repr),
        )


@contextlib.contextmanager
def scratch(server: Database, options: str = "") -> Iterator[Database]:
    """A new database, which is dropped afterwards."""
    name = f"compare_{uuid.uuid4().hex[:12]}"
    server.query(f"CREATE DATABASE {name} {options}")
    try:
        yield replace(server, name=name)
    finally:
        server.query(f"DROP DATABASE {name} WITH (FORCE)")
