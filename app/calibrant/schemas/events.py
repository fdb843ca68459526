"""What has happened to a campaign, as it is listed and as a webhook is told."""

from datetime import datetime
from typing import Literal, get_args

from pydantic import Field

from calibrant.schemas.base import Shape

EventKind = Literal[
    "created",
    "edited",
    "paused",
    "resumed",
    "finished",
    "failed",
    "cancelled",
    "decided",
    "warning",
    "batch_chosen",
    "batch_submitted",
    "batch_held",
    "batch_started",
    "batch_lost",
    "batch_found",
    "batch_landed",
    "batch_failed",
    "batch_cancelled",
    "run_requested",
    "run_set_aside",
    "run_brought_back",
    "site_unreachable",
    "site_reachable",
]


class Event(Shape):
    number: int
    created_at: datetime
    kind: str = Field(description=f"{', '.join(get_args(EventKind))}, or one added later.")
    message: str
    batch_id: str | None
    actor: str | None = Field(description="Who acted; null for the service itself.")


class CampaignBrief(Shape):
    id: str
    name: str | None
    state: str
    stop_reason: str | None


class WebhookBody(Shape):
    """What a webhook is sent: an event, and its campaign as it then stood."""

    kind: str
    message: str
    created_at: datetime
    batch_id: str | None
    campaign: CampaignBrief
