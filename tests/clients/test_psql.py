"""psql describes a schema on Lockstep exactly as it does on PostgreSQL."""

import re

import pytest

from servers import PROGRAMS, Database, run

pytestmark = pytest.mark.parametrize("version", PROGRAMS)

COMMANDS = [
    r"\d",
    r"\dt",
    r"\dt audit.*",
    r"\di",
    r"\dv",
    r"\ds",
    r"\dn",
    r"\dT",
    r"\df",
    r"\dp",
    r"\dm",
    r"\dD",
    r"\du",
    r"\d customer",
    r"\d+ customer",
    r"\d+ product",
    r"\d+ order",
    r"\d+ order_line",
    r"\d audit.event",
    r"\d order_total",
    r"\d open_orders",
    r"\d customer_lower_email",
    r"\d order_line_pkey",
    r"\d invoice_number",
    r"\d order_id_seq",
    r"\d customer_id_seq",
]


def psql(version: int, database: Database, command: str, *options: str) -> str:
    return run(PROGRAMS[version] / "psql", "-X", *options, "-c", command, database.url(1))


@pytest.mark.parametrize("command", COMMANDS)
def test_describes_as_postgresql_does(
    version: int, command: str, shop: Database, reference_shops: dict[int, Database]
) -> None:
    assert psql(version, shop, command) == psql(version, reference_shops[version], command)


@pytest.mark.parametrize("command", [r"\dt+", r"\di+", r"\dv+", r"\ds+", r"\d+"])
def test_lists_as_postgresql_does_but_for_sizes(
    version: int, command: str, shop: Database, reference_shops: dict[int, Database]
) -> None:
    ours, theirs = (
        re.sub(r"\|\d+ (bytes|kB)\|", "|size|", psql(version, database, command, "-A"))
        for database in (shop, reference_shops[version])
    )
    assert ours == theirs


@pytest.mark.parametrize("command", [r"\l", r"\l+"])
def test_lists_databases(version: int, command: str, shop: Database) -> None:
    assert f"{shop.name}|postgres|UTF8|" in psql(version, shop, command, "-A")


def test_shows_the_query_of_a_view(version: int, shop: Database) -> None:
    assert re.search(r"(?s)View definition:.*cents > 1000", psql(version, shop, r"\d+ large_order"))
