"""Where one run's curve is heading, with no campaign around it.

This is the `kg` belief in a single run. With no tolerance to measure by, the curve is scaled to its
own range. Curves that begin and end alike are fitted together, which only saves time.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.analysis.diagnostics import approaches
from calibrant.engine.arrays import Array
from calibrant.engine.emulator.one_curve import POINT, Curves, Forecast
from calibrant.engine.emulator.readings import Observations, reduce
from calibrant.engine.evidence import RunData
from calibrant.spec.search import FEWEST_FITTED

_RANGE = 30.0  # what the curve's range is scaled to
_READINGS = 16  # that the belief holds, shorter at first
_STRETCHES = 45  # of equal length, over which the curve is held against a steady approach
_AT_ONCE = 12  # curves: their matrices then stay in the processor's cache
_HORIZON = 100  # times the iterations so far
_TYPICAL = 0.9
# Of the typical draws' variance. It is over a quarter, since the other draws are ruled out sooner.
_LEFT = 0.33
_MISFIT_NOISES, _MISFIT_SHARE = 4.5, 0.02


@dataclass(frozen=True)
class LimitEstimate:
    mean: float
    sd: float
    fits: bool  # whether one steady approach explains the curve
    more_iterations: int | None  # to halve `sd`; None if a hundred times as many would not
    curve: Array  # (points, 2): iterations and values of the best such approach


@dataclass(frozen=True)
class _Scaled:
    """What is kept of a trace, whose values are origin + unit · these."""

    start: int
    end: int
    origin: float
    unit: float
    readings: Observations
    stretches: Observations


def estimate_limit(trace: Array, burn_in: int) -> LimitEstimate | None:
    """None if there are fewer than five values."""
    return estimate_limits({"": trace}, burn_in)[""]


def estimate_limits(
    traces: Mapping[str, Array], burn_in: int, progress: Callable[[int], None] | None = None
) -> dict[str, LimitEstimate | None]:
    """Each as `estimate_limit` gives it. `progress` is told how many are done so far."""
    found: dict[str, LimitEstimate | None] = {}
    for name, estimate in _as_they_are_done(traces, burn_in):
        found[name] = estimate
        if progress:
            progress(len(found))
    return {name: found[name] for name in traces}


def _as_they_are_done(
    traces: Mapping[str, Array], burn_in: int
) -> Iterator[tuple[str, LimitEstimate | None]]:
    waiting: dict[tuple[int, int], dict[str, _Scaled]] = {}
    for name, trace in traces.items():
        curve = _scale(trace, burn_in)
        if not isinstance(curve, _Scaled):
            yield name, curve
            continue
        alike = waiting.setdefault((curve.start, curve.end), {})
        alike[name] = curve
        if len(alike) == _AT_ONCE:
            yield from zip(alike, _estimates([*alike.values()]), strict=True)
            alike.clear()
    for alike in filter(None, waiting.values()):
        yield from zip(alike, _estimates([*alike.values()]), strict=True)


def _scale(trace: Array, burn_in: int) -> _Scaled | LimitEstimate | None:
    """Or the answer, where there is nothing to fit."""
    if (extent := _extent(trace, burn_in)) is None:
        return None
    start, end, count = extent
    trace = trace[:end]
    # By quantiles, so that one wild value does not set the scale.
    low, middle, high = np.nanquantile(trace[start:], [0.1, 0.5, 0.9], method="nearest")
    spread = (high - low or np.nanmax(np.abs(trace[start:] - middle))) / _RANGE
    if spread <= 1e-14 * abs(middle):
        level = float(middle)
        return LimitEstimate(level, 0.0, True, 0, np.array([[start + 1, level], [end, level]]))
    with np.errstate(over="ignore"):
        values = (trace - middle) / spread
    values[np.abs(values) > c.DIVERGED] = np.nan
    centre = np.nanmean(values[np.isfinite(values)][-max(count // 15, 1) :])
    stretch = max(np.nanmax(np.abs(values[start:] - centre)) / (2 * _RANGE), 1)
    values -= centre
    values /= stretch
    readings = _cut(values, start, np.linspace(0, 1, _READINGS + 1) ** 1.4)
    stretches = _cut(values, start, np.linspace(0, 1, _STRETCHES + 1))
    return _Scaled(start, end, middle + centre * spread, stretch * spread, readings, stretches)


def _extent(trace: Array, burn_in: int) -> tuple[int, int, int] | None:
    """Where the fit starts and ends, and how many values there are. None if too few."""
    present = np.flatnonzero(np.isfinite(trace))
    if len(present) < FEWEST_FITTED:
        return None
    start = min(max(burn_in, present[0]), present[-FEWEST_FITTED])
    return int(start), int(present[-1]) + 1, len(present)


def _cut(values: Array, start: int, shares: Array) -> Observations:
    """At these shares of the way from `start` to the end."""
    edges = np.unique((start + shares * (len(values) - start)).round()).astype(int)
    run, window = RunData(POINT[0], values[:, None]), c.LONGEST_WINDOW
    return reduce([run], np.zeros(1, np.intp), [edges.tolist()], start + window, [window])


def _estimates(alike: Sequence[_Scaled]) -> Iterator[LimitEstimate]:
    done = alike[0].end
    # One level says nothing of the size of a response, so the curve's range stands for it.
    curves = Curves([each.readings for each in alike], max(25, round(done / 4)), _RANGE)
    edges = done + np.unique(np.geomspace(done / 20, _HORIZON * done, 36).round()).clip(1)
    edges = np.unique(np.append(edges, done))
    later = np.column_stack([edges[:-1], edges[1:]])
    for index, (curve, draws) in enumerate(zip(alike, curves.draw(), strict=True)):
        yield _estimate(curve, curves.forecast(index, draws, later), edges[1:] - done)


def _estimate(curve: _Scaled, forecast: Forecast, further: Array) -> LimitEstimate:
    """`further` is how many more iterations each span of the forecast ends after."""
    draws, variances = forecast.means[:, 0], np.maximum(forecast.covariances[:, 0, 0], 0)
    # The median, since the few draws with the slowest approach put the limit very far off.
    limit = np.median(draws)
    variance = float(np.mean(variances + (draws - limit) ** 2))
    seen = curve.stretches
    present = seen.coverage[0] > 0
    times, means = seen.readings.spans[present, :2].mean(axis=1) + 0.5, seen.values[0, present]
    fitted = _best_approach(times, means)
    if not (fits := _fits(means, fitted)):
        # The belief may have put a late jump down to noise, and it may not be.
        variance += (limit - means[-3:].mean()) ** 2
    return LimitEstimate(
        mean=float(curve.origin + curve.unit * limit),
        sd=float(curve.unit * math.sqrt(variance)),
        fits=fits,
        more_iterations=_to_halve_the_sd(forecast, further),
        curve=np.column_stack([times, curve.origin + curve.unit * fitted]),
    )


def _noise(means: Array) -> float:
    """The standard deviation of white noise with these second differences, jumps aside."""
    return float(np.median(np.abs(np.diff(means, 2))) / 0.6745 / math.sqrt(6))


def _best_approach(times: Array, means: Array) -> Array:
    shapes = approaches(times)
    designs = np.stack([np.ones_like(shapes), shapes], axis=2)
    fits = designs @ np.linalg.pinv(designs) @ means
    return np.asarray(fits[np.argmin(np.sum((means - fits) ** 2, axis=1))])


def _fits(means: Array, fitted: Array) -> bool:
    """No few readings in a row are off by more than noise, or than a small share of the range."""
    off = np.convolve(means - fitted, np.full(3, 1 / 3), mode="valid")
    return bool(np.abs(off).max() <= max(_MISFIT_NOISES * _noise(means), _MISFIT_SHARE * _RANGE))


def _to_halve_the_sd(forecast: Forecast, further: Array) -> int | None:
    """If the curve goes on as most draws expect. A few outermost would decide it otherwise."""
    limits = forecast.means[:, 0]
    typical = np.argsort(np.abs(limits - np.median(limits)))[: round(_TYPICAL * len(limits))]
    joint = forecast.covariances[typical].mean(axis=0)
    joint += np.cov(forecast.means[typical], rowvar=False, bias=True)
    variance, among = joint[0, 0], joint[1:, 1:]
    jitter = 1e-9 * np.trace(among) + c.LEAST_NOISE**2 / np.diff(further, prepend=0)
    root = np.linalg.cholesky(among + np.diag(jitter))
    learned = np.cumsum(np.linalg.solve(root, joint[0, 1:]) ** 2)
    enough = np.flatnonzero(variance - learned <= _LEFT * variance)
    return int(float(f"{further[enough[0]]:.2g}")) if enough.size else None
