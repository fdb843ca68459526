"""Where each run's state came from. Warm starts join the runs into trees."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibrant.engine.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Lineage:
    """One run's place in its tree. An ancestor is there even if its own rows do not count."""

    key: int  # the same in every list of a campaign's runs
    point: Array
    start: int = 0  # the iterations before its first
    parent: "Lineage | None" = None
    age: int = 0

    def upwards(self) -> Iterator["Lineage"]:
        """Itself, and then each ancestor."""
        node: Lineage | None = self
        while node is not None:
            yield node
            node = node.parent

    @property
    def root(self) -> "Lineage":
        return [*self.upwards()][-1]


_UNMADE = 10**9  # above the key of any run


def unmade(number: int, point: Array, start: int = 0, parent: Lineage | None = None) -> Lineage:
    """Of a run that is only being considered."""
    return Lineage(_UNMADE + number, point, start, parent)


class Tree:
    """Some runs and all their ancestors, as nodes. A parent comes before its children."""

    def __init__(self, lineages: Sequence[Lineage]) -> None:
        index: dict[int, int] = {}
        nodes: list[Lineage] = []
        for lineage in lineages:
            new = []
            for node in lineage.upwards():
                if node.key in index:
                    break
                new.append(node)
            for node in reversed(new):
                index[node.key] = len(nodes)
                nodes.append(node)
        self.lineages = lineages
        self.node: Indices = np.array([index[each.key] for each in lineages], np.intp)
        self.keys: Indices = np.array([*index], np.intp)
        self.points: Array = np.array([each.point for each in nodes])
        self.starts: Array = np.array([each.start for each in nodes], float)
        self.ages: Array = np.array([each.age for each in nodes], float)
        self.is_warm: Mask = np.array([each.parent is not None for each in nodes], bool)
        # A root is its own parent.
        self.parents: Indices = np.array([index[(n.parent or n).key] for n in nodes], np.intp)

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def paths(self) -> Mask:
        """(nodes, nodes) whether the second is the first, or an ancestor of it."""
        paths = np.eye(len(self), dtype=bool)
        for node in np.flatnonzero(self.is_warm):
            paths[node] |= paths[self.parents[node]]
        return paths

    @cached_property
    def roots(self) -> Indices:
        return np.asarray(self.paths.argmax(axis=1))

    @cached_property
    def travel(self) -> Array:
        """How far the parameters have moved, along the path from each node's root."""
        return np.asarray(
            self.paths @ np.linalg.norm(self.points - self.points[self.parents], axis=1)
        )

    def increments(self, values: Array, axis: int) -> Array:
        """Along an axis of nodes: each warm one's value less its parent's."""
        shape = [-1 if each == axis % values.ndim else 1 for each in range(values.ndim)]
        return values - values.take(self.parents, axis) * self.is_warm.reshape(shape)

    def forks(self, other: "Tree") -> Array:
        """(own nodes, its nodes) the iterations that two runs have in common.

        It is infinite for the same run, and 0 for runs with different roots.
        """
        same = self.keys[:, None] == other.keys
        here = self._first_outside(other.paths @ same.T)
        return np.asarray(np.minimum(here, other._first_outside(self.paths @ same).T))

    def _first_outside(self, sets: Mask) -> Array:
        """(nodes, sets) when the path to each node leaves each set of nodes."""
        left = np.where(sets.T, np.inf, self.starts[:, None])
        for node in np.flatnonzero(self.is_warm):
            left[node] = np.minimum(left[node], left[self.parents[node]])
        return left
