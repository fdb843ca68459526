"""A best fit explained: how good it is, what the data decide, and what to distrust."""

from collections.abc import Iterator
from itertools import combinations, compress

import numpy as np
from scipy.special import chdtri

from calibrant.answers import warm_start
from calibrant.answers.fit import FitView
from calibrant.answers.fit_values import values_to_draw, worst_observations
from calibrant.answers.number_format import (
    counted,
    listed,
    number,
    percent,
    scores_in_words,
    span,
    to_width,
)
from calibrant.answers.sample import sample_of_fit
from calibrant.engine.arrays import Array
from calibrant.schemas import (
    Caution,
    Correlation,
    Explanation,
    FitFindings,
    OutOfReach,
    ParameterFinding,
    SeriesFinding,
    Trust,
)
from calibrant.spec.targets import Target

_UNIDENTIFIED = 0.75  # a posterior's sd over the prior's
# A normal posterior that is cut off 2 sd from its peak leaves this share of its 95% interval's
# width between the interval and the cut. With less, the data do not rule out the bound.
_GAP_TO_BOUND = 0.09
_FEWEST_SPARE = 3  # values beyond those that the parameters use up
_CORRELATED = 0.9
_MOST_PAIRS = _MOST_KEYS = 10


def explain_fit(view: FitView) -> Explanation:
    belief = view.belief
    findings = FitFindings(
        series=dict(series_findings(view)),
        parameters=list(_parameters(view)),
        correlations=_correlations(view),
        out_of_reach=list(_out_of_reach(view)),
        worst=worst_observations(view),
    )
    return Explanation(
        summary=_summary(view),
        answer=view.predict(view.parameters),
        ranges=[],
        idle=[],
        ridges=[],
        probe=None,
        effects=[],
        why_not=None,
        trust=Trust(checks=0, covered=None, warnings=list(_warnings(view)), sentence=_basis(view)),
        fit=findings if belief.has_opened else findings.model_copy(update={"parameters": []}),
        sample=sample_of_fit(view) if belief.has_opened else None,
    )


def _summary(view: FitView) -> str:
    belief = view.belief
    if belief.verdict == "converged":
        return (
            "The fit has converged: more runs are unlikely to lower the misfit by an amount that "
            "matters, given the errors in the data."
        )
    if belief.verdict == "calibrated":
        return "The model is calibrated: the answer meets every pass mark."
    if belief.verdict == "unreachable":
        return "No parameters that the search could find meet every pass mark. These fit best."
    if belief.expected_gain is None:
        return "Not every parameter has been varied yet, so these are only the best values so far."
    state = (
        "The fit has not converged" if belief.marks is None else "The pass marks are not yet met"
    )
    gain = percent(belief.expected_gain)
    return f"{state}. More runs near these values are expected to lower the misfit by {gain}."


def _basis(view: FitView) -> str:
    readings = view.belief.readings
    runs = counted(len(set(readings.sites.runs.tolist())), "run")
    if readings.exact:
        why = "is declared deterministic" if view.spec.deterministic else "repeated a run exactly"
        which = "chosen from" if readings.jagged else "the best of"
        return f"The model {why}, so the fit is that of a real run, {which} {runs}."
    allows = "their transients and their noise" if readings.converges else "their noise"
    return f"The fit is an estimate from {runs}, which allows for {allows}."


def series_findings(view: FitView) -> Iterator[tuple[str, SeriesFinding]]:
    belief, drawn = view.belief, values_to_draw(view)
    for name in drawn:
        target, fit = view.spec.targets[name], view.best.fit[name]
        correlation, sentence = 0.0, f"{name} is not fitted."
        if name in view.groups:
            correlation = float(np.mean(belief.posterior.errors[view.groups[name]].correlations))
            sentence = f"{name}: {scores_in_words(fit)}."
        if fit.passes is not None:
            sentence += f" It {'meets' if fit.passes else 'misses'} its pass marks."
        if fit.validation:
            where = "In the validation period" if target.weights is None else "Outside the fit"
            sentence += f" {where}: {scores_in_words(fit.validation)}."
        if correlation > 0.3:
            sentence += f" Neighbouring residuals are correlated ({correlation:.2f})."
        yield name, SeriesFinding(sentence=sentence, correlation=correlation, **drawn[name])


