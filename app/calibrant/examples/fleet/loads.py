"""The random loads that shippers offer each day. One that is refused goes to another carrier."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Indices
from .geography import LANE_SHARE, MILES, PLACES

HANDLING_HOURS = 2.0

_OFFERS_A_DRIVER_A_DAY = 0.6
_PICKUP_WINDOW_HOURS = 8.0
_EXPEDITED_SHARE = 0.15
# The speeds that delivery times are quoted at. Only a team keeps up the second for long.
_STANDARD_MILES_AN_HOUR = 25.0
_EXPEDITED_MILES_AN_HOUR = 42.0

_CUMULATIVE_SHARE = np.cumsum(LANE_SHARE)[:-1]


@dataclass(frozen=True)
class Loads:
    origin: Indices
    destination: Indices
    miles: Floats
    revenue: Floats
    pickup_from: Floats
    pickup_by: Floats
    deliver_by: Floats


def draw_loads(random: np.random.Generator, now: float, fleet_size: int) -> Loads:
    count = random.poisson(_OFFERS_A_DRIVER_A_DAY * fleet_size)
    origin, destination = np.divmod(_CUMULATIVE_SHARE.searchsorted(random.random(count)), PLACES)
    miles = MILES[origin, destination]
    expedited = random.random(count) < _EXPEDITED_SHARE
    rate = random.uniform(1.9, 2.3, count) + 0.3 * expedited
    speed = np.where(expedited, _EXPEDITED_MILES_AN_HOUR, _STANDARD_MILES_AN_HOUR)
    pickup_from = now + random.uniform(0, 24, count)
    pickup_by = pickup_from + _PICKUP_WINDOW_HOURS
    deliver_by = pickup_by + HANDLING_HOURS + miles / speed + random.uniform(4, 16, count)
    return Loads(origin, destination, miles, 200 + rate * miles, pickup_from, pickup_by, deliver_by)
