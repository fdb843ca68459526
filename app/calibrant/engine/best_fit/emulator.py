"""What every output would settle to near a centre, jointly, and how sure that is.

Outputs vary in no more directions than there are readings. So they are turned into their principal
components, and Gaussian processes emulate those.

    outputs = first reading + scores @ basis        (in logarithms, where that predicts better)
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from calibrant.engine.arrays import Array, Indices, Mask
from calibrant.engine.best_fit import constants as c
from calibrant.engine.best_fit.gaussian_process import (
    GaussianProcess,
    Kernel,
    Sites,
    likeliest_kernel,
)
from calibrant.engine.best_fit.observations import Observations
from calibrant.engine.best_fit.readings import Readings

_BANDS = (0, 1, 3, 7)  # the first component of each
_UNFITTED = 1e-3  # the weight of an output that is only predicted
_FARTHEST_LOG = 30.0  # from the first reading
_COLUMNS = 5000  # handled at once, which bounds memory
_NOISE = ["noise"]
_TRANSIENT = ["memory", "transient", "varying", "own", "roughness", "time", "power"]
_WARM = ["lag_share", "lag_time", "lag_power", "ageing", "lag_variation"]
_MEMORY = ["path_memory", "own_memory"]


@dataclass(frozen=True)
class Band:
    """Components that share a Gaussian process. Later ones are more noise than signal."""

    components: slice
    process: GaussianProcess


class Emulator:
    """It learns from the `chosen` readings, of which the first is its centre."""

    def __init__(
        self, readings: Readings, chosen: Indices, data: Observations, weights: Array, logs: Mask
    ) -> None:
        self.logs, self._horizon = logs, readings.horizon
        floors = np.nan_to_num(1e-6 * data.observed[logs])
        # A lone reading is given twice, so that there is a difference, though it is zero.
        chosen = np.resize(chosen, max(len(chosen), 2))
        self.sites, table = (
            readings.sites[chosen],
            np.array([readings.values[i] for i in chosen.tolist()]),
        )
        table[:, logs] = np.log(np.maximum(table[:, logs], floors * data.logarithmic[logs]))
        self._first = table[0].copy()
        table -= self._first
        # Weighted as the misfit would be near a good fit, so that the first components matter most.
        observed = np.nan_to_num(data.observed)
        importance = data.residuals(observed)[1] * weights * np.where(logs, np.abs(observed), 1)
        self._scores, self.basis = _components(table, importance)
        names = ["scale", "bend", "additive", "nugget"]
        names += c.FOR_EACH_AXIS * (self.sites.points.shape[1] <= c.MOST_AXES_APART)
        names += _NOISE * (not readings.smooth) + _TRANSIENT * readings.converges
        names += _WARM * any(self.sites.lineages)
        self._names, count = names, len(self.basis)
        starts = [0] if readings.smooth else [start for start in _BANDS if start < count]
        parts = [slice(*ends) for ends in pairwise([*starts, count])]

        def fitted(part: slice, *more: str) -> Kernel:
            return likeliest_kernel(self.sites, self._scores[:, part], [*names, *more])

        kernels = [*map(fitted, parts)]
        # Only a second run from scratch can tell memory of the path from the response itself.
        self.memory_evidence: float | None = None
        if self.sites.is_warm and np.sum(~self.sites.tree.is_warm) > 1:
            others = [fitted(part, *_MEMORY) for part in parts[:2]]
            pairs = zip(others, kernels, strict=False)
            self.memory_evidence = sum(a.log_posterior - b.log_posterior for a, b in pairs)
            if self.remembers_path:
                kernels = others + [fitted(part, *_MEMORY) for part in parts[2:]]
        self.bands = [*map(self._band, parts, kernels)]

    @property
    def remembers_path(self) -> bool:
        return (self.memory_evidence or 0) > c.MEMORY_EVIDENCE

    def shows_noise(self) -> bool:
        """Of exact readings: whether noise explains them better, and predicts the nearest better.

        Noise can also excuse a poor fit far away, but then it blurs the nearest readings.
        """
        smooth, count = self.bands[0].process, self.sites.points.shape[1] + 3
        kernel = likeliest_kernel(self.sites, self._scores, [*self._names, *_NOISE])
        if kernel.log_posterior - smooth.kernel.log_posterior < c.NOISE_EVIDENCE:
            return False
        without, with_noise = (
            np.mean(np.log(np.sum(process.left_out[0][:count] ** 2, axis=1) + 1e-300))
            for process in (smooth, GaussianProcess(kernel, self.sites, self._scores))
        )
        return bool(without - with_noise > np.log(c.NOISE_GAIN))

    def _band(self, components: slice, kernel: Kernel) -> Band:
        return Band(components, GaussianProcess(kernel, self.sites, self._scores[:, components]))

    def at(self, points: Array) -> Sites:
        return Sites.settled(points, self._horizon)

    def scores(self, points: Array) -> Array:
        sites = self.at(points)
        return np.hstack([band.process.mean(sites) for band in self.bands])

    def values(self, scores: Array, outputs: Indices | slice = slice(None)) -> tuple[Array, Array]:
        """The outputs, and their slopes against `scores @ basis`."""
        moves, first, logs = (
            scores @ self.basis[:, outputs],
            self._first[outputs],
            self.logs[outputs],
        )
        values, slopes = first + moves, np.ones_like(moves)
        if logs.any():
            bounded = np.clip(moves[..., logs], -_FARTHEST_LOG, _FARTHEST_LOG)
            values[..., logs] = slopes[..., logs] = np.exp(first[logs] + bounded)
        return values, slopes

    def draw(self, sites: Sites, random: np.random.Generator) -> Array:
        """One sample of the scores at each site."""
        found = []
        for process in (band.process for band in self.bands):
            errors = random.normal(size=(len(sites), len(process.errors))) @ process.errors
            found.append(process.mean(sites) + np.sqrt(process.variance(sites))[:, None] * errors)
        return np.hstack(found)

    @property
    def surprises(self) -> Array:
        """For each reading but the first: its error when left out, over its distance from that."""
        misses = np.hstack([band.process.left_out[0] for band in self.bands])
        errors, distances = (np.linalg.norm(each, axis=1) for each in (misses, self._scores[1:]))
        return np.where(distances > 1e-6, errors / np.maximum(distances, 1e-6), np.inf)

    def left_out(self, count: int) -> Array:
        """The outputs at the `count` readings after the first, each predicted from the rest."""
        misses = np.hstack([band.process.left_out[0][:count] for band in self.bands])
        return self.values(self._scores[1 : count + 1] - misses)[0]


def emulate(readings: Readings, chosen: Indices, data: Observations, weights: Array) -> Emulator:
    """Positive outputs are taken in logarithms, if that predicts the nearest runs better."""
    plain = Emulator(readings, chosen, data, weights, data.logarithmic)
    # With noise, the mean of the logarithm would not be the logarithm of the mean.
    if not readings.exact or len(chosen) * len(weights) > c.MOST_VALUES_IN_LOGS:
        return plain
    values = np.array([readings.values[index] for index in chosen])
    logs = data.logarithmic.copy()
    for group in data.groups:
        logs[group.outputs] |= values[:, group.outputs].min() > 0 and len(chosen) > 1
    if (logs == data.logarithmic).all():
        return plain
    logged = Emulator(readings, chosen, data, weights, logs)
    if len(chosen) <= readings.sites.points.shape[1] + 1:
        return logged  # nothing can be left out yet, and most positive outputs are products
    count = readings.sites.points.shape[1] + 3
    actual = data.residuals(values[1 : count + 1])[0]

    def error(emulator: Emulator) -> float:
        misses = (data.residuals(emulator.left_out(count))[0] - actual) * weights
        return float(np.mean(np.log(np.sum(misses**2, axis=1) + 1e-300)))

    return min(plain, logged, key=error)


def _components(table: Array, importance: Array) -> tuple[Array, Array]:
    """Scores and basis, the most important first. The table's memory is used again."""
    sizes = np.sqrt(np.einsum("ij,ij->j", table, table))
    typical = np.sqrt(np.mean((sizes * importance) ** 2)) or 1
    unfitted = _UNFITTED * typical / np.where(sizes > 0, sizes, 1)
    importance = np.where(importance > 0, importance, unfitted) / typical
    if table.shape[1] <= len(table):
        vectors, lengths, _ = np.linalg.svd(table * importance, full_matrices=False)
        lengths = np.maximum(lengths, 1e-9)
        return vectors * lengths, (vectors / lengths).T @ table
    parts = [slice(start, start + _COLUMNS) for start in range(0, table.shape[1], _COLUMNS)]
    weighted = (table[:, part] * importance[part] for part in parts)
    squares, vectors = np.linalg.eigh(sum(each[1:] @ each[1:].T for each in weighted))
    lengths, vectors = np.sqrt(np.maximum(squares[::-1], 1e-12)), vectors[:, ::-1]
    for part in parts:
        table[1:, part] = (vectors / lengths).T @ table[1:, part]
    return np.vstack([np.zeros(len(lengths)), vectors * lengths]), table[1:]
