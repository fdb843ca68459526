"""The results of a check's steps, so that the check can stop and carry on later.

A worker must not wait for a model. It runs a check from the top at each poll, and leaves at the
first job that has not ended. Any step that changes files, or reads files that a later step
changes, goes through `once`, which gives the recorded result the next time.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any


class Journal:
    """With no folder it records nothing, for a caller that does wait."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder

    def once(self, step: str, compute: Callable[[], Any]) -> Any:
        """`compute` gives plain data. Nothing is recorded if it raises an error."""
        if self.has(step):
            return self.get(step)
        self.put(step, result := compute())
        return result

    def has(self, step: str) -> bool:
        return self._folder is not None and (self._folder / f"{step}.json").exists()

    def get(self, step: str) -> Any:
        assert self._folder is not None
        return json.loads((self._folder / f"{step}.json").read_text())

    def put(self, step: str, result: object) -> None:
        if self._folder is not None:
            self._folder.mkdir(parents=True, exist_ok=True)
            (draft := self._folder / f"{step}.new").write_text(json.dumps(result))
            draft.replace(draft.with_suffix(".json"))
