"""The race's repair shop in Ciw, with tolerances so tight that its slow noise decides."""

from tests.benchmarks.honesty.family import Task
from tests.benchmarks.race.problem import make_targets
from tests.benchmarks.race.problems import queueing

# Of the race's tolerances. Set on seeds below 1000, so that release 0.1.0 is truly calibrated after
# 12 batches half the time.
TIGHTENING = 0.27


def task(seed: int) -> Task:
    problem = queueing.repair_shop(seed)
    values, tolerances = problem.limits(problem.hidden), TIGHTENING * problem.tolerances
    return Task.of(problem, targets=make_targets(problem.targets, values, tolerances), batches=30)
