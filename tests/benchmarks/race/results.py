"""Stored cases: one JSON Lines file for each problem and entrant, one line for each seed."""

from dataclasses import dataclass
from pathlib import Path

from tests.benchmarks.race import json_lines

DEFAULT_FOLDER = Path(__file__).parent / "results"


@dataclass(frozen=True)
class Results:
    folder: Path

    def read(self, course: str, entrant: str) -> dict[int, dict]:
        """Records by seed."""
        return {record["seed"]: record for record in json_lines.read(self._path(course, entrant))}

    def store(self, course: str, entrant: str, record: dict) -> None:
        stored = self.read(course, entrant)
        if record["seed"] in stored:
            stored[record["seed"]] = record
            json_lines.write(self._path(course, entrant), list(stored.values()))
        else:
            json_lines.append(self._path(course, entrant), record)

    def _path(self, course: str, entrant: str) -> Path:
        return self.folder / f"{course}.{entrant}.jsonl"
