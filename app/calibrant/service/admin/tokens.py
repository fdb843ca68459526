"""Credentials: API tokens, sign-in links and browsers' cookies. Only their digests are stored."""

import hashlib
import json
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, bindparam, exists, select, update
from sqlalchemy.orm import Session

from calibrant import schemas
from calibrant.errors import Conflict, InvalidInput, NotFound
from calibrant.service.context import Service
from calibrant.spec.validation import LONGEST_NAME
from calibrant.store.admin_tables import ROLES, Token
from calibrant.store.base import after, new_id, now
from calibrant.store.queries import find

__all__ = ["BROWSER_SECONDS", "ROLES", "Principal", "digest"]

BROWSER_SECONDS = 14 * 86400
_LINK_SECONDS = 86400


@dataclass(frozen=True)
class Principal:
    id: str
    name: str
    role: str

    def may(self, least_role: str) -> bool:
        return ROLES.index(self.role) >= ROLES.index(least_role)


def create_token(
    service: Service, name: str, role: str, lifetime: float | None = None
) -> schemas.NewToken:
    with service.database.writing() as session:
        token, secret = _add(session, "api", name, role, after(lifetime) if lifetime else None)
        return schemas.NewToken(**_shape(token).model_dump(), token=secret)


def create_link(service: Service, name: str, role: str) -> str:
    """A secret that signs one browser in, once, within a day."""
    with service.database.writing() as session:
        return _add(session, "link", name, role, after(_LINK_SECONDS))[1]


def link_at(url: str, secret: str) -> str:
    return f"{url.rstrip('/')}/sign-in?code={secret}"


def has_offered_sign_in(service: Service) -> bool:
    with service.database.reading() as session:
        return bool(session.scalar(select(exists().where(Token.kind != "api"))))


def sign_in(service: Service, secret: str, kinds: tuple[str, ...] = ("api", "link")) -> str | None:
    """A browser's cookie, in exchange for a token or a link."""
    with service.database.writing() as session:
        query = select(Token).where(
            Token.digest == digest(secret), _is_current(now()), Token.kind.in_(kinds)
        )
        if (given := session.scalar(query.with_for_update())) is None:
            return None
        expiry = after(BROWSER_SECONDS)
        if given.kind == "link":
            given.revoked_at = now()
        elif given.expires_at is not None:
            expiry = min(expiry, given.expires_at)
        browser, cookie = _add(session, "browser", given.name, given.role, expiry)
        browser.parent_id = given.id
        return cookie


def principal_of(service: Service, secret: str, kind: str = "api") -> Principal | None:
    return principals_of(service, [(secret, kind)])[0]


def principals_of(service: Service, given: Sequence[tuple[str, str]]) -> list[Principal | None]:
    """For each secret and the kind of token that it must be."""
    digests = {secret: digest(secret) for secret, _ in set(given)}
    with service.database.single_query() as connection:
        rows = connection.execute(_HOLDERS, {"digests": list(digests.values()), "now": now()})
        found = {(digested, kind): Principal(*holder) for digested, kind, *holder in rows}
    return [found.get((digests[secret], kind)) for secret, kind in given]


def revoke(service: Service, key: str) -> None:
    """By id, or by a name that only one has. Browsers that signed in with it are signed out."""
    with service.database.writing() as session:
        if (token := find(session, Token.id, key)) is None:
            named = [
                t
                for t in _listed(session)
                if t.name == key and t.kind == "api" and not t.revoked_at
            ]
            if not named:
                raise NotFound(f'There is no token "{key}".')
            if len(named) > 1:
                raise Conflict(f'{len(named)} tokens are named "{key}". Give the id of one.')
            (token,) = named
        family = (Token.id == token.id) | (Token.parent_id == token.id)
        session.execute(
            update(Token).where(family, Token.revoked_at.is_(None)).values(revoked_at=now())
        )


def tokens(service: Service) -> list[schemas.Token]:
    """Every API token, and the links and browsers that are still good."""
    with service.database.reading() as session:
        return list(map(_shape, _listed(session)))


def digest(*parts: str) -> str:
    # A secret of 256 random bits needs no salt or stretching.
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _add(
    session: Session, kind: str, name: str, role: str, expires_at: datetime | None
) -> tuple[Token, str]:
    if role not in ROLES:
        raise InvalidInput(f'There is no role "{role}". Use one of: {", ".join(ROLES)}.')
    if not name.strip() or not name.isprintable() or len(name) > LONGEST_NAME:
        raise InvalidInput("Give a short name that says who or what will use the token.")
    secret = f"calibrant_{secrets.token_urlsafe(32)}"
    token = Token(id=new_id(), digest=digest(secret), name=name, role=role, kind=kind)
    token.created_at, token.expires_at = now(), expires_at
    session.add(token)
    return token, secret


def _is_current(moment: object) -> ColumnElement[bool]:
    return Token.revoked_at.is_(None) & (Token.expires_at.is_(None) | (Token.expires_at > moment))


# Built once, since every request asks it.
_HOLDERS = select(Token.digest, Token.kind, Token.id, Token.name, Token.role).where(
    Token.digest.in_(bindparam("digests")), _is_current(bindparam("now"))
)


def _listed(session: Session) -> list[Token]:
    query = select(Token).where((Token.kind == "api") | _is_current(now()))
    return list(session.scalars(query.order_by(Token.number)))


def _shape(token: Token) -> schemas.Token:
    return schemas.Token.model_validate(token)
