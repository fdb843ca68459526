"""The belief in single curves, each on its own but many at a time.

The priors and the kernel are a campaign's, at one point. A campaign's sampler pools its outputs.
Here curves share nothing but their spans and their random numbers, so that the belief in one does
not depend on which others are beside it. Arrays begin with (curves, draws).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array, Indices
from calibrant.engine.emulator.hyperparameters import Transform, priors_for
from calibrant.engine.emulator.kernel import Kernel
from calibrant.engine.emulator.linear_algebra import JITTER, inverse_roots, whitened
from calibrant.engine.emulator.marginal_likelihood import (
    kurtosis_of,
    residual_log_likelihood,
    units_of,
)
from calibrant.engine.emulator.readings import FOREVER, Observations, Residuals

POINT = np.full((1, 1), 0.5)
_PRIORS = priors_for(transient=True, changed=False)
# The rest shape the response between points, and stay at their medians.
_SAMPLED = np.array([name in c.TRANSIENT or name == "trend" for name in _PRIORS])
_TRIED = 256  # draws from the prior, of which the likeliest start the chains
_CHAINS, _STEPS, _ROUND = 16, 128, 8
_KEPT = range(88, 129, 8)  # the steps after which the chains' states are draws


@dataclass(frozen=True)
class Forecast:
    """Of one curve, under each draw: its limit, and then its means over some later spans."""

    means: Array  # (draws, spans)
    covariances: Array  # (draws, spans, spans)


class Curves:
    def __init__(self, seen: Sequence[Observations], batch: int, amplitude: float) -> None:
        """Each has one output and one run, and all have the same spans and one size of window."""
        self._spans, self._batch = seen[0].readings.spans, batch
        self._coverage = np.vstack([each.coverage for each in seen])[:, None]
        self._values = np.vstack([each.values for each in seen])[:, None]
        sums = [each.residuals[0] for each in seen]
        parts = zip(*((r.squares, r.fourths, r.windows, r.steps) for r in sums), strict=True)
        self._residuals = Residuals(sums[0].window, *(np.concatenate(each) for each in parts))
        self._kurtosis = kurtosis_of([self._residuals])
        units = units_of([self._residuals], np.full(len(seen), amplitude), batch, 1)
        self._transform = Transform(_PRIORS, units)

    def draw(self) -> Array:
        """(curves, draws, hyperparameters), by differential-evolution Metropolis."""
        random, curves = np.random.default_rng(0), np.arange(len(self._values))[:, None]
        tried = 0.7 * random.normal(size=(_TRIED, len(_PRIORS))) * _SAMPLED
        tried = np.broadcast_to(tried, (len(curves), *tried.shape))
        density = np.hstack([self._log_density(x) for x in np.split(tried, _TRIED // _CHAINS, 1)])
        best = np.argsort(-density, axis=1, kind="stable")[:, :_CHAINS]
        state, density, kept = tried[curves, best], density[curves, best], []
        earlier = state.copy()
        for step in range(1, _STEPS + 1):
            proposed = state + _steps(earlier, random)
            found = self._log_density(proposed)
            taken = found - density > -random.exponential(size=_CHAINS)
            state[taken], density[taken] = proposed[taken], found[taken]
            if step % _ROUND == 0 and step < _KEPT[0]:
                leaders = _leaders(density, random)
                state, density = state[curves, leaders], density[curves, leaders]
                earlier = state.copy()
            if step in _KEPT:
                kept.append(state.copy())
        return np.concatenate(kept, axis=1)

    def forecast(self, curve: int, draws: Array, spans: Array) -> Forecast:
        """`draws` are that curve's, and `spans` is (spans, 2)."""
        only, seen = slice(curve, curve + 1), self._spans
        kernel = self._kernel(draws[None], only)
        spans = np.vstack([[FOREVER - 1, FOREVER], spans])
        spans = np.column_stack([spans, np.zeros(len(spans))])
        is_noisy = np.arange(len(spans)) > 0  # the limit is the mean over all seeds
        whiten = inverse_roots(self._covariance(kernel, only))
        whiten *= self._coverage[only, None] > 0
        explained = whiten @ (_shared(kernel, seen, spans) + _own(kernel, seen, spans) * is_noisy)
        means = (whiten @ self._values[only, ..., None]).mT @ explained
        prior = _shared(kernel, spans, spans)
        prior += _own(kernel, spans, spans) * np.outer(is_noisy, is_noisy)
        np.einsum("kdii->kdi", prior)[:] *= 1 + JITTER
        return Forecast(means[0, :, 0], (prior - explained.mT @ explained)[0])

    def _kernel(self, standard: Array, curves: slice) -> Kernel:
        count, draws, _ = standard.shape
        h = self._transform(standard, curves)
        flat = np.zeros((draws, 1)), np.ones((count, 1)), np.ones((count, 1, 1))
        return Kernel(h, *flat, self._batch)

    def _covariance(self, kernel: Kernel, curves: slice) -> Array:
        """Of the readings. A missing one is made independent of all the others."""
        spans, coverage = self._spans, self._coverage[curves]
        present, noise = coverage > 0, kernel.noise(spans, spans)
        matrices = _shared(kernel, spans, spans) + noise + kernel.lasting_noise(spans, spans)
        diagonal = np.einsum("kdii->kdi", matrices)
        diagonal += c.LEAST_NOISE**2 / (spans[:, 1] - spans[:, 0])
        if coverage.min() < 1:
            diagonal += np.einsum("kdii->kdi", noise) * (1 / np.where(present, coverage, 1) - 1)
            matrices *= present[..., None] & present[:, :, None]
            diagonal += ~present
        return np.asarray(matrices)

    def _log_density(self, standard: Array) -> Array:
        inside, every = np.clip(standard, -c.FARTHEST_Z, c.FARTHEST_Z), slice(None)
        kernel = self._kernel(inside, every)
        surprise, log_root = whitened(self._covariance(kernel, every), self._values)
        total = -(np.sum(surprise**2, axis=2) + np.sum(standard**2, axis=2)) / 2 - log_root
        total += residual_log_likelihood(self._residuals, kernel, every, 1.0, self._kurtosis)
        return np.where((inside == standard).all(axis=2), total, -np.inf)


