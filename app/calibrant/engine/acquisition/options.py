"""The batches that could be run next, and the one that teaches the most for its cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.acquisition.candidates import answers_and_candidates
from calibrant.engine.acquisition.knowledge_gradient import knowledge_gradients
from calibrant.engine.arrays import Array
from calibrant.engine.crashes import crash_risk, is_safe, nearest_distance
from calibrant.engine.emulator.readings import Readings
from calibrant.engine.evidence import Run, Study
from calibrant.engine.initial_design import SAME_POINT
from calibrant.engine.optima import Optima
from calibrant.engine.posterior import Posterior


@dataclass(frozen=True)
class Option:
    point: Array
    run: int | None
    gain: float  # the expected fall in the least expected misfit


def best_option(
    posterior: Posterior, optima: Optima, runs: Sequence[Run], budget: float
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
    runs: Sequence[Run],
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
    outlook = emulator.outlook(answers, future, len(flying), c.DOUBT_DISCOUNT)
    gains, sureness = knowledge_gradients(outlook, study.one_sided, correlation, random)
    return gains + c.SURENESS_WEIGHT * sureness


def _extensions(
    study: Study, runs: Sequence[Run], budget: float, best: Array, busy: list[Array]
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
    study: Study, runs: Sequence[Run], begun: Sequence[int], fresh: Array
) -> Readings:
    """The mean of each begun run's next batch, and of a first batch at each fresh point."""
    done = np.array([runs[index].iterations for index in begun] + [0] * len(fresh), dtype=float)
    spans = np.column_stack([np.maximum(done, study.burn_in), done + study.batch_length])
    points = np.vstack([*(runs[index].point for index in begun), fresh])
    ids = [*begun, *range(len(runs), len(runs) + len(fresh))]
    return Readings.one_each(points, ids, spans)
