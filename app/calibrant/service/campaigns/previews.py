"""What a change would do and cost, found by making it in a transaction that is never committed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import median_low

from sqlalchemy.orm import Session

from calibrant.answers.number_format import counted
from calibrant.schemas import Preview
from calibrant.service.campaigns import lifecycle, time_budget
from calibrant.service.context import Service, Transaction, spec_of
from calibrant.spec.durations import duration
from calibrant.store.queries import batches_of, get_campaign
from calibrant.store.tables import ACTIVE, Campaign

Change = Callable[[Service], object]  # a use case that takes one transaction

_LONGEST_VERIFICATION = 8  # batches, unless a length is asked for
_PACE_SAMPLE = 50


class _Rehearsed(Exception):
    def __init__(self, preview: Preview) -> None:
        self.preview = preview


@dataclass(frozen=True)
class _Outstanding:
    """The most batches that may start with nobody asking again."""

    requested: int
    search: int


def preview(service: Service, campaign_id: str, change: Change) -> Preview:
    """It raises whatever the change itself would."""
    with service.database.reading() as session:
        before = _outstanding(session, get_campaign(session, campaign_id))

    def measure(tx: Transaction) -> None:
        campaign = get_campaign(tx.session, campaign_id)
        changes = [event.message for event in tx.events if event.kind != "resumed"]
        raise _Rehearsed(_priced(tx.session, campaign, before, changes))

    try:
        change(replace(service, before_commit=measure))
    except _Rehearsed as rehearsed:
        return rehearsed.preview
    raise AssertionError("the change took no transaction")


def cost_of_resuming(service: Service, campaign_id: str) -> Preview:
    return preview(service, campaign_id, lambda own: lifecycle.resume(own, campaign_id))


def pausing(service: Service, campaign_id: str) -> Service:
    """A change made through it updates the estimates, and starts no batch."""

    def pause(tx: Transaction) -> None:
        campaign = get_campaign(tx.session, campaign_id, lock=True)
        if campaign.state in ACTIVE:
            lifecycle.hold(tx, campaign)
        campaign.belief_is_due |= campaign.state == "paused" and campaign.is_undecided

    return replace(service, before_commit=pause)


def _outstanding(session: Session, campaign: Campaign) -> _Outstanding:
    spec = spec_of(campaign)
    usual = 1 if spec.continuation == "none" else _LONGEST_VERIFICATION
    requested = sum(each.get("batches", 1) or usual for each in campaign.manual_runs or ())
    if campaign.state not in ACTIVE or time_budget.has_run_out(campaign):
        return _Outstanding(requested, 0)
    begun = (b for b in batches_of(session, campaign.id) if b.state != "waiting")
    spent = sum(batch.iterations for batch in begun if not batch.checkpoint_lost)
    left = max(spec.search.max_batches * spec.batch_length - spent, 0)
    return _Outstanding(requested, spec.in_batches(left) if left >= spec.shortest_batch else 0)


def _priced(
    session: Session, campaign: Campaign, before: _Outstanding, changes: list[str]
) -> Preview:
    after, pace = _outstanding(session, campaign), _seconds_a_batch(session, campaign)
    requested = max(after.requested - before.requested, 0)
    # Requested runs are paid for from the budget, while there is any.
    search = max(after.search - before.search - requested, 0)

    def amount(batches: int) -> str:
        time = f" (about {duration(batches * pace)} of model time)" if pace else ""
        return f"{'up to ' * (batches > 1)}{counted(batches, 'batch', 'batches')}{time}"

    sentences = []
    if requested:
        when = "" if campaign.state in ACTIVE else ", once the campaign is resumed"
        sentences.append(f"This runs the model for {amount(requested)}{when}.")
    if requested and search:
        sentences.append(f"If that changes the verdict, the search may add {amount(search)}.")
    elif search:
        sentences.append(f"The campaign carries on, and may run the model for {amount(search)}.")
    return Preview(
        changes=changes,
        batches=requested + search,
        seconds=(requested + search) * pace if pace else None,
        sentence=" ".join(sentences) or "This starts no runs of the model.",
    )


def _seconds_a_batch(session: Session, campaign: Campaign) -> float | None:
    """By the attempts, since a batch also lasts while it waits to be corrected."""
    ran = ("landed", "running", "unreadable", "incomplete")
    batches = [each for each in batches_of(session, campaign.id) if each.state in ran]
    paces = [
        (attempt.ended_at - attempt.started_at).total_seconds() / batch.iterations
        for batch in batches[-_PACE_SAMPLE:]
        for attempt in batch.attempts[-1:]
        if attempt.started_at and attempt.ended_at
    ]
    return median_low(paces) * spec_of(campaign).batch_length if paces else None
