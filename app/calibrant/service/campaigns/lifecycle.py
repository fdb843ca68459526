"""Pausing, resuming, cancelling, finishing and failing a campaign."""

from collections.abc import Sequence
from pathlib import Path

from calibrant.errors import Conflict
from calibrant.schemas.campaigns import FailureCode
from calibrant.service.campaigns import time_budget
from calibrant.service.context import Service, Task, Transaction, spec_of
from calibrant.service.states import can, transition
from calibrant.spec.model import Model
from calibrant.store.base import now
from calibrant.store.queries import batches_of, get_campaign
from calibrant.store.tables import ACTIVE, IN_FLIGHT, LAUNCHED, VERDICTS, Batch, Campaign


def pause(service: Service, campaign_id: str) -> None:
    """Start nothing more. Batches that are running will land."""
    with service.transaction() as tx:
        campaign = in_state(tx, campaign_id, (*ACTIVE, "paused"), "paused")
        if campaign.state != "paused":
            hold(tx, campaign)


def hold(tx: Transaction, campaign: Campaign) -> None:
    time_budget.stop(campaign)
    transition(tx, campaign, "pause", "Paused. Batches that are running will finish.")


def resume(service: Service, campaign_id: str) -> None:
    """Carry on after a pause, or after whatever made the campaign fail has been put right."""
    with service.transaction() as tx:
        campaign = in_state(tx, campaign_id, (*ACTIVE, "paused", "failed"), "resumed")
        if campaign.state not in ACTIVE:
            reopen(tx, campaign)


def cancel(service: Service, campaign_id: str) -> None:
    """End the campaign and its running models. What has landed stays."""
    with service.transaction() as tx:
        states = (*ACTIVE, "paused", "failed", "cancelled")
        campaign = in_state(tx, campaign_id, states, "cancelled")
        if campaign.state != "cancelled":
            abandon(tx, campaign)


def reopen(tx: Transaction, campaign: Campaign, reading_edited: bool = False) -> None:
    batches = batches_of(tx.session, campaign.id)
    if campaign.state == "failed":
        # Failures that stopped the campaign came from a broken model, not from their parameters.
        if new_instructions := _has_new_instructions(campaign):
            reread_failures(tx, campaign)
        for batch in latest_failures(batches) if campaign.blames_model else ():
            transition(tx, batch, "requeue")
        _retry_held_batches(tx, batches, reading_edited or new_instructions)
        campaign.reopened_at_batch, campaign.blames_model = len(batches), False
    lapse = " The earlier verdict no longer stands." if campaign.stop_reason in VERDICTS else ""
    campaign.stop_reason = campaign.error = campaign.error_code = campaign.archived_at = None
    time_budget.carry_on(campaign)
    transition(tx, campaign, "resume" if batches else "requeue", f"Carrying on.{lapse}")
    tx.request_decision(campaign)
    tx.enqueue(Task.LAUNCH, campaign)


def reread_failures(tx: Transaction, campaign: Campaign) -> None:
    """A batch that failed only for what it wrote may be whole under an edited definition."""
    for batch in batches_of(tx.session, campaign.id):
        attempt = batch.attempts[-1] if batch.attempts else None
        has_failed = batch.state == "failed" and not batch.checkpoint_lost
        if has_failed and attempt and attempt.exit_code == 0 and batch.run.home:
            transition(tx, batch, "reread")
            transition(tx, attempt, "revive")
            attempt.reread, attempt.polled, batch.failure = "edited", None, None


def finish(tx: Transaction, campaign: Campaign, stop_reason: str, why: str) -> None:
    campaign.stop_reason = stop_reason
    _end(tx, campaign, "finish", why)


def halt(
    tx: Transaction, campaign: Campaign, code: FailureCode, why: str, batch: Batch | None = None
) -> None:
    """Fail the campaign until a person looks. Its running batches still land."""
    if can(campaign, "fail"):
        campaign.error, campaign.error_code = why, code
        _end(tx, campaign, "fail", why, batch)


def abandon(tx: Transaction, campaign: Campaign) -> None:
    for batch in batches_of(tx.session, campaign.id):
        if can(batch, "cancel"):
            transition(tx, batch, "cancel")
            for attempt in (each for each in batch.attempts if each.state == "live"):
                attempt.to_be_cancelled = True
                if campaign.site is None:  # a caller has it, and there is no job to end
                    transition(tx, attempt, "cancel_lease")
    tx.enqueue(Task.POLL, campaign)
    _end(tx, campaign, "cancel", "Cancelled.")


def _end(
    tx: Transaction, campaign: Campaign, action: str, why: str, batch: Batch | None = None
) -> None:
    campaign.explain_at = campaign.explain_at and now()
    time_budget.stop(campaign)
    transition(tx, campaign, action, why, batch)


def latest_failures(batches: Sequence[Batch], failing: Batch | None = None) -> list[Batch]:
    """The unbroken row of failed batches at the end, passing over any still to come."""
    failures = []
    for batch in reversed(batches):
        if batch.checkpoint_lost:
            continue
        if batch.state == "failed" or batch is failing:
            failures.append(batch)
        elif batch.state not in ("waiting", *LAUNCHED):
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


def _retry_held_batches(tx: Transaction, batches: Sequence[Batch], reading_edited: bool) -> None:
    for batch in batches:
        is_held = batch.state != "failed" and can(batch, "reread")
        if is_held and batch.run.home is None:
            transition(tx, batch, "requeue")  # its files went with its host
        elif is_held:
            # The next poll finds the same exit record and reads the files again.
            transition(tx, batch, "reread")
            transition(tx, attempt := batch.attempts[-1], "revive")
            attempt.reread, attempt.polled = "edited" if reading_edited else "unedited", None
            if not batch.run.iterations and all(each.state != "lost" for each in batch.attempts):
                batch.run.counters = None  # they came from these files, which may be corrected
        if batch.state in IN_FLIGHT:
            batch.losses, batch.failure = 0, None


def in_state(tx: Transaction, campaign_id: str, states: Sequence[str], verb: str) -> Campaign:
    campaign = get_campaign(tx.session, campaign_id, lock=True)
    if campaign.state not in states:
        raise Conflict(f"The campaign is {campaign.state}, so it cannot be {verb}.")
    return campaign
