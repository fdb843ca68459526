"""All that a calibration has been told, and the runs that it comes to."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from calibrant.answers.verification import verifications_in
from calibrant.engine import evidence
from calibrant.engine.arrays import Array
from calibrant.engine.evidence import RunData
from calibrant.engine.likelihood import chance_within_tolerance
from calibrant.engine.lineage import Lineage
from calibrant.errors import InvalidInput
from calibrant.report.facts import BatchRecord, Iteration
from calibrant.schemas import Estimate, Metric
from calibrant.spec.batch import (
    Batch,
    Outcome,
    RunSoFar,
    as_earlier_runs,
    failed_warm_starts,
    runs_in,
)
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.earlier_runs import Earlier, EarlierRun
from calibrant.spec.targets import FARTHEST_MISS, Target

# By whether the parent is of the earlier work, whose checkpoints a changed model may not read.
MOST_FAILED_WARM_STARTS = {False: 2, True: 1}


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
    earlier_id: int | None = None  # what such a run is called there


class History:
    def __init__(self, spec: CampaignSpec, earlier: Earlier | None) -> None:
        self.earlier = earlier
        self.outcomes: list[Outcome] = []
        self.aside: set[int] = set()
        self.outside: set[int] = set()  # runs that edited bounds no longer allow
        self._spec, self._space = spec, spec.space
        self._outputs = spec.outputs
        self._to_misses = np.asarray if spec.needs_best_fit else Units(spec.targets).to_misses
        every = earlier.aged_runs if earlier else []
        self._may_be_warm = spec.warm_start or any(run.start for run in every)
        self._by_seed: dict[int | None, Lineage] = {}  # those of the earlier work
        self._inherited = self._inherit(every, earlier.usable_runs(spec) if earlier else [])

    @property
    def run_count(self) -> int:
        return max((outcome.batch.run_id for outcome in self.outcomes), default=0)

    def restore(self, outcomes: Iterable[Outcome], aside: Iterable[int]) -> None:
        self.outcomes = list(outcomes)
        self.aside = set(map(self.known, aside))

    def entries(self) -> list[Entry]:
        """What counts. Earlier work comes first, so that a new run moves no other's index."""
        runs, disputing = runs_in(self._spec, self.outcomes), self._disputing()
        failed = {kind: failed_warm_starts(runs.values(), kind) for kind in (False, True)}
        # A parent stays as it is until its child has run, since a retry copies it again.
        copied, lost = set[tuple[bool, int | None]](), set[tuple[bool, int | None]]()
        for each in self.outcomes:
            source = each.batch.parent_is_earlier, each.batch.parent_run_id or each.batch.run_id
            if each.checkpoint_lost:
                lost.add(source)
            elif each.in_flight and each.batch.parent_run_id:
                copied.add(source)

        def has_checkpoint(is_earlier: bool, run_id: int | None) -> bool:
            works = len(failed[is_earlier]) < MOST_FAILED_WARM_STARTS[is_earlier]
            return works and run_id is not None and (is_earlier, run_id) not in lost

        entries = [
            replace(e, run=replace(e.run, has_checkpoint=has_checkpoint(True, e.earlier_id)))
            for e in self._inherited
        ]
        lineages = self._lineages(runs)
        for run_id, run in runs.items():
            if run_id in self.aside or run_id in failed[run.first.parent_is_earlier]:
                continue
            last, parameters = run.last, run.first.parameters
            data = RunData(
                self._space.to_point(parameters),
                self._to_misses(run.values),
                crashed=run.crashed,
                in_flight=last.in_flight,
                coming=last.in_flight * (last.batch.last_iteration - run.start - len(run.values)),
                allowed=run_id not in self.outside,
                disputes=run_id in disputing,
                lineage=lineages[run_id],
                has_checkpoint=has_checkpoint(False, run_id),
                frozen=(False, run_id) in copied | lost or run_id in self.outside,
            )
            if not last.checkpoint_lost or data.iterations:
                entries.append(Entry(run_id, parameters, data))
        if self._may_be_warm or any(run.start for run in runs.values()):
            return entries
        return [replace(entry, run=replace(entry.run, lineage=None)) for entry in entries]

    def failed_warm_starts(self) -> list[Outcome]:
        """Those that crashed at once, while none of their kind has worked."""
        runs = runs_in(self._spec, self.outcomes)
        kinds = (failed_warm_starts(runs.values(), kind) for kind in (False, True))
        return [runs[run_id].last for each in kinds for run_id in each]

    def batch_records(self) -> list[BatchRecord]:
        return [
            BatchRecord(each.batch, each.purpose, "landed", each.batch.iterations, cost=each.cost)
            if each.values is not None
            else BatchRecord(
                each.batch,
                each.purpose,
                "running" if each.in_flight else "failed",
                0,
                cost=each.cost,
            )
            for each in self.outcomes
        ]

    def iterations(self) -> Iterator[Iteration]:
        for run_id, run in runs_in(self._spec, self.outcomes).items():
            for number, row in enumerate(run.values, run.start + 1):
                yield run_id, number, row

    def as_earlier(self, model_changed: bool, checkpoints: bool) -> Earlier:
        spec = self._spec
        runs = as_earlier_runs(
            spec, self.outcomes, self.aside, spec.name, self.earlier, checkpoints
        )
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

    def spent(self, with_in_flight: bool = False) -> int:
        """In iterations."""
        return sum(each.cost for each in self.outcomes if with_in_flight or not each.in_flight)

    def _lineages(self, runs: Mapping[int, RunSoFar]) -> dict[int, Lineage]:
        found: dict[int, Lineage] = {}
        seeds = {run.run_id: run.seed for run in self.earlier.runs} if self.earlier else {}
        for run_id, run in runs.items():
            parent = None
            if (source := run.first.parent_run_id) is not None:
                is_earlier = run.first.parent_is_earlier
                parent = self._by_seed[seeds[source]] if is_earlier else found[source]
            point = self._space.to_point(run.first.parameters)
            found[run_id] = Lineage(run_id, point, run.start, parent)
        return found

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

    def _inherit(self, every: list[EarlierRun], usable: list[EarlierRun]) -> list[Entry]:
        def lineage_of(old: EarlierRun, key: int) -> Lineage:
            parent = self._by_seed[old.parent_seed] if old.start else None
            return Lineage(key, self._space.to_point(old.parameters), old.start, parent, old.age)

        needed = {old.parent_seed for old in usable}
        for old in reversed(every):
            needed |= {old.parent_seed} if old.seed in needed else set()
        needed |= {old.seed for old in usable if old.run_id is not None}
        for number, old in enumerate(every, 1):
            if old.seed is not None and old.seed in needed:
                self._by_seed.setdefault(old.seed, lineage_of(old, -number))
        entries = []
        for number, old in enumerate(usable, len(every) + 1):
            own, known = lineage_of(old, -number), self._by_seed.get(old.seed)
            # Runs that were made by hand may share a seed.
            lineage = known if known and np.array_equal(known.point, own.point) else own
            entries.append(self._entry_of(old, lineage))
        return entries

    def _entry_of(self, old: EarlierRun, lineage: Lineage) -> Entry:
        misses = self._to_misses(self._outputs.table(old.rows))
        # That an older model crashed says little of this one.
        crashed, point = old.crashed and not old.age, self._space.to_point(old.parameters)
        run = RunData(point, misses, crashed, earlier=True, age=old.age, lineage=lineage)
        earlier_id = old.run_id if old.seed is not None else None
        try:
            return Entry(None, self._space.checked(old.parameters), run, earlier_id)
        except InvalidInput:
            return Entry(None, old.parameters, replace(run, allowed=False), earlier_id)
