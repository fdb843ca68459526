"""Events on their way to webhooks. They are stored in the transaction that they tell of."""

from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant.schemas import CampaignBrief, WebhookBody
from calibrant.store.admin_tables import Delivery, Turn, Webhook
from calibrant.store.tables import Campaign, Event

KINDS = ("batch_landed", "finished", "failed", "cancelled")


def post(session: Session, campaign: Campaign, event: Event) -> bool:
    """Whether any webhook wants the event."""
    if event.kind not in KINDS:
        return False
    # The lock keeps a webhook from being removed, or told to wait, under its new delivery.
    every = session.scalars(select(Webhook).with_for_update(read=True, key_share=True))
    webhooks = [webhook for webhook in every if event.kind in webhook.kinds]
    if not webhooks:
        return False
    brief = CampaignBrief(
        id=campaign.id,
        name=campaign.spec.get("name"),
        state=campaign.state,
        stop_reason=campaign.stop_reason,
    )
    body = WebhookBody(
        kind=event.kind,
        message=event.message,
        created_at=event.created_at,
        batch_id=event.batch_id,
        campaign=brief,
    ).model_dump(mode="json")
    for webhook in webhooks:
        due_at = _not_before(session, webhook, event.created_at)
        session.add(Delivery(webhook_id=webhook.id, body=body, due_at=due_at))
    return True


def turn_of(webhook: Webhook) -> str:
    """The name of the turn that says until when its address has asked to be left alone."""
    return f"webhook-{webhook.id}"


def _not_before(session: Session, webhook: Webhook, moment: datetime) -> datetime:
    turn = session.get(Turn, turn_of(webhook))
    return max(moment, turn.due_at) if turn else moment
