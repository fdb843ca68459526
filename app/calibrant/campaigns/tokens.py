"""Tokens for the API. Only their digests are stored."""

import hashlib
import secrets

from calibrant.campaigns.service import Service
from calibrant.errors import InvalidInput
from calibrant.store.tables import ROLES, Token

__all__ = ["ROLES", "create_token", "role_of"]


def create_token(service: Service, name: str, role: str) -> str:
    if role not in ROLES:
        raise InvalidInput(f'There is no role "{role}". Use one of: {", ".join(ROLES)}.')
    if not name.strip() or not name.isprintable():
        raise InvalidInput("A token needs a printable name that says who holds it.")
    secret = f"calibrant_{secrets.token_urlsafe(32)}"
    with service.database.writing() as session:
        session.add(Token(digest=_digest(secret), name=name, role=role))
    return secret


def role_of(service: Service, secret: str) -> str | None:
    with service.database.reading() as session:
        token = session.get(Token, _digest(secret))
        return token.role if token else None


def _digest(secret: str) -> str:
    # A secret of 256 random bits needs no salt or stretching.
    return hashlib.sha256(secret.encode()).hexdigest()
