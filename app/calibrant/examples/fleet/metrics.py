"""The statistics of a month that a carrier would compare with its history."""

import numpy as np

from .arrays import Flags, Floats
from .drivers import KINDS, Drivers
from .forward_pass import Day
from .moves import Moves

METRICS = (
    *(f"{kind}_{name}" for name in ("home_time", "haul", "productivity") for kind in KINDS),
    "empty_share",
    "on_time_share",
)


def measure(fleet: Drivers, month: list[Day]) -> dict[str, float]:
    """A move counts in the month that it was dispatched in."""
    moves = Moves.joined([day.moves for day in month])
    delays = np.concatenate([day.delays for day in month])
    loaded = moves.loaded_miles > 0
    on_time = (moves.late_pickup_hours == 0) & (delays <= moves.spare_delivery_hours)
    measured = {
        "empty_share": _ratio(moves.empty_miles, moves.empty_miles + moves.loaded_miles),
        "on_time_share": _ratio(on_time[loaded], loaded),
    }
    for kind, name in enumerate(KINDS):
        members = fleet.kind == kind
        own = members[moves.driver]
        measured[f"{name}_home_time"] = _ratio(moves.goes_home[own], members)
        measured[f"{name}_haul"] = _ratio(moves.loaded_miles[own], loaded[own])
        measured[f"{name}_productivity"] = _ratio(moves.loaded_miles[own], members)
    return {name: round(measured[name], 5) for name in METRICS}


def _ratio(amounts: Floats | Flags, over: Floats | Flags) -> float:
    """The ratio of two totals, or zero when there was nothing to count."""
    total = float(over.sum())
    return float(amounts.sum()) / total if total else 0.0
