"""Who is asking, and whether their role allows it."""

import hmac
from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from starlette.requests import HTTPConnection

from calibrant.api.grouping import Grouped
from calibrant.service.admin.tokens import Principal, digest
from calibrant.service.context import Service

COOKIE = "calibrant"
SIGN_IN = "/sign-in"


async def authenticate(connection: HTTPConnection) -> Principal | None:
    """By the bearer token if there is one, or else by the browser's cookie."""
    look_up: Grouped[tuple[str, str], Principal | None] = connection.app.state.look_up_token
    if header := connection.headers.get("authorization"):
        scheme, _, secret = header.partition(" ")
        return await look_up((secret.strip(), "api")) if scheme.lower() == "bearer" else None
    cookie = connection.cookies.get(COOKIE)
    return await look_up((cookie, "browser")) if cookie else None


def csrf_token(connection: HTTPConnection) -> str:
    """Another site can make a browser send its cookie, but cannot read this from a page."""
    return digest("csrf", connection.cookies.get(COOKIE, ""))


def check_csrf(connection: HTTPConnection, given: str | None) -> None:
    if connection.headers.get("authorization"):
        return
    if not hmac.compare_digest(
        (given or "").encode(errors="replace"), csrf_token(connection).encode()
    ):
        raise HTTPException(403, "The request lacks its CSRF token. Load the page again.")


def check_role(holder: Principal, least_role: str, action: str = "This") -> None:
    if not holder.may(least_role):
        raise HTTPException(403, f"{action} needs the {least_role} role; yours is {holder.role}.")


async def _holder(request: Request) -> Principal:
    holder: Principal = request.state.holder
    return holder


async def _service(request: Request) -> Service:
    """It records the holder as the actor of whatever it changes."""
    service: Service = request.app.state.service
    return service.acting_as(request.state.holder.name)


Who = Annotated[Principal, Depends(_holder)]
TheService = Annotated[Service, Depends(_service)]


def _needs(least_role: str) -> Callable[[Request], Awaitable[None]]:
    async def check(request: Request) -> None:
        check_role(request.state.holder, least_role)

    return check


OPERATOR = [Depends(_needs("operator"))]
ADMIN = [Depends(_needs("admin"))]
