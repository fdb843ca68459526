"""Bringing a database's schema up to date."""

from importlib.resources import files

from sqlalchemy import Connection, inspect, text

from calibrant.errors import Unavailable
from calibrant.store.database import Database

_MIGRATIONS = files("calibrant_migrations")


def revisions() -> list[str]:
    """Oldest first, from the files' names: loading Alembic would cost every process 20 MB."""
    names = (file.name for file in (_MIGRATIONS / "versions").iterdir())
    return sorted(name.partition("_")[0] for name in names if name[0].isdigit())


def prepare(database: Database) -> None:
    """Make the database ready for this release, unless other machines may still be using it."""
    with database.reading() as session:
        current = _current(session.connection())
    if current == revisions()[-1]:
        return
    if current is not None and not database.is_sqlite:
        raise Unavailable(
            f"The database has schema {current}, from an earlier release. Stop that release's "
            "processes, and run `calibrant db upgrade`."
        )
    upgrade(database)


def upgrade(database: Database, to: str | None = None) -> tuple[str | None, str]:
    """The schema before and after. Safe from several processes at once."""
    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    with database.lock("schema", wait=True), database.migrating() as connection:
        current = _current(connection)
        config.attributes["connection"] = connection
        command.upgrade(config, to or "head")
    return current, to or revisions()[-1]


def _current(connection: Connection) -> str | None:
    """Refuses a schema that a later release wrote."""
    if not inspect(connection).has_table("alembic_version"):
        return None
    current: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if current not in (None, *revisions()):
        raise Unavailable(
            f"The database has schema {current}, from a later release. Upgrade Calibrant."
        )
    return current
