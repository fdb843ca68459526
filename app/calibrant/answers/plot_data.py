"""Each run's believed curve, and maps of the belief: the paper's Figures 2 and 3."""

import math
from collections.abc import Collection

import numpy as np

from calibrant.answers.view import View, significant, value_of
from calibrant.engine.analysis.diagnostics import mean_curves
from calibrant.engine.analysis.slices import Slice, slices
from calibrant.schemas import Curve, Map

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
    if view.posterior.remembers_path:
        ids = {index: run_id for index, run_id in ids.items() if not runs[index].start}
    if view.study.continuation == "none" or not ids:
        return {}
    spans = [(runs[i].start, view.study.skipped(runs[i]) + 1, runs[i].iterations) for i in ids]
    starts, first, own = np.transpose(spans)[:, :, None]
    # Denser at first, where a curve is steep.
    marks = np.round(starts + first + (_BEYOND * own - first) * np.linspace(0, 1, _POINTS) ** 1.5)
    believed = mean_curves(view.posterior, list(ids), marks)
    curves: dict[int, dict[str, Curve]] = {run_id: {} for run_id in ids.values()}
    for k, (name, misses) in enumerate(zip(view.spec.targets, believed, strict=True)):
        decimals = 3 - math.floor(math.log10(abs(view.widths[k])))
        values = view.aims[k] + view.widths[k] * misses
        for run_id, at, row in zip(curves, marks.tolist(), values.tolist(), strict=True):
            curve = {int(n): round(value, decimals) for n, value in zip(at, row, strict=True)}
            curves[run_id][name] = Curve(iterations=list(curve), values=list(curve.values()))
    return curves


def maps_of(view: View) -> list[Map]:
    """One for each pair of up to four parameters; of more, a few pairs of the steepest."""
    return [_map(view, each) for each in slices(view.belief, view.runs)]


def _map(view: View, plane: Slice) -> Map:
    best = view.study.space.to_values(view.belief.best.point)
    names = [list(best)[axis] for axis in plane.axes]
    values = [
        [value_of(view, axis, mark) for mark in marks]
        for axis, marks in zip(plane.axes, plane.marks, strict=True)
    ]
    return Map(
        x=names[0],
        y=names[1] if len(names) > 1 else None,
        xs=values[0],
        ys=values[1] if len(names) > 1 else [],
        misfit=significant(plane.misfit, 3).tolist(),
        misfit_sd=significant(plane.misfit_sd, 3).tolist(),
        gain=significant(plane.gain, 3).tolist(),
        allowed=None if plane.allowed is None else plane.allowed.tolist(),
        held={name: value for name, value in best.items() if name not in names},
    )
