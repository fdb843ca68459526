"""Plain tables and rounded numbers for the terminal."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime

from pydantic import BaseModel
from rich import box
from rich.console import Console
from rich.table import Table

_NEVER_CUT = 10_000  # columns: a number cut to fit a narrow window would be a wrong number


def console() -> Console:
    """Users' names stay text: nothing in them is markup."""
    return Console(highlight=False, markup=False, emoji=False, width=_NEVER_CUT)


def table(label: str, *numbers: str) -> Table:
    made = Table(label, box=box.SIMPLE_HEAD)
    for heading in numbers:
        made.add_column(heading, justify="right")
    return made


def estimate_heading(horizon: int | None) -> str:
    return "limit" if horizon is None else f"at iteration {horizon}"


def aim(target: float, bound: str | None) -> str:
    return {None: "", "at_least": ">= ", "at_most": "<= "}[bound] + f"{target:.10g}"


def rounded(number: float, scale: float) -> str:
    """To the second digit of `scale`."""
    places = 1 - math.floor(math.log10(scale)) if scale else 99
    plain = places <= 8 and abs(number) < 1e12
    return f"{number:.{max(places, 0)}f}" if plain else f"{number:.6g}"


def say(message: str) -> None:
    """Progress and warnings go to standard error, and leave standard output to results."""
    print(message, file=sys.stderr, flush=True)


def listing(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    shown = Table(*headings, box=box.SIMPLE_HEAD)
    for row in rows:
        shown.add_row(*map(_cell, row))
    for line in console().render_lines(shown, pad=False):
        print("".join(segment.text for segment in line).rstrip())


def print_json(shapes: Iterable[BaseModel]) -> None:
    print(json.dumps([each.model_dump(mode="json") for each in shapes], indent=2))


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value.astimezone():%Y-%m-%d %H:%M}"
    return "" if value is None else " ".join(str(value).split())
