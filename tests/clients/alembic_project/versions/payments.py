"""Add payments, and reshape the accounts that already hold rows."""

import sqlalchemy as sa
from alembic import op

revision = "payments"
down_revision = "accounts"


def upgrade() -> None:
    op.alter_column("account", "id", type_=sa.BigInteger)
    op.alter_column("account", "login", new_column_name="name", type_=sa.String(40))
    op.alter_column("account", "credit", type_=sa.Numeric(8, 2), postgresql_using="credit::numeric")
    op.add_column("account", sa.Column("email", sa.Text))
    op.execute("UPDATE account SET email = name || '@example.com'")
    op.alter_column("account", "email", nullable=False, comment="For receipts")
    op.create_unique_constraint("one_account_an_email", "account", ["email"])
    op.create_table(
        "payment",
        sa.Column("id", sa.Integer, sa.Identity(), primary_key=True),
        sa.Column("account_id", sa.BigInteger, sa.ForeignKey("account.id"), index=True),
        sa.Column("method", sa.Enum("card", "cash", name="method"), server_default="card"),
        sa.Column("made", sa.DateTime(timezone=True), server_default=sa.func.now()),
    )


def downgrade() -> None:
    op.drop_table("payment")
    op.execute("DROP TYPE method")
    op.drop_column("account", "email")
    op.alter_column("account", "credit", type_=sa.Text)
    op.alter_column("account", "name", new_column_name="login", type_=sa.String(20))
    op.alter_column("account", "id", type_=sa.Integer)
