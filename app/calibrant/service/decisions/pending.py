"""Which campaigns need a decision, or an explanation of their last one."""

from contextlib import suppress
from typing import Literal, NamedTuple

from sqlalchemy import ColumnElement, Exists, exists, select, true
from sqlalchemy.orm import Session

from calibrant.errors import NotFound
from calibrant.service.campaigns import time_budget
from calibrant.service.campaigns.lifecycle import halt
from calibrant.service.context import Service
from calibrant.store.base import now
from calibrant.store.queries import get_campaign
from calibrant.store.tables import ACTIVE, LAUNCHED, UNDECIDED, Attempt, Batch, Campaign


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
    with suppress(NotFound), service.transaction() as tx:
        campaign = get_campaign(tx.session, item.campaign_id, lock=True)
        if item.work == "decide":
            campaign.belief_is_due = False
            halt(tx, campaign, "decision_failed", f"The next batch could not be chosen: {why}")
        else:
            campaign.explain_at = None
            tx.event(campaign, "warning", f"The answer could not be explained: {why}")


def is_busy(campaign_id: str | ColumnElement[str]) -> Exists:
    """Whether any batch will land though no more may start."""
    coming = Batch.state.in_(LAUNCHED) | ((Batch.state == "waiting") & Batch.manual)
    return exists().where(Batch.campaign_id == campaign_id, coming)


def out_of_time(session: Session) -> list[str]:
    """Campaigns whose time ran out while nothing was running that could land and tell them."""
    late = Campaign.state.in_(ACTIVE) & (Campaign.deadline <= now()) & ~UNDECIDED
    return list(session.scalars(select(Campaign.id).where(late, ~is_busy(Campaign.id.expression))))


def end_if_out_of_time(service: Service, campaign_id: str) -> None:
    with service.transaction() as tx:
        campaign = get_campaign(tx.session, campaign_id, lock=True)
        if time_budget.has_run_out(campaign) and not campaign.is_undecided:
            tx.request_decision(campaign)
