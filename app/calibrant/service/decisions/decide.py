"""Recomputing a campaign's belief, and choosing its next batches or its end."""

import logging
import time
from dataclasses import dataclass, field

from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant.answers.plot_data import curves_of, maps_of
from calibrant.calibration.core import StoredCalibration
from calibrant.errors import Conflict, InvalidInput
from calibrant.schemas import Verification
from calibrant.service.campaigns import lifecycle, time_budget
from calibrant.service.context import Service, Task, Transaction, spec_of
from calibrant.service.decisions import pending, stored_belief
from calibrant.service.decisions.launch_cost import launch_cost
from calibrant.spec.batch import Batch as Asked
from calibrant.store.base import Json, after, new_id
from calibrant.store.queries import get_campaign, get_run, last_decision
from calibrant.store.tables import ACTIVE, VERDICTS, Batch, Campaign, Decision, Run

log = logging.getLogger(__name__)

_ENDINGS = {
    "calibrated": "Calibrated: every metric is within tolerance at a point that has been run.",
    "converged": "Converged: more runs are unlikely to improve the fit by an amount that matters.",
    "unreachable": "Unreachable: no parameter values are expected to meet every target.",
    "budget": "The budget is spent.",
}
_MOST_CURVES = 2000  # in a larger campaign only the latest runs' are redrawn, until its end
_LATEST_RUNS = _MOST_NAMED = 20
_QUIET_SECONDS = 10  # a decision that is soon superseded is not worth explaining


@dataclass(frozen=True)
class _Inputs:
    """What a decision is computed from."""

    spec: Json
    revision: int
    decisions: int
    calibration: StoredCalibration
    basis: Json
    manual_runs: list[Json]
    out_of_time: bool
    busy: bool  # some batch will land, even if no more may start
    unverified: list[Verification]  # ended since the last decision, and failed or disagreed
    last_ending: str | None  # the stop reason with which the campaign last finished
    launch_cost: float | None
    is_active: bool  # if not, only its belief is brought up to date


@dataclass
class _Outputs:
    decision: Decision
    chosen: list[tuple[Asked, str]] = field(default_factory=list)  # with their purposes
    warnings: list[str] = field(default_factory=list)
    limits: dict[int, Json] = field(default_factory=dict)
    curves: dict[int, Json] = field(default_factory=dict)


def decide(service: Service, campaign_id: str) -> bool:
    """False if nothing was due, or another worker is at it."""
    # The lock only saves duplicate work; `_store` is what keeps a decision from counting twice.
    with service.database.lock(f"decide-{campaign_id}") as held:
        began = time.monotonic()
        if not held or (inputs := _load(service, campaign_id)) is None:
            return False
        outputs = _choose(inputs)
        try:
            _add_plot_data(inputs.calibration, outputs)
        except Exception:  # a campaign can do without its pictures
            log.exception("The belief could not be drawn.", extra={"campaign_id": campaign_id})
        outputs.decision.seconds = time.monotonic() - began
        with service.transaction() as tx:
            _store(tx, get_campaign(tx.session, campaign_id, lock=True), inputs, outputs)
        return True


def _load(service: Service, campaign_id: str) -> _Inputs | None:
    with service.database.reading() as session:
        campaign = get_campaign(session, campaign_id)
        is_active = campaign.state in ACTIVE
        if not (campaign.belief_is_due or (is_active and campaign.is_undecided)):
            return None
        last = last_decision(session, campaign_id)
        cost = launch_cost(session, campaign)
        calibration, basis = stored_belief.for_next_decision(session, campaign, last, cost)
        return _Inputs(
            campaign.spec,
            campaign.revision,
            last.number if last else 0,
            calibration,
            basis,
            (campaign.manual_runs or []) if is_active else [],
            time_budget.has_run_out(campaign),
            bool(session.scalar(select(pending.is_busy(campaign_id)))),
            _newly_unverified(session, calibration, last) if last else [],
            _last_ending(session, campaign_id),
            cost,
            is_active,
        )


def _newly_unverified(
    session: Session, calibration: StoredCalibration, last: Decision
) -> list[Verification]:
    unseen = (Batch.number > last.basis["batches"]) | Batch.number.in_(last.basis["in_flight"])
    query = select(Run.number).join(Batch).where(Batch.campaign_id == last.campaign_id, unseen)
    runs = set(session.scalars(query.where(Batch.prediction.is_not(None), ~Run.set_aside)))
    return [
        check
        for check in calibration.verifications()
        if check.run_number in runs and (check.agrees is False or check.state == "failed")
    ]


def _last_ending(session: Session, campaign_id: str) -> str | None:
    query = select(Decision.stop_reason).filter_by(campaign_id=campaign_id)
    query = query.where(Decision.stop_reason.is_not(None)).order_by(Decision.number.desc())
    return session.scalar(query.limit(1))


