"""Bringing a database's schema up to date."""

from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from calibrant.errors import Unavailable
from calibrant.store.database import Database


def alembic_config() -> Config:
    config = Config()
    location = str(files("calibrant_migrations"))
    config.set_main_option("script_location", location.replace("%", "%%"))
    return config


def upgrade(database: Database) -> None:
    """Safe from several processes at once. Refuses a schema that a later release wrote."""
    config = alembic_config()
    known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
    with database.lock("schema", wait=True), database.writer.begin() as connection:
        current = MigrationContext.configure(connection).get_current_revision()
        if current not in (None, *known):
            raise Unavailable(
                f"The database has schema {current}, from a later release. Upgrade Calibrant."
            )
        if current != known[0]:
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
