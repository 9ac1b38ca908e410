"""Runs the revisions on the database at the configured URL, one transaction for each."""

import sqlalchemy as sa
from alembic import context

url = context.config.attributes["url"]
with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
    context.configure(connection, transaction_per_migration=True)
    with context.begin_transaction():
        context.run_migrations()
