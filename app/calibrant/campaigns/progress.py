"""How far a campaign has come, for someone who is watching it."""

import math
from collections.abc import Sequence

from sqlalchemy import func, select

from calibrant.campaigns.reads import result_of
from calibrant.campaigns.service import Service
from calibrant.campaigns.shapes import Progress, Running
from calibrant.campaigns.waiting import Waiting
from calibrant.store.base import now, seconds_since
from calibrant.store.queries import batches_of, get_campaign
from calibrant.store.tables import ACTIVE, Batch, Event


def progress(service: Service, campaign_id: str) -> Progress:
    with service.database.reading() as session:
        campaign = get_campaign(session, campaign_id)
        result, batches = (
            result_of(session, Waiting(session, service), campaign),
            batches_of(session, campaign_id),
        )
        running = [batch for batch in batches if batch.state == "running"]
        left = result.max_batches - result.batches - sum(map(_cost_done, running))
        pace, parallel = _seconds_a_batch(batches), campaign.spec["search"]["parallel"]
        latest = select(func.max(Event.number)).where(Event.campaign_id == campaign_id)
        seconds = pace and max(left, 0) * pace / max(min(parallel, math.ceil(left)), 1)
        if seconds is not None and campaign.deadline is not None and pace is not None:
            seconds = min(seconds, max(-seconds_since(campaign.deadline), 0) + pace)
        return Progress(
            result=result,
            running=list(map(Running.model_validate, running)),
            seconds_left=seconds if campaign.state in ACTIVE else None,
            last_event=session.scalar(latest) or 0,
        )


def _cost_done(batch: Batch) -> float:
    return batch.cost * batch.iterations_done / batch.iterations


def _seconds_a_batch(batches: Sequence[Batch]) -> float | None:
    """The median, since a batch that landed while nobody watched looks longer than it was."""
    paces = sorted(
        ((batch.ended_at or now()) - batch.started_at).total_seconds() / _cost_done(batch)
        for batch in batches
        if batch.started_at and batch.iterations_done and batch.state in ("running", "landed")
    )
    return paces[(len(paces) - 1) // 2] if paces else None
