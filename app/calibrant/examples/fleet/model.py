"""Approximate value iteration: simulate a month, learn from it, and simulate it again."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from .arrays import Flags, Floats
from .dispatch import dispatch
from .drivers import KINDS, Drivers, log_driving, log_home_stay, starting_fleet
from .geography import draw_loads
from .moves import PERIOD_HOURS, Moves
from .parameters import Parameters
from .value_function import ValueFunction, attributes_after, discount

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


def learn(values: ValueFunction, fleet: Drivers, month: list[Day]) -> ValueFunction:
    """The backward pass: turn a month's duals into better slopes.

    A move leaves its driver with attributes a, valued at v̄ₐ. What the driver proves to be worth is
    their dual at the next dispatch. That dual leans in turn on the slope of the next move, so the
    next move's error is passed back too:

        v̂ = discount × (next dual + next move's error, discounted to that dispatch)

    News of a home bonus then reaches all the moves that led to it in one iteration.
    """
    moves = Moves.joined([day.moves for day in month])
    slopes = values.slopes(attributes_after(fleet, moves))
    errors, followed_up = errors_in_slopes(month, slopes, len(fleet.kind))
    return values.smoothed(attributes_after(fleet, moves[followed_up]), errors[followed_up])


def errors_in_slopes(month: list[Day], slopes: Floats, fleet_size: int) -> tuple[Floats, Flags]:
    """v̂ - v̄ for every move, and whether a later dispatch was there to judge it."""
    errors = np.zeros(len(slopes))
    followed_up = np.zeros(len(slopes), dtype=bool)
    # Each driver's worth at their next dispatch, discounted to the start of the month.
    worth = np.full(fleet_size, np.nan)
    end = len(slopes)
    for number, day in reversed(list(enumerate(month))):
        who, today = day.moves.driver, slice(end - len(day.moves.driver), end)
        to_start = discount(day.moves.free_at)
        followed_up[today] = ~np.isnan(worth[who])
        errors[today] = np.where(followed_up[today], worth[who] / to_start - slopes[today], 0)
        dual = day.marginal_values * discount(np.array(number * PERIOD_HOURS))
        worth[who] = dual + errors[today] * to_start
        end = today.start
    return errors, followed_up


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


DEFAULT_DRIVERS = 154
FEWEST_DRIVERS = 20


class FleetModel:
    """One run. All that passes from one iteration to the next is `values`."""

    def __init__(
        self,
        parameters: Parameters,
        seed: int = 0,
        *,
        drivers: int = DEFAULT_DRIVERS,
        learning: bool = True,
    ) -> None:
        if seed < 0:
            raise ValueError(f"seed must be zero or more, not {seed}.")
        if drivers < FEWEST_DRIVERS:
            raise ValueError(f"drivers must be at least {FEWEST_DRIVERS}, not {drivers}.")
        self.parameters = parameters
        self.seed = seed
        self.drivers = drivers
        self.learning = learning
        self.iteration = 0
        self.changed = False  # whether some of `values` was learned under other settings
        self.values = ValueFunction.untrained()
        self._fleet = starting_fleet(drivers)

    def iterate(self) -> dict[str, float]:
        """Run the next iteration and return its metrics."""
        self.iteration += 1
        # A stream for each iteration leaves no generator state to checkpoint.
        random = np.random.default_rng([self.seed, self.iteration])
        month = simulate_month(self._fleet, self.parameters, self.values, random)
        if self.learning:
            self.values = learn(self.values, self._fleet, month)
        return measure(self._fleet, month)

    def run(self, iterations: int) -> list[dict[str, float]]:
        """Run that many more iterations and return the metrics of each."""
        return [self.iterate() for _ in range(iterations)]
