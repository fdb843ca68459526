"""Each run's believed curve, to draw beside its iterations: the paper's Figure 2."""

import math
from collections.abc import Collection

import numpy as np

from calibrant.answers.view import View
from calibrant.engine.analysis.curves import mean_curves
from calibrant.shapes import Curve

_POINTS = 10
_BEYOND = 1.5  # times the run's length


def curves_of(view: View, only: Collection[int] | None = None) -> dict[int, dict[str, Curve]]:
    """By run id and metric, for every run with data or `only` those with these ids.

    A run that diverged has no curve. One that the belief does not hold gets a prediction.
    """
    runs = view.runs
    ids = {
        index: run_id
        for index, run_id in enumerate(view.run_ids)
        if run_id is not None and runs[index].iterations and (only is None or run_id in only)
    }
    if view.study.continuation == "none" or not ids:
        return {}
    ends = np.array([runs[index].iterations for index in ids])
    # Denser at first, where a curve is steep.
    shares, first = np.linspace(0, 1, _POINTS) ** 1.5, view.study.burn_in + 1
    marks = np.round(first + (_BEYOND * ends[:, None] - first) * shares)
    believed = mean_curves(view.posterior, list(ids), marks)
    curves: dict[int, dict[str, Curve]] = {run_id: {} for run_id in ids.values()}
    for k, (name, misses) in enumerate(zip(view.spec.targets, believed, strict=True)):
        decimals = 3 - math.floor(math.log10(abs(view.widths[k])))
        values = view.aims[k] + view.widths[k] * misses
        for run_id, at, row in zip(curves, marks.tolist(), values.tolist(), strict=True):
            curve = {int(n): round(value, decimals) for n, value in zip(at, row, strict=True)}
            curves[run_id][name] = Curve(iterations=list(curve), values=list(curve.values()))
    return curves
