"""Starting, following and stopping a check of a model or a site."""

from collections.abc import Callable

from fastapi import APIRouter, Request, Response

from calibrant.api.auth import ADMIN, TheService
from calibrant.dashboard.forms import AdminForm, go_to, typed
from calibrant.dashboard.render import page
from calibrant.errors import Conflict, NotFound
from calibrant.schemas.checks import Check
from calibrant.service.admin import sites
from calibrant.service.checks import stored

router = APIRouter(dependencies=ADMIN)


@router.post("/models/{name}/check")
def check_model(posted: AdminForm, service: TheService, name: str) -> Response:
    return _start(
        lambda: stored.start_model_check(service, name, typed(posted, "site") or None),
        lambda: stored.checks(service, model=name),
    )


@router.post("/models/{name}/reread")
def reread_output(_posted: AdminForm, service: TheService, name: str) -> Response:
    return _start(
        lambda: stored.start_reread(service, name), lambda: stored.checks(service, model=name)
    )


@router.post("/sites/{name}/check")
def check_site(_posted: AdminForm, service: TheService, name: str) -> Response:
    return _start(
        lambda: stored.start_site_check(service, name), lambda: stored.checks(service, site=name)
    )


@router.get("/checks/{check_id}")
def check_page(request: Request, service: TheService, check_id: str) -> Response:
    check = stored.check(service, check_id)
    try:
        has_worker = sites.site(service, check.site).workers > 0
    except NotFound:
        has_worker = False
    return page(request, "admin/check.html", check=check, has_worker=has_worker)


@router.post("/checks/{check_id}/cancel")
def cancel_check(_posted: AdminForm, service: TheService, check_id: str) -> Response:
    return go_to(f"/checks/{stored.cancel(service, check_id).id}")


def _start(start: Callable[[], Check], earlier: Callable[[], list[Check]]) -> Response:
    """A second click leads to the check that the first one started."""
    try:
        return go_to(f"/checks/{start().id}")
    except Conflict:
        if running := [check for check in earlier() if check.ended_at is None]:
            return go_to(f"/checks/{running[0].id}")
        raise
