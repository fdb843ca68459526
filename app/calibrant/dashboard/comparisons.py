"""Charts that compare: runs with each other, two targets, and two campaigns."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from calibrant.answers.thinning import digits_for, rounded, thinned, with_gaps
from calibrant.dashboard.run_table import Column
from calibrant.report import chart as c
from calibrant.report.chart import Axis, Chart, Guide, Layer, only
from calibrant.report.fit_charts import THINNED, key_axis
from calibrant.schemas import SeriesFinding
from calibrant.service.queries.run_values import RunSummary, RunValues
from calibrant.spec.series import Array
from calibrant.spec.targets import Target

Value = TypeVar("Value")

_MOST_KEYS, _MOST_ITERATIONS, _MOST_BATCHES = 2000, 600, 600
_LEAST_MISFIT = 1e-6  # a log scale has no room for 0


def series_of_runs(name: str, target: Target, runs: Mapping[int, RunValues]) -> Chart:
    """Each run's latest iteration, beside the observations."""
    series = target.series
    own = {number: run.series[name] for number, run in runs.items() if name in run.series}
    residuals = [series.observed - values for values in own.values()]
    drawn = thinned([series.observed, *own.values(), *residuals], _MOST_KEYS)
    along = series.positions if len({key[:-1] for key in series.keys}) == 1 else None
    has_dates = along is not None and not isinstance(series.keys[0][-1], int | float)
    digits = digits_for(series.observed, float(np.ptp(series.observed)) / 100)
    observed, fitted = rounded(series.observed[drawn], digits), series.fitted[drawn]
    layers = [Layer("dots", "Observed", c.OBSERVED, only(observed, fitted.tolist()))]
    if not fitted.all():
        layers.append(
            Layer("dots", "Not used in the fit", c.VALIDATION, only(observed, (~fitted).tolist()))
        )
    for (number, values), style in reversed([*zip(own.items(), _styles(runs, own), strict=True)]):
        modelled = with_gaps(values[drawn], digits)
        if along is None or len(drawn) == 1:
            layers.append(
                Layer("dots", f"Run {number}", replace(style, symbol="diamond"), modelled)
            )
        else:
            layers.append(Layer("line", f"Run {number}", style, modelled))
    return Chart(
        f"{name}: observed and modelled",
        THINNED.format(len(drawn), len(series), "observations") * (len(drawn) < len(series)),
        key_axis(target, along is not None, has_dates),
        Axis(name),
        list(range(len(drawn))) if along is None else along[drawn].tolist(),
        layers,
        keys=[series.labels[index] for index in drawn],
    )


def iterations_of_runs(name: str, target: Target, runs: Mapping[int, RunValues]) -> Chart:
    own: dict[int, dict[int, float | None]] = {}
    for number, run in runs.items():
        drawn, values = thinned([run.scalars[name]], _MOST_ITERATIONS), run.scalars[name]
        shown = with_gaps(values[drawn], digits_for(values, target.width))
        own[number] = dict(zip((run.iterations[index] for index in drawn), shown, strict=True))
    iterations = sorted({iteration for each in own.values() for iteration in each})
    drawn_count, count = sum(map(len, own.values())), sum(len(r.iterations) for r in runs.values())
    return Chart(
        f"{name} by iteration",
        THINNED.format(drawn_count, count, "iterations") * (drawn_count < count),
        Axis("Iteration", "count"),
        Axis(name),
        iterations,
        [
            Layer("line", f"Run {number}", style, [*map(values.get, iterations)])
            for (number, values), style in zip(own.items(), c.COMPARED, strict=False)
        ][::-1],
        [Guide("y", "Meets the target", c.TARGET, _accepted(target))],
    )


def _styles(runs: Collection[int], some: Collection[int]) -> list[c.Style]:
    """A run keeps its style from chart to chart."""
    return [style for number, style in zip(runs, c.COMPARED, strict=False) if number in some]


def _accepted(target: Target) -> tuple[float | None, float | None]:
    low = None if target.bound == "at_most" else target.aim - target.width
    return low, None if target.bound == "at_least" else target.aim + target.width


@dataclass(frozen=True)
class Objective:
    """One side of a trade-off."""

    column: Column
    target: Target

    def loss(self, value: float) -> float:
        if self.column.is_misfit:
            return value
        off = value - self.target.aim
        return {None: abs(off), "at_most": max(off, 0), "at_least": max(-off, 0)}[self.target.bound]

    def placed(self, value: float) -> float:
        return max(value, _LEAST_MISFIT) if self.column.is_misfit else value

    @property
    def axis(self) -> Axis:
        return Axis(self.column.title, "log" if self.column.is_misfit else "linear")


def pareto_front(losses: Sequence[tuple[float, float]]) -> list[int]:
    """The indices of those that no other beats on one loss without being worse on the other."""
    front: list[int] = []
    for index in sorted(range(len(losses)), key=losses.__getitem__):
        if (
            not front
            or losses[index][1] < losses[front[-1]][1]
            or losses[index] == losses[front[-1]]
        ):
            front.append(index)
    return front


