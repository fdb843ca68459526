"""Ask and tell, in memory. Stored campaigns decide through this too."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from calibrant.answers.view import View
from calibrant.engine.arrays import Array
from calibrant.engine.evidence import Belief, Estimate, Run, Sampler, Study
from calibrant.engine.opening import open_search
from calibrant.engine.policies import believe, surface_of
from calibrant.errors import InvalidInput
from calibrant.spec.batch import Batch, Row, run_seed, tabulate
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.targets import FARTHEST_MISS, Bound

__all__ = ["Batch", "Best", "Calibration", "Metric", "Outcome"]

StopReason = Literal["calibrated", "unreachable", "budget"]

_FORMAT = 1


@dataclass(frozen=True)
class Metric:
    """The belief in one metric's limit, beside its target."""

    mean: float
    sd: float
    target: float
    tolerance: float
    bound: Bound | None = None  # "at_least" or "at_most", for a one-sided target


@dataclass(frozen=True)
class Best:
    """A parameter vector, and what the model is believed to converge to there."""

    parameters: dict[str, float]
    misfit: float
    metrics: dict[str, Metric]


@dataclass(frozen=True)
class Outcome:
    """A batch and what came of it: values (iterations, metrics), a failure, or neither yet."""

    batch: Batch
    values: Array | None = None
    failure: str | None = None

    @property
    def in_flight(self) -> bool:
        return self.values is None and self.failure is None


