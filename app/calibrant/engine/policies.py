"""What every policy offers, and the belief that each `search.policy` stands for."""

from collections.abc import Sequence
from typing import Protocol

from calibrant.engine.arrays import Array
from calibrant.engine.evidence import Choice, PointEstimate, RunData, Sampler, Study, Verdict
from calibrant.engine.kg_policy import KgBelief
from calibrant.engine.optima import Optima
from calibrant.engine.paper.policy import PaperBelief
from calibrant.engine.posterior import Posterior


class PolicyBelief(Protocol):
    """A policy's view of the landed and failed batches."""

    @property
    def best(self) -> PointEstimate: ...

    @property
    def verdict(self) -> Verdict | None: ...

    @property
    def sampler(self) -> Sampler | None: ...

    @property
    def run_estimates(self) -> Sequence[PointEstimate]:
        """One for each run with a landed batch, though `paper` has none of an older model."""

    @property
    def posterior(self) -> Posterior:
        """The belief in every metric, from which explanations are made."""

    @property
    def optima(self) -> Optima: ...

    @property
    def compromise(self) -> Array:
        """The point to offer when no point meets every target."""

    def choose(self, runs: Sequence[RunData], budget: float) -> Choice:
        """The next batch. `runs` are those believed in and any since started, as they now stand."""

    def fresh_run(self, skipped: int, iterations: int) -> tuple[Array, Array]:
        """Mean and standard deviation of a new run's mean miss at the best point."""

    def map(
        self, runs: Sequence[RunData], grid: Array, fresh: Array, alternatives: Array
    ) -> tuple[Array, Array, Array]:
        """The misfit's mean and variance on `grid`, and the gain of a new run at `fresh` points."""


def believe(
    study: Study, runs: Sequence[RunData], sampler: Sampler | None, as_stored: bool = False
) -> PolicyBelief | None:
    """None while there is nothing to believe. With `as_stored`, the sampler takes no steps."""
    landed = [run for run in runs if run.iterations]
    if study.search.policy == "paper":
        return PaperBelief(study, runs) if any(not run.age for run in landed) else None
    return KgBelief(study, runs, sampler, as_stored) if landed else None
