"""Periodic work is done in turns, so that more workers or schedulers do not mean more of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from calibrant.service.context import Service, Task
from calibrant.settings import Settings
from calibrant.spec.site import SiteSpec
from calibrant.store.admin_tables import Turn
from calibrant.store.base import after, now
from calibrant.store.queries import get_site, upsert

SWEEP = "sweep"

_SHARE_OF_AGE = 0.05
_REMOTE_POLL_SECONDS = 30


@dataclass
class SiteTurn:
    name: str
    site: SiteSpec
    rest: float = 0  # seconds before the next


def turn_name(task: Task, site: str, station: str) -> str:
    return f"{task.name.lower()}-{site}-{station}"


def poll_pause(site: SiteSpec, settings: Settings, youngest: float = 0) -> float:
    """Young jobs are watched closely, and old ones only at the site's `poll_interval`."""
    usual = 8 * settings.sweep_seconds if site.on_worker else _REMOTE_POLL_SECONDS
    longest = site.poll_interval or usual
    return min(max(_SHARE_OF_AGE * youngest, longest / 10), longest)


@contextmanager
def take_turn(service: Service, task: Task, site_name: str) -> Iterator[SiteTurn | None]:
    """None if another worker of this station has the turn, or it is not due."""
    with service.database.reading() as session:
        site = SiteSpec.parse(get_site(session, site_name).spec)
    name = turn_name(task, site_name, service.location.station(site))
    with service.database.lock(name) as held:
        with service.database.reading() as session:
            last = session.get(Turn, name)
        if not held or (last is not None and last.due_at > now()):
            yield None
            return
        yield (turn := SiteTurn(site_name, site))
        if turn.rest:
            end_turn(service, name, turn.rest)


def end_turn(service: Service, name: str, rest: float) -> None:
    with service.database.writing() as session:
        upsert(session, Turn, [{"name": name, "taken_at": now(), "due_at": after(rest)}])
