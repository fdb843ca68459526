"""The race's repair shop in Ciw, with tolerances so tight that its slow noise decides."""

from tests.benchmarks.honesty.family import Task
from tests.benchmarks.race.problem import make_targets
from tests.benchmarks.race.problems import queueing

# Of the race's tolerances. Release 0.1.0 is then truly calibrated after 12 batches in about half
# of its campaigns.
TIGHTENING = 0.27


def task(seed: int) -> Task:
    problem = queueing.repair_shop(seed)
    values, tolerances = problem.limits(problem.hidden), TIGHTENING * problem.tolerances
    return Task.of(problem, targets=make_targets(problem.targets, values, tolerances), batches=30)
