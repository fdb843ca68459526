"""What the runs reduce to: a few means of each, and the residuals about a smooth curve.

A reading is the mean of one run over some iterations. A limit is a reading too, so one covariance
serves data, predictions and future batches alike. No value is dropped or weighted for its size.

The residuals are the coefficients of orthonormal polynomials of degree three and up in short
windows. A smooth curve hardly reaches them, so they measure the noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from scipy.spatial.distance import cdist

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array, Indices, Mask
from calibrant.engine.evidence import RunData, Study
from calibrant.engine.lineage import Tree

NO_RUN = -1  # of a reading that is the mean over all seeds
FOREVER = 1e15  # iterations: the limit, yet still a number from which 1 can be taken
_WINDOWS_AT_ONCE = 10_000  # so that a log of millions of rows is not copied several times over


@dataclass(frozen=True, eq=False)
class Readings:
    points: Array  # (places, parameters)
    runs: Indices  # (places,) readings of one run share noise
    place: Indices  # (readings,)
    # (readings, 3): the iterations after the first number and up to the second, and how often the
    # model has changed since.
    spans: Array
    tree: Tree | None = None  # with a node for each place, where runs may be warm

    def __len__(self) -> int:
        return len(self.place)

    @cached_property
    def stretches(self) -> tuple[Array, Indices]:
        """The distinct spans, and which one each reading has."""
        distinct, which = np.unique(self.spans, axis=0, return_inverse=True)
        return distinct, which.ravel()

    @property
    def support(self) -> Array:
        """The points on whose limits the readings depend."""
        return self.points if self.tree is None else self.tree.points

    @classmethod
    def one_each(
        cls, points: Array, runs: Sequence[int], spans: Array, tree: Tree | None = None
    ) -> "Readings":
        """Of the present model: `spans` is (places, 2)."""
        spans = np.column_stack([spans, np.zeros(len(spans))])
        return cls(points, np.array(runs, dtype=np.intp), np.arange(len(points)), spans, tree)

    def only(self, some: slice) -> "Readings":
        """Where each place has one reading."""
        tree, points = self.tree and Tree(self.tree.lineages[some]), self.points[some]
        return Readings(points, self.runs[some], np.arange(len(points)), self.spans[some], tree)

    def carried_on_by(self, future: "Readings") -> Mask:
        """(places, its places) whether that one is the same run, or else a new child of it."""
        same = self.runs[:, None] == future.runs
        if self.tree is None or future.tree is None:
            return np.asarray(same)
        parents = future.tree.keys[future.tree.parents[future.tree.node]]
        is_parent = self.tree.keys[self.tree.node, None] == parents
        return np.asarray(np.where(same.any(axis=0), same, is_parent))


def tree_of(runs: Sequence[RunData]) -> Tree | None:
    lineages = [run.lineage for run in runs if run.lineage]
    return Tree(lineages) if lineages else None


@dataclass(frozen=True)
class Residuals:
    """Sums over the windows of one length."""

    window: int
    squares: Array  # (outputs, places, degrees)
    fourths: Array  # (outputs, places) the sums of their fourth powers, iteration by iteration
    windows: Array  # (outputs, places) how many went into those sums
    steps: Array  # (outputs, places) the mean of 1/n² in them: how far a running mean moves


@dataclass(frozen=True)
class Observations:
    """Outputs lie along the first axis. Whatever is missing is 0, with a mask or a count."""

    readings: Readings
    values: Array  # (outputs, readings)
    coverage: Array  # (outputs, readings) the share of its iterations that have a value
    levels: Array  # (outputs, places) the mean of each run's first batch
    has_level: Mask
    residuals: Sequence[Residuals]


def observe(study: Study, runs: Sequence[RunData], used: Indices) -> Observations:
    many, length, chosen = len(used) > c.MANY_RUNS, study.batch_length, [runs[i] for i in used]
    forks: dict[int, set[int]] = {}
    for node in (node for run in runs if run.lineage for node in run.lineage.upwards()):
        if node.parent:
            forks.setdefault(node.parent.key, set()).add(node.start)
    edges = []
    for run in chosen:
        cuts = stretch_edges(run.iterations, study.skipped(run), length, 2 if many else 3)
        if run.start:
            early = {0, *c.WARM_EDGES[many], *(cut for cut in cuts if cut >= c.LONG_BATCH)}
            cuts = [cut for cut in early if cuts[0] <= cut < run.iterations - 1] + cuts[:1]
        # No reading lies partly before a child's start, so its noise is shared whole or not at all.
        at_forks = (
            fork - run.start for fork in forks.get(run.lineage.key if run.lineage else 0, ())
        )
        inside = (fork for fork in at_forks if min(cuts) < fork < run.iterations)
        edges.append(sorted({*cuts, *inside, run.iterations}))
    longest = int(np.clip(length - study.burn_in, c.SMOOTH_DEGREES, c.LONGEST_WINDOW))
    short = study.lengths[0] < length
    windows = [longest, c.SHORT_WINDOW] if short and longest > c.SHORT_WINDOW else [longest]
    return reduce(chosen, used, edges, length, windows)


def reduce(
    runs: Sequence[RunData],
    ids: Indices,
    edges: Sequence[list[int]],
    batch: int,
    windows: Sequence[int],
) -> Observations:
    """Each run's own rows are cut at its `edges`, the first of which ends its burn-in."""
    spans, means, coverage, levels, residuals = [], [], [], [], []
    for place, (run, cuts) in enumerate(zip(runs, edges, strict=True)):
        trace, present = filled(run.misses)[cuts[0] :], np.isfinite(run.misses[cuts[0] :])
        starts, lengths = np.array(cuts[:-1]) - cuts[0], np.diff(cuts)[:, None]
        spans += [(place, run.start + a, run.start + b, run.age) for a, b in pairwise(cuts)]
        means.append(np.add.reduceat(trace, starts) / lengths)
        coverage.append(np.add.reduceat(present, starts, dtype=float) / lengths)
        first = trace[: max(batch - cuts[0], 1)].mean(axis=0)
        levels.append(np.where(present.any(axis=0), first, np.nan))
        residuals.append(_residuals(trace, present, windows, run.start + cuts[0]))
    table, level = np.array(spans, dtype=float), np.transpose(levels)
    points, places = np.array([run.point for run in runs]), table[:, 0].astype(np.intp)
    readings = Readings(points, ids, places, table[:, 1:], tree_of(runs))
    share = np.vstack(coverage).T
    sums = [
        Residuals(window, *(np.stack(each, axis=1) for each in zip(*by_run, strict=True)))
        for window, by_run in zip(windows, zip(*residuals, strict=True), strict=True)
    ]
    values = np.vstack(means).T * (share > 0)
    return Observations(readings, values, share, np.nan_to_num(level), np.isfinite(level), sums)


