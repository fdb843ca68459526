"""Pauses after a host has refused a login, since a few more in a row can lock the account."""

import json
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

# It is tried again at all because hosts also refuse keys during maintenance.
PAUSES_SECONDS = (60, 15 * 60, 2 * 3600, 12 * 3600)


@dataclass(frozen=True)
class Refusal:
    cause: str
    count: int  # in a row
    until: float

    @property
    def message(self) -> str:
        when = f"{datetime.fromtimestamp(self.until, UTC):%Y-%m-%d %H:%M} UTC"
        return (
            f"{self.cause} So that the account is not locked, the next login is at {when}. "
            "`calibrant site check` tries at once."
        )


class RefusedLogins:
    """In a file, so that every process of the service keeps to one pause."""

    def __init__(self, file: Path) -> None:
        self._file = file

    def pause(self) -> Refusal | None:
        """The refusal whose pause is not over."""
        last = self._last()
        return last if last and last.until > time.time() else None

    def add(self, cause: str) -> Refusal:
        if current := self.pause():
            return current  # a launch and a poll were refused together
        count = last.count if (last := self._last()) else 0
        seconds = PAUSES_SECONDS[min(count, len(PAUSES_SECONDS) - 1)]
        refusal = Refusal(cause, count + 1, time.time() + seconds)
        with suppress(OSError):
            self._file.parent.mkdir(parents=True, exist_ok=True)
            self._file.write_text(json.dumps(vars(refusal)))
        return refusal

    def forget(self) -> None:
        with suppress(OSError):
            self._file.unlink()

    def _last(self) -> Refusal | None:
        try:
            return Refusal(**json.loads(self._file.read_text()))
        except (OSError, ValueError, TypeError):
            return None
