"""The batches that could be run next, and the one that teaches the most for its cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.acquisition.knowledge_gradient import knowledge_gradients
from calibrant.engine.arrays import Array
from calibrant.engine.crash_risk import crash_risk, is_safe, nearest_distance
from calibrant.engine.emulator.readings import Readings
from calibrant.engine.evidence import RunData, Study
from calibrant.engine.initial_design import SAME_POINT
from calibrant.engine.likelihood import fault_of
from calibrant.engine.optima import Optima, slopes
from calibrant.engine.posterior import Limits, Posterior, correlated


@dataclass(frozen=True)
class Option:
    point: Array
    run: int | None
    gain: float  # the expected fall in the least expected misfit


def best_option(
    posterior: Posterior, optima: Optima, runs: Sequence[RunData], budget: float
) -> Option | None:
    """None if every point is in flight, would crash, or is known exactly."""
    study, best = posterior.study, optima.lowest.points[0]
    known = sum(bool(run.iterations or run.crashed or run.in_flight) for run in runs)
    random = study.random(5, known, sum(run.iterations + run.in_flight for run in runs))
    allowed = (
        np.unique(study.space.snap(points), axis=0)
        for points in answers_and_candidates(posterior, optima, random)
    )
    answers, fresh = (points[is_safe(points, runs)] for points in allowed)
    busy = [run.point for run in runs if run.in_flight]
    done = [run.point for run in runs if run.sound and study.deterministic]
    fresh = fresh[nearest_distance(fresh, busy + done) > SAME_POINT]
    longer = _extensions(study, runs, budget, best, busy)
    if not longer and not len(fresh):
        return None
    gains = gains_of(posterior, runs, np.vstack([best, answers]), longer, fresh, random)
    points = np.vstack([*(runs[index].point for index in longer), fresh])
    costs = np.array([study.cost_to_extend(runs[index]) for index in longer] + [1] * len(fresh))
    pick = int(np.argmax(gains / costs * (1 - crash_risk(points, runs))))
    return Option(points[pick], longer[pick] if pick < len(longer) else None, float(gains[pick]))


def gains_of(
    posterior: Posterior,
    runs: Sequence[RunData],
    answers: Array,
    longer: Sequence[int],
    fresh: Array,
    random: np.random.Generator,
) -> Array:
    """Of each extension, then of a first batch at each fresh point. `answers[0]` is the best."""
    study, correlation = posterior.study, posterior.emulator.correlation
    flying = [index for index, run in enumerate(runs) if run.in_flight]
    future = _next_readings(study, runs, [*flying, *longer], fresh)
    emulator = posterior.emulator.thinned(max(c.GRADIENT_PROCESSES // study.metrics, c.CHAINS[0]))
    lookahead = emulator.lookahead(answers, future, len(flying), c.DOUBT_DISCOUNT)
    gains, sureness = knowledge_gradients(lookahead, study.one_sided, correlation, random)
    return gains + c.SURENESS_WEIGHT * sureness


def _extensions(
    study: Study, runs: Sequence[RunData], budget: float, best: Array, busy: list[Array]
) -> list[int]:
    idle = [
        index
        for index, run in enumerate(runs)
        if study.can_extend(run, budget) and nearest_distance(run.point[None], busy)[0] > SAME_POINT
    ]
    idle.sort(key=lambda index: float(np.linalg.norm(runs[index].point - best)))
    longest = sorted(idle, key=lambda index: -runs[index].iterations)[:2]
    return list(dict.fromkeys(idle[: c.MOST_EXTENSIONS] + longest))


def _next_readings(
    study: Study, runs: Sequence[RunData], begun: Sequence[int], fresh: Array
) -> Readings:
    """The mean of each begun run's next batch, and of a first batch at each fresh point."""
    done = np.array([runs[index].iterations for index in begun] + [0] * len(fresh), dtype=float)
    spans = np.column_stack([np.maximum(done, study.burn_in), done + study.batch_length])
    points = np.vstack([*(runs[index].point for index in begun), fresh])
    ids = [*begun, *range(len(runs), len(runs) + len(fresh))]
    return Readings.one_each(points, ids, spans)


def answers_and_candidates(
    posterior: Posterior, optima: Optima, random: np.random.Generator
) -> tuple[Array, Array]:
    """Neither set is snapped to the allowed vectors yet."""
    best = optima.lowest.points[0]
    kinds = [
        (_corrected(posterior, optima.lowest, c.CORRECTED[0], random), c.CORRECTED[1]),
        (_scattered(best, c.SCATTERED[0], random), c.SCATTERED[1]),
        (_distant(optima.spread), c.DISTANT[1]),
    ]
    at_runs = optima.at_runs.points[np.argsort(optima.at_runs.misfit)[: c.MOST_EXTENSIONS]]
    answers = np.vstack([at_runs, *(points for points, _ in kinds)])
    return answers, np.vstack([best, at_runs[:1], *(points[:count] for points, count in kinds)])


def _corrected(
    posterior: Posterior, lowest: Limits, count: int, random: np.random.Generator
) -> Array:
    """Where the best point would move if the belief there were wrong by as much as it may be."""
    best = lowest.points[0]
    miss, jacobian = slopes(posterior, best, lambda limits: limits.mean)
    binds = ~lowest.one_sided | (miss > -np.sqrt(lowest.variance[0]))
    normals = correlated(random.normal(size=(count, len(miss))), lowest.correlation)
    errors = np.sqrt(lowest.variance[0]) * normals * random.choice([0.5, 1, 1.5], (count, 1))
    errors += miss * random.random((count, 1))
    jacobian = jacobian * binds[:, None]
    curvature = jacobian.T @ jacobian
    damping = (np.trace(curvature) / len(best) + 1e-9) * 10 ** random.uniform(-3, 0, (count, 1, 1))
    steps = np.linalg.solve(curvature + damping * np.eye(len(best)), (errors @ jacobian)[..., None])
    return np.asarray(best - steps[..., 0])


def _scattered(best: Array, count: int, random: np.random.Generator) -> Array:
    """Around the best point, at distances from a fortieth to a half of each range."""
    reach = 10 ** random.uniform(-1.6, -0.3, (count, 1)) / len(best) ** 0.25
    return np.asarray(best + reach * random.normal(size=(count, len(best))))


def _distant(spread: Limits) -> Array:
    """Anywhere in the box that would be good if each metric erred by one standard deviation."""
    hopeful = np.maximum(fault_of(spread.mean, spread.one_sided) - np.sqrt(spread.variance), 0)
    return spread.points[np.argsort(np.sum(hopeful**2, axis=1), kind="stable")[: c.DISTANT[0]]]
