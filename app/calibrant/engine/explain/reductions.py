"""The evidence that the runs depend on only some combinations of the parameters.

The belief cannot give it: there every parameter matters a little, whatever the other metrics say.
So each run is reduced to its level y, the mean of its first batch over a typical miss, and a
metric is taken to be

    y(z) = size · (a line and a bend along one direction u + a ripple + noise)

in the coordinates z = x @ basis. Given u and the sizes this is a Gaussian process, and averaging
its likelihood over draws from their prior gives the evidence for the basis. Every basis gets the
same draws, so that much of their error cancels in a comparison.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from calibrant.engine.arrays import Array, Indices
from calibrant.engine.evidence import Run
from calibrant.engine.kg.covariance import matern
from calibrant.engine.kg.summary import Summary

_MOST_RUNS = 48
_DRAWS = (48, 2000)
_WORK = 5e5  # matrix elements for one basis, times the parameters
_UNEVEN = 1.0  # the spread of the logarithm of how much a parameter matters to a metric
# The median of each size, and the standard deviation of its logarithm.
_SIZES = {
    "whole": (1.0, 0.6),
    "bend": (0.5, 0.7),
    "bend_length": (0.5, 0.4),
    "ripple": (0.15, 0.7),
    "ripple_length": (0.4, 0.5),
    "noise": (0.03, 0.6),
}


class Reductions:
    def __init__(
        self, runs: Sequence[Run], summaries: Sequence[Summary], random: np.random.Generator
    ) -> None:
        self._tables = _tables(runs, [summary for summary in summaries if len(summary.readings)])
        self.runs, dimension = sum(len(points) for points, _ in self._tables), len(runs[0].point)
        work = sum(len(points) ** 2 for points, _ in self._tables) * dimension
        count = int(np.clip(_WORK / (work + 1), *_DRAWS))
        self._slopes = random.normal(size=(count, dimension))
        self._slopes *= np.exp(_UNEVEN * random.normal(size=(count, dimension)))
        self._sizes = {
            name: median * np.exp(spread * random.normal(size=(count, 1, 1)))
            for name, (median, spread) in _SIZES.items()
        }

    def log_evidence(self, basis: Array) -> float:
        """`basis` is (parameters, coordinates), and each coordinate spans about 1."""
        total = 0.0
        for points, levels in self._tables:
            roots = np.linalg.cholesky(self._covariances((points - 0.5) @ basis, basis))
            surprise = np.sum(np.linalg.solve(roots, levels[None]) ** 2, axis=1)
            volume = np.log(np.einsum("dii->di", roots)).sum(axis=1, keepdims=True)
            total += float(np.sum(logsumexp(-surprise / 2 - volume, axis=0)))
        return total

    def _covariances(self, z: Array, basis: Array) -> Array:
        sizes, coordinates = self._sizes, max(z.shape[1], 1)
        slopes = self._slopes[:, np.argmax(basis != 0, axis=0)]
        along = (slopes / np.linalg.norm(slopes, axis=1, keepdims=True) @ z.T)[:, :, None]
        ripple = matern(cdist(z, z), sizes["ripple_length"] * np.sqrt(coordinates))
        total = sizes["bend"] ** 2 * matern(np.abs(along - along.mT), sizes["bend_length"])
        total += 0.7 + 12 * along * along.mT
        total += sizes["ripple"] ** 2 * (ripple + 12 / coordinates * z @ z.T)
        total += sizes["noise"] ** 2 * np.eye(len(z))
        return np.asarray(sizes["whole"] ** 2 * total)


def _tables(runs: Sequence[Run], summaries: Sequence[Summary]) -> list[tuple[Array, Array]]:
    """Points and levels (runs, metrics). Each version of the model has a table of its own."""
    held = [summary.readings.runs for summary in summaries]
    complete = reduce(np.intersect1d, held) if held else np.zeros(0, np.intp)
    ages, tables = np.array([runs[index].age for index in complete]), []
    for age in np.unique(ages):
        group = complete[ages == age]
        points = np.array([runs[index].point for index in group])
        kept = _far_apart(points)
        levels = [s.levels[np.searchsorted(s.readings.runs, group)] / s.scale for s in summaries]
        tables.append((points[kept], np.transpose(levels)[kept]))
    return tables


def _far_apart(points: Array) -> Indices:
    distances, kept = cdist(points, points), [0]
    np.fill_diagonal(distances, -1)
    while len(kept) < min(len(points), _MOST_RUNS):
        kept.append(int(np.argmax(distances[kept].min(axis=0))))
    return np.array(kept)
