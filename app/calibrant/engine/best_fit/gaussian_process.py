"""One Gaussian process for several outputs, about a centre.

With u the step from the centre over a length for each axis, the settled output has the covariance

    k(u, u') = Σₖ₌₁⁴ (u·u')ᵏ / k!  +  a Σⱼ Σₖ₌₂³ (uⱼu'ⱼ)ᵏ / k!  +  a nugget that grows as |u|⁶

That is a Taylor series with random coefficients, so far runs count for little without being
dropped. Each axis is first bent by exp(κx), which straightens a parameter that acts through its
logarithm or its inverse. A run's transient at iteration n is a mixture of exponentials of all
rates, with the covariance (1 + (n + n')/β)^-α (Swersky, Snoek and Adams 2014). That holds power
laws too.

    scores   (readings, outputs)   each less its value at the first reading
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize

from calibrant.engine.arrays import Array, Indices, Mask
from calibrant.engine.best_fit import constants as c

_JITTER = 1e-11


@dataclass(frozen=True)
class Sites:
    """Where outputs are read: a point, and a mean over `lengths` iterations around `iterations`."""

    points: Array
    iterations: Array  # in batches; infinite for a settled output
    lengths: Array  # in batches; infinite for a value with no noise
    runs: Indices  # those of one run share its own transient; -1 for none

    @classmethod
    def settled(cls, points: Array, horizon: float) -> Self:
        each = np.ones(len(points))
        return cls(points, each * horizon, each * np.inf, -each.astype(np.intp))

    @classmethod
    def joined(cls, *parts: "Sites") -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __getitem__(self, which: Indices | slice) -> "Sites":
        return Sites(*(field[which] for field in vars(self).values()))

    def __len__(self) -> int:
        return len(self.points)


@dataclass(frozen=True)
class Kernel:
    centre: Array
    values: dict[str, Array]  # the hyperparameters, by their names in `constants.PRIORS`

    def __call__(self, left: Sites, right: Sites) -> Array:
        """Without the noise and the nugget."""
        u = self._steps(left.points)
        v = u if right is left else self._steps(right.points)
        found = self._settled(u @ v.T, (u * u) @ (v * v).T, (u * u * u) @ (v * v * v).T)
        if "transient" not in self.values:
            return found
        same = (left.runs[:, None] == right.runs) & (right.runs >= 0)
        return self._with_transient(found, left.iterations[:, None] + right.iterations, same)

    def diagonal(self, sites: Sites) -> Array:
        u = self._steps(sites.points)
        found = self._settled(*(np.sum(u**power, axis=1) for power in (2, 4, 6)))
        if "transient" not in self.values:
            return found
        return self._with_transient(found, 2 * sites.iterations, sites.runs >= 0)

    def independent(self, sites: Sites) -> Array:
        """The variance that no two readings share."""
        squares = np.sum(self._steps(sites.points) ** 2, axis=1)
        found = self._of("nugget") * squares**3
        if "noise" in self.values:
            memory = self._of("memory") if "memory" in self.values else 0
            found = found + self._of("noise") / (sites.lengths + memory)
        if "roughness" in self.values:
            settled = Sites.settled(sites.points, np.inf)
            transient = self.diagonal(sites) - self.diagonal(settled)
            found = found + self._of("roughness") * transient * np.isfinite(sites.lengths)
        return np.asarray(found)

    def _of(self, name: str) -> Array:
        return np.exp(self.values[name])

    def _steps(self, points: Array) -> Array:
        steps, bends = points - self.centre, self.values["bend"] + self.values.get("bends", 0)
        bends = np.where(np.abs(bends) < 1e-9, 1e-9, bends)
        scales = np.exp(self.values["scale"] + self.values.get("scales", 0))
        return np.asarray(np.expm1(bends * steps) / bends * scales)

    def _settled(self, products: Array, squares: Array, cubes: Array) -> Array:
        series = products * (1 + products * (1 / 2 + products * (1 / 6 + products / 24)))
        return np.asarray(series + self._of("additive") * (squares / 2 + cubes / 6))

    def _with_transient(self, settled: Array, sums: Array, same: Mask) -> Array:
        time, power = self._of("time"), self._of("power")
        decay = ((time + 2) / (time + sums)) ** power
        own = self._of("transient") + self._of("varying") * settled + self._of("own") * same
        return np.asarray(settled + decay * own)


class GaussianProcess:
    """The level is unknown, so everything is a difference from the first reading."""

    def __init__(self, kernel: Kernel, sites: Sites, scores: Array) -> None:
        self.kernel, self.sites = kernel, sites
        full = _covariance(kernel, sites)
        self._first = full[0]
        self._root, self._sds = _factor(_contrasts(full))
        self._scores = scores[1:] / self._sds[:, None]
        self.weights = cho_solve((self._root, True), self._scores) / self._sds[:, None]

    def mean(self, sites: Sites) -> Array:
        return np.asarray(self._cross(sites)[0] @ self.weights)

    def variance(self, sites: Sites) -> Array:
        """As a multiple of the covariance of the outputs, which is `errors.T @ errors`."""
        cross, first = self._cross(sites)
        prior = self.kernel.diagonal(sites) - 2 * first + self._first[0]
        explained = np.sum(self._whitened(cross) ** 2, axis=0)
        return np.asarray(np.maximum(prior - explained, 0) + self.kernel.independent(sites))

    def covariance(self, left: Sites, right: Sites) -> Array:
        """Without the noise and the nugget."""
        (a, first_a), (b, first_b) = self._cross(left), self._cross(right)
        prior = self.kernel(left, right) - first_a[:, None] - first_b + self._first[0]
        return np.asarray(prior - self._whitened(a).T @ self._whitened(b))

    def given(self, pending: Sites) -> "GaussianProcess":
        """Its variances once these readings are in. Its means say nothing."""
        sites = Sites.joined(self.sites, pending)
        return GaussianProcess(self.kernel, sites, np.zeros((len(sites), 0)))

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """Each reading but the first, less what the others predict for it; and that error's sd."""
        inverse = solve_triangular(self._root, np.eye(len(self._root)), lower=True)
        sds = self._sds / np.sqrt(np.sum(inverse**2, axis=0))
        return self.weights * sds[:, None] ** 2, sds

    @cached_property
    def errors(self) -> Array:
        """Samples of the outputs' errors at a variance of 1, from predicting each reading."""
        misses, sds = self.left_out
        return np.asarray(misses / sds[:, None] / np.sqrt(len(sds)))

    def _cross(self, sites: Sites) -> tuple[Array, Array]:
        full = self.kernel(sites, self.sites)
        return full[:, 1:] - full[:, :1] - self._first[1:] + self._first[0], full[:, 0]

    def _whitened(self, cross: Array) -> Array:
        return solve_triangular(self._root, (cross / self._sds).T, lower=True, check_finite=False)


