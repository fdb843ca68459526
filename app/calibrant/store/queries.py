"""Queries that several use cases share."""

from collections.abc import Mapping, Sequence

from sqlalchemy import select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session, joinedload

from calibrant.errors import NotFound
from calibrant.store.base import Json
from calibrant.store.tables import Attempt, Batch, Campaign, Decision, Iteration


def get_campaign(session: Session, campaign_id: str, lock: bool = False) -> Campaign:
    """Every change to a campaign or its parts takes this lock first, so they come one by one."""
    query = select(Campaign).where(Campaign.id == campaign_id.replace("\0", "?"))
    campaign = session.scalar(query.with_for_update() if lock else query)
    if campaign is None:
        raise NotFound(f'There is no campaign "{campaign_id}".')
    return campaign


def get_batch(session: Session, batch_id: str, lock: bool = False) -> tuple[Campaign, Batch]:
    campaign_id = session.scalar(select(Batch.campaign_id).where(Batch.id == batch_id))
    if campaign_id is None:
        raise NotFound(f'There is no batch "{batch_id}".')
    return get_campaign(session, campaign_id, lock), session.get_one(Batch, batch_id)


def batches_of(session: Session, campaign_id: str) -> Sequence[Batch]:
    query = select(Batch).where(Batch.campaign_id == campaign_id).options(joinedload(Batch.run))
    return session.scalars(query.order_by(Batch.number)).all()


def last_decision(session: Session, campaign_id: str) -> Decision | None:
    query = select(Decision).where(Decision.campaign_id == campaign_id)
    return session.scalar(query.order_by(Decision.number.desc()).limit(1))


def stored_rows(session: Session, run_id: str, first: int, last: int) -> dict[int, Json]:
    query = select(Iteration.number, Iteration.metrics).where(Iteration.run_id == run_id)
    found = session.execute(query.where(Iteration.number.between(first, last)))
    return {row.number: row.metrics for row in found}


def put_rows(session: Session, attempt: Attempt, rows: Mapping[int, Json]) -> None:
    """Store each iteration once: a row that is written again replaces the old one."""
    if not rows:
        return
    on_sqlite = session.get_bind().dialect.name == "sqlite"
    insert = sqlite.insert(Iteration) if on_sqlite else postgresql.insert(Iteration)
    fresh = {"attempt_id": insert.excluded.attempt_id, "metrics": insert.excluded.metrics}
    owner = {"run_id": attempt.batch.run_id, "attempt_id": attempt.id}
    session.execute(
        insert.on_conflict_do_update(index_elements=["run_id", "number"], set_=fresh),
        [{**owner, "number": number, "metrics": metrics} for number, metrics in rows.items()],
    )
