"""Campaigns with no model: a caller takes a batch on lease, and sends its rows."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from sqlalchemy import bindparam, func, select, update
from sqlalchemy.orm import Session, aliased, joinedload
from sqlalchemy.orm.attributes import set_committed_value

from calibrant import schemas
from calibrant.errors import Conflict, InvalidInput, NotFound, Unavailable
from calibrant.model_io import other_outputs
from calibrant.service.admin.tokens import digest
from calibrant.service.batches import failures
from calibrant.service.batches.completion import land, warn_once
from calibrant.service.batches.launches import begin_attempt, mark_running
from calibrant.service.batches.lease_expiry import free
from calibrant.service.batches.site_queue import may_start
from calibrant.service.campaigns import lifecycle
from calibrant.service.context import Service, Transaction, spec_of
from calibrant.service.states import can, transition
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.outputs import Outputs, Row
from calibrant.spec.series import Array
from calibrant.store.base import after, now
from calibrant.store.other_outputs import Piece, put_pieces
from calibrant.store.queries import Block, get_batch, get_campaign, plain, put_blocks
from calibrant.store.tables import ACTIVE, Attempt, Batch, Campaign, Iteration

_READY = (
    select(Batch)
    .join(Campaign)
    .where(Campaign.id == bindparam("campaign"), may_start())
    .order_by(Batch.number)
    .limit(1)
    .options(joinedload(Batch.attempts), joinedload(Batch.run, innerjoin=True))
)
_NAMED = Batch.id.in_(bindparam("ids"))
# In one order, so that two groups cannot wait for each other.
_LOCKED_OWNERS = (
    select(Campaign)
    .where(Campaign.id.in_(select(Batch.campaign_id).where(_NAMED)), Campaign.site.is_(None))
    .order_by(Campaign.number)
    .with_for_update()
)
_BEFORE = aliased(Batch)
_LAST_LANDED = select(func.coalesce(func.max(_BEFORE.last_iteration), 0)).where(
    _BEFORE.run_id == Batch.run_id, _BEFORE.state == "landed"
)
_BATCHES = (
    select(Batch, _LAST_LANDED.scalar_subquery()).where(_NAMED).options(joinedload(Batch.attempts))
)
_COUNT = select(func.count()).where(
    Iteration.run_id == Batch.run_id,
    Iteration.number.between(Batch.first_iteration, Batch.last_iteration),
)
_RECOUNT = update(Batch).where(_NAMED).values(iterations_done=_COUNT.scalar_subquery())
_COUNTS = select(Batch.id, Batch.iterations_done).where(_NAMED)
_RENEW = (
    update(Attempt)
    .where(Attempt.id.in_(bindparam("ids")))
    .values(lease_expires_at=bindparam("expiry"))
)
_HAS_A_MODEL = "This campaign has a model, so Calibrant runs its batches."


class SentRows(NamedTuple):
    actor: str | None
    batch_id: str
    rows: Sequence[Row]
    first: int | None  # None for the batch's first iteration


Answer = schemas.Receipt | Exception


def ask(service: Service, campaign_id: str, key: str | None = None) -> schemas.Lease | None:
    """None while no batch is ready. The same `key` gets the same batch."""
    with service.transaction() as tx:
        campaign = _without_model(get_campaign(tx.session, campaign_id, lock=True))
        key = key and digest(campaign.id, service.actor or "", key)
        if key and (attempt := tx.session.scalar(select(Attempt).filter_by(request_key=key))):
            if attempt.batch.state == "waiting" and attempt is attempt.batch.attempts[-1]:
                _renew(tx, spec_of(campaign), attempt.batch)
            return _lease(attempt)
        if campaign.state not in (*ACTIVE, "paused"):
            raise Conflict(f"The campaign is {campaign.state}, so it has no more batches.")
        if (
            batch := tx.session.scalars(_READY, {"campaign": campaign.id}).unique().first()
        ) is None:
            return None
        attempt = begin_attempt(tx, campaign, batch, service.actor or "a caller")
        attempt.request_key, attempt.submitted_at = key or None, now()
        mark_running(tx, attempt)
        _renew(tx, spec_of(campaign), batch)
        return _lease(attempt)


def tell(
    service: Service, batch_id: str, rows: Sequence[Row], first: int | None = None
) -> schemas.Receipt:
    """Safe to repeat. The rows of a batch that has landed no longer change."""
    (answer,) = tell_all(service, [SentRows(service.actor, batch_id, rows, first)])
    if isinstance(answer, Exception):
        raise answer
    return answer


def tell_all(service: Service, group: Sequence[SentRows]) -> list[Answer]:
    """As `tell` would answer each in turn, in as few transactions as will do."""
    answers: list[Answer] = []
    while rest := group[len(answers) :]:
        ids = [sent.batch_id for sent in rest]
        # Rows for a batch that has come up already must find it as the first ones left it.
        end = next((n for n, batch_id in enumerate(ids) if batch_id in ids[:n]), len(ids))
        try:
            answers += _tell_together(service, rest[:end])
        except Unavailable as error:
            answers += [error] * len(rest)
        except Exception as error:  # one campaign's fault must not fail the others' requests
            apart = (tell_all(service, [sent])[0] for sent in rest[:end])
            answers += apart if end > 1 else [error]
    return answers


def _tell_together(service: Service, group: Sequence[SentRows]) -> list[Answer]:
    refusals: dict[str, Exception] = {}
    named = {"ids": [plain(sent.batch_id) for sent in group]}
    with service.transaction() as tx, tx.session.no_autoflush:
        campaigns = {each.id: each for each in tx.session.scalars(_LOCKED_OWNERS, named)}
        specs = {campaign.id: spec_of(campaign) for campaign in campaigns.values()}
        outputs = {campaign_id: spec.outputs for campaign_id, spec in specs.items()}
        found = {row[0].id: row for row in tx.session.execute(_BATCHES, named).unique()}
        blocks, pieces, open_batches = [], [], {}
        for actor, batch_id, rows, first in group:
            try:
                if batch_id not in found:
                    raise NotFound(f'There is no batch "{batch_id}".')
                batch, landed = found[batch_id]
                if (spec := specs.get(batch.campaign_id)) is None:
                    raise Conflict(_HAS_A_MODEL)
                _require_lease(batch, "landed")
                first = batch.first_iteration if first is None else first
                rows = _by_name(outputs[batch.campaign_id], rows)
                table = _table(outputs[batch.campaign_id], batch, rows, first)
            except (Conflict, InvalidInput, NotFound) as error:
                refusals[batch_id] = error
                continue
            if batch.state == "landed":
                continue
            open_batches[batch] = actor
            if batch.state == "waiting":
                _renew(replace(tx, actor=actor), spec, batch)
                tx.session.flush()
            # Under `restart` a longer batch repeats rows that have landed, and those stay.
            old = max(landed + 1 - first, 0)
            blocks.append(Block(batch.run_id, batch.attempts[-1].id, first + old, table[old:]))
            own = outputs[batch.campaign_id]
            others = other_outputs.in_rows(own, rows[old:], first + old, batch.iterations)
            pieces.append(Piece(batch.run_id, batch.attempts[-1].id, first + old, others.blocks))
            if others.warning and first + len(rows) > batch.last_iteration:
                warn_once(tx, campaigns[batch.campaign_id], batch, [others.warning])
        put_blocks(tx.session, blocks)
        put_pieces(tx.session, pieces)
        _recount_and_renew(tx.session, open_batches, specs)
        for batch, actor in open_batches.items():
            if batch.iterations_done == batch.iterations:
                _complete(replace(tx, actor=actor), campaigns[batch.campaign_id], batch)
        return [refusals.get(each.batch_id) or _receipt(found[each.batch_id][0]) for each in group]


def _recount_and_renew(
    session: Session, batches: Collection[Batch], specs: Mapping[str, CampaignSpec]
) -> None:
    """In a statement for them all. Through the ORM, each batch would take two of its own."""
    connection, named = session.connection(), {"ids": [batch.id for batch in batches]}
    connection.execute(_RECOUNT, named)
    counts, by_lease_time = dict(connection.execute(_COUNTS, named).all()), defaultdict(list)
    for batch in batches:
        set_committed_value(batch, "iterations_done", counts[batch.id])
        by_lease_time[specs[batch.campaign_id].search.lease_time].append(batch.attempts[-1])
    for seconds, attempts in by_lease_time.items():
        expiry = after(seconds)
        connection.execute(_RENEW, {"ids": [each.id for each in attempts], "expiry": expiry})
        for attempt in attempts:
            set_committed_value(attempt, "lease_expires_at", expiry)


def _complete(tx: Transaction, campaign: Campaign, batch: Batch) -> None:
    transition(tx, batch.attempts[-1], "exit")
    land(tx, campaign, batch)
    if campaign.state == "finished":  # its time ran out while the caller was away
        tx.session.flush()
        lifecycle.reopen(tx, campaign)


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
        campaign, batch = get_batch(tx.session, batch_id, lock=True)
        _without_model(campaign)
        _require_lease(batch, "failed")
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


def _renew(tx: Transaction, spec: CampaignSpec, batch: Batch) -> Attempt:
    attempt = batch.attempts[-1]
    if batch.state == "waiting":
        attempt.remark = attempt.ended_at = None
        transition(tx, attempt, "revive")
        transition(tx, batch, "find", f"The caller of batch {batch.number} is back.")
    attempt.lease_expires_at = after(spec.search.lease_time)
    return attempt


def _without_model(campaign: Campaign) -> Campaign:
    if campaign.site is not None:
        raise Conflict(_HAS_A_MODEL)
    return campaign


def _require_lease(batch: Batch, repeatable: str) -> None:
    if batch.state not in ("waiting", "running", repeatable):
        state = "finished" if batch.state == "landed" else batch.state
        raise Conflict(f"The batch is already {state}. Ask for another.")
    if not batch.attempts:
        raise Conflict("The batch has not been handed out. Ask for it first.")


def _by_name(outputs: Outputs, rows: Sequence[Row]) -> Sequence[Row]:
    """A target may come under its `column`, so that callers outlast its renaming."""
    if not (columns := {name: own for name, own in outputs.columns.items() if own != name}):
        return rows
    return [
        {name: row[own] for name, own in columns.items() if own in row} | dict(row) for row in rows
    ]


def _table(outputs: Outputs, batch: Batch, rows: Sequence[Row], first: int) -> Array:
    last = first + len(rows) - 1
    if rows and not batch.first_iteration <= first <= last <= batch.last_iteration:
        raise InvalidInput(
            f"The batch is iterations {batch.first_iteration} to {batch.last_iteration}, and these "
            f"rows would be {first} to {last}. Nothing was stored."
        )
    outputs.check_names(rows, "null")
    return outputs.table(rows, first)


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
