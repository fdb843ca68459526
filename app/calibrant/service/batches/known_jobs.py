"""The jobs that the last poll followed. Loading and building thousands again would take seconds."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Row, select
from sqlalchemy.orm import Session, selectinload

from calibrant.service.batches.jobs import Job, job_of
from calibrant.service.context import Service, is_same
from calibrant.service.periodic.locks import SiteTurn
from calibrant.spec.campaign import CampaignSpec
from calibrant.store.base import Json
from calibrant.store.tables import Attempt, Batch

_AT_ONCE = 500


@dataclass
class KnownJob:
    job: Job
    is_manual: bool
    looked_at: float = 0  # when this process last looked for new rows, as a timestamp
    _polled: tuple[str | None, Json] = (None, {})

    def parsed(self, polled: str | None) -> Json:
        if polled != self._polled[0]:
            self._polled = polled, json.loads(polled or "{}")
        return self._polled[1]


_last_seen: dict[tuple[object, ...], dict[str, KnownJob]] = {}


def jobs_of(
    service: Service,
    session: Session,
    turn: SiteTurn,
    attempts: Sequence[Row[*tuple[Any, ...]]],
    specs: Mapping[str, CampaignSpec],
    submitted: bool,
) -> dict[str, KnownJob]:
    """By name. Once a job is submitted, only an edit to its campaign or its site changes it."""
    key = service.home, service.location, turn.name
    before = _last_seen.get(key, {}) if submitted else {}
    if before and next(iter(before.values())).job.site != turn.site:
        before = {}
    known, is_current = {}, dict[str, bool]()
    for attempt in attempts:
        if (found := before.get(attempt.id)) and attempt.reread is None:
            if (owner := attempt.campaign_id) not in is_current:
                is_current[owner] = is_same(found.job.spec, specs[owner])
            if is_current[owner]:
                known[attempt.id] = found
    new, batch = [each.id for each in attempts if each.id not in known], selectinload(Attempt.batch)
    query = select(Attempt).options(
        batch.selectinload(Batch.run), batch.selectinload(Batch.attempts)
    )
    for start in range(0, len(new), _AT_ONCE):
        for each in session.scalars(query.where(Attempt.id.in_(new[start : start + _AT_ONCE]))):
            job = job_of(service, specs[each.campaign_id], turn.site, each)
            known[each.id] = KnownJob(job, each.batch.manual)
    if submitted:
        _last_seen[key] = known
    return known
