"""Queries that several use cases share."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple, cast

import numpy as np
from sqlalchemy import Insert, Table, bindparam, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import InstrumentedAttribute, Session, joinedload

from calibrant.errors import Conflict, NotFound
from calibrant.spec.series import Array
from calibrant.spec.validation import suggest
from calibrant.store.admin_tables import Site
from calibrant.store.base import Base, Json
from calibrant.store.tables import Attempt, Batch, Campaign, Decision, Iteration, Run

NO_ANSWER = "The campaign has no answer yet. It has one once a batch has finished."

# Built once, since every row that is stored passes through them.
_CAMPAIGN = select(Campaign).where(Campaign.id == bindparam("id"))
_LOCKED_CAMPAIGN = _CAMPAIGN.with_for_update()
_OWNER = select(Campaign).where(
    Campaign.id == select(Batch.campaign_id).where(Batch.id == bindparam("id")).scalar_subquery()
)
_LOCKED_OWNER = _OWNER.with_for_update()
_BATCH = (
    select(Batch)
    .where(Batch.id == bindparam("id"))
    .options(joinedload(Batch.attempts), joinedload(Batch.run, innerjoin=True))
)
_ROWS = select(Iteration.number, Iteration.packed).where(
    Iteration.run_id == bindparam("run"),
    Iteration.number.between(bindparam("first"), bindparam("last")),
)
# One statement for all the rows, where the driver would send one for each.
_PUT_ROWS = """
    INSERT INTO iterations (run_id, number, attempt_id, packed)
    SELECT run_id, first + place, attempt_id, substr(packed, place * width + 1, width)
    FROM unnest(%b::text[], %b::text[], %b::int[], %b::int[], %b::bytea[])
            AS block (run_id, attempt_id, first, width, packed),
        generate_series(0, length(packed) / width - 1) AS place
    ON CONFLICT (run_id, number)
    DO UPDATE SET attempt_id = excluded.attempt_id, packed = excluded.packed
