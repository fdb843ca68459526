"""Each run's believed curve, to draw beside its iterations: the paper's Figure 2."""

import math
from collections.abc import Collection

import numpy as np

from calibrant.answers.view import View
from calibrant.engine.explain.curves import mean_curves
from calibrant.engine.kg.cleaning import blown_up_as_crashed, untamed
from calibrant.engine.kg.summary import burn_in_of
from calibrant.shapes import Curve

_POINTS = 10
_BEYOND = 1.5  # times the run's length


def curves_of(view: View, only: Collection[int] | None = None) -> dict[int, dict[str, Curve]]:
    """By run id and metric, for every run with data or `only` those with these ids.

    A run that diverged has no curve. One that the belief does not hold gets a prediction.
    """
    runs = blown_up_as_crashed(view.runs)
    ids = {
        index: run_id
        for index, run_id in enumerate(view.run_ids)
        if run_id is not None and runs[index].iterations and (only is None or run_id in only)
    }
    if view.study.continuation == "none" or not ids:
        return {}
    ends = np.array([runs[index].iterations for index in ids])
    # Denser at first, where a curve is steep.
    shares, first = np.linspace(0, 1, _POINTS) ** 1.5, burn_in_of(view.study) + 1
    marks = np.round(first + (_BEYOND * ends[:, None] - first) * shares)
    iterations, where = np.unique(marks, return_inverse=True)
    points = np.array([runs[index].point for index in ids])
    curves: dict[int, dict[str, Curve]] = {run_id: {} for run_id in ids.values()}
    for k, (name, metric) in enumerate(zip(view.spec.targets, view.surface.metrics, strict=True)):
        misses = mean_curves(metric, points, np.array(list(ids)), iterations)
        misses = np.take_along_axis(misses, where.reshape(marks.shape), axis=1)
        # A wild run was scaled down as a whole, by its farthest value.
        farthest = np.abs(misses * (marks <= ends[:, None])).max(axis=1, keepdims=True) + 1e-300
        misses *= untamed(farthest, farthest, view.surface.reach[k])[0] / farthest
        decimals = 3 - math.floor(math.log10(abs(view.widths[k])))
        values = view.aims[k] + view.widths[k] * misses
        for run_id, at, row in zip(curves, marks.tolist(), values.tolist(), strict=True):
            curve = {int(n): round(value, decimals) for n, value in zip(at, row, strict=True)}
            curves[run_id][name] = Curve(iterations=list(curve), values=list(curve.values()))
    return curves