def trade_off(
    x: Objective, y: Objective, runs: Sequence[RunSummary], at_best: Collection[int]
) -> tuple[Chart, list[RunSummary]]:
    """The chart, and the runs on its Pareto front."""
    every = [(run, x.column.value(run), y.column.value(run)) for run in runs]
    known = [(run, a, b) for run, a, b in every if a is not None and b is not None]
    front = pareto_front([(x.loss(a), y.loss(b)) for _, a, b in known])
    on_front = np.isin(np.arange(len(known)), front)
    xs, ys = [x.placed(a) for _, a, _ in known], [y.placed(b) for _, _, b in known]
    layers = [
        Layer("dots", "Other runs", c.Style("soft", 0.55), only(ys, (~on_front).tolist())),
        Layer(
            "dots", "Pareto front", c.Style("accent", symbol="diamond"), only(ys, on_front.tolist())
        ),
    ]
    if any(is_best := [run.number in at_best for run, _, _ in known]):
        layers.append(Layer("dots", "Best values", c.BEST, only(ys, is_best)))
    guides = [Guide("x", "", c.TARGET, _accepted(x.target))] if not x.column.is_misfit else []
    guides += [Guide("y", "", c.TARGET, _accepted(y.target))] if not y.column.is_misfit else []
    guides[:1] = [replace(guide, name="Meets the target") for guide in guides[:1]]
    caption = "Each dot is a run. No other run is nearer to both targets than one on the front."
    if len(guides) == 2:
        caption += " Both are met where the two bands cross."
    chart = Chart(
        f"{y.column.title} against {x.column.title}",
        caption,
        x.axis,
        y.axis,
        xs,
        [replace(each, column=f"{y.column.title}: {each.name.lower()}") for each in layers],
        guides,
        keys=[f"Run {run.number}" for run, _, _ in known],
        runs=[run.number for run, _, _ in known],
    )
    return chart, [known[index][0] for index in front]


def misfits_of_campaigns(campaigns: Mapping[str, Mapping[int, float]], alike: bool) -> Chart:
    own = {}
    for label, misfits in campaigns.items():
        values: Array = np.maximum([*misfits.values()], _LEAST_MISFIT)
        drawn, batches = thinned([values], _MOST_BATCHES), list(misfits)
        own[label] = dict(zip((batches[i] for i in drawn), rounded(values[drawn], 4), strict=True))
    batches = sorted({batch for each in own.values() for batch in each})
    drawn_count, count = sum(map(len, own.values())), sum(map(len, campaigns.values()))
    captions = ["The misfit at the best values. Lower is better."]
    captions += ["The targets differ, so the two misfits measure different things."] * (not alike)
    captions += [THINNED.format(drawn_count, count, "decisions")] * (drawn_count < count)
    layers = [
        Layer("line", label, style, [*map(values.get, batches)])
        for (label, values), style in zip(own.items(), c.COMPARED, strict=False)
    ]
    x, y = Axis("Batches", "count"), Axis("Misfit", "log")
    return Chart("Misfit by batch", " ".join(captions), x, y, batches, layers[::-1])


def series_of_campaigns(
    name: str,
    target: Target | None,
    campaigns: Mapping[str, SeriesFinding],
    counts: Collection[int],
) -> Chart:
    """The observations are drawn once if the campaigns agree on them."""
    first, second = campaigns.values()
    is_curve = bool(first.positions and second.positions) and first.has_dates == second.has_dates
    indices = {key: index for index, key in enumerate(dict.fromkeys(first.keys + second.keys))}

    def by_place(found: SeriesFinding, values: Sequence[Value]) -> dict[float, Value]:
        places = (found.positions or []) if is_curve else [indices[key] for key in found.keys]
        return dict(zip(places, values, strict=True))

    keys = by_place(second, second.keys) | by_place(first, first.keys)
    xs = sorted(keys)

    def layer(label: str, style: c.Style, values: Mapping[float, float], joined: bool) -> Layer:
        return Layer("line" if joined else "dots", label, style, [*map(values.get, xs)])

    seen = [by_place(found, found.observed) for found in (first, second)]
    shared = seen[0].keys() & seen[1].keys()
    if all(math.isclose(seen[0][x], seen[1][x], rel_tol=1e-5) for x in shared):
        layers = [layer("Observed", c.OBSERVED, seen[1] | seen[0], False)]
    else:
        sides = zip(campaigns, c.COMPARED, seen, strict=False)
        layers = [layer(f"Observed in {label}", style, own, False) for label, style, own in sides]
    for (label, found), style in reversed([*zip(campaigns.items(), c.COMPARED, strict=False)]):
        marked = replace(style, symbol="diamond")
        layers.append(layer(label, marked, by_place(found, found.modelled), is_curve))
    captions = ["Each campaign's model, at its best values."]
    if max(counts) > len(xs):
        captions.append(THINNED.format(len(xs), max(counts), "observations"))
    x = key_axis(target, is_curve, first.has_dates)
    title, labels = f"{name}: observed and modelled", [keys[at] for at in xs]
    return Chart(title, " ".join(captions), x, Axis(name), xs, layers, keys=labels)
