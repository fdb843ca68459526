"""The client of the commands that work on campaigns, on a server or in this environment."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from calibrant.answers.number_format import listed
from calibrant.cli.output import conclude, say
from calibrant.cli.progress import watch
from calibrant.client import Client
from calibrant.config.earlier_logs import with_logs_read
from calibrant.errors import InvalidInput, NotFound
from calibrant.schemas import Result
from calibrant.spec.campaign import campaign_meant

_ID_LENGTH = 32
_PATIENCE_SECONDS = 5


class CommandClient(Client):
    def find(self, key: str) -> str:
        """The id of the campaign that a person means."""
        if len(key) == _ID_LENGTH and not key.strip("0123456789abcdef"):
            return key
        if key.isprintable() and (found := self._campaign_of(Path(key))):
            return found
        every = [(each.id, each.name, each.ended_at) for each in self.campaigns(archived=None)]
        if (found := campaign_meant(key, every)) is None:
            raise NotFound(f'There is no campaign "{key}". `calibrant list` shows them.')
        if others := [each[:8] for each, name, _ in every if name == key and each != found]:
            say(
                f'{len(others) + 1} campaigns are called "{key}". This is the latest, {found[:8]}. '
                f"For another, give its id: {listed(others, 'or')}."
            )
        return found

    def submit_file(self, definition: dict[str, Any]) -> Result:
        return self.submit(with_logs_read(definition))

    def print_state(self, result: Result) -> None:
        state = f"Campaign {result.id[:8]} is {result.state}."
        waiting = result.waiting_for and f"Waiting for: {result.waiting_for}"
        say(" ".join(filter(None, [state, waiting, self._advice(result), result.error])))

    def print_edits(self, campaign_id: str, after: int) -> bool:
        """Return whether there were any since that event."""
        events = list(self.events(campaign_id, after))
        if was_edited := any(event.kind == "edited" for event in events):
            for event in events:
                if event.kind in ("edited", "warning", "batch_failed"):
                    say(event.message)
        return was_edited

    def follow(self, campaign_id: str, enough: Callable[[], bool] = lambda: False) -> Result:
        if (result := self.campaign(campaign_id)).ended_at is not None:
            return result
        with self.driving(campaign_id):
            return watch(self, campaign_id, enough)

    def follow_to_end(self, campaign_id: str, as_json: bool) -> int:
        """Return the exit code."""
        return conclude(self.follow(campaign_id), as_json, "run `calibrant resume`")

    def driving(self, campaign_id: str) -> AbstractContextManager[None]:
        """A server runs its own campaigns."""
        return nullcontext()

    def _campaign_of(self, file: Path) -> str | None:
        """A server knows nothing of this machine's files."""
        return None

    def _advice(self, result: Result) -> str | None:
        return None


def connect(server: str | None) -> CommandClient:
    if not server:
        from calibrant.cli.local_client import LocalClient  # a server's commands need no database

        return LocalClient.here()
    if not (token := os.environ.get("CALIBRANT_TOKEN")):
        raise InvalidInput("A server needs a token. Put it in CALIBRANT_TOKEN.")
    return CommandClient(server, token, patience=_PATIENCE_SECONDS)
