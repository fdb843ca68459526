"""How far a campaign has come, for someone who is watching it."""

from collections.abc import Sequence
from statistics import median_low

from sqlalchemy import func, select

from calibrant.schemas import Progress, RunningBatch
from calibrant.service.context import Service, spec_of
from calibrant.service.queries.reads import result_of
from calibrant.service.queries.wait_reasons import Waiting
from calibrant.store.base import now, seconds_since
from calibrant.store.queries import get_campaign
from calibrant.store.tables import ACTIVE, Batch, Campaign, Event

_PACE_SAMPLE = 50


def progress(service: Service, campaign_id: str) -> Progress:
    with service.database.reading() as session:
        campaign = get_campaign(session, campaign_id)
        result = result_of(session, Waiting(session, service), campaign)
        ours = select(Batch).filter_by(campaign_id=campaign_id)
        running = session.scalars(ours.filter_by(state="running").order_by(Batch.number)).all()
        latest = ours.filter_by(state="landed").order_by(Batch.number.desc()).limit(_PACE_SAMPLE)
        left = result.max_batches * spec_of(campaign).batch_length - result.iterations
        last_event = select(func.max(Event.number)).where(Event.campaign_id == campaign_id)
        return Progress(
            result=result,
            running=list(map(RunningBatch.model_validate, running)),
            seconds_left=_seconds_left(campaign, left, running, session.scalars(latest).all()),
            last_event=session.scalar(last_event) or 0,
        )


def _seconds_left(
    campaign: Campaign, iterations: int, running: Sequence[Batch], landed: Sequence[Batch]
) -> float | None:
    paces = {batch: pace for batch in (*running, *landed) if (pace := _pace(batch)) is not None}
    if not paces or campaign.state not in ACTIVE:
        return None
    # The median, since a batch that landed while nobody watched looks longer than it was.
    pace, spec = median_low(paces.values()), spec_of(campaign)
    left = max(iterations - sum(batch.iterations_done for batch in running), 0)
    seconds = left * pace / max(min(spec.search.parallel, spec.in_batches(left)), 1)
    if campaign.deadline is not None:
        seconds = min(seconds, max(-seconds_since(campaign.deadline), 0) + pace * spec.batch_length)
    # A batch that has slowed down will take its own time.
    own = (paces.get(b, pace) * (b.iterations - b.iterations_done) for b in running)
    return max([seconds, *own])


def _pace(batch: Batch) -> float | None:
    """Seconds an iteration."""
    if batch.started_at is None or not batch.iterations_done:
        return None
    return ((batch.ended_at or now()) - batch.started_at).total_seconds() / batch.iterations_done
