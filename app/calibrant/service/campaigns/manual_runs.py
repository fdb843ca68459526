"""What a person may ask of a campaign beside its search: runs of their own, and runs to exclude."""

import json

from calibrant.errors import Conflict, InvalidInput
from calibrant.service.admin.tokens import digest
from calibrant.service.campaigns import lifecycle
from calibrant.service.context import Service, Transaction, spec_of
from calibrant.spec.batch import check_batches
from calibrant.store.base import Json
from calibrant.store.queries import find, get_answer, get_campaign, get_run
from calibrant.store.tables import ACTIVE, Campaign, Event

_MOST_WAITING = 100
_OPEN = (*ACTIVE, "paused", "finished", "failed")


def request_run(
    service: Service, campaign_id: str, parameters: object, key: str | None = None
) -> None:
    """One batch at the user's own vector, whatever the budget."""
    with service.transaction() as tx:
        campaign = get_campaign(tx.session, campaign_id, lock=True)
        vector = spec_of(campaign).space.checked(parameters)
        if _is_repeat(tx, campaign, request := {"parameters": vector}, key):
            return
        lifecycle.in_state(tx, campaign_id, _OPEN, "given a run")
        values = ", ".join(f"{name} = {value}" for name, value in vector.items())
        _request(tx, campaign, request, f"Asked for a run at {values}.", key)


def request_verification(
    service: Service, campaign_id: str, batches: int | None = None, key: str | None = None
) -> None:
    """A fresh run at the answer, with a new seed."""
    with service.transaction() as tx:
        campaign = get_campaign(tx.session, campaign_id, lock=True)
        if _is_repeat(tx, campaign, request := {"batches": batches}, key):
            return
        lifecycle.in_state(tx, campaign_id, _OPEN, "verified")
        if batches is not None:
            check_batches(spec_of(campaign), batches)
        get_answer(tx.session, campaign.id)
        _request(tx, campaign, request, "Asked for a fresh run at the answer.", key)


def set_aside(service: Service, campaign_id: str, run_key: str, aside: bool = True) -> None:
    """Its rows stay stored, but leave the belief; with `aside` false, they come back."""
    with service.transaction() as tx:
        campaign = lifecycle.in_state(tx, campaign_id, _OPEN, "changed")
        run = get_run(tx.session, campaign.id, run_key)
        if run.set_aside != aside:
            run.set_aside = aside
            if aside:
                tx.event(campaign, "run_set_aside", f"Run {run.number} was excluded.")
            else:
                tx.event(campaign, "run_brought_back", f"Run {run.number} was included again.")
            _decide_again(tx, campaign)


def _digests(tx: Transaction, campaign: Campaign, request: Json, key: str) -> tuple[str, str]:
    return digest(tx.actor or "", campaign.id, key), digest(json.dumps(request, sort_keys=True))


def _is_repeat(tx: Transaction, campaign: Campaign, request: Json, key: str | None) -> bool:
    """The same `key` from the same actor asks only once."""
    if not key:
        return False
    key, body = _digests(tx, campaign, request, key)
    first = find(tx.session, Event.request_key, key)
    if first is not None and first.request_digest != body:
        raise InvalidInput("This Idempotency-Key came with another request. Use a new key.")
    return first is not None


def _request(
    tx: Transaction, campaign: Campaign, request: Json, message: str, key: str | None
) -> None:
    if len(campaign.manual_runs or ()) >= _MOST_WAITING:
        raise Conflict(f"{_MOST_WAITING} runs are already waiting for the next decision.")
    campaign.manual_runs = [*(campaign.manual_runs or ()), request]
    event = tx.event(campaign, "run_requested", message)
    if key:
        event.request_key, event.request_digest = _digests(tx, campaign, request, key)
    _decide_again(tx, campaign)


def _decide_again(tx: Transaction, campaign: Campaign) -> None:
    """A paused or failed campaign does so when it is resumed."""
    if campaign.state == "finished":
        lifecycle.reopen(tx, campaign)
    else:
        tx.request_decision(campaign)
