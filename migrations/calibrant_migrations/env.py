"""Alembic's entry point. From the command line it uses the service's own settings."""

from alembic import context
from sqlalchemy import Connection

from calibrant.settings import Settings
from calibrant.store.database import Database
from calibrant.store.tables import Campaign


def migrate(connection: Connection) -> None:
    context.configure(connection, target_metadata=Campaign.metadata, render_as_batch=True)
    with context.begin_transaction():
        context.run_migrations()


if (given := context.config.attributes.get("connection")) is not None:
    migrate(given)
else:
    with Database.at(Settings.from_environment()).migrating() as opened:
        migrate(opened)
