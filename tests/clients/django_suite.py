"""Runs Django's own `schema` and `migrations` test suites, fetched from its source distribution."""

import argparse
import contextlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import django

import servers

REQUIRED_PASSES = 962
SUITES = ["schema", "migrations"]


def fetch_tests() -> Path:
    """The `tests` folder of the installed version of Django."""
    tools, release = Path(sys.prefix), f"django-{django.__version__}"
    if not (tools / release).exists():
        download = ["download", "--quiet", "--no-deps", "--no-binary", "django", f"--dest={tools}"]
        servers.run(sys.executable, "-m", "pip", *download, f"django=={django.__version__}")
        servers.run("tar", "-xzf", tools / f"{release}.tar.gz", "-C", tools)
    return tools / release / "tests"


def settings(port: int) -> str:
    server = {"ENGINE": "django.db.backends.postgresql", "HOST": servers.HOST, "PORT": port}
    databases = {name: server | {"NAME": name, "USER": "postgres"} for name in ("default", "other")}
    return f"""
DATABASES = {databases}
SECRET_KEY = "not a secret"
DEFAULT_AUTO_FIELD = "django.db.models.AutoField"
USE_TZ = False
"""


def run_suites(port: int, labels: list[str]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "suite_settings.py").write_text(settings(port))
        options = ["--settings=suite_settings", "--parallel=1", "--noinput"]
        done = subprocess.run(
            [sys.executable, fetch_tests() / "runtests.py", *options, *labels],
            env=os.environ | {"PYTHONPATH": folder},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=False,
        )
    return done.stdout


def count(report: str) -> tuple[int, int, int]:
    """How many tests passed, failed and were skipped. Failing subtests count as one test."""
    ran = re.search(r"(?m)^Ran (\d+) tests?", report)
    failed = len(set(re.findall(r"(?m)^(?:ERROR|FAIL): \w+ \(([\w.]+)\)", report)))
    skips = re.findall(r"(?:skipped|expected failures)=(\d+)", report)
    skipped = sum(map(int, skips))
    return (int(ran[1]) if ran else 0) - failed - skipped, failed, skipped


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    server = parser.add_mutually_exclusive_group(required=True)
    server.add_argument("--lockstep", type=Path, help="the lockstep binary to test")
    server.add_argument("--port", type=int, help="test the server on this loopback port")
    parser.add_argument("labels", nargs="*", help="run only these tests")
    arguments = parser.parse_args()

    with contextlib.ExitStack() as stack:
        port = arguments.port or stack.enter_context(servers.lockstep(arguments.lockstep)).port()
        report = run_suites(port, arguments.labels or SUITES)
    passed, failed, skipped = count(report)
    print(f"{report}\n{passed} passed, {failed} failed, {skipped} skipped")
    sys.exit(failed > 0 or passed == 0 if arguments.labels else passed < REQUIRED_PASSES)


if __name__ == "__main__":
    main()
