"""node-postgres and JDBC. The scenarios are programs in `drivers/` that fail on a wrong answer."""

import sys

import pytest

from servers import HERE, HOST, Database, run

SCENARIOS = ["types", "batch", "recovery"]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_node_postgres(database: Database, scenario: str) -> None:
    script = HERE / "drivers/node_postgres.js"
    modules = {"NODE_PATH": f"{sys.prefix}/node_modules"}
    assert run("node", script, database.url(), scenario, env=modules) == "ok\n"


@pytest.mark.parametrize("scenario", [*SCENARIOS, "metadata"])
def test_jdbc(database: Database, scenario: str) -> None:
    url = f"jdbc:postgresql://{HOST}:{database.port()}/{database.name}?user=postgres"
    driver = "/usr/share/java/postgresql.jar"
    assert run("java", "-cp", driver, HERE / "drivers/Jdbc.java", url, scenario) == "ok\n"
