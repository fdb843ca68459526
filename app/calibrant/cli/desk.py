"""The commands that steer campaigns, alike for this home's and for a server's."""

import math
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from pydantic import BaseModel

from calibrant.cli import answer_tables
from calibrant.cli.result_table import OUTDATED, conclude, print_result
from calibrant.cli.tables import listing, print_json, say
from calibrant.cli.watching import watch
from calibrant.errors import InvalidInput, NotFound
from calibrant.files.campaign_file import about, read_definition
from calibrant.shapes import Result, Verification
from calibrant.spec.naming import campaign_meant

if TYPE_CHECKING:
    from calibrant.cli.local_client import LocalClient
    from calibrant.cli.remote_client import RemoteClient

Shown = TypeVar("Shown", bound=BaseModel)

_ID_LENGTH = 32


@contextmanager
def open_desk(server: str | None) -> Iterator["Desk"]:
    """Each kind is loaded only when it is used: a server's commands need no database."""
    if not server:
        from calibrant.cli.local_client import LocalClient

        yield Desk(LocalClient.here())
        return
    from calibrant.cli.remote_client import RemoteClient

    with RemoteClient.at(server) as client:
        yield Desk(client)


@dataclass(frozen=True)
class Desk:
    client: "LocalClient | RemoteClient"

    def find(self, key: str) -> str:
        if len(key) == _ID_LENGTH and not key.strip("0123456789abcdef"):
            return key
        if key.isprintable() and (found := self.client.campaign_of(Path(key))):
            return found
        every = ((each.id, each.name, each.ended_at) for each in self.client.campaigns())
        if (found := campaign_meant(key, every)) is None:
            raise NotFound(f'There is no campaign "{key}". `calibrant list` shows them.')
        return found

    def submit(self, file: Path, follow: bool, as_json: bool) -> int:
        data = {"name": file.stem} | read_definition(file)
        with about(file):
            result = self.client.submit_file(data)
        if follow:
            say(f"Queued as {result.id}.")
            return self.watch(result.id, as_json)
        print(result.model_dump_json(indent=2) if as_json else result.id)
        self.tell(result)
        return 0

    def show_all(self, as_json: bool) -> None:
        every = list(self.client.campaigns())
        if as_json:
            print_json(every)
        elif not every:
            say("There are no campaigns yet. `calibrant submit FILE` queues one.")
        else:
            listing(("id", "name", "state", "batches", "misfit", "waiting for"), map(_row, every))

    def show(self, key: str, as_json: bool) -> None:
        result = self.client.campaign(self.find(key))
        if as_json:
            print(result.model_dump_json(indent=2))
        elif result.best is not None:
            print_result(result)
        if result.state != "finished" or result.best is None:
            self.tell(result)

    def watch(self, key: str, as_json: bool) -> int:
        return conclude(self._follow(self.find(key)), as_json, "`calibrant resume` it")

    def tell(self, result: Result) -> None:
        details = [f"Waiting for: {result.waiting_for}"] if result.waiting_for else []
        if advice := self.client.advice(result):
            details.append(advice)
        state = f"Campaign {result.id[:8]} is {result.state}."
        say(" ".join([state, *details, result.error or ""]).rstrip())

    def export(self, key: str, name: str, output: Path | None) -> None:
        if output is None and name.endswith(".zip") and sys.stdout.isatty():
            raise InvalidInput(f"{name} is not text. Give --output.")
        content = self.client.export(self.find(key), name)
        if output is None:
            sys.stdout.buffer.write(content)
            return
        try:
            output.write_bytes(content)
        except OSError as error:
            raise InvalidInput(f"Cannot write {output}: {error.strerror}.") from None

    def explain(self, key: str, as_json: bool) -> None:
        campaign_id = self.find(key)
        explained = self.client.explain(campaign_id)
        if as_json:
            print(explained.model_dump_json(indent=2))
        else:
            answer_tables.print_explanation(explained, list(self.client.verifications(campaign_id)))
            if explained.probe is not None:
                values = (f"{name}={value}" for name, value in explained.probe.parameters.items())
                say(f"\nTo make that run: calibrant what-if {shlex.join([key, *values])} --run")

    def what_if(self, key: str, words: list[str], run: bool, as_json: bool) -> None:
        result = self.client.campaign(self.find(key))
        vector = (result.best.parameters if result.best else {}) | dict(map(_assignment, words))
        if result.best is not None or not run:
            prediction = self.client.predict(result.id, vector)
            _print(prediction, answer_tables.print_prediction, result.horizon, as_json)
            if result.outdated:
                say(OUTDATED)
        if run:
            self.tell(self.client.request_run(result.id, vector))

    def verify(self, key: str, batches: int | None, wait: bool, as_json: bool) -> int:
        campaign_id = self.find(key)
        before = len(list(self.client.verifications(campaign_id)))
        result = self.client.verify(campaign_id, batches)

        def ended() -> list[Verification]:
            return [
                v
                for v in list(self.client.verifications(campaign_id))[before:]
                if v.state != "running"
            ]

        if wait:
            result = self._follow(campaign_id, lambda: bool(ended()))
        if not wait or not (checks := ended()):
            self.tell(result)
            return int(wait)
        _print(checks[0], answer_tables.print_verification, result.horizon, as_json)
        if result.state != "finished":
            self.tell(result)
        return int(checks[0].state == "failed")

    def _follow(self, campaign_id: str, enough: Callable[[], bool] = lambda: False) -> Result:
        if (result := self.client.campaign(campaign_id)).ended_at is not None:
            return result
        with self.client.driving(campaign_id):
            return watch(self.client, campaign_id, enough)


def _print(
    shape: Shown, as_table: Callable[[Shown, int | None], None], horizon: int | None, as_json: bool
) -> None:
    if as_json:
        print(shape.model_dump_json(indent=2))
    else:
        as_table(shape, horizon)


def _row(result: Result) -> tuple[object, ...]:
    state, spent = result.stop_reason or result.state, f"{result.batches}/{result.max_batches}"
    misfit = result.best and f"{result.best.misfit:.3g}"
    return result.id[:8], result.name, state, spent, misfit, result.waiting_for


def _assignment(word: str) -> tuple[str, float]:
    name, _, value = word.rpartition("=")
    try:
        if name and math.isfinite(number := float(value)):
            return name, number
    except ValueError:
        pass
    raise InvalidInput(f'Write each value as NAME=NUMBER, not "{word}".')
