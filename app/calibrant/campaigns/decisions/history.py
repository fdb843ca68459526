"""A stored campaign's batches and rows, in the form that the library takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant.campaigns.batches.jobs import as_asked
from calibrant.campaigns.service import spec_of
from calibrant.spec.batch import Batch as Asked
from calibrant.spec.earlier import Earlier, EarlierRun
from calibrant.spec.space import Array
from calibrant.store.base import Json
from calibrant.store.queries import batches_of
from calibrant.store.tables import Batch, Campaign, Iteration, Run


@dataclass(frozen=True)
class Settled:
    """A batch, with its values (iterations, metrics) if it has landed."""

    batch: Asked
    values: Array | None
    failure: str | None
    prediction: Json | None


def settled(session: Session, campaign: Campaign, batches: Sequence[Batch]) -> list[Settled]:
    metrics = list(spec_of(campaign).targets)
    rows = _rows(session, {batch.run_id for batch in batches if batch.state == "landed"})
    found = []
    for batch in batches:
        values = None
        if batch.state == "landed":
            numbers = range(batch.first_iteration, batch.last_iteration + 1)
            table = [list(map(rows[batch.run_id, number].get, metrics)) for number in numbers]
            values = np.array(table, dtype=float)
        failure = batch.failure if batch.state == "failed" else None
        found.append(Settled(as_asked(batch), values, failure, batch.prediction))
    return found


def earlier_work(session: Session, campaign: Campaign) -> list[EarlierRun]:
    """Every run that counts in the campaign, its own and those that it started from."""
    runs = {
        batch.run: None for batch in batches_of(session, campaign.id) if not batch.run.set_aside
    }
    rows, own = _rows(session, {run.id for run in runs}), []
    called = campaign.spec.get("name") or campaign.id
    for run in runs:
        landed = run.iterations
        if (crashed := run.batches[-1].state == "failed") or landed:
            own.append(
                EarlierRun(
                    parameters=run.parameters,
                    rows=[rows[run.id, number] for number in range(1, landed + 1)],
                    seed=run.seed,
                    crashed=crashed,
                    source=f"run {run.number} of {called}",
                )
            )
    inherited = Earlier.parse(campaign.earlier) if campaign.earlier else None
    return Earlier.of(own, model_changed=False, inherited=inherited).runs


def set_aside(session: Session, campaign_id: str) -> list[int]:
    return list(
        session.scalars(select(Run.number).filter_by(campaign_id=campaign_id, set_aside=True))
    )


def _rows(session: Session, run_ids: set[str]) -> dict[tuple[str, int], Json]:
    query = select(Iteration.run_id, Iteration.number, Iteration.metrics)
    stored = session.execute(query.where(Iteration.run_id.in_(run_ids)))
    return {(run_id, number): row for run_id, number, row in stored}
