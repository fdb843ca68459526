"""Campaigns with no model: a caller takes a batch on lease, and sends its rows."""

from collections.abc import Sequence

from sqlalchemy import func, select

from calibrant import schemas
from calibrant.errors import Conflict, InvalidInput
from calibrant.service.admin.tokens import digest
from calibrant.service.batches import failures
from calibrant.service.batches.completion import land
from calibrant.service.batches.launches import begin_attempt, mark_running
from calibrant.service.batches.lease_expiry import free
from calibrant.service.batches.site_queue import may_start
from calibrant.service.campaigns import lifecycle
from calibrant.service.context import Service, Transaction, spec_of
from calibrant.service.states import can, transition
from calibrant.spec.outputs import Outputs, Row
from calibrant.spec.series import Array
from calibrant.store.base import after, now
from calibrant.store.queries import get_batch, get_campaign, put_rows
from calibrant.store.tables import ACTIVE, Attempt, Batch, Campaign, Iteration


def ask(service: Service, campaign_id: str, key: str | None = None) -> schemas.Lease | None:
    """None while no batch is ready. The same `key` gets the same batch."""
    with service.transaction() as tx:
        campaign = _without_model(get_campaign(tx.session, campaign_id, lock=True))
        key = key and digest(campaign.id, service.actor or "", key)
        if key and (attempt := tx.session.scalar(select(Attempt).filter_by(request_key=key))):
            if attempt.batch.state == "waiting" and attempt is attempt.batch.attempts[-1]:
                _renew(tx, campaign, attempt.batch)
            return _lease(attempt)
        if campaign.state not in (*ACTIVE, "paused"):
            raise Conflict(f"The campaign is {campaign.state}, so it has no more batches.")
        ready = select(Batch).join(Campaign).where(Campaign.id == campaign.id, may_start())
        if (batch := tx.session.scalar(ready.order_by(Batch.number).limit(1))) is None:
            return None
        attempt = begin_attempt(tx, campaign, batch, service.actor or "a caller")
        attempt.request_key, attempt.submitted_at = key or None, now()
        mark_running(tx, attempt)
        _renew(tx, campaign, batch)
        return _lease(attempt)


def tell(
    service: Service, batch_id: str, rows: Sequence[Row], first: int | None = None
) -> schemas.Receipt:
    """Safe to repeat. The rows of a batch that has landed no longer change."""
    with service.transaction() as tx:
        campaign, batch = _leased(tx, batch_id, "landed")
        numbered = _numbered(spec_of(campaign).outputs, batch, rows, first)
        if batch.state != "landed":
            attempt = _renew(tx, campaign, batch)
            # Under `restart` a longer batch repeats rows that have landed, and those stay.
            landed = batch.run.last_landed
            put_rows(tx.session, attempt, {n: row for n, row in numbered.items() if n > landed})
            span = Iteration.number.between(batch.first_iteration, batch.last_iteration)
            count = select(func.count()).where(Iteration.run_id == batch.run_id, span)
            batch.iterations_done = tx.session.scalar(count) or 0
            if batch.iterations_done == batch.iterations:
                transition(tx, attempt, "exit")
                land(tx, campaign, batch)
                if campaign.state == "finished":  # its time ran out while the caller was away
                    lifecycle.reopen(tx, campaign)
        return _receipt(batch)


def fail(
    service: Service,
    batch_id: str,
    reason: str,
    retry: bool = False,
    attempt: int | None = None,
    checkpoint_lost: bool = False,
) -> schemas.Receipt:
    """With `retry` the fault was the caller's machine's, and the batch is handed out again.

    A report about an `attempt` that another has followed changes nothing. By default it is about
    the actor's latest.
    """
    with service.transaction() as tx:
        campaign, batch = _leased(tx, batch_id, "failed")
        latest = batch.attempts[-1]
        own = (each.number for each in batch.attempts if each.host == service.actor)
        if batch.state == "failed" or (attempt or max(own, default=latest.number)) != latest.number:
            return _receipt(batch)
        if checkpoint_lost and batch.first_iteration == 1:
            raise InvalidInput("The batch begins from scratch, so it needs no checkpoint.")
        if checkpoint_lost or not retry:
            if can(latest, "exit"):
                transition(tx, latest, "exit")
            record = failures.checkpoint_lost if checkpoint_lost else failures.fail
            record(tx, campaign, batch, reason)
            if campaign.state == "finished":  # its time ran out while the caller was away
                lifecycle.reopen(tx, campaign)
        elif batch.state == "running":
            free(tx, batch, f"Its caller gave it back: {reason}")
            # At once the first time, and then ever more slowly.
            wait = service.settings.retry_seconds * (4 ** min(batch.losses, 5) - 1)
            batch.losses, batch.not_before = batch.losses + 1, after(wait)
        return _receipt(batch)


def _renew(tx: Transaction, campaign: Campaign, batch: Batch) -> Attempt:
    attempt = batch.attempts[-1]
    if batch.state == "waiting":
        attempt.remark = attempt.ended_at = None
        transition(tx, attempt, "revive")
        transition(tx, batch, "find", f"The caller of batch {batch.number} is back.")
    attempt.lease_expires_at = after(spec_of(campaign).search.lease_time)
    return attempt


def _without_model(campaign: Campaign) -> Campaign:
    if campaign.site is not None:
        raise Conflict("This campaign has a model, so Calibrant runs its batches.")
    return campaign


def _leased(tx: Transaction, batch_id: str, repeatable: str) -> tuple[Campaign, Batch]:
    campaign, batch = get_batch(tx.session, batch_id, lock=True)
    _without_model(campaign)
    if batch.state not in ("waiting", "running", repeatable):
        raise Conflict(f"The batch is already {batch.state}. Ask for another.")
    if not batch.attempts:
        raise Conflict("The batch has not been handed out. Ask for it first.")
    return campaign, batch


def _numbered(
    outputs: Outputs, batch: Batch, rows: Sequence[Row], first: int | None
) -> dict[int, Array]:
    first = batch.first_iteration if first is None else first
    last = first + len(rows) - 1
    if rows and not batch.first_iteration <= first <= last <= batch.last_iteration:
        raise InvalidInput(
            f"The batch is iterations {batch.first_iteration} to {batch.last_iteration}, and these "
            f"rows would be {first} to {last}. Nothing was stored."
        )
    outputs.check_names(rows, "null")
    return dict(enumerate(outputs.table(rows, first), first))


def _lease(attempt: Attempt) -> schemas.Lease:
    batch = attempt.batch
    return schemas.Lease(
        id=batch.id,
        run_id=batch.run_id,
        parameters=batch.run.parameters,
        first_iteration=batch.first_iteration,
        last_iteration=batch.last_iteration,
        seed=batch.run.seed,
        lease_expires_at=attempt.lease_expires_at or now(),
        attempt=attempt.number,
        parent_run_id=batch.parent_run_id,
    )


def _receipt(batch: Batch) -> schemas.Receipt:
    expiry = batch.attempts[-1].lease_expires_at if batch.state == "running" else None
    return schemas.Receipt(
        id=batch.id,
        state=batch.state,
        iterations_done=batch.iterations_done,
        lease_expires_at=expiry,
    )
