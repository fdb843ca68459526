"""Campaigns with no model: a caller takes a batch on lease, and sends its rows."""

import math
from collections.abc import Sequence

from sqlalchemy import func, select

from calibrant import shapes
from calibrant.campaigns import lifecycle
from calibrant.campaigns.batches import failures
from calibrant.campaigns.batches.expiry import free
from calibrant.campaigns.batches.landing import land
from calibrant.campaigns.batches.launching import begin_attempt, mark_running
from calibrant.campaigns.batches.queueing import may_start
from calibrant.campaigns.registry.tokens import digest
from calibrant.campaigns.service import Change, Service, spec_of
from calibrant.errors import Conflict, InvalidInput
from calibrant.spec.batch import Row, check_metrics
from calibrant.store.base import Json, after, now
from calibrant.store.queries import get_batch, get_campaign, put_rows
from calibrant.store.tables import ACTIVE, Attempt, Batch, Campaign, Iteration


def ask(service: Service, campaign_id: str, key: str | None = None) -> shapes.Lease | None:
    """None while no batch is ready. The same `key` gets the same batch."""
    with service.change() as change:
        campaign = _without_model(get_campaign(change.session, campaign_id, lock=True))
        key = key and digest(campaign.id, service.actor or "", key)
        if key and (attempt := change.session.scalar(select(Attempt).filter_by(request_key=key))):
            if attempt.batch.state == "waiting" and attempt is attempt.batch.attempts[-1]:
                _renew(change, campaign, attempt.batch)
            return _lease(attempt)
        if campaign.state not in (*ACTIVE, "paused"):
            raise Conflict(f"The campaign is {campaign.state}, so it has no more batches.")
        ready = select(Batch).join(Campaign).where(Campaign.id == campaign.id, may_start())
        if (batch := change.session.scalar(ready.order_by(Batch.number).limit(1))) is None:
            return None
        attempt = begin_attempt(change, campaign, batch, service.actor or "a caller")
        attempt.request_key, attempt.submitted_at = key or None, now()
        mark_running(change, campaign, attempt)
        _renew(change, campaign, batch)
        return _lease(attempt)


def tell(
    service: Service, batch_id: str, rows: Sequence[Row], first: int | None = None
) -> shapes.Receipt:
    """Safe to repeat. The rows of a batch that has landed no longer change."""
    with service.change() as change:
        campaign, batch = _leased(change, batch_id, "landed")
        numbered = _numbered(list(spec_of(campaign).targets), batch, rows, first)
        if batch.state != "landed":
            attempt = _renew(change, campaign, batch)
            # Under `restart` a longer batch repeats rows that have landed, and those stay.
            landed = batch.run.iterations if batch.cost > 1 else 0
            put_rows(change.session, attempt, {n: row for n, row in numbered.items() if n > landed})
            span = Iteration.number.between(batch.first_iteration, batch.last_iteration)
            count = select(func.count()).where(Iteration.run_id == batch.run_id, span)
            batch.iterations_done = change.session.scalar(count) or 0
            if batch.iterations_done == batch.iterations:
                attempt.state, attempt.ended_at = "exited", now()
                land(change, campaign, batch)
                if campaign.state == "finished":  # its time ran out while the caller was away
                    lifecycle.reopen(change, campaign)
        return _receipt(batch)


def fail(
    service: Service, batch_id: str, reason: str, retry: bool = False, attempt: int | None = None
) -> shapes.Receipt:
    """With `retry` the fault was the caller's machine's, and the batch is handed out again.

    A report about an `attempt` that another has followed changes nothing. By default it is about
    the actor's latest.
    """
    with service.change() as change:
        campaign, batch = _leased(change, batch_id, "failed")
        latest = batch.attempts[-1]
        own = (each.number for each in batch.attempts if each.host == service.actor)
        if batch.state == "failed" or (attempt or max(own, default=latest.number)) != latest.number:
            return _receipt(batch)
        if not retry:
            latest.state, latest.ended_at = "exited", now()
            failures.fail(change, campaign, batch, reason)
            if campaign.state == "finished":  # its time ran out while the caller was away
                lifecycle.reopen(change, campaign)
        elif batch.state == "running":
            free(change, campaign, batch, f"Its caller gave it back: {reason}")
            # At once the first time, and then ever more slowly.
            wait = service.settings.retry_seconds * (4 ** min(batch.losses, 5) - 1)
            batch.losses, batch.not_before = batch.losses + 1, after(wait)
        return _receipt(batch)


def _renew(change: Change, campaign: Campaign, batch: Batch) -> Attempt:
    attempt = batch.attempts[-1]
    if batch.state == "waiting":
        batch.state, attempt.state, attempt.remark, attempt.ended_at = "running", "live", None, None
        change.note(campaign, "batch_found", f"The caller of batch {batch.number} is back.", batch)
    attempt.lease_expires_at = after(spec_of(campaign).search.lease_time)
    return attempt


def _without_model(campaign: Campaign) -> Campaign:
    if campaign.site is not None:
        raise Conflict("This campaign has a model, so Calibrant runs its batches.")
    return campaign


def _leased(change: Change, batch_id: str, repeatable: str) -> tuple[Campaign, Batch]:
    campaign, batch = get_batch(change.session, batch_id, lock=True)
    _without_model(campaign)
    if batch.state not in ("waiting", "running", repeatable):
        raise Conflict(f"The batch is already {batch.state}. Ask for another.")
    if not batch.attempts:
        raise Conflict("The batch has not been handed out. Ask for it first.")
    return campaign, batch


def _numbered(
    metrics: list[str], batch: Batch, rows: Sequence[Row], first: int | None
) -> dict[int, Json]:
    first = batch.first_iteration if first is None else first
    last = first + len(rows) - 1
    if rows and not batch.first_iteration <= first <= last <= batch.last_iteration:
        raise InvalidInput(
            f"The batch is iterations {batch.first_iteration} to {batch.last_iteration}, and these "
            f"rows would be {first} to {last}. Nothing was stored."
        )
    check_metrics(rows, metrics, "null")
    return {n: {m: _finite(row.get(m)) for m in metrics} for n, row in enumerate(rows, first)}


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _lease(attempt: Attempt) -> shapes.Lease:
    batch = attempt.batch
    return shapes.Lease(
        id=batch.id,
        run_id=batch.run_id,
        parameters=batch.run.parameters,
        first_iteration=batch.first_iteration,
        last_iteration=batch.last_iteration,
        seed=batch.run.seed,
        lease_expires_at=attempt.lease_expires_at or now(),
        attempt=attempt.number,
    )


def _receipt(batch: Batch) -> shapes.Receipt:
    expiry = batch.attempts[-1].lease_expires_at if batch.state == "running" else None
    return shapes.Receipt(
        id=batch.id,
        state=batch.state,
        iterations_done=batch.iterations_done,
        lease_expires_at=expiry,
    )
