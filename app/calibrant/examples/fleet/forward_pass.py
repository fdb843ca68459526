"""The forward pass: a month of dispatching under a fixed value function."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .dispatch import dispatch
from .drivers import Drivers, log_driving, log_home_stay
from .loads import draw_loads
from .moves import PERIOD_HOURS, Moves
from .parameters import Parameters
from .value_function import ValueFunction

DAYS = 30
_MEAN_DELAY_HOURS_A_MILE = 2.0 / 1000


@dataclass(frozen=True)
class Day:
    """One entry for each driver who was dispatched."""

    moves: Moves
    marginal_values: Floats
    delays: Floats


def simulate_month(
    fleet: Drivers, parameters: Parameters, values: ValueFunction, random: np.random.Generator
) -> list[Day]:
    drivers = deepcopy(fleet)
    size = len(drivers.kind)
    month = []
    for day in range(DAYS):
        now = day * PERIOD_HOURS
        loads = draw_loads(random, now, size)
        moves, marginal_values = dispatch(drivers, loads, now, parameters, values)
        delays = _draw_delays(random, moves, size)
        carry_out(drivers, moves, delays)
        month.append(Day(moves, marginal_values, delays))
    return month


def carry_out(drivers: Drivers, moves: Moves, delays: Floats) -> None:
    drivers.location[moves.driver] = moves.destination
    drivers.free_at[moves.driver] = moves.free_at + delays
    log_driving(drivers, moves.driver, moves.empty_miles + moves.loaded_miles)
    log_home_stay(drivers, moves.driver[moves.goes_home])


def _draw_delays(random: np.random.Generator, moves: Moves, fleet_size: int) -> Floats:
    # One draw for every driver, moving or not, so that a seed's loads do not depend on the policy.
    luck = random.exponential(_MEAN_DELAY_HOURS_A_MILE, fleet_size)
    return luck[moves.driver] * (moves.empty_miles + moves.loaded_miles)