def _parameters(view: FitView) -> Iterator[ParameterFinding]:
    if view.spec.goal != "fit":
        return
    region, reached = view.belief.study.space.region, _constraints_reached(view)
    even = np.sqrt(np.diag(region.covariance)) if region else 12**-0.5
    shares = view.belief.posterior.sample.std(axis=0) / np.minimum(view.belief.data.prior_sds, even)
    starts, ends = np.quantile(view.belief.posterior.sample, [0.025, 0.975], axis=0)
    reaches = np.array([starts, 1 - ends]) < _GAP_TO_BOUND * (ends - starts)
    for name, share, (to_low, to_high) in zip(view.spec.parameters, shares, reaches.T, strict=True):
        value = view.parameters[name]
        (low, high), bounds = view.best.intervals[name], view.spec.parameters[name].bounds
        interval, shown = span(low, high), to_width(value, high - low)
        sentence = f"{name} is {shown}, with a 95% interval of {interval}."
        identified = bool(share < _UNIDENTIFIED)
        reaches_bound = identified and bool(to_low != to_high) and value not in bounds
        if not identified:
            sentence = f"The data cannot identify {name}: its 95% interval is still {interval}."
        elif value in bounds:
            sentence += " It is at its bound, so a wider range may fit better."
        elif reaches_bound:
            limit, bound = ("an upper", "lower") if to_low else ("a lower", "upper")
            sentence += f" The data give it only {limit} limit: its {bound} bound fits too."
        elif rules := [rule for rule, names in reached.items() if name in names]:
            sentence += f" It is at the limit of {listed(rules, most=3)}."
        yield ParameterFinding(
            parameter=name,
            low=low,
            high=high,
            identified=identified,
            reaches_bound=reaches_bound,
            sentence=sentence,
        )


def _constraints_reached(view: FitView) -> dict[str, set[str]]:
    """Those on whose boundary the answer lies, with their parameters."""
    if (region := (space := view.belief.study.space).region) is None:
        return {}
    walls = region.walls(view.belief.answer[0])
    rules = compress(walls.rules, walls.touching)
    return {rule: space.constraints.parameters_in([rule]) for rule in rules}


def _correlations(view: FitView) -> list[Correlation]:
    sample, names = view.belief.posterior.sample, list(view.spec.parameters)
    if view.spec.goal != "fit" or len(names) < 2 or not view.belief.has_opened:
        return []
    standard = (sample - sample.mean(axis=0)) / (sample.std(axis=0) + 1e-300)
    matrix = standard.T @ standard / len(sample)
    pairs = [pair for pair in combinations(range(len(names)), 2) if abs(matrix[pair]) > _CORRELATED]
    tied = _constraints_reached(view).values()  # there it is not the data that pair them
    pairs = [(i, j) for i, j in pairs if not any({names[i], names[j]} <= each for each in tied)]
    return [
        Correlation(
            parameters=[names[i], names[j]],
            correlation=round(matrix[i, j], 3),
            sentence=f"{names[i]} and {names[j]} make up for each other (correlation "
            f"{matrix[i, j]:.2f}), so the data determine their combination better than each alone.",
        )
        for i, j in sorted(pairs, key=lambda pair: -abs(matrix[pair]))[:_MOST_PAIRS]
    ]


def _out_of_reach(view: FitView) -> Iterator[OutOfReach]:
    """Observations that lie more than three sds, or a tolerance, outside all the model can give."""
    if not view.belief.has_opened:
        return
    lows, highs = view.belief.reach
    for (name, target), sds in zip(view.spec.targets.items(), view.sds, strict=True):
        series, place = target.series, view.spec.outputs.places[name]
        margins = 3 * _typical(target, sds, view.belief.values[place])
        margins = margins if series.tolerance is None else series.tolerance
        above = (series.observed > highs[place] + margins) & (target.bound != "at_most")
        below = (series.observed < lows[place] - margins) & (target.bound != "at_least")
        if keys := [series.labels[i] for i in np.flatnonzero(above | below)]:
            where = f" at {listed(keys, most=4)}" if target.is_series else ""
            sentence = (
                f"No run came near the observed {name}{where}, and no parameters within the bounds "
                "are expected to. Check the data there, or the model."
            )
            yield OutOfReach(
                target=name, keys=keys[:_MOST_KEYS], count=len(keys), sentence=sentence
            )


