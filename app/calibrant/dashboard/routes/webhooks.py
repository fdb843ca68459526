"""An admin's pages of webhooks and their deliveries."""

from collections.abc import Sequence

from fastapi import APIRouter, Request, Response

from calibrant.api.auth import ADMIN, TheService
from calibrant.dashboard.forms import AdminForm, FormErrors, go_to, typed
from calibrant.dashboard.render import page
from calibrant.errors import InvalidInput
from calibrant.schemas import NewWebhook
from calibrant.service.admin import webhooks
from calibrant.service.context import Service
from calibrant.service.events import KINDS

router = APIRouter(prefix="/webhooks", dependencies=ADMIN)

_DELIVERIES_SHOWN = 100
_EVENTS = {
    "batch_landed": "A batch finishes",
    "finished": "A campaign finishes",
    "failed": "A campaign fails",
    "cancelled": "A campaign is cancelled",
}
_LABELS = {kind: _EVENTS.get(kind, kind) for kind in KINDS}


@router.get("")
def webhooks_page(request: Request, service: TheService) -> Response:
    return _page(request, service, FormErrors())


@router.post("")
def add_webhook(posted: AdminForm, request: Request, service: TheService) -> Response:
    """The secret is in this answer alone, so there is no redirect."""
    url, kinds = typed(posted, "url"), [str(kind) for kind in posted.getlist("kinds")]
    faults = FormErrors()
    for key in ("url", "kinds"):
        faults.expect((key,), key)
    try:
        return _page(request, service, faults, made=webhooks.add_webhook(service, url, kinds))
    except InvalidInput as error:
        if not kinds:
            faults.add("kinds", "Choose at least one event.")
        faults.place(error)
        return _page(request, service, faults, url, kinds)


@router.get("/{webhook_id}")
def deliveries_page(request: Request, service: TheService, webhook_id: str) -> Response:
    return page(
        request,
        "admin/webhook.html",
        webhook=webhooks.webhook(service, webhook_id),
        deliveries=webhooks.deliveries(service, webhook_id, _DELIVERIES_SHOWN),
        most=_DELIVERIES_SHOWN,
        most_tries=webhooks.MOST_TRIES,
        events=_LABELS,
    )


@router.post("/{webhook_id}/remove")
def remove_webhook(_posted: AdminForm, service: TheService, webhook_id: str) -> Response:
    webhooks.remove_webhook(service, webhook_id)
    return go_to("/webhooks")


def _page(
    request: Request,
    service: Service,
    faults: FormErrors,
    url: str = "",
    kinds: Sequence[str] = ("finished", "failed"),
    made: NewWebhook | None = None,
) -> Response:
    return page(
        request,
        "admin/webhooks.html",
        webhooks=webhooks.webhooks(service),
        events=_LABELS,
        errors=faults.beside,
        url=url,
        kinds=kinds,
        made=made,
    )
