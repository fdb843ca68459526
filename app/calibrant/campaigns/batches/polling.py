"""Following live jobs: which are this worker's, how often to look, and what a sighting means."""

from dataclasses import dataclass, replace
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import selectinload

from calibrant.campaigns import clock
from calibrant.campaigns.batches.jobs import Job, job_of
from calibrant.campaigns.batches.launching import mark_running
from calibrant.campaigns.batches.sightings import Loss, Sighting
from calibrant.campaigns.scheduling.turns import SiteTurn
from calibrant.campaigns.scheduling.workforce import Workforce
from calibrant.campaigns.service import Service, spec_of
from calibrant.spec.durations import duration
from calibrant.store.base import Json, now, seconds_since
from calibrant.store.queries import get_batch
from calibrant.store.tables import ACTIVE, Attempt, Batch, Campaign


@dataclass(frozen=True)
class Seen:
    """What is stored of a job's sightings."""

    job_id: str | None
    remark: str | None
    pulse: str | None
    missing_since: datetime | None
    started_at: datetime | None


@dataclass(frozen=True)
class LiveJob:
    job: Job
    cancelled: bool
    may_start: bool  # its campaign is active, and has time for it
    seen: Seen
    polled: Json

    @property
    def is_read_again(self) -> bool:
        """It has ended, and its campaign was reopened after its output fell short."""
        return "run_again_if_short" in self.polled


def live_jobs(service: Service, turn: SiteTurn, submitted: bool) -> list[LiveJob]:
    """This station's, and those in this home whose machine has no worker left."""
    ours = (Attempt.state == "live") & (Attempt.home == service.place.home)
    stage = Attempt.submitted_at.is_not(None) if submitted else Attempt.submitted_at.is_(None)
    query = select(Attempt).where(ours, stage, Attempt.site == turn.name)
    batch = selectinload(Attempt.batch)
    query = query.options(batch.selectinload(Batch.run), batch.selectinload(Batch.attempts))
    with service.database.reading() as session:
        attempts = session.scalars(query.order_by(Attempt.created_at)).all()
        if attempts and turn.site.on_worker:
            alive = {place.machine for place in Workforce.read(session, service).serving(turn.name)}
            attempts = [a for a in attempts if a.machine not in alive - {service.place.machine}]
        campaigns = select(Campaign).where(Campaign.id.in_({a.campaign_id for a in attempts}))
        owners = session.scalars(campaigns).all()
        specs = {campaign.id: spec_of(campaign) for campaign in owners}
        active = {c.id: not clock.has_run_out(c) for c in owners if c.state in ACTIVE}
        return [
            LiveJob(
                job_of(service, specs[attempt.campaign_id], turn.site, attempt),
                attempt.to_be_cancelled,
                (owner := attempt.campaign_id) in active
                and (active[owner] or attempt.batch.wished),
                Seen(**{key: getattr(attempt, key) for key in Seen.__annotations__}),
                attempt.polled or {},
            )
            for attempt in attempts
        ]


def judge(service: Service, live: LiveJob, sighting: Sighting) -> Sighting:
    """Store what is new. A job that has stayed missing, or has overrun its time, has ended."""
    if sighting.state in ("unknown", "ended"):
        return sighting
    seen = _with(live.seen, sighting)
    if seen != live.seen:
        _store(service, live.job, seen)
    if seen.missing_since and seconds_since(seen.missing_since) >= service.settings.grace_seconds:
        loss = Loss("machine", sighting.remark or "vanished with no exit code")
        return replace(sighting, state="ended", loss=loss)
    limit = live.job.spec.search.batch_time_limit
    if limit and seen.started_at and seconds_since(seen.started_at) > limit:
        loss = Loss("own_time", f"overran its batch_time_limit of {duration(limit)}")
        return replace(sighting, state="ended", loss=loss)
    return sighting


def _with(seen: Seen, sighting: Sighting) -> Seen:
    missing_since, pulse = None, None
    if sighting.state == "missing":
        silent = sighting.pulse == seen.pulse
        missing_since, pulse = (seen.missing_since if silent else None) or now(), sighting.pulse
    started_at = seen.started_at or (now() if sighting.state == "running" else None)
    remark = sighting.remark if sighting.state == "queued" else None
    return Seen(sighting.job_id or seen.job_id, remark, pulse, missing_since, started_at)


def _store(service: Service, job: Job, seen: Seen) -> None:
    with service.change() as change:
        campaign, batch = get_batch(change.session, job.batch_id, lock=True)
        attempt = change.session.get_one(Attempt, job.name)
        if attempt.state != "live":
            return
        attempt.job_id, attempt.remark = seen.job_id, seen.remark
        attempt.pulse, attempt.missing_since = seen.pulse, seen.missing_since
        if seen.started_at and batch.state == "queued":
            mark_running(change, campaign, attempt)
