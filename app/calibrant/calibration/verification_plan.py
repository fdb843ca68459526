"""How long a verification should run, and what it is predicted to show."""

import math

import numpy as np

from calibrant.answers.fit import FitView
from calibrant.answers.verification import checked_values
from calibrant.answers.view import View
from calibrant.calibration.history import Units
from calibrant.engine.analysis.diagnostics import settled_shares
from calibrant.schemas.estimates import Expectation, ExpectedMetric
from calibrant.spec.batch import check_batches

_SETTLED = 0.97  # at its end; then the last third of a run is about 95% of the way to its limit
_FEWEST_BATCHES, _MOST_BATCHES = 2, 8


def plan(view: View, batches: int | None) -> tuple[int, Expectation]:
    """The iterations of a fresh run at the answer, and the prediction for its last third."""
    batches = _fair_length(view) if batches is None else check_batches(view.spec, batches)
    iterations = batches * view.study.batch_length
    skipped = max(2 * iterations // 3, view.study.burn_in)
    best, units = view.belief.best, Units(view.spec.targets)
    expected = units.to_metrics(*view.belief.fresh_run(skipped, iterations))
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


def plan_for_fit(view: FitView, batches: int | None) -> tuple[int, Expectation]:
    """A series is checked by its RMSE, which may exceed the answer's by a tenth."""
    belief, outputs, study = view.belief, view.spec.outputs, view.belief.study
    longest = max(run.end for run in belief.readings.runs) // study.batch_length
    usual = min(max(longest, _FEWEST_BATCHES), _MOST_BATCHES) if belief.readings.converges else 1
    iterations = study.batch_length * check_batches(
        view.spec, usual if batches is None else batches
    )
    skipped = max(2 * iterations // 3, study.burn_in)
    fresh = [checked_values(outputs, draw[None]) for draw in belief.fresh_run(skipped, iterations)]
    metrics = {}
    for name, (limit,) in checked_values(outputs, belief.values[None]).items():
        target, draws = outputs.targets[name], np.concatenate([each[name] for each in fresh])
        least = 1e-6 * np.abs(target.series.observed).max() or 1e-12
        metrics[name] = ExpectedMetric(
            target=limit if target.is_series else target.aim,
            tolerance=max(limit / 10, least) if target.is_series else target.width,
            bound="at_most" if target.is_series else target.bound,
            limit=limit,
            limit_sd=0 if target.is_series else view.best.metrics[name].sd,
            expected=draws.mean(),
            expected_sd=draws.std(),
        )
    return iterations, Expectation(first_averaged=skipped + 1, metrics=metrics)


def _fair_length(view: View) -> int:
    if view.study.continuation == "none":
        return 1
    length = view.study.batch_length
    if horizon := view.study.search.horizon:
        return min(math.ceil(horizon / length), _MOST_BATCHES)
    batches = np.arange(_FEWEST_BATCHES, _MOST_BATCHES + 1)
    enough = settled_shares(view.posterior, batches * length) >= _SETTLED
    return int(batches[enough].min(initial=_MOST_BATCHES))
