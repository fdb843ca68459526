"""Steering a campaign, and ending it."""

from collections.abc import Sequence
from pathlib import Path

from calibrant.campaigns import clock
from calibrant.campaigns.service import Change, Service, Task, spec_of
from calibrant.errors import Conflict
from calibrant.shapes.events import EventKind
from calibrant.spec.model import Model
from calibrant.store.base import now
from calibrant.store.queries import batches_of, get_campaign
from calibrant.store.tables import ACTIVE, IN_FLIGHT, VERDICTS, Batch, Campaign


def pause(service: Service, campaign_id: str) -> None:
    """Start nothing more. Batches that are running will land."""
    with service.change() as change:
        campaign = in_state(change, campaign_id, (*ACTIVE, "paused"), "paused")
        if campaign.state != "paused":
            campaign.state = "paused"
            clock.stop(campaign)
            change.note(campaign, "paused", "Paused. Batches that are running will land.")


def resume(service: Service, campaign_id: str) -> None:
    """Carry on after a pause, or after whatever made the campaign fail has been put right."""
    with service.change() as change:
        campaign = in_state(change, campaign_id, (*ACTIVE, "paused", "failed"), "resumed")
        if campaign.state not in ACTIVE:
            reopen(change, campaign)


def cancel(service: Service, campaign_id: str) -> None:
    """End the campaign and its running models. What has landed stays."""
    with service.change() as change:
        states = (*ACTIVE, "paused", "failed", "cancelled")
        campaign = in_state(change, campaign_id, states, "cancelled")
        if campaign.state != "cancelled":
            abandon(change, campaign)


def reopen(change: Change, campaign: Campaign, reading_edited: bool = False) -> None:
    batches = batches_of(change.session, campaign.id)
    if campaign.state == "failed":
        # Failures that stopped the campaign came from a broken model, not from their parameters.
        for batch in latest_failures(batches) if campaign.blames_model else ():
            batch.state = "waiting"
        _give_another_chance(batches, reading_edited or _has_new_instructions(campaign))
        campaign.reopened_at_batch, campaign.blames_model = len(batches), False
    lapse = " The earlier verdict no longer stands." if campaign.stop_reason in VERDICTS else ""
    campaign.state = "running" if batches else "queued"
    campaign.stop_reason = campaign.error = campaign.ended_at = None
    clock.carry_on(campaign)
    change.note(campaign, "resumed", f"Carrying on.{lapse}")
    change.reconsider(campaign)
    change.wake(Task.LAUNCH, campaign)


def finish(change: Change, campaign: Campaign, stop_reason: str, why: str) -> None:
    campaign.stop_reason = stop_reason
    _end(change, campaign, "finished", why)


def halt(change: Change, campaign: Campaign, why: str, batch: Batch | None = None) -> None:
    """Fail the campaign until a person looks. Its running batches still land."""
    if campaign.state in (*ACTIVE, "paused"):
        campaign.error = why
        _end(change, campaign, "failed", why, batch)


def abandon(change: Change, campaign: Campaign) -> None:
    for batch in batches_of(change.session, campaign.id):
        if batch.state in IN_FLIGHT:
            batch.state, batch.ended_at = "cancelled", now()
            for attempt in (each for each in batch.attempts if each.state == "live"):
                attempt.to_be_cancelled = True
                if campaign.site is None:  # a caller has it, and there is no job to end
                    attempt.state, attempt.ended_at = "cancelled", now()
    change.wake(Task.POLL, campaign)
    _end(change, campaign, "cancelled", "Cancelled.")


def _end(
    change: Change, campaign: Campaign, state: EventKind, why: str, batch: Batch | None = None
) -> None:
    campaign.state, campaign.ended_at = state, now()
    campaign.explain_at = campaign.explain_at and now()
    clock.stop(campaign)
    change.note(campaign, state, why, batch)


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
    model, failed_at = spec_of(campaign).model, campaign.ended_at or now()
    if not isinstance(model, Model):
        return False
    paths = [Path(model.directory or ".", o.instructions) for o in model.output if o.instructions]
    since = failed_at.timestamp() - 0.05  # files are stamped by a coarser clock
    return any(path.exists() and path.stat().st_mtime > since for path in paths)


def _give_another_chance(batches: Sequence[Batch], reading_edited: bool) -> None:
    for batch in batches:
        if batch.state in ("incomplete", "unreadable") and batch.run.home is None:
            batch.state = "waiting"  # its files went with its host
        elif batch.state in ("incomplete", "unreadable"):
            # The next poll finds the same exit record and reads the files again. If rows are
            # still lacking though the definition is the same, it is the model that was put right.
            batch.state, attempt = "running", batch.attempts[-1]
            attempt.state, attempt.polled = "live", {"run_again_if_short": not reading_edited}
            if not batch.run.iterations and all(each.state != "lost" for each in batch.attempts):
                batch.run.counters = None  # they came from these files, which may be corrected
        if batch.state in IN_FLIGHT:
            batch.losses, batch.failure, batch.ended_at = 0, None, None


def in_state(change: Change, campaign_id: str, states: Sequence[str], verb: str) -> Campaign:
    campaign = get_campaign(change.session, campaign_id, lock=True)
    if campaign.state not in states:
        raise Conflict(f"The campaign is {campaign.state}, so it cannot be {verb}.")
    return campaign
