"""How long a verification should run, and what it is predicted to show."""

import math

import numpy as np

from calibrant.answers.view import View
from calibrant.calibration.units import Units
from calibrant.engine.arrays import Array
from calibrant.engine.kg.cleaning import untamed
from calibrant.engine.kg.readings import Readings
from calibrant.engine.kg.summary import burn_in_of
from calibrant.shapes.verification import Expectation, ExpectedMetric
from calibrant.spec.batch import check_batches

_TIME_CONSTANTS = 3.5  # then the last third of a run is 95% of the way to its limit
_FEWEST_BATCHES, _MOST_BATCHES = 2, 8


def plan(view: View, batches: int | None) -> tuple[int, Expectation]:
    """The iterations of a fresh run at the answer, and the prediction for its last third."""
    batches = _fair_length(view) if batches is None else check_batches(view.spec, batches)
    iterations = batches * view.study.batch_length
    skipped = max(2 * iterations // 3, burn_in_of(view.study))
    best, units = view.belief.best, Units(view.spec.targets)
    expected = units.to_metrics(*_expected(view, skipped, iterations))
    metrics = {
        name: ExpectedMetric(
            target=limit.target,
            tolerance=limit.tolerance,
            bound=limit.bound,
            limit=limit.mean,
            limit_sd=limit.sd,
            expected=expected[name].mean,
            expected_sd=expected[name].sd,
        )
        for name, limit in units.to_metrics(best.miss, best.sd).items()
    }
    return iterations, Expectation(first_averaged=skipped + 1, metrics=metrics)


def _fair_length(view: View) -> int:
    if view.study.continuation == "none":
        return 1
    draws = (metric.solved()[0] for metric in view.surface.metrics)
    slowest = max(float(np.median(h.time_constant)) for h in draws)
    batches = math.ceil(_TIME_CONSTANTS * slowest / view.study.batch_length)
    return min(max(batches, _FEWEST_BATCHES), _MOST_BATCHES)


def _expected(view: View, skipped: int, iterations: int) -> tuple[Array, Array]:
    """Mean and standard deviation of a new run's mean miss over those iterations."""
    best = view.belief.best
    point, span = best.point[None], np.array([[skipped, iterations]], dtype=float)
    reading = Readings.one_each(point, [len(view.runs)], span)
    outlooks = [metric.outlook(point, reading, in_flight=0) for metric in view.surface.metrics]
    variance, limit, doubt, shared = np.array(
        [(o.spread[0], o.mean[0], o.variance[0], o.cross[0, 0]) for o in outlooks]
    ).T
    mean = np.concatenate([metric.expected(reading) for metric in view.surface.metrics])
    if view.spec.search.policy == "paper":
        # The limit on trial is the paper's. `kg` supplies only the way to it, and the noise.
        on_the_way = np.maximum(variance + doubt - 2 * shared, 0)
        return best.miss + mean - limit, np.sqrt(best.sd**2 + on_the_way)
    return untamed(mean, np.sqrt(np.maximum(variance, 0)), view.surface.reach)
