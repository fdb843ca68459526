"""What may change in a campaign that has begun: whatever leaves its runs valid."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

from sqlalchemy import null, select, update

from calibrant.answers.number_format import counted
from calibrant.errors import Fault, InvalidInput, fault, invalid
from calibrant.model_io.definition_checks import check_definition
from calibrant.model_io.output import model_of
from calibrant.service.campaigns import labels, lifecycle, time_budget
from calibrant.service.campaigns.carry_over import CarryOver, with_stored_outputs
from calibrant.service.campaigns.creation import campaign_named
from calibrant.service.campaigns.differences import Difference, differences
from calibrant.service.campaigns.file_owner import has_moved, owner_of
from calibrant.service.context import Service, Transaction, spec_of
from calibrant.service.states import transition
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.earlier_runs import Earlier, check_earlier
from calibrant.spec.model import ReadOptions
from calibrant.spec.parameter_axis import Axis
from calibrant.store.queries import batches_of, last_decision
from calibrant.store.tables import ACTIVE, IN_FLIGHT, Batch, Campaign, Decision, Run

Item = TypeVar("Item")

BUDGET_KEYS = ("max_batches", "max_time", "parallel", "priority", "batch_time_limit", "lease_time")
# By `set_budget`.
SETTABLE_KEYS = (*BUDGET_KEYS, "min_batch_iterations", "launch_cost", "horizon", "goal")
READING_KEYS = ("output", "stops_when_converged", *ReadOptions.model_fields)
EDITABLE_STATES = (*ACTIVE, "paused", "finished", "failed")

_SEARCH_KEYS = (*SETTABLE_KEYS, "deterministic", "warm_start", "max_seed", "confidence", "burn_in")
_MODEL_KEYS = (*READING_KEYS, "deterministic", "warm_start", "wait_for_background")
# After an edit to one of these, the old belief is about another question.
_QUESTION = (
    *("targets", "forecasts", "parameters", "constraints"),
    *("prior_information", "regularisation", "start_from"),
)
_MOST_LISTED = 20
_START_AGAIN = (
    "Undo that, or start a new campaign (`calibrant run --new`). With start_from, it can use this "
    "one's runs."
)


def set_budget(service: Service, campaign_id: str, search: Mapping[str, object]) -> None:
    """A campaign that ended for lack of budget carries on. None removes a limit or a horizon."""
    for key in search.keys() - SETTABLE_KEYS:
        cure = f"Use one of: {', '.join(SETTABLE_KEYS)}."
        raise invalid((key,), "unknown_key", "cannot change.", cure)
    with service.transaction() as tx:
        campaign = lifecycle.in_state(tx, campaign_id, EDITABLE_STATES, "given a budget")
        spec = CampaignSpec.parse(
            campaign.spec | {"search": campaign.spec["search"] | dict(search)}
        )
        edit(service, tx, campaign, spec)


def edit(service: Service, tx: Transaction, campaign: Campaign, spec: CampaignSpec) -> bool:
    """Return whether what is read from the output, or how, has changed."""
    stored = spec_of(campaign)
    if not (changes := list(differences(stored.to_dict(), spec.to_dict()))):
        return False
    if refused := [f for change in changes if (f := _refusal(change, stored, spec))]:
        listed = "; ".join(each.problem.removesuffix(".") for each in refused[:10])
        raise InvalidInput.of(*refused, text=f"{listed}. {refused[0].cure}")
    spec = _in_stored_order(spec, stored)
    campaign.spec = spec.to_dict()
    labels.index(campaign)
    tx.event(campaign, "edited", f"Edited: {described(changes)}.")
    keys = {change.key[:2] for change in changes}
    if keys == {("name",)}:
        return False
    tx.request_decision(campaign)
    if campaign.state in ACTIVE:
        time_budget.carry_on(campaign)
    rows = CarryOver(stored, spec)
    is_new_question = rows.is_needed or any(
        key[0] in _QUESTION or key == ("search", "burn_in") for key in keys
    )
    if is_new_question:
        _pose_again(service, tx, campaign, stored, spec, rows)
    more = campaign.stop_reason == "budget" and _allows_more(stored, spec)
    if campaign.state == "finished" and (is_new_question or more or _alters_belief(stored, spec)):
        lifecycle.reopen(tx, campaign)
    return rows.is_needed


def described(changes: Sequence[Difference]) -> str:
    more = len(changes) - _MOST_LISTED
    return "; ".join(map(str, changes[:_MOST_LISTED])) + f"; and {more:,} more" * (more > 0)


def _refusal(change: Difference, stored: CampaignSpec, edited: CampaignSpec) -> Fault | None:
    table, key = change.key[0], change.key[1] if len(change.key) > 1 else None
    if change.key == ("model", "directory"):
        old, new = (model_of(spec).directory for spec in (stored, edited))
        is_allowed = old is not None and new is not None and has_moved(old, new)
    elif table in ("search", "model"):
        is_allowed = key in (_SEARCH_KEYS if table == "search" else _MODEL_KEYS)
    elif table == "parameters":
        is_allowed = len(change.key) > 2
    elif table == "start_from":
        is_allowed = edited.start_from is None
    else:
        is_allowed = table in ("name", *_QUESTION)
    problem = f"{change}, which cannot change once a campaign has started."
    return None if is_allowed else fault(change.key, "incompatible", problem, _START_AGAIN)


def _in_stored_order(spec: CampaignSpec, stored: CampaignSpec) -> CampaignSpec:
    """So that an edit that only moves lines in a file moves no column of the stored rows."""

    def ordered(new: dict[str, Item] | None, old: dict[str, Item] | None) -> dict[str, Item] | None:
        return new and {name: new[name] for name in (old or {}) | new if name in new}

    tables = ("parameters", "derived", "targets", "forecasts")
    return spec.model_copy(
        update={name: ordered(getattr(spec, name), getattr(stored, name)) for name in tables}
    )


def _pose_again(
    service: Service,
    tx: Transaction,
    campaign: Campaign,
    old: CampaignSpec,
    new: CampaignSpec,
    rows: CarryOver,
) -> None:
    if (old.parameters, old.constraints) != (new.parameters, new.constraints):
        _apply_bounds(tx, campaign, new)
    if campaign.earlier and new.start_from is None:
        _drop_earlier_work(tx, campaign)
    elif campaign.earlier:
        _carry_earlier_work(service, tx, campaign, new, rows)
    if rows.is_needed:
        rows.apply(service, tx, campaign)
    if rows.asks_for_less:
        lifecycle.reread_failures(tx, campaign)
    if new.model is not None and campaign.site and old.model != new.model:
        check_definition(new)
    _withdraw_belief(tx, campaign)


def _apply_bounds(tx: Transaction, campaign: Campaign, spec: CampaignSpec) -> None:
    """A run outside them still informs the belief, but is neither recommended nor extended."""
    space, logarithmic = spec.space, [n for n, p in spec.parameters.items() if p.scale == "log"]
    axes = {name: Axis(parameter) for name, parameter in spec.parameters.items()}
    runs = tx.session.scalars(select(Run).filter_by(campaign_id=campaign.id)).all()
    for run in runs:
        for name in (name for name in logarithmic if run.parameters[name] <= 0):
            problem = f"run {run.number} is at {run.parameters[name]:g}, which has no logarithm."
            cure = "Keep the scale linear, or start a new campaign."
            raise invalid(("parameters", name, "scale"), "incompatible", problem, cure)
        try:
            vector = {name: axis.checked(name, run.parameters[name]) for name, axis in axes.items()}
            run.outside_bounds = bool(space.constraints.broken(vector))
        except InvalidInput:
            run.outside_bounds = True
    if outside := sum(run.outside_bounds for run in runs):
        message = (
            f"The bounds now leave out {counted(outside, 'run')} of {len(runs):,}. Such a run "
            "still informs the estimates, but cannot be the answer."
        )
        tx.event(campaign, "warning", message)
    for batch in batches_of(tx.session, campaign.id):
        if batch.state == "waiting" and batch.run.outside_bounds:
            batch.failure = "it is outside the edited bounds, so it is not run."
            batch.checkpoint_lost, batch.cost = True, 0  # it says nothing of the model
            transition(
                tx, batch, "fail", f"Batch {batch.number}: {batch.failure} It costs nothing."
            )


def _carry_earlier_work(
    service: Service, tx: Transaction, campaign: Campaign, spec: CampaignSpec, rows: CarryOver
) -> None:
    work = Earlier.parse(campaign.earlier)
    runs = rows.renamed(work.runs)
    if rows.is_needed and spec.start_from and (key := spec.start_from.campaign):
        with suppress(InvalidInput):  # it may have been deleted
            source = owner_of(service, tx.session, key) or campaign_named(tx.session, key)
            runs = with_stored_outputs(tx.session, source, spec, runs)
    try:
        campaign.earlier = check_earlier(work.model_copy(update={"runs": runs}), spec).to_dict()
    except InvalidInput as error:
        cure = "Nothing was changed. To go on without the earlier work, remove start_from too."
        raise invalid("start_from", "incompatible", str(error), cure) from None


def _drop_earlier_work(tx: Transaction, campaign: Campaign) -> None:
    for batch in batches_of(tx.session, campaign.id):
        if batch.parent and batch.parent.campaign_id != campaign.id:
            problem = f"cannot be removed: run {batch.run.number} began from one of its runs."
            raise invalid("start_from", "incompatible", problem, _START_AGAIN)
    campaign.earlier = campaign.checkpoints_from = None


def _withdraw_belief(tx: Transaction, campaign: Campaign) -> None:
    """Nothing may show the old belief beside the new definition, or carry on from its sampler."""
    session, campaign.explain_at, campaign.belief_is_due = tx.session, None, True
    batches = batches_of(session, campaign.id)
    if any(batch.prediction for batch in batches):
        message = "The verifications so far were of the old answer. Their runs still count."
        tx.event(campaign, "warning", message)
    session.execute(update(Batch).filter_by(campaign_id=campaign.id).values(prediction=null()))
    session.execute(
        update(Run).filter_by(campaign_id=campaign.id).values(limits=null(), curves=null())
    )
    if (last := last_decision(session, campaign.id)) is None:
        return
    decisions = update(Decision).filter_by(campaign_id=campaign.id)
    session.execute(decisions.values(maps=null(), explanation=null()))
    in_flight = [batch.number for batch in batches if batch.state in IN_FLIGHT]
    # A decision with no belief. It also overtakes any that a worker is computing.
    campaign.edited_decision = last.number + 1
    session.add(
        Decision(
            campaign_id=campaign.id,
            number=campaign.edited_decision,
            batches_spent=last.batches_spent,
            basis={"batches": len(batches), "in_flight": in_flight, "set_aside": []},
            seconds=0,
        )
    )


def _alters_belief(old: CampaignSpec, new: CampaignSpec) -> bool:
    then, now = (
        (spec.goal, spec.search.horizon, spec.search.confidence, spec.deterministic)
        for spec in (old, new)
    )
    return then != now


def _allows_more(old: CampaignSpec, new: CampaignSpec) -> bool:
    before, now = (spec.search.max_time or float("inf") for spec in (old, new))
    return new.search.max_batches > old.search.max_batches or now > before
