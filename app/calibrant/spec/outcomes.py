"""What came of each batch, and the runs that those add up to."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrant.spec.batch import Batch
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.earlier import EarlierRun
from calibrant.spec.space import Array


@dataclass(frozen=True)
class Outcome:
    """A batch and what came of it: values (iterations, metrics), a failure, or neither yet."""

    batch: Batch
    values: Array | None = None
    failure: str | None = None
    prediction: dict[str, Any] | None = None  # of a verification: plain data, fixed beforehand

    @property
    def in_flight(self) -> bool:
        return self.values is None and self.failure is None


def runs_in(
    spec: CampaignSpec, outcomes: Iterable[Outcome], aside: Collection[int]
) -> list[tuple[Outcome, Array]]:
    """The last outcome and all the values of each run that is not set aside."""
    runs: dict[int, tuple[Outcome, Array]] = {}
    nothing = np.empty((0, len(spec.targets)))
    for outcome in outcomes:
        batch = outcome.batch
        _, values = runs.get(batch.run_id, (outcome, nothing))
        if outcome.values is not None:
            values = np.vstack([values[: batch.first_iteration - 1], outcome.values])
        runs[batch.run_id] = outcome, values
    return [run for run_id, run in runs.items() if run_id not in aside]


def as_earlier_runs(
    spec: CampaignSpec, outcomes: Iterable[Outcome], aside: Collection[int], called: str | None
) -> list[EarlierRun]:
    """For another campaign to start from. `called` names this one in that one's messages."""
    return [
        EarlierRun(
            parameters=last.batch.parameters,
            rows=[dict(zip(spec.targets, row, strict=True)) for row in values.tolist()],
            seed=last.batch.seed,
            crashed=last.failure is not None,
            source=called and f"run {last.batch.run_id} of {called}",
        )
        for last, values in runs_in(spec, outcomes, aside)
        if len(values) or last.failure is not None
    ]
