"""A stored campaign's batches and rows, in the form that the library takes."""

from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant.service.batches.jobs import as_asked
from calibrant.service.context import spec_of
from calibrant.spec.batch import Outcome, as_earlier_runs
from calibrant.spec.earlier_runs import Earlier, EarlierRun
from calibrant.store.queries import batches_of, unpacked
from calibrant.store.tables import Batch, Campaign, Iteration, Run


def outcomes(session: Session, batches: Sequence[Batch]) -> list[Outcome]:
    rows = _rows(session, {batch.run_id for batch in batches if batch.state == "landed"})
    found = []
    for batch in batches:
        values = None
        if batch.state == "landed":
            numbers = range(batch.first_iteration, batch.last_iteration + 1)
            # Joining one row copies nothing, and under `none` there is one.
            table = b"".join([rows[batch.run_id, number] for number in numbers])
            values = unpacked(table).reshape(len(numbers), -1)
        failure = batch.failure if batch.state == "failed" else None
        outcome = Outcome(as_asked(batch), values, failure, batch.prediction)
        found.append(replace(outcome, checkpoint_lost=batch.checkpoint_lost))
    return found


def earlier_work(session: Session, campaign: Campaign, checkpoints: bool) -> list[EarlierRun]:
    """Every run that counts in the campaign, its own and those that it started from."""
    spec, found = spec_of(campaign), outcomes(session, batches_of(session, campaign.id))
    aside, before = set_aside(session, campaign.id), inherited(campaign)
    own = as_earlier_runs(spec, found, aside, spec.name or campaign.id, before, checkpoints)
    return Earlier.of(own, model_changed=False, inherited=before).runs


def inherited(campaign: Campaign) -> Earlier | None:
    return Earlier.parse(campaign.earlier) if campaign.earlier else None


def set_aside(session: Session, campaign_id: str) -> list[int]:
    return list(
        session.scalars(select(Run.number).filter_by(campaign_id=campaign_id, set_aside=True))
    )


def outside_bounds(session: Session, campaign_id: str) -> list[int]:
    query = select(Run.number).filter_by(campaign_id=campaign_id, outside_bounds=True)
    return list(session.scalars(query))


def _rows(session: Session, run_ids: set[str]) -> dict[tuple[str, int], bytes]:
    query = select(Iteration.run_id, Iteration.number, Iteration.packed)
    stored = session.execute(query.where(Iteration.run_id.in_(run_ids)))
    return {(run_id, number): row for run_id, number, row in stored}
