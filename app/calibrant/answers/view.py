"""A calibration as it stands: all that its explanations and pictures are built from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.evidence import RunData, Study
from calibrant.engine.policies import PolicyBelief
from calibrant.engine.posterior import Posterior
from calibrant.spec.campaign import CampaignSpec


@dataclass(frozen=True)
class View:
    """A metric's value is its aim plus its width times its miss. `at_least` widths are negative."""

    spec: CampaignSpec
    study: Study
    runs: Sequence[RunData]
    run_ids: Sequence[int | None]  # None for a run of earlier work
    belief: PolicyBelief
    aims: Array
    widths: Array

    @property
    def posterior(self) -> Posterior:
        return self.belief.posterior

    def metric_names(self, indices: Iterable[int]) -> list[str]:
        names = list(self.spec.targets)
        return [names[index] for index in indices]


def value_of(view: View, axis: int, unit: float) -> float:
    """The allowed value of one parameter that is nearest to a place in its unit interval."""
    values = view.study.space.to_values(np.full(view.study.space.dimension, unit))
    return list(values.values())[axis]


def significant(values: Array, digits: int) -> Array:
    """Rounded so that each number is short in JSON."""
    rounded = [float(f"{value:.{digits}g}") for value in values.ravel().tolist()]
    return np.reshape(rounded, values.shape)
