"""What a policy is given, and what it answers.

A point lies in the unit box. A miss is a metric's distance from its target, in tolerances. The
best-fit policy is given the outputs' own values instead.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from calibrant.engine.arrays import Array, Mask
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.model import Continuation
from calibrant.spec.parameter_space import ParameterSpace
from calibrant.spec.search import FEWEST_FITTED, Search

Verdict = Literal["calibrated", "unreachable"]
Sampler = dict[str, Any]  # plain data that a policy carries from one decision to the next


@dataclass(frozen=True)
class RunData:
    point: Array
    misses: Array  # (landed iterations, metrics), NaN where missing
    crashed: bool = False
    in_flight: bool = False
    earlier: bool = False  # made by earlier work, so it cannot be extended
    age: int = 0  # changes of the model since it was made: above 0 it is a prior, not evidence
    allowed: bool = True  # whether the parameters may still take its values
    disputes: bool = False  # a verification that disagreed, with nothing run since

    @property
    def iterations(self) -> int:
        return len(self.misses)

    @property
    def sound(self) -> bool:
        """Whether the model is known to work here."""
        return self.iterations > 0 and not self.crashed and not self.age

    @property
    def eligible(self) -> bool:
        """Whether it may be recommended as a point that has been run."""
        return self.sound and self.allowed


@dataclass(frozen=True)
class Study:
    """The parts of a campaign that never change."""

    space: ParameterSpace
    one_sided: Mask  # (metrics,) where only a positive miss is a fault
    continuation: Continuation
    batch_length: int
    search: Search
    deterministic: bool = False

    @classmethod
    def of(cls, spec: CampaignSpec) -> "Study":
        space = ParameterSpace(spec.parameters)
        one_sided = np.array([target.bound is not None for target in spec.targets.values()])
        length = spec.batch_length
        return cls(space, one_sided, spec.continuation, length, spec.search, spec.deterministic)

    @property
    def metrics(self) -> int:
        return len(self.one_sided)

    @property
    def burn_in(self) -> int:
        """Iterations that are left out: fewer than asked for, if a batch would have too few."""
        return max(min(self.search.burn_in, self.batch_length - FEWEST_FITTED), 0)

    def cost_to_extend(self, run: RunData) -> int:
        """Batches of budget: a model with no checkpoint pays again for what it repeats."""
        return 1 + (run.iterations // self.batch_length if self.continuation == "restart" else 0)

    def can_extend(self, run: RunData, budget: float) -> bool:
        idle = run.sound and not run.in_flight and not run.earlier and self.continuation != "none"
        wanted = run.iterations < (self.search.horizon or math.inf)
        return idle and wanted and self.cost_to_extend(run) <= budget

    def random(self, *purpose: int) -> np.random.Generator:
        """A stream that depends only on the campaign's seed and on what it is for."""
        return np.random.default_rng([self.search.seed, *purpose])


@dataclass(frozen=True)
class PointEstimate:
    """What is believed of the limits at one point."""

    point: Array
    miss: Array
    sd: Array
    misfit: float
    run: int | None = None  # the index of a run at this point
    chance: Array | None = None  # that each target is met, if the belief is not simply normal


@dataclass(frozen=True)
class Choice:
    """A new run at `point`, or the next batch of the run with index `run`."""

    point: Array
    reason: str
    run: int | None = None

    @classmethod
    def for_gain(cls, point: Array, gain: float, run: int | None) -> "Choice":
        kind = "A new run here" if run is None else "More iterations of this run"
        amount = f"{gain:,.0f}" if 100 <= gain < 1e9 else f"{gain:.3g}"
        return cls(point, f"{kind} should lower the best misfit the most, by {amount}.", run)
