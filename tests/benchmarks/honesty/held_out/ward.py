"""A hospital ward in Ciw, the queueing simulator by Geraint Palmer, Vincent Knight and others.

Patients arrive at random and are turned away when every bed is taken. Some go on to a long spell
of care at home. Stays are lognormal, so the noise has a long memory. The ward opens empty, and an
iteration is one day. Erlang's loss formula holds for any law of stays, so with Little's law the
limits are exact.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from tests.benchmarks.honesty.family import Task
from tests.benchmarks.race.problem import draw_hidden_point, make_targets
from tests.benchmarks.race.space import Point, Space

BEDS, HOME_SHARE, HOME_DAYS, LOG_SD = 60, 0.5, 10, 0.8
SPACE = Space(
    {
        "arrivals_a_day": {"low": 4, "high": 12, "scale": "log"},
        "stay_days": {"low": 3, "high": 8, "scale": "log"},
    }
)
# Set on seeds below 1000, so that release 0.1.0 is truly calibrated after 12 batches half the time.
RELATIVE_TOLERANCES = {"beds_taken": 0.041, "cared_for_at_home": 0.057}


def task(seed: int) -> Task:
    hidden = draw_hidden_point(SPACE, seed)
    values = limits(hidden)
    tolerances = values * list(RELATIVE_TOLERANCES.values())
    targets = make_targets(RELATIVE_TOLERANCES, values, tolerances)
    return Task(seed, SPACE, targets, simulate, limits, hidden, batches=30)


def limits(point: Point) -> np.ndarray:
    load, refused = point["arrivals_a_day"] * point["stay_days"], 1.0
    for beds in range(1, BEDS + 1):
        refused = load * refused / (beds + load * refused)
    admitted = point["arrivals_a_day"] * (1 - refused)
    return admitted * np.array([point["stay_days"], HOME_SHARE * HOME_DAYS])


def simulate(point: Point, seed: int) -> Iterator[np.ndarray]:
    import ciw

    def stay(mean: float):
        return ciw.dists.Lognormal(math.log(mean) - LOG_SD**2 / 2, LOG_SD)

    ciw.seed(seed)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(point["arrivals_a_day"]), None],
        service_distributions=[stay(point["stay_days"]), stay(HOME_DAYS)],
        routing=[[0.0, HOME_SHARE], [0.0, 0.0]],
        number_of_servers=[BEDS, math.inf],
        queue_capacities=[0, math.inf],
    )
    hospital = ciw.Simulation(network)
    for day in count(1):
        # Ciw draws from one global generator, which other runs use between these days.
        ciw.seed(day << 32 | seed)
        hospital.simulate_until_max_time(day)
        yield np.array([node.number_of_individuals for node in hospital.transitive_nodes], float)
