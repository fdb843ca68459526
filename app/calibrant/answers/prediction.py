"""What if: the metrics that the belief expects at any vector."""

from collections.abc import Mapping

import numpy as np

from calibrant.answers.number_format import estimate, listed, percent, target_in_words
from calibrant.answers.view import View
from calibrant.engine.arrays import Array
from calibrant.engine.crash_risk import is_safe
from calibrant.engine.likelihood import expected_squares
from calibrant.schemas import Forecast, Prediction
from calibrant.spec.targets import Target


def predict(view: View, parameters: Mapping[str, float]) -> Prediction:
    """InvalidInput names a parameter that is missing, unknown, or cannot take its value."""
    vector = view.study.space.checked(parameters)
    return prediction_at(view, view.study.space.to_point(vector), vector)


def prediction_at(view: View, point: Array, vector: Mapping[str, float]) -> Prediction:
    limits = view.posterior.at(point[None])
    columns = zip(
        limits.miss[0] * np.sign(view.widths), limits.sd[0], limits.chance[0], strict=True
    )
    metrics = {
        name: forecast_of(name, target, view.study.search.horizon, *column)
        for (name, target), column in zip(view.spec.targets.items(), columns, strict=True)
    }
    chance = float(limits.joint_chance[0])
    may_crash = not is_safe(point[None], view.runs)[0]
    parts = expected_squares(limits.miss, limits.sd**2, limits.one_sided)[0]
    return Prediction(
        parameters=dict(vector),
        metrics=metrics,
        chance=chance,
        misfit=float(limits.misfit[0]),
        misfit_by_target=dict(zip(view.spec.targets, parts.tolist(), strict=True)),
        may_crash=may_crash,
        sentence=_sentence(metrics, chance) + " Runs have crashed near here." * may_crash,
    )


def forecast_of(
    name: str, target: Target, horizon: int | None, miss: float, sd: float, chance: float
) -> Forecast:
    mean, sd = target.aim + miss * target.width, sd * target.width
    verb = f"at iteration {horizon:,} is" if horizon else "is estimated at"
    return Forecast(
        mean=mean,
        sd=sd,
        target=target.aim,
        tolerance=target.width,
        bound=target.bound,
        miss=miss,
        chance=max(chance, 0),
        sentence=f"{name} {verb} {estimate(mean, sd, target.width)}. "
        f"The chance that it meets its target, {target_in_words(target)}, is {percent(chance)}.",
    )


def _sentence(metrics: Mapping[str, Forecast], chance: float) -> str:
    subject = "the target" if len(metrics) == 1 else "every target"
    sentence = f"The chance that {subject} is met is {percent(chance)}."
    by_chance = sorted(metrics, key=lambda name: metrics[name].chance)
    if len(metrics) > 1 and (missed := [name for name in by_chance if metrics[name].chance < 0.5]):
        return f"{sentence} More likely missed than met: {listed(missed)}."
    return sentence