def _typical(target: Target, sds: Array, modelled: Array) -> Array:
    """An estimated sd without the very misses that are looked for."""
    if target.series.sd is not None or not target.is_series:
        return sds
    standard = np.abs(target.series.observed - modelled) / np.maximum(sds, 1e-300)
    return np.asarray(sds * min(1.5 * np.median(standard), 1))


def _cautions_of_weights(view: FitView) -> Iterator[Caution]:
    data = view.belief.data
    if data.relative and data.freedom < _FEWEST_SPARE and view.belief.has_opened:
        sentence = (
            "There are too few observations, for this many parameters, to estimate the size of "
            "their errors. So the intervals mean little. Give each target an sd, not weights."
        )
        yield Caution(kind="sd_unknown", sentence=sentence)
    if data.regularisation and view.belief.verdict and view.best.misfit > data.accepted:
        sentence = (
            f"The misfit is {number(view.best.misfit)}, and regularisation aims at "
            f"{number(data.regularisation.misfit)}. No fit was found that is so close, so the "
            "regularising equations have had almost no effect."
        )
        yield Caution(kind="not_regularised", sentence=sentence)


def _warnings(view: FitView) -> Iterator[Caution]:
    belief, outputs = view.belief, view.spec.outputs
    data, sums = belief.data, belief.data.sums(belief.values)
    yield from warm_start.cautions(belief.is_checked, belief.remembers_path)
    yield from _cautions_of_weights(view)
    for name, index in view.groups.items():
        target, total, count = view.spec.targets[name], sums[index], int(data.sizes[index])
        if target.sd is not None and belief.verdict and total > chdtri(count, 0.001):
            sentence = (
                f"The residuals of {name} are {number(np.sqrt(total / count), digits=2)} times its "
                "stated sd, so the intervals are too narrow. Raise the sd, or leave it out."
            )
            yield Caution(kind="sd_too_small", metrics=[name], sentence=sentence)
        spare = belief.posterior.errors[index].freedom
        if spare < _FEWEST_SPARE and belief.has_opened and view.spec.goal == "fit":
            sentence = (
                f"{name} has too few values to estimate its errors as well as the parameters, so "
                "the intervals may be far too narrow. Give it an sd."
            )
            yield Caution(kind="sd_unknown", metrics=[name], sentence=sentence)
        low = belief.values[outputs.places[name]] <= 0
        if target.errors == "lognormal" and low.any():
            key = target.series.labels[np.argmax(low)]
            sentence = (
                f'The model gives 0 or less for {name} at "{key}", '
                'which has no logarithm. Use errors = "normal", or leave that key out.'
            )
            yield Caution(kind="not_positive", metrics=[name], sentence=sentence)
    if belief.readings.jagged:
        sentence = (
            "The output is jagged: it repeats exactly, but tiny changes of the parameters make it "
            "jump, as rounding or a solver's steps do. Calibrant fits the smooth trend, so another "
            "run may show a lower misfit by chance, and the answer is less certain. Tighter "
            "solver tolerances or more printed digits would help."
        )
        yield Caution(kind="jagged", sentence=sentence)
    if unscored := [n for n in (view.run_ids[i] for i in belief.readings.unscored) if n]:
        sentence = (
            f"{'Runs' if unscored[1:] else 'Run'} {listed(map(str, unscored))} lacked some value "
            "or diverged, and so counted as failed."
        )
        yield Caution(kind="no_values", run_number=unscored[0], sentence=sentence)
    if (
        view.spec.deterministic
        and not belief.readings.converges
        and belief.readings.repeats() is False
    ):
        sentence = "Two runs at the same parameters gave different results. Remove deterministic."
        yield Caution(kind="not_deterministic", sentence=sentence)
