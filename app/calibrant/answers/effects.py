"""What drives what: each parameter's effect on each metric near the answer."""

import numpy as np

from calibrant.answers.units import value_of
from calibrant.answers.view import View
from calibrant.answers.words import listed, number, span
from calibrant.engine.analysis.changes import changes_around
from calibrant.shapes import Change, Effect

_STEP = 0.1  # of each range
_MOST_NAMED = 3


def effects_of(view: View) -> list[Effect]:
    moves = changes_around(view.posterior, view.belief.best.point, _STEP)
    means, sds, effects = moves.mean * np.sign(view.widths), moves.sd, []
    for axis, name in enumerate(view.spec.parameters):
        start, end = (value_of(view, axis, each[axis, axis]) for each in (moves.starts, moves.ends))
        metrics = {
            metric: Change(mean=round(mean, 3), sd=round(sd, 3), clear=bool(abs(mean) > 2 * sd))
            for metric, mean, sd in zip(view.spec.targets, means[axis], sds[axis], strict=True)
        }
        sentence = f"Raising {name} from {span(start, end)} {_consequence(metrics)}."
        effects.append(
            Effect(parameter=name, start=start, end=end, metrics=metrics, sentence=sentence)
        )
    return effects


def _consequence(metrics: dict[str, Change]) -> str:
    clear = {name: each for name, each in metrics.items() if each.clear and abs(each.mean) >= 0.1}
    if not clear:
        most = max(abs(each.mean) + 2 * each.sd for each in metrics.values())
        return f"has no clear effect, though one of {number(most, digits=2)} tolerances is possible"
    parts = [
        f"{'raises' if each.mean > 0 else 'lowers'} {name} by {abs(each.mean):.1f} ± "
        f"{1.96 * each.sd:.1f}"
        for name, each in sorted(clear.items(), key=lambda item: -abs(item[1].mean))
    ]
    more = f", and moves {len(parts) - _MOST_NAMED} more by less" * (len(parts) > _MOST_NAMED)
    return f"{listed(parts[:_MOST_NAMED])} tolerances{more}"
