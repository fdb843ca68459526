"""The bundled fleet model, with the parameters and tolerances of its two campaign files.

With two bonuses each seed hides a point of its own, and the targets are the limits there. With
five parameters every seed has the campaign's own targets: a table of long runs that was accurate
all over five dimensions would cost hours, so this one is dense only around those targets.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.stats import qmc

from calibrant.examples.fleet import FleetModel, Parameters
from tests.benchmarks.fleet_history import HIDDEN, campaign
from tests.benchmarks.race.problem import Problem, draw_hidden_point, make_targets
from tests.benchmarks.race.problems.long_runs import LongRuns
from tests.benchmarks.race.space import Point, Space


def two_bonuses(seed: int) -> Problem:
    table, targets = _long_runs("two_bonuses"), campaign("two_bonuses")["targets"]
    hidden = draw_hidden_point(table.space, seed)
    tolerances = [target["tolerance"] for target in targets.values()]
    own_targets = make_targets(targets, table.limits(hidden), tolerances)
    return Problem(
        seed, table.space, own_targets, table.simulate, table.limits, hidden, keeps_state=True
    )


def five_parameters(seed: int) -> Problem:
    table, targets = _long_runs("five_parameters"), campaign("five_parameters")["targets"]
    hidden = {name: getattr(HIDDEN["five_parameters"], name) for name in table.space.names}
    return Problem(
        seed, table.space, targets, table.simulate, table.limits, hidden, keeps_state=True
    )


def tabulate_two_bonuses() -> None:
    table = _long_runs("two_bonuses")
    table.replace(table.space.grid(8))


def tabulate_five_parameters() -> None:
    """Covers the box, then twice adds the points that the table so far puts nearest the targets."""
    table, problem = _long_runs("five_parameters"), five_parameters(seed=0)
    table.replace(_sobol_points(table.space, 64)[:48])
    for candidates in (2**11, 2**14):
        points = _sobol_points(table.space, candidates)
        points.sort(key=lambda point: np.sum(problem.true_misses(point) ** 2))
        table.extend(points[:32])


def _sobol_points(space: Space, count: int) -> list[Point]:
    return [space.point(unit) for unit in qmc.Sobol(len(space.names), rng=count).random(count)]


@cache
def _long_runs(name: str) -> LongRuns:
    spec = campaign(name)

    def simulate(point: Point, seed: int, state: dict | None = None) -> Iterator[np.ndarray]:
        model, state = FleetModel(Parameters(**point), seed), {} if state is None else state
        vars(model).update(state)
        while True:
            row = model.iterate()
            state.update(iteration=model.iteration, values=model.values)
            yield np.array([row[metric] for metric in spec["targets"]])

    space = Space(spec["parameters"])
    return LongRuns(f"fleet_{name}", space, simulate, iterations=300, discarded=200)
