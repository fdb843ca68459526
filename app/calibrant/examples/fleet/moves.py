"""What each free driver could do next: haul a load, move empty, hold or go home."""

from dataclasses import dataclass

import numpy as np

from .arrays import Flags, Floats, Indices
from .drivers import HOME_STAY_HOURS, Drivers, hours_to_drive
from .geography import MILES, NEIGHBOURS
from .loads import HANDLING_HOURS, Loads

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
