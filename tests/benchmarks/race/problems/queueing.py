"""A repair shop in Ciw, the queueing simulator by Geraint Palmer, Vincent Knight and others.

Jobs arrive at random and queue for a mechanic. After a repair a job leaves or, with probability
p, waits for a part and queues again. The shop opens empty, and an iteration is one day. All times
are exponential, so this is a Jackson network and its limits are exact: jobs reach the mechanics
at the rate λ / (1 - p), the workshop is an M/M/c queue, and the wait for parts is M/M/∞.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from tests.benchmarks.race.problem import Problem, draw_hidden_point, make_targets
from tests.benchmarks.race.space import Point, Space

ARRIVALS_A_DAY = 25
MECHANICS = 8
COUNTS_A_DAY = 6

SPACE = Space(
    {
        "repair_days": {"low": 0.03, "high": 0.12, "scale": "log"},
        "part_probability": {"low": 0.1, "high": 0.6},
        "delivery_days": {"low": 1.5, "high": 9, "scale": "log"},
    }
)
# About three standard deviations of a 25-day mean.
RELATIVE_TOLERANCES = {"jobs_in_workshop": 0.18, "jobs_awaiting_parts": 0.27, "repairs": 0.15}


def repair_shop(seed: int) -> Problem:
    hidden = draw_hidden_point(SPACE, seed)
    values = jackson_limits(hidden)
    tolerances = values * list(RELATIVE_TOLERANCES.values())
    targets = make_targets(RELATIVE_TOLERANCES, values, tolerances)
    return Problem(seed, SPACE, targets, simulate, jackson_limits, hidden, keeps_state=True)


def jackson_limits(point: Point) -> np.ndarray:
    repairs = ARRIVALS_A_DAY / (1 - point["part_probability"])
    in_workshop = _mean_population(repairs * point["repair_days"], MECHANICS)
    awaiting_parts = repairs * point["part_probability"] * point["delivery_days"]
    return np.array([in_workshop, awaiting_parts, repairs])


def _mean_population(load: float, servers: int) -> float:
    """Jobs in an M/M/c queue, served or waiting, by Erlang's C formula."""
    utilisation = load / servers
    all_busy = load**servers / math.factorial(servers) / (1 - utilisation)
    some_idle = sum(load**n / math.factorial(n) for n in range(servers))
    return load + all_busy / (all_busy + some_idle) * utilisation / (1 - utilisation)


def simulate(point: Point, seed: int, state: dict | None = None) -> Iterator[np.ndarray]:
    import ciw

    ciw.seed(seed)
    counter, state = _repair_counter(), {} if state is None else state
    shop = ciw.Simulation(_network(point), tracker=counter)
    # Exponential times have no memory, so the jobs at each station are all the state there is.
    for station, jobs in zip(shop.transitive_nodes, state.get("jobs", (0, 0)), strict=True):
        for number in range(jobs):
            job = ciw.Individual(-(2 * number + station.id_number), simulation=shop)
            job.starting_node = station.id_number
            shop.routers[job.customer_class].initialise_individual(job)
            station.accept(job)
        station.update_next_event_date()
    for day in count():
        # Ciw draws from one global generator, which other runs use between these days.
        ciw.seed((day + 1) << 32 | seed)
        counter.repairs = 0
        populations = _mean_populations(shop, day)
        state["jobs"] = [station.number_of_individuals for station in shop.transitive_nodes]
        yield np.array([*populations, counter.repairs])


def _network(point: Point):
    import ciw

    exponential = ciw.dists.Exponential
    return ciw.create_network(
        arrival_distributions=[exponential(ARRIVALS_A_DAY), None],
        service_distributions=[
            exponential(1 / point["repair_days"]),
            exponential(1 / point["delivery_days"]),
        ],
        routing=[[0.0, float(point["part_probability"])], [1.0, 0.0]],
        number_of_servers=[MECHANICS, math.inf],
    )


def _mean_populations(shop, day: int) -> np.ndarray:
    """Simulates one day, counting the jobs at each station at even intervals."""
    counts = []
    for tick in range(1, COUNTS_A_DAY + 1):
        shop.simulate_until_max_time(day + tick / COUNTS_A_DAY)
        counts.append([station.number_of_individuals for station in shop.transitive_nodes])
    return np.mean(counts, axis=0)


def _repair_counter():
    """A Ciw tracker that counts the jobs which the mechanics have finished with."""
    import ciw

    class RepairCounter(ciw.trackers.StateTracker):
        repairs = 0

        def change_state_release(self, node, destination, ind, blocked) -> None:
            self.repairs += node.id_number == 1

    return RepairCounter()
