"""One forward pass: a month of dispatching under a fixed value function."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .dispatch import dispatch
from .drivers import Drivers, log_driving, log_home_stay
from .loads import draw_loads
from .moves import PERIOD_HOURS, Moves
from .parameters import Parameters
from .values import Attributes, ValueFunction, discount

DAYS = 30
_MEAN_DELAY_HOURS_A_MILE = 2.0 / 1000


@dataclass(frozen=True)
class Month:
    moves: Moves
    delays: Floats
    """Hours lost on each move."""
    seen: Attributes
    marginal_values: Floats
    """What each driver in `seen` turned out to be worth at their next dispatch."""


def simulate_month(
    fleet: Drivers, parameters: Parameters, values: ValueFunction, random: np.random.Generator
) -> Month:
    drivers = deepcopy(fleet)
    size = len(drivers.kind)
    # Where each driver's last decision was expected to leave them, which is what learns.
    expected_at = drivers.free_at.copy()
    moves, delays, seen, marginal_values = [], [], [], []
    for day in range(DAYS):
        now = day * PERIOD_HOURS
        loads = draw_loads(random, now, size)
        decided = dispatch(drivers, loads, now, parameters, values)
        who = decided.moves.driver
        days_away = np.maximum(expected_at[who] - drivers.left_home_at[who], 0) / 24
        seen.append((drivers.kind[who], drivers.domicile[who], drivers.location[who], days_away))
        marginal_values.append(decided.marginal_values / discount(expected_at[who] - now))
        expected_at[who] = decided.moves.free_at
        moves.append(decided.moves)
        delays.append(_draw_delays(random, decided.moves, size))
        carry_out(drivers, moves[-1], delays[-1])
    return Month(
        moves=Moves.joined(moves),
        delays=np.concatenate(delays),
        seen=Attributes(*map(np.concatenate, zip(*seen, strict=True))),
        marginal_values=np.concatenate(marginal_values),
    )


def carry_out(drivers: Drivers, moves: Moves, delays: Floats) -> None:
    drivers.location[moves.driver] = moves.destination
    drivers.free_at[moves.driver] = moves.free_at + delays
    log_driving(drivers, moves.driver, moves.empty_miles + moves.loaded_miles)
    log_home_stay(drivers, moves.driver[moves.goes_home])


def _draw_delays(random: np.random.Generator, moves: Moves, fleet_size: int) -> Floats:
    # One draw for every driver, moving or not, so that a seed's loads do not depend on the policy.
    luck = random.exponential(_MEAN_DELAY_HOURS_A_MILE, fleet_size)
    return luck[moves.driver] * (moves.empty_miles + moves.loaded_miles)
