"""Create accounts."""

import sqlalchemy as sa
from alembic import op

revision = "accounts"
down_revision = None


def upgrade() -> None:
    account = op.create_table(
        "account",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("login", sa.String(20), nullable=False),
        sa.Column("credit", sa.Text),
    )
    op.bulk_insert(account, [{"login": "ann", "credit": "1.5"}, {"login": "bob", "credit": "1.5"}])


def downgrade() -> None:
    op.drop_table("account")
