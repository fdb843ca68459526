"""Readings: the things that the belief is about. Each is a mean of one run over some iterations.

A limit is a reading too, so one covariance serves data, predictions and future batches alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibrant.engine.arrays import Array, Indices

_MOST_WHOLE_BATCHES = 6  # after these, each stretch is half as long again as all before it


@dataclass(frozen=True)
class Readings:
    points: Array  # (places, parameters)
    runs: Indices  # (places,) readings of one run share noise
    place: Indices  # (readings,)
    # (readings, 2): iterations after the first number, up to the second. If any reading is of an
    # older model, a third column has each one's age.
    spans: Array

    def __len__(self) -> int:
        return len(self.place)

    @cached_property
    def stretches(self) -> tuple[Array, Indices]:
        """The distinct spans, and which one each reading has."""
        distinct, which = np.unique(self.spans, axis=0, return_inverse=True)
        return distinct, which.ravel()

    def first(self, count: int) -> "Readings":
        """Of readings that have a place each."""
        return self.one_each(self.points[:count], self.runs[:count].tolist(), self.spans[:count])

    @classmethod
    def one_each(cls, points: Array, runs: Sequence[int], spans: Array) -> "Readings":
        return cls(points, np.array(runs, dtype=np.intp), np.arange(len(points)), spans)


def ages_of(spans: Array) -> Array:
    """A column: how often the model has changed since each span was run."""
    return np.asarray(spans[:, 2:].sum(axis=1, keepdims=True))


def stretch_edges(iterations: int, burn_in: int, batch_length: int, first_parts: int) -> list[int]:
    """Where a run is cut into readings: finely while its curve is steep, then coarsely."""
    edges = [*np.linspace(burn_in, batch_length, first_parts + 1), 1.5 * batch_length]
    batches = 2
    while batches * batch_length < iterations:
        edges.append(batches * batch_length)
        batches += 1 if batches < _MOST_WHOLE_BATCHES else batches // 2
    return sorted({round(edge) for edge in edges if edge < iterations} | {iterations})
