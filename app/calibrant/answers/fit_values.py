"""A best fit's observations beside the model's values, with bands, and the worst of them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from calibrant.answers.fit import FitView
from calibrant.answers.thinning import digits_for, rounded, thinned, with_gaps
from calibrant.engine.analysis.linear_outputs import linear_scores
from calibrant.engine.arrays import Array, Indices
from calibrant.engine.best_fit.observations import ERROR_POWERS, LARGEST
from calibrant.schemas import Band, WorstObservation

_MOST_DRAWN = 3000  # values, over all series
_FEWEST_DRAWN = 60  # of one
_WORST = 20


def values_to_draw(view: FitView) -> dict[str, dict[str, Any]]:
    """For each series, those fields of its SeriesFinding."""
    outputs, values, standardised = view.spec.outputs, view.belief.values, _standardised(view)
    most = max(_MOST_DRAWN // max(len(outputs.series), 1), _FEWEST_DRAWN)
    sds, found, columns = dict(zip(view.spec.targets, view.sds, strict=True)), {}, {}
    for name, series in outputs.series.items():
        place = outputs.places[name]
        shown = [series.observed, values[place], series.observed - values[place]]
        columns[name] = place.start + thinned([*shown, standardised[place]], most)
    for name, draws in zip(columns, _draws(view, [*columns.values()]), strict=True):
        series, modelled = outputs.series[name], values[columns[name]]
        drawn, tolerance = columns[name] - outputs.places[name].start, series.tolerance
        observed = series.observed[drawn]
        digits = digits_for(observed, float(np.median(np.abs(observed - modelled))))
        along = series.positions if len({key[:-1] for key in series.keys}) == 1 else None
        found[name] = {
            "keys": [series.labels[i] for i in drawn],
            "positions": None if along is None else along[drawn].tolist(),
            "has_dates": along is not None and not isinstance(series.keys[0][-1], int | float),
            "observed": rounded(observed, digits),
            "modelled": rounded(modelled, digits),
            "fitted": series.fitted[drawn].tolist(),
            "sd": with_gaps(sds[name][drawn], 4),
            "tolerance": None if tolerance is None else rounded(tolerance[drawn]),
            "model_band": _band(draws, digits) if len(draws) > 1 else None,
        }
        has_errors = name in view.groups and not view.spec.targets[name].bound
        if len(draws) > 1 and view.spec.goal == "fit" and has_errors:
            noisy = _with_errors(view, name, draws, modelled, sds[name][drawn])
            found[name]["observation_band"] = _band(noisy, digits)
    return found


def worst_observations(view: FitView) -> list[WorstObservation]:
    standardised, places = _standardised(view), view.spec.outputs.places
    found = []
    for index in np.argsort(-np.abs(standardised), kind="stable")[:_WORST].tolist():
        if not standardised[index]:
            break
        name = next(name for name, place in places.items() if index < place.stop)
        series, own = view.spec.targets[name].series, index - places[name].start
        found.append(
            WorstObservation(
                target=name,
                key=series.labels[own],
                observed=series.observed[own],
                modelled=view.belief.values[index],
                standardised=standardised[index],
            )
        )
    return found


def _standardised(view: FitView) -> Array:
    """Observed less modelled as the likelihood measures it, in sds; 0 for what is not fitted."""
    data, values = view.belief.data, view.belief.values
    variances = data.variances(data.sums(values), view.belief.posterior.fitted)
    residuals = -data.residuals(values)[0]
    for group, variance in zip(data.groups, variances, strict=True):
        residuals[group.outputs] /= np.sqrt(variance)
    return residuals


def _draws(view: FitView, series: Sequence[Indices]) -> Iterator[Array]:
    """(draws, keys) for each series. Several are drawn at once, within a bound on memory."""
    belief, count = view.belief, _MOST_DRAWN // _FEWEST_DRAWN
    is_fit = series and belief.has_opened and view.spec.goal == "fit"
    scores = linear_scores(belief) if is_fit else None
    for some in (series[start : start + count] for start in range(0, len(series), count)):
        columns = np.concatenate(some)
        if not belief.has_opened:
            draws = belief.values[None, columns]
        elif scores is not None:
            draws = belief.valley.emulator.values(scores, columns)[0]
        else:
            draws = np.array([*belief.draws_at(belief.answer[0], columns.tolist())])
        ends = np.cumsum([len(each) for each in some])[:-1]
        yield from np.split(np.clip(draws, -LARGEST, LARGEST), ends, axis=1)


def _band(draws: Array, digits: int) -> Band:
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    return Band(low=rounded(low, digits), high=rounded(high, digits))


def _with_errors(view: FitView, name: str, draws: Array, modelled: Array, sds: Array) -> Array:
    """Each draw of the outputs plus an error, which has Student's tails if its sd is estimated."""
    index, data = view.groups[name], view.belief.data
    kind = data.groups[index].errors
    freedom = max(data.freedom, 1) if data.relative else view.belief.posterior.errors[index].freedom
    # Even quantiles keep the band smooth. The draws are in random order, so this pairs at random.
    errors = stdtrit(min(freedom, 1e6), (np.arange(len(draws)) + 0.5) / len(draws))[:, None]
    sizes = np.where(np.isfinite(sds), sds, 0)
    sizes = sizes / np.maximum(np.abs(modelled), 1e-100) ** ERROR_POWERS[kind]
    if kind == "lognormal":
        return np.asarray(draws * np.exp(np.clip(sizes * errors, -50, 50)))
    if kind == "count":
        return np.asarray(np.maximum(draws + sizes * np.sqrt(draws.clip(0)) * errors, 0))
    return np.asarray(draws + sizes * errors)
