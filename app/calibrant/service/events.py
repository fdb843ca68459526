"""Events on their way to webhooks. They are stored in the transaction that they tell of."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant.schemas import CampaignBrief, WebhookBody
from calibrant.store.admin_tables import Delivery, Webhook
from calibrant.store.tables import Campaign, Event

KINDS = ("batch_landed", "finished", "failed", "cancelled")


def post(session: Session, campaign: Campaign, event: Event) -> bool:
    """Whether any webhook wants the event."""
    if event.kind not in KINDS:
        return False
    # The lock keeps a webhook from being removed under its new delivery.
    every = session.scalars(select(Webhook).with_for_update(read=True, key_share=True))
    webhooks = [webhook for webhook in every if event.kind in webhook.kinds]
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
    session.add_all(Delivery(webhook_id=w.id, body=body, due_at=event.created_at) for w in webhooks)
    return bool(webhooks)
