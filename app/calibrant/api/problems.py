"""Errors as RFC 9457 problem details."""

import logging
from collections.abc import Callable, Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import compile_path

from calibrant.errors import CalibrantError, Conflict, InvalidInput, NotFound, Unavailable
from calibrant.spec.base import describe

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
_OUTAGE = "The service cannot use its database just now. Try again."

_STATUSES = {InvalidInput: 422, NotFound: 404, Conflict: 409}
_LONGEST_DETAIL = 8000

Answer = Callable[[Request, Exception], Response]
# Gives a page for an error in the dashboard, and None elsewhere.
ErrorPage = Callable[[Request, int, str], Response | None]


class Problem(BaseModel):
    type: str
    title: str
    status: int
    detail: str


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> JSONResponse:
    # JSON can spell half of a surrogate pair, which UTF-8 cannot.
    detail = detail[:_LONGEST_DETAIL].encode(errors="replace").decode()
    body = Problem(
        type="about:blank", title=HTTPStatus(status).phrase, status=status, detail=detail
    )
    headers = {"Retry-After": "2"} if status == 503 else headers
    return JSONResponse(body.model_dump(), status, headers, media_type=MEDIA_TYPE)


def answer_errors(app: FastAPI, error_page: ErrorPage | None) -> Answer:
    def answer(request: Request, error: Exception) -> Response:
        status, detail = _explained(error)
        page = error_page(request, status, detail) if error_page else None
        headers = _allowed(request) if status == 405 else None
        return page or problem(status, detail, headers or getattr(error, "headers", None))

    for kind in (
        CalibrantError,
        HTTPException,
        RequestValidationError,
        ClientDisconnect,
        Exception,
    ):
        app.add_exception_handler(kind, answer)
    return answer


def _allowed(request: Request) -> dict[str, str] | None:
    """The router names only the methods of the first route that has the path."""
    for path, operations in request.app.openapi()["paths"].items():
        if compile_path(path)[0].match(request.scope["path"]):
            return {"Allow": ", ".join(map(str.upper, operations))}
    return None


def _explained(error: Exception) -> tuple[int, str]:
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, RequestValidationError):
        return 422, "\n".join(map(describe, error.errors()))
    if isinstance(error, ClientDisconnect):
        return 400, "The body was cut short."
    if isinstance(error, Unavailable):
        log.warning("%s", error)  # it says where the database is, which is not for every caller
        return 503, _OUTAGE
    known = (status for kind, status in _STATUSES.items() if isinstance(error, kind))
    if status := next(known, None):
        return status, str(error)
    return 500, "Something went wrong in the service. Its log says what."