class Calibration:
    """One calibration whose batches the caller runs: `ask` for one, then `tell` its rows."""

    def __init__(self, spec: Mapping[str, Any] | CampaignSpec) -> None:
        self.spec = CampaignSpec.parse(spec)
        self._study, targets = Study.of(self.spec), self.spec.targets.values()
        self._aims = np.array([target.aim for target in targets])
        # Signed so that a one-sided target's faults are the positive misses.
        self._widths = np.array([-t.width if t.bound == "at_least" else t.width for t in targets])
        self._outcomes: list[Outcome] = []
        # The belief is a function of the outcomes and of `_inherited`. Only `ask` hands a
        # sampler on, so looking at `best()` never changes what comes next.
        self._inherited: Sampler | None = None
        self._handed_on: Sampler | None = None
        self._cached: Belief | None = None

    def ask(self) -> Batch:
        """The next batch to run, allowing for any that are in flight."""
        runs, space = self._runs(), self._study.space
        if belief := self._belief():
            choice = belief.choose(runs, self.batches_left or math.inf)
            self._handed_on = belief.sampler
        else:
            choice = open_search(self._study, runs)
        parameters, reason = space.to_values(choice.point), choice.reason
        run_id, done = len(runs) + 1, 0
        if choice.run is not None:
            run_id, done = choice.run + 1, runs[choice.run].iterations
            parameters = self._parameters_of(run_id)
        elif not runs and (guess := space.guess()):
            parameters, reason = guess, "The starting guess."
        batch = Batch(
            id=len(self._outcomes) + 1,
            run_id=run_id,
            parameters=parameters,
            first_iteration=done + 1 if self.spec.continuation == "resume" else 1,
            last_iteration=done + self._study.batch_length,
            seed=run_seed(self.spec.search.seed, run_id),
            reason=reason,
        )
        self._outcomes.append(Outcome(copy.deepcopy(batch)))
        return batch

    def tell(self, batch: Batch, rows: Iterable[Row]) -> None:
        """Record one {metric: value} for each of the batch's iterations; None or NaN is missing."""
        asked = self._awaited(batch)
        self._settle(Outcome(asked, values=tabulate(asked, rows, list(self.spec.targets))))

    def fail(self, batch: Batch, why: str) -> None:
        """Record that the model crashed. The batch is spent, and the search avoids the place."""
        self._settle(Outcome(self._awaited(batch), failure=str(why)))

    def best(self) -> Best | None:
        """The recommendation; None until a batch has landed."""
        belief = self._belief()
        return self._in_users_units(belief.best) if belief else None

    def run_limits(self) -> dict[int, Best]:
        """The belief at each run that has a landed batch, by the run's id."""
        estimates = belief.run_estimates if (belief := self._belief()) else ()
        return {e.run + 1: self._in_users_units(e) for e in estimates if e.run is not None}

    def view(self) -> View | None:
        """For `calibrant.answers`; None until a batch has landed."""
        if (belief := self._belief()) is None:
            return None
        runs = self._runs()
        surface, ids = surface_of(belief, self._study, runs), range(1, len(runs) + 1)
        return View(self.spec, self._study, runs, ids, belief, surface, self._aims, self._widths)

    @property
    def stop_reason(self) -> StopReason | None:
        """Advice: `ask` still answers after it is set."""
        if (belief := self._belief()) and belief.verdict:
            return belief.verdict
        return "budget" if self.batches >= self.spec.search.max_batches else None

    @property
    def batches(self) -> int:
        """The budget spent on landed and failed batches, repeated iterations included."""
        return self._cost(outcome for outcome in self._outcomes if not outcome.in_flight)

    @property
    def batches_left(self) -> int:
        """The budget that is neither spent nor in flight."""
        return max(self.spec.search.max_batches - self._cost(self._outcomes), 0)

    @property
    def in_flight(self) -> list[Batch]:
        """The batches that were asked for and are not yet told or failed."""
        return [copy.deepcopy(outcome.batch) for outcome in self._outcomes if outcome.in_flight]

    @property
    def sampler(self) -> Sampler | None:
        """What the next belief will start from."""
        return self._handed_on or self._inherited

    @classmethod
    def restore(
        cls, spec: CampaignSpec, outcomes: Sequence[Outcome], sampler: Sampler | None
    ) -> Self:
        """Carry on from a history that is kept elsewhere."""
        calibration = cls(spec)
        calibration._outcomes, calibration._inherited = list(outcomes), sampler
        return calibration

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data, from which `from_dict` carries on exactly."""
        return {
            "format": _FORMAT,
            "spec": self.spec.to_dict(),
            # A store that sorts keys must not reorder the columns.
            "order": {"parameters": [*self.spec.parameters], "targets": [*self.spec.targets]},
            "batches": [_outcome_to_dict(outcome) for outcome in self._outcomes],
            "samplers": copy.deepcopy([self._inherited, self._handed_on]),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        try:
            if data["format"] != _FORMAT:
                raise InvalidInput(
                    f"This calibration was saved in format {data['format']}, and this version "
                    f"of Calibrant reads format {_FORMAT}. Upgrade Calibrant."
                )
            spec = dict(data["spec"])
            for table, names in data["order"].items():
                spec[table] = {name: spec[table][name] for name in names}
            outcomes = [_outcome_from_dict(saved) for saved in data["batches"]]
            inherited, handed_on = copy.deepcopy(data["samplers"])
        except (KeyError, TypeError) as error:
            raise InvalidInput(f"This is not what Calibration.to_dict() gave: {error!r}.") from None
        calibration = cls.restore(CampaignSpec.parse(spec), outcomes, inherited)
        calibration._handed_on = handed_on
        return calibration

    def _awaited(self, batch: Batch) -> Batch:
        known = self._outcomes[batch.id - 1] if 1 <= batch.id <= len(self._outcomes) else None
        if known is None or (known.batch.run_id, known.batch.seed) != (batch.run_id, batch.seed):
            raise InvalidInput(f"Batch {batch.id} did not come from this calibration's ask().")
        if not known.in_flight:
            raise InvalidInput(f"Batch {batch.id} was already told or failed. Ask for another.")
        return known.batch

    def _settle(self, outcome: Outcome) -> None:
        self._outcomes[outcome.batch.id - 1] = outcome
        self._inherited, self._handed_on, self._cached = self.sampler, None, None

    def _cost(self, outcomes: Iterable[Outcome]) -> int:
        return sum(outcome.batch.iterations for outcome in outcomes) // self._study.batch_length

    def _belief(self) -> Belief | None:
        if self._cached is None and any(outcome.values is not None for outcome in self._outcomes):
            self._cached = believe(self._study, self._runs(), self._inherited)
        return self._cached

    def _runs(self) -> list[Run]:
        runs: dict[int, Run] = {}
        for outcome in self._outcomes:
            batch = outcome.batch
            run = runs.get(batch.run_id) or Run(
                self._study.space.to_point(batch.parameters), np.empty((0, self._study.metrics))
            )
            if outcome.values is not None:
                with np.errstate(over="ignore"):
                    misses = (outcome.values - self._aims) / self._widths
                misses = np.clip(misses, -FARTHEST_MISS, FARTHEST_MISS)
                earlier = run.misses[: batch.first_iteration - 1]
                run = replace(run, misses=np.vstack([earlier, misses]))
            crashed = outcome.failure is not None
            runs[batch.run_id] = replace(run, crashed=crashed, in_flight=outcome.in_flight)
        return list(runs.values())

    def _parameters_of(self, run_id: int) -> dict[str, float]:
        return dict(next(o.batch.parameters for o in self._outcomes if o.batch.run_id == run_id))

    def _in_users_units(self, estimate: Estimate) -> Best:
        if estimate.run is None:
            parameters = self._study.space.to_values(estimate.point)
        else:
            parameters = self._parameters_of(estimate.run + 1)
        means, sds = self._aims + self._widths * estimate.miss, abs(self._widths) * estimate.sd
        metrics = {
            name: Metric(float(mean), float(sd), target.aim, target.width, target.bound)
            for (name, target), mean, sd in zip(self.spec.targets.items(), means, sds, strict=True)
        }
        return Best(parameters, estimate.misfit, metrics)


def _outcome_to_dict(outcome: Outcome) -> dict[str, Any]:
    values = None
    if outcome.values is not None:
        values = [[None if math.isnan(v) else v for v in row] for row in outcome.values.tolist()]
    return {"batch": asdict(outcome.batch), "values": values, "failure": outcome.failure}


def _outcome_from_dict(saved: Mapping[str, Any]) -> Outcome:
    values = None if saved["values"] is None else np.array(saved["values"], dtype=float)
    return Outcome(Batch(**copy.deepcopy(saved["batch"])), values, saved["failure"])
