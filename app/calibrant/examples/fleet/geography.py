"""Forty-eight freight markets of the central and eastern United States, and their daily loads.

Coordinates are approximate. Freight volumes are invented, and unbalanced as real ones are: some
markets receive far more than they ship, so where a load leaves its driver matters. A load that is
refused goes to another carrier.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Indices

# Name, latitude, longitude, relative freight out, relative freight in. Domiciles come first.
_MARKETS = [
    ("Chicago", 41.9, -87.6, 9, 7),
    ("Atlanta", 33.7, -84.4, 7, 7),
    ("Dallas", 32.8, -96.8, 6, 6),
    ("Columbus", 40.0, -83.0, 6, 4),
    ("Memphis", 35.1, -90.0, 6, 4),
    ("Harrisburg", 40.3, -76.9, 5, 5),
    ("Charlotte", 35.2, -80.8, 5, 4),
    ("Indianapolis", 39.8, -86.2, 6, 4),
    ("Baltimore", 39.3, -76.6, 2, 4),
    ("Birmingham", 33.5, -86.8, 3, 2),
    ("Boston", 42.4, -71.1, 1, 3),
    ("Buffalo", 42.9, -78.9, 2, 2),
    ("Charleston WV", 38.3, -81.6, 1, 1),
    ("Chattanooga", 35.0, -85.3, 3, 2),
    ("Cincinnati", 39.1, -84.5, 4, 3),
    ("Cleveland", 41.5, -81.7, 4, 3),
    ("Davenport", 41.5, -90.6, 2, 1),
    ("Des Moines", 41.6, -93.6, 2, 2),
    ("Detroit", 42.3, -83.0, 4, 4),
    ("Grand Rapids", 43.0, -85.7, 2, 2),
    ("Green Bay", 44.5, -88.0, 3, 1),
    ("Greensboro", 36.1, -79.8, 3, 2),
    ("Houston", 29.8, -95.4, 5, 5),
    ("Jackson", 32.3, -90.2, 2, 1),
    ("Jacksonville", 30.3, -81.7, 2, 3),
    ("Kansas City", 39.1, -94.6, 4, 4),
    ("Knoxville", 36.0, -83.9, 2, 2),
    ("Little Rock", 34.7, -92.3, 2, 2),
    ("Louisville", 38.3, -85.8, 4, 3),
    ("Milwaukee", 43.0, -87.9, 3, 3),
    ("Minneapolis", 45.0, -93.3, 3, 4),
    ("Mobile", 30.7, -88.0, 2, 1),
    ("Nashville", 36.2, -86.8, 4, 3),
    ("New Orleans", 30.0, -90.1, 2, 2),
    ("Newark", 40.7, -74.2, 4, 7),
    ("Oklahoma City", 35.5, -97.5, 1, 2),
    ("Omaha", 41.3, -96.0, 2, 2),
    ("Orlando", 28.5, -81.4, 1, 4),
    ("Philadelphia", 40.0, -75.2, 3, 5),
    ("Pittsburgh", 40.4, -80.0, 2, 3),
    ("Richmond", 37.5, -77.4, 2, 3),
    ("San Antonio", 29.4, -98.5, 2, 3),
    ("Savannah", 32.1, -81.1, 4, 2),
    ("Shreveport", 32.5, -93.7, 2, 1),
    ("Springfield MO", 37.2, -93.3, 2, 1),
    ("St. Louis", 38.6, -90.2, 4, 4),
    ("Syracuse", 43.0, -76.1, 1, 2),
    ("Tulsa", 36.2, -96.0, 2, 2),
]
PLACES = len(_MARKETS)
DOMICILES = 8

_EARTH_RADIUS_MILES = 3959.0
_ROAD_CIRCUITY = 1.17
_SHORTEST_HAUL_MILES = 200.0
_HAUL_DECAY_MILES = 900.0

_latitude, _longitude, _freight_out, _freight_in = np.array([row[1:] for row in _MARKETS]).T


def _road_miles(latitude: Floats, longitude: Floats) -> Floats:
    """Great-circle distances by the haversine formula, stretched to allow for roads."""
    north_south = np.sin((latitude[:, None] - latitude) / 2) ** 2
    east_west = np.sin((longitude[:, None] - longitude) / 2) ** 2
    haversine = north_south + np.outer(np.cos(latitude), np.cos(latitude)) * east_west
    angle: Floats = 2 * np.arcsin(np.sqrt(haversine))
    return np.round(_ROAD_CIRCUITY * _EARTH_RADIUS_MILES * angle)


def _lane_shares(miles: Floats) -> Floats:
    """A gravity model: freight out × freight in, fading with distance."""
    pull: Floats = np.outer(_freight_out, _freight_in) * np.exp(-miles / _HAUL_DECAY_MILES)
    pull[miles < _SHORTEST_HAUL_MILES] = 0
    return pull / float(pull.sum())


MILES = _road_miles(np.radians(_latitude), np.radians(_longitude))
LANE_SHARE = _lane_shares(MILES)
NEIGHBOURS = np.argsort(MILES, axis=1, kind="stable")[:, 1:5]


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
