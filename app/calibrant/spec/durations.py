"""Lengths of time: a number of seconds, or text such as "90m" or "1d 12h"."""

import math
import re
from typing import Annotated

from pydantic import BeforeValidator, WithJsonSchema

LONGEST = 10 * 365 * 86400

_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_PART = re.compile(r"(\d{1,12}(?:\.\d{1,9})?) ?(min|[smhdw]) ?", re.ASCII)


def seconds_in(given: object) -> float:
    """Raises ValueError unless `given` is a length of time."""
    text = str(given).strip().lower()
    if not _PART.sub("", text):
        seconds = sum(float(size) * _UNITS[unit] for size, unit in _PART.findall(text))
    else:
        try:
            seconds = float(text)
        except ValueError:
            seconds = math.nan
    if not 0 < seconds <= LONGEST:
        raise ValueError(
            f'must be a time such as "45s", "90m", "12h" or "7d", up to ten years, not {given!r}.'
        )
    return seconds


def duration(seconds: float) -> str:
    """Roughly, for a person."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{math.ceil(seconds)} s"


Seconds = Annotated[
    float,
    BeforeValidator(seconds_in),
    WithJsonSchema({"type": ["number", "string"], "examples": ["12h"]}, mode="validation"),
]
