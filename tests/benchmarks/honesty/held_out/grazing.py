"""Sheep and grass in Mesa's "Wolf-Sheep Predation" example, by the Project Mesa team.

Mesa: ter Hoeven and others (2025), Journal of Open Source Software 10(107), 7668. The example
follows a NetLogo model by Uri Wilensky (1997).

There are no wolves. A small flock overshoots what the grass can feed and then wanders about its
long-run size. An iteration is one step of the model. The limits come from a table of long runs.
"""

from collections.abc import Iterator

import numpy as np

from tests.benchmarks.honesty.family import Table, Task
from tests.benchmarks.race.problem import draw_hidden_point, make_targets
from tests.benchmarks.race.space import Point, Space

SIDE, FIRST_SHEEP, REGROWTH_STEPS = 12, 15, 20
SPACE = Space(
    {
        "birth_chance": {"low": 0.03, "high": 0.09, "scale": "log"},
        "gain_from_food": {"low": 3.5, "high": 6.5},
    }
)
# Set on seeds below 1000, so that release 0.1.0 is truly calibrated after 12 batches half the time.
RELATIVE_TOLERANCES = {"sheep": 0.054, "energy_a_sheep": 0.108}


def task(seed: int) -> Task:
    hidden = draw_hidden_point(SPACE, seed)
    values = LONG_RUNS.limits(hidden)
    tolerances = values * list(RELATIVE_TOLERANCES.values())
    targets = make_targets(RELATIVE_TOLERANCES, values, tolerances)
    return Task(seed, SPACE, targets, simulate, LONG_RUNS.limits, hidden, batches=30)


def tabulate() -> None:
    LONG_RUNS.replace(SPACE.grid(6))


def simulate(point: Point, seed: int) -> Iterator[np.ndarray]:
    from mesa.examples.advanced.wolf_sheep.agents import Sheep
    from mesa.examples.advanced.wolf_sheep.model import WolfSheep
    from mesa.experimental.devs import ABMSimulator

    class Pasture(WolfSheep):
        def step(self) -> None:
            self.agents_by_type[Sheep].shuffle_do("step")  # less the cost of the data collector

    clock = ABMSimulator()
    model = Pasture(
        width=SIDE,
        height=SIDE,
        initial_sheep=FIRST_SHEEP,
        initial_wolves=1,  # Mesa's first report needs one; it is never moved
        sheep_reproduce=point["birth_chance"],
        sheep_gain_from_food=point["gain_from_food"],
        grass_regrowth_time=REGROWTH_STEPS,
        seed=seed,
        simulator=clock,
    )
    for wolf in model.agents.select(lambda agent: type(agent).__name__ == "Wolf"):
        wolf.remove()
    while True:
        clock.run_for(1)
        energies = [sheep.energy for sheep in model.agents_by_type[Sheep]]
        yield np.array([len(energies), sum(energies) / max(len(energies), 1)])


LONG_RUNS = Table("grazing", SPACE, simulate, iterations=5200, discarded=200)
