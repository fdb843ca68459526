"""The prior covariance of readings, where a run may start from another's state.

A run follows its root, the run from scratch that it descends from, plus a response to each change
of parameters on the way. With Δ a field's increment at a change after iteration t:

    y(n) = y(root, n) + Σ ΔG (1 - κw) + (ΔB + ΔV) w + (ΔC + ΔW) ρ + ΔD d + (ΔM + Δo) (1 - w)

w is what is left of the lag: e(n - t) if the model is the same at every iteration, and e(n) / e(t)
if its step size falls, with a τ and a ξ of its own. ρ is its change with log τ. A share 1 - κ of
the change comes at once. V is whatever else a change sets off, W lets it set out at a pace of its
own, and d is a power of 1 / (n - t). M is memory of the path: it stays, so only runs from scratch
tell it from G. Most models have none. o is an offset that builds up as the parameters travel, which
is never taken to be absent: only a run from scratch that is as long can tell it from a transient.

Where the start has a slow mode, part of the response to the parameters may come as late. So the
root and each change add a field S, weighted by exp(-n/T) less their own e or w. Without it, a long
run at one point and a short one at another would seem to settle the limits at both.

A power law is often a sum of modes, and a chain that keeps changing hides the slowest. So beyond
the end of the longest run, Brownian motion in e² is added to it, unless a run from scratch is as
long.

Noise carries on from a parent to its children. The rest is as in `kernel`.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array, Indices
from calibrant.engine.emulator.kernel import QUADRATURE, Kernel, gaps, quadrature_nodes
from calibrant.engine.emulator.readings import Readings
from calibrant.engine.lineage import Tree, unmade

_AT_ONCE = 20


@dataclass(frozen=True)
class WarmKernel(Kernel):
    longest: float  # the last iteration that any run has reached
    longest_cold: float

    def common(self, left: Array, right: Array, starts: Array) -> Array:
        common, h = super().common(left, right, starts), self.h
        if min(left[:, 1].max(), right[:, 1].max()) <= self.longest:
            return common
        end = np.array([[self.longest - 1, self.longest, 0]])
        unseen, here, there = (self.left_of_gap(spans)[0] ** 2 for spans in (end, left, right))
        size = c.SLOWER_MODES * np.minimum(h["tail_index"], 1) * h["start_offset"]
        size *= 1 - self.longest_cold / self.longest
        return np.asarray(common + size**2 * np.maximum(unseen - np.maximum(here, there.mT), 0))

    @property
    def gap_share(self) -> Array:
        """A run from scratch lags much as a warm one does."""
        h, usual = self.h, c.TRANSIENT["gap_share"].centre
        tied = h["lag_share"] / (1 + h["tail_index"])
        return np.asarray(tied + c.COLD_GAP_SHARE * (h["gap_share"] - usual))

    @property
    def sizes(self) -> Array:
        return np.concatenate([super().sizes, self._late_share], axis=3)

    def bases(self, spans: Array) -> Array:
        """The weights of G, B, C and S."""
        h, bases = self.h, super().bases(spans)
        slow = np.exp(-spans[:, :2].mean(axis=1)[:, None] / h["second_time"])
        return np.concatenate([bases, slow - bases[..., 1:2] / (1 + h["tail_index"])], axis=3)

    @property
    def _late_share(self) -> Array:
        """The size of S, relative to G."""
        h = self.h
        second = h["second_gap"] / (h["second_gap"] + h["start_offset"] + c.LEAST_NOISE)
        power = np.minimum(h["tail_index"], 1)
        return np.hypot(c.LATE_BY_SECOND_GAP * second, c.LATE_BY_POWER_LAW * power)

    def shared(self, left: Readings, right: Readings) -> Array:
        a, b = _Paths.of(left), _Paths.of(right)
        here = self._responses(a)
        there = here if right is left else self._responses(b)
        space = self._space(a.tree, b.tree)
        total = space[..., a.roots[:, None], b.roots] * self.drift(left.spans, right.spans)
        fields = self._fields(space, a.tree, b.tree)
        for own, field, other in zip(here, fields, there, strict=True):
            total += own @ field @ other.mT
        return np.asarray(total + self._common(a, b))

    def between(self, left: Readings, right: Readings, levels: Array, others: Array) -> Array:
        kinship = _kinship(_Paths.of(left), _Paths.of(right))
        own = self.noise(left.spans, right.spans, kinship.gaps) + self._lasting(kinship)
        own *= np.sqrt(self.noise_scale(levels))[..., left.place, None]
        own *= np.sqrt(self.noise_scale(others))[..., None, right.place]
        return np.asarray(self.shared(left, right) + own)

    def variance(self, readings: Readings) -> Array:
        # A few at a time, since the whole matrix costs the cube of their number.
        parts = (readings.only(slice(i, i + _AT_ONCE)) for i in range(0, len(readings), _AT_ONCE))
        return np.concatenate([np.einsum("kdii->kdi", self.shared(x, x)) for x in parts], axis=2)

    def loadings(self, readings: Readings, span: Array) -> tuple[Array, Array]:
        h, paths, bases = self.h, _Paths.of(readings), self.bases(span)
        responses, tree, weights = self._responses(paths), paths.tree, self.sizes**2 * bases
        by_change = sum(responses[k] * weights[..., k : k + 1] for k in range(4))
        by_node = by_change @ tree.increments(np.eye(len(tree)), 0)
        by_node[..., np.arange(len(readings)), paths.roots] += self.drift(readings.spans, span)[
            ..., 0
        ]
        starts = self.left_of_gap(readings.spans)[0] * bases[..., 1:2]
        common = self.common(readings.spans, span, starts)
        if "reshaping" in h:
            by_node *= self._across_models(tree.ages[None])
            common *= self._across_models(tree.ages[paths.roots, None])
        return by_node, common

    def with_values(self, points: Array, span: Array, readings: Readings) -> Array:
        by_node, common = self.loadings(readings, span)
        return np.asarray(
            self.space(points, _Paths.of(readings).tree.points) @ by_node.mT + common.mT
        )

    def predict(self, readings: Readings, data: Readings, weights: Array, levels: Array) -> Array:
        a, b = _Paths.of(readings), _Paths.of(data)
        scale = np.sqrt(self.noise_scale(levels))
        own = self._lasting(_kinship(a, b)) * scale[..., None, data.place]
        own *= scale[..., data.carried_on_by(readings).argmax(axis=0)[readings.place], None]
        return np.asarray(((self.shared(readings, data) + own) @ weights[..., None])[..., 0])

    def _responses(self, paths: "_Paths") -> list[Array]:
        """The weights of G, B, C, S, M and D at each node: (outputs, draws, readings, nodes)."""
        h, spans, index = self.h, paths.spans, self.h["lag_tail"]
        changed, begun = spans[paths.reading], paths.tree.starts[paths.change, None]
        since = quadrature_nodes(changed) - begun
        tau = self.time_constant(changed) * ((1 + h["tail_index"]) / (1 + index)) ** 2
        # Under a falling step size the clock of a lag runs as slowly as the run's own.
        elapsed = since / (tau * h["lag_time"] + index * h["ageing"] * begun)
        left = np.exp(-np.log1p(index * elapsed) / index)
        rate = (left * elapsed / (1 + index * elapsed)) @ QUADRATURE
        lag, gap = left @ QUADRATURE, 1 + index[..., 0]
        drift = (self.batch / (since[:, 1] + c.SHORT_WINDOW)) ** (h["drift_power"][..., 0] / 2)
        late = np.exp(-since[:, 1] / h["second_time"][..., 0]) - lag
        found = np.zeros((6, *lag.shape[:2], len(spans), len(paths.tree)))
        of_changes = [1 - h["lag_share"][..., 0] * lag, gap * lag, gap * rate, late]
        found[..., paths.reading, paths.change] = [*of_changes, 1 - lag, drift]
        found[:4, ..., np.arange(len(spans)), paths.roots] = np.moveaxis(self.bases(spans), 3, 0)
        return list(found)

    def _space(self, left: Tree, right: Tree) -> Array:
        space = self.space(left.points, left.points if right is left else right.points)
        if "reshaping" in self.h:
            space *= self._across_models(left.ages[:, None] - right.ages)
        return space

    def _fields(self, space: Array, left: Tree, right: Tree) -> list[Array]:
        """The covariances of what `_responses` weigh."""
        h, changes = self.h, right.increments(left.increments(space, 2), 3)
        warm = left.is_warm[:, None] & right.is_warm
        same = warm & (left.keys[:, None] == right.keys)
        # Rounding can leave a tiny change with a variance below 0.
        alone = np.abs(changes) * same
        varied = changes * warm * (1 - c.OWN_SHARE) + c.OWN_SHARE * alone
        firsts = [tree.is_warm & ~tree.is_warm[tree.parents] for tree in (left, right)]
        shift = c.MEMORY_SHIFT * h["trend"] ** 2 * np.outer(*firsts)
        limits = changes
        gaps = h["start_variation"] ** 2 * changes + h["lag_variation"] ** 2 * varied
        gaps += h["restart_gap"] ** 2 * same
        if "reshaping" in h:
            both = np.minimum(left.ages[:, None], right.ages)
            shifts = h["shift"] ** 2 * right.increments(left.increments(both, 0), 1)
            limits, gaps = limits + shifts, gaps + c.START_SHIFT**2 * shifts
        rates = h["rate_variation"] ** 2 * changes + h["lag_bulge"] ** 2 * varied
        memory = h["memory"] ** 2 * (changes * warm + shift + h["own_memory"] ** 2 * alone)
        memory += h["path_offset"] ** 2 * np.outer(_offset_shares(left), _offset_shares(right))
        drift = h["drift"] ** 2 * alone
        return [limits, gaps, rates, self._late_share**2 * changes, memory, drift]

    def _common(self, left: "_Paths", right: "_Paths") -> Array:
        here, there = (self.left_of_gap(each.spans)[0] for each in (left, right))
        common = self.common(left.spans, right.spans, here * there.mT)
        if "reshaping" in self.h:
            ages = left.tree.ages[left.roots, None] - right.tree.ages[right.roots]
            common *= self._across_models(ages)
        return common

    def _across_models(self, changes: Array) -> Array:
        return np.asarray((1 + self.h["reshaping"] ** 2) ** (-np.abs(changes) / 2))

    def _lasting(self, kinship: "_Kinship") -> Array:
        running = self.h["running_noise"] ** 2 * self.batch * kinship.running
        return np.asarray(running + self.h["limit_noise"] ** 2 * np.isfinite(kinship.gaps))


def _offset_shares(tree: Tree) -> Array:
    """What each change adds to the offset, which builds up with travel and then levels off."""
    reach = c.OFFSET_TRAVEL * np.sqrt(tree.points.shape[1])
    return tree.increments(-np.expm1(-tree.travel / reach), 0)


@dataclass(frozen=True, eq=False)
class _Paths:
    """Each reading's root, and every pair of a reading and a change that came before it."""

    tree: Tree
    spans: Array
    nodes: Indices
    roots: Indices
    reading: Indices
    change: Indices

    @staticmethod
    @lru_cache(maxsize=4)  # the sampler asks at every step
    def of(readings: Readings) -> "_Paths":
        """Readings with no tree are of runs from scratch."""
        tree = readings.tree or Tree([unmade(*each) for each in enumerate(readings.points)])
        nodes = tree.node[readings.place]
        reading, change = np.nonzero(tree.paths[nodes] & tree.is_warm)
        return _Paths(tree, readings.spans, nodes, tree.roots[nodes], reading, change)


@dataclass(frozen=True)
class _Kinship:
    gaps: Array  # the iterations from one reading to another through the tree; infinite if no way
    running: Array  # the covariance of two running means of noise whose variance is 1


@lru_cache(maxsize=4)
def _kinship(left: _Paths, right: _Paths) -> _Kinship:
    a, b = left.spans, right.spans
    fork = left.tree.forks(right.tree)[left.nodes[:, None], right.nodes]
    after = (a[:, :1] >= fork) & (b[:, 0] >= fork)
    apart = np.where(after, a[:, :1] + b[:, 0] - 2 * fork, gaps(a, b))
    here, there = a[:, :2].mean(axis=1)[:, None], b[:, :2].mean(axis=1)
    running = np.minimum(np.minimum(here, there), fork) / (here * there)
    # Two iterations of one stretch: the later lies a sixth of it beyond the middle.
    running = np.where(apart < 0, 1 / (there + (b[:, 1] - b[:, 0] - 1) / 6), running)
    return _Kinship(np.where(fork > 0, apart, np.inf), running * (fork > 0))
