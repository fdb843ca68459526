"""What a launch costs on a campaign's site, against an iteration, from its batches so far."""

import math
from collections.abc import Sequence
from itertools import combinations
from statistics import median
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant.service.context import spec_of
from calibrant.store.tables import Attempt, Batch, Campaign

_LATEST = 30
_MOST = 16  # batches: beyond this every batch is as long as it may be anyway


class Timing(NamedTuple):
    iterations: int
    queued: float  # seconds
    running: float


def launch_cost(session: Session, campaign: Campaign) -> float | None:
    """In iterations. None if batches have one length, or none has been timed."""
    spec = spec_of(campaign)
    if spec.shortest_batch == spec.batch_length:
        return None
    if spec.search.launch_cost is not None:
        return spec.search.launch_cost
    # A later attempt may have run only the end of its batch.
    whole = Attempt.number == 1, Attempt.state == "exited", Batch.state == "landed"
    query = select(Batch, Attempt).join(Attempt).where(Batch.campaign_id == campaign.id, *whole)
    timings = [
        Timing(
            batch.iterations,
            (attempt.started_at - attempt.created_at).total_seconds(),
            (attempt.ended_at - attempt.started_at).total_seconds(),
        )
        for batch, attempt in session.execute(query.order_by(Batch.number.desc()).limit(_LATEST))
        if attempt.started_at and attempt.ended_at
    ]
    return estimate(timings, _MOST * spec.batch_length) if timings else None


def estimate(timings: Sequence[Timing], most: float) -> float:
    """By Theil and Sen's line, since a batch that ended while nobody watched looks far too long.

    It is rounded to a power of two, so that jitter in the timings seldom changes a decision.
    """
    slopes = [
        (b.running - a.running) / (b.iterations - a.iterations)
        for a, b in combinations(timings, 2)
        if a.iterations != b.iterations
    ]
    slowest = median(each.running / each.iterations for each in timings)
    pace = min(median(slopes), slowest) if slopes else slowest
    start_up = median(each.running - pace * each.iterations for each in timings)
    launch = median(each.queued for each in timings) + max(start_up, 0)
    if launch >= most * pace:
        return most
    return float(2 ** round(math.log2(launch / pace))) if launch > pace / 2 else 0.0
