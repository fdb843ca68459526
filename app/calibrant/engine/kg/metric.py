"""One metric: the likelihood of its hyperparameters, and the belief that draws of them give."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dtrtri

from calibrant.engine.arrays import Array
from calibrant.engine.kg.covariance import (
    Curves,
    Fields,
    Pairing,
    Separation,
    prior_variances,
    wiggle_variances,
)
from calibrant.engine.kg.geometry import Geometry
from calibrant.engine.kg.hyperparameters import Hyperparameters
from calibrant.engine.kg.readings import Readings, ages_of
from calibrant.engine.kg.summary import Summary

_JITTER = 1e-11  # of each variance


@dataclass(frozen=True)
class MetricModel:
    summary: Summary
    geometry: Geometry
    batch: int

    def likelihood(self) -> "Likelihood":
        return Likelihood(self)


class Likelihood:
    """Apart from its model, since it is too large to keep for 200 metrics at once."""

    def __init__(self, model: MetricModel) -> None:
        self.summary = summary = model.summary
        self._pairing = Pairing(summary.readings, summary.readings, model.geometry, model.batch)

    def __call__(self, draws: Array) -> Array:
        """Its logarithm, up to a constant."""
        h, summary = Hyperparameters.of(draws), self.summary
        total = np.zeros(len(draws))
        if summary.windows:
            variances = wiggle_variances(summary.window, h)
            total -= summary.windows * np.sum(np.log(variances) + summary.wiggles / variances, 1)
        if summary.values.size:
            roots = self.roots(h)
            surprise = _forward_substitute(roots, summary.values)
            total -= np.sum(surprise**2 + 2 * np.log(np.einsum("dii->di", roots)), axis=1)
        return total / 2

    def roots(self, h: Hyperparameters) -> Array:
        """For each draw, the lower Cholesky factor of the readings' covariance."""
        matrices = self._pairing.covariance(h, self.summary.loudness, self.summary.levels)
        # Rounding can leave a matrix of near-equal readings short of positive.
        for jitter in (_JITTER, 1e-9, 1e-6):
            np.einsum("dii->di", matrices)[:] *= 1 + jitter
            with suppress(np.linalg.LinAlgError):
                return np.asarray(np.linalg.cholesky(matrices), dtype=float)
        raise np.linalg.LinAlgError("the covariance of the readings is not positive definite")


@dataclass(frozen=True)
class Outlook:
    """Joint moments of some limits and some future readings, across the draws."""

    mean: Array  # (limits,)
    variance: Array  # (limits,)
    cross: Array  # (limits, readings)
    spread: Array  # (readings,) their variances
    among: Array  # (readings in flight, readings)


class MetricBelief:
    """A mixture of Gaussian processes, one for each draw."""

    def __init__(self, model: MetricModel, draws: Array) -> None:
        self.model, self._h = model, Hyperparameters.of(draws)
        self._data = data = model.summary.readings
        self._whiten = np.zeros((len(draws), len(data), len(data)))
        if len(data):
            roots = model.likelihood().roots(self._h)
            self._whiten[:] = [dtrtri(root, lower=True)[0] for root in roots]
        self._surprise = (self._whiten @ model.summary.values)[:, :, None]
        self._limit_weight = self._weight_of_limit(data)

    def limits(self, points: Array) -> tuple[Array, Array]:
        """Mean and variance of the limit under each draw, both (draws, points)."""
        return self._moments(points, self._explained(points))

    def joint(self, points: Array) -> tuple[Array, Array]:
        """The limits' means (draws, points) and covariances (draws, points, points)."""
        explained = self._explained(points)
        prior = Fields(Separation.between(points, points, self.model.geometry), self._h).limit()
        return (self._surprise.mT @ explained)[:, 0], prior - explained.mT @ explained

    def solved(self) -> tuple[Hyperparameters, Array, Array]:
        """The draws; W, where W'W inverts the readings' covariance; and W'W times the readings."""
        return self._h, self._whiten, (self._whiten.mT @ self._surprise)[:, :, 0]

    def outlook(self, points: Array, future: Readings, in_flight: int) -> Outlook:
        """`future` has one reading a place, and those in flight come first."""
        h, geometry, batch = self._h, self.model.geometry, self.model.batch
        count = len(self._whiten)
        explained = self._explained(points)
        means, variances = self._moments(points, explained)
        foreseen = self._foreseen(future)
        expected = (self._surprise.mT @ foreseen)[:, 0]
        like = self._like(future, expected)
        spread = prior_variances(future, h, geometry, batch, like) - np.sum(foreseen**2, axis=1)
        among = Pairing(future.first(in_flight), future, geometry, batch).covariance(h, *like)
        among -= foreseen[:, :, :in_flight].mT @ foreseen
        cross = Fields(Separation.between(points, future.points, geometry), h).limit()
        cross = np.einsum("dpr,dr->pr", cross, self._weight_of_limit(future)[:, :, 0])
        cross -= explained.reshape(-1, len(points)).T @ foreseen.reshape(-1, len(future))
        # The spread between draws counts too, so that learning the rate has its value.
        off, expected_off = means - means.mean(axis=0), expected - expected.mean(axis=0)
        return Outlook(
            mean=means.mean(axis=0),
            variance=(variances + off**2).mean(axis=0),
            cross=(cross + off.T @ expected_off) / count,
            spread=(spread + expected_off**2).mean(axis=0),
            among=among.mean(axis=0) + expected_off[:, :in_flight].T @ expected_off / count,
        )

    def expected(self, future: Readings) -> Array:
        """The mean of each future reading, across the draws."""
        return np.asarray((self._surprise.mT @ self._foreseen(future))[:, 0].mean(axis=0))

    def _foreseen(self, future: Readings) -> Array:
        model = self.model
        towards = Pairing(self._data, future, model.geometry, model.batch)
        covariance = towards.covariance(self._h, model.summary.loudness, model.summary.levels)
        return np.asarray(self._whiten @ covariance)

    def _like(self, future: Readings, expected: Array) -> tuple[Array, Array]:
        """The loudness and level of each future run: its own if it has begun, else a guess."""
        summary = self.model.summary
        loudness, levels = np.ones(len(future.points)), expected.mean(axis=0)
        if len(self._data):
            apart = Separation.between(future.points, self._data.points, self.model.geometry)
            nearest = apart.distance.argmin(axis=1)
            begun = future.runs[:, None] == self._data.runs
            nearest = np.where(begun.any(axis=1), begun.argmax(axis=1), nearest)
            loudness = summary.loudness[nearest]
            levels = np.where(begun.any(axis=1), summary.levels[nearest], levels)
        return loudness, levels

    def _weight_of_limit(self, readings: Readings) -> Array:
        h = self._h
        weight = Curves.over(readings.spans, h, self.model.batch > 1).limit
        return weight * h.change.kinship(ages_of(readings.spans)) if h.change else weight

    def _explained(self, points: Array) -> Array:
        apart = Separation.between(self._data.points, points, self.model.geometry)
        towards = Fields(apart, self._h).limit()[:, self._data.place] * self._limit_weight
        return np.asarray(self._whiten @ towards)

    def _moments(self, points: Array, explained: Array) -> tuple[Array, Array]:
        prior = Fields(Separation.from_itself(points, self.model.geometry), self._h).limit()
        variance = prior[:, :, 0] - np.einsum("dnp,dnp->dp", explained, explained)
        return (self._surprise.mT @ explained)[:, 0], np.maximum(variance, _JITTER * prior[:, :, 0])


def _forward_substitute(roots: Array, values: Array) -> Array:
    return np.array([dtrsv(root.T, values, trans=1) for root in roots])
