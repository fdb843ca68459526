"""The warped readings of every output, and the likelihood that they give its hyperparameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array
from calibrant.engine.emulator.active_subspace import learn_geometry
from calibrant.engine.emulator.hyperparameters import Draws, Transform, priors_for
from calibrant.engine.emulator.kernel import Kernel
from calibrant.engine.emulator.linear_algebra import blocks, whitened
from calibrant.engine.emulator.output_warping import Warp, fit_levels
from calibrant.engine.emulator.readings import Observations, Residuals
from calibrant.engine.emulator.warm_kernel import WarmKernel

Outputs = slice | list[int]


class MarginalLikelihood:
    def __init__(self, seen: Observations, batch: int) -> None:
        self.readings = readings = seen.readings
        self.batch, self.present, self._coverage = batch, seen.coverage > 0, seen.coverage
        levels = fit_levels(readings.points, seen.levels, seen.has_level)
        self.warp_scale, self.fitted, self.predicted = levels.scale, levels.fitted, levels.predicted
        warp = Warp(levels.scale[:, None])
        self.values = warp.along_tangent(seen.values, self.fitted[:, readings.place]) * self.present
        heights = warp.along_tangent(seen.levels, self.fitted) * seen.has_level
        self._geometry = learn_geometry(readings.points, heights, seen.has_level)

        stretch = warp.undo(self.fitted)[1]
        self._residuals = [
            replace(each, squares=each.squares / stretch[:, :, None] ** 2)
            for each in seen.residuals
            if each.windows.any()
        ]
        self.kurtosis = kurtosis_of(seen.residuals)
        amplitude = np.maximum(c.AMPLITUDE_SHARE * abs(heights).max(1), c.LEAST_AMPLITUDE)
        units = units_of(self._residuals, amplitude, batch, readings.points.shape[1])
        ages = readings.spans[:, 2] if readings.tree is None else readings.tree.ages
        priors = priors_for(batch > 1, bool(ages.any()), readings.tree is not None)
        self.transform = Transform(priors, units)

    @property
    def outputs(self) -> int:
        return len(self.values)

    def kernel(self, draws: Draws, outputs: Outputs) -> Kernel:
        relevance, directions = self._geometry
        h = self.transform(draws.standard[outputs], outputs)
        parts = h, draws.muting, relevance[outputs], directions[outputs], self.batch
        if self.readings.tree is None:
            return Kernel(*parts)
        tree, ends = self.readings.tree, self.readings.spans[:, 1]
        is_cold = ~tree.is_warm[tree.node[self.readings.place]]
        return WarmKernel(*parts, ends.max(), ends[is_cold].max(initial=0))

    def covariance(self, kernel: Kernel, outputs: Outputs) -> Array:
        """Of the readings. A missing one is made independent of all the others."""
        readings, levels = self.readings, self.predicted[outputs][:, None]
        matrices = kernel.between(readings, readings, levels, levels)
        diagonal, coverage = np.einsum("kdii->kdi", matrices), self._coverage[outputs][:, None]
        diagonal += c.LEAST_NOISE**2 / (readings.spans[:, 1] - readings.spans[:, 0])
        if coverage.min() < 1:
            present, (spans, which) = coverage > 0, readings.stretches
            noise = kernel.noise(spans, spans)[..., which, which]
            noise *= kernel.noise_scale(levels[..., readings.place])
            diagonal += noise * (1 / np.where(present, coverage, 1) - 1)
            matrices *= present[..., None] & present[:, :, None]
            diagonal += ~present
        return matrices

    def log_likelihood(self, draws: Draws) -> Array:
        """(outputs, draws), up to a constant."""
        total = np.empty(draws.standard.shape[:2])
        for part in blocks(self.outputs, len(draws.muting) * len(self.readings) ** 2):
            kernel = self.kernel(draws, part)
            surprise, log_root = whitened(self.covariance(kernel, part), self.values[part, None])
            total[part] = -np.sum(surprise**2, axis=2) / 2 - log_root
            scale = kernel.noise_scale(self.predicted[part, None])[..., None]
            for each in self._residuals:
                total[part] += residual_log_likelihood(each, kernel, part, scale, self.kurtosis)
        return total


def units_of(
    residuals: Sequence[Residuals], amplitude: Array, batch: int, parameters: int
) -> dict[str, Array]:
    """Each kind of unit that a prior may have, for each output."""
    heard = sum(each.windows.sum(axis=1) * each.squares.shape[2] for each in residuals)
    squares = sum(each.squares.sum(axis=(1, 2)) for each in residuals)
    residual, one = np.sqrt(squares / np.maximum(heard, 1)), np.ones(len(amplitude))
    return {
        "one": one,
        "amplitude": amplitude,
        "residual": np.where(heard * one > 0, residual, c.ONE_RESULT["noise"].centre),
        "batch": batch * one,
        "long_batch": max(batch, c.LONG_BATCH) * one,
        "diagonal": np.sqrt(parameters) * one,
    }


def residual_log_likelihood(
    seen: Residuals, kernel: Kernel, part: slice, scale: Array | float, kurtosis: Array
) -> Array:
    """A quasi-likelihood: the heavier the noise's tails, the less its squares say."""
    squares, windows = seen.squares[part, None], seen.windows[part, None, :, None]
    variances = (kernel.residual_variances(seen.window, seen.steps[part]) + 1e-300) * scale
    total = np.sum(squares / variances + windows * np.log(variances), axis=(2, 3))
    return np.asarray(-total / (kurtosis[part, None] - 1))


def kurtosis_of(residuals: Sequence[Residuals]) -> Array:
    """Of each output's noise, and at least a normal's. Runs differ in size, but not in shape."""
    iterations = sum(each.windows.sum(axis=1) * each.window for each in residuals)
    squares = sum(each.squares.sum(axis=(1, 2)) for each in residuals)
    fourth = sum(each.fourths.sum(axis=1) for each in residuals) * iterations
    return np.asarray(np.maximum(fourth / np.maximum(squares**2, 1e-300), 3))
