"""Creating a campaign, steering it, and ending it."""

from collections.abc import Sequence
from pathlib import Path

from calibrant.campaigns.service import Change, Service, Task
from calibrant.errors import Conflict, InvalidInput
from calibrant.files.definition import check_definition
from calibrant.files.output import model_of
from calibrant.spec.campaign import CampaignSpec
from calibrant.store.base import new_id, now
from calibrant.store.queries import batches_of, get_campaign
from calibrant.store.tables import ACTIVE, IN_FLIGHT, Batch, Campaign


def create(service: Service, spec: CampaignSpec) -> str:
    """Queue a new campaign, and return its id."""
    with service.change() as change:
        return add(change, spec).id


def pause(service: Service, campaign_id: str) -> None:
    """Start nothing more. Batches that are running will land."""
    with service.change() as change:
        campaign = _in_state(change, campaign_id, (*ACTIVE, "paused"), "paused")
        if campaign.state != "paused":
            campaign.state = "paused"
            change.note(campaign, "paused", "Paused. Batches that are running will land.")


def resume(service: Service, campaign_id: str) -> None:
    """Carry on after a pause, or after whatever made the campaign fail has been put right."""
    with service.change() as change:
        campaign = _in_state(change, campaign_id, (*ACTIVE, "paused", "failed"), "resumed")
        if campaign.state not in ACTIVE:
            reopen(change, campaign)


def cancel(service: Service, campaign_id: str) -> None:
    """End the campaign and its running models. What has landed stays."""
    with service.change() as change:
        states = (*ACTIVE, "paused", "failed", "cancelled")
        campaign = _in_state(change, campaign_id, states, "cancelled")
        if campaign.state != "cancelled":
            abandon(change, campaign)


def check_runnable(spec: CampaignSpec) -> list[str]:
    """Raise InvalidInput unless the service can run the campaign. Return any warnings."""
    if spec.model is None:
        raise InvalidInput("model: is required. Add a [model] with its command and output.")
    if spec.model.site != "local":
        raise InvalidInput(f'model.site: there is no site "{spec.model.site}". Use "local".')
    return check_definition(spec)


def add(change: Change, spec: CampaignSpec, source: str | None = None) -> Campaign:
    warnings = check_runnable(spec)
    campaign = Campaign(id=new_id(), spec=spec.to_dict(), source=source)
    change.session.add(campaign)
    change.session.flush()
    change.note(campaign, "created", f"Queued, with a budget of {spec.search.max_batches} batches.")
    for warning in warnings:
        change.note(campaign, "warning", warning)
    change.tasks.append((Task.DECIDE, campaign.id))
    return campaign


def reopen(change: Change, campaign: Campaign, reading_edited: bool = False) -> None:
    batches = batches_of(change.session, campaign.id)
    if campaign.state == "failed":
        _give_another_chance(batches, reading_edited or _has_new_instructions(campaign))
        campaign.reopened_at_batch = len(batches)
    campaign.state = "running" if batches else "queued"
    campaign.stop_reason = campaign.error = campaign.ended_at = None
    change.note(campaign, "resumed", "Carrying on.")
    change.reconsider(campaign)


def halt(change: Change, campaign: Campaign, why: str) -> None:
    """Fail the campaign until a person looks. Its running batches still land."""
    if campaign.state in (*ACTIVE, "paused"):
        campaign.state, campaign.error, campaign.ended_at = "failed", why, now()
        change.note(campaign, "failed", why)


def abandon(change: Change, campaign: Campaign) -> None:
    campaign.state, campaign.ended_at = "cancelled", now()
    for batch in batches_of(change.session, campaign.id):
        if batch.state in IN_FLIGHT:
            batch.state, batch.ended_at = "cancelled", now()
            change.tasks.append((Task.POLL, batch.id))
    change.note(campaign, "cancelled", "Cancelled.")


def latest_failures(batches: Sequence[Batch]) -> list[Batch]:
    """The unbroken row of failed batches at the end, passing over any still to come."""
    failures = []
    for batch in reversed(batches):
        if batch.state == "failed":
            failures.append(batch)
        elif batch.state not in ("waiting", "queued", "running"):
            break
    return failures


def _has_new_instructions(campaign: Campaign) -> bool:
    """A PEST instruction file is part of the definition, though it is not in the campaign."""
    model, failed_at = model_of(CampaignSpec.parse(campaign.spec)), campaign.ended_at or now()
    paths = [Path(model.directory or ".", o.instructions) for o in model.output if o.instructions]
    since = failed_at.timestamp() - 0.05  # files are stamped by a coarser clock
    return any(path.exists() and path.stat().st_mtime > since for path in paths)


def _give_another_chance(batches: Sequence[Batch], reading_edited: bool) -> None:
    # Failures that stopped the campaign came from a broken model, not from their parameters.
    for batch in latest_failures(batches):
        batch.state = "waiting"
    for batch in batches:
        if batch.state in ("incomplete", "unreadable"):
            # The next poll finds the same exit record and reads the files again. If rows are
            # still lacking though the definition is the same, it is the model that was put right.
            batch.state, attempt = "running", batch.attempts[-1]
            attempt.state, attempt.polled = "live", {"run_again_if_short": not reading_edited}
        if batch.state in IN_FLIGHT:
            batch.losses, batch.failure, batch.ended_at = 0, None, None


def _in_state(change: Change, campaign_id: str, states: Sequence[str], verb: str) -> Campaign:
    campaign = get_campaign(change.session, campaign_id, lock=True)
    if campaign.state not in states:
        raise Conflict(f"The campaign is {campaign.state}, so it cannot be {verb}.")
    return campaign
