"""Delivering the webhooks that are due."""

from calibrant.service.admin import webhooks
from calibrant.service.context import Service

_PATIENCE_SECONDS = 10


def notify(service: Service) -> None:
    with service.database.lock("notify") as held:
        failing: set[str] = set()  # one dead address must not hold up the others
        while held and not service.stopping.is_set():
            if (request := webhooks.next_request(service, failing)) is None:
                return
            if error := _post(request):
                failing.add(request.url)
            webhooks.record_try(service, request, error)


def _post(request: webhooks.SignedRequest) -> str | None:
    """What went wrong. Redirects are not followed, and the answer's body is not read."""
    import httpx2  # only a service that has webhooks pays for it

    try:
        with httpx2.stream(
            "POST",
            request.url,
            content=request.body,
            headers=request.headers,
            timeout=_PATIENCE_SECONDS,
        ) as response:
            return None if response.is_success else f"It answered {response.status_code}."
    except (httpx2.HTTPError, httpx2.InvalidURL, UnicodeError) as error:
        return f"{type(error).__name__}: {error}"
