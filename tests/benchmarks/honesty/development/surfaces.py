"""Synthetic models whose difficulty lies in how the limits depend on the parameters.

Except for the counts, metrics are in tolerances.
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from tests.benchmarks.honesty.family import Task, one_shot, unit_space
from tests.benchmarks.race.problem import draw_hidden_point, make_targets
from tests.benchmarks.race.space import Point, Space

PLANE = unit_space("a", "b")
Limits = Callable[[Point], np.ndarray]


def rare_counts(seed: int) -> Task:
    """Poisson counts, which at the answer are 0 in most iterations."""

    def rates(point: Point) -> np.ndarray:
        a, b = point["a"], point["b"]
        return np.exp([-4.2 + 4 * a + 0.6 * b, -3.6 - 0.8 * a + 4.2 * b])

    def simulate(point: Point, run_seed: int) -> Iterator[np.ndarray]:
        rng, limits = np.random.default_rng(run_seed), rates(point)
        for n in count(1):
            yield rng.poisson(limits * -np.expm1(-n / 5)).astype(float)

    hidden = PLANE.point(np.random.default_rng([seed, 4]).uniform(0.3, 0.7, 2))
    targets = make_targets(("stockouts", "late"), rates(hidden), 0.03 + 0.3 * rates(hidden))
    return Task(seed, PLANE, targets, simulate, rates, hidden)


def cliff(seed: int) -> Task:
    """Throughput is nearly flat until it collapses, a little way beyond the hidden point."""
    hidden, rng = draw_hidden_point(PLANE, seed), np.random.default_rng([seed, 5])
    brink = hidden["a"] + 0.4 * hidden["b"] + rng.uniform(0.04, 0.1)

    def limits(point: Point) -> np.ndarray:
        a, b = point["a"], point["b"]
        fallen = (1 + np.tanh((a + 0.4 * b - brink) / 0.02)) / 2
        return np.array([40 + a - 20 * fallen, 12 * b - 3 * a + 5 * fallen, 9 * a + 3 * b**2])

    simulate = one_shot(lambda point, rng: rng.normal(limits(point), 0.4))
    targets = _targets(limits(hidden))
    return Task(seed, PLANE, targets, simulate, limits, hidden, "none")


def ridge(seed: int) -> Task:
    """`a` and `b` act only through their product, and `spare` does not act at all."""
    space = unit_space("a", "b", "c", "spare")

    def limits(point: Point) -> np.ndarray:
        product, c = (0.3 + point["a"]) * (0.3 + point["b"]), point["c"]
        return np.array([14 * product + 3 * c, 12 * c + 3 * c**2 - 4 * product])

    return _settling(seed, space, limits, draw_hidden_point(space, seed))


def edge(seed: int, least_miss: float) -> Task:
    """Three misses never sum to less than 3 × `least_miss`, and are equal at the hidden point."""
    hidden = draw_hidden_point(PLANE, seed)

    def limits(point: Point) -> np.ndarray:
        first, second = _smooth(point) - _smooth(hidden)
        bowl = 6 * sum((point[name] - hidden[name]) ** 2 for name in point)
        return 20 + np.array([first, second, bowl - first - second])

    return _settling(seed, PLANE, limits, hidden, targets=_targets(limits(hidden) - least_miss))


def crash_region(seed: int) -> Task:
    """The model crashes beyond a line that passes close to the hidden point."""
    rng = np.random.default_rng([seed, 6])
    centre, angle = rng.uniform(0.3, 0.7, 2), rng.uniform(0, 2 * np.pi)
    normal, gap = np.array([np.cos(angle), np.sin(angle)]), rng.uniform(0.03, 0.1)

    def crashes(point: Point) -> bool:
        return (PLANE.unit(point) - centre) @ normal > gap

    return _settling(seed, PLANE, _smooth, PLANE.point(centre), crashes=crashes)


def _smooth(point: Point) -> np.ndarray:
    a, b = point["a"], point["b"]
    return np.array([11 * a + 4 * b**2 + np.sin(4 * a), 13 * b - 5 * a + 3 * a * b])


def _targets(values: np.ndarray) -> dict:
    return make_targets([f"m{k}" for k in range(len(values))], values, np.ones(len(values)))


def _settling(seed: int, space: Space, limits: Limits, hidden: Point, **changes) -> Task:
    """An easy transient and white noise, so that only the surface is on trial."""

    def simulate(point: Point, run_seed: int) -> Iterator[np.ndarray]:
        rng, level = np.random.default_rng(run_seed), limits(point)
        for n in count(1):
            yield rng.normal(level - 6 * np.exp(-n / 6), 0.6)

    task = Task(seed, space, _targets(limits(hidden)), simulate, limits, hidden)
    return Task.of(task, **changes)
