"""The tables around campaigns: sites, models, checks, workers, tokens and webhooks."""

from datetime import datetime

from sqlalchemy import CheckConstraint, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from calibrant.store.base import Base, Json, Serial, new_id, now, one_of, partial_index

ROLES = ("viewer", "operator", "admin")
# A `link` signs a browser in once, and a `browser` token is its cookie.
TOKEN_KINDS = ("api", "link", "browser")
CHECK_STATES = ("waiting", "running", "passed", "failed", "cancelled")
CHECK_UNFINISHED = ("waiting", "running")


class Site(Base):
    __tablename__ = "sites"

    name: Mapped[str] = mapped_column(primary_key=True)
    spec: Mapped[Json]
    heard_at: Mapped[datetime | None]
    unreachable_since: Mapped[datetime | None]
    trouble: Mapped[str | None]


class RegisteredModel(Base):
    __tablename__ = "models"

    name: Mapped[str] = mapped_column(primary_key=True)
    definition: Mapped[Json]


class Check(Base):
    """A check of a model or a site, which a worker carries out."""

    __tablename__ = "checks"
    __table_args__ = (
        CheckConstraint(one_of("state", CHECK_STATES), name="state"),
        partial_index(
            "one_unfinished_check_a_subject", "subject", one_of("state", CHECK_UNFINISHED), True
        ),
    )

    number: Mapped[int] = mapped_column(Serial, primary_key=True)
    id: Mapped[str] = mapped_column(unique=True, default=new_id)
    subject: Mapped[str] = mapped_column(index=True)  # "model/NAME" or "site/NAME"
    site: Mapped[str]
    # Copies, so that an edit cannot change a check that has begun.
    site_spec: Mapped[Json]
    definition: Mapped[Json | None]  # None in a check of a site
    reread_of: Mapped[str | None]  # the check whose output it reads, without running the model
    folder: Mapped[str]  # from the home
    home: Mapped[str | None]  # None until a worker has begun it
    state: Mapped[str] = mapped_column(default="waiting")
    report: Mapped[Json]
    columns: Mapped[list[Json] | None]  # that the model wrote
    created_by: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=now)
    ended_at: Mapped[datetime | None]
    due_at: Mapped[datetime | None] = mapped_column(index=True)  # None once no job is left


class Worker(Base):
    __tablename__ = "workers"

    id: Mapped[str] = mapped_column(primary_key=True)
    host: Mapped[str]
    home: Mapped[str]
    machine: Mapped[str]
    sites: Mapped[list[str] | None]  # None for every site
    deciders: Mapped[int]
    started_at: Mapped[datetime] = mapped_column(default=now)
    heard_at: Mapped[datetime] = mapped_column(default=now)
    stopped: Mapped[bool] = mapped_column(default=False)


class Turn(Base):
    """When some periodic work was last done, and is next due."""

    __tablename__ = "turns"

    name: Mapped[str] = mapped_column(primary_key=True)
    taken_at: Mapped[datetime]
    due_at: Mapped[datetime]


class Token(Base):
    __tablename__ = "tokens"
    __table_args__ = (
        CheckConstraint(one_of("role", ROLES), name="role"),
        CheckConstraint(one_of("kind", TOKEN_KINDS), name="kind"),
    )

    number: Mapped[int] = mapped_column(Serial, primary_key=True)
    id: Mapped[str] = mapped_column(unique=True, default=new_id)
    digest: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str]
    role: Mapped[str]
    kind: Mapped[str] = mapped_column(default="api")
    # What a browser signed in with; revoking that signs it out.
    parent_id: Mapped[str | None] = mapped_column(ForeignKey("tokens.id"))
    created_at: Mapped[datetime] = mapped_column(default=now)
    expires_at: Mapped[datetime | None]
    revoked_at: Mapped[datetime | None]


class Webhook(Base):
    __tablename__ = "webhooks"

    number: Mapped[int] = mapped_column(Serial, primary_key=True)
    id: Mapped[str] = mapped_column(unique=True, default=new_id)
    url: Mapped[str]
    secret: Mapped[str]
    kinds: Mapped[list[str]]  # empty once its address has answered 410
    created_at: Mapped[datetime] = mapped_column(default=now)


class Delivery(Base):
    __tablename__ = "deliveries"

    number: Mapped[int] = mapped_column(Serial, primary_key=True)
    id: Mapped[str] = mapped_column(unique=True, default=new_id)
    webhook_id: Mapped[str] = mapped_column(
        ForeignKey("webhooks.id", ondelete="CASCADE"), index=True
    )
    body: Mapped[Json]
    tries: Mapped[int] = mapped_column(default=0)
    due_at: Mapped[datetime | None] = mapped_column(index=True)  # None once delivered or given up
    delivered_at: Mapped[datetime | None]
    error: Mapped[str | None]
