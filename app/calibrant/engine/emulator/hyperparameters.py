"""Between the sampler's numbers, whose prior is standard normal, and the hyperparameters."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array

# By name, each (outputs, draws, 1, 1) to broadcast against matrices.
Hyperparameters = dict[str, Array]

_DROP_Z = ndtri(c.DROP_SHARE)


@dataclass(frozen=True)
class Draws:
    standard: Array  # (outputs, draws, hyperparameters)
    muting: Array  # (draws, parameters) from 0 for none to 1 for the most

    def first(self, count: int) -> "Draws":
        return Draws(self.standard[:, :count], self.muting[:count])


def priors_for(transient: bool, changed: bool, warm: bool = False) -> dict[str, c.Prior]:
    priors = c.RESPONSE | (c.TRANSIENT if transient else c.ONE_RESULT)
    return priors | (c.CHANGE if changed else {}) | (c.WARM if warm else {})


class Transform:
    """`units` gives each kind of unit for each output, so that the priors hold at any scale."""

    def __init__(self, priors: Mapping[str, c.Prior], units: Mapping[str, Array]) -> None:
        self.names = list(priors)
        each = list(priors.values())
        self.pooling = np.array([prior.pooling for prior in each])
        self._kinds = np.array([prior.kind for prior in each])
        self._spread = np.array([prior.spread for prior in each])
        self._most = np.array([prior.most for prior in each])
        self._drop = np.array([prior.drop for prior in each])
        self._tail = np.array([max(prior.tail, 1e-3) for prior in each])
        self._centre = np.array([np.log(p.centre) if p.kind == "size" else p.centre for p in each])
        self._units = np.transpose([units[prior.unit] for prior in each])[:, None]

    def __call__(self, standard: Array, outputs: slice | list[int]) -> Hyperparameters:
        real = self._centre + self._spread * np.sinh(self._tail * standard) / self._tail
        real -= self._drop * expit(8 * (_DROP_Z - standard))
        values = np.where(self._kinds == "size", np.exp(real), real)
        values = np.where(self._kinds == "share", expit(real), values)
        values = np.where(self._kinds == "censored", np.clip(real, 1e-6, self._most), values)
        values *= self._units[outputs]
        return dict(zip(self.names, np.moveaxis(values, 2, 0)[..., None, None], strict=True))
