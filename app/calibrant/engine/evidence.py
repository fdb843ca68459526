"""What a policy is given, and what it answers.

A point lies in the unit box. A miss is a metric's distance from its target, in tolerances. The
best-fit policy is given the outputs' own values instead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from calibrant.engine.arrays import Array, Mask
from calibrant.engine.lineage import Lineage, unmade
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.model import Continuation
from calibrant.spec.parameter_space import ParameterSpace
from calibrant.spec.search import FEWEST_FITTED, Search

Verdict = Literal["calibrated", "unreachable"]
Sampler = dict[str, Any]  # plain data that a policy carries from one decision to the next

_USUAL_LAUNCH_COST = 1.0  # in iterations, until one is stated or measured
_MOST_LENGTHS = 4


@dataclass(frozen=True)
class RunData:
    point: Array
    misses: Array  # (landed iterations, metrics), NaN where missing
    crashed: bool = False
    in_flight: bool = False
    coming: int = 0  # the iterations that its batch in flight adds, if not a whole batch's
    earlier: bool = False  # made by earlier work, so it cannot be extended
    age: int = 0  # changes of the model since it was made: above 0 it is a prior, not evidence
    allowed: bool = True  # whether the parameters may still take its values
    disputes: bool = False  # a verification that disagreed, with nothing run since
    lineage: Lineage | None = None  # every run has one, or none has
    has_checkpoint: bool = False  # a warm run may begin from it
    frozen: bool = False  # its checkpoint is being copied, or is lost: it cannot be extended

    @property
    def iterations(self) -> int:
        """Its own, without its ancestors'."""
        return len(self.misses)

    @property
    def start(self) -> int:
        """The iterations before its first: 0 for a run from scratch."""
        return self.lineage.start if self.lineage else 0

    @property
    def end(self) -> int:
        return self.start + self.iterations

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
    warm_start: bool = False
    launch_cost: float = 0.0  # in iterations

    @classmethod
    def of(cls, spec: CampaignSpec, launch_cost: float | None = None) -> "Study":
        """`launch_cost` is what has been measured, and gives way to what the spec states."""
        one_sided = np.array([target.bound is not None for target in spec.targets.values()])
        costs = spec.search.launch_cost, launch_cost, _USUAL_LAUNCH_COST
        varies = spec.shortest_batch < spec.batch_length
        cost = next(each for each in costs if each is not None) * varies
        model = spec.continuation, spec.batch_length, spec.search, spec.deterministic
        return cls(spec.space, one_sided, *model, spec.warm_start, cost)

    @property
    def metrics(self) -> int:
        return len(self.one_sided)

    @property
    def burn_in(self) -> int:
        """Iterations that are left out: fewer than asked for, if a batch would have too few."""
        return max(min(self.search.burn_in, self.batch_length - FEWEST_FITTED), 0)

    def skipped(self, run: RunData) -> int:
        """Its own iterations that are left out. A warm run's ancestors have had the burn-in."""
        return max(self.burn_in - run.start, 0)

    @cached_property
    def lengths(self) -> list[int]:
        """Of the batches that are considered, each at least twice the one before."""
        shortest = self.search.min_batch_iterations or self.batch_length
        count = min(1 + int(math.log2(self.batch_length / shortest)), _MOST_LENGTHS)
        count = max(count, 1 + (shortest < self.batch_length))
        multiples = np.geomspace(1, self.batch_length / shortest, count)[:-1]
        return sorted({shortest * round(each) for each in multiples} | {self.batch_length})

    def lengths_for(self, cold: bool, budget: float, repeated: int = 0) -> list[int]:
        """Those that `budget`, in batches, allows after paying for `repeated` iterations."""
        fewest = self.lengths[0]
        if cold:
            fewest = min(max(fewest, self.burn_in + FEWEST_FITTED), self.batch_length)
        most = min(budget * self.batch_length - repeated + 1e-6, self.batch_length)
        fitting = {int(min(max(each, fewest), most)) for each in self.lengths}
        # No batch is shorter than its own launch, if a longer one is to be had.
        fewest = max(fewest, min(math.ceil(self.launch_cost), max(fitting)))
        return sorted(each for each in fitting if each >= fewest)

    def usual_length(self, cold: bool, budget: float = math.inf) -> int:
        """Where no gradient says: the shortest that makes the launch a small part of the cost."""
        lengths = self.lengths_for(cold, budget) or self.lengths_for(cold, math.inf)[:1]
        if cold and self.warm_start:  # a root is what the check from scratch is compared with
            return lengths[-1]
        return next((each for each in lengths if each >= 4 * self.launch_cost), lengths[-1])

    def repeated(self, run: RunData) -> int:
        """A model with no checkpoint pays again for these, to go any further."""
        return run.iterations if self.continuation == "restart" else 0

    def cost(self, iterations: int) -> float:
        """Of one launch, in batches."""
        return (iterations + self.launch_cost) / self.batch_length

    def can_extend(self, run: RunData, budget: float) -> bool:
        idle = run.sound and not run.in_flight and not run.earlier and self.continuation != "none"
        wanted = run.end < (self.search.horizon or math.inf) and not run.frozen
        return idle and wanted and bool(self.lengths_for(False, budget, self.repeated(run)))

    def can_be_parent(self, run: RunData) -> bool:
        idle = run.has_checkpoint and run.iterations > 0 and not (run.in_flight or run.crashed)
        return self.warm_start and idle and run.end < (self.search.horizon or math.inf)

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
class Plan:
    """A batch: of a new run at `point`, or the next of the run with index `run`."""

    point: Array
    length: int  # the iterations that it adds
    run: int | None = None
    parent: int | None = None  # the index of the run from which a new one starts

    def done(self, runs: Sequence[RunData]) -> int:
        """The iterations before its first."""
        before = self.parent if self.run is None else self.run
        return 0 if before is None else runs[before].end

    def lineage(self, runs: Sequence[RunData], number: int) -> Lineage:
        """`number` tells it from the other plans."""
        if self.run is not None and (own := runs[self.run].lineage):
            return own
        parent = None if self.parent is None else runs[self.parent].lineage
        return unmade(number, self.point, self.done(runs), parent)

    def of_each_length(self, study: Study, runs: Sequence[RunData], budget: float) -> list["Plan"]:
        """The same batch at each length that `budget` allows, the shortest first."""
        parent = None if self.parent is None else runs[self.parent]
        if parent and study.can_extend(parent, budget) and np.array_equal(parent.point, self.point):
            return []  # that is more of the parent, with a needless copy
        repeated = 0 if self.run is None else study.repeated(runs[self.run])
        lengths = study.lengths_for(not self.done(runs), budget, repeated)
        return [replace(self, length=length) for length in lengths]

    def cost(self, study: Study, runs: Sequence[RunData]) -> float:
        return study.cost(self.length + (0 if self.run is None else study.repeated(runs[self.run])))

    @property
    def kind(self) -> str:
        if self.run is not None:
            return "More iterations of this run"
        return "A new run here" if self.parent is None else "A warm start here"

    def chosen(self, reason: str) -> "Choice":
        return Choice(self.point, reason, self.run, self.parent, self.length)


def in_flight(study: Study, runs: Sequence[RunData]) -> list[Plan]:
    flying = ((index, run) for index, run in enumerate(runs) if run.in_flight)
    return [Plan(run.point, run.coming or study.batch_length, index) for index, run in flying]


@dataclass(frozen=True)
class Choice:
    """A plan, with its reason. With no `length`, it has the usual one."""

    point: Array
    reason: str
    run: int | None = None
    parent: int | None = None
    length: int | None = None

    @classmethod
    def for_gain(cls, plan: Plan, gain: float) -> "Choice":
        amount = f"{gain:,.0f}" if 100 <= gain < 1e9 else f"{gain:.3g}"
        return plan.chosen(f"{plan.kind} should lower the best misfit the most, by {amount}.")
