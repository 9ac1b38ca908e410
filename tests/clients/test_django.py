"""Django migrates its contrib apps, and creates, queries and reflects a set of models."""

import sys

import pytest

from servers import HERE, HOST, PROGRAMS, Database, ToolFailed, run

CREATE_USER = "from django.contrib.auth.models import User; User.objects.create_user('ann', 'a@b')"


def django_admin(database: Database, *command: str, node: int = 0, apps: str = "") -> str:
    variables = {
        "PYTHONPATH": str(HERE / "django_project"),
        "DJANGO_SETTINGS_MODULE": "settings",
        "EXTRA_APPS": apps,
        "PGHOST": HOST,
        "PGPORT": str(database.port(node)),
        "PGUSER": "postgres",
        "PGDATABASE": database.name,
    }
    return run(sys.executable, "-m", "django", *command, env=variables)


def migrate(database: Database, *options: str, node: int = 0, apps: str = "") -> str:
    return django_admin(database, "migrate", "--skip-checks", *options, node=node, apps=apps)


def shell(database: Database, code: str, apps: str = "") -> str:
    return django_admin(database, "shell", "-v0", "-c", code, node=1, apps=apps)


def dump(database: Database) -> list[str]:
    script = run(PROGRAMS[18] / "pg_dump", database.url(2))
    return [line for line in script.splitlines() if "restrict " not in line]


def test_migrates_the_contrib_apps_forwards_and_back(database: Database) -> None:
    assert "Applying sessions.0001_initial... OK" in migrate(database)
    shell(database, CREATE_USER)
    assert "No migrations to apply" in migrate(database, node=1)
    assert "Unapplying auth.0001_initial... OK" in migrate(database, "auth", "zero", node=2)
    assert database.query("SELECT to_regclass('auth_user')") == [(None,)]
    assert "Applying auth.0001_initial... OK" in migrate(database)


def test_a_migration_that_fails_halfway_leaves_no_trace(database: Database) -> None:
    migrate(database)
    shell(database, CREATE_USER)
    before = dump(database)
    with pytest.raises(ToolFailed, match='"last_login" of relation "auth_user" contains null'):
        migrate(database, node=1, apps="failing")
    assert dump(database) == before


def test_stores_and_queries_objects(database: Database) -> None:
    migrate(database, "--run-syncdb", apps="library")
    assert shell(database, "from library.exercise import main; main()", "library") == "ok\n"


def test_reflects_as_on_postgresql(database: Database, postgres_15: Database) -> None:
    reference = postgres_15.new_sibling()
    for each in (database, reference):
        migrate(each, "--run-syncdb", apps="library")
    assert django_admin(database, "inspectdb", node=2) == django_admin(reference, "inspectdb")
