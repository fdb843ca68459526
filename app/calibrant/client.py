"""A client for a Calibrant server. It waits out restarts, and repeats only what is safe to."""

import json
import math
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, BinaryIO, Self, TypeVar
from urllib.parse import quote

import httpx2
from pydantic import BaseModel

from calibrant import schemas
from calibrant.errors import BY_STATUS, CalibrantError, Conflict, Fault, InvalidInput, Unavailable
from calibrant.schemas import Event, Lease, Prediction, Receipt, Result, Verification
from calibrant.spec.keys import text_of

__all__ = ["Client"]

Shape = TypeVar("Shape", bound=BaseModel)

_PASSING = (429, 502, 503, 504)
_ROWS_AT_ONCE, _KEYS_AT_ONCE = 1000, 50_000
_LOOK_SECONDS = 0.5


class Connection:
    def __init__(
        self, url: str, token: str, patience: float, transport: httpx2.BaseTransport | None = None
    ) -> None:
        if not url.startswith(("http://", "https://")):
            raise InvalidInput(
                f'The server must be an address like http://127.0.0.1:8000, not "{url}".'
            )
        token = token.strip()  # one that was read from a file ends with a new line
        if not (token and token.isascii() and token.isprintable()):
            raise InvalidInput("That is not a token. `calibrant token create` makes one.")
        headers = {"Authorization": f"Bearer {token}"}
        self._http = httpx2.Client(
            base_url=f"{url.rstrip('/')}/api/v1/", headers=headers, timeout=120, transport=transport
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

    def every(
        self, shape: type[Shape], path: list[str], after: int = 0, **query: Any
    ) -> Iterator[Shape]:
        cursor: object = after
        while cursor is not None:
            page = self.call("GET", path, params={"cursor": cursor, **query}).json()
            yield from map(shape.model_validate, page["items"])
            cursor = page["next"]

    def download(self, path: list[str], file: BinaryIO) -> None:
        """In pieces, since a model's file may not fit in memory. It is not tried again."""
        try:
            with self._http.stream("GET", _address(path)) as response:
                if not response.is_success:
                    response.read()
                    trouble, faults = _problem(response)
                    raise BY_STATUS.get(response.status_code, Unavailable).of(*faults, text=trouble)
                file.writelines(response.iter_bytes())
        except httpx2.TransportError as error:
            raise Unavailable(f"{self._url} cannot be reached: {error}") from None

    def call(
        self, method: str, path: list[str], waits: bool = False, **request: Any
    ) -> httpx2.Response:
        """A request that `waits` takes any number of "not yet" answers."""
        where, pause = _address(path), 0.05
        deadline = time.monotonic() + self._patience
        while True:
            try:
                response = self._http.request(method, where, **request)
            except httpx2.TransportError as error:
                trouble, faults = f"{self._url} cannot be reached: {error}", list[Fault]()
            else:
                not_yet = response.status_code == 202 and "retry-after" in response.headers
                if response.is_success and not not_yet:
                    return response
                trouble, faults = _problem(response)
                if not_yet and waits:
                    deadline = time.monotonic() + self._patience + 1
                elif not not_yet and response.status_code not in _PASSING:
                    kind = BY_STATUS.get(response.status_code, CalibrantError)
                    raise kind.of(*faults, text=trouble)
            if time.monotonic() > deadline:
                raise Unavailable.of(*faults, text=trouble)
            time.sleep(pause := min(2 * pause, 1))


def _address(path: list[str]) -> str:
    return "/".join(quote(part, safe="", errors="replace") for part in path)


def _problem(response: httpx2.Response) -> tuple[str, list[Fault]]:
    try:
        body = response.json()
        errors = body.get("errors", ())  # an older server gives none
        faults = [Fault(each["code"], each["message"], path=tuple(each["path"])) for each in errors]
        return str(body["detail"]), faults
    except (ValueError, KeyError, TypeError, AttributeError):
        return f"{response.url} answered {response.status_code}. Is it a Calibrant server?", []


class Client:
    """`patience` is how many seconds an outage may last before Unavailable is raised."""

    def __init__(self, url: str, token: str, *, patience: float = 60) -> None:
        self._server = Connection(url, token, patience)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close its connections."""
        self._server.close()

    def submit(self, campaign: Mapping[str, Any], *, idempotency_key: str | None = None) -> Result:
        """Submitting again with the same `idempotency_key` gives the same campaign."""
        return self._server.post(
            Result, ["campaigns"], _with_plain_series(campaign), idempotency_key or uuid.uuid4().hex
        )

    def campaigns(
        self,
        *,
        name: str | None = None,
        tags: Iterable[str] = (),
        search: str | None = None,
        state: str | None = None,
        model: str | None = None,
        archived: bool | None = False,
    ) -> Iterator[Result]:
        """The campaigns that match every filter. With `archived=None`, archived ones too."""
        query = {"name": name, "search": search, "state": state, "model": model}
        query["archived"] = {False: None, True: "true", None: "any"}[archived]
        given: dict[str, Any] = {key: value for key, value in query.items() if value is not None}
        given["tag"] = [tags] if isinstance(tags, str) else list(tags)
        return self._server.every(Result, ["campaigns"], **given)

    def definition(self, campaign_id: str) -> dict[str, Any]:
        """The campaign as it is now defined, as plain data that `submit` takes."""
        return dict(self._server.call("GET", ["campaigns", campaign_id, "definition"]).json())

    def edit(self, campaign_id: str, changes: Mapping[str, Any], *, pause: bool = False) -> Result:
        """Change parts of a campaign, or its name, tags, notes or `archived`. None removes a key.

        Every run is kept. With `pause`, the estimates are updated and no new batch starts.
        """
        request: dict[str, Any] = {"json": _with_plain_series(changes), "params": {"pause": pause}}
        return Result.model_validate_json(
            self._server.call("PATCH", ["campaigns", campaign_id], **request).content
        )

    def preview(self, campaign_id: str, **change: Any) -> schemas.Preview:
        """What a change would do and cost, without making it.

        Give one of `edit={...}`, `exclude=3`, `include=3`, `verify={}` and
        `run={"parameters": {...}}`.
        """
        if isinstance(change.get("edit"), Mapping):
            change["edit"] = _with_plain_series(change["edit"])
        return self._server.post(schemas.Preview, ["campaigns", campaign_id, "preview"], change)

    def delete(self, campaign_id: str) -> None:
        """Delete a campaign that is not running, with its runs and their files."""
        self._server.call("DELETE", ["campaigns", campaign_id])

    def campaign(self, campaign_id: str) -> Result:
        """A campaign's state, and its best values so far."""
        return self._server.get(Result, ["campaigns", campaign_id])

    def progress(self, campaign_id: str) -> schemas.Progress:
        """The same, with its running batches and the time that is left."""
        return self._server.get(schemas.Progress, ["campaigns", campaign_id, "progress"])

    def wait(self, campaign_id: str, *, timeout: float | None = None) -> Result:
        """Until it is finished, failed or cancelled. TimeoutError after `timeout` seconds."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while (result := self.campaign(campaign_id)).ended_at is None:
            if time.monotonic() >= deadline:
                raise TimeoutError(f"The campaign is still {result.state} after {timeout} s.")
            time.sleep(_LOOK_SECONDS)
        return result

    def events(self, campaign_id: str, after: int = 0) -> Iterator[Event]:
        """Those so far whose number is above `after`."""
        return self._server.every(Event, ["campaigns", campaign_id, "events"], after)

    def runs(self, campaign_id: str) -> Iterator[schemas.Run]:
        """The campaign's runs, oldest first."""
        return self._server.every(schemas.Run, ["campaigns", campaign_id, "runs"])

    def run_detail(self, campaign_id: str, run: int | str) -> schemas.RunDetail:
        """By its number or its id, with its rows."""
        return self._server.get(schemas.RunDetail, ["campaigns", campaign_id, "runs", str(run)])

    def outputs(self, campaign_id: str) -> Iterator[schemas.StoredOutput]:
        """The outputs that are stored beside the targets. A new target can use them at no cost."""
        return self._server.every(schemas.StoredOutput, ["campaigns", campaign_id, "outputs"])

    def run_outputs(self, campaign_id: str, run: int | str) -> Iterator[schemas.Row]:
        """The values of those outputs in one run, with a row for each iteration."""
        path = ["campaigns", campaign_id, "runs", str(run), "outputs"]
        return self._server.every(schemas.Row, path, limit=_ROWS_AT_ONCE)

    def run_files(self, campaign_id: str, run: int | str, folder: str = "") -> schemas.RunFiles:
        """All entries of one folder of a run. Its `note` says if some files are elsewhere."""
        path, items, cursor = ["campaigns", campaign_id, "runs", str(run), "files"], [], ""
        while cursor is not None:
            page = self._server.call(
                "GET", path, params={"folder": folder, "cursor": cursor}
            ).json()
            items += page["items"]
            cursor = page["next"]
        return schemas.RunFiles.model_validate(page | {"items": items})

    def download(self, campaign_id: str, run: int | str, path: str, file: BinaryIO) -> None:
        """Write a file of a run to `file`. Its `path` starts from the run's folder."""
        if path.strip(".") == "":  # an address would lose such a part
            raise InvalidInput("Give a path inside the run's folder, such as results/out.csv.")
        self._server.download(["campaigns", campaign_id, "runs", str(run), "files", path], file)

    def decisions(self, campaign_id: str) -> Iterator[schemas.Decision]:
        """The campaign's decisions, oldest first."""
        return self._server.every(schemas.Decision, ["campaigns", campaign_id, "decisions"])

    def decision(self, campaign_id: str, number: int) -> schemas.DecisionDetail:
        """With its maps, and its sampler's diagnostics."""
        path = ["campaigns", campaign_id, "decisions", str(number)]
        return self._server.get(schemas.DecisionDetail, path)

    def belief(self, campaign_id: str) -> schemas.Belief:
        """The estimates at the best values and at each run, from the last decision."""
        return self._server.get(schemas.Belief, ["campaigns", campaign_id, "belief"])

    def pause(self, campaign_id: str) -> Result:
        """Start no more batches. Those that are running will finish."""
        return self._server.post(Result, ["campaigns", campaign_id, "pause"])

    def resume(self, campaign_id: str) -> Result:
        """Carry on after a pause or a failure."""
        return self._server.post(Result, ["campaigns", campaign_id, "resume"])

    def cancel(self, campaign_id: str) -> Result:
        """End the campaign and its running models, for good."""
        return self._server.post(Result, ["campaigns", campaign_id, "cancel"])

    def set_budget(self, campaign_id: str, **search: int | float | str | None) -> Result:
        """Such as `max_batches=40` or `max_time="7d"`."""
        return self._server.post(Result, ["campaigns", campaign_id, "budget"], search)

    def ask(self, campaign_id: str) -> Lease | None:
        """Wait for the next batch of a campaign with no model. None once it has ended."""
        try:
            return self._server.post(
                Lease, ["campaigns", campaign_id, "ask"], key=uuid.uuid4().hex, waits=True
            )
        except Conflict:
            if self.campaign(campaign_id).site is not None:
                raise
            return None

    def tell(
        self,
        batch: Lease,
        rows: Iterable[Mapping[str, Any]] = (),
        first_iteration: int | None = None,
    ) -> Receipt:
        """Send all of the batch's rows, or some. With none, this only renews the lease."""
        listed = [{name: _plain(value) for name, value in row.items()} for row in rows]
        first = batch.first_iteration if first_iteration is None else first_iteration
        keys = sum(len(v) for row in listed[:1] for v in row.values() if isinstance(v, dict))
        count = min(max(_KEYS_AT_ONCE // (keys + 1), 1), _ROWS_AT_ONCE)
        for start in range(0, max(len(listed), 1), count):
            body = {"rows": listed[start : start + count], "first_iteration": first + start}
            receipt = self._server.post(Receipt, ["batches", batch.id, "iterations"], body)
        return receipt

    def fail(
        self, batch: Lease, reason: str, *, retry: bool = False, checkpoint_lost: bool = False
    ) -> Receipt:
        """With `retry` the fault was the machine's, and the batch is handed out again.

        With `checkpoint_lost` the state to begin from is gone, and the batch costs nothing.
        """
        how = {"retry": retry, "attempt": batch.attempt, "checkpoint_lost": checkpoint_lost}
        return self._server.post(Receipt, ["batches", batch.id, "fail"], {"reason": reason} | how)

    def explain(self, campaign_id: str) -> schemas.StoredExplanation:
        """How sure the answer is, what drives it, and what to distrust."""
        return self._server.get(
            schemas.StoredExplanation, ["campaigns", campaign_id, "explanation"]
        )

    def predict(self, campaign_id: str, parameters: Mapping[str, float]) -> Prediction:
        """The metrics that are expected at these parameters. It runs no model."""
        return self._server.post(
            Prediction, ["campaigns", campaign_id, "predict"], {"parameters": dict(parameters)}
        )

    def request_run(self, campaign_id: str, parameters: Mapping[str, float]) -> Result:
        """Queue one batch at these parameters, even beyond the budget."""
        body = {"parameters": dict(parameters)}
        return self._server.post(Result, ["campaigns", campaign_id, "runs"], body, uuid.uuid4().hex)

    def exclude(self, campaign_id: str, run: int | str, *, pause: bool = False) -> Result:
        """Leave a run out of the estimates. A finished campaign carries on, unless it is paused."""
        return self._count_run(campaign_id, run, "exclude", pause)

    def include(self, campaign_id: str, run: int | str, *, pause: bool = False) -> Result:
        """Count an excluded run again. A finished campaign carries on, unless it is paused."""
        return self._count_run(campaign_id, run, "include", pause)

    def _count_run(self, campaign_id: str, run: int | str, action: str, pause: bool) -> Result:
        path = ["campaigns", campaign_id, "runs", str(run), action]
        answer = self._server.call("POST", path, params={"pause": pause})
        return Result.model_validate_json(answer.content)

    def set_aside(self, campaign_id: str, run: int | str) -> Result:
        """The older name of `exclude`."""
        return self._server.post(Result, ["campaigns", campaign_id, "runs", str(run), "set-aside"])

    def bring_back(self, campaign_id: str, run: int | str) -> Result:
        """The older name of `include`."""
        return self._server.post(Result, ["campaigns", campaign_id, "runs", str(run), "bring-back"])

    def verify(self, campaign_id: str, batches: int | None = None) -> Result:
        """Queue a fresh run at the answer, with a new seed."""
        path = ["campaigns", campaign_id, "verifications"]
        return self._server.post(Result, path, {"batches": batches}, uuid.uuid4().hex)

    def verifications(self, campaign_id: str) -> Iterator[Verification]:
        """Each fresh run at the answer, beside what was predicted for it."""
        return self._server.every(Verification, ["campaigns", campaign_id, "verifications"])

    def posterior(self, campaign_id: str) -> list[dict[str, float]]:
        """A thousand parameter vectors that the data allow, each as often as it is likely."""
        return list(json.loads(self.export(campaign_id, "posterior.json")))

    def export(self, campaign_id: str, name: str) -> bytes:
        """`name` is a file's, such as "runs.csv" or "report.html"."""
        return self._server.call("GET", ["campaigns", campaign_id, "exports", name]).content


def _plain(value: Any) -> Any:
    """JSON has no NaN and only text as keys, and does not know NumPy's numbers."""
    if isinstance(value, Mapping):
        return {text_of(key): _plain(inner) for key, inner in value.items()}
    return float(value) if value is not None and math.isfinite(value) else None


def _with_plain_series(campaign: Mapping[str, Any]) -> Mapping[str, Any]:
    if not isinstance(targets := campaign.get("targets"), Mapping):
        return campaign
    plain = dict(targets)
    for name, target in targets.items():
        with suppress(AttributeError, TypeError):  # the server says what is wrong with it
            series = {
                k: _plain(target[k])
                for k in ("observed", "sd")
                if isinstance(target.get(k), Mapping)
            }
            plain[name] = {**target, **series}
    return {**campaign, "targets": plain}
