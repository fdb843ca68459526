"""The policy: each period, maximise contribution plus the value of where it leaves the drivers."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from .arrays import Floats, Indices
from .drivers import Drivers
from .geography import Loads
from .moves import (
    PERIOD_HOURS,
    Moves,
    contribution,
    loaded_moves,
    pairs_within_reach,
    unloaded_moves,
)
from .parameters import Parameters
from .value_function import ValueFunction, attributes_after, discount

_NEGLIGIBLE_DOLLARS = 1e-6


@dataclass(frozen=True)
class Assignment:
    arcs: Indices
    """The arcs chosen."""
    marginal_values: Floats
    """For each driver, how much the optimum would fall without them."""


def assign(driver: Indices, load: Indices, gain: Floats, drivers: int, loads: int) -> Assignment:
    """Maximise Σ gainₖ xₖ over arcs k = (driverₖ, loadₖ), using each driver and load at most once.

    A gain is measured against the driver's best move without a load, which needs no constraint.
    """
    useful = np.flatnonzero(gain > 0)
    driver, load, gain = driver[useful], load[useful], gain[useful]
    chosen = _best_arcs(driver, load, gain, drivers, loads)
    return Assignment(useful[chosen], _marginal_values(driver, load, gain, chosen, drivers, loads))


def _best_arcs(driver: Indices, load: Indices, gain: Floats, drivers: int, loads: int) -> Indices:
    # A pair with no arc costs nothing, and stands for leaving both unassigned.
    cost = np.zeros((drivers, loads))
    cost[driver, load] = -gain
    rows, columns = linear_sum_assignment(cost)
    partner = np.full(drivers, -1)
    partner[rows] = columns
    return np.flatnonzero(partner[driver] == load)


def _marginal_values(
    driver: Indices, load: Indices, gain: Floats, chosen: Indices, drivers: int, loads: int
) -> Floats:
    """The optimal duals with the lowest load prices, by Bellman-Ford.

    The problem is degenerate and has many duals. Only these equal the loss from removing a driver:
    a load's price rises just to what the keenest other driver would give for it.
    """
    winner, won, winning_gain = driver[chosen], load[chosen], gain[chosen]
    value, price = np.zeros(drivers), np.zeros(loads)
    for _ in range(len(chosen) + 1):
        value[winner] = winning_gain - price[won]
        bid = gain - value[driver]
        outbids = np.flatnonzero(bid > price[load] + _NEGLIGIBLE_DOLLARS)
        if len(outbids) == 0:
            break
        np.maximum.at(price, load[outbids], bid[outbids])
    return value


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
