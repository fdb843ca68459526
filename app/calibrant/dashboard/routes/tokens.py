"""An admin's page of tokens, sign-in links and signed-in browsers."""

from datetime import UTC, datetime

from fastapi import APIRouter, Request, Response

from calibrant.api.auth import ADMIN, TheService
from calibrant.dashboard.forms import AdminForm, FormErrors, go_to, is_https, typed
from calibrant.dashboard.render import page
from calibrant.errors import InvalidInput
from calibrant.service.admin import tokens
from calibrant.service.context import Service
from calibrant.spec.durations import seconds_in

router = APIRouter(prefix="/tokens", dependencies=ADMIN)

_BLANK = {"name": "", "role": "operator", "kind": "api", "expires_in": ""}


@router.get("")
def tokens_page(request: Request, service: TheService) -> Response:
    return _page(request, service, _BLANK, FormErrors())


@router.post("")
def create_token(posted: AdminForm, request: Request, service: TheService) -> Response:
    """The secret is in this answer alone, so there is no redirect."""
    texts, faults, lifetime = {key: typed(posted, key) for key in _BLANK}, FormErrors(), None
    name, role, is_link = texts["name"], texts["role"], texts["kind"] == "link"
    if role not in tokens.ROLES:
        faults.add("role", "Choose a role.")
    try:
        lifetime = seconds_in(texts["expires_in"]) if texts["expires_in"] and not is_link else None
    except ValueError as error:
        faults.add("expires_in", f"It {error}")
    if faults:
        return _page(request, service, texts, faults)
    try:
        if is_link:
            url = request.base_url.replace(scheme="https" if is_https(request) else "http")
            secret = tokens.link_at(str(url), tokens.create_link(service, name, role))
        else:
            secret = tokens.create_token(service, name, role, lifetime).token
    except InvalidInput as error:
        faults.add("name", str(error))
        return _page(request, service, texts, faults)
    return _page(request, service, _BLANK, faults, texts | {"secret": secret})


@router.post("/{token_id}/revoke")
def revoke_token(_posted: AdminForm, service: TheService, token_id: str) -> Response:
    tokens.revoke(service, token_id)
    return go_to("/tokens")


def _page(
    request: Request,
    service: Service,
    texts: dict[str, str],
    faults: FormErrors,
    made: dict[str, str] | None = None,
) -> Response:
    return page(
        request,
        "admin/tokens.html",
        tokens=tokens.tokens(service)[::-1],
        texts=texts,
        errors=faults.beside,
        made=made,
        now=datetime.now(UTC),
    )
