"""pgbench initializes its tables and runs its banking transaction in every query mode."""

import pytest

from servers import PROGRAMS, Database, run

PGBENCH = PROGRAMS[18] / "pgbench"


@pytest.fixture(scope="module")
def bank(cluster: Database) -> Database:
    database = cluster.new_sibling()
    run(PGBENCH, "--initialize", "--foreign-keys", database.url())
    return database


def test_initializes(bank: Database) -> None:
    assert bank.query("SELECT count(*) FROM pgbench_accounts", node=1) == [(100_000,)]


@pytest.mark.parametrize(("node", "mode"), list(enumerate(["simple", "extended", "prepared"])))
def test_keeps_the_books_balanced(bank: Database, node: int, mode: str) -> None:
    # Two clients that update one account and read it back would rightly not both commit. Under this
    # seed they share only tellers and the branch.
    report = run(PGBENCH, "-n", "--random-seed=1", "-M", mode, "-c4", "-t25", bank.url(node))
    assert "number of transactions actually processed: 100/100" in report
    assert bank.query("SELECT count(DISTINCT aid) FROM pgbench_history") == [(100,)]
    [totals] = bank.query("""
        SELECT (SELECT sum(abalance) FROM pgbench_accounts),
               (SELECT sum(tbalance) FROM pgbench_tellers),
               (SELECT sum(bbalance) FROM pgbench_branches),
               (SELECT sum(delta) FROM pgbench_history)""")
    assert len(set(totals)) == 1
