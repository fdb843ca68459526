"""Which campaigns need a decision, or an explanation of their last one."""

from typing import Literal, NamedTuple

from sqlalchemy import ColumnElement, Exists, exists, select, true
from sqlalchemy.orm import Session

from calibrant.campaigns import clock
from calibrant.campaigns.lifecycle import halt
from calibrant.campaigns.service import Service
from calibrant.store.base import now
from calibrant.store.queries import get_campaign
from calibrant.store.tables import ACTIVE, UNDECIDED, Attempt, Batch, Campaign


class Item(NamedTuple):
    work: Literal["decide", "explain"]
    campaign_id: str


def due(session: Session, service: Service) -> list[Item]:
    """Decisions first, since batches wait for them, and the longest wait first."""
    only = service.only_campaign
    ours = select(Campaign.id).where(true() if only is None else Campaign.id == only)
    undecided = session.scalars(ours.where(UNDECIDED).order_by(Campaign.revised_at))
    items = [Item("decide", campaign_id) for campaign_id in undecided]
    unexplained = ours.where(Campaign.explain_at <= now(), ~UNDECIDED).order_by(Campaign.explain_at)
    return items + [Item("explain", campaign_id) for campaign_id in session.scalars(unexplained)]


def read(service: Service) -> list[Item]:
    with service.database.reading() as session:
        return due(session, service)


def expects_a_landing(service: Service) -> bool:
    with service.database.reading() as session:
        return bool(session.scalar(select(exists().where(Attempt.state == "live"))))


def give_up(service: Service, item: Item, why: str) -> None:
    """It would fail in the same way at every sweep."""
    with service.change() as change:
        campaign = get_campaign(change.session, item.campaign_id, lock=True)
        if item.work == "decide":
            halt(change, campaign, f"The next batch could not be chosen: {why}")
        else:
            campaign.explain_at = None
            change.note(campaign, "warning", f"The answer could not be explained: {why}")


def is_busy(campaign_id: str | ColumnElement[str]) -> Exists:
    """Whether any batch will land though no more may start."""
    coming = Batch.state.in_(("queued", "running")) | ((Batch.state == "waiting") & Batch.wished)
    return exists().where(Batch.campaign_id == campaign_id, coming)


def out_of_time(session: Session) -> list[str]:
    """Campaigns whose time ran out while nothing was running that could land and tell them."""
    late = Campaign.state.in_(ACTIVE) & (Campaign.deadline <= now()) & ~UNDECIDED
    return list(session.scalars(select(Campaign.id).where(late, ~is_busy(Campaign.id.expression))))


def call_time(service: Service, campaign_id: str) -> None:
    with service.change() as change:
        campaign = get_campaign(change.session, campaign_id, lock=True)
        if clock.has_run_out(campaign) and not campaign.is_undecided:
            change.reconsider(campaign)
