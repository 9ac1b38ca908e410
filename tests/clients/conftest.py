"""Fixtures: the cluster under test, PostgreSQL for reference, and a new database for each test."""

from collections.abc import Iterator
from pathlib import Path

import pytest

import servers
from servers import Database


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--lockstep", type=Path, help="the lockstep binary to test")
    parser.addoption(
        "--port", type=int, help="test the server on this loopback port, PostgreSQL for instance"
    )


@pytest.fixture(scope="session")
def cluster(pytestconfig: pytest.Config) -> Iterator[Database]:
    if port := pytestconfig.getoption("port"):
        yield Database([port])
        return
    with servers.lockstep(pytestconfig.getoption("lockstep")) as started:
        yield started


@pytest.fixture(scope="session")
def postgres_15() -> Iterator[Database]:
    with servers.postgres(15) as started:
        yield started


@pytest.fixture(scope="session")
def postgres_18() -> Iterator[Database]:
    with servers.postgres(18) as started:
        yield started


@pytest.fixture
def database(cluster: Database) -> Database:
    return cluster.new_sibling()


@pytest.fixture(scope="session")
def shop_script() -> str:
    return (servers.HERE / "shop.sql").read_text()


@pytest.fixture(scope="session")
def shop(cluster: Database, shop_script: str) -> Database:
    """`shop.sql` on the cluster. Tests only read it."""
    return cluster.new_sibling().load(shop_script)


@pytest.fixture(scope="session")
def reference_shops(
    postgres_15: Database, postgres_18: Database, shop_script: str
) -> dict[int, Database]:
    """`shop.sql` on each version of PostgreSQL."""
    versions = {15: postgres_15, 18: postgres_18}
    return {version: server.new_sibling().load(shop_script) for version, server in versions.items()}
