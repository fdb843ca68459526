"""A batch: the next stretch of a run's iterations, its rows, and what came of it."""

import hashlib
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import count
from typing import Any

import numpy as np

from calibrant.errors import InvalidInput, invalid
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.earlier_runs import Earlier, EarlierRun
from calibrant.spec.outputs import Outputs, Row
from calibrant.spec.parameter_space import Array
from calibrant.spec.search import MOST_BATCHES, Search

_SMALL_SEEDS = 100


@dataclass(frozen=True)
class Batch:
    """The next iterations of one run. Batches, runs and iterations are numbered from 1.

    Run the model with `parameters` and `seed`, from `first_iteration` to `last_iteration`, both
    included. `id` names the batch, `run_id` names its run, and `reason` says why it was chosen.

    The first batch of a warm run has a `parent_run_id`: begin from a copy of that run's latest
    state. If `parent_is_earlier` is true, that run belongs to the earlier calibration.
    """

    id: int
    run_id: int
    parameters: dict[str, float]
    first_iteration: int
    last_iteration: int
    seed: int
    reason: str = ""
    parent_run_id: int | None = None
    parent_is_earlier: bool = False

    @property
    def iterations(self) -> int:
        return self.last_iteration - self.first_iteration + 1


def first_batch(
    spec: CampaignSpec,
    batch_id: int,
    run_id: int,
    parameters: Mapping[str, float],
    reason: str,
    earlier: Earlier | None = None,
) -> Batch:
    seed = run_seed(spec.search, run_id, earlier.seeds if earlier else ())
    values = spec.as_floats(parameters) if spec.needs_best_fit else dict(parameters)
    return Batch(batch_id, run_id, values, 1, spec.batch_length, seed, reason)


def check_batches(spec: CampaignSpec, batches: int) -> int:
    """The length that was asked of a verification."""
    if isinstance(batches, bool) or batches not in range(1, MOST_BATCHES + 1):
        problem = f"give a whole number from 1 to {MOST_BATCHES}, not {batches!r}."
        raise invalid("batches", "out_of_range", problem)
    if batches > 1 and spec.continuation == "none":
        problem = "this model gives one result per run."
        raise invalid("batches", "incompatible", problem, "For a second result, verify again.")
    return int(batches)


def run_seed(search: Search, run_id: int, taken: Collection[int] = ()) -> int:
    """An affine map modulo a prime, so that no two runs share a seed. It is never 0.

    The seeds of earlier work are skipped: they would repeat its noise as if it were news.
    """
    prime, digest = (
        _prime_within(search.max_seed),
        hashlib.sha256(str(search.seed).encode()).digest(),
    )
    stride = 1 + int.from_bytes(digest[:8]) % (prime - 1)
    offset, inverse = int.from_bytes(digest[8:16]), pow(stride, -1, prime)
    places = {(seed - 1 - offset) * inverse % prime for seed in taken if 0 < seed <= prime}
    place = run_id
    for skipped in sorted(places):
        place += 0 < skipped <= place
    return 1 + (stride * place + offset) % prime


