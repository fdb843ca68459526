"""Webhooks, and their deliveries. Signatures follow the Standard Webhooks specification."""

import base64
import hmac
import json
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import urlsplit

from sqlalchemy import delete, func, select, update
from sqlalchemy.orm import Session

from calibrant import schemas
from calibrant.errors import NotFound, invalid
from calibrant.schemas import admin
from calibrant.service.context import Service
from calibrant.service.events import KINDS, turn_of
from calibrant.store.admin_tables import Delivery, Turn, Webhook
from calibrant.store.base import after, now
from calibrant.store.queries import find, upsert

MOST_TRIES = 15

_PREFIX = "whsec_"
_LONGEST_WAIT_SECONDS = 6 * 3600
_LONGEST_PAUSE_SECONDS = 86400
_GONE = "The address answered 410 Gone, so nothing more is sent. To resume, add the webhook again."
_KEPT_SECONDS = 7 * 86400


@dataclass(frozen=True)
class SignedRequest:
    id: str
    webhook_id: str
    url: str
    headers: dict[str, str]
    body: bytes


def add_webhook(
    service: Service, url: str, kinds: Sequence[str] | None = None
) -> schemas.NewWebhook:
    kinds = KINDS if kinds is None else kinds
    _check_url(url)
    if not kinds or set(kinds) - set(KINDS):
        raise invalid("kinds", "invalid_value", f"choose at least one of {', '.join(KINDS)}.")
    secret = _PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()
    with service.database.writing() as session:
        session.add(webhook := Webhook(url=url, secret=secret, kinds=list(dict.fromkeys(kinds))))
        session.flush()
        return schemas.NewWebhook(**_shape(session, webhook).model_dump(), secret=secret)


def remove_webhook(service: Service, webhook_id: str) -> None:
    with service.database.writing() as session:
        session.delete(webhook := _get(session, webhook_id))
        session.flush()  # its row before its turn, as in a pause
        session.execute(delete(Turn).filter_by(name=turn_of(webhook)))


def webhook(service: Service, webhook_id: str) -> schemas.Webhook:
    with service.database.reading() as session:
        return _shape(session, _get(session, webhook_id))


def webhooks(service: Service) -> list[schemas.Webhook]:
    with service.database.reading() as session:
        return [
            _shape(session, w) for w in session.scalars(select(Webhook).order_by(Webhook.number))
        ]


def deliveries(service: Service, webhook_id: str, most: int = 1000) -> list[admin.Delivery]:
    """The newest first. One that was delivered is kept for a week."""
    with service.database.reading() as session:
        query = select(Delivery).filter_by(webhook_id=_get(session, webhook_id).id)
        rows = session.scalars(query.order_by(Delivery.number.desc()).limit(most))
        return [_delivery_shape(row) for row in rows]


def next_request(service: Service, but_not_to: set[str]) -> SignedRequest | None:
    """The oldest that is due, signed now."""
    query = select(Delivery, Webhook).join(Webhook).where(Delivery.due_at <= now())
    query = query.where(Webhook.url.not_in(but_not_to)).order_by(Delivery.number).limit(1)
    with service.database.reading() as session:
        if (found := session.execute(query).first()) is None:
            return None
        delivery, webhook = found
    body, stamp = json.dumps(delivery.body).encode(), str(int(now().timestamp()))
    key = base64.b64decode(webhook.secret.removeprefix(_PREFIX))
    signature = hmac.digest(key, f"{delivery.id}.{stamp}.".encode() + body, "sha256")
    headers = {
        "content-type": "application/json",
        "webhook-id": delivery.id,
        "webhook-timestamp": stamp,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }
    return SignedRequest(delivery.id, webhook.id, webhook.url, headers, body)


def record_try(
    service: Service, request: SignedRequest, error: str | None, pause: float = 0
) -> None:
    """For `pause` seconds, nothing at all is sent to that webhook."""
    with service.database.writing() as session:
        webhook = _locked(session, request) if pause > 0 else None
        if (delivery := find(session, Delivery.id, request.id)) is None:
            return
        delivery.tries, delivery.error, delivery.due_at = delivery.tries + 1, error, None
        if error is None:
            delivery.delivered_at = now()
            same = Delivery.webhook_id == delivery.webhook_id
            session.execute(
                delete(Delivery).where(same, Delivery.delivered_at < after(-_KEPT_SECONDS))
            )
        elif delivery.tries < MOST_TRIES:
            wait = service.settings.retry_seconds * 4 ** (delivery.tries - 1)
            delivery.due_at = after(min(wait, _LONGEST_WAIT_SECONDS))
        if webhook is not None:
            until = after(min(pause, _LONGEST_PAUSE_SECONDS))
            upsert(session, Turn, [{"name": turn_of(webhook), "taken_at": now(), "due_at": until}])
            sooner = Delivery.webhook_id == webhook.id, Delivery.due_at < until
            session.execute(update(Delivery).where(*sooner).values(due_at=until))


def record_gone(service: Service, request: SignedRequest) -> None:
    """The webhook stays in the list, to say why it is silent."""
    with service.database.writing() as session:
        if (webhook := _locked(session, request)) is not None:
            webhook.kinds = []
            pending = Delivery.webhook_id == webhook.id, Delivery.due_at.is_not(None)
            session.execute(update(Delivery).where(*pending).values(due_at=None))


def _get(session: Session, webhook_id: str) -> Webhook:
    webhook: Webhook | None = find(session, Webhook.id, webhook_id)
    if webhook is None:
        raise NotFound(f'There is no webhook "{webhook_id}".')
    return webhook


def _delivery_shape(row: Delivery) -> admin.Delivery:
    return admin.Delivery(
        id=row.id,
        kind=row.body["kind"],
        campaign_id=row.body["campaign"]["id"],
        campaign_name=row.body["campaign"]["name"],
        created_at=row.body["created_at"],
        state="delivered" if row.delivered_at else "pending" if row.due_at else "given_up",
        tries=row.tries,
        due_at=row.due_at,
        delivered_at=row.delivered_at,
        error=row.error,
    )


def _locked(session: Session, request: SignedRequest) -> Webhook | None:
    """No delivery is added to it meanwhile."""
    return session.scalar(select(Webhook).filter_by(id=request.webhook_id).with_for_update())


def _check_url(url: str) -> None:
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not sound or not (url.isascii() and url.isprintable()) or " " in url or len(url) > 2000:
        raise invalid("url", "invalid_value", "must be an http:// or https:// address.")


def _shape(session: Session, webhook: Webhook) -> schemas.Webhook:
    ours = Delivery.webhook_id == webhook.id
    given_up = Delivery.due_at.is_(None) & Delivery.delivered_at.is_(None)
    errors = select(Delivery.error).where(ours, Delivery.tries > 0).order_by(Delivery.number.desc())
    return schemas.Webhook(
        id=webhook.id,
        url=webhook.url,
        kinds=webhook.kinds,
        created_at=webhook.created_at,
        pending=session.scalar(select(func.count(Delivery.due_at)).where(ours)) or 0,
        given_up=session.scalar(select(func.count()).where(ours, given_up)) or 0,
        last_error=session.scalar(errors.limit(1)) if webhook.kinds else _GONE,
    )