def likeliest_kernel(sites: Sites, scores: Array, names: list[str]) -> Kernel:
    """The hyperparameters' posterior mode. Each output has an amplitude of its own."""
    centre, dimension = sites.points[0], sites.points.shape[1]
    sizes = [dimension if name in c.FOR_EACH_AXIS else 1 for name in names]
    means, sds = np.repeat([c.PRIORS[name] for name in names], sizes, axis=0).T
    ends = zip(names, sizes, np.cumsum(sizes), strict=True)
    places = {name: slice(end - size, end) for name, size, end in ends}
    scores = scores[1:, : c.COMPONENTS_IN_LIKELIHOOD]
    shares = np.sum(scores**2, axis=0) ** 0.25  # the small components matter less, but they do
    shares /= max(shares.max(initial=0), shares.sum() / c.INDEPENDENT_COMPONENTS, 1e-300)

    def kernel_at(standard: Array) -> Kernel:
        values = means + sds * standard
        return Kernel(centre, {name: values[place] for name, place in places.items()})

    def objective(standard: Array) -> tuple[float, Array]:
        matrix = _contrasts(_covariance(kernel_at(standard), sites))
        root, scales = _factor(matrix)
        inverse = cho_solve((root, True), np.diag(1 / scales), check_finite=False) / scales[:, None]
        solved = inverse @ scores
        sums = np.maximum(np.sum(solved * scores, axis=0), 1e-300)
        log_determinant = 2 * np.sum(np.log(np.diag(root) * scales))
        value = len(scores) * shares @ np.log(sums) + shares.sum() * log_determinant
        slope = shares.sum() * inverse - len(scores) * (solved * (shares / sums)) @ solved.T
        nudged = standard + 1e-6 * np.eye(len(standard))
        changes = [_contrasts(_covariance(kernel_at(each), sites)) - matrix for each in nudged]
        gradient = np.array([np.vdot(slope, change) for change in changes]) / 1e-6
        return (value + standard @ standard) / 2, gradient / 2 + standard

    start = np.zeros(len(means))
    if len(scores) <= dimension or not shares.any():
        return kernel_at(start)
    options: Any = {"maxfun": c.MOST_EVALUATIONS, "ftol": 1e-3}
    bounds = [(-c.FARTHEST_FROM_PRIOR, c.FARTHEST_FROM_PRIOR)] * len(start)
    found = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return kernel_at(found.x)


def _covariance(kernel: Kernel, sites: Sites) -> Array:
    return np.asarray(kernel(sites, sites) + np.diag(kernel.independent(sites)))


def _contrasts(full: Array) -> Array:
    return np.asarray(full[1:, 1:] - full[:1, 1:] - full[1:, :1] + full[0, 0])


def _factor(matrix: Array) -> tuple[Array, Array]:
    """The Cholesky factor of its correlations, and its standard deviations."""
    sds = np.sqrt(np.maximum(np.diag(matrix), 1e-30))
    correlations, jitter = matrix / sds / sds[:, None], _JITTER
    while True:
        try:
            root = cholesky(correlations + jitter * np.eye(len(sds)), lower=True)
        except np.linalg.LinAlgError:
            jitter *= 100
        else:
            return root, sds
