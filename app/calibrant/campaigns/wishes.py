"""What a person may ask of a campaign beside its search: runs of their own, and runs set aside."""

import json

from calibrant.campaigns import lifecycle
from calibrant.campaigns.registry.tokens import digest
from calibrant.campaigns.service import Change, Service, spec_of
from calibrant.errors import Conflict, InvalidInput
from calibrant.spec.batch import check_batches
from calibrant.spec.space import check_vector
from calibrant.store.base import Json
from calibrant.store.queries import find, get_answer, get_campaign, get_run
from calibrant.store.tables import ACTIVE, Campaign, Event

_MOST_WISHES = 100
_OPEN = (*ACTIVE, "paused", "finished", "failed")


def request_run(
    service: Service, campaign_id: str, parameters: object, key: str | None = None
) -> None:
    """One batch at the user's own vector, whatever the budget."""
    with service.change() as change:
        campaign = get_campaign(change.session, campaign_id, lock=True)
        vector = check_vector(spec_of(campaign).parameters, parameters)
        if _is_repeat(change, campaign, wish := {"parameters": vector}, key):
            return
        lifecycle.in_state(change, campaign_id, _OPEN, "given a run")
        values = ", ".join(f"{name} = {value}" for name, value in vector.items())
        _wish(change, campaign, wish, f"Asked for a run at {values}.", key)


def request_verification(
    service: Service, campaign_id: str, batches: int | None = None, key: str | None = None
) -> None:
    """A fresh run at the answer, with a new seed."""
    with service.change() as change:
        campaign = get_campaign(change.session, campaign_id, lock=True)
        if _is_repeat(change, campaign, wish := {"batches": batches}, key):
            return
        lifecycle.in_state(change, campaign_id, _OPEN, "verified")
        if batches is not None:
            check_batches(spec_of(campaign), batches)
        get_answer(change.session, campaign.id)
        _wish(change, campaign, wish, "Asked for a fresh run at the answer.", key)


def set_aside(service: Service, campaign_id: str, run_key: str, aside: bool = True) -> None:
    """Its rows stay stored, but leave the belief; with `aside` false, they come back."""
    with service.change() as change:
        campaign = lifecycle.in_state(change, campaign_id, _OPEN, "changed")
        run = get_run(change.session, campaign.id, run_key)
        if run.set_aside != aside:
            run.set_aside = aside
            if aside:
                change.note(campaign, "run_set_aside", f"Run {run.number} was set aside.")
            else:
                change.note(campaign, "run_brought_back", f"Run {run.number} was brought back.")
            _think_again(change, campaign)


def _digests(change: Change, campaign: Campaign, wish: Json, key: str) -> tuple[str, str]:
    return digest(change.actor or "", campaign.id, key), digest(json.dumps(wish, sort_keys=True))


def _is_repeat(change: Change, campaign: Campaign, wish: Json, key: str | None) -> bool:
    """The same `key` from the same actor asks only once."""
    if not key:
        return False
    key, body = _digests(change, campaign, wish, key)
    first = find(change.session, Event.request_key, key)
    if first is not None and first.request_digest != body:
        raise InvalidInput("This Idempotency-Key came with another request. Use a new key.")
    return first is not None


def _wish(change: Change, campaign: Campaign, wish: Json, message: str, key: str | None) -> None:
    if len(campaign.wishes or ()) >= _MOST_WISHES:
        raise Conflict(f"{_MOST_WISHES} runs are already waiting for the next decision.")
    campaign.wishes = [*(campaign.wishes or ()), wish]
    event = change.note(campaign, "run_requested", message)
    if key:
        event.request_key, event.request_digest = _digests(change, campaign, wish, key)
    _think_again(change, campaign)


def _think_again(change: Change, campaign: Campaign) -> None:
    """A paused or failed campaign does so when it is resumed."""
    if campaign.state == "finished":
        lifecycle.reopen(change, campaign)
    else:
        change.reconsider(campaign)