def small_seed(search: Search, taken: Collection[int]) -> int:
    """In place of one that failed. It is as small as it can be, in case the size was the cause."""
    first = 1 + search.seed % (_SMALL_SEEDS // 2)
    return next(seed for seed in count(first) if seed not in taken)


@cache
def _prime_within(most: int) -> int:
    candidates = range(most, 2, -1)
    return next(n for n in candidates if all(n % k for k in range(2, math.isqrt(n) + 1)))


def tabulate(batch: Batch, rows: Iterable[Row], outputs: Outputs) -> Array:
    """The rows as an (iterations, outputs) array, with NaN for what is missing."""
    rows = list(rows)
    if not all(isinstance(row, Mapping) for row in rows):
        raise InvalidInput("Give a list of rows, each a {metric: value} mapping.")
    if len(rows) != batch.iterations:
        raise InvalidInput(
            f"Batch {batch.id} is iterations {batch.first_iteration} to {batch.last_iteration}, "
            f"so it needs {batch.iterations} rows, not {len(rows)}."
        )
    outputs.check_names(rows, "None")
    return outputs.table(rows, batch.first_iteration)


@dataclass(frozen=True)
class Outcome:
    """A batch and what came of it: values (iterations, metrics), a failure, or neither yet."""

    batch: Batch
    values: Array | None = None
    failure: str | None = None
    prediction: dict[str, Any] | None = None  # of a verification: plain data, fixed beforehand
    purpose: str = "search"  # or "requested", or "verification"
    # Its failure is that the checkpoint to begin from was gone, which says nothing of the model.
    checkpoint_lost: bool = False

    @property
    def in_flight(self) -> bool:
        return self.values is None and self.failure is None

    @property
    def cost(self) -> int:
        """In iterations."""
        return 0 if self.checkpoint_lost else self.batch.iterations


@dataclass(frozen=True)
class RunSoFar:
    first: Batch
    last: Outcome
    values: Array  # of its own iterations, without its ancestors'

    @property
    def start(self) -> int:
        """The iterations before its first."""
        return self.first.first_iteration - 1

    @property
    def crashed(self) -> bool:
        return self.last.failure is not None and not self.last.checkpoint_lost


def runs_in(spec: CampaignSpec, outcomes: Iterable[Outcome]) -> dict[int, RunSoFar]:
    """By id."""
    runs: dict[int, RunSoFar] = {}
    nothing = np.empty((0, spec.outputs.size))
    for outcome in outcomes:
        batch = outcome.batch
        run = runs.get(batch.run_id) or RunSoFar(batch, outcome, nothing)
        values = run.values
        if outcome.values is not None:
            before = values[: batch.first_iteration - 1 - run.start]
            values = np.vstack([before, outcome.values]) if len(before) else outcome.values
        runs[batch.run_id] = RunSoFar(run.first, outcome, values)
    return runs


def failed_warm_starts(runs: Collection[RunSoFar], from_earlier: bool) -> list[int]:
    """The runs that crashed at once, if no such warm start has worked: then that is the cause."""
    warm = [run for run in runs if run.start and run.first.parent_is_earlier == from_earlier]
    if any(len(run.values) for run in warm):
        return []
    return [run.first.run_id for run in warm if run.crashed]


def as_earlier_runs(
    spec: CampaignSpec,
    outcomes: Iterable[Outcome],
    aside: Collection[int],
    called: str | None,
    earlier: Earlier | None = None,
    checkpoints: bool = False,
) -> list[EarlierRun]:
    """For another campaign to start from. `called` names this one in that one's messages."""
    runs, found = runs_in(spec, outcomes), []
    blameless = {
        *failed_warm_starts(runs.values(), False),
        *failed_warm_starts(runs.values(), True),
    }
    inherited = {run.run_id: run.seed for run in earlier.runs} if earlier else {}
    parents = {run.first.parent_run_id for run in runs.values() if not run.first.parent_is_earlier}
    for run_id, run in runs.items():
        counts, first = run_id not in aside and run_id not in blameless, run.first
        # An ancestor is part of its descendants' path, even if its own rows do not count.
        if not (run_id in parents or (counts and (len(run.values) or run.crashed))):
            continue
        parent_seed = None
        if (parent := first.parent_run_id) is not None:
            parent_seed = inherited[parent] if first.parent_is_earlier else runs[parent].first.seed
        found.append(
            EarlierRun(
                parameters=first.parameters,
                rows=list(map(spec.outputs.plain, run.values)) if counts else [],
                seed=first.seed,
                crashed=counts and run.crashed,
                source=called and f"run {run_id} of {called}",
                first_iteration=first.first_iteration if run.start else None,
                parent_seed=parent_seed,
                run_id=run_id if checkpoints and run.last.values is not None else None,
            )
        )
    return found
