"""What the emulator learns from: each run's one result, or means over blocks of its iterations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from calibrant.engine.arrays import Array, Indices
from calibrant.engine.best_fit.gaussian_process import Sites
from calibrant.engine.best_fit.observations import LARGEST, Observations
from calibrant.engine.evidence import Plan, RunData, Study
from calibrant.engine.lineage import Lineage

_BLOCKS = 3  # of a first batch
_MOST_BLOCKS = 6
_DIVERGED = 1e7  # times the least sum of squares, or that of the observations' own spread


@dataclass(frozen=True)
class Readings:
    """`sites.runs` index `runs`. One that lacks an output or diverges counts as crashed."""

    runs: Sequence[RunData]
    sites: Sites
    values: Sequence[Array]  # not stacked, since they may fill the memory
    horizon: float  # in batches
    converges: bool
    exact: bool  # a run's own values are the truth at its point
    sums: Array  # (readings, groups) of squared residuals
    deviances: Array
    unscored: list[int]  # those runs
    jagged: bool = False  # they are exact, but with numerical noise from one point to the next

    @classmethod
    def of(cls, study: Study, data: Observations, runs: Sequence[RunData]) -> "Readings":
        read = {
            i: _read(study, run, i) for i, run in enumerate(runs) if run.iterations and not run.age
        }
        scored = {i: np.array([*map(data.sums, means)]) for i, (_, means) in read.items() if means}
        if scored:
            # One run that has blown up would swamp all that the others show.
            least = np.min([each[-1] for each in scored.values()], axis=0)
            most = _DIVERGED * np.max([least, data.spreads, data.sizes * ~data.estimated], axis=0)
            sound = {i: each for i, each in scored.items() if (each[-1] <= most).all()}
            scored = sound or scored
        unscored = [index for index in read if index not in scored]
        runs = [
            replace(run, misses=run.misses[:0], crashed=True) if index in unscored else run
            for index, run in enumerate(runs)
        ]
        nowhere = read_between(study, np.zeros(study.space.dimension), [], 0)
        every = Sites.joined(nowhere, *(read[index][0] for index in scored))
        values = [mean for index in scored for mean in read[index][1]]
        sums = np.vstack([np.zeros((0, len(data.groups))), *scored.values()])
        converges = study.continuation != "none"
        horizon = (study.search.horizon or math.inf) / study.batch_length
        deviances = data.deviance(sums, every.points)
        found = cls(runs, every, values, horizon, converges, False, sums, deviances, unscored)
        repeats = study.deterministic or bool(found.repeats())
        return replace(found, exact=repeats and not converges)

    def repeats(self) -> bool | None:
        """Whether runs at one point gave the same values; None if no point was run twice."""
        first: dict[bytes, Array] = {}
        same = None
        for point, values in zip(self.sites.points, self.values, strict=True):
            if (other := first.setdefault(point.tobytes(), values)) is not values:
                same = same is not False and np.allclose(values, other, rtol=1e-12, atol=0)
        return same

    @property
    def smooth(self) -> bool:
        """Whether the emulator should pass through every reading."""
        return self.exact and not self.jagged

    @property
    def ended(self) -> list[RunData]:
        return [run for run in self.runs if run.iterations or run.crashed]

    @cached_property
    def ranked(self) -> Indices:
        """The last reading of each run that could be the answer, the best first."""
        last = np.flatnonzero(np.diff(self.sites.runs, append=-2))
        last = last[[self.runs[index].eligible for index in self.sites.runs[last]]]
        return np.asarray(last[np.argsort(self.deviances[last], kind="stable")])


def _read(study: Study, run: RunData, index: int) -> tuple[Sites, list[Array]]:
    """The blocks that have every output; none, if the last block has not."""
    edges = _edges(study, run.start, run.end)
    means = [_mean(run.misses[a - run.start : b - run.start]) for a, b in pairwise(edges)]
    whole = np.array([np.all(np.abs(mean) < LARGEST) for mean in means], bool)
    kept = np.flatnonzero(whole & whole[-1:])
    sites = read_between(study, run.point, edges, index, run.lineage)
    return sites[kept], [means[i] for i in kept.tolist()]


def planned(study: Study, runs: Sequence[RunData], plans: Sequence[Plan]) -> Sites:
    """The readings that these batches would give."""
    found = []
    for number, plan in enumerate(plans):
        done, lineage = plan.done(runs), runs[0].lineage and plan.lineage(runs, number)
        end, index = done + plan.length, len(runs) + number if plan.run is None else plan.run
        edges = [done, end] if done else _edges(study, 0, end)
        found.append(read_between(study, plan.point, edges, index, lineage))
    return Sites.joined(*found)


def _edges(study: Study, start: int, end: int) -> list[int]:
    """Of a run's own iterations after the burn-in. Blocks grow longer, as a transient slows."""
    if study.continuation == "none":
        return [0, 1]
    if end <= (first := max(start, study.burn_in)):
        return []
    doublings = math.log2((end - start) / study.batch_length)
    count = _BLOCKS + math.ceil(doublings if start else max(doublings, 0))
    offsets = np.geomspace(first - start + 2, end - start + 2, np.clip(count, 1, _MOST_BLOCKS) + 1)
    return sorted(set(np.round(offsets + start - 2).astype(int)))


def read_between(
    study: Study, point: Array, edges: list[int], run: int, lineage: Lineage | None = None
) -> Sites:
    marks = (np.array(edges) + 0.5) / study.batch_length
    lengths = np.diff(marks)
    middles = lengths / np.diff(np.log(marks))  # where 1/n has its mean
    runs, lineages = np.full(len(lengths), run), np.full(len(lengths), lineage)
    points = np.tile(point, (len(lengths), 1))
    return Sites(points, middles, lengths, runs, lineages, study.batch_length)


def _mean(rows: Array) -> Array:
    """Over the values that are there."""
    if len(rows) == 1:
        return np.asarray(rows[0])
    present = ~np.isnan(rows)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(np.sum(rows, axis=0, where=present) / present.sum(axis=0))
