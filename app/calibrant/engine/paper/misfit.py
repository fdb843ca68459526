"""The misfit F = Σₖ Gₖ² (Section 4.2), and a correlated normal belief in it (Section 5.1)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from calibrant.engine.arrays import Array, Mask
from calibrant.engine.likelihood import misfit_moments

_JITTER = 1e-10  # of the prior variance
_BLOCK = 4096  # points handled at once, which bounds memory on a large grid


def noise_of_more(miss: Array, variance: Array, added_precision: Array, one_sided: Mask) -> Array:
    """λ = 1 / (σ̂₁⁻² - σ̂⁻²) at a point already run, with σ̂₁ from (4) and (7)."""
    _, now = misfit_moments(miss, variance, one_sided)
    _, after = misfit_moments(miss, 1 / (1 / variance + added_precision), one_sided)
    return np.asarray(now * after / np.maximum(now - after, 1e-12 * now))


def noise_of_first(expected_misfit: Array, first_precision: Array) -> Array:
    """λ at a point never run: (7), with the believed misfit shared evenly among the metrics."""
    variance, misfit = 1 / first_precision, np.maximum(expected_misfit, 0)
    return np.asarray(4 * variance.mean() * misfit + 2 * np.sum(variance**2))


@dataclass(frozen=True)
class MisfitPrior:
    """A constant mean, and the covariance sd² exp(-(distance / length)^power)."""

    mean: float
    sd: float
    length: float
    power: float = 2.0

    def covariance(self, left: Array, right: Array) -> Array:
        return np.asarray(self.sd**2 * np.exp(-((cdist(left, right) / self.length) ** self.power)))


class MisfitBelief:
    """The belief after seeing `values` at `points`, each with its own `noise` variance."""

    def __init__(self, prior: MisfitPrior, points: Array, values: Array, noise: Array) -> None:
        self.prior, self.points, self.values, self.noise = prior, points, values, noise
        observed = prior.covariance(points, points) + np.diag(noise + _JITTER * prior.sd**2)
        self._root = cholesky(observed, lower=True)
        self._surprise = solve_triangular(self._root, values - prior.mean, lower=True)

    @property
    def log_evidence(self) -> float:
        return float(-self._surprise @ self._surprise / 2 - np.log(np.diag(self._root)).sum())

    def moments(self, points: Array) -> tuple[Array, Array]:
        """Mean and variance at each point."""
        mean, variance = np.empty((2, len(points)))
        for start in range(0, len(points), _BLOCK):
            block = slice(start, start + _BLOCK)
            explained = self._explained(points[block])
            mean[block] = self.prior.mean + self._surprise @ explained
            variance[block] = self.prior.sd**2 - (explained**2).sum(axis=0)
        return mean, np.maximum(variance, _JITTER * self.prior.sd**2)

    def covariance(self, points: Array) -> Array:
        explained = self._explained(points)
        return np.asarray(self.prior.covariance(points, points) - explained.T @ explained)

    def expecting(self, points: Array, noise: Array) -> "MisfitBelief":
        """The belief once more observations have come out just as expected."""
        return MisfitBelief(
            self.prior,
            np.vstack([self.points, points]),
            np.concatenate([self.values, self.moments(points)[0]]),
            np.concatenate([self.noise, noise]),
        )

    def _explained(self, points: Array) -> Array:
        towards = self.prior.covariance(self.points, points)
        return np.asarray(solve_triangular(self._root, towards, lower=True))


def likeliest_belief(
    priors: list[MisfitPrior], points: Array, values: Array, noise: Array
) -> MisfitBelief:
    """The field under whichever prior explains the values best; the first, in a tie."""
    fields = (MisfitBelief(prior, points, values, noise) for prior in priors)
    return max(fields, key=lambda belief: belief.log_evidence)