def _shared(kernel: Kernel, left: Array, right: Array) -> Array:
    time, common = kernel.time(left, right)
    return np.asarray(kernel.space_variance(POINT)[..., None] * time + common)


def _own(kernel: Kernel, left: Array, right: Array) -> Array:
    return np.asarray(kernel.noise(left, right) + kernel.lasting_noise(left, right))


def _steps(earlier: Array, random: np.random.Generator) -> Array:
    """As in `sampler`: some numbers of each chain move by the difference of two earlier states."""
    shape = earlier.shape[1:]
    moved = (random.random(shape) < 0.12 * 6 ** random.random((_CHAINS, 1))) & _SAMPLED
    first = random.integers(_CHAINS, size=_CHAINS)
    second = (first + random.integers(1, _CHAINS, _CHAINS)) % _CHAINS
    jitter = random.normal(size=shape) * 0.05 ** random.random((_CHAINS, 1))
    stride = 1.4 / np.sqrt(np.maximum(moved.sum(axis=1, keepdims=True), 1))
    return np.asarray(moved * stride * (earlier[:, first] - earlier[:, second] + jitter))


def _leaders(density: Array, random: np.random.Generator) -> Indices:
    """Each chain's own index, or for a stranded one that of another."""
    behind = density < density.max(axis=1, keepdims=True) - c.LEFT_BEHIND
    others = np.argmax(random.random((_CHAINS, _CHAINS)) * ~behind[:, None], axis=2)
    return np.where(behind, others, np.arange(_CHAINS))
