"""Where one run's curve is heading, with no campaign around it.

This is the `kg` belief in a single run. With no tolerance to measure by, the curve is scaled to its
own range; with only one run to hold, it is cut into many more readings.
"""

import math
from dataclasses import dataclass

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.kg.cleaning import filled, without_outliers
from calibrant.engine.kg.geometry import Geometry
from calibrant.engine.kg.hyperparameters import Prior
from calibrant.engine.kg.metric import MetricBelief, MetricModel
from calibrant.engine.kg.readings import Readings
from calibrant.engine.kg.sampler import Effort, sample
from calibrant.engine.kg.summary import Summary
from calibrant.spec.search import FEWEST_FITTED

_RANGE = 30.0  # what the curve's range is scaled to
_WILDEST = 1e50  # on that scale, so that squares stay finite
_MOST_READINGS = 45
_EFFORT = Effort(chains=24, steps=200)
_HORIZON = 100  # times the iterations so far
_POINT = np.full((1, 1), 0.5)
_MISFIT_NOISES, _MISFIT_SHARE = 4.5, 0.02


@dataclass(frozen=True)
class Heading:
    mean: float
    sd: float
    fits: bool  # whether one exponential approach explains the curve
    more_iterations: int | None  # to halve `sd`; None if a hundred times as many would not
    curve: Array  # (points, 2): iterations and values of the best such approach


def heading(trace: Array, burn_in: int) -> Heading | None:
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
        return Heading(level, 0.0, True, 0, np.array([[start + 1, level], [len(trace), level]]))
    with np.errstate(over="ignore"):
        (values,) = without_outliers([np.clip((trace - middle) / spread, -_WILDEST, _WILDEST)])
    edges = np.unique(np.linspace(start, len(values), _MOST_READINGS + 1).round().astype(int))
    means = np.add.reduceat(filled(values)[start:], edges[:-1] - start) / np.diff(edges)
    seen = np.add.reduceat(np.isfinite(values[start:]), edges[:-1] - start) > 0
    spans, means = np.column_stack([edges[:-1], edges[1:]])[seen].astype(float), means[seen]
    centre, stretch = means[-3:].mean(), max(np.ptp(means), 1e-6) / _RANGE
    means, unit = (means - centre) / stretch, stretch * spread

    belief = _believe(spans, means)
    draws, variances = belief.limits(_POINT)
    sd = math.sqrt(variances.mean() + draws.var())
    times, fitted = spans.mean(axis=1) + 0.5, _best_exponential(spans.mean(axis=1), means)
    if not (fits := _fits(means, fitted)):
        # The belief may have put a late jump down to noise, and it may not be.
        sd = math.hypot(sd, draws.mean() - means[-3:].mean())
    origin = middle + centre * spread
    return Heading(
        mean=float(origin + unit * draws.mean()),
        sd=float(unit * sd),
        fits=fits,
        more_iterations=_to_halve_the_doubt(belief, len(values)),
        curve=np.column_stack([times, origin + unit * fitted]),
    )


def _believe(spans: Array, means: Array) -> MetricBelief:
    readings = Readings(_POINT, np.zeros(1, np.intp), np.zeros(len(spans), np.intp), spans)
    summary = Summary(readings, means, np.zeros(1), np.ones(1), np.ones(0), 0, _RANGE)
    batch = max(25, round(spans[-1, 1] / 4))
    length = float(np.mean(spans[:, 1] - spans[:, 0]))
    noise = max(_noise(means), 1e-3) * math.sqrt(length)
    prior = Prior.scaled(batch, dimension=1, miss=_RANGE, wiggle=noise)
    model = MetricModel(summary, Geometry(np.ones(1), np.ones((1, 1))), batch)
    return MetricBelief(model, sample([model], [prior], None, _EFFORT, np.random.default_rng(0))[0])


def _noise(means: Array) -> float:
    """The standard deviation of white noise with these second differences, jumps aside."""
    return float(np.median(np.abs(np.diff(means, 2))) / 0.6745 / math.sqrt(6))


def _best_exponential(times: Array, means: Array) -> Array:
    elapsed = times - times[0]
    fits = []
    for tau in np.geomspace(elapsed[1] / 2, 30 * elapsed[-1], 120):
        design = np.column_stack([np.ones_like(times), np.exp(-elapsed / tau)])
        fits.append(design @ np.linalg.lstsq(design, means)[0])
    return np.asarray(fits[np.argmin(np.sum((means - fits) ** 2, axis=1))])


def _fits(means: Array, fitted: Array) -> bool:
    """No few readings in a row are off by more than noise, or than a small share of the range."""
    off = np.convolve(means - fitted, np.full(3, 1 / 3), mode="valid")
    return bool(np.abs(off).max() <= max(_MISFIT_NOISES * _noise(means), _MISFIT_SHARE * _RANGE))


def _to_halve_the_doubt(belief: MetricBelief, done: int) -> int | None:
    edges = done + np.unique(np.geomspace(done / 20, _HORIZON * done, 44).round()).clip(1)
    edges = np.unique(np.append(edges, done))
    spans = np.column_stack([edges[:-1], edges[1:]])
    future = Readings.one_each(np.repeat(_POINT, len(spans), axis=0), [0] * len(spans), spans)
    outlook = belief.outlook(_POINT, future, in_flight=len(spans))
    root = np.linalg.cholesky(outlook.among + 1e-9 * np.trace(outlook.among) * np.eye(len(spans)))
    learned = np.cumsum(np.linalg.solve(root, outlook.cross[0]) ** 2)
    enough = np.flatnonzero(learned >= 0.75 * outlook.variance[0])
    return int(float(f"{edges[enough[0] + 1] - done:.2g}")) if enough.size else None
