"""The emulator: for each output and each draw of its hyperparameters, a Gaussian process.

It speaks of warped outputs. The value that is sought is the limit, or the mean at the horizon.
Arrays begin with (outputs, draws) unless they say otherwise.

The outputs' errors are correlated as their surprises have been so far: the readings, each less its
prediction from those before it and divided by its standard deviation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import t as student

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array, Mask
from calibrant.engine.emulator.hyperparameters import Draws
from calibrant.engine.emulator.kernel import Kernel
from calibrant.engine.emulator.linear_algebra import JITTER, blocks, inverse_roots
from calibrant.engine.emulator.marginal_likelihood import MarginalLikelihood
from calibrant.engine.emulator.output_warping import Warp
from calibrant.engine.emulator.readings import FOREVER, NO_RUN, Readings
from calibrant.engine.initial_design import SAME_POINT


@dataclass(frozen=True)
class Lookahead:
    """Joint moments of some values and some future readings, across the draws.

    Draws that leave the first value in great doubt count for less, or a few would decide them all.
    """

    mean: Array  # (outputs, values)
    variance: Array  # (outputs, values)
    cross: Array  # (outputs, values, readings)
    expected: Array  # (outputs, readings)
    spread: Array  # (outputs, readings) their variances
    among: Array  # (outputs, readings in flight, readings)


class Emulator:
    def __init__(
        self, model: MarginalLikelihood, draws: Draws, horizon: int | None, exact: float
    ) -> None:
        """`exact` is the share of the draws in which a run's result is the truth at its point."""
        self.model, self.draws, self.horizon, self.exact = model, draws, horizon, exact
        self.warp, self.data = Warp(model.warp_scale), model.readings
        size = draws.standard.shape[1] * len(self.data) * max(len(self.data.points), 24)
        self._blocks = [_Block(self, part) for part in blocks(model.outputs, size // 2)]

    @property
    def work(self) -> int:
        """The kernel values that the belief at one point needs."""
        return self.draws.standard[:, :, 0].size * len(self.data.points)

    def values(self, points: Array) -> tuple[Array, Array]:
        """Means and variances, (outputs, draws, points)."""
        found = np.empty((2, *self.draws.standard.shape[:2], len(points)))
        for block in self._blocks:
            for some in blocks(len(points), block.surprise.size):
                found[:, block.outputs, :, some] = block.moments(points[some])[:2]
        return found[0], found[1]

    def joint(self, points: Array) -> tuple[Array, Array]:
        """Means, and covariances (outputs, draws, points, points)."""
        means, covariances = zip(*(block.joint(points) for block in self._blocks), strict=True)
        return np.concatenate(means), np.concatenate(covariances)

    def lookahead(
        self, points: Array, future: Readings, in_flight: int, discount: float = 0
    ) -> Lookahead:
        """`future` has one reading a place, and those in flight come first.

        A draw counts as (1 + its variance at the first point) to the power of minus `discount`.
        """
        parts = [block.lookahead(points, future, in_flight, discount) for block in self._blocks]
        return Lookahead(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    def expected(self, readings: Readings) -> Array:
        """Their means across the draws, without the noise: (outputs, readings)."""
        return np.concatenate([block.expected(readings) for block in self._blocks])

    def thinned(self, draws: int) -> "Emulator":
        if draws >= self.draws.standard.shape[1]:
            return self
        return Emulator(self.model, self.draws.first(draws), self.horizon, self.exact)

    def kernels(self) -> Iterator[Kernel]:
        return (block.kernel for block in self._blocks)

    def left_out(self) -> tuple[Array, Array, Mask]:
        """Each run's last reading less its prediction from the other runs, the standard deviation
        of that, and whether there is one: (outputs, places).

        The hyperparameters are not drawn again, so this is a little kind to the belief.
        """
        errors, sds = zip(*(block.left_out() for block in self._blocks), strict=True)
        last = np.flatnonzero(np.diff(self.data.place, append=len(self.data)))
        return np.concatenate(errors), np.concatenate(sds), self.model.present[:, last]

    @cached_property
    def correlation(self) -> Array:
        """Shrunk towards none as far as chance could explain it (Schäfer and Strimmer, 2005)."""
        z = self._surprises
        count, eye = z.shape[1], np.eye(len(z))
        found = z @ z.T / count * (1 - eye)
        chance = np.sum((1 - found**2) ** 2 * (1 - eye)) / max(count - 2, 1e-3)
        kept = np.clip(1 - chance / (np.sum(found**2) + 1e-12), 0, count / (count + 1))
        return np.asarray(kept * found + eye)

    @cached_property
    def freedom(self) -> float:
        """The degrees of freedom of the Student's t that best fits the surprises.

        A response that is flat but for a few peaks has few, and may hide another peak.
        """
        z, freedom = self._surprises[self.model.present], np.array(c.FREEDOMS)[:, None, None]
        scales = np.geomspace(0.2, 1.2, 12)[:, None]
        fits = np.sum(student.logpdf(z / scales, freedom) - np.log(scales), axis=2).max(axis=1)
        return float(c.FREEDOMS[np.argmax(fits >= fits.max() - 1)])

    @cached_property
    def _surprises(self) -> Array:
        """(outputs, readings), each with a mean square of 1."""
        z = np.concatenate([block.surprise[:, :, :, 0].mean(axis=1) for block in self._blocks])
        return np.asarray(z / np.sqrt(np.mean(z**2, axis=1, keepdims=True) + 1e-12))


class _Block:
    """As many outputs as are best handled at once."""

    def __init__(self, emulator: Emulator, part: slice) -> None:
        model, data = emulator.model, emulator.data
        self.kernel = kernel = model.kernel(emulator.draws, part)
        self.outputs = part
        self._data, self._levels = data, model.predicted[part, None]
        self._whiten = inverse_roots(model.covariance(kernel, part))
        self._whiten *= model.present[part, None, None]
        self.surprise = self._whiten @ model.values[part, None, :, None]
        end = emulator.horizon or FOREVER
        self._span = np.array([[end - 1, end, 0.0]])
        self._by_place, self._common = (self._whiten @ x for x in kernel.loadings(data, self._span))
        self._own_time = [each[..., 0] for each in kernel.time(self._span, self._span)]
        # Spread evenly, so that the first few draws hold the same share.
        marks = np.floor(np.arange(self._whiten.shape[1] + 1) * emulator.exact + 0.5)
        self._exact = np.diff(marks)[:, None] if emulator.exact else None

    def moments(self, points: Array) -> tuple[Array, Array, Array]:
        """Means, variances, and the covariance with the whitened readings."""
        explained = self._by_place @ self.kernel.space(self._data.support, points)
        explained += self._common
        prior = self.kernel.space_variance(points) * self._own_time[0] + self._own_time[1]
        if self._exact is not None and (same := self._same_as_runs(points)).any():
            own = self._exact * self._roughness(self._levels)
            explained += self._whiten @ (own[..., None] * same)
        means = (self.surprise.mT @ explained)[:, :, 0]
        variances = prior - np.einsum("kdnp,kdnp->kdp", explained, explained)
        if self._exact is not None:
            variances += self._exact * self._roughness(self._levels_at(same, means))
        return means, np.maximum(variances, JITTER * prior), explained

    def joint(self, points: Array) -> tuple[Array, Array]:
        means, _, explained = self.moments(points)
        time, common = (each[..., None] for each in self._own_time)
        prior = self.kernel.space(points, points) * time + common
        if self._exact is not None:
            own = self._exact * self._roughness(self._levels_at(self._same_as_runs(points), means))
            prior += own[..., None] * (cdist(points, points) <= SAME_POINT)
        return means, prior - explained.mT @ explained

    def expected(self, readings: Readings) -> Array:
        weights = (self._whiten.mT @ self.surprise)[..., 0]
        return np.asarray(self.kernel.predict(readings, self._data, weights, self._levels).mean(1))

    def foresee(self, future: Readings, levels: Array) -> tuple[Array, Array]:
        """Means, and the covariance with the whitened readings."""
        covariance = self.kernel.between(self._data, future, self._levels, levels)
        if self._exact is not None:
            own = self._exact * self._roughness(self._levels)
            covariance += own[..., None] * self._same_as_runs(future.points)
        foreseen = self._whiten @ covariance
        return (self.surprise.mT @ foreseen)[:, :, 0], foreseen

    def lookahead(
        self, points: Array, future: Readings, in_flight: int, discount: float
    ) -> tuple[Array, ...]:
        kernel, (spans, which) = self.kernel, future.stretches
        means, variances, explained = self.moments(points)
        begun = self._data.carried_on_by(future)
        if self._exact is not None:
            begun = self._same_as_runs(future.points)
        expected, foreseen = self.foresee(future, self._levels[..., begun.argmax(axis=0)])
        levels = self._levels_at(begun, expected)
        own = kernel.own(spans, spans, which * (len(spans) + 1), levels)
        prior = kernel.variance(future) + own + c.LEAST_NOISE**2
        spread = np.maximum(prior - np.sum(foreseen**2, axis=2), JITTER * prior)
        among = np.zeros((*means.shape[:2], 0, len(future)))
        if in_flight:
            among = kernel.between(future.only(slice(in_flight)), future, levels, levels)
            among -= foreseen[..., :in_flight].mT @ foreseen
        cross = kernel.with_values(points, self._span, future)
        cross -= explained.mT @ foreseen
        weights = (1 + variances[..., :1]) ** -discount
        weights /= weights.sum(axis=1, keepdims=True)

        def average(each: Array) -> Array:
            return np.asarray(np.einsum("kd,kd...->k...", weights[..., 0], each))

        cross = average(cross)
        if self._exact is not None:
            same = cdist(points, future.points) <= SAME_POINT
            cross += average(self._exact * own)[:, None] * same
        # The spread between draws counts too, so that learning the rate has its value.
        off, later = (each - average(each)[:, None] for each in (means, expected))
        return (
            average(means),
            average(variances + off**2),
            cross + off.mT @ (weights * later),
            average(expected),
            average(spread + later**2),
            average(among) + later[..., :in_flight].mT @ (weights * later),
        )

    def left_out(self) -> tuple[Array, Array]:
        """Left out, readings I are mispredicted by (K⁻¹)ᵢᵢ⁻¹ (K⁻¹y)ᵢ, with covariance (K⁻¹)ᵢᵢ⁻¹."""
        weights, found = (self._whiten.mT @ self.surprise)[..., 0], []
        for place in range(len(self._data.points)):
            own = np.flatnonzero(self._data.place == place)
            columns = self._whiten[..., own]
            last = np.linalg.pinv(columns.mT @ columns, hermitian=True)[:, :, -1]
            errors = np.sum(last * weights[..., own], axis=2)
            found.append([errors.mean(axis=1), np.sqrt(last[..., -1].mean(axis=1) + errors.var(1))])
        error, sd = np.transpose(found, (1, 2, 0))
        return error, np.maximum(sd, 1e-9)

    def _roughness(self, levels: Array) -> Array:
        """The variance of a single result about the smooth response."""
        return self.kernel.own(self._span, self._span, np.zeros(1, np.intp), levels)

    def _same_as_runs(self, points: Array) -> Mask:
        """(places, points). A model that gives one result has one reading a place."""
        present = self._data.spans[:, 2:] == 0
        return np.asarray((cdist(self._data.points, points) <= SAME_POINT) & present)

    def _levels_at(self, same: Mask, means: Array) -> Array:
        """A run keeps the level that set its noise. Elsewhere that is the level predicted."""
        known = np.clip(
            means, self._levels.min(2, keepdims=True), self._levels.max(2, keepdims=True)
        )
        return np.where(same.any(axis=0), self._levels[..., same.argmax(axis=0)], known)


def of_no_run(points: Array, spans: Array) -> Readings:
    """Means over all seeds, one at each point."""
    return Readings.one_each(points, [NO_RUN] * len(points), spans)
