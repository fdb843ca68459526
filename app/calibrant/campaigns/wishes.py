"""What a person may ask of a campaign beside its search: runs of their own, and runs set aside."""

from calibrant.campaigns import lifecycle
from calibrant.campaigns.service import Change, Service, spec_of
from calibrant.errors import Conflict
from calibrant.spec.batch import check_batches
from calibrant.spec.space import check_vector
from calibrant.store.base import Json
from calibrant.store.queries import get_answer, get_run
from calibrant.store.tables import ACTIVE, Campaign

_MOST_WISHES = 100
_OPEN = (*ACTIVE, "paused", "finished", "failed")


def request_run(service: Service, campaign_id: str, parameters: object) -> None:
    """One batch at the user's own vector, whatever the budget."""
    with service.change() as change:
        campaign = lifecycle.in_state(change, campaign_id, _OPEN, "given a run")
        vector = check_vector(spec_of(campaign).parameters, parameters)
        values = ", ".join(f"{name} = {value}" for name, value in vector.items())
        _wish(change, campaign, {"parameters": vector}, f"Asked for a run at {values}.")


def request_verification(service: Service, campaign_id: str, batches: int | None = None) -> None:
    """A fresh run at the answer, with a new seed."""
    with service.change() as change:
        campaign = lifecycle.in_state(change, campaign_id, _OPEN, "verified")
        if batches is not None:
            check_batches(spec_of(campaign), batches)
        get_answer(change.session, campaign.id)
        _wish(change, campaign, {"batches": batches}, "Asked for a fresh run at the answer.")


def set_aside(service: Service, campaign_id: str, run_key: str, aside: bool = True) -> None:
    """Its rows stay stored, but leave the belief; with `aside` false, they come back."""
    with service.change() as change:
        campaign = lifecycle.in_state(change, campaign_id, _OPEN, "changed")
        run = get_run(change.session, campaign.id, run_key)
        if run.set_aside != aside:
            run.set_aside = aside
            kind, words = (
                ("run_set_aside", "set aside") if aside else ("run_brought_back", "brought back")
            )
            change.note(campaign, kind, f"Run {run.number} was {words}.")
            _think_again(change, campaign)


def _wish(change: Change, campaign: Campaign, wish: Json, message: str) -> None:
    if len(campaign.wishes or ()) >= _MOST_WISHES:
        raise Conflict(f"{_MOST_WISHES} runs are already waiting for the next decision.")
    campaign.wishes = [*(campaign.wishes or ()), wish]
    change.note(campaign, "run_requested", message)
    _think_again(change, campaign)


def _think_again(change: Change, campaign: Campaign) -> None:
    """A paused or failed campaign does so when it is resumed."""
    if campaign.state == "finished":
        lifecycle.reopen(change, campaign)
    else:
        change.reconsider(campaign)
