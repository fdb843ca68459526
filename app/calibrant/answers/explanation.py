"""An answer explained, from the belief alone: no model is run."""

import numpy as np

from calibrant.answers.diagnostics import trust_of
from calibrant.answers.identifiability import Identifiability
from calibrant.answers.infeasibility import why_not
from calibrant.answers.number_format import listed, number, percent, span
from calibrant.answers.prediction import prediction_at
from calibrant.answers.sample import plausible_values
from calibrant.answers.view import View, value_of
from calibrant.engine.analysis.identifiability import differences_around
from calibrant.engine.analysis.plausible_ranges import plausible_sample
from calibrant.schemas import Change, Effect, Explanation, Prediction, WhyNot

_STEP = 0.1  # of each range
_MOST_NAMED = 3


def explain(view: View) -> Explanation:
    point = view.belief.best.point
    answer = prediction_at(view, point, view.study.space.vector_at(point))
    effects, obstacle = effects_of(view), why_not(view)
    freedom = Identifiability(view, effects)
    ranges, sample = [], None
    if not obstacle:
        points = plausible_sample(view.posterior, point)
        ranges = freedom.ranges(points)
        sample = plausible_values(view, points, ranges)
    return Explanation(
        summary=_summary(view, answer, obstacle),
        answer=answer,
        ranges=ranges,
        idle=freedom.idle(),
        ridges=freedom.ridges(),
        probe=freedom.probe(),
        effects=effects,
        why_not=obstacle,
        trust=trust_of(view),
        sample=sample,
    )


def _summary(view: View, answer: Prediction, obstacle: WhyNot | None) -> str:
    if obstacle:
        return f"{obstacle.sentence} {obstacle.compromise.sentence}"
    chance = f"the chance of meeting every target is {percent(answer.chance)}"
    if view.belief.verdict == "calibrated":
        return f"The model is calibrated: at the answer, {chance}."
    if any(run.disputes for run in view.runs):
        return f"A verification disagreed, so there is no verdict: at the best values, {chance}."
    if answer.chance >= view.study.search.confidence:
        return f"The best values so far still need a run to confirm them. At them, {chance}."
    return f"The model is not yet shown to be calibrated: at the best values so far, {chance}."


def effects_of(view: View) -> list[Effect]:
    moves = differences_around(view.posterior, view.belief.best.point, _STEP)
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
