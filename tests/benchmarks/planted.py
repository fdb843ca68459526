"""Problems of the race with one thing planted in them, for an explanation to find.

Each plant gives the changed problem, and the names that a right finding holds.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from tests.benchmarks.race.problem import Problem
from tests.benchmarks.race.space import Space

UNIT = {"low": 0, "high": 1}
CONFLICT = 5  # tolerances between two targets for the same quantity
SHORTFALL = 2  # tolerances by which some target must be missed within a tight bound


def nothing(problem: Problem, _random):
    return problem, None


def idle(problem: Problem, random):
    """One more parameter, which the model ignores."""

    def seen(point):
        return {name: point[name] for name in problem.space.names}

    hidden = problem.hidden | {"spare": random.random()}
    return _through(problem, seen, problem.space.parameters | {"spare": UNIT}, hidden), {"spare"}


def ridge(problem: Problem, random):
    """One parameter becomes a weighted mean of two."""
    name, weight = random.choice(problem.space.names), random.uniform(0.35, 0.65)
    others = {other: each for other, each in problem.space.parameters.items() if other != name}
    low, high = (problem.space.parameters[name][end] for end in ("low", "high"))

    def seen(point):
        mixed = weight * point["first"] + (1 - weight) * point["second"]
        return {other: point[other] for other in others} | {name: low + (high - low) * mixed}

    mixed = (problem.hidden[name] - low) / (high - low)
    first = random.uniform(max((mixed - 1 + weight) / weight, 0), min(mixed / weight, 1))
    hidden = {other: problem.hidden[other] for other in others}
    hidden |= {"first": first, "second": (mixed - weight * first) / (1 - weight)}
    parameters = others | {"first": UNIT, "second": UNIT}
    return _through(problem, seen, parameters, hidden), {"first", "second"}


def conflict(problem: Problem, random):
    """A second, noisy reading of one metric, whose own target could be met if it were alone."""
    k = random.integers(len(problem.targets))
    name, target = list(problem.targets.items())[k]
    units = random.random((64, len(problem.space.names)))
    side = np.sign(np.mean([problem.true_misses(problem.space.point(unit))[k] for unit in units]))
    rival = target | {"value": target["value"] + side * CONFLICT * target["tolerance"]}

    def simulate(point, seed):
        noise = np.random.default_rng(seed)
        for row in problem.simulate(point, seed):
            yield np.append(row, row[k] + 0.3 * target["tolerance"] * noise.normal())

    def limits(point):
        return np.append(problem.limits(point), problem.limits(point)[k])

    targets = problem.targets | {"rival": rival}
    return replace(problem, targets=targets, simulate=simulate, limits=limits), {name, "rival"}


def bound(problem: Problem, random):
    """One parameter's bound is moved past its true value, until the targets are out of reach."""
    space, hidden = problem.space, problem.space.unit(problem.hidden)
    for gap in np.arange(0.1, 0.45, 0.05):
        for axis in random.permutation(len(hidden)):
            name, end = space.names[axis], "low" if hidden[axis] < 0.5 else "high"
            cut = space.point(hidden + (gap if end == "low" else -gap))[name]
            tight = Space(space.parameters | {name: space.parameters[name] | {end: cut}})
            if _least_worst_miss(problem, tight, random) > SHORTFALL:
                return replace(problem, space=tight), {name, end}
    return None


def _least_worst_miss(problem: Problem, space: Space, random) -> float:
    def worst(unit):
        return np.abs(problem.true_misses(space.point(unit))).max()

    starts = sorted(random.random((200, len(space.names))), key=worst)[:3]
    return min(minimize(worst, start, method="Nelder-Mead").fun for start in starts)


def _through(problem: Problem, seen, parameters, hidden) -> Problem:
    return replace(
        problem,
        space=Space(parameters),
        simulate=lambda point, seed: problem.simulate(seen(point), seed),
        limits=lambda point: problem.limits(seen(point)),
        hidden=hidden,
    )


PLANTS = {plant.__name__: plant for plant in (nothing, idle, ridge, conflict, bound)}
