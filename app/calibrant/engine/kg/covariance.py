"""The prior covariance of one metric's readings, for several draws of the hyperparameters at once.

    y(x, n) = G(x) (1 - (1 - κ) e) + B(x) e + C(x) (n/τ) e + L(x) (1 + n/τ) e + D(x, n) + noise

with e = exp(-n/τ). G is the limit, and κG + B the start. C allows for a rate that changes with x,
and for overshoot. L is flat at first: runs that begin alike may still be heading apart. D is
Brownian motion in a power of 1/n: convergence of any other shape, jumps included, which dies out
but leaves the limit in doubt. The noise is white plus Ornstein-Uhlenbeck, and each run's own.

Where the model has changed a times since a run, that run's G, B, C, L and D correlate with the
present ones by ρᵃ, its response has made a random shifts as a whole, and it has a τ of its own.

Results have the shape (draws, left, right).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import toeplitz
from scipy.spatial.distance import cdist

from calibrant.engine.arrays import Array, Indices
from calibrant.engine.kg.geometry import Geometry
from calibrant.engine.kg.hyperparameters import Hyperparameters
from calibrant.engine.kg.readings import Readings, ages_of
from calibrant.engine.kg.summary import LEAST_NOISE, wiggle_basis

_CONSTANT = 0.7  # the variance of the limit's constant part, relative to its linear part
_START_SHIFT = 0.3  # the size of a shift in B, relative to one in G


@dataclass(frozen=True)
class Separation:
    """All that the kernels need of two sets of points, whatever the hyperparameters."""

    product: Array
    distance: Array
    along_slope: Array

    @classmethod
    def between(cls, left: Array, right: Array, geometry: Geometry) -> "Separation":
        a, b = (left - 0.5) * geometry.relevance, (right - 0.5) * geometry.relevance
        along_slope = cdist(left @ geometry.directions, right @ geometry.directions)
        return cls(12 / left.shape[1] * a @ b.T, cdist(a, b), along_slope)

    @classmethod
    def from_itself(cls, points: Array, geometry: Geometry) -> "Separation":
        """A column: each point against itself alone."""
        product = 12 * np.mean(((points - 0.5) * geometry.relevance) ** 2, axis=1, keepdims=True)
        return cls(product, np.zeros((1, 1)), np.zeros((1, 1)))


class Fields:
    """The covariances of G, of B, and of C, L and D up to their sizes."""

    def __init__(self, apart: Separation, h: Hyperparameters) -> None:
        self._h, self._product = h, apart.product
        self._ripple = matern(apart.distance, h.ripple_length)
        self._bend = matern(apart.along_slope, h.bend_length)

    def limit(self) -> Array:
        h = self._h
        curvature = h.bend**2 * self._bend + h.ripple**2 * self._ripple
        return h.trend**2 * (_CONSTANT + self._product) + curvature

    def all_three(self) -> list[Array]:
        h = self._h
        start = h.start_offset**2 + h.start_variation**2 * (self._product + self._ripple)
        return [self.limit(), start, (1 + self._product + self._ripple + self._bend) / 4]


@dataclass(frozen=True)
class Curves:
    """The weights of G, B, C and L in the mean over each span, each (draws, spans, 1).

    The mean of e is exact. The factor n/τ is taken at the middle of the span.
    """

    limit: Array
    start: Array
    rate: Array
    lag: Array

    @classmethod
    def over(cls, spans: Array, h: Hyperparameters, transient: bool) -> "Curves":
        start, length = spans[:, :1], spans[:, 1:2] - spans[:, :1]
        tau = h.time_constant
        if h.change:
            tau = np.where(ages_of(spans) > 0, tau / h.change.slowing, tau)
        decay = transient * np.exp(-(start + 0.5) / tau) * _mean_decay(length / tau)
        rate = (start + (length + 1) / 2) / tau * decay
        return cls(1 - (1 - h.start_share) * decay, decay, rate, decay + rate)


class Pairing:
    """Two sets of readings, with all that does not depend on the hyperparameters worked out."""

    def __init__(self, left: Readings, right: Readings, geometry: Geometry, batch: int) -> None:
        self._apart, self._batch = Separation.between(left.points, right.points, geometry), batch
        (self._left, left_span), (self._right, right_span) = left.stretches, right.stretches
        self._places = left.place[:, None] * len(right.points) + right.place
        self._spans = left_span[:, None] * len(self._right) + right_span
        self._same_run = np.nonzero(left.runs[left.place, None] == right.runs[right.place])
        self._same_place = left.place[self._same_run[0]]

    def covariance(self, h: Hyperparameters, loudness: Array, levels: Array) -> Array:
        """`loudness` and `levels` are those of the places on the left."""
        *times, noise = time_covariances(self._left, self._right, h, self._batch)
        total = np.zeros((len(noise), *self._places.shape))
        for field, time in zip(Fields(self._apart, h).all_three(), times, strict=True):
            term = _spread(field, self._places)
            term *= _spread(time, self._spans)
            total += term
        if h.change and ages_of(self._right).any():
            total += _spread(_shifts(self._left, self._right, h, self._batch), self._spans)
        noise = _spread(noise, self._spans[self._same_run])
        own = _of_its_own(noise, h, loudness[self._same_place], levels[self._same_place])
        total[:, self._same_run[0], self._same_run[1]] += own
        return total


def prior_variances(
    readings: Readings,
    h: Hyperparameters,
    geometry: Geometry,
    batch: int,
    like: tuple[Array, Array],
) -> Array:
    """The diagonal of a pairing with itself, (draws, readings). `like` is loudness and levels."""
    spans, which = readings.stretches
    covariances = time_covariances(spans, spans, h, batch)
    *times, noise = (each[:, which, which] for each in covariances)
    fields = Fields(Separation.from_itself(readings.points[readings.place], geometry), h)
    pairs = zip(fields.all_three(), times, strict=True)
    own = _of_its_own(noise, h, like[0][readings.place], like[1][readings.place])
    return own + sum(field[:, :, 0] * time for field, time in pairs)


def _of_its_own(noise: Array, h: Hyperparameters, loudness: Array, levels: Array) -> Array:
    return noise * loudness**2 + (h.distrust[:, 0] * levels) ** 2


def time_covariances(left: Array, right: Array, h: Hyperparameters, batch: int) -> list[Array]:
    """What multiplies each of the three fields, and the noise, between two sets of spans."""
    transient = batch > 1
    a = Curves.over(left, h, transient)
    b = a if right is left else Curves.over(right, h, transient)
    later = np.maximum(left[:, :2].mean(axis=1)[:, None], right[:, :2].mean(axis=1))
    shape = h.rate_variation**2 * a.rate * b.rate.mT + h.lag_variation**2 * a.lag * b.lag.mT
    shape += transient * h.drift**2 * (batch / later) ** h.drift_power
    start = a.start * b.start.mT
    noise = noise_covariance(left[:, :2], right[:, :2], h) + h.start_noise**2 * start
    times = [a.limit * b.limit.mT, start, shape]
    if h.change:
        kinship = h.change.kinship(np.abs(ages_of(left) - ages_of(right).T))
        times = [time * kinship for time in times]
    return [*times, noise]


def _shifts(left: Array, right: Array, h: Hyperparameters, batch: int) -> Array:
    """Counted back from the present model, so that only readings of older ones have any."""
    assert h.change
    a, b = (Curves.over(spans, h, batch > 1) for spans in (left, right))
    shared = np.minimum(ages_of(left), ages_of(right).T)
    moves = a.limit * b.limit.mT + _START_SHIFT**2 * a.start * b.start.mT
    return np.asarray(h.change.shift**2 * shared * moves)


def noise_covariance(left: Array, right: Array, h: Hyperparameters) -> Array:
    """Between means of one run, over spans that are the same or do not overlap."""
    length, other = left[:, 1:] - left[:, :1], right[:, 1] - right[:, 0]
    gap = np.maximum(left[:, :1] - right[:, 1], right[:, 0] - left[:, 1:])
    memory = _mean_decay(length / h.slow_time)
    apart = memory * _mean_decay(other / h.slow_time) * np.exp(-np.maximum(gap, 0) / h.slow_time)
    within = (1 - h.slow_share + 2 * h.slow_share * h.slow_time * (1 - memory)) / length
    return np.where(
        gap < 0, h.noise**2 * within + LEAST_NOISE**2 / length, h.noise**2 * h.slow_share * apart
    )


def wiggle_variances(window: int, h: Hyperparameters) -> Array:
    """(draws, degrees)"""
    steps = np.arange(window + 0.0)[:, None] + [0, 1]
    return np.asarray(noise_covariance(steps[:1], steps, h)[:, 0] @ _lag_weights(window))


@cache
def _lag_weights(window: int) -> Array:
    basis, lags = wiggle_basis(window), toeplitz(np.arange(window))
    return np.array([np.sum(basis * ((lags == lag) @ basis), axis=0) for lag in range(window)])


def matern(distance: Array, length: Array) -> Array:
    """Matérn 5/2: (1 + r + r²/3) exp(-r), with r = √5 distance / length."""
    r = distance * (5**0.5 / length)
    # In place, since much of a decision's time is spent here.
    value = r / 3
    value += 1
    value *= r
    value += 1
    value *= np.exp(np.negative(r, out=r), out=r)
    return value


def _mean_decay(width: Array) -> Array:
    """The mean of exp(-u) for u from 0 to `width`."""
    return np.asarray(-np.expm1(-width) / width)


def _spread(matrices: Array, flat_index: Indices) -> Array:
    return matrices.reshape(len(matrices), -1).take(flat_index, axis=1)