def _choose(inputs: _Inputs) -> _Outputs:
    calibration = inputs.calibration
    stop_reason, best = calibration.stop_reason, calibration.best()
    stop_reason = stop_reason or ("budget" if inputs.out_of_time else None)
    outputs = _Outputs(Decision(batches_spent=calibration.batches, basis=inputs.basis))
    outputs.decision.launch_cost = inputs.launch_cost
    outcome = _withdrawal(inputs.last_ending, stop_reason)
    for check in inputs.unverified:
        outputs.warnings.append(f"Verification by run {check.run_number}: {outcome}{check.summary}")
    for request in inputs.manual_runs:
        try:
            if "parameters" in request:
                outputs.chosen.append((calibration.ask(request["parameters"]), "requested"))
            else:
                outputs.chosen.append((calibration.verify(request["batches"]), "verification"))
        except (Conflict, InvalidInput) as error:
            outputs.warnings.append(f"A run that was asked for cannot be made: {error}")
    # Batches in flight are paid for, and may yet change the verdict.
    is_busy = inputs.busy or outputs.chosen or (calibration.in_flight and not inputs.out_of_time)
    if inputs.is_active and not is_busy:
        outputs.decision.stop_reason = stop_reason
    parallel = inputs.spec["search"]["parallel"] * inputs.is_active
    while not stop_reason and len(calibration.in_flight) < parallel and calibration.batches_left:
        outputs.chosen.append((calibration.ask(), "search"))
    outputs.decision.best = best.model_dump() if best else None
    outputs.decision.sampler = calibration.sampler
    outputs.limits = {run: limits.model_dump() for run, limits in calibration.run_limits().items()}
    return outputs


def _withdrawal(before: str | None, now: str | None) -> str:
    if before not in VERDICTS or now == before:
        return ""
    sequel = {None: ", and the search carries on", "budget": ", and no budget is left"}.get(now, "")
    return f'The verdict "{before}" is withdrawn{sequel}. '


def _add_plot_data(calibration: StoredCalibration, outputs: _Outputs) -> None:
    """Stored with the decision, so that no read has to compute a belief."""
    if (view := calibration.view()) is None:
        return
    outputs.decision.maps = [each.model_dump() for each in maps_of(view)]
    few = len(outputs.limits) * len(view.spec.targets) <= _MOST_CURVES
    only = None if few or outputs.decision.stop_reason else sorted(outputs.limits)[-_LATEST_RUNS:]
    for run, curves in curves_of(view, only).items():
        outputs.curves[run] = {metric: curve.model_dump() for metric, curve in curves.items()}


def _store(tx: Transaction, campaign: Campaign, inputs: _Inputs, outputs: _Outputs) -> None:
    decision, last = outputs.decision, last_decision(tx.session, campaign.id)
    overtaken = (last.number if last else 0) != inputs.decisions or campaign.spec != inputs.spec
    if overtaken or (inputs.is_active and campaign.state not in ACTIVE):
        return
    if decision.stop_reason and (
        campaign.revision != inputs.revision
        or tx.session.scalar(select(pending.is_busy(campaign.id)))
    ):
        return
    decision.campaign_id, decision.number = campaign.id, inputs.decisions + 1
    tx.session.add(decision)
    campaign.decided_revision = inputs.revision
    campaign.belief_is_due &= campaign.is_undecided
    campaign.manual_runs = (campaign.manual_runs or [])[len(inputs.manual_runs) :] or None
    campaign.explain_at = after(_QUIET_SECONDS) if decision.best else None
    runs = {r.number: r for r in tx.session.scalars(select(Run).filter_by(campaign_id=campaign.id))}
    for number, run in runs.items():
        run.limits = outputs.limits.get(number)
        if number in outputs.curves:
            run.curves = outputs.curves[number]
    for warning in outputs.warnings:
        tx.event(campaign, "warning", warning)
    for asked, purpose in outputs.chosen:
        batch = _add_batch(tx, campaign, runs.get(asked.run_id), asked, purpose, decision)
        batch.prediction = inputs.calibration.prediction_of(asked)
    if reason := decision.stop_reason:
        timed = inputs.out_of_time and reason == "budget"
        lifecycle.finish(tx, campaign, reason, "The time is up." if timed else _ENDINGS[reason])
    elif not outputs.chosen:
        tx.event(campaign, "decided", "The estimates are up to date. No batch was added.")
    tx.enqueue(Task.LAUNCH, campaign)  # its own batches, or those it kept a place from


def _add_batch(
    tx: Transaction,
    campaign: Campaign,
    run: Run | None,
    asked: Asked,
    purpose: str,
    decision: Decision,
) -> Batch:
    spec, source = spec_of(campaign), ""
    new_run = {"number": asked.run_id, "parameters": asked.parameters, "seed": asked.seed}
    if asked.parent_run_id is not None:
        owner = str(campaign.checkpoints_from) if asked.parent_is_earlier else campaign.id
        parent = get_run(tx.session, owner, str(asked.parent_run_id))
        # It is copied where its parent's folder is.
        new_run |= {"parent_id": parent.id, "home": parent.home, "host": parent.host}
        source = f" from run {parent.number}" + " of the earlier campaign" * asked.parent_is_earlier
    batch = Batch(
        id=new_id(),
        campaign_id=campaign.id,
        number=asked.id,
        run=run or Run(campaign_id=campaign.id, purpose=purpose, **new_run),
        decision_number=decision.number,
        reason=asked.reason,
        first_iteration=asked.first_iteration,
        last_iteration=asked.last_iteration,
        cost=spec.in_batches(asked.iterations),
        manual=purpose != "search",
    )
    tx.session.add(batch)
    named = [f"{name} = {value}" for name, value in asked.parameters.items()]
    values = ", ".join(named[:_MOST_NAMED]) + ", ..." * (len(named) > _MOST_NAMED)
    span = f", iterations {asked.first_iteration} to {asked.last_iteration}"
    cost = f", which counts as {batch.cost} batches" if batch.cost > 1 else ""
    what = f"run {asked.run_id} ({values}){source}{span if spec.batch_length > 1 else ''}{cost}"
    tx.event(campaign, "batch_chosen", f"Batch {asked.id}: {what}. {asked.reason}", batch)
    return batch
