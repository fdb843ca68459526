"""The prior covariance of readings, for a stack of outputs and draws of their hyperparameters.

    y(x, n) = G(x) (1 - λe) + (b + B(x)) e + C(x) r + s exp(-n/T) + D(x, n) + noise

G is the limit. e = (1 + ξn/τ)^(-1/ξ) is the share of the starting gap that is left: exponential
as ξ goes to 0, and a power of n otherwise. r is the change of e with log τ, so C allows for a rate
that changes with x, and for overshoot. s is a second, slower transient. D is Brownian motion in a
power of 1/n: convergence of any other shape, which dies out but leaves the limit in doubt.

G, B, C and D vary with x alike, so the covariance is space(x, x') · time(n, n') + common(n, n').
Each run adds noise of its own, whose size follows the level: white, Ornstein-Uhlenbeck, that of a
running mean, and a limit that depends on its seed.

Where the model has changed a times since a run, that run's fields correlate with the present ones
by ρᵃ, its response has made a random shifts as a whole, and it has a τ of its own.

Results have the shape (outputs, draws, left, right).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import toeplitz

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array, Indices
from calibrant.engine.emulator.hyperparameters import Hyperparameters
from calibrant.engine.emulator.linear_algebra import matern
from calibrant.engine.emulator.readings import Readings, residual_basis

# Gauss-Legendre quadrature, for the mean over a span.
_NODES, QUADRATURE = 0.5 + np.array([-1, 0, 1]) * 0.15**0.5, np.array([5, 8, 5]) / 18


@dataclass(frozen=True)
class Kernel:
    h: Hyperparameters
    muting: Array  # (draws, parameters)
    relevance: Array  # (outputs, parameters)
    directions: Array  # (outputs, parameters, parameters)
    batch: int  # 1 for a model that gives one result

    def space(self, left: Array, right: Array) -> Array:
        h, a = self.h, self._features(left)
        b = a if right is left else self._features(right)
        total = a[0] @ b[0].mT
        total += c.CONSTANT_SHARE * h["trend"] ** 2
        for size, here, there in zip((h["ripple"], h["bend"]), a[1:], b[1:], strict=True):
            curvature = matern(_distances(here, there))
            curvature *= size**2
            total += curvature
        return total

    def space_variance(self, points: Array) -> Array:
        """(outputs, draws, points)"""
        h = self.h
        flat = c.CONSTANT_SHARE * h["trend"] ** 2 + h["ripple"] ** 2 + h["bend"] ** 2
        return np.asarray(np.sum(self._features(points)[0] ** 2, axis=3) + flat[..., 0])

    def time(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Between two sets of spans: what multiplies `space`, and what is common to all points."""
        h, shape = self.h, (*self.h["trend"].shape[:2], len(left), len(right))
        if self.batch == 1:
            time, common = np.ones(shape), np.zeros(shape)
            limits, starts = time, common
        else:
            a = self.bases(left)
            b = a if right is left else self.bases(right)
            starts = a[..., 1:2] * b[..., 1:2].mT
            time = a * self.sizes**2 @ b.mT
            time += self.drift(left, right)
            common, limits = self.common(left, right, starts), a[..., :1] * b[..., :1].mT
        if "reshaping" in h:
            ages = left[:, 2:], right[:, 2]
            correlation = (1 + h["reshaping"] ** 2) ** (-np.abs(ages[0] - ages[1]) / 2)
            # Counted back from the present model, so that only older ones have shifts.
            shifts = h["shift"] ** 2 * np.minimum(*ages) * (limits + c.START_SHIFT**2 * starts)
            return time * correlation, common * correlation + shifts
        return time, common

    def drift(self, left: Array, right: Array) -> Array:
        h = self.h
        return np.asarray(h["drift"] ** 2 * (self.batch / _later(left, right)) ** h["drift_power"])

    def common(self, left: Array, right: Array, starts: Array) -> Array:
        """The transients that all runs share. `starts` is the product of the two sides' e."""
        h = self.h
        slow = [np.exp(-s[:, :2].mean(axis=1)[:, None] / h["second_time"]) for s in (left, right)]
        second = h["second_gap"] ** 2 * slow[0] * slow[1].mT
        return np.asarray(h["start_offset"] ** 2 * starts + second)

    @property
    def sizes(self) -> Array:
        """Of the fields that `bases` weigh, relative to G."""
        sizes = [self.h["start_variation"], self.h["rate_variation"]]
        return np.concatenate([np.ones_like(sizes[0]), *sizes], axis=3)

    def noise(self, left: Array, right: Array, gap: Array | None = None) -> Array:
        """Between means of one run at the origin, over spans that are equal or do not overlap.

        `gap` is the iterations between them, if they are of two runs.
        """
        h = self.h
        if self.batch == 1:
            return h["noise"] ** 2 * np.ones((len(left), len(right)))
        length, other = left[:, 1:2] - left[:, :1], right[:, 1] - right[:, 0]
        gap = gaps(left, right) if gap is None else gap
        share, time = h["slow_share"], h["slow_time"]
        memory = _mean_decay(length / time)
        apart = share * memory * _mean_decay(other / time) * np.exp(-np.maximum(gap, 0) / time)
        within = (1 - share + 2 * share * time * (1 - memory)) / length
        return np.asarray(h["noise"] ** 2 * np.where(gap < 0, within, apart))

    def noise_scale(self, levels: Array) -> Array:
        """The factor on the noise's variance at these levels, (outputs, draws, places)."""
        height = np.arcsinh(levels / c.LEVEL_SCALE)
        return np.asarray(np.exp(2 * self.h["noise_slope"][..., 0] * height))

    def own(self, left: Array, right: Array, pairs: Indices, levels: Array) -> Array:
        """What a run adds by itself, (outputs, draws, pairs). `pairs` index left × right."""
        own = self.noise(left, right)
        if self.batch > 1:
            own += self.lasting_noise(left, right)
        return _take(own, pairs) * self.noise_scale(levels)

    def lasting_noise(self, left: Array, right: Array) -> Array:
        """The part of a run's own error that is not stationary."""
        # Two iterations of one stretch: the later lies a sixth of it beyond the middle.
        same = np.all(left[:, None, :2] == right[:, :2], axis=2)
        later = _later(left, right) + same * (right[:, 1] - right[:, 0] - 1) / 6
        running = self.h["running_noise"] ** 2 * self.batch / later
        return np.asarray(running + self.h["limit_noise"] ** 2)

    def residual_variances(self, window: int, steps: Array) -> Array:
        """(outputs, draws, places, degrees). Within a window a running mean is a random walk."""
        lags, weights = np.arange(window + 0.0), _lag_weights(window)
        spans = lags[:, None] + [0, 1]
        walk = self.h["running_noise"] ** 2 * self.batch * steps[:, None, :, None]
        return np.asarray(self.noise(spans[:1], spans) @ weights + walk * (-lags / 2 @ weights))

    def shared(self, left: Readings, right: Readings) -> Array:
        """Without what each run adds by itself."""
        (left_spans, a), (right_spans, b) = left.stretches, right.stretches
        total = self.space(left.points, right.points)
        if self.batch == 1 and "reshaping" not in self.h:
            return total
        time, common = self.time(left_spans, right_spans)
        spans = a[:, None] * len(right_spans) + b
        total = _take(total, left.place[:, None] * len(right.points) + right.place)
        total *= _take(time, spans)
        total += _take(common, spans)
        return total

    def between(self, left: Readings, right: Readings, levels: Array, _others: Array) -> Array:
        """The levels are those of each side's places, (outputs, 1 or draws, places)."""
        (left_spans, a), (right_spans, b) = left.stretches, right.stretches
        total = self.shared(left, right)
        i, j = np.nonzero(left.runs[left.place, None] == right.runs[right.place])
        pairs = a[i] * len(right_spans) + b[j]
        total[..., i, j] += self.own(left_spans, right_spans, pairs, levels[..., left.place[i]])
        return total

    def variance(self, readings: Readings) -> Array:
        """The diagonal of `shared`, for one reading a place: (outputs, draws, readings)."""
        spans, which = readings.stretches
        time, common = (each[..., which, which] for each in self.time(spans, spans))
        return np.asarray(self.space_variance(readings.points) * time + common)

    def loadings(self, readings: Readings, span: Array) -> tuple[Array, Array]:
        """With the mean of runs from scratch at any x over `span`, the readings' covariance is
        the first of these times space(readings.support, x), plus the second."""
        spans, which = readings.stretches
        time, common = (each[:, :, which] for each in self.time(spans, span))
        return time * (readings.place[:, None] == np.arange(len(readings.points))), common

    def with_values(self, points: Array, span: Array, readings: Readings) -> Array:
        """That covariance, for one reading a place: (outputs, draws, points, readings)."""
        spans, which = readings.stretches
        time, common = (each[..., which] for each in self.time(span, spans))
        cross = self.space(points, readings.points)
        cross *= time
        cross += common
        return cross

    def predict(self, readings: Readings, data: Readings, weights: Array, levels: Array) -> Array:
        """Their covariance with the data, but for stationary noise, times the data's `weights`."""
        # Readings are not paired one by one: a picture asks for thousands.
        spans, which = readings.stretches
        table = np.zeros((*weights.shape[:2], len(data.points), len(data.stretches[0])))
        table[..., data.place, data.stretches[1]] = weights
        time, common = self.time(data.stretches[0], spans)
        means = self.space(readings.points, data.points) @ table @ time
        means += table.sum(axis=2, keepdims=True) @ common
        own = table @ self.lasting_noise(data.stretches[0], spans)
        own *= self.noise_scale(levels)[..., None]
        means += (readings.runs[:, None] == data.runs) @ own
        return np.asarray(means[..., readings.place, which])

    def _features(self, points: Array) -> tuple[Array, Array, Array]:
        """The coordinates of the plane, the ripple and the bend."""
        h, x = self.h, (points - 0.5) * c.MOST_MUTING ** self.muting[:, None]
        weighted = x * self.relevance[:, None, None]
        plane = weighted * (h["trend"] * np.sqrt(12 / points.shape[1]))
        return plane, weighted / h["ripple_length"], x @ self.directions[:, None] / h["bend_length"]

    def left_of_gap(self, spans: Array) -> tuple[Array, Array]:
        """The means of e and r over each span, (outputs, draws, spans, 1)."""
        index = self.h["tail_index"]
        elapsed = quadrature_nodes(spans) / self.time_constant(spans)
        left = (1 + index) * np.exp(-np.log1p(index * elapsed) / index)
        rate = left * elapsed / (1 + index * elapsed)
        return (left @ QUADRATURE)[..., None], (rate @ QUADRATURE)[..., None]

    def time_constant(self, spans: Array) -> Array:
        h = self.h
        # With this factor of 1 + ξ and that in e, a first batch looks much the same whatever ξ is.
        # So the priors on the rate and the gap favour no shape, and the sampler moves between them.
        tau = h["time_constant"] / (1 + h["tail_index"]) ** 2
        if "slowing" in h:
            # What is drawn is the older model's, which its runs pin down whatever the slowing.
            tau = np.where(spans[:, 2:] > 0, tau, tau * h["slowing"])
        return tau

    @property
    def gap_share(self) -> Array:
        return self.h["gap_share"]

    def bases(self, spans: Array) -> Array:
        """The weights of G, B and C."""
        left, rate = self.left_of_gap(spans)
        return np.concatenate([1 - self.gap_share * left, left, rate], axis=3)


