"""An answer explained, from the belief alone: no model is run."""

from calibrant.answers.effects import effects_of
from calibrant.answers.identifiability import Identifiability
from calibrant.answers.infeasibility import why_not
from calibrant.answers.prediction import prediction_at
from calibrant.answers.trust import trust_of
from calibrant.answers.view import View
from calibrant.answers.words import percent
from calibrant.shapes import Explanation, Prediction, WhyNot


def explain(view: View) -> Explanation:
    point = view.belief.best.point
    answer = prediction_at(view, point, view.study.space.to_values(point))
    effects, obstacle = effects_of(view), why_not(view)
    freedom = Identifiability(view, effects)
    return Explanation(
        summary=_summary(view, answer, obstacle),
        answer=answer,
        ranges=[] if obstacle else freedom.ranges(),
        idle=freedom.idle(),
        ridges=freedom.ridges(),
        probe=freedom.probe(),
        effects=effects,
        why_not=obstacle,
        trust=trust_of(view, answer),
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
        return f"The best values so far await a run that proves them: there, {chance}."
    return f"The model is not yet shown to be calibrated: at the best values so far, {chance}."
