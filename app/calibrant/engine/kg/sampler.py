"""Draws of the hyperparameters, by Metropolis chains that carry on from the last decision.

With a few runs no single estimate can be trusted, so the belief averages over draws. Metrics of
one model resemble each other, so their priors are correlated, and they take turns as in Gibbs
sampling. A step moves some coordinates by the difference between two other chains, which suits
its size and direction to the posterior without tuning.

    chains   (metrics, chains, hyperparameters)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.kg.hyperparameters import Prior
from calibrant.engine.kg.metric import MetricModel

_RESEMBLANCE = 0.3  # the prior correlation between two metrics' hyperparameters
_STEPS = 40
_WORK = 1.2e6  # about the matrix elements that one step of every chain may fill
_HEAVY_WORK = 4e6  # for a single chain
_MOST_WORK = 8e8  # for all the steps of a single chain
_FARTHEST = 4.5  # prior standard deviations
_LEFT_BEHIND = 12.0  # a chain this far below the best, in log density, starts again from another


@dataclass(frozen=True)
class Effort:
    chains: int
    steps: int

    @classmethod
    def for_size(cls, metrics: int, readings: int, cold: bool) -> "Effort":
        """Fewer chains as the data grow: they cost more, and the posterior is narrower."""
        work = metrics * (readings + 20) ** 2
        if work > _HEAVY_WORK:
            return cls(2, int(np.clip(_MOST_WORK / work, 10, _STEPS)))
        return cls(int(np.clip(_WORK / work, 8, 32)), 3 * _STEPS if cold else _STEPS)


def sample(
    models: Sequence[MetricModel],
    priors: Sequence[Prior],
    inherited: Array | None,
    effort: Effort,
    random: np.random.Generator,
) -> Array:
    if inherited is None:
        standard = 0.5 * random.normal(size=(len(models), effort.chains, len(priors[0].centre)))
    else:
        kept = inherited[:, np.arange(effort.chains) % inherited.shape[1]]
        standard = np.array([p.standardise(c) for p, c in zip(priors, kept, strict=True)])
        standard = np.clip(standard, -_FARTHEST, _FARTHEST)
    for metric in random.permutation(len(models)):
        centre, spread = _given_the_others(standard, metric)
        walk = _Walk(models[metric], priors[metric], centre, spread, standard[metric])
        for step in range(effort.steps):
            walk.step(random)
            if step == effort.steps // 3:
                walk.regroup(random)
        standard[metric] = walk.standard
    return np.array([p.draws(z) for p, z in zip(priors, standard, strict=True)])


def _given_the_others(standard: Array, metric: int) -> tuple[Array, float]:
    """The conditional prior of one metric, when all are standard normal and equally correlated."""
    others = len(standard) - 1
    pull = _RESEMBLANCE / (1 + (others - 1) * _RESEMBLANCE)
    centre = pull * (standard.sum(axis=0) - standard[metric])
    return centre, float(np.sqrt(1 - pull * others * _RESEMBLANCE))


class _Walk:
    """One metric's chains, as numbers whose prior is standard normal."""

    def __init__(
        self, model: MetricModel, prior: Prior, centre: Array, spread: float, standard: Array
    ) -> None:
        self._of_draws, self._prior = model.likelihood(), prior
        self._centre, self._spread = centre, spread
        self.standard = standard.copy()
        self._likelihood = self._log_likelihood(standard)

    def step(self, random: np.random.Generator) -> None:
        chains, size = self.standard.shape
        moved = random.random((chains, size)) < 0.15 * 4 ** random.random((chains, 1))
        partners = (np.arange(chains) + random.integers(1, chains, (2, chains))) % chains
        difference = self.standard[partners[0]] - self.standard[partners[1]]
        jolt = random.normal(size=(chains, size)) * 0.1 ** random.random((chains, 1))
        stride = 1.5 / np.sqrt(np.maximum(moved.sum(axis=1, keepdims=True), 1))
        proposed = self.standard + moved * stride * (difference + jolt)
        inside = np.abs(proposed).max(axis=1) <= _FARTHEST
        likelihood = self._log_likelihood(np.clip(proposed, -_FARTHEST, _FARTHEST))
        gain = likelihood + self._log_prior(proposed) - self._log_density()
        accepted = inside & (gain > -random.exponential(size=chains))
        self.standard[accepted], self._likelihood[accepted] = (
            proposed[accepted],
            likelihood[accepted],
        )

    def regroup(self, random: np.random.Generator) -> None:
        """A new batch can strand a chain where steps would take too long to bring it back."""
        density = self._log_density()
        behind = density < density.max() - _LEFT_BEHIND
        leaders = random.choice(np.flatnonzero(~behind), behind.sum())
        self.standard[behind], self._likelihood[behind] = (
            self.standard[leaders],
            self._likelihood[leaders],
        )

    def _log_density(self) -> Array:
        return self._likelihood + self._log_prior(self.standard)

    def _log_prior(self, standard: Array) -> Array:
        return np.asarray(-np.sum((standard - self._centre) ** 2, axis=1) / (2 * self._spread**2))

    def _log_likelihood(self, standard: Array) -> Array:
        return self._of_draws(self._prior.draws(standard))
