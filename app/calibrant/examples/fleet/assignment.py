"""One period's assignment problem, and its duals.

    maximise Σ gainₖ xₖ over arcs k = (driverₖ, loadₖ), using each driver and load at most once

A gain is measured against the driver's best move without a load, which needs no constraint.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from .arrays import Floats, Indices

_NEGLIGIBLE_DOLLARS = 1e-6


@dataclass(frozen=True)
class Assignment:
    arcs: Indices
    """The arcs chosen."""
    marginal_values: Floats
    """For each driver, how much the optimum would fall without them."""


def assign(driver: Indices, load: Indices, gain: Floats, drivers: int, loads: int) -> Assignment:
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
