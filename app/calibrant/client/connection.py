"""Requests to a server: retried through an outage, followed across pages, and parsed."""

import time
from collections.abc import Iterator
from typing import Any, TypeVar
from urllib.parse import quote

import httpx2
from pydantic import BaseModel

from calibrant.errors import CalibrantError, Conflict, Denied, InvalidInput, NotFound, Unavailable

Shape = TypeVar("Shape", bound=BaseModel)

_ERRORS = {
    401: Denied,
    403: Denied,
    404: NotFound,
    409: Conflict,
    413: InvalidInput,
    422: InvalidInput,
}
_PASSING = (429, 502, 503, 504)


class Connection:
    def __init__(self, url: str, token: str, patience: float) -> None:
        if not url.startswith(("http://", "https://")):
            raise InvalidInput(
                f'The server must be an address like http://127.0.0.1:8000, not "{url}".'
            )
        token = token.strip()  # one that was read from a file ends with a new line
        if not (token and token.isascii() and token.isprintable()):
            raise InvalidInput("That is not a token. `calibrant token create` makes one.")
        headers = {"Authorization": f"Bearer {token}"}
        self._http = httpx2.Client(
            base_url=f"{url.rstrip('/')}/api/v1/", headers=headers, timeout=120
        )
        self._url, self._patience = url, patience

    def close(self) -> None:
        self._http.close()

    def get(self, shape: type[Shape], path: list[str]) -> Shape:
        return shape.model_validate_json(self.call("GET", path).content)

    def post(
        self,
        shape: type[Shape],
        path: list[str],
        body: object = None,
        key: str | None = None,
        waits: bool = False,
    ) -> Shape:
        headers = {"Idempotency-Key": key} if key else {}
        return shape.model_validate_json(
            self.call("POST", path, waits, json=body, headers=headers).content
        )

    def every(self, shape: type[Shape], path: list[str], after: int = 0) -> Iterator[Shape]:
        cursor: object = after
        while cursor is not None:
            page = self.call("GET", path, params={"cursor": cursor}).json()
            yield from map(shape.model_validate, page["items"])
            cursor = page["next"]

    def call(
        self, method: str, path: list[str], waits: bool = False, **request: Any
    ) -> httpx2.Response:
        """A request that `waits` takes any number of "not yet" answers."""
        where, pause = "/".join(quote(part, safe="") for part in path), 0.05
        deadline = time.monotonic() + self._patience
        while True:
            try:
                response = self._http.request(method, where, **request)
            except httpx2.TransportError as error:
                trouble = f"{self._url} cannot be reached: {error}"
            else:
                not_yet = response.status_code == 202 and "retry-after" in response.headers
                if response.is_success and not not_yet:
                    return response
                trouble = _detail(response)
                if not_yet and waits:
                    deadline = time.monotonic() + self._patience + 1
                elif not not_yet and response.status_code not in _PASSING:
                    raise _ERRORS.get(response.status_code, CalibrantError)(trouble)
            if time.monotonic() > deadline:
                raise Unavailable(trouble)
            time.sleep(pause := min(2 * pause, 1))


def _detail(response: httpx2.Response) -> str:
    try:
        return str(response.json()["detail"])
    except (ValueError, KeyError, TypeError):
        return f"{response.url} answered {response.status_code}. Is it a Calibrant server?"
