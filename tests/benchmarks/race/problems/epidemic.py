"""An endemic virus in Mesa's "Virus on a Network" example, by the Project Mesa team.

Mesa: ter Hoeven and others (2025), Journal of Open Source Software 10(107), 7668. The example
follows a NetLogo model by Forrest Stonedahl and Uri Wilensky.

Nobody gains resistance, so a small outbreak grows along an S-curve until infections balance
recoveries. An iteration is one step of the model, a day. Illnesses last many days, which makes
the noise slow. The limits come from a table of long runs.
"""

import random
from collections.abc import Iterator

import numpy as np

from tests.benchmarks.race.problem import Problem, draw_hidden_point, make_targets
from tests.benchmarks.race.problems.long_runs import LongRuns
from tests.benchmarks.race.space import Point, Space

PEOPLE = 600
CONTACTS = 6
FIRST_CASES = 30

SPACE = Space(
    {
        "spread_chance": {"low": 0.05, "high": 0.15, "scale": "log"},
        "recovery_chance": {"low": 0.06, "high": 0.2, "scale": "log"},
    }
)
METRICS = ("share_ill", "days_ill_so_far")


def epidemic(seed: int) -> Problem:
    hidden = draw_hidden_point(SPACE, seed)
    share_ill, days_ill = LONG_RUNS.limits(hidden)
    # About three standard deviations of a 25-day mean.
    targets = make_targets(METRICS, [share_ill, days_ill], [0.025, 0.09 * days_ill])
    return Problem(seed, SPACE, targets, simulate, LONG_RUNS.limits, hidden, keeps_state=True)


def tabulate() -> None:
    LONG_RUNS.replace(SPACE.grid(8))


def simulate(point: Point, seed: int, state: dict | None = None) -> Iterator[np.ndarray]:
    from mesa.examples.basic.virus_on_network.agents import State

    model = _model(point, seed)
    people = list(model.agents)
    state = {} if state is None else state
    days_ill = state.get("days_ill", np.zeros(PEOPLE))
    for person, days in zip(people, days_ill, strict=True) if state else ():
        person.state = State.INFECTED if days else State.SUSCEPTIBLE
    while True:
        model.agents.shuffle_do("step")  # model.step(), less the cost of its data collector
        ill = np.array([person.state is State.INFECTED for person in people])
        days_ill = state["days_ill"] = (days_ill + 1) * ill
        yield np.array([ill.mean(), days_ill.sum() / max(ill.sum(), 1)])


def _model(point: Point, seed: int):
    from mesa.examples.basic.virus_on_network.model import VirusOnNetwork

    # The contact network comes from the global generator. All runs must share one network,
    # or each would have limits of its own.
    random.seed(0)
    return VirusOnNetwork(
        num_nodes=PEOPLE,
        avg_node_degree=CONTACTS,
        initial_outbreak_size=FIRST_CASES,
        virus_spread_chance=point["spread_chance"],
        virus_check_frequency=1,
        recovery_chance=point["recovery_chance"],
        gain_resistance_chance=0,
        seed=seed,
    )


LONG_RUNS = LongRuns("epidemic", SPACE, simulate, iterations=650, discarded=150)
