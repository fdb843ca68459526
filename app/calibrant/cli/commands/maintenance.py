"""`prune` and `db upgrade`."""

from typing import Annotated

import typer

from calibrant.cli.local_service import the_service
from calibrant.cli.options import seconds_of
from calibrant.cli.output import say
from calibrant.service.admin import sites
from calibrant.service.context import upgrade_database
from calibrant.settings import Settings
from calibrant.spec.site import SiteSpec
from calibrant_workers.hosts import SiteError
from calibrant_workers.tasks.prune import prune_site


def prune(
    older_than: Annotated[str, typer.Option(help="Since the campaign ended, such as 30d.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list the folders.")] = False,
) -> None:
    service, seconds = the_service(), seconds_of("--older-than", older_than)
    count, failed = 0, False
    for site in sites.sites(service):
        spec = SiteSpec.parse(site.definition)
        try:
            for folder in prune_site(service, site.name, spec, seconds, dry_run):
                print(service.home / folder)
                count += 1
        except (SiteError, OSError) as error:
            say(f"Site {site.name} could not be pruned: {error}")
            failed = True
    say(f"Folders {'that would be ' * dry_run}removed: {count}.")
    raise typer.Exit(int(failed))


app = typer.Typer()


@app.command("upgrade")
def upgrade() -> None:
    """Create the tables, or bring them up to this release."""
    before, now = upgrade_database(Settings.from_environment())
    if before == now:
        print(f"The database is up to date, at schema {now}.")
    else:
        print(f"The database is now at schema {now}; it was {before or 'empty'}.")
