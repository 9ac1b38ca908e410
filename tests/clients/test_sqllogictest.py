"""The stock `sqllogictest` command on our `.slt` files, with each of its PostgreSQL engines.

The extended engine cannot send several statements at once, cannot show many types, and formats some
others itself. Records that need those are marked `skipif postgres-extended`.
"""

import sys
from pathlib import Path

import pytest

from servers import HERE, HOST, lockstep, run

FOLDER = HERE.parent / "slt"
FILES = [str(file.relative_to(FOLDER)) for file in sorted(FOLDER.rglob("*.slt"))]


@pytest.mark.parametrize("engine", ["postgres", "postgres-extended"])
@pytest.mark.parametrize("file", FILES)
def test_file(pytestconfig: pytest.Config, file: str, engine: str) -> None:
    # Roles and jobs belong to the whole server, so each file gets its own.
    with lockstep(pytestconfig.getoption("lockstep"), nodes=0) as server:
        server.query("CREATE DATABASE slt")
        target = ["-h", HOST, "-p", str(server.port()), "-u", "postgres", "-d", "slt"]
        command = Path(sys.prefix, "bin/sqllogictest")
        assert "[OK]" in run(command, "-e", engine, *target, "--color", "never", FOLDER / file)
