"""The drivers and their hours of service. Times are hours from the start of the month."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Indices
from .geography import DOMICILES, LANE_SHARE, PLACES

KINDS = ("solo", "team", "ic")
SOLO, TEAM, IC = range(3)

MILES_AN_HOUR = 50.0
HOME_STAY_HOURS = 48.0

# Simplified from the US rules: a rest after each shift of driving, a restart after each cycle.
# One of a team sleeps while the other drives, so a team has twice the hours and barely stops.
SHIFT_HOURS = np.array([11.0, 22.0, 11.0])
REST_HOURS = np.array([10.0, 2.0, 10.0])
CYCLE_HOURS = np.array([70.0, 140.0, 70.0])
RESTART_HOURS = 34.0

_KIND_PATTERN = [SOLO, IC, SOLO, TEAM, IC, SOLO, IC, SOLO, TEAM, SOLO, IC]
_FLEET_SEED = 2009


@dataclass(frozen=True)
class Drivers:
    """One entry a driver, as they will be when next free."""

    kind: Indices
    domicile: Indices
    location: Indices
    free_at: Floats
    left_home_at: Floats
    shift_driven: Floats
    cycle_driven: Floats


def starting_fleet(size: int) -> Drivers:
    """The snapshot that every month starts from. It depends on nothing but the size."""
    random = np.random.default_rng(_FLEET_SEED)
    kind = np.resize(_KIND_PATTERN, size)
    return Drivers(
        kind=kind,
        domicile=np.arange(size) % DOMICILES,
        location=random.choice(PLACES, size, p=LANE_SHARE.sum(axis=0)),
        free_at=random.uniform(0, 48, size),
        left_home_at=-random.uniform(0, 14 * 24, size),
        shift_driven=random.random(size) * SHIFT_HOURS[kind],
        cycle_driven=random.random(size) * CYCLE_HOURS[kind],
    )


def hours_to_drive(drivers: Drivers, who: Indices, miles: Floats) -> Floats:
    """Hours that each of `who` needs for their next `miles`, with the breaks that fall due."""
    kind = drivers.kind[who]
    driving = miles / MILES_AN_HOUR
    rests = np.floor((drivers.shift_driven[who] + driving) / SHIFT_HOURS[kind])
    restarts = np.floor((drivers.cycle_driven[who] + driving) / CYCLE_HOURS[kind])
    elapsed: Floats = driving + rests * REST_HOURS[kind] + restarts * RESTART_HOURS
    return elapsed


def log_driving(drivers: Drivers, who: Indices, miles: Floats) -> None:
    """Run the clocks on; each starts again at the break that `hours_to_drive` allowed for."""
    kind = drivers.kind[who]
    driving = miles / MILES_AN_HOUR
    drivers.shift_driven[who] = (drivers.shift_driven[who] + driving) % SHIFT_HOURS[kind]
    drivers.cycle_driven[who] = (drivers.cycle_driven[who] + driving) % CYCLE_HOURS[kind]


def log_home_stay(drivers: Drivers, who: Indices) -> None:
    """A stay at home is longer than a restart, so it clears both clocks."""
    drivers.left_home_at[who] = drivers.free_at[who]
    drivers.shift_driven[who] = 0
    drivers.cycle_driven[who] = 0
