"""Errors as RFC 9457 problem details."""

import logging
from collections.abc import Callable, Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import compile_path

from calibrant.errors import BY_STATUS, CalibrantError, Fault, InvalidInput, Unavailable
from calibrant.spec.validation import fault_in

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
_OUTAGE = "The service cannot use its database just now. Try again."

# The fault's code, for a request that no use case has seen.
_REFUSALS = {
    400: "bad_request",
    401: "unauthenticated",
    403: "forbidden",
    404: "no_route",
    405: "method_not_allowed",
    413: "too_large",
    429: "rate_limited",
}

Answer = Callable[[Request, Exception], Response]
# Gives a page for an error in the dashboard, and None elsewhere.
ErrorPage = Callable[[Request, int, CalibrantError], Response | None]


class ProblemItem(BaseModel):
    code: str = Field(description="What is wrong, for programs to go by.")
    path: list[str] = Field(description="The keys that lead to the field; empty if there is none.")
    message: str = Field(description="What is wrong and what to do, in words.")


class Problem(BaseModel):
    type: str = Field(description="Always about:blank.")
    title: str = Field(description="The name of the HTTP status.")
    status: int = Field(description="The HTTP status.")
    detail: str = Field(description="What is wrong and what to do, in words.")
    code: str = Field(description="The kind of error, for programs to go by.")
    errors: list[ProblemItem] = Field(description="Each thing that is wrong, with its own code.")


def problem(
    status: int, error: CalibrantError, headers: Mapping[str, str] | None = None
) -> JSONResponse:
    title = HTTPStatus(status).phrase
    body = Problem(type="about:blank", title=title, status=status, **error.to_dict())
    headers = {"Retry-After": "2"} if status == 503 else headers
    return JSONResponse(body.model_dump(), status, headers, media_type=MEDIA_TYPE)


def answer_errors(app: FastAPI, error_page: ErrorPage | None) -> Answer:
    def answer(request: Request, error: Exception) -> Response:
        status, shown = _explained(error)
        page = error_page(request, status, shown) if error_page else None
        headers = _allowed(request) if status == 405 else None
        return page or problem(status, shown, headers or getattr(error, "headers", None))

    for kind in CalibrantError, HTTPException, RequestValidationError, ClientDisconnect, Exception:
        app.add_exception_handler(kind, answer)
    return answer


def _allowed(request: Request) -> dict[str, str] | None:
    """The router names only the methods of the first route that has the path."""
    for path, operations in request.app.openapi()["paths"].items():
        if compile_path(path)[0].match(request.scope["path"]):
            return {"Allow": ", ".join(map(str.upper, operations))}
    return None


def _explained(error: Exception) -> tuple[int, CalibrantError]:
    if isinstance(error, ClientDisconnect):
        error = HTTPException(400, "The body was cut short.")
    if isinstance(error, HTTPException):
        fault = Fault(_REFUSALS.get(error.status_code, "error"), error.detail)
        return error.status_code, BY_STATUS.get(error.status_code, CalibrantError).of(fault)
    if isinstance(error, RequestValidationError):
        return 422, InvalidInput.of(*map(fault_in, error.errors()))
    if isinstance(error, Unavailable):
        log.warning("%s", error)  # it says where the database is, which is not for every caller
        return 503, Unavailable(_OUTAGE)
    for status in (422, 403, 404, 409):
        if isinstance(error, BY_STATUS[status]):
            return status, error
    return 500, CalibrantError("Something went wrong in the service. Its log says what.")
