"""The backward pass: turn a month's duals into better slopes.

A move leaves its driver with attributes a, valued at v̄ₐ. What the driver proves to be worth is
their dual at the next dispatch. That dual leans in turn on the slope of the next move, so the next
move's error is passed back too:

    v̂ = discount × (next dual + next move's error, discounted to that dispatch)

News of a home bonus then reaches the moves that led to it in one iteration, not one move at a time.
"""

import numpy as np

from .arrays import Flags, Floats
from .drivers import Drivers
from .forward_pass import Day
from .moves import PERIOD_HOURS, Moves
from .value_function import ValueFunction, attributes_after, discount


def learn(values: ValueFunction, fleet: Drivers, month: list[Day]) -> ValueFunction:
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