def quadrature_nodes(spans: Array) -> Array:
    return np.asarray(spans[:, :1] + 0.5 + (spans[:, 1:2] - spans[:, :1]) * _NODES)


def gaps(left: Array, right: Array) -> Array:
    """The iterations between two spans, and less than 0 if they overlap."""
    return np.asarray(np.maximum(left[:, :1] - right[:, 1], right[:, 0] - left[:, 1:2]))


def _later(left: Array, right: Array) -> Array:
    """The later of two spans' middles."""
    return np.asarray(np.maximum(left[:, :2].mean(axis=1)[:, None], right[:, :2].mean(axis=1)))


def _distances(left: Array, right: Array) -> Array:
    """By one product: |a|² + |b|² - 2 a·b."""
    a, b = (np.sum(each**2, axis=3, keepdims=True) for each in (left, right))
    wide = np.concatenate([-2 * left, a, np.ones_like(a)], axis=3)
    squares = wide @ np.concatenate([right, np.ones_like(b), b], axis=3).mT
    return np.asarray(np.sqrt(np.abs(squares, out=squares), out=squares))


@cache
def _lag_weights(window: int) -> Array:
    basis, lags = residual_basis(window), toeplitz(np.arange(window))
    return np.array([np.sum(basis * ((lags == lag) @ basis), axis=0) for lag in range(window)])


def _mean_decay(width: Array) -> Array:
    """The mean of exp(-u) for u from 0 to `width`."""
    return np.asarray(-np.expm1(-width) / width)


def _take(matrices: Array, flat_index: Indices) -> Array:
    return matrices.reshape(*matrices.shape[:2], -1).take(flat_index, axis=2)
