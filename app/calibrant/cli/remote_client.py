"""A server's client, with what the commands need beside it."""

import os
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from calibrant.client import Client
from calibrant.errors import InvalidInput
from calibrant.files.earlier_logs import with_logs_read
from calibrant.shapes import Result

_PATIENCE_SECONDS = 5


class RemoteClient(Client):
    @classmethod
    def at(cls, server: str) -> "RemoteClient":
        if not (token := os.environ.get("CALIBRANT_TOKEN")):
            raise InvalidInput("A server needs a token. Put it in CALIBRANT_TOKEN.")
        return cls(server, token, patience=_PATIENCE_SECONDS)

    def submit_file(self, definition: dict[str, Any]) -> Result:
        return self.submit(with_logs_read(definition))

    def campaign_of(self, file: Path) -> str | None:
        """A server knows nothing of this machine's files."""
        return None

    def driving(self, campaign_id: str) -> AbstractContextManager[None]:
        """A server runs its own campaigns."""
        return nullcontext()

    def advice(self, result: Result) -> str | None:
        return None
