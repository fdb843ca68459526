"""The batches that could be run next, each with its knowledge gradient and its cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.crashes import crash_risk, is_safe, nearest_distance
from calibrant.engine.evidence import Run, Study
from calibrant.engine.kg.candidates import answers_and_candidates
from calibrant.engine.kg.gradient import knowledge_gradients
from calibrant.engine.kg.prospects import Prospects
from calibrant.engine.kg.readings import Readings
from calibrant.engine.kg.summary import burn_in_of
from calibrant.engine.kg.surface import Surface
from calibrant.engine.opening import SAME_POINT

# The gradient over a finite set of answers misses the small moves of a continuous minimum, and
# gives nothing for growing sure of the answer. Both go with the variance removed at the best point.
_SURENESS_WEIGHT = 0.3
_MOST_EXTENSIONS = 40  # the runs nearest to the best point


@dataclass(frozen=True)
class Option:
    point: Array
    run: int | None
    gain: float  # the expected fall in the least expected misfit


def best_option(
    study: Study, runs: Sequence[Run], budget: float, surface: Surface, prospects: Prospects
) -> Option | None:
    """The most knowledge for its cost; None if every point is in flight or would crash."""
    known = sum(bool(run.iterations or run.crashed or run.in_flight) for run in runs)
    random = study.random(5, known, sum(run.iterations + run.in_flight for run in runs))
    best = prospects.lowest.points[0]
    answers, fresh = (
        _usable(study, runs, points)
        for points in answers_and_candidates(surface, prospects, random)
    )
    flying = [index for index, run in enumerate(runs) if run.in_flight]
    busy = [runs[index].point for index in flying]
    fresh = fresh[nearest_distance(fresh, busy) > SAME_POINT]
    idle = [
        index
        for index, run in enumerate(runs)
        if study.can_extend(run, budget) and nearest_distance(run.point[None], busy)[0] > SAME_POINT
    ]
    idle = sorted(idle, key=lambda i: float(np.linalg.norm(runs[i].point - best)))[
        :_MOST_EXTENSIONS
    ]
    if not idle and not len(fresh):
        return None
    future = _next_readings(study, runs, flying + idle, fresh)
    outlooks = [
        metric.outlook(np.vstack([best, answers]), future, len(flying))
        for metric in surface.metrics
    ]
    gains, sureness = knowledge_gradients(outlooks, study.one_sided, len(flying), random)
    points = future.points[len(flying) :]
    costs = np.array([study.cost_to_extend(runs[index]) for index in idle] + [1] * len(fresh))
    gains = gains + _SURENESS_WEIGHT * sureness
    pick = int(np.argmax(gains / costs * (1 - crash_risk(points, runs))))
    return Option(points[pick], idle[pick] if pick < len(idle) else None, float(gains[pick]))


def gains_of_new_runs(
    study: Study, runs: Sequence[Run], surface: Surface, answers: Array, fresh: Array
) -> Array:
    """The gain of a first batch at each fresh point. The first of `answers` is the best point."""
    flying = [index for index, run in enumerate(runs) if run.in_flight]
    future = _next_readings(study, runs, flying, fresh)
    outlooks = [metric.outlook(answers, future, len(flying)) for metric in surface.metrics]
    gains, sureness = knowledge_gradients(outlooks, study.one_sided, len(flying), study.random(20))
    return gains + _SURENESS_WEIGHT * sureness


def _usable(study: Study, runs: Sequence[Run], points: Array) -> Array:
    allowed = np.unique(study.space.snap(points), axis=0)
    return np.asarray(allowed[is_safe(allowed, runs)])


def _next_readings(study: Study, runs: Sequence[Run], begun: list[int], fresh: Array) -> Readings:
    """The mean of the next batch of each begun run, and of a first batch at each fresh point."""
    done = np.array([runs[index].iterations for index in begun] + [0] * len(fresh), dtype=float)
    spans = np.column_stack([np.maximum(done, burn_in_of(study)), done + study.batch_length])
    points = np.vstack([*(runs[index].point for index in begun), fresh])
    return Readings.one_each(points, [*begun, *range(len(runs), len(runs) + len(fresh))], spans)
