"""Measures what kind of problem each is, from one fresh long run at each seed's hidden point.

All is in tolerances, and each figure is a median over the seeds. The time constant is that of the
exponential that best fits the way to the true limit. The last two columns check the truth: the
root-mean-square gap between a run's settled mean and the true limit, beside the gap that the
run's own noise would give (from the means of its stretches of 100 iterations).
"""

import time

import numpy as np
from scipy.stats import qmc

from tests.benchmarks.race.catalogue import COURSES
from tests.benchmarks.race.problem import Problem
from tests.benchmarks.race.table import markdown_table
from tests.support.synthetic_problems import BATCH

ITERATIONS = 700
DISCARDED = 200
RUN_SEED = 2**32 - 1  # used by no entrant and no table
COLUMNS = [
    "metric",
    "noise",
    f"noise of a {BATCH}-iteration mean",
    "lag-1 correlation",
    "first miss",
    "time constant",
    "gap to the truth",
    "gap from noise alone",
]


def markdown(courses: list[str], seeds: range) -> str:
    return "\n\n".join(_section(course, seeds) for course in courses)


def _section(course: str, seeds: range) -> str:
    problems = [COURSES[course].problem(seed) for seed in seeds]
    share = np.mean([_calibrated_share(problem) for problem in problems])
    heading = f"### {COURSES[course].title}\n\nCalibrated: {share:.2%} of the box."
    if problems[0].continuation == "none":
        return heading
    started = time.process_time()
    errors = np.array([_errors(problem) for problem in problems])
    cost = (time.process_time() - started) / len(problems) / ITERATIONS
    rows = [[name, *_figures(errors[..., k])] for k, name in enumerate(problems[0].targets)]
    return f"{heading} An iteration takes {1000 * cost:.1f} ms.\n\n{markdown_table(COLUMNS, rows)}"


def _calibrated_share(problem: Problem) -> float:
    units = qmc.Sobol(len(problem.space.names), rng=0).random(2048)
    misses = np.array([problem.true_misses(problem.space.point(unit)) for unit in units])
    return (abs(misses).max(axis=1) <= 1).mean()


def _errors(problem: Problem) -> np.ndarray:
    trace = problem.trace(problem.hidden, RUN_SEED - problem.seed, ITERATIONS)
    return problem.misses(trace) - problem.true_misses(problem.hidden)


def _figures(errors: np.ndarray) -> list[str]:
    """One metric's columns, from its distance to the true limit: (seeds, iterations)."""
    settled = errors[:, DISCARDED:]
    noise = settled - settled.mean(axis=1, keepdims=True)
    by_seed = [
        noise.std(axis=1),
        _stretch_means(noise, BATCH).std(axis=1, ddof=1),
        (noise[:, 1:] * noise[:, :-1]).sum(axis=1) / (noise**2).sum(axis=1),
        abs(errors[:, 0]),
        [_time_constant(run) for run in errors],
    ]
    stretches = _stretch_means(noise, 100)
    squared_gaps = [settled.mean(axis=1) ** 2, stretches.var(axis=1, ddof=1) / stretches.shape[1]]
    figures = [*np.median(by_seed, axis=1), *np.sqrt(np.mean(squared_gaps, axis=1))]
    return [f"{figure:.2f}" for figure in figures]


def _stretch_means(runs: np.ndarray, length: int) -> np.ndarray:
    return runs.reshape(len(runs), -1, length).mean(axis=2)


def _time_constant(errors: np.ndarray) -> float:
    candidates = np.geomspace(0.5, 100, 60)
    curves = np.exp(-np.arange(len(errors)) / candidates[:, None])
    explained = (curves @ errors) ** 2 / (curves**2).sum(axis=1)
    return candidates[explained.argmax()]
