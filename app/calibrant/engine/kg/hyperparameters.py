"""One metric's hyperparameters, and their prior.

A draw is a row of numbers on the whole real line: the logarithm of a size, the logit of
`slow_share`, and `start_share` as it is. There the prior is normal, for some with heavier tails.
"""

import math
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import expit

from calibrant.engine.arrays import Array
from calibrant.engine.evidence import Study
from calibrant.engine.kg.summary import Summary


@dataclass(frozen=True)
class Change:
    """How a model differs from the one before it. Each has the shape (draws, 1, 1)."""

    reshaping: Array  # about the share by which G, B, C, L and D have changed
    shift: Array  # the size of a move of the whole response, in tolerances
    slowing: Array  # τ now, over τ before

    def kinship(self, changes: Array) -> Array:
        """The correlation between the fields of two models that are so many changes apart."""
        return np.asarray((1 + self.reshaping**2) ** (-changes / 2))


@dataclass(frozen=True)
class Hyperparameters:
    """Each has the shape (draws, 1, 1), to broadcast against matrices."""

    start_share: Array  # κ: 0 if every run starts alike, 1 if it starts a set way from its limit
    slow_share: Array  # of the noise's variance
    time_constant: Array  # τ
    trend: Array  # the size of the limit's constant and linear parts
    bend: Array  # of its curvature along the direction in which it changes most
    bend_length: Array
    ripple: Array  # of its curvature in every direction
    ripple_length: Array
    start_offset: Array  # of B's constant part
    start_variation: Array  # of the rest of B
    start_noise: Array  # how far a run's transient depends on its seed
    rate_variation: Array  # of C
    lag_variation: Array  # of L
    drift: Array  # of D, at the end of a first batch
    drift_power: Array  # D's variance falls as 1 / n to this power
    distrust: Array  # the share of a run's miss that may be its own
    noise: Array
    slow_time: Array  # iterations over which the slow noise forgets
    change: Change | None = None  # only where the belief holds runs of an older model

    @classmethod
    def of(cls, draws: Array) -> "Hyperparameters":
        start_share, slow_logit, *logs = draws.T[:, :, None, None]
        values = [start_share, expit(slow_logit), *np.exp(logs)]
        named = dict(zip(NAMES, values, strict=False))
        if len(values) == len(NAMES):
            return cls(**named, change=None)
        change = Change(*values[len(NAMES) :])
        # What is drawn is the older model's τ, which its runs pin down whatever the slowing.
        named["time_constant"] = named["time_constant"] * change.slowing
        return cls(**named, change=change)


NAMES = [field.name for field in fields(Hyperparameters) if field.name != "change"]
NAMES_WITH_CHANGE = NAMES + [field.name for field in fields(Change)]

_SHARES = {"start_share": (0.67, 0.2), "slow_share": (0.0, 1.7)}
# The median of each size, its unit, and the standard deviation of its logarithm.
_SIZES = {
    "time_constant": (0.68, "batch", 0.5),
    "trend": (1.0, "miss", 0.6),
    "bend": (0.4, "miss", 0.9),
    "bend_length": (0.6, "one", 0.4),
    "ripple": (0.15, "miss", 1.0),
    "ripple_length": (0.4, "diagonal", 0.7),
    "start_offset": (1.0, "miss", 0.6),
    "start_variation": (0.05, "miss", 1.0),
    "start_noise": (0.01, "miss", 1.1),
    "rate_variation": (0.05, "miss", 1.2),
    "lag_variation": (0.13, "miss", 0.8),
    "drift": (0.008, "miss", 1.1),
    "drift_power": (2.0, "one", 0.5),
    "distrust": (0.01, "one", 1.3),
    "noise": (1.2, "wiggle", 0.7),
    "slow_time": (2.0, "one", 1.0),
    "reshaping": (0.1, "one", 0.8),
    "shift": (2.0, "one", 0.5),
    "slowing": (1.0, "one", 0.12),
}
# Most models converge within a few batches, but some have no transient, or start every run alike.
_HEAVY = ("start_share", "time_constant", "start_offset", "start_variation", "start_noise", "drift")
# Most changes to a model are small. A short run hardly shows that one has slowed it, so with a
# lighter tail there the old rate stands, and gives wrong verdicts.
_TAIL_OF = dict.fromkeys(_HEAVY, 0.6) | {"reshaping": 0.6, "shift": 0.6, "slowing": 1.0}
_TAILS = np.array([_TAIL_OF.get(name, 1e-3) for name in NAMES_WITH_CHANGE])
_UNHEARD_NOISE = (0.1, "one", 2.0)  # of a model that gives one result


@dataclass(frozen=True)
class Prior:
    centre: Array
    spread: Array

    @classmethod
    def of(cls, study: Study, summary: Summary, names: list[str] = NAMES) -> "Prior":
        """Scaled from the data, so that it holds in any units."""
        wiggle = math.sqrt(summary.wiggles.mean()) if summary.windows else None
        return cls.scaled(study.batch_length, study.space.dimension, summary.scale, wiggle, names)

    @classmethod
    def scaled(
        cls, batch: int, dimension: int, miss: float, wiggle: float | None, names: list[str] = NAMES
    ) -> "Prior":
        units = {"one": 1, "batch": batch, "diagonal": math.sqrt(dimension), "miss": miss}
        units["wiggle"] = wiggle or math.nan
        sizes = _SIZES if wiggle else _SIZES | {"noise": _UNHEARD_NOISE}
        normal = _SHARES | {
            name: (math.log(median * units[unit]), spread)
            for name, (median, unit, spread) in sizes.items()
        }
        return cls(*np.array([normal[name] for name in names]).T)

    def standardise(self, draws: Array) -> Array:
        """To numbers whose prior is standard normal."""
        tails = _TAILS[: len(self.centre)]
        return np.asarray(np.arcsinh(tails * (draws - self.centre) / self.spread) / tails)

    def draws(self, standard: Array) -> Array:
        tails = _TAILS[: len(self.centre)]
        return np.asarray(self.centre + self.spread * np.sinh(tails * standard) / tails)
