"""Errors as RFC 9457 problem details."""

from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from calibrant.errors import CalibrantError, Conflict, InvalidInput, NotFound, Unavailable
from calibrant.spec.base import describe

_STATUSES = {InvalidInput: 422, NotFound: 404, Conflict: 409, Unavailable: 503}


def answer_errors_as_problems(app: FastAPI) -> None:
    @app.exception_handler(CalibrantError)
    def ours(_request: Request, error: CalibrantError) -> JSONResponse:
        status = next((code for kind, code in _STATUSES.items() if isinstance(error, kind)), 500)
        return _problem(status, str(error))

    @app.exception_handler(HTTPException)
    def refused(_request: Request, error: HTTPException) -> JSONResponse:
        return _problem(error.status_code, error.detail, error.headers)

    @app.exception_handler(RequestValidationError)
    def invalid(_request: Request, error: RequestValidationError) -> JSONResponse:
        return _problem(422, "\n".join(map(describe, error.errors())))

    @app.exception_handler(Exception)
    def unexpected(_request: Request, _error: Exception) -> JSONResponse:
        return _problem(500, "Something went wrong in the service. Its log says what.")


def _problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> JSONResponse:
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        # JSON can spell half of a surrogate pair, which UTF-8 cannot.
        "detail": detail.encode(errors="replace").decode(),
    }
    return JSONResponse(body, status, headers, media_type="application/problem+json")
