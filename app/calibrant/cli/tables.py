"""Plain tables and rounded numbers for the terminal."""

import math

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


def aim(target: float, bound: str | None) -> str:
    return {None: "", "at_least": ">= ", "at_most": "<= "}[bound] + f"{target:.10g}"


def rounded(number: float, scale: float) -> str:
    """To the second digit of `scale`."""
    places = 1 - math.floor(math.log10(scale)) if scale else 99
    plain = places <= 8 and abs(number) < 1e12
    return f"{number:.{max(places, 0)}f}" if plain else f"{number:.6g}"
