"""Sites, workers, models, tokens and webhooks."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from calibrant.schemas.base import Shape
from calibrant.schemas.checks import OutputColumn


class Site(Shape):
    name: str = Field(description="The name that a model's `site` gives.")
    kind: str = Field(description="local, ssh, or its scheduler: such as slurm or slurm_over_ssh.")
    capacity: int | None = Field(
        description="The most batches that may be queued or running there. Null for no limit."
    )
    running: int = Field(description="Its batches that are queued or running there.")
    waiting: int = Field(description="Its batches that have not been submitted yet.")
    workers: int = Field(description="The live workers that serve it.")
    heard_at: datetime | None = Field(description="When it last answered.")
    unreachable_since: datetime | None = Field(
        description="When it stopped answering. Null while it answers."
    )
    trouble: str | None = Field(description="Why it does not answer.")
    definition: dict[str, Any] | None = Field(description="Only an admin sees it.")


class Worker(Shape):
    id: str = Field(description="Its id.")
    host: str = Field(description="The machine that it runs on.")
    state: str = Field(description="alive, silent or stopped.")
    sites: list[str] | None = Field(description="Null for every site.")
    deciders: int = Field(description="How many decisions it can make at once.")
    started_at: datetime = Field(description="When it started.")
    heard_at: datetime = Field(description="When it last reported.")


class RegisteredModel(Shape):
    """Its parameters, targets and search are a campaign's defaults."""

    name: str = Field(description="The name that a campaign's `model` gives.")
    title: str | None = Field(description="The `name` in its definition.")
    site: str = Field(description="Where it runs.")
    continuation: str = Field(description="resume, restart or none.")
    deterministic: bool = Field(
        default=False, description="Whether the same parameters always give the same output."
    )
    seconds_per_iteration: float | None = Field(description="In its latest batches.")
    parameters: dict[str, dict[str, Any]] = Field(description="As in a campaign's `parameters`.")
    targets: dict[str, dict[str, Any]] = Field(description="As in a campaign's `targets`.")
    search: dict[str, Any] = Field(description="As in a campaign's `search`.")
    forecasts: dict[str, dict[str, Any]] = Field(
        default_factory=dict, description="As in a campaign's `forecasts`."
    )
    constraints: list[str] = Field(default_factory=list, description="Its campaigns keep them.")
    derived: dict[str, str] = Field(
        default_factory=dict, description="The expression of each derived parameter."
    )
    columns: list[OutputColumn] = Field(
        default_factory=list, description="The columns that it wrote in its latest check."
    )
    model: dict[str, Any] | None = Field(description="Only an admin sees it.")


class Token(Shape):
    id: str = Field(description="Its id.")
    name: str = Field(description="Whose it is. Events give it as their actor.")
    role: str = Field(description="viewer, operator or admin.")
    kind: str = Field(description="api, link or browser.")
    created_at: datetime = Field(description="When it was made.")
    expires_at: datetime | None = Field(description="Null if it does not expire.")
    revoked_at: datetime | None = Field(description="Null unless it has been revoked.")


class NewToken(Token):
    token: str = Field(description="It is not shown again.")


class Webhook(Shape):
    id: str = Field(description="Its id.")
    url: str = Field(description="Where events are sent.")
    kinds: list[str] = Field(description="Empty once its address has answered 410.")
    created_at: datetime = Field(description="When it was made.")
    pending: int = Field(description="The events that are still to be delivered.")
    given_up: int = Field(description="The events that could not be delivered.")
    last_error: str | None = Field(description="Why the latest failed delivery failed.")


class Delivery(Shape):
    """One event on its way to a webhook."""

    id: str = Field(description="It is sent in the `webhook-id` header.")
    kind: str = Field(description="The kind of event.")
    campaign_id: str = Field(description="The campaign that the event belongs to.")
    campaign_name: str | None = Field(description="That campaign's name at the time.")
    created_at: datetime = Field(description="When the event happened.")
    state: Literal["pending", "delivered", "given_up"] = Field(
        description="A pending delivery will be tried, or tried again."
    )
    tries: int = Field(description="How many times it has been sent.")
    due_at: datetime | None = Field(description="When it is next sent. Null unless it is pending.")
    delivered_at: datetime | None = Field(description="Null unless it has been delivered.")
    error: str | None = Field(description="Why its latest try failed.")


class NewWebhook(Webhook):
    secret: str = Field(description="Deliveries are signed with it. It is not shown again.")
