"""`db`: look after the database."""

import typer

from calibrant.service.context import upgrade_database
from calibrant.settings import Settings

app = typer.Typer()


@app.command("upgrade")
def upgrade() -> None:
    """Create the tables, or bring them up to this release."""
    before, now = upgrade_database(Settings.from_environment())
    if before == now:
        print(f"The database is up to date, at schema {now}.")
    else:
        print(f"The database is now at schema {now}; it was {before or 'empty'}.")
