"""The posterior, or the values that could meet the targets, as histograms and a few draws."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from calibrant.answers.fit import FitView
from calibrant.answers.thinning import digits_for, rounded
from calibrant.answers.view import View
from calibrant.engine.arrays import Array
from calibrant.schemas import Marginal, Range, Sample, Spread
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.parameter_axis import Axis

_BINS = 24  # across the sample, and as many again across the bounds
_MOST_DRAWS, _MOST_VALUES = 400, 30_000

_POSTERIOR = (
    "The posterior gives each set of parameter values its probability, given the observations and "
    "the priors. It allows for the errors of the observations, and for what the runs have not yet "
    "shown about the model."
)
_MEETS_TARGETS = (
    "These are the values that could meet the targets. Each set of values is drawn in proportion "
    "to its chance of meeting all of them, as judged from the runs so far. It is not a posterior: "
    "its width follows from the tolerances."
)
_FITS_SERIES = (
    "These are the values that fit the observations about as well as the answer does, with any "
    "tolerance taken as the standard deviation of the errors. Some of them may miss the pass "
    'marks. For the parameters\' posterior, set the goal to "fit".'
)


def sample_of_fit(view: FitView) -> Sample:
    points, is_fit = view.belief.posterior.sample, view.spec.goal == "fit"
    ends = view.belief.study.space.from_unit(np.quantile(points, [0.025, 0.975], axis=0)).T
    intervals = dict(zip(view.spec.parameters, ends.tolist(), strict=True)) | view.best.intervals
    forecasts = enumerate(view.best.forecasts.items())
    return Sample(
        sentence=_POSTERIOR if is_fit else _FITS_SERIES,
        kind="posterior" if is_fit else "plausible",
        level=0.95,
        parameters=_marginals(view.spec, points, view.parameters, intervals),
        forecasts={name: _forecast(view.forecast_draws[:, i], own) for i, (name, own) in forecasts},
        draws=_draws(view.spec, points),
    )


def plausible_values(view: View, points: Array, ranges: Sequence[Range]) -> Sample:
    answer = view.belief.best.point
    intervals = {each.parameter: (each.low, each.high) for each in ranges}
    return Sample(
        sentence=_MEETS_TARGETS,
        kind="plausible",
        level=0.9,
        parameters=_marginals(view.spec, points, view.study.space.vector_at(answer), intervals),
        forecasts={},
        draws=_draws(view.spec, np.random.default_rng(0).permutation(points)),
    )


def _draws(spec: CampaignSpec, points: Array) -> dict[str, list[float]]:
    values = spec.space.from_unit(points[: min(_MOST_DRAWS, _MOST_VALUES // points.shape[1])])
    return {
        name: rounded(own, digits_for(own, float(np.ptp(own)), 4))
        for name, own in zip(spec.parameters, values.T, strict=True)
    }


def _marginals(
    spec: CampaignSpec,
    points: Array,
    best: Mapping[str, float],
    intervals: Mapping[str, Sequence[float]],
) -> dict[str, Marginal]:
    found = {}
    columns = zip(spec.parameters.items(), points.T, *spec.space.priors(), strict=True)
    for (name, parameter), units, mean, sd in columns:
        edges = _edges(axis := Axis(parameter), units)
        below = ndtr((edges - mean) / sd) if np.isfinite(sd) else edges
        values = axis.between(edges)
        found[name] = Marginal(
            edges=rounded(values, digits_for(values, float(np.diff(values).min()))),
            shares=rounded(np.histogram(units.clip(0, 1), edges)[0] / len(units), 4),
            prior=rounded(np.diff(below) / (below[-1] - below[0]), 4),
            scale=parameter.scale,
            value=best[name],
            low=intervals[name][0],
            high=intervals[name][1],
        )
    return found


def _edges(axis: Axis, units: Array) -> Array:
    """In the unit interval: narrow bins across the sample, and wider ones out to the bounds."""
    low, high = np.quantile(units, [0.001, 0.999])
    width = max((high - low) / _BINS, 1e-10)
    near = low + width * np.arange(-3, _BINS + 4)
    far = np.linspace(0, 1, _BINS + 1)
    edges = np.append(near, far[(far < near[0] - width) | (far > near[-1] + width)])
    if axis.count:
        edges = _between_values(axis, edges.clip(0, 1), width)
    return np.unique([0, *edges[(edges > width / 2) & (edges < 1 - width / 2)], 1])


def _between_values(axis: Axis, edges: Array, width: float) -> Array:
    """For a parameter with steps or a list of values, the borders of the values nearest them."""
    if axis.listed is not None:
        marks = axis.marks()
        return np.asarray((marks[1:] + marks[:-1]) / 2)
    step, values = axis.parameter.spacing or 0, axis.from_unit(edges)
    borders = values + step / 2
    if axis.step_at(float(np.median(edges))) > width:  # a bin for each value, even a lone one
        borders = np.append(borders, values - step / 2)
    places = np.unique(np.round((borders - axis.low) / step - 0.5))
    return axis.to_unit(np.clip(axis.low + (places + 0.5) * step, axis.low, axis.high))


def _forecast(draws: Array, spread: Spread) -> Marginal:
    low, high = np.quantile(draws, [0.002, 0.998])
    width = max((high - low) / _BINS, 1e-9 * abs(high), 1e-100)
    edges = low + width * np.arange(-1.5, _BINS + 2)
    return Marginal(
        edges=rounded(edges, digits_for(edges, width)),
        shares=rounded(np.histogram(draws, edges)[0] / len(draws), 4),
        prior=None,
        scale="linear",
        value=spread.mean,
        low=spread.low,
        high=spread.high,
    )
