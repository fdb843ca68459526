"""Delivering the webhooks that are due."""

from collections.abc import Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http import HTTPStatus

from calibrant.service.admin import webhooks
from calibrant.service.context import Service

_PATIENCE_SECONDS = 10
_OVERLOADED = (429, 502, 503, 504)


def notify(service: Service) -> None:
    with service.database.lock("notify") as held:
        failing: set[str] = set()  # one dead address must not hold up the others
        while held and not service.stopping.is_set():
            if (request := webhooks.next_request(service, failing)) is None:
                return
            if not _deliver(service, request):
                failing.add(request.url)


def _deliver(service: Service, request: webhooks.SignedRequest) -> bool:
    """Redirects are not followed, and the answer's body is not read."""
    import httpx2  # only a service that has webhooks pays for it

    try:
        with httpx2.stream(
            "POST",
            request.url,
            content=request.body,
            headers=request.headers,
            timeout=_PATIENCE_SECONDS,
        ) as response:
            status = response.status_code
    except (httpx2.HTTPError, httpx2.InvalidURL, UnicodeError) as error:
        webhooks.record_try(service, request, f"{type(error).__name__}: {error}")
        return False
    if response.is_success:
        webhooks.record_try(service, request, None)
    elif status == HTTPStatus.GONE:
        webhooks.record_gone(service, request)
    else:
        least = service.settings.retry_seconds if status in _OVERLOADED else 0
        pause = max(_retry_after(response.headers), least)
        webhooks.record_try(service, request, f"It answered {status}.", pause)
    return response.is_success


def _retry_after(headers: Mapping[str, str]) -> float:
    """In seconds, whether it is given so or as a date. 0 if it is missing or makes no sense."""
    given = headers.get("retry-after", "").strip()
    if given.isascii() and given.isdigit():
        return float(given)
    try:
        moment = parsedate_to_datetime(given)
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
    except (ValueError, OverflowError):
        return 0
