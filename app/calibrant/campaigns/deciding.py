"""Recomputing a campaign's belief, and choosing its next batches or its end."""

import logging
from dataclasses import asdict, dataclass

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant import calibration as library
from calibrant.campaigns.jobs import as_asked
from calibrant.campaigns.lifecycle import halt
from calibrant.campaigns.service import Change, Service, Task
from calibrant.spec.campaign import CampaignSpec
from calibrant.store.base import Json, new_id, now
from calibrant.store.queries import batches_of, get_campaign, last_decision
from calibrant.store.tables import ACTIVE, Batch, Campaign, Decision, Iteration, Run

log = logging.getLogger(__name__)

_ENDINGS = {
    "calibrated": "Calibrated: every limit is within tolerance at a point that has been run.",
    "unreachable": "Unreachable: no point is believed to meet every target.",
    "budget": "The budget is spent.",
}


@dataclass(frozen=True)
class _Basis:
    """What a decision is computed from."""

    spec: Json
    revision: int
    decisions: int
    calibration: library.Calibration


def decide(service: Service, campaign_id: str) -> None:
    # The lock only saves duplicate work; `_store` is what keeps a decision from counting twice.
    with service.database.lock(f"decide-{campaign_id}") as held:
        while held and (basis := _load(service, campaign_id)):
            try:
                decision, chosen = _compute(basis.calibration)
            except Exception as error:
                # It would fail in the same way at every sweep.
                log.exception("Campaign %s: the decision failed.", campaign_id)
                with service.change() as change:
                    campaign = get_campaign(change.session, campaign_id, lock=True)
                    halt(change, campaign, f"The next batch could not be chosen: {error!r}")
                return
            with service.change() as change:
                _store(change, campaign_id, basis, decision, chosen)


def _load(service: Service, campaign_id: str) -> _Basis | None:
    with service.database.reading() as session:
        campaign = get_campaign(session, campaign_id)
        if campaign.state not in ACTIVE or campaign.revision == campaign.decided_revision:
            return None
        spec, last = CampaignSpec.parse(campaign.spec), last_decision(session, campaign_id)
        outcomes = _outcomes(session, campaign_id, list(spec.targets))
        calibration = library.Calibration.restore(spec, outcomes, last.sampler if last else None)
        return _Basis(campaign.spec, campaign.revision, last.number if last else 0, calibration)


def _outcomes(session: Session, campaign_id: str, metrics: list[str]) -> list[library.Outcome]:
    query = select(Iteration.run_id, Iteration.number, Iteration.metrics).join(Run)
    stored = session.execute(query.where(Run.campaign_id == campaign_id))
    rows = {(run_id, number): list(map(row.get, metrics)) for run_id, number, row in stored}
    outcomes = []
    for batch in batches_of(session, campaign_id):
        asked, values = as_asked(batch), None
        if batch.state == "landed":
            numbers = range(batch.first_iteration, batch.last_iteration + 1)
            values = np.array([rows[batch.run_id, number] for number in numbers], dtype=float)
        failure = batch.failure if batch.state == "failed" else None
        outcomes.append(library.Outcome(asked, values, failure))
    return outcomes


def _compute(calibration: library.Calibration) -> tuple[Decision, list[library.Batch]]:
    stop_reason, best = calibration.stop_reason, calibration.best()
    chosen: list[library.Batch] = []
    room = calibration.spec.search.parallel - len(calibration.in_flight)
    while stop_reason is None and len(chosen) < room and calibration.batches_left:
        chosen.append(calibration.ask())
    decision = Decision(
        batches_spent=calibration.batches,
        # Batches in flight are paid for, and may yet change the verdict.
        stop_reason=None if calibration.in_flight else stop_reason,
        best=asdict(best) if best else None,
        run_limits={str(run): asdict(limits) for run, limits in calibration.run_limits().items()},
        sampler=calibration.sampler,
    )
    return decision, chosen


def _store(
    change: Change, campaign_id: str, basis: _Basis, decision: Decision, chosen: list[library.Batch]
) -> None:
    campaign = get_campaign(change.session, campaign_id, lock=True)
    last = last_decision(change.session, campaign_id)
    overtaken = (last.number if last else 0) != basis.decisions or campaign.spec != basis.spec
    if overtaken or campaign.state not in ACTIVE:
        return
    if decision.stop_reason and campaign.revision != basis.revision:
        return
    decision.campaign_id, decision.number = campaign_id, basis.decisions + 1
    change.session.add(decision)
    campaign.decided_revision = basis.revision
    for asked in chosen:
        _add_batch(change, campaign, decision, asked, basis.calibration.spec)
    if decision.stop_reason:
        campaign.state, campaign.stop_reason = "finished", decision.stop_reason
        campaign.ended_at = now()
        change.note(campaign, "finished", _ENDINGS[decision.stop_reason])


def _add_batch(
    change: Change, campaign: Campaign, decision: Decision, asked: library.Batch, spec: CampaignSpec
) -> None:
    same_run = select(Run).where(Run.campaign_id == campaign.id, Run.number == asked.run_id)
    run = change.session.scalar(same_run) or Run(
        campaign_id=campaign.id, number=asked.run_id, parameters=asked.parameters, seed=asked.seed
    )
    batch = Batch(
        id=new_id(),
        campaign_id=campaign.id,
        number=asked.id,
        run=run,
        decision_number=decision.number,
        reason=asked.reason,
        first_iteration=asked.first_iteration,
        last_iteration=asked.last_iteration,
        cost=asked.iterations // spec.batch_length,
    )
    change.session.add(batch)
    values = ", ".join(f"{name} = {value}" for name, value in asked.parameters.items())
    span = f", iterations {asked.first_iteration} to {asked.last_iteration}"
    what = f"run {asked.run_id} ({values}){span if spec.batch_length > 1 else ''}"
    change.note(campaign, "batch_chosen", f"Batch {asked.id}: {what}. {asked.reason}")
    change.tasks.append((Task.LAUNCH, batch.id))
