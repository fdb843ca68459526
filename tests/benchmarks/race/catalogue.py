"""The problems of the race, by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from tests.benchmarks.race.problem import Problem
from tests.benchmarks.race.problems import epidemic, fleet, queueing, synthetic


@dataclass(frozen=True)
class Course:
    """A family of problems, one for each seed, and how long it is raced."""

    title: str
    problem: Callable[[int], Problem]
    batches: int = 24
    tabulate: Callable[[], None] | None = None  # rebuilds the truth, where it is a table


def _synthetic(parameters: int, metrics: int, batches: int = 24) -> Course:
    problem = partial(synthetic.converging, parameters=parameters, metrics=metrics)
    return Course(f"Synthetic, {parameters} parameters, {metrics} metrics", problem, batches)


COURSES = {
    "synthetic-2x2": _synthetic(2, 2),
    "synthetic-3x3": _synthetic(3, 3),
    "synthetic-5x6": _synthetic(5, 6),
    "synthetic-10x12": _synthetic(10, 12, batches=40),
    "one-shot-exact": Course("Synthetic one-shot, no noise", partial(synthetic.one_shot, noise=0)),
    "one-shot-noisy": Course("Synthetic one-shot, noisy", partial(synthetic.one_shot, noise=0.5)),
    "queueing": Course("Repair shop (Ciw), 3 parameters", queueing.repair_shop),
    "epidemic": Course(
        "Virus on a network (Mesa), 2 parameters", epidemic.epidemic, tabulate=epidemic.tabulate
    ),
    "fleet-2": Course(
        "Fleet, 2 parameters", fleet.two_bonuses, tabulate=fleet.tabulate_two_bonuses
    ),
    "fleet-5": Course(
        "Fleet, 5 parameters", fleet.five_parameters, tabulate=fleet.tabulate_five_parameters
    ),
}
