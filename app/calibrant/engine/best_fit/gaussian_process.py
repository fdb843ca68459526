"""One Gaussian process for several outputs, about a centre.

With u the step from the centre over a length for each axis, the settled output has the covariance

    k(u, u') = Σₖ₌₁⁴ (u·u')ᵏ / k!  +  a Σⱼ Σₖ₌₂³ (uⱼu'ⱼ)ᵏ / k!  +  a nugget that grows as |u|⁶

That is a Taylor series with random coefficients, so far runs count for little without being
dropped. Each axis is first bent by exp(κx), which straightens a parameter that acts through its
logarithm or its inverse. A run's transient at iteration n is a mixture of exponentials of all
rates, with the covariance (1 + (n + n')/β)^-α (Swersky, Snoek and Adams 2014). That holds power
laws too. A warm run has its root's transient, and lags behind each change of parameters on the way
from there, as in `emulator.warm_kernel`.

    scores   (readings, outputs)   each less its value at the first reading
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize

from calibrant.engine.arrays import Array, Indices, Mask
from calibrant.engine.best_fit import constants as c
from calibrant.engine.lineage import Tree

_JITTER = 1e-11
_NO_RUN = -(10**9)  # below the key of any run


@dataclass(frozen=True)
class Sites:
    """Where outputs are read: a point, and a mean over `lengths` iterations around `iterations`."""

    points: Array
    iterations: Array  # in batches; infinite for a settled output
    lengths: Array  # in batches; infinite for a value with no noise
    runs: Indices  # those of one run share its own transient; -1 for none
    lineages: NDArray[Any]  # objects: each one's Lineage, or None where no run is warm
    batch: int = 1  # iterations

    @classmethod
    def settled(cls, points: Array, horizon: float) -> Self:
        each = np.ones(len(points))
        no_run = -each.astype(np.intp), np.full(len(points), None)
        return cls(points, each * horizon, each * np.inf, *no_run)

    @classmethod
    def joined(cls, *parts: "Sites") -> "Sites":
        columns = zip(*(part._columns for part in parts), strict=True)
        points, iterations, lengths, runs, lineages = map(np.concatenate, columns)
        return Sites(points, iterations, lengths, runs, lineages, max(p.batch for p in parts))

    def __getitem__(self, which: Indices | slice) -> "Sites":
        points, iterations, lengths, runs, lineages = (each[which] for each in self._columns)
        return Sites(points, iterations, lengths, runs, lineages, self.batch)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def is_warm(self) -> bool:
        return any(each and each.start for each in self.lineages)

    @cached_property
    def tree(self) -> Tree:
        return Tree(self.lineages.tolist())

    @property
    def _columns(self) -> tuple[NDArray[Any], ...]:
        return self.points, self.iterations, self.lengths, self.runs, self.lineages


@dataclass(frozen=True)
class Kernel:
    centre: Array
    values: dict[str, Array]  # the hyperparameters, by their names in `constants.PRIORS`
    log_posterior: float = 0.0  # of those values, if they were fitted

    def __call__(self, left: Sites, right: Sites) -> Array:
        """Without the noise and the nugget."""
        if left.is_warm and right.is_warm:
            return self._of_warm_runs(left, right)
        if left.is_warm or right.is_warm:
            return self._with_cold(left, right) if left.is_warm else self._with_cold(right, left).T
        found = self._between(left.points, right.points)
        if "transient" not in self.values:
            return found
        same = (left.runs[:, None] == right.runs) & (right.runs >= 0)
        transient = self._transient(found, left.iterations[:, None] + right.iterations, same)
        if "lag_share" in self.values:
            found *= np.outer(self._arrived(left), self._arrived(right))
        return found + transient

    def diagonal(self, sites: Sites) -> Array:
        if sites.is_warm:
            return np.diag(self._of_warm_runs(sites, sites))
        return self._cold_diagonal(sites)

    def _cold_diagonal(self, sites: Sites) -> Array:
        u = self._steps(sites.points)
        found = self._settled(*(np.sum(u**power, axis=1) for power in (2, 4, 6)))
        if "transient" not in self.values:
            return found
        transient = self._transient(found, 2 * sites.iterations, sites.runs >= 0)
        return found * self._arrived(sites) ** 2 + transient

    def _arrived(self, sites: Sites) -> Array:
        """The share of the response that a run from scratch shows. It lags as a warm run does."""
        if "lag_share" not in self.values:
            return np.ones(len(sites))
        return 1 - self.values["lag_share"] * self._left(sites.iterations, np.zeros(1))

    def _left(self, since: Array, starts: Array) -> Array:
        power = self._of("lag_power")
        time = power * self._of("lag_time") + self._of("ageing") * starts
        return np.asarray((1 + since / time) ** -power)

    def independent(self, sites: Sites) -> Array:
        """The variance that no two readings share."""
        squares = np.sum(self._steps(sites.points) ** 2, axis=1)
        found = self._of("nugget") * squares**3
        if "noise" in self.values:
            memory = self._of("memory") if "memory" in self.values else 0
            found = found + self._of("noise") / (sites.lengths + memory)
        if "roughness" in self.values:
            settled = Sites.settled(sites.points, np.inf)
            transient = self._cold_diagonal(sites)
            transient -= self._cold_diagonal(settled) * self._arrived(sites) ** 2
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

    def _between(self, left: Array, right: Array) -> Array:
        u = self._steps(left)
        v = u if right is left else self._steps(right)
        return self._settled(u @ v.T, (u * u) @ (v * v).T, (u * u * u) @ (v * v * v).T)

    def _with_cold(self, warm: Sites, cold: Sites) -> Array:
        tree = warm.tree
        settled, roots = self._between(tree.points, cold.points), tree.roots[tree.node]
        keys = [each.key if each else _NO_RUN for each in cold.lineages]
        sums, same_root = warm.iterations[:, None] + cold.iterations, tree.keys[roots, None] == keys
        found = self._transient(settled[roots], sums, same_root)
        return np.asarray(
            found + self._lags(warm)[0] @ tree.increments(settled, 0) * self._arrived(cold)
        )

    def _of_warm_runs(self, left: Sites, right: Sites) -> Array:
        a, b = left.tree, right.tree
        settled, roots = self._between(a.points, b.points), (a.roots[a.node], b.roots[b.node])
        same_root = a.keys[roots[0], None] == b.keys[roots[1]]
        sums = left.iterations[:, None] + right.iterations
        found = self._transient(settled[np.ix_(*roots)], sums, same_root)
        changes, warm = b.increments(a.increments(settled, 0), 1), np.outer(a.is_warm, b.is_warm)
        same = warm & (a.keys[:, None] == b.keys)
        varied = (changes * warm + np.abs(changes) * same) / 2
        # A change of the model sets off a transient as a start does.
        lags = self._of("lag_variation") * varied
        lags += self._of("transient") * same * (b.ages != b.ages[b.parents])
        memory = np.zeros_like(changes)
        if "path_memory" in self.values:
            memory = self._of("path_memory") * changes * (warm + self._of("own_memory") * same)
        fields = changes, lags, memory
        lefts = self._lags(left)
        rights = lefts if right is left else self._lags(right)
        for here, field, there in zip(lefts, fields, rights, strict=True):
            found += here @ field @ there.T
        return found

    def _lags(self, sites: Sites) -> tuple[Array, Array, Array]:
        """(sites, nodes) the weights of each increment, of its lag, and of the memory of it."""
        tree, starts = sites.tree, sites.tree.starts / sites.batch
        on_path, since = tree.paths[tree.node], np.maximum(sites.iterations[:, None] - starts, 0)
        left = self._left(since, starts) * on_path
        arrived = on_path - self.values["lag_share"] * left
        return arrived, left * tree.is_warm, (on_path - left) * tree.is_warm

    def _transient(self, settled: Array, sums: Array, same: Mask) -> Array:
        time, power = self._of("time"), self._of("power")
        decay = ((time + 2) / (time + sums)) ** power
        own = self._of("transient") + self._of("varying") * settled + self._of("own") * same
        return np.asarray(decay * own)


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
    return replace(kernel_at(found.x), log_posterior=-float(found.fun))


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
