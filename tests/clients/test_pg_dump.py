"""Dumps travel from Lockstep to PostgreSQL, from Lockstep to Lockstep, and back from PostgreSQL."""

import re
from pathlib import Path

import pytest

from servers import PROGRAMS, Database, run

VIEW_ROWS = "SELECT * FROM order_total UNION ALL SELECT * FROM large_order ORDER BY 1"


def dump(database: Database, version: int = 18) -> str:
    return run(PROGRAMS[version] / "pg_dump", database.url(2))


def statements(script: str) -> list[str]:
    """A dump without its comments and its views' queries, which Lockstep lays out differently."""
    script = re.sub(r"(?s)(CREATE (?:OR REPLACE )?VIEW \S+ AS).*?;\n", r"\1\n", script)
    return [line for line in script.splitlines() if not re.match(r"$|--|\\(un)?restrict", line)]


def assert_same(copy: Database, original: Database) -> None:
    assert statements(dump(copy)) == statements(dump(original))
    assert copy.query(VIEW_ROWS) == original.query(VIEW_ROWS)


@pytest.mark.parametrize("version", PROGRAMS)
def test_dumps_as_postgresql_does(
    version: int, shop: Database, reference_shops: dict[int, Database]
) -> None:
    assert statements(dump(shop, version)) == statements(dump(reference_shops[15], version))


def test_restores_into_lockstep(shop: Database, database: Database) -> None:
    assert_same(database.load(dump(shop)), shop)


def test_restores_into_postgresql(shop: Database, postgres_18: Database) -> None:
    assert_same(postgres_18.new_sibling().load(dump(shop)), shop)


def test_restores_a_dump_of_postgresql(
    reference_shops: dict[int, Database], database: Database
) -> None:
    original = reference_shops[18]
    assert_same(database.load(dump(original)), original)


def test_restores_an_archive_in_one_transaction(
    shop: Database, database: Database, tmp_path: Path
) -> None:
    archive = tmp_path / "shop.dump"
    run(PROGRAMS[18] / "pg_dump", "--format=custom", "--file", archive, shop.url())
    run(PROGRAMS[18] / "pg_restore", "--single-transaction", "--dbname", database.url(), archive)
    assert_same(database, shop)