def stretch_edges(iterations: int, burn_in: int, batch_length: int, first_parts: int) -> list[int]:
    """Where a run is cut into readings: finely while its curve is steep, then coarsely."""
    edges = [*np.linspace(burn_in, batch_length, first_parts + 1), 1.5 * batch_length]
    batches = 2
    while batches * batch_length < iterations:
        edges.append(batches * batch_length)
        batches += 1 if batches < c.MOST_WHOLE_BATCHES else batches // 2
    return sorted({round(edge) for edge in edges if edge < iterations} | {iterations})


def filled(trace: Array) -> Array:
    """Missing values interpolated, so that a gap does not tilt the mean of a rising curve."""
    present, whole = np.isfinite(trace), np.nan_to_num(trace)
    for k in np.flatnonzero(present.any(axis=0) & ~present.all(axis=0)):
        missing = np.flatnonzero(~present[:, k])
        beside = np.union1d(missing - 1, missing + 1).clip(0, len(trace) - 1)
        at = beside[present[beside, k]]
        whole[missing, k] = np.interp(missing, at, trace[at, k])
    return whole


@cache
def residual_basis(window: int) -> Array:
    """(window, degrees)"""
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, window), window - 1)
    return np.asarray(np.linalg.qr(powers)[0][:, c.SMOOTH_DEGREES :])


def _residuals(
    trace: Array, present: Mask, sizes: Sequence[int], before: int
) -> Sequence[tuple[Array, ...]]:
    """Windows are taken from the end, and each size gets what the one before it left."""
    outputs, found = trace.shape[1], []
    # Interpolation would hide the noise of a sparse output, so there the gaps are closed up.
    dense = present.mean(axis=0) > 0.8
    groups = [(np.flatnonzero(dense), np.arange(len(trace)))]
    groups += [(k, np.flatnonzero(present[:, k[0]])) for k in np.argwhere(~dense)]
    for window in sizes:
        basis = residual_basis(window)
        squares = np.zeros((outputs, basis.shape[1]))
        fourths, windows, steps = np.zeros((3, outputs))
        for group, (which, rows) in enumerate(groups if basis.size else ()):
            count, left = divmod(len(rows), window)
            groups[group], rows = (which, rows[:left]), rows[left:]
            windows[which] = count
            for first in range(0, len(rows), _WINDOWS_AT_ONCE * window):
                some = rows[first : first + _WINDOWS_AT_ONCE * window]
                cut = trace[np.ix_(some, which)].T.reshape(len(which), len(some) // window, window)
                coefficients = (cut - cut[:, :, :1]) @ basis
                squares[which] += np.sum(coefficients**2 + c.LEAST_NOISE**2, axis=1)
                fourths[which] += np.sum((coefficients @ basis.T) ** 4, axis=(1, 2))
                steps[which] += np.sum((before + some + 1.0) ** -2) / len(rows)
        found.append((squares, fourths, windows, steps))
    return found


def runs_to_use(study: Study, runs: Sequence[RunData], candidates: Indices) -> Indices:
    """Of too many runs: the first ones, which explore, and those whose neighbours came nearest.

    The oldest models' runs go first, and no run of this calibration gives way to earlier work.
    """
    if len(candidates) <= c.MOST_RUNS:
        return candidates
    pool = [runs[index] for index in candidates]
    first_batches = (filled(run.misses)[study.skipped(run) : study.batch_length] for run in pool)
    levels = np.array([each.mean(axis=0) for each in first_batches])
    points = np.array([run.point for run in pool])
    apart = cdist(points, points) + np.diag(np.full(len(pool), np.inf))
    neighbours = np.argsort(apart, axis=1, kind="stable")[:, :3]
    score = np.sum(levels**2, axis=1)[neighbours].mean(axis=1)
    ranks = np.array([run.age + run.earlier for run in pool])
    for rank in np.unique(ranks):
        score[np.flatnonzero(ranks == rank)[: c.MOST_RUNS // 4]] = -1
    return np.sort(candidates[np.lexsort([score, ranks])[: c.MOST_RUNS]])
