"""What a move is worth today: real dollars, plus the analyst's bonuses and penalties."""

import numpy as np

from .arrays import Floats
from .drivers import TEAM, Drivers
from .moves import Moves
from .parameters import Parameters

# Solo, team, contractor. A contractor's pay has to cover the tractor too.
_COST_A_MILE = np.array([1.15, 1.35, 1.25])
# Drivers kept out for long quit: the nth day away from home costs n times this.
_TURNOVER_COST = 3.0
_HOMESICK_DAYS = 7.0
_LONG_HAUL_MILES = 600.0


def homesickness(days_away: Floats) -> Floats:
    """The share of the home bonus earned: 63% after a week away, 95% after three."""
    return 1 - np.exp(-days_away / _HOMESICK_DAYS)


def contribution(drivers: Drivers, moves: Moves, parameters: Parameters) -> Floats:
    kind = drivers.kind[moves.driver]
    days_away = (drivers.free_at[moves.driver] - drivers.left_home_at[moves.driver]) / 24
    home_bonus = np.array([parameters.solo_bonus, parameters.team_bonus, parameters.ic_bonus])
    late_hours = moves.late_pickup_hours - np.minimum(moves.spare_delivery_hours, 0)
    long_miles = np.maximum(moves.loaded_miles - _LONG_HAUL_MILES, 0)
    dollars: Floats = (
        moves.revenue
        - _COST_A_MILE[kind] * (moves.empty_miles + moves.loaded_miles)
        - _TURNOVER_COST * np.maximum(moves.days_away**2 - days_away**2, 0) / 2
        + home_bonus[kind] * moves.goes_home * homesickness(days_away)
        + parameters.team_haul_bonus * (kind == TEAM) * long_miles
        - parameters.empty_penalty * moves.empty_miles
        - parameters.late_penalty * late_hours
    )
    return dollars
