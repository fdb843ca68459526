"""Where one run's curve is heading, with no campaign around it.

This is the `kg` belief in a single run. With no tolerance to measure by, the curve is scaled to its
own range; with only one run to hold, it is cut into many more readings.
"""

import math
from dataclasses import dataclass

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.analysis.diagnostics import approaches
from calibrant.engine.arrays import Array
from calibrant.engine.emulator.fit import draw
from calibrant.engine.emulator.gaussian_process import Emulator
from calibrant.engine.emulator.hyperparameters import Draws
from calibrant.engine.emulator.marginal_likelihood import MarginalLikelihood
from calibrant.engine.emulator.readings import Readings, reduce
from calibrant.engine.emulator.sampler import Effort
from calibrant.engine.evidence import RunData
from calibrant.spec.search import FEWEST_FITTED

_RANGE = 30.0  # what the curve's range is scaled to
_MOST_READINGS = 45
_EFFORT = Effort(chains=32, steps=240)
_HORIZON = 100  # times the iterations so far
_TYPICAL = 0.9
_POINT = np.full((1, 1), 0.5)
_MISFIT_NOISES, _MISFIT_SHARE = 4.5, 0.02


@dataclass(frozen=True)
class LimitEstimate:
    mean: float
    sd: float
    fits: bool  # whether one steady approach explains the curve
    more_iterations: int | None  # to halve `sd`; None if a hundred times as many would not
    curve: Array  # (points, 2): iterations and values of the best such approach


def estimate_limit(trace: Array, burn_in: int) -> LimitEstimate | None:
    """None if there are fewer than five values."""
    present = np.flatnonzero(np.isfinite(trace))
    if len(present) < FEWEST_FITTED:
        return None
    start = int(min(max(burn_in, present[0]), present[-FEWEST_FITTED]))
    trace = trace[: present[-1] + 1]
    # By quantiles, so that one wild value does not set the scale.
    low, middle, high = np.nanquantile(trace[start:], [0.1, 0.5, 0.9], method="nearest")
    spread = (high - low or np.nanmax(np.abs(trace[start:] - middle))) / _RANGE
    if spread <= 1e-14 * abs(middle):
        level = float(middle)
        return LimitEstimate(
            level, 0.0, True, 0, np.array([[start + 1, level], [len(trace), level]])
        )
    with np.errstate(over="ignore"):
        values = (trace - middle) / spread
    values[np.abs(values) > c.DIVERGED] = np.nan
    centre = np.nanmean(values[np.isfinite(values)][-max(len(present) // 15, 1) :])
    stretch = max(np.nanmax(np.abs(values[start:] - centre)) / (2 * _RANGE), 1)
    unit, origin = stretch * spread, middle + centre * spread
    emulator, spans, means = _emulate((values - centre) / stretch, start)

    draws, variances = emulator.values(_POINT)
    # The median, since the few draws with the slowest approach put the limit very far off.
    middle_draw = np.median(draws, keepdims=True).ravel()
    (limit,), (slope,) = emulator.warp.undo(middle_draw)
    sd = slope * math.sqrt(np.mean(variances + (draws - middle_draw) ** 2))
    times = spans.mean(axis=1) + 0.5
    fitted = _best_approach(times, means)
    if not (fits := _fits(means, fitted)):
        # The belief may have put a late jump down to noise, and it may not be.
        sd = math.hypot(sd, limit - means[-3:].mean())
    return LimitEstimate(
        mean=float(origin + unit * limit),
        sd=float(unit * sd),
        fits=fits,
        more_iterations=_to_halve_the_sd(emulator, len(values)),
        curve=np.column_stack([times, origin + unit * fitted]),
    )


def _emulate(values: Array, start: int) -> tuple[Emulator, Array, Array]:
    """Also the spans that have values, and the mean over each."""
    edges = np.unique(np.linspace(start, len(values), _MOST_READINGS + 1).round().astype(int))
    batch, run = max(25, round(len(values) / 4)), RunData(_POINT[0], values[:, None])
    window = c.LONGEST_WINDOW
    seen = reduce([run], np.zeros(1, np.intp), [edges.tolist()], start + window, [window])
    # One level says nothing of the size of a response, so the curve's range stands for it.
    model = MarginalLikelihood(seen, batch, least_amplitude=_RANGE)
    draws, _ = draw(model, None, _EFFORT, np.random.default_rng(0))
    present = seen.coverage[0] > 0
    return (
        Emulator(model, draws, None, 0),
        seen.readings.spans[present, :2],
        seen.values[0, present],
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


def _to_halve_the_sd(emulator: Emulator, done: int) -> int | None:
    """If the curve goes on as most draws expect. The outermost are the first to be ruled out."""
    means, variances = (each.ravel() for each in emulator.values(_POINT))
    typical = np.argsort(np.abs(means - np.median(means)))[: round(_TYPICAL * len(means))]
    draws = Draws(emulator.draws.standard[:, typical], emulator.draws.muting[typical])
    emulator, wanted = (
        Emulator(emulator.model, draws, None, 0),
        (variances.mean() + means.var()) / 4,
    )
    edges = done + np.unique(np.geomspace(done / 20, _HORIZON * done, 44).round()).clip(1)
    edges = np.unique(np.append(edges, done))
    spans = np.column_stack([edges[:-1], edges[1:]])
    future = Readings.one_each(np.repeat(_POINT, len(spans), axis=0), [0] * len(spans), spans)
    lookahead = emulator.lookahead(_POINT, future, in_flight=len(spans))
    among = lookahead.among[0]
    root = np.linalg.cholesky(among + 1e-9 * np.trace(among) * np.eye(len(spans)))
    learned = np.cumsum(np.linalg.solve(root, lookahead.cross[0, 0]) ** 2)
    # Even the outermost are ruled out only by a run that tells the others apart somewhat.
    variance = lookahead.variance[0, 0]
    enough = np.flatnonzero(variance - learned <= min(wanted, variance / 2))
    return int(float(f"{edges[enough[0] + 1] - done:.2g}")) if enough.size else None
