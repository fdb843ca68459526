"""Sites, workers, models, tokens and webhooks."""

from datetime import datetime
from typing import Any

from pydantic import Field

from calibrant.schemas.base import Shape


class Site(Shape):
    name: str
    kind: str = Field(description="local, ssh, or its scheduler: such as slurm or slurm_over_ssh.")
    capacity: int | None
    running: int
    waiting: int
    workers: int
    heard_at: datetime | None
    unreachable_since: datetime | None
    trouble: str | None
    definition: dict[str, Any] | None = Field(description="Only an admin sees it.")


class Worker(Shape):
    id: str
    host: str
    state: str = Field(description="alive, silent or stopped.")
    sites: list[str] | None = Field(description="Null for every site.")
    deciders: int
    started_at: datetime
    heard_at: datetime


class RegisteredModel(Shape):
    """Its parameters, targets and search are a campaign's defaults."""

    name: str
    title: str | None = Field(description="The `name` in its definition.")
    site: str
    continuation: str
    deterministic: bool = False
    seconds_per_iteration: float | None = Field(description="In its latest batches.")
    parameters: dict[str, dict[str, Any]]
    targets: dict[str, dict[str, Any]]
    search: dict[str, Any]
    forecasts: dict[str, dict[str, Any]] = Field(default_factory=dict)
    constraints: list[str] = Field(default_factory=list, description="Its campaigns keep them.")
    derived: dict[str, str] = Field(default_factory=dict)
    model: dict[str, Any] | None = Field(description="Only an admin sees it.")


class Token(Shape):
    id: str
    name: str
    role: str
    kind: str = Field(description="api, link or browser.")
    created_at: datetime
    expires_at: datetime | None
    revoked_at: datetime | None


class NewToken(Token):
    token: str = Field(description="It is not shown again.")


class Webhook(Shape):
    id: str
    url: str
    kinds: list[str] = Field(description="Empty once its address has answered 410.")
    created_at: datetime
    pending: int
    given_up: int
    last_error: str | None


class NewWebhook(Webhook):
    secret: str = Field(description="Deliveries are signed with it. It is not shown again.")
