"""The tables around campaigns: sites, models, workers, tokens and webhooks."""

from datetime import datetime

from sqlalchemy import CheckConstraint, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from calibrant.store.base import Base, Json, Serial, new_id, now, one_of

ROLES = ("viewer", "operator", "admin")
# A `link` signs a browser in once, and a `browser` token is its cookie.
TOKEN_KINDS = ("api", "link", "browser")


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
