"""A client for a Calibrant server. It waits out restarts, and a repeated request does no harm."""

import math
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any, TypeVar
from urllib.parse import quote

import httpx2
from pydantic import BaseModel

from calibrant import shapes
from calibrant.answers.findings import Prediction
from calibrant.answers.verification import Verification
from calibrant.errors import CalibrantError, Conflict, Denied, InvalidInput, NotFound, Unavailable
from calibrant.shapes import Event, Lease, Receipt, Result

__all__ = ["Client"]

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
_ROWS_AT_ONCE = 1000
_LOOK_SECONDS = 0.5


class Client(AbstractContextManager["Client"]):
    """`patience` is how many seconds an outage may last before Unavailable is raised."""

    def __init__(self, url: str, token: str, *, patience: float = 60) -> None:
        if not url.startswith(("http://", "https://")):
            raise InvalidInput(
                f'The server must be an address like http://127.0.0.1:8000, not "{url}".'
            )
        if not (token.isascii() and token.isprintable() and token.strip()):
            raise InvalidInput("That is not a token. `calibrant token create` makes one.")
        headers = {"Authorization": f"Bearer {token.strip()}"}
        self._http = httpx2.Client(
            base_url=f"{url.rstrip('/')}/api/v1/", headers=headers, timeout=120
        )
        self._url, self._patience = url, patience

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def submit(self, campaign: Mapping[str, Any], *, key: str | None = None) -> Result:
        """Submitting again with the same `key` gives the same campaign."""
        return self._post(Result, ["campaigns"], campaign, key or uuid.uuid4().hex)

    def campaigns(self) -> Iterator[Result]:
        return self._all(Result, ["campaigns"])

    def campaign(self, campaign_id: str) -> Result:
        return self._get(Result, ["campaigns", campaign_id])

    def progress(self, campaign_id: str) -> shapes.Progress:
        return self._get(shapes.Progress, ["campaigns", campaign_id, "progress"])

    def wait(self, campaign_id: str) -> Result:
        """Until it is finished, failed or cancelled."""
        while (result := self.campaign(campaign_id)).ended_at is None:
            time.sleep(_LOOK_SECONDS)
        return result

    def events(self, campaign_id: str, after: int = 0) -> Iterator[Event]:
        """Those so far whose number is above `after`."""
        return self._all(Event, ["campaigns", campaign_id, "events"], after)

    def runs(self, campaign_id: str) -> Iterator[shapes.Run]:
        return self._all(shapes.Run, ["campaigns", campaign_id, "runs"])

    def decisions(self, campaign_id: str) -> Iterator[shapes.Decision]:
        return self._all(shapes.Decision, ["campaigns", campaign_id, "decisions"])

    def belief(self, campaign_id: str) -> shapes.Belief:
        return self._get(shapes.Belief, ["campaigns", campaign_id, "belief"])

    def pause(self, campaign_id: str) -> Result:
        return self._post(Result, ["campaigns", campaign_id, "pause"])

    def resume(self, campaign_id: str) -> Result:
        return self._post(Result, ["campaigns", campaign_id, "resume"])

    def cancel(self, campaign_id: str) -> Result:
        return self._post(Result, ["campaigns", campaign_id, "cancel"])

    def set_budget(self, campaign_id: str, **search: int | float | str | None) -> Result:
        """Such as `max_batches=40` or `max_time="7d"`."""
        return self._post(Result, ["campaigns", campaign_id, "budget"], search)

    def ask(self, campaign_id: str) -> Lease | None:
        """Wait for the next batch of a campaign with no model. None once it has ended."""
        try:
            return self._post(
                Lease, ["campaigns", campaign_id, "ask"], key=uuid.uuid4().hex, waits=True
            )
        except Conflict:
            if self.campaign(campaign_id).site is not None:
                raise
            return None

    def tell(
        self,
        batch: Lease,
        rows: Iterable[Mapping[str, float | None]] = (),
        first_iteration: int | None = None,
    ) -> Receipt:
        """Send all of the batch's rows, or some. With none, this only renews the lease."""
        listed = [{name: _plain(value) for name, value in row.items()} for row in rows]
        first = batch.first_iteration if first_iteration is None else first_iteration
        for start in range(0, max(len(listed), 1), _ROWS_AT_ONCE):
            body = {"rows": listed[start : start + _ROWS_AT_ONCE], "first_iteration": first + start}
            receipt = self._post(Receipt, ["batches", batch.id, "iterations"], body)
        return receipt

    def fail(self, batch: Lease, reason: str, *, retry: bool = False) -> Receipt:
        """With `retry` the fault was the machine's, and the batch is handed out again."""
        return self._post(
            Receipt,
            ["batches", batch.id, "fail"],
            {"reason": reason, "retry": retry, "attempt": batch.attempt},
        )

    def explain(self, campaign_id: str) -> shapes.Explained:
        return self._get(shapes.Explained, ["campaigns", campaign_id, "explanation"])

    def predict(self, campaign_id: str, parameters: Mapping[str, float]) -> Prediction:
        return self._post(
            Prediction, ["campaigns", campaign_id, "predict"], {"parameters": dict(parameters)}
        )

    def request_run(self, campaign_id: str, parameters: Mapping[str, float]) -> Result:
        body = {"parameters": dict(parameters)}
        return self._post(Result, ["campaigns", campaign_id, "runs"], body, repeatable=False)

    def set_aside(self, campaign_id: str, run: int | str) -> Result:
        return self._post(Result, ["campaigns", campaign_id, "runs", str(run), "set-aside"])

    def bring_back(self, campaign_id: str, run: int | str) -> Result:
        return self._post(Result, ["campaigns", campaign_id, "runs", str(run), "bring-back"])

    def verify(self, campaign_id: str, batches: int | None = None) -> Result:
        path = ["campaigns", campaign_id, "verifications"]
        return self._post(Result, path, {"batches": batches}, repeatable=False)

    def verifications(self, campaign_id: str) -> Iterator[Verification]:
        return self._all(Verification, ["campaigns", campaign_id, "verifications"])

    def export(self, campaign_id: str, name: str) -> bytes:
        """`name` is a file's, such as "runs.csv" or "report.html"."""
        return self._call("GET", ["campaigns", campaign_id, "exports", name]).content

    def _get(self, shape: type[Shape], path: list[str]) -> Shape:
        return shape.model_validate_json(self._call("GET", path).content)

    def _post(
        self,
        shape: type[Shape],
        path: list[str],
        body: object = None,
        key: str | None = None,
        **how: bool,
    ) -> Shape:
        headers = {"Idempotency-Key": key} if key else {}
        return shape.model_validate_json(
            self._call("POST", path, json=body, headers=headers, **how).content
        )

    def _all(self, shape: type[Shape], path: list[str], after: int = 0) -> Iterator[Shape]:
        cursor: object = after
        while cursor is not None:
            page = self._call("GET", path, params={"cursor": cursor}).json()
            yield from map(shape.model_validate, page["items"])
            cursor = page["next"]

    def _call(
        self,
        method: str,
        path: list[str],
        waits: bool = False,
        repeatable: bool = True,
        **request: Any,
    ) -> httpx2.Response:
        """A request that `waits` takes any number of "not yet" answers."""
        where, pause = "/".join(quote(part, safe="") for part in path), 0.05
        deadline = time.monotonic() + self._patience
        while True:
            try:
                response = self._http.request(method, where, **request)
            except httpx2.TransportError as error:
                trouble = f"{self._url} cannot be reached: {error}"
                if not repeatable and not isinstance(error, httpx2.ConnectError):
                    raise Unavailable(trouble) from error
            else:
                not_yet = response.status_code == 202 and "retry-after" in response.headers
                if response.is_success and not not_yet:
                    return response
                trouble = _detail(response)
                if not_yet and waits:
                    deadline = time.monotonic() + self._patience + 1
                elif not not_yet and (response.status_code not in _PASSING or not repeatable):
                    raise _ERRORS.get(response.status_code, CalibrantError)(trouble)
            if time.monotonic() > deadline:
                raise Unavailable(trouble)
            time.sleep(pause := min(2 * pause, 1))


def _plain(value: float | None) -> float | None:
    """JSON has no NaN, and does not know NumPy's numbers."""
    return float(value) if value is not None and math.isfinite(value) else None


def _detail(response: httpx2.Response) -> str:
    try:
        return str(response.json()["detail"])
    except (ValueError, KeyError, TypeError):
        return f"{response.url} answered {response.status_code}. Is it a Calibrant server?"
