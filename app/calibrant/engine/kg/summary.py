"""What one metric's runs reduce to: a few means each, and the wiggles around a smooth curve.

The means carry the curve. The wiggles are the coefficients of orthonormal polynomials of degree
three and up in short windows; a smooth curve hardly reaches them, so they measure the noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from calibrant.engine.arrays import Array, Indices
from calibrant.engine.evidence import Run, Study
from calibrant.engine.kg.cleaning import filled, tamed, without_outliers
from calibrant.engine.kg.readings import Readings, stretch_edges
from calibrant.spec.search import FEWEST_FITTED

LEAST_NOISE = 1e-3  # tolerances

_LEAST_SCALE = 6.0  # tolerances: a run near its target says little of the rest of the box
_REACH = 5.0  # scales
_LONGEST_WINDOW = 15
_SMOOTH_DEGREES = 3
_MANY_RUNS = 24  # with more, two readings of a first batch say nearly as much as three


@dataclass(frozen=True)
class Summary:
    readings: Readings
    values: Array  # (readings,)
    levels: Array  # (places,) the mean of each run's first batch
    loudness: Array  # (places,) each run's noise, relative to the usual
    wiggles: Array  # (degrees,) mean squares, at the usual loudness
    windows: int  # how many went into each mean square
    scale: float  # a typical miss

    @property
    def reach(self) -> float:
        return _REACH * self.scale

    @property
    def window(self) -> int:
        return len(self.wiggles) + _SMOOTH_DEGREES


def burn_in_of(study: Study) -> int:
    return max(min(study.search.burn_in, study.batch_length - FEWEST_FITTED), 0)


@cache
def wiggle_basis(window: int) -> Array:
    """(window, degrees)"""
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, window), window - 1)
    return np.asarray(np.linalg.qr(powers)[0][:, _SMOOTH_DEGREES:])


def summarise(study: Study, runs: Sequence[Run], used: Indices, metric: int) -> Summary:
    burn_in, length = burn_in_of(study), study.batch_length
    cleaned = without_outliers([runs[index].misses[:, metric] for index in used])
    seen = [i for i, trace in enumerate(cleaned) if np.isfinite(trace[burn_in:]).any()]
    used, traces = used[seen], [cleaned[i] for i in seen]
    levels = np.array([filled(trace)[burn_in:length].mean() for trace in traces])
    scale = max(_LEAST_SCALE, 1.5 * float(np.median(np.abs(levels))) if seen else 0)
    farthest = np.array([np.abs(filled(trace)[burn_in:]).max() for trace in traces]) + 1e-300
    shrink = tamed(farthest, _REACH * scale) / farthest
    traces = [trace * factor for trace, factor in zip(traces, shrink, strict=True)]
    parts = 2 if len(used) > _MANY_RUNS else 3
    rows = [
        (place, filled(trace)[start:stop].mean(), start, stop, runs[used[place]].age)
        for place, trace in enumerate(traces)
        for start, stop in pairwise(stretch_edges(len(trace), burn_in, length, parts))
        if np.isfinite(trace[start:stop]).any()
    ]
    table = np.array(rows).reshape(-1, 5)
    points = np.array([runs[index].point for index in used]).reshape(-1, study.space.dimension)
    spans = table[:, 2:] if table[:, 4].any() else table[:, 2:4]
    readings = Readings(points, used, table[:, 0].astype(np.intp), spans)
    window = min(max(length - burn_in, _SMOOTH_DEGREES), _LONGEST_WINDOW)
    loudness, wiggles, windows = _noise([trace[burn_in:] for trace in traces], window)
    return Summary(readings, table[:, 1], levels * shrink, loudness, wiggles, windows, scale)


def _noise(traces: list[Array], window: int) -> tuple[Array, Array, int]:
    basis = wiggle_basis(window)
    squares = [(_windows(trace, window) @ basis) ** 2 + LEAST_NOISE**2 for trace in traces]
    windows = sum(map(len, squares))
    if not windows:
        return np.ones(len(traces)), np.ones(basis.shape[1]), 0
    loudness = _loudness(squares)
    usual = np.vstack([square / loud**2 for square, loud in zip(squares, loudness, strict=True)])
    return loudness, usual.mean(axis=0), windows


def _windows(trace: Array, window: int) -> Array:
    """Consecutive windows of the values that are there, gaps closed up."""
    values = filled(trace) if np.isfinite(trace).mean() > 0.8 else trace[np.isfinite(trace)]
    return values[len(values) % window :].reshape(-1, window)


def _loudness(squares: list[Array]) -> Array:
    """Each run's noise, shrunk towards the others' as far as chance could explain."""
    shape = np.vstack([square / square.mean() for square in squares if square.size]).mean(axis=0)
    heard = np.array([square.size > 0 for square in squares])
    logs = np.array([np.log(np.mean(square / shape)) for square in squares if square.size])
    chance = np.array([2.5 / square.size for square in squares if square.size])
    spread = max(float(np.mean((logs - logs.mean()) ** 2 - chance)), 0)
    loudness = np.ones(len(squares))
    loudness[heard] = np.exp((logs - logs.mean()) * spread / (spread + chance) / 2)
    return loudness
