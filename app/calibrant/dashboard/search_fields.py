"""A campaign's `[search]` as the text of form fields, and back."""

from collections.abc import Mapping
from typing import Any

from calibrant.answers.words import exactly
from calibrant.dashboard.faults import Faults

_NUMBERS = (
    "max_batches",
    "parallel",
    "priority",
    "batch_iterations",
    "burn_in",
    "horizon",
    "seed",
    "confidence",
)
_OPTIONAL = ("max_time", "batch_time_limit", "horizon")  # left empty, there is none
_TIMES = ("max_time", "batch_time_limit", "lease_time")
_CHOICES = ("policy", "continuation", "deterministic")
_YES = "yes"
KEYS = (*_NUMBERS, *_TIMES, *_CHOICES)


def shown(search: Mapping[str, Any]) -> dict[str, str]:
    return {key: _text(key, search.get(key)) for key in KEYS}


def read(texts: Mapping[str, str], faults: Faults) -> dict[str, object]:
    """Any other field that is left empty is left out."""
    search: dict[str, object] = {}
    for key, text in texts.items():
        faults.expect(f"search.{key}", key)
        if not text:
            search |= {key: None} if key in _OPTIONAL else {}
        elif key in _NUMBERS:
            search[key] = faults.number(key, text)
        else:
            search[key] = True if (key, text) == ("deterministic", _YES) else text
    return search


def _text(key: str, value: Any) -> str:
    if value is None or isinstance(value, bool):
        return _YES if value else ""
    if key not in _TIMES:
        return str(value)
    units = {"d": 86400, "h": 3600, "m": 60}
    whole = (f"{value / size:.0f}{unit}" for unit, size in units.items() if value % size == 0)
    return next(whole, f"{exactly(value)}s")
