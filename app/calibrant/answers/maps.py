"""Maps of the belief and of the knowledge gradient: the paper's Figure 3."""

from calibrant.answers.units import significant, value_of
from calibrant.answers.view import View
from calibrant.engine.analysis.slices import Slice, slices
from calibrant.shapes import Map


def maps_of(view: View) -> list[Map]:
    """One for each pair of up to four parameters; of more, a few pairs of the steepest."""
    return [_map(view, each) for each in slices(view.posterior, view.runs, view.belief)]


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
        misfit_sd=significant(plane.doubt, 3).tolist(),
        gain=significant(plane.gain, 3).tolist(),
        held={name: value for name, value in best.items() if name not in names},
    )
