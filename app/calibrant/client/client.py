"""A server's campaigns, as methods."""

import math
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

from calibrant import shapes
from calibrant.client.connection import Connection
from calibrant.errors import Conflict
from calibrant.shapes import Event, Lease, Prediction, Receipt, Result, Verification

_ROWS_AT_ONCE = 1000
_LOOK_SECONDS = 0.5


class Client:
    """`patience` is how many seconds an outage may last before Unavailable is raised."""

    def __init__(self, url: str, token: str, *, patience: float = 60) -> None:
        self._server = Connection(url, token, patience)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._server.close()

    def submit(self, campaign: Mapping[str, Any], *, idempotency_key: str | None = None) -> Result:
        """Submitting again with the same `idempotency_key` gives the same campaign."""
        return self._server.post(
            Result, ["campaigns"], campaign, idempotency_key or uuid.uuid4().hex
        )

    def campaigns(self) -> Iterator[Result]:
        return self._server.every(Result, ["campaigns"])

    def campaign(self, campaign_id: str) -> Result:
        return self._server.get(Result, ["campaigns", campaign_id])

    def progress(self, campaign_id: str) -> shapes.Progress:
        return self._server.get(shapes.Progress, ["campaigns", campaign_id, "progress"])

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

    def runs(self, campaign_id: str) -> Iterator[shapes.Run]:
        return self._server.every(shapes.Run, ["campaigns", campaign_id, "runs"])

    def run_detail(self, campaign_id: str, run: int | str) -> shapes.RunDetail:
        """By its number or its id, with its rows."""
        return self._server.get(shapes.RunDetail, ["campaigns", campaign_id, "runs", str(run)])

    def decisions(self, campaign_id: str) -> Iterator[shapes.Decision]:
        return self._server.every(shapes.Decision, ["campaigns", campaign_id, "decisions"])

    def decision(self, campaign_id: str, number: int) -> shapes.DecisionDetail:
        """With its maps, and its sampler's diagnostics."""
        path = ["campaigns", campaign_id, "decisions", str(number)]
        return self._server.get(shapes.DecisionDetail, path)

    def belief(self, campaign_id: str) -> shapes.Belief:
        return self._server.get(shapes.Belief, ["campaigns", campaign_id, "belief"])

    def pause(self, campaign_id: str) -> Result:
        return self._server.post(Result, ["campaigns", campaign_id, "pause"])

    def resume(self, campaign_id: str) -> Result:
        return self._server.post(Result, ["campaigns", campaign_id, "resume"])

    def cancel(self, campaign_id: str) -> Result:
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
        rows: Iterable[Mapping[str, float | None]] = (),
        first_iteration: int | None = None,
    ) -> Receipt:
        """Send all of the batch's rows, or some. With none, this only renews the lease."""
        listed = [{name: _plain(value) for name, value in row.items()} for row in rows]
        first = batch.first_iteration if first_iteration is None else first_iteration
        for start in range(0, max(len(listed), 1), _ROWS_AT_ONCE):
            body = {"rows": listed[start : start + _ROWS_AT_ONCE], "first_iteration": first + start}
            receipt = self._server.post(Receipt, ["batches", batch.id, "iterations"], body)
        return receipt

    def fail(self, batch: Lease, reason: str, *, retry: bool = False) -> Receipt:
        """With `retry` the fault was the machine's, and the batch is handed out again."""
        return self._server.post(
            Receipt,
            ["batches", batch.id, "fail"],
            {"reason": reason, "retry": retry, "attempt": batch.attempt},
        )

    def explain(self, campaign_id: str) -> shapes.StoredExplanation:
        return self._server.get(shapes.StoredExplanation, ["campaigns", campaign_id, "explanation"])

    def predict(self, campaign_id: str, parameters: Mapping[str, float]) -> Prediction:
        return self._server.post(
            Prediction, ["campaigns", campaign_id, "predict"], {"parameters": dict(parameters)}
        )

    def request_run(self, campaign_id: str, parameters: Mapping[str, float]) -> Result:
        body = {"parameters": dict(parameters)}
        return self._server.post(Result, ["campaigns", campaign_id, "runs"], body, uuid.uuid4().hex)

    def set_aside(self, campaign_id: str, run: int | str) -> Result:
        return self._server.post(Result, ["campaigns", campaign_id, "runs", str(run), "set-aside"])

    def bring_back(self, campaign_id: str, run: int | str) -> Result:
        return self._server.post(Result, ["campaigns", campaign_id, "runs", str(run), "bring-back"])

    def verify(self, campaign_id: str, batches: int | None = None) -> Result:
        path = ["campaigns", campaign_id, "verifications"]
        return self._server.post(Result, path, {"batches": batches}, uuid.uuid4().hex)

    def verifications(self, campaign_id: str) -> Iterator[Verification]:
        return self._server.every(Verification, ["campaigns", campaign_id, "verifications"])

    def export(self, campaign_id: str, name: str) -> bytes:
        """`name` is a file's, such as "runs.csv" or "report.html"."""
        return self._server.call("GET", ["campaigns", campaign_id, "exports", name]).content


def _plain(value: float | None) -> float | None:
    """JSON has no NaN, and does not know NumPy's numbers."""
    return float(value) if value is not None and math.isfinite(value) else None
