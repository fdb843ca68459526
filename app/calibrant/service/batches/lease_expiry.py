"""Leases that run out: the batch of a caller who has vanished is free for the next."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant.service.context import Service, Transaction
from calibrant.service.states import transition
from calibrant.store.base import now
from calibrant.store.queries import get_campaign
from calibrant.store.tables import Attempt, Batch


def overdue(session: Session) -> set[str]:
    """The campaigns in which a lease has run out."""
    late = (Attempt.state == "live") & (Attempt.lease_expires_at <= now())
    return set(session.scalars(select(Attempt.campaign_id).where(late)))


def expire(service: Service, campaign_id: str) -> None:
    with service.transaction() as tx:
        get_campaign(tx.session, campaign_id, lock=True)
        late = (Attempt.state == "live") & (Attempt.lease_expires_at <= now())
        query = select(Batch).join(Attempt).where(late, Batch.campaign_id == campaign_id)
        for batch in tx.session.scalars(query).all():
            free(tx, batch, "Its caller's lease ran out.")


def free(tx: Transaction, batch: Batch, why: str) -> None:
    batch.attempts[-1].remark = why
    transition(tx, batch.attempts[-1], "lose")
    transition(tx, batch, "lose", f"Batch {batch.number} is free to be asked for. {why}")
