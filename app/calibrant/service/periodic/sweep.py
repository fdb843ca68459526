"""Sending whatever is due, so that a lost message costs one tick.

Every query starts from an index on what is active, so a long history costs nothing.
"""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

from sqlalchemy import bindparam, case, exists, func, select
from sqlalchemy.orm import Session

from calibrant.errors import Unavailable
from calibrant.service.batches import lease_expiry
from calibrant.service.batches.site_queue import granted, may_start
from calibrant.service.context import Message, Service, Task
from calibrant.service.decisions import pending
from calibrant.service.periodic.heartbeats import LiveWorkers
from calibrant.service.periodic.locks import SWEEP, end_turn, poll_pause, turn_name
from calibrant.spec.site import SiteSpec
from calibrant.store.admin_tables import Check, Delivery, Site, Turn
from calibrant.store.base import now, seconds_since
from calibrant.store.tables import ACTIVE, Attempt, Batch, Campaign, FolderRemoval

_QUIET_TICKS = 4  # the pause, in ticks, while nothing is about to be due

# SQLite uses the index for a range, but not for IS NOT NULL.
_HAS_A_JOB = Check.due_at > datetime.fromtimestamp(0, UTC)
_ANYTHING_TO_DO = select(
    exists().where(Campaign.state.in_(ACTIVE))
    | exists().where(Attempt.state == "live")
    | exists().where(Campaign.explain_at <= bindparam("now"))
    | exists().where(Campaign.belief_is_due)
    | exists().where(FolderRemoval.site == Site.name)
    | exists().where(Delivery.due_at <= bindparam("now"))
    | exists().where(_HAS_A_JOB)
)
_CHECKS = select(Check.site, Check.home, Check.due_at).where(_HAS_A_JOB)
_LIVE = (
    select(
        Attempt.site,
        Attempt.home,
        func.max(Attempt.submitted_at).label("youngest"),
        func.count(case((Attempt.submitted_at.is_(None), 1))).label("unconfirmed"),
        func.count(case((Attempt.to_be_cancelled, 1))).label("cancelled"),
    )
    .where(Attempt.state == "live", Attempt.home.is_not(None))
    .group_by(Attempt.site, Attempt.home)
)
log = logging.getLogger(__name__)

_LONGEST_RETRY_SECONDS = 5
_REPORTS_IN_A_SILENCE = 5


def sweep(service: Service) -> float:
    """Return the seconds until the next sweep is worth making."""
    tick, pruning = service.settings.sweep_seconds, service.settings.keep_days is not None
    with service.database.reading() as session:
        if not (session.scalar(_ANYTHING_TO_DO, {"now": now()}) or pruning):
            return _QUIET_TICKS * tick
        due = _Due(session, service, LiveWorkers.read(session, service), {})
        due.turns.update((turn.name, turn) for turn in session.scalars(select(Turn)))
        later = [*due.decisions(), *due.deliveries(), *due.at_sites()]
        overdue, out_of_time = lease_expiry.overdue(session), pending.out_of_time(session)
    for message in dict.fromkeys(message for wait, message in later if wait <= 0):
        service.send(message)
    for _ in range(sum(m.task == Task.DECIDE for _, m in later) - 1):
        service.send(Message(Task.DECIDE))
    for campaign_id in overdue:
        lease_expiry.expire(service, campaign_id)
    for campaign_id in out_of_time:
        pending.end_if_out_of_time(service, campaign_id)
    return max(min([_QUIET_TICKS * tick, *(wait for wait, _ in later)]), tick)


def report_sweep(service: Service, pause: float) -> None:
    end_turn(service, SWEEP, pause + service.settings.silence_seconds)


def is_sweeping(session: Session) -> bool:
    last = session.get(Turn, SWEEP)
    return last is not None and last.due_at > now()


@dataclass(frozen=True)
class _Due:
    """Messages, each with the seconds until it is due. None is for a queue with no worker."""

    session: Session
    service: Service
    live_workers: LiveWorkers
    turns: dict[str, Turn]

    def decisions(self) -> list[tuple[float, Message]]:
        count = len(pending.due(self.session, self.service))
        return [(0, Message(Task.DECIDE))] * min(count, self.live_workers.deciders)

    def deliveries(self) -> Iterator[tuple[float, Message]]:
        first = self.session.scalar(select(func.min(Delivery.due_at)))
        if first is not None and self.live_workers.workers:
            yield -seconds_since(first), Message(Task.NOTIFY)

    def at_sites(self) -> Iterator[tuple[float, Message]]:
        live = {(row.site, row.home): row for row in self.session.execute(_LIVE)}
        wanted = select(Campaign.site).join(Batch).where(may_start()).distinct()
        waited_for, settings = set(self.session.scalars(wanted)), self.service.settings
        removals = select(FolderRemoval.site, FolderRemoval.home).distinct()
        to_remove = {tuple(row) for row in self.session.execute(removals)}
        checks = self.session.execute(_CHECKS).all()
        for row in self.session.scalars(select(Site)):
            name, site = row.name, SiteSpec.parse(row.spec)
            claims = name in waited_for and granted(
                self.session, self.service, self.live_workers, name, site
            )
            homes = {claim.home for claim in claims or ()}
            for place in self.live_workers.serving(name):
                station, jobs = place.station(site), live.get((name, place.home))
                if homes & {None, place.home} or (jobs and jobs.unconfirmed):
                    yield self._turn(Message(Task.LAUNCH, name, station))
                if jobs and jobs.youngest:
                    age = 0 if jobs.cancelled else seconds_since(jobs.youngest)
                    pause = poll_pause(site, settings, age)
                    yield self._turn(Message(Task.POLL, name, station), pause)
                for check in checks:
                    if check.site == name and check.home in (None, place.home):
                        yield -seconds_since(check.due_at), Message(Task.CHECK, name, station)
                if settings.keep_days is not None or (name, place.home) in to_remove:
                    yield self._turn(Message(Task.PRUNE, name, station))

    def _turn(self, message: Message, pause: float = 0) -> tuple[float, Message]:
        last = self.turns.get(turn_name(message.task, str(message.site), str(message.station)))
        if last is None:
            return 0, message
        return max(-seconds_since(last.due_at), pause - seconds_since(last.taken_at)), message


def run_scheduler(service: Service) -> None:
    """Sweep until the service is stopping, waiting out any outage of the database or the broker."""
    pause, reported_at = 0.0, -math.inf
    report_gap = service.settings.silence_seconds / _REPORTS_IN_A_SILENCE
    while not service.stopping.wait(pause):
        try:
            wanted = sweep(service)
            if time.monotonic() - reported_at >= report_gap:
                report_sweep(service, wanted)
                reported_at = time.monotonic()
            pause = wanted
        except Unavailable as error:
            log.warning("%s Trying again.", error)
            pause = min(max(2 * pause, 0.5), _LONGEST_RETRY_SECONDS)
        except Exception:  # in a thread of `serve`, nothing would start it again
            log.exception("The sweep failed.")
            pause = _LONGEST_RETRY_SECONDS