"""


class Block(NamedTuple):
    """Iterations in a row, as (iterations, outputs)."""

    run_id: str
    attempt_id: str
    first: int
    table: Array


def get_campaign(session: Session, campaign_id: str, lock: bool = False) -> Campaign:
    """Every change to a campaign or its parts takes this lock first, so they come one by one."""
    campaign = session.scalar(_LOCKED_CAMPAIGN if lock else _CAMPAIGN, {"id": plain(campaign_id)})
    if campaign is None:
        raise NotFound(f'There is no campaign "{campaign_id}".')
    return campaign


def loaded_campaign(session: Session, campaign_id: str) -> Campaign:
    """With no query if the session has it already."""
    loaded = (each for each in session.identity_map.values() if isinstance(each, Campaign))
    found = next((each for each in loaded if each.id == campaign_id), None)
    return found or get_campaign(session, campaign_id)


def get_batch(session: Session, batch_id: str, lock: bool = False) -> tuple[Campaign, Batch]:
    """The batch is read after the lock is taken, so it is as the last holder left it."""
    named = {"id": plain(batch_id)}
    if (campaign := session.scalar(_LOCKED_OWNER if lock else _OWNER, named)) is None:
        raise NotFound(f'There is no batch "{batch_id}".')
    return campaign, session.scalars(_BATCH, named).unique().one()


def batches_of(session: Session, campaign_id: str) -> Sequence[Batch]:
    query = select(Batch).where(Batch.campaign_id == campaign_id).options(joinedload(Batch.run))
    return session.scalars(query.order_by(Batch.number)).all()


def last_decision(session: Session, campaign_id: str) -> Decision | None:
    query = select(Decision).where(Decision.campaign_id == campaign_id)
    return session.scalar(query.order_by(Decision.number.desc()).limit(1))


def get_answer(session: Session, campaign_id: str) -> Decision:
    """The last decision, which must have a best point."""
    if (last := last_decision(session, campaign_id)) is None or last.best is None:
        raise Conflict(NO_ANSWER)
    return last


def misfit_by_batch(session: Session, campaign_id: str) -> dict[int, float]:
    """The best expected misfit, by the last decision at each amount spent, since any edit."""
    query = select(Decision.batches_spent, Decision.best["misfit"].as_float())
    since = select(Campaign.edited_decision).filter_by(id=campaign_id).scalar_subquery()
    query = query.where(Decision.campaign_id == campaign_id, Decision.number > since)
    query = query.order_by(Decision.number)
    return {spent: misfit for spent, misfit in session.execute(query) if misfit is not None}


def stored_rows(session: Session, run_id: str, first: int, last: int) -> dict[int, Array]:
    found = session.execute(_ROWS, {"run": run_id, "first": first, "last": last}).all()
    return {number: unpacked(packed) for number, packed in found}


def unpacked(packed: bytes) -> Array:
    return np.frombuffer(packed, "<f8")


def put_rows(session: Session, attempt: Attempt, rows: Mapping[int, Array]) -> None:
    """Store each iteration once: a row that is written again replaces the old one."""
    if not rows:
        return
    session.flush()  # the attempt may be new
    blocks = []
    for _, pairs in groupby(enumerate(sorted(rows)), lambda pair: pair[1] - pair[0]):
        numbers = [number for _, number in pairs]
        table = np.array([rows[number] for number in numbers])
        blocks.append(Block(attempt.batch.run_id, attempt.id, numbers[0], table))
    put_blocks(session, blocks)


def put_blocks(session: Session, blocks: Sequence[Block]) -> None:
    """The same, for blocks that do not overlap."""
    if not (blocks := [b._replace(table=b.table.astype("<f8")) for b in blocks if len(b.table)]):
        return
    if session.get_bind().dialect.name == "postgresql":
        packed = ((*owner, 8 * table.shape[1], table.tobytes()) for *owner, table in blocks)
        columns = tuple(map(list, zip(*packed, strict=True)))
        session.connection().exec_driver_sql(_PUT_ROWS, columns)
        return
    rows = [
        {"run_id": run_id, "attempt_id": attempt_id, "number": number, "packed": row.tobytes()}
        for run_id, attempt_id, first, table in blocks
        for number, row in enumerate(table, first)
    ]
    upsert(session, Iteration, rows)


def upsert(session: Session, table: type[Base], rows: Sequence[Json]) -> None:
    """Insert each row, or replace the given columns of the one that has its key."""
    session.execute(_upsert(session.get_bind().dialect.name, table, tuple(rows[0])), rows)


@cache
def _upsert(dialect: str, table: type[Base], given: tuple[str, ...]) -> Insert:
    columns = cast(Table, table.__table__)
    insert = sqlite.insert(columns) if dialect == "sqlite" else postgresql.insert(columns)
    keys = [column.name for column in columns.primary_key]
    fresh = {name: insert.excluded[name] for name in given if name not in keys}
    return insert.on_conflict_do_update(index_elements=keys, set_=fresh)


def get_site(session: Session, name: str, lock: bool = False) -> Site:
    """Whoever needs this lock and a campaign's takes this one first."""
    query = select(Site).where(Site.name == plain(name))
    site = session.scalar(query.with_for_update(key_share=True) if lock else query)
    if site is None:
        known = session.scalars(select(Site.name).order_by(Site.name))
        raise NotFound(f'There is no site "{name}". {suggest(name, known)}')
    return site


def get_run(session: Session, campaign_id: str, run: str) -> Run:
    """By its id, or by its number within the campaign."""
    is_number = run.isascii() and run.isdigit() and len(run) < 10
    which = Run.number == int(run) if is_number else Run.id == plain(run)
    ours = Run.campaign_id == get_campaign(session, campaign_id).id
    if (found := session.scalar(select(Run).where(ours, which))) is None:
        raise NotFound(f'The campaign has no run "{run}".')
    return found


def find(session: Session, key: InstrumentedAttribute[Any], value: str) -> Any:
    """The row whose `key` a user has named, or None."""
    return session.scalar(select(key.class_).where(key == plain(value)))


def plain(given: str) -> str:
    """Postgres refuses these characters, and nothing stored has them."""
    return given.replace("\0", "?").encode(errors="replace").decode()
