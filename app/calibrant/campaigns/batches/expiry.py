"""Leases that run out: the batch of a caller who has vanished is free for the next."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant.campaigns.service import Change, Service
from calibrant.store.base import now
from calibrant.store.queries import get_campaign
from calibrant.store.tables import Attempt, Batch, Campaign


def overdue(session: Session) -> set[str]:
    """The campaigns in which a lease has run out."""
    late = (Attempt.state == "live") & (Attempt.lease_expires_at <= now())
    return set(session.scalars(select(Attempt.campaign_id).where(late)))


def expire(service: Service, campaign_id: str) -> None:
    with service.change() as change:
        campaign = get_campaign(change.session, campaign_id, lock=True)
        late = (Attempt.state == "live") & (Attempt.lease_expires_at <= now())
        query = select(Batch).join(Attempt).where(late, Batch.campaign_id == campaign_id)
        for batch in change.session.scalars(query).all():
            free(change, campaign, batch, "Its caller's lease ran out.")


def free(change: Change, campaign: Campaign, batch: Batch, why: str) -> None:
    attempt, batch.state = batch.attempts[-1], "waiting"
    attempt.state, attempt.remark, attempt.ended_at = "lost", why, now()
    change.note(
        campaign, "batch_lost", f"Batch {batch.number} is free to be asked for. {why}", batch
    )
