"""Change schema and data, then fail: two accounts have the same credit."""

import sqlalchemy as sa
from alembic import op

revision = "doomed"
down_revision = "payments"


def upgrade() -> None:
    op.drop_table("payment")
    op.drop_column("account", "email")
    op.add_column("account", sa.Column("level", sa.Integer, nullable=False, server_default="1"))
    op.execute("UPDATE account SET name = upper(name)")
    op.create_unique_constraint("distinct_credit", "account", ["credit"])
