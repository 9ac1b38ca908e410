"""asyncpg, which sends everything in binary and looks unfamiliar types up in the catalog."""

import asyncio
import json
from collections.abc import Awaitable, Callable

import asyncpg
import pytest

from samples import DOCUMENT, MOOD, SAMPLES
from servers import Database


def with_connection(
    database: Database, scenario: Callable[[asyncpg.Connection], Awaitable[None]]
) -> None:
    """Run a scenario on a pooled connection, so that the pool's reset runs too."""

    async def main() -> None:
        pool = asyncpg.create_pool(database.url(), min_size=1, max_size=1)
        async with pool, pool.acquire() as connection:
            await connection.execute("CREATE TABLE item (id integer PRIMARY KEY, name text)")
            await scenario(connection)

    asyncio.run(main())


def test_round_trips_types(database: Database) -> None:
    async def scenario(connection: asyncpg.Connection) -> None:
        await connection.execute(MOOD)
        await connection.set_type_codec(
            "jsonb", encoder=json.dumps, decoder=json.loads, schema="pg_catalog"
        )
        samples = SAMPLES | {"mood": "glad", "mood[]": ["sad", "glad"], "jsonb": DOCUMENT}
        for number, (name, value) in enumerate(samples.items()):
            await connection.execute(f"CREATE TABLE t{number} (v {name})")
            await connection.execute(f"INSERT INTO t{number} VALUES ($1)", value)
            assert await connection.fetchval(f"SELECT v FROM t{number}") == value, name

    with_connection(database, scenario)


def test_runs_a_batch(database: Database) -> None:
    async def scenario(connection: asyncpg.Connection) -> None:
        rows = [(number, str(number)) for number in range(200)]
        await connection.executemany("INSERT INTO item VALUES ($1, $2)", rows[:100])
        await connection.copy_records_to_table("item", records=rows[100:])
        async with connection.transaction():
            cursor = connection.cursor("SELECT * FROM item ORDER BY id", prefetch=30)
            assert [tuple(row) async for row in cursor] == rows

    with_connection(database, scenario)


def test_recovers_from_an_error_in_a_transaction(database: Database) -> None:
    async def scenario(connection: asyncpg.Connection) -> None:
        insert = "INSERT INTO item VALUES ($1)"
        async with connection.transaction():
            await connection.execute(insert, 1)
            with pytest.raises(asyncpg.UniqueViolationError):
                async with connection.transaction():
                    await connection.executemany(insert, [(3,), (1,)])
            await connection.execute(insert, 2)
        assert await connection.fetchval("SELECT array_agg(id ORDER BY id) FROM item") == [1, 2]

    with_connection(database, scenario)
