"""Removing the folders of deleted and of old campaigns, here and on their site's host."""

import logging
import time
from itertools import chain

from calibrant.service.admin.sites import prunable
from calibrant.service.campaigns import deletion
from calibrant.service.context import Service, Task
from calibrant.service.periodic.locks import take_turn
from calibrant.spec.site import SiteSpec
from calibrant_workers.hosts import SiteError
from calibrant_workers.launcher import Launcher

log = logging.getLogger(__name__)

_EVERY_SECONDS = 3600


def prune_site(
    service: Service, name: str, site: SiteSpec, seconds: float, dry: bool = False
) -> list[str]:
    """The folders, from the home. Those of `check` go too."""
    launcher, folders = Launcher(site, service.home, service.settings.grace_seconds), []
    # Each is asked about again at its turn, since it may have been reopened meanwhile.
    old = (
        each for each in prunable(service, name, seconds) if prunable(service, name, seconds, each)
    )
    checks = (service.home / "checks").glob(f"*.{name}")
    stale = [
        f"checks/{path.name}" for path in checks if path.stat().st_mtime < time.time() - seconds
    ]
    for folder in chain((f"campaigns/{each}" for each in old), stale):
        if not dry:
            launcher.remove(folder)
        folders.append(folder)
    return folders


def remove_deleted(service: Service, name: str, site: SiteSpec) -> None:
    launcher = Launcher(site, service.home, service.settings.grace_seconds)
    while deleted := deletion.folders_to_remove(service, name):
        for campaign_id in deleted:
            launcher.remove(f"campaigns/{campaign_id}")
            deletion.record_removal(service, campaign_id)


def prune_in_turn(service: Service, site_name: str) -> None:
    with take_turn(service, Task.PRUNE, site_name) as turn:
        if turn is None:
            return
        turn.rest = _EVERY_SECONDS
        try:
            if (days := service.settings.keep_days) is not None:
                for folder in prune_site(service, site_name, turn.site, days * 86400):
                    log.info("Removed %s.", folder)
            remove_deleted(service, site_name, turn.site)
        except (SiteError, OSError) as error:
            log.warning("Site %s could not be pruned: %s", site_name, error)
