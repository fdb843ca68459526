"""Who gets a site's free places.

The higher priority first; among equals, the campaign that holds the fewest; then the longest wait.
"""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any

from sqlalchemy import ColumnElement, Exists, bindparam, exists, func, select
from sqlalchemy.orm import Session, aliased

from calibrant.service.context import Service
from calibrant.service.periodic.heartbeats import LiveWorkers
from calibrant.spec.site import SiteSpec
from calibrant.store.base import UtcTime, now
from calibrant.store.tables import (
    ACTIVE,
    IN_FLIGHT,
    LAUNCHED,
    UNDECIDED,
    Attempt,
    Batch,
    Campaign,
    Run,
)

_PRIORITY, _PARALLEL = (
    Campaign.spec["search"][key].as_integer() for key in ("priority", "parallel")
)


@dataclass(frozen=True)
class Claim:
    rank: tuple[int, int, datetime]
    campaign_id: str
    batch_id: str | None  # None keeps a place for a campaign that is choosing its next batch
    home: str | None  # that holds the run's folder


@cache
def may_start() -> ColumnElement[bool]:
    """Of a batch joined to its campaign, at the time when the query runs."""
    moment = bindparam("moment", callable_=now, type_=UtcTime)
    in_time = Campaign.deadline.is_(None) | (Campaign.deadline > moment) | Batch.manual
    due = (Batch.state == "waiting") & (Batch.not_before <= moment)
    return due & Campaign.state.in_(ACTIVE) & in_time & ~_is_being_copied()


def _is_being_copied() -> Exists:
    """Whether the batch's run is the parent of one whose first batch has not ended."""
    child, its = aliased(Run), aliased(Batch)
    # Another campaign may stay paused for ever. Its job will then find the checkpoint gone.
    soon = its.state.in_(IN_FLIGHT) & (its.campaign_id == Batch.campaign_id)
    first = its.run_id == child.id, its.first_iteration == Batch.first_iteration
    return exists().where(child.parent_id == Batch.run_id, *first, soon | its.state.in_(LAUNCHED))


def places_held(session: Session, site: str) -> Counter[str]:
    """By campaign."""
    live = select(Attempt.campaign_id, func.count()).filter_by(state="live", site=site)
    live = live.group_by(Attempt.campaign_id)
    return Counter(dict(session.execute(live).all()))


def granted(
    session: Session, service: Service, live_workers: LiveWorkers, name: str, site: SiteSpec
) -> list[Claim]:
    """The batches that may start now, in order."""
    held = places_held(session, name)
    free = None if site.capacity is None else max(site.capacity - held.total(), 0)
    if free == 0:
        return []
    ours = [Campaign.site == name]
    if service.only_campaign is not None:
        ours.append(Campaign.id == service.only_campaign)
    homes = {None, service.location.home, *(place.home for place in live_workers.serving(name))}
    columns = Campaign.id, _PRIORITY, _PARALLEL
    waiting = select(*columns, Batch.not_before, Batch.id, Run.home).select_from(Batch)
    waiting = waiting.join(Campaign).join(Batch.run).where(may_start(), *ours)
    rows: list[tuple[Any, ...]] = [
        tuple(row) for row in session.execute(waiting.order_by(Batch.number))
    ]
    if free is not None and live_workers.deciders:
        # Or a campaign would lose its place to a lower priority at every decision.
        deciding = select(*columns, Campaign.revised_at).where(UNDECIDED, *ours)
        rows += [(*row, None, None) for row in session.execute(deciding)]
    claims = []
    for campaign_id, priority, parallel, since, batch_id, home in rows:
        if home in homes and held[campaign_id] < parallel:
            claims.append(Claim((-priority, held[campaign_id], since), campaign_id, batch_id, home))
            held[campaign_id] += 1
    return [claim for claim in sorted(claims, key=lambda c: c.rank)[:free] if claim.batch_id]


def share_of(
    session: Session, service: Service, name: str, site: SiteSpec, but_not: Collection[str]
) -> list[str]:
    """The granted batches that this worker should launch."""
    live_workers, here = LiveWorkers.read(session, service), service.location
    claims = granted(session, service, live_workers, name, site)
    claims = [claim for claim in claims if claim.campaign_id not in but_not]
    pinned = [claim for claim in claims if claim.home == here.home]
    new = [claim for claim in claims if claim.home is None]
    machines = {here.machine, *(place.machine for place in live_workers.serving(name))}
    if site.on_worker and len(machines) > 1:
        # The models run on the workers' own machines, so new runs are spread evenly over them.
        live = select(Attempt.machine).filter_by(state="live", site=name)
        load = Counter(machine for machine in session.scalars(live) if machine in machines)
        even = math.ceil((load.total() + len(new)) / len(machines))
        new = new[: max(even - load[here.machine], 0)]
    return [str(claim.batch_id) for claim in sorted(pinned + new, key=lambda claim: claim.rank)]
