"""Alembic migrates up and down, each step through another node."""

from decimal import Decimal

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext

from servers import HERE, Database

SCHEME = "postgresql+psycopg"

# What the revision `payments` should leave.
MODELS = sa.MetaData()
sa.Table(
    "account",
    MODELS,
    sa.Column("id", sa.BigInteger, primary_key=True),
    sa.Column("name", sa.String(40), nullable=False),
    sa.Column("credit", sa.Numeric(8, 2)),
    sa.Column("email", sa.Text, nullable=False, comment="For receipts"),
    sa.UniqueConstraint("email", name="one_account_an_email"),
)
sa.Table(
    "payment",
    MODELS,
    sa.Column("id", sa.Integer, sa.Identity(), primary_key=True),
    sa.Column("account_id", sa.BigInteger, sa.ForeignKey("account.id"), index=True),
    sa.Column("method", sa.Enum("card", "cash", name="method"), server_default="card"),
    sa.Column("made", sa.DateTime(timezone=True), server_default=sa.func.now()),
)


def project(database: Database, node: int) -> Config:
    config = Config(attributes={"url": database.url(node, SCHEME)})
    config.set_main_option("script_location", str(HERE / "alembic_project"))
    return config


def assert_at_payments(database: Database) -> None:
    """Autogenerate finds nothing to do, and the rows came through."""
    with sa.create_engine(database.url(2, SCHEME), poolclass=sa.NullPool).connect() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        assert context.get_current_revision() == "payments"
        assert compare_metadata(context, MODELS) == []
    assert database.query("SELECT * FROM account ORDER BY id") == [
        (1, "ann", Decimal("1.50"), "ann@example.com"),
        (2, "bob", Decimal("1.50"), "bob@example.com"),
    ]


def test_upgrades_and_downgrades(database: Database) -> None:
    command.upgrade(project(database, 0), "accounts")
    command.upgrade(project(database, 1), "payments")
    assert_at_payments(database)

    command.downgrade(project(database, 2), "accounts")
    assert database.query("SELECT * FROM account WHERE id = 1") == [(1, "ann", "1.50")]
    command.upgrade(project(database, 0), "payments")
    assert_at_payments(database)

    command.downgrade(project(database, 1), "base")
    tables = database.query("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
    assert tables == [("alembic_version",)]


def test_a_revision_that_fails_halfway_leaves_no_trace(database: Database) -> None:
    with pytest.raises(sa.exc.IntegrityError, match="distinct_credit"):
        command.upgrade(project(database, 0), "doomed")
    assert_at_payments(database)
