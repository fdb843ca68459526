"""Signing a browser in, by a one-time link or a pasted token, and out again."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response

from calibrant.api.auth import COOKIE, SIGN_IN, TheService, Who
from calibrant.dashboard.forms import OwnForm, Posted, go_to, is_https, local_path, typed
from calibrant.dashboard.render import page
from calibrant.service.admin import tokens

router = APIRouter()

_SPENT_LINK = "This link has been used, or has expired. Each works once, within a day."
_BAD_TOKEN = "This token is not known, has expired or was revoked."


@router.get(SIGN_IN)
def sign_in_page(
    request: Request, code: str = "", onward: Annotated[str, Query(alias="next")] = "/"
) -> Response:
    if code and (cookie := tokens.sign_in(request.app.state.service, code, kinds=("link",))):
        return _admit(request, cookie, onward)
    if request.state.holder is not None:
        return go_to(local_path(onward))
    return _form(request, onward, _SPENT_LINK if code else None)


@router.post(SIGN_IN)
def sign_in(request: Request, form: Posted) -> Response:
    if _is_cross_site(request):
        raise HTTPException(403, "The form was sent from another site. Sign in on this one.")
    secret = typed(form, "token").rpartition("code=")[2]  # people paste whole links too
    if cookie := tokens.sign_in(request.app.state.service, secret):
        return _admit(request, cookie, typed(form, "next"))
    return _form(request, typed(form, "next"), _BAD_TOKEN)


@router.post("/sign-out")
def sign_out(request: Request, service: TheService, who: Who, _form: OwnForm) -> Response:
    if not request.headers.get("authorization"):  # an API token is not a browser's to revoke
        tokens.revoke(service, who.id)
    response = go_to(SIGN_IN)
    response.delete_cookie(COOKIE, httponly=True, secure=is_https(request))
    return response


def _form(request: Request, onward: str, error: str | None) -> Response:
    return page(
        request, "sign_in.html", 401 if error else 200, onward=local_path(onward), error=error
    )


def _admit(request: Request, cookie: str, onward: str) -> Response:
    response = go_to(local_path(onward))
    response.set_cookie(
        COOKIE,
        cookie,
        max_age=tokens.BROWSER_SECONDS,
        httponly=True,
        samesite="lax",
        secure=is_https(request),
    )
    return response


def _is_cross_site(request: Request) -> bool:
    """There is no cookie yet to tie a CSRF token to, so the browser's own word is taken."""
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")
