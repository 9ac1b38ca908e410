"""psycopg 3."""

from collections.abc import Iterator

import psycopg
import pytest
from psycopg.pq import TransactionStatus
from psycopg.types.enum import EnumInfo
from psycopg.types.json import Json, Jsonb

from samples import DOCUMENT, MOOD, SAMPLES
from servers import Database


@pytest.fixture
def connection(database: Database) -> Iterator[psycopg.Connection]:
    with psycopg.connect(database.url(), autocommit=True) as opened:
        opened.execute("CREATE TABLE item (id integer PRIMARY KEY, name text)")
        yield opened


def ids(connection: psycopg.Connection) -> list[int]:
    return [row[0] for row in connection.execute("SELECT id FROM item ORDER BY id")]


@pytest.mark.parametrize("binary", [False, True])
def test_round_trips_types(connection: psycopg.Connection, binary: bool) -> None:
    cases = [(name, value, value) for name, value in SAMPLES.items()]
    cases += [("json", Json(DOCUMENT), DOCUMENT), ("jsonb", Jsonb(DOCUMENT), DOCUMENT)]
    for number, (name, sent, expected) in enumerate(cases):
        connection.execute(f"CREATE TABLE t{number} (v {name})")
        insert = f"INSERT INTO t{number} VALUES (%{'b' if binary else 't'})"
        connection.cursor().executemany(insert, [(sent,), (None,)])
        rows = connection.execute(f"SELECT v FROM t{number} ORDER BY v IS NULL", binary=binary)
        assert rows.fetchall() == [(expected,), (None,)], name


def test_finds_an_enum(connection: psycopg.Connection) -> None:
    connection.execute(MOOD)
    mood = EnumInfo.fetch(connection, "mood")
    assert mood is not None
    assert mood.labels == ["sad", "glad"]


def test_runs_a_batch_in_a_pipeline(connection: psycopg.Connection) -> None:
    with connection.pipeline(), connection.cursor() as cursor:
        cursor.executemany("INSERT INTO item VALUES (%s, %s)", [(n, str(n)) for n in range(100)])
    assert ids(connection) == list(range(100))


def test_recovers_from_an_error_in_a_transaction(connection: psycopg.Connection) -> None:
    with connection.transaction():
        connection.execute("INSERT INTO item VALUES (1)")
        with pytest.raises(psycopg.errors.UniqueViolation) as caught, connection.transaction():
            connection.execute("INSERT INTO item VALUES (%s)", [1])
        assert caught.value.diag.constraint_name == "item_pkey"
        assert connection.info.transaction_status == TransactionStatus.INTRANS
        connection.execute("INSERT INTO item VALUES (2)")
    assert ids(connection) == [1, 2]


def test_copies_in_and_reads_through_a_cursor(connection: psycopg.Connection) -> None:
    with connection.cursor().copy("COPY item FROM STDIN") as copy:
        for number in range(250):
            copy.write_row((number, f"tab\t{number}"))
    with connection.transaction(), connection.cursor("walk") as cursor:
        cursor.execute("SELECT name FROM item WHERE id >= %s ORDER BY id", [10])
        assert list(cursor) == [(f"tab\t{number}",) for number in range(10, 250)]
