"""All that a report says, put together alike for the library and for a stored campaign."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from pydantic import Field

from calibrant.schemas import Estimate, Explanation, Verification
from calibrant.schemas.base import Shape, Vector
from calibrant.spec.batch import Batch
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.earlier_runs import Earlier
from calibrant.spec.series import Array

if TYPE_CHECKING:
    from calibrant.answers.fit import FitView

Iteration = tuple[int, int, Array]  # its run's number, its own, and its packed values


class RunFacts(Shape):
    number: int
    parameters: Vector
    seed: int
    iterations: int  # its own
    first_iteration: int = 1
    parent: int | None = None  # the number of the run that it began from
    parent_is_earlier: bool = False
    purpose: str
    state: str  # of its last batch
    set_aside: bool
    limits: Estimate | None = None

    @property
    def last_iteration(self) -> int:
        return self.first_iteration + self.iterations - 1


def repeat_length(spec: CampaignSpec, runs: Sequence[RunFacts]) -> int:
    """How long a run from scratch should be, to show the answer."""
    return spec.search.horizon or max([spec.batch_length, *(run.last_iteration for run in runs)])


class Cost(Shape):
    batches: int
    budget: int
    iterations: int
    failed_batches: int = 0
    model_hours: float | None = None
    disk_bytes: int | None = None
    started_at: datetime | None = None
    ended_at: datetime | None = None


class Status(Shape):
    """Where a campaign stands. `best` and `explanation` are None until there is an answer."""

    state: str
    stop_reason: str | None = None
    error: str | None = None
    best: Estimate | None = None
    explanation: Explanation | None = None
    outdated: bool = False  # the campaign has changed since `best` and `explanation`
    misfit_by_batch: dict[int, float] = Field(default_factory=dict)  # as it was believed then
    verifications: list[Verification] = Field(default_factory=list)
    campaign_id: str | None = None
    written_at: datetime | None = None


class ReportFacts(Status):
    name: str | None = None
    spec: dict[str, Any]  # as `CampaignSpec.to_dict` gives it
    deterministic: bool = False
    runs: list[RunFacts]
    repeat_iterations: int | None = None  # of a run from scratch, if some runs were warm
    cost: Cost
    earlier_ages: list[int] = Field(default_factory=list)  # of the runs that it started from
    version: str = Field(default_factory=lambda: version("calibrant"))


@dataclass(frozen=True)
class BatchRecord:
    batch: Batch
    purpose: str  # of its run
    state: str
    iterations_done: int
    seconds: float | None = None  # for which its model ran
    cost: int = 0  # in iterations


@dataclass(frozen=True)
class CampaignRecord:
    """What is known of a campaign. The costly parts are functions, called only when needed."""

    spec: CampaignSpec
    batches: Sequence[BatchRecord]
    set_aside: Collection[int]
    earlier: Earlier | None
    answer: Callable[[], Estimate]  # raises Conflict while there is none
    run_limits: Callable[[], Mapping[int, Estimate]]
    iterations: Callable[[], Iterable[Iteration]]
    status: Callable[[], Status]
    fit: Callable[[], "FitView"]  # raises Conflict if there is none
    model_name: str | None = None  # of a registered model, whose definition is not shown
    started_at: datetime | None = None
    ended_at: datetime | None = None
    disk_bytes: int | None = None

    def facts(self) -> ReportFacts:
        runs = self.runs()
        is_warm = any(run.parent for run in runs)
        return ReportFacts(
            **dict(self.status()),
            name=self.spec.name,
            spec=self.spec.to_dict() | ({"model": self.model_name} if self.model_name else {}),
            deterministic=self.spec.deterministic,
            runs=runs,
            repeat_iterations=repeat_length(self.spec, runs) if is_warm else None,
            cost=self._cost(),
            earlier_ages=self.earlier.usable_ages(self.spec) if self.earlier else [],
        )

    def runs(self) -> list[RunFacts]:
        first = {each.batch.run_id: each for each in reversed(self.batches)}
        landed = {
            b.batch.run_id: b.batch.last_iteration for b in self.batches if b.state == "landed"
        }
        limits = self.run_limits()
        return [
            RunFacts(
                number=run,
                parameters=last.batch.parameters,
                seed=last.batch.seed,
                iterations=max(landed.get(run, 0) - first[run].batch.first_iteration + 1, 0),
                first_iteration=first[run].batch.first_iteration,
                parent=first[run].batch.parent_run_id,
                parent_is_earlier=first[run].batch.parent_is_earlier,
                purpose=first[run].purpose,
                state=last.state,
                set_aside=run in self.set_aside,
                limits=limits.get(run),
            )
            for run, last in {each.batch.run_id: each for each in self.batches}.items()
        ]

    def _cost(self) -> Cost:
        spent = [each for each in self.batches if each.state in ("landed", "failed")]
        seconds = [each.seconds for each in self.batches if each.seconds is not None]
        return Cost(
            batches=self.spec.in_batches(sum(each.cost for each in spent)),
            budget=self.spec.search.max_batches,
            iterations=sum(each.iterations_done for each in spent),
            failed_batches=sum(each.state == "failed" for each in spent),
            model_hours=sum(seconds) / 3600 if seconds else None,
            disk_bytes=self.disk_bytes,
            started_at=self.started_at,
            ended_at=self.ended_at,
        )
