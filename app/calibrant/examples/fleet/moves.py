"""What each free driver could do next: haul a load, move empty, hold or go home."""

from dataclasses import dataclass

import numpy as np

from .arrays import Flags, Floats, Indices
from .drivers import HOME_STAY_HOURS, TEAM, Drivers, hours_to_drive
from .geography import HANDLING_HOURS, MILES, NEIGHBOURS, Loads
from .parameters import Parameters

PERIOD_HOURS = 24.0
LONGEST_DEADHEAD_MILES = 250.0

_WITHIN_REACH = MILES <= LONGEST_DEADHEAD_MILES


@dataclass(frozen=True)
class Moves:
    """One entry a possible move, as planned: delays come later."""

    driver: Indices
    destination: Indices
    empty_miles: Floats
    loaded_miles: Floats
    revenue: Floats
    goes_home: Flags
    free_at: Floats
    days_away: Floats
    """Since the driver last left home, once the move is over."""
    late_pickup_hours: Floats
    spare_delivery_hours: Floats
    """Negative when the delivery is planned late."""

    def __getitem__(self, which: Indices | Flags) -> "Moves":
        return Moves(*(column[which] for column in vars(self).values()))

    @staticmethod
    def joined(parts: list["Moves"]) -> "Moves":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Moves(*map(np.concatenate, columns))


def pairs_within_reach(drivers: Drivers, free: Indices, loads: Loads) -> tuple[Indices, Indices]:
    """Positions in `free`, and the loads near enough for them to fetch."""
    within_reach = _WITHIN_REACH[:, loads.origin][drivers.location[free]]
    return np.divmod(np.flatnonzero(within_reach), len(loads.origin))


def loaded_moves(drivers: Drivers, who: Indices, loads: Loads, load: Indices, now: float) -> Moves:
    """Each of `who` drives empty to their `load`, waits for its window, and delivers it."""
    empty_miles = MILES[drivers.location[who], loads.origin[load]]
    loaded_miles = loads.miles[load]
    hours_empty = hours_to_drive(drivers, who, empty_miles)
    hours_loaded = hours_to_drive(drivers, who, empty_miles + loaded_miles) - hours_empty
    pickup = np.maximum(drivers.free_at[who] + hours_empty, loads.pickup_from[load])
    delivery = pickup + HANDLING_HOURS + hours_loaded
    free_at = np.maximum(delivery + HANDLING_HOURS, now + PERIOD_HOURS)
    return Moves(
        driver=who,
        destination=loads.destination[load],
        empty_miles=empty_miles,
        loaded_miles=loaded_miles,
        revenue=loads.revenue[load],
        goes_home=np.zeros(len(who), dtype=bool),
        free_at=free_at,
        days_away=(free_at - drivers.left_home_at[who]) / 24,
        late_pickup_hours=np.maximum(pickup - loads.pickup_by[load], 0),
        spare_delivery_hours=loads.deliver_by[load] - delivery,
    )


def unloaded_moves(drivers: Drivers, free: Indices, now: float) -> Moves:
    """Equally many for each driver in turn: hold, move to each neighbouring market, go home.

    Nobody deadheads home from far away, so for those drivers the last is a second hold.
    """
    here, home = drivers.location[free], drivers.domicile[free]
    near_home = _WITHIN_REACH[here, home]
    options = np.column_stack([here, NEIGHBOURS[here], np.where(near_home, home, here)])
    goes_home = np.zeros(options.shape, dtype=bool)
    goes_home[:, -1] = near_home
    who = free.repeat(options.shape[1])
    miles = MILES[here[:, None], options].ravel()
    arrival = drivers.free_at[who] + hours_to_drive(drivers, who, miles)
    free_at = np.maximum(arrival + HOME_STAY_HOURS * goes_home.ravel(), now + PERIOD_HOURS)
    nothing = np.zeros(len(who))
    return Moves(
        driver=who,
        destination=options.ravel(),
        empty_miles=miles,
        loaded_miles=nothing,
        revenue=nothing,
        goes_home=goes_home.ravel(),
        free_at=free_at,
        days_away=np.where(goes_home.ravel(), 0, (free_at - drivers.left_home_at[who]) / 24),
        late_pickup_hours=nothing,
        spare_delivery_hours=nothing,
    )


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
