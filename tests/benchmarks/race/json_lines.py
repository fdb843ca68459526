"""Compact JSON Lines files, written a line at a time so that interrupted work is kept."""

import json
from pathlib import Path

SIGNIFICANT_DIGITS = 5


def read(path: Path) -> list[dict]:
    lines = path.read_text().splitlines() if path.exists() else []
    return [json.loads(line) for line in lines]


def append(path: Path, record: dict) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        file.write(_line(record))


def write(path: Path, records: list[dict]) -> None:
    path.write_text("".join(map(_line, records)))


def _line(record: dict) -> str:
    return json.dumps(_rounded(record), separators=(",", ":")) + "\n"


def _rounded(value):
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.{SIGNIFICANT_DIGITS}g}") if isinstance(value, float) else value
