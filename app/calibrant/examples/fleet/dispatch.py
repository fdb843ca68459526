"""The policy: each period, maximise contribution plus the value of where it leaves the drivers."""

import numpy as np

from .arrays import Floats, Indices
from .assignment import assign
from .contribution import contribution
from .drivers import Drivers
from .loads import Loads
from .moves import PERIOD_HOURS, Moves, loaded_moves, pairs_within_reach, unloaded_moves
from .parameters import Parameters
from .value_function import ValueFunction, attributes_after, discount


def dispatch(
    drivers: Drivers, loads: Loads, now: float, parameters: Parameters, values: ValueFunction
) -> tuple[Moves, Floats]:
    """A move for each driver who comes free in the period, and that driver's marginal value."""
    free = np.flatnonzero(drivers.free_at < now + PERIOD_HOURS)
    position, load = pairs_within_reach(drivers, free, loads)
    hauls = loaded_moves(drivers, free[position], loads, load, now)
    moves = Moves.joined([hauls, unloaded_moves(drivers, free, now)])
    future = discount(moves.free_at - now) * values.slopes(attributes_after(drivers, moves))
    worth = contribution(drivers, moves, parameters) + future

    choice = len(load) + _best_of_each(worth[len(load) :], len(free))
    fallback = worth[choice]
    gain = worth[: len(load)] - fallback[position]
    assignment = assign(position, load, gain, len(free), len(loads.origin))
    choice[position[assignment.arcs]] = assignment.arcs
    return moves[choice], fallback + assignment.marginal_values


def _best_of_each(worth: Floats, groups: int) -> Indices:
    """The index of the largest entry in each of `groups` equal stretches."""
    if groups == 0:
        return np.zeros(0, dtype=np.intp)
    table = worth.reshape(groups, -1)
    best: Indices = np.arange(groups) * table.shape[1] + table.argmax(axis=1)
    return best
