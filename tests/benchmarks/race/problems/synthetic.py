"""The synthetic problems of tests/synthetic.py, and one-shot problems made from their limits.

Two parameters lie on a 32 x 32 grid; more are continuous. A one-shot run gives the limits at
once, plus independent Gaussian noise if there is any.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tests.benchmarks.race.problem import Problem, make_targets
from tests.benchmarks.race.space import Point, Space
from tests.support import synthetic_problems


def converging(seed: int, parameters: int, metrics: int) -> Problem:
    formulas = synthetic_problems.Problem(seed, parameters, metrics)
    bounds = {"low": 0, "high": synthetic_problems.GRID_STEPS} | (
        {"step": 1} if parameters == 2 else {}
    )
    space = Space({f"x{i}": bounds for i in range(parameters)})

    def simulate(point: Point, run_seed: int) -> Iterator[np.ndarray]:
        # The formulas keep no state, so the trace is computed ahead, doubling when it runs out.
        done, ahead = 0, 4 * synthetic_problems.BATCH
        while True:
            yield from formulas.trace(space.unit(point), ahead, run_seed)[done:]
            done, ahead = ahead, 2 * ahead

    return Problem(
        seed=seed,
        space=space,
        targets=make_targets([f"m{i}" for i in range(metrics)], [0] * metrics, [1] * metrics),
        simulate=simulate,
        limits=lambda point: formulas.limits(space.unit(point)[None])[0],
        hidden=space.point(formulas.optimum),
    )


def relaxing(seed: int, parameters: int, metrics: int) -> Problem:
    """`converging`, with a state that another run can carry on from."""
    formulas = synthetic_problems.Problem(seed, parameters, metrics)
    problem = converging(seed, parameters, metrics)

    def simulate(point: Point, run_seed: int, state: dict | None = None) -> Iterator[np.ndarray]:
        return formulas.relax(problem.space.unit(point), run_seed, {} if state is None else state)

    return replace(problem, simulate=simulate, keeps_state=True)


def one_shot(seed: int, noise: float) -> Problem:
    """Three parameters and four metrics; `noise` is a standard deviation, in tolerances."""
    problem = converging(seed, parameters=3, metrics=4)

    def simulate(point: Point, run_seed: int) -> Iterator[np.ndarray]:
        rng = np.random.default_rng([seed, run_seed])
        limits = problem.limits(point)
        while True:
            yield rng.normal(limits, noise)

    return replace(problem, simulate=simulate, continuation="none", deterministic=noise == 0)
