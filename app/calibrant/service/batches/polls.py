"""Following live jobs: which are this worker's, how often to look, and what their status means."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from sqlalchemy import Row, Text, cast, select

from calibrant.service.batches.jobs import Job, JobStatus, Loss
from calibrant.service.batches.known_jobs import KnownJob, jobs_of
from calibrant.service.batches.launches import mark_running
from calibrant.service.campaigns import time_budget
from calibrant.service.context import Service, spec_of
from calibrant.service.periodic.heartbeats import LiveWorkers
from calibrant.service.periodic.locks import SiteTurn
from calibrant.spec.durations import duration
from calibrant.store.base import Json, now, seconds_since
from calibrant.store.queries import get_batch
from calibrant.store.tables import ACTIVE, Attempt, Campaign

OUTPUT_IS_LATE = "it has ended, but the file system does not show all of its output yet"
IS_SUSPENDED = "the site's scheduler has suspended it"
_EXITED = "exited"  # in place of a heartbeat, from the first poll that finds its output late
_STATUS = select(
    *(Attempt.id, Attempt.campaign_id, Attempt.machine, Attempt.to_be_cancelled, Attempt.reread),
    cast(Attempt.polled, Text),
    *(Attempt.job_id, Attempt.remark, Attempt.heartbeat, Attempt.missing_since, Attempt.started_at),
).order_by(Attempt.created_at)


@dataclass(frozen=True)
class StoredStatus:
    """What is stored of a job's status."""

    job_id: str | None
    remark: str | None
    heartbeat: str | None
    missing_since: datetime | None
    started_at: datetime | None
    suspended: Json | None  # the "seconds" of its earlier suspensions, and "since" when this one

    @property
    def seconds_run(self) -> float:
        return seconds_since(self.started_at) - self.seconds_suspended if self.started_at else 0

    @property
    def seconds_suspended(self) -> float:
        kept = self.suspended or {"seconds": 0}
        return float(
            kept["seconds"] + (now().timestamp() - kept["since"] if "since" in kept else 0)
        )


@dataclass(frozen=True)
class LiveJob:
    known: KnownJob
    cancelled: bool
    may_start: bool  # its campaign is active, and has time for it
    seen: StoredStatus
    polled: Json
    is_reread: bool  # it has ended, and its campaign was reopened after its output fell short

    @property
    def job(self) -> Job:
        return self.known.job

    @property
    def looked_at(self) -> float:
        """A look that finds nothing new is not stored, and must count all the same."""
        return max(self.known.looked_at, float(self.polled.get("at", 0)))


def live_jobs(service: Service, turn: SiteTurn, submitted: bool) -> list[LiveJob]:
    """This station's, and those in this home whose machine has no worker left."""
    stage = Attempt.submitted_at.is_not(None) if submitted else Attempt.submitted_at.is_(None)
    ours = Attempt.state == "live", Attempt.home == service.location.home, Attempt.site == turn.name
    with service.database.reading() as session:
        attempts = session.execute(_STATUS.where(*ours, stage)).all()
        if attempts and turn.site.on_worker:
            alive = {
                place.machine for place in LiveWorkers.read(session, service).serving(turn.name)
            }
            attempts = [a for a in attempts if a.machine not in alive - {service.location.machine}]
        campaigns = select(Campaign).where(Campaign.id.in_({a.campaign_id for a in attempts}))
        owners = session.scalars(campaigns).all() if attempts else ()
        specs = {campaign.id: spec_of(campaign) for campaign in owners}
        active = {c.id: not time_budget.has_run_out(c) for c in owners if c.state in ACTIVE}
        known = jobs_of(service, session, turn, attempts, specs, submitted)
    return [_live(known[each.id], active.get(each.campaign_id), each) for each in attempts]


def _live(known: KnownJob, has_time: bool | None, attempt: Row[*tuple[Any, ...]]) -> LiveJob:
    """`has_time` is None unless its campaign is active."""
    *_, cancelled, reread, polled, job_id, remark, heartbeat, missing_since, started_at = attempt
    polled = known.parsed(polled)
    seen = StoredStatus(
        job_id, remark, heartbeat, missing_since, started_at, polled.get("suspended")
    )
    may_start = has_time is not None and (has_time or known.is_manual)
    return LiveJob(known, cancelled, may_start, seen, polled, reread is not None)


def judge(service: Service, live: LiveJob, status: JobStatus) -> JobStatus:
    """Store what is new. A job that has stayed missing, or has overrun its time, has ended."""
    if status.state in ("unknown", "ended"):
        return status
    seen = _with(live.seen, status)
    if seen != live.seen:
        _store(service, live.job, seen)
    if seen.missing_since and seconds_since(seen.missing_since) >= service.settings.grace_seconds:
        loss = Loss("machine", status.remark or "vanished with no exit code")
        return replace(status, state="ended", loss=loss, given_up=True)
    limit = live.job.spec.search.batch_time_limit
    if limit and seen.seconds_run > limit:
        loss = Loss("own_time", f"overran its batch_time_limit of {duration(limit)}")
        return replace(status, state="ended", loss=loss, given_up=True)
    return status


def wait_for_output(service: Service, live: LiveJob) -> bool:
    """False once the grace has passed. Its output is then judged as it is."""
    seen = live.seen
    since = (seen.missing_since if seen.heartbeat == _EXITED else None) or now()
    waiting = replace(seen, remark=OUTPUT_IS_LATE, heartbeat=_EXITED, missing_since=since)
    if waiting != seen:
        _store(service, live.job, waiting)
    return seconds_since(since) < service.settings.grace_seconds


def _with(seen: StoredStatus, status: JobStatus) -> StoredStatus:
    missing_since, heartbeat = None, None
    if status.state == "missing":
        silent = status.heartbeat == seen.heartbeat
        missing_since, heartbeat = (
            (seen.missing_since if silent else None) or now(),
            status.heartbeat,
        )
    started_at = seen.started_at or (now() if status.state == "running" else None)
    remark = status.remark if status.state == "queued" else None
    if status.suspended:
        remark = IS_SUSPENDED
    suspended = seen.suspended
    if status.suspended != ("since" in (suspended or {})):
        since = {"since": now().timestamp()} if status.suspended else {}
        suspended = {"seconds": seen.seconds_suspended, **since}
    job_id = status.job_id or seen.job_id
    return StoredStatus(job_id, remark, heartbeat, missing_since, started_at, suspended)


def _store(service: Service, job: Job, seen: StoredStatus) -> None:
    with service.transaction() as tx:
        _, batch = get_batch(tx.session, job.batch_id, lock=True)
        attempt = tx.session.get_one(Attempt, job.name)
        if attempt.state != "live":
            return
        if seen.started_at and batch.state == "queued":
            mark_running(tx, attempt)
        attempt.job_id, attempt.remark = seen.job_id, seen.remark
        attempt.heartbeat, attempt.missing_since = seen.heartbeat, seen.missing_since
        if seen.suspended:
            attempt.polled = (attempt.polled or {}) | {"suspended": seen.suspended}
