"""All that a calibration has been told, and the runs that it comes to."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from calibrant.answers.verification import verifications_in
from calibrant.engine import evidence
from calibrant.engine.arrays import Array
from calibrant.engine.evidence import RunData
from calibrant.engine.likelihood import chance_within_tolerance
from calibrant.errors import InvalidInput
from calibrant.report.facts import BatchRecord, Iteration
from calibrant.schemas import Estimate, Metric
from calibrant.spec.batch import Batch, Outcome, as_earlier_runs, runs_in
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.earlier_runs import Earlier, EarlierRun
from calibrant.spec.parameter_space import ParameterSpace, check_vector
from calibrant.spec.targets import FARTHEST_MISS, Target


class Units:
    def __init__(self, targets: Mapping[str, Target]) -> None:
        self._targets, each = targets, targets.values()
        self.aims = np.array([target.aim for target in each])
        # Signed so that a one-sided target's faults are the positive misses.
        self.widths = np.array([-t.width if t.bound == "at_least" else t.width for t in each])

    def to_misses(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            misses = (values - self.aims) / self.widths
        return np.asarray(np.clip(misses, -FARTHEST_MISS, FARTHEST_MISS))

    def to_metrics(self, miss: Array, sd: Array, chance: Array | None = None) -> dict[str, Metric]:
        """With no `chance`, the belief is taken to be normal."""
        if chance is None:
            one_sided = np.array([target.bound is not None for target in self._targets.values()])
            chance = chance_within_tolerance(miss, np.maximum(sd, 1e-12), one_sided)
        means, sds = self.aims + self.widths * miss, abs(self.widths) * sd
        columns = zip(self._targets.items(), means, sds, np.clip(chance, 0, 1), strict=True)
        return {
            name: Metric(
                mean=mean, sd=sd, target=t.aim, tolerance=t.width, bound=t.bound, chance=chance
            )
            for (name, t), mean, sd, chance in columns
        }

    def to_estimate(
        self, parameters: Mapping[str, float], believed: evidence.PointEstimate
    ) -> Estimate:
        metrics = self.to_metrics(believed.miss, believed.sd, believed.chance)
        return Estimate(parameters=dict(parameters), misfit=believed.misfit, metrics=metrics)


@dataclass(frozen=True)
class Entry:
    """A run as the user knows it, and as the engine does."""

    run_id: int | None  # None for a run of earlier work
    parameters: Mapping[str, float]
    run: RunData


class History:
    def __init__(self, spec: CampaignSpec, earlier: Earlier | None) -> None:
        self.earlier = earlier
        self.outcomes: list[Outcome] = []
        self.aside: set[int] = set()
        self._spec, self._space = spec, ParameterSpace(spec.parameters)
        self._outputs = spec.outputs
        self._to_misses = np.asarray if spec.needs_best_fit else Units(spec.targets).to_misses
        self._inherited = list(map(self._inherit, earlier.usable_runs(spec))) if earlier else []

    @property
    def run_count(self) -> int:
        return max((outcome.batch.run_id for outcome in self.outcomes), default=0)

    def restore(self, outcomes: Iterable[Outcome], aside: Iterable[int]) -> None:
        self.outcomes = list(outcomes)
        self.aside = set(map(self.known, aside))

    def entries(self) -> list[Entry]:
        """What counts. Earlier work comes first, so that a new run moves no other's index."""
        own, disputing = [], self._disputing()
        for last, values in runs_in(self._spec, self.outcomes, self.aside):
            parameters, misses = last.batch.parameters, self._to_misses(values)
            point = self._space.to_point(parameters)
            run = RunData(point, misses, crashed=last.failure is not None, in_flight=last.in_flight)
            run = replace(run, disputes=last.batch.run_id in disputing)
            own.append(Entry(last.batch.run_id, parameters, run))
        return self._inherited + own

    def batch_records(self) -> list[BatchRecord]:
        return [
            BatchRecord(each.batch, each.purpose, "landed", each.batch.iterations)
            if each.values is not None
            else BatchRecord(each.batch, each.purpose, "running" if each.in_flight else "failed", 0)
            for each in self.outcomes
        ]

    def iterations(self) -> Iterator[Iteration]:
        for last, values in runs_in(self._spec, self.outcomes, aside=()):
            for number, row in enumerate(values, 1):
                yield last.batch.run_id, number, row

    def as_earlier(self, model_changed: bool) -> Earlier:
        runs = as_earlier_runs(self._spec, self.outcomes, self.aside, self._spec.name)
        return Earlier.of(runs, model_changed=model_changed, inherited=self.earlier)

    def awaited(self, batch: Batch) -> Outcome:
        known = self.outcomes[batch.id - 1] if 1 <= batch.id <= len(self.outcomes) else None
        if known is None or (known.batch.run_id, known.batch.seed) != (batch.run_id, batch.seed):
            raise InvalidInput(f"Batch {batch.id} did not come from this calibration's ask().")
        if not known.in_flight:
            raise InvalidInput(f"Batch {batch.id} was already told or failed. Ask for another.")
        return known

    def known(self, run_id: int) -> int:
        if isinstance(run_id, bool) or run_id not in range(1, self.run_count + 1):
            runs = f"Its runs are 1 to {self.run_count}." if self.outcomes else "It has none yet."
            raise InvalidInput(f"This calibration has no run {run_id!r}. {runs}")
        return int(run_id)

    def cost(self, outcomes: Iterable[Outcome]) -> int:
        return sum(outcome.batch.iterations for outcome in outcomes) // self._spec.batch_length

    def _disputing(self) -> set[int]:
        """Verifications that disagreed or failed, while no batch asked for since has landed."""
        ended = [o for o in self.outcomes if not o.in_flight and o.batch.run_id not in self.aside]
        found = set()
        for outcome in reversed(ended):
            checks = verifications_in([outcome], self._outputs)
            if any(check.agrees is False or check.state == "failed" for check in checks):
                found.add(outcome.batch.run_id)
            elif outcome.values is not None:
                break
        return found

    def _inherit(self, old: EarlierRun) -> Entry:
        misses = self._to_misses(self._outputs.table(old.rows))
        # That an older model crashed says little of this one.
        crashed = old.crashed and not old.age
        run = RunData(
            self._space.to_point(old.parameters), misses, crashed, earlier=True, age=old.age
        )
        try:
            return Entry(None, check_vector(self._spec.parameters, old.parameters), run)
        except InvalidInput:
            return Entry(None, old.parameters, replace(run, allowed=False))
