"""Who is asking, and whether their role allows it."""

from collections.abc import Callable
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from calibrant.campaigns.service import Service
from calibrant.campaigns.tokens import ROLES, role_of

_bearer = HTTPBearer(auto_error=False)


def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]
Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]


def needs(least_role: str) -> Callable[[Service, Credentials], None]:
    def check(service: TheService, credentials: Credentials) -> None:
        role = role_of(service, credentials.credentials) if credentials else None
        if role is None:
            cure = "Send `Authorization: Bearer TOKEN`, with a token from `calibrant token create`."
            raise HTTPException(401, cure, {"WWW-Authenticate": "Bearer"})
        if ROLES.index(role) < ROLES.index(least_role):
            raise HTTPException(403, f"This needs the {least_role} role; the token's is {role}.")

    return check
