"""`prune`."""

from typing import Annotated

import typer

from calibrant.cli.local_service import the_service
from calibrant.cli.options import seconds_of
from calibrant.cli.output import say
from calibrant.service.admin import sites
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
