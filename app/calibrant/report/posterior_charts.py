"""The charts of a sample of the parameters: each alone, each pair, and the forecasts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calibrant.answers.number_format import span, to_width
from calibrant.answers.thinning import rounded
from calibrant.report import chart as c
from calibrant.report.chart import Axis, Chart, Guide, Layer
from calibrant.schemas import Marginal, Sample
from calibrant.spec.series import Array

_MARGIN = 0.12  # of the sample's extent, on either side


def title_of(sample: Sample) -> str:
    return "Posterior" if sample.kind == "posterior" else "Plausible values"


def parameter(sample: Sample, name: str, whole: bool = False) -> Chart:
    """Across the sample or, with `whole`, across the bounds."""
    own = sample.parameters[name]
    layers = [Layer("histogram", title_of(sample), c.INNER_BAND, _densities(own, own.shares))]
    if own.prior:
        layers.append(Layer("steps", "Prior", c.REFERENCE, _densities(own, own.prior)))
    value = to_width(own.value, own.high - own.low)
    return Chart(
        name,
        f"Best value {value}; {sample.level:.0%} interval {span(own.low, own.high)}.",
        Axis(name, own.scale, (own.edges[0], own.edges[-1]) if whole else extent(own)),
        _density_axis(own),
        own.edges,
        layers,
        [Guide("x", "Best value", c.OBSERVED, (own.value, own.value))],
    )


def forecast(sample: Sample, name: str) -> Chart:
    own = sample.forecasts[name]
    return Chart(
        name,
        f"Mean {to_width(own.value, own.high - own.low)}; 95% interval {span(own.low, own.high)}.",
        Axis(name),
        _density_axis(own),
        own.edges,
        [Layer("histogram", "Forecast", c.INNER_BAND, _densities(own, own.shares))],
        [Guide("x", "Mean", c.OBSERVED, (own.value, own.value))],
    )


def overlaid(name: str, marginals: Mapping[str, Marginal]) -> Chart:
    """One parameter in several campaigns, on the first one's scale if they all allow it."""
    every = list(marginals.values())
    scale = every[0].scale if all(each.edges[0] > 0 for each in every) else "linear"
    edges, layers = np.unique(np.concatenate([each.edges for each in every])), []
    for (label, own), style in zip(marginals.items(), c.COMPARED, strict=False):
        densities = [None, *_densities(own.model_copy(update={"scale": scale}), own.shares)]
        values = [densities[index] for index in np.searchsorted(own.edges, edges, "right")]
        layers.append(Layer("histogram", label, replace(style, opacity=0.35), values))
    lows, highs = zip(*map(extent, every), strict=True)
    x, y = Axis(name, scale, (min(lows), max(highs))), _density_axis(every[0], scale)
    return Chart(name, "", x, y, edges.tolist(), layers[::-1])


def extent(own: Marginal) -> tuple[float, float]:
    """Of the sample and the best value, with a margin, within the bounds."""
    edges, below = _scaled(own, own.edges), np.cumsum(own.shares) / sum(own.shares)
    first, last = np.searchsorted(below, [0.002, 0.998])
    value = _scaled(own, [own.value])[0]
    low, high = min(edges[first], value), max(edges[last + 1], value)
    margin = _MARGIN * (high - low)
    ends = np.clip([low - margin, high + margin], edges[0], edges[-1])
    low, high = (10**ends if own.scale == "log" else ends).tolist()
    return low, high


def most_related(sample: Sample, count: int) -> list[str]:
    """The parameters whose draws are most correlated with another's, in the campaign's order."""
    names = list(sample.draws)
    strength = np.abs(correlations(sample, names) - np.eye(len(names))).max(axis=1)
    return [names[index] for index in sorted(np.argsort(-strength, kind="stable")[:count])]


def correlations(sample: Sample, names: Sequence[str]) -> Array:
    draws = np.array([_scaled(sample.parameters[name], sample.draws[name]) for name in names])
    varies = np.ptp(draws, axis=1, keepdims=True) > 0
    standard = (draws - draws.mean(axis=1, keepdims=True)) * varies
    standard /= np.where(varies, np.linalg.norm(standard, axis=1, keepdims=True), 1)
    return np.where(np.eye(len(names)), 1, standard @ standard.T)


def pair(sample: Sample, across: str, down: str) -> Chart:
    x, y = sample.parameters[across], sample.parameters[down]
    count, correlation = len(sample.draws[across]), correlations(sample, [across, down])[0, 1]
    return Chart(
        f"{down} against {across}",
        f"Correlation {correlation:.2f}.",
        Axis(across, x.scale),
        Axis(down, y.scale),
        [*sample.draws[across], x.value],
        [
            Layer("dots", "", c.Style("accent", 0.4), [*sample.draws[down], None]),
            Layer("dots", "", c.BEST, [*[None] * count, y.value]),
        ],
    )


def pairs(sample: Sample, names: Sequence[str]) -> dict[str, Any]:
    """For a pairs plot, which the dashboard draws as one figure."""

    def axis(name: str) -> dict[str, Any]:
        own, draws = sample.parameters[name], sample.draws[name]
        low, high = extent(own)
        return {"name": name, "scale": own.scale, "best": own.value, "draws": draws} | {
            "range": (min(low, *draws), max(high, *draws)),
            "edges": own.edges,
            "densities": _densities(own, own.shares),
        }

    return {"axes": [*map(axis, names)], "correlations": correlations(sample, names).tolist()}


def _scaled(own: Marginal, values: Sequence[float]) -> Array:
    return np.log10(values) if own.scale == "log" else np.array(values, float)


def _densities(own: Marginal, shares: Sequence[float]) -> list[float | None]:
    """One for each edge; the last edge begins no bin."""
    widths = np.maximum(np.diff(_scaled(own, own.edges)), 1e-300)
    return [*rounded(np.array(shares) / widths, 4), None]


def _density_axis(own: Marginal, scale: str | None = None) -> Axis:
    return Axis("Density per decade" if (scale or own.scale) == "log" else "Density")
