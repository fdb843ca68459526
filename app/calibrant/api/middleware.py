"""What every request passes before any route sees it: credentials, limits and safe headers."""

import math
import time
from urllib.parse import urlencode

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from calibrant.api.auth import SIGN_IN, authenticate, check_csrf
from calibrant.api.problem_details import Answer
from calibrant.api.query_warnings import warning_for
from calibrant.errors import Unavailable

LARGEST_BODY = 8 * 2**20

_HEALTH = ("/healthz", "/readyz")
_BURST_SECONDS = 4
_MOST_BUCKETS = 10_000
_TOO_LARGE = f"The body is over {LARGEST_BODY >> 20} MiB, which is the limit."
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class AccessMiddleware:
    def __init__(self, app: ASGIApp, requests_per_second: float, answer: Answer) -> None:
        self._app, self._rate, self._answer = app, requests_per_second, answer
        self._booked: dict[str, float] = {}  # by caller: until when their requests are paid for

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if warning := warning_for(scope):
                    headers["Warning"] = warning
            await send(message)

        request = Request(scope)
        request.state.holder = None
        try:
            refusal = None if scope["path"] in _HEALTH else await self._admit(request)
        except (HTTPException, Unavailable) as error:
            refusal = self._answer(request, error)
        return await (refusal or self._app)(scope, _limited(receive), send_with_headers)

    async def _admit(self, request: Request) -> Response | None:
        path = request.scope["path"]
        request.state.holder = holder = await authenticate(request)
        self._pace(holder.id if holder else request.client.host if request.client else "")
        if holder is None and path != SIGN_IN:
            if not path.startswith("/api/") and "text/html" in request.headers.get("accept", ""):
                # After a form, back to the page that it was on.
                before = "/" + "".join(request.headers.get("referer", "").split("/", 3)[3:])
                asked = path + f"?{request.url.query}" * bool(request.url.query)
                here = asked if request.method == "GET" else before
                return RedirectResponse(f"{SIGN_IN}?{urlencode({'next': here})}", 303)
            cure = "Send `Authorization: Bearer TOKEN`, with a token from `calibrant token create`."
            raise HTTPException(401, cure, {"WWW-Authenticate": "Bearer"})
        if request.method not in ("GET", "HEAD") and path.startswith("/api/"):
            check_csrf(request, request.headers.get("x-csrf-token"))
        length = request.headers.get("content-length", "")
        if length.isdecimal() and int(length[:20]) > LARGEST_BODY:
            raise HTTPException(413, _TOO_LARGE)
        return None

    def _pace(self, caller: str) -> None:
        now = time.monotonic()
        if len(self._booked) > _MOST_BUCKETS:
            self._booked = {key: until for key, until in self._booked.items() if until > now}
        until = max(self._booked.get(caller, now), now)
        if (wait := until - now - _BURST_SECONDS) > 0:
            limit = f"The limit is {self._rate:g} requests a second for each token."
            raise HTTPException(429, limit, {"Retry-After": str(math.ceil(wait))})
        self._booked[caller] = until + 1 / self._rate


def _limited(receive: Receive) -> Receive:
    """For a body that does not state its length."""
    received = 0

    async def counted() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > LARGEST_BODY:
            raise HTTPException(413, _TOO_LARGE)
        return message

    return counted
