"""Output warping, for a response that spans orders of magnitude, and the level at each run.

The process models w(output), where w is linear near the origin and logarithmic beyond a scale.
The mean of w(value) is not w(mean value), so a value is not warped itself: it is carried along
the tangent of w at the level fitted there, as in a generalised linear model. Noise stays unbiased.

A small Gaussian process on the runs' levels chooses the scale by its evidence, fits those levels,
and predicts each from the other runs. Only that prediction may set a run's noise.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array, Mask
from calibrant.engine.emulator.linear_algebra import blocks, matern, whitened

_CURVATURES = ((0.03, 0.6), (0.3, 0.6), (0.7, 0.25))  # size, and length as a share of the diagonal
_NOISES = np.array([3e-4, 1e-2, 0.06, 0.3])
_REFITS = 2
_FARTHEST = 40.0  # scales: beyond this, undoing the warp would overflow


@dataclass(frozen=True)
class Warp:
    """It leaves 0 and ±1 in place. `scale` broadcasts against the values."""

    scale: Array

    def __call__(self, values: Array) -> Array:
        return np.asarray(np.arcsinh(values / self.scale) / np.arcsinh(1 / self.scale))

    def undo(self, warped: Array) -> tuple[Array, Array]:
        """The values, and by how much a small step there is stretched."""
        unit = np.arcsinh(1 / self.scale)
        angle = np.clip(warped * unit, -_FARTHEST, _FARTHEST)
        return self.scale * np.sinh(angle), self.scale * unit * np.cosh(angle)

    def along_tangent(self, values: Array, at: Array) -> Array:
        level, stretch = self.undo(at)
        return np.asarray(at + (values - level) / stretch)


@dataclass(frozen=True)
class Levels:
    """Warped, and (outputs, places)."""

    scale: Array  # (outputs,) of the warp
    fitted: Array
    predicted: Array  # from the other runs alone


def fit_levels(points: Array, levels: Array, known: Mask) -> Levels:
    x, size = points - 0.5, len(points) ** 2 * len(_CURVATURES) * len(_NOISES)
    plane = c.CONSTANT_SHARE + 12 / x.shape[1] * x @ x.T
    apart = cdist(x, x) / np.sqrt(x.shape[1])
    kernels = np.array([plane + bend**2 * matern(apart / length) for bend, length in _CURVATURES])
    parts = [_fit(kernels, levels[part], known[part]) for part in blocks(len(levels), size)]
    return Levels(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def _fit(kernels: Array, levels: Array, known: Mask) -> tuple[Array, Array, Array]:
    farthest = np.maximum(np.abs(levels).max(axis=1), c.LEAST_WARP_SCALE)
    scales = np.maximum(np.outer(c.WARP_SCALES, farthest), c.LEAST_WARP_SCALE)
    evidence = np.full(scales.shape, -np.inf)
    for row, scale in enumerate(scales):
        new = scale < scales[row - 1] if row else scale > 0
        if new.any():
            warp = Warp(scale[new, None])
            each = _evidence(kernels, warp, levels[new], known[new], warp(levels[new]))[0]
            evidence[row, new] = each.max(axis=1) - c.WARP_PENALTY * (row > 0)
    scale = np.take_along_axis(scales, evidence.argmax(axis=0)[None], axis=0)[0]
    warp = Warp(scale[:, None])
    fitted = own = warp(levels)
    for _ in range(_REFITS):
        each, matrices, noise, values = _evidence(kernels, warp, levels, known, fitted)
        best = np.arange(len(levels)), each.argmax(axis=1)
        precision = np.linalg.inv(matrices[best])
        weights = (precision @ values[:, :, None])[:, :, 0]
        low, high = own.min(axis=1, keepdims=True), own.max(axis=1, keepdims=True)
        fitted = np.clip(values - noise[best] * weights, low, high)
    predicted = np.clip(values - weights / np.einsum("kii->ki", precision), low, high)
    return scale, fitted, predicted * (known.sum(axis=1, keepdims=True) > 1)


def _evidence(
    kernels: Array, warp: Warp, levels: Array, known: Mask, at: Array
) -> tuple[Array, Array, Array, Array]:
    """For each output and each kernel and noise, with the size of the response fitted."""
    values, stretch = warp.along_tangent(levels, at) * known, warp.undo(at)[1]
    kernel, ratio = np.array(list(product(range(len(kernels)), range(len(_NOISES))))).T
    noise = (_NOISES[ratio, None] / stretch[:, None]) ** 2 + 1e-9
    matrices = kernels[kernel] * (known[:, None, :, None] & known[:, None, None])
    np.einsum("kgii->kgi", matrices)[:] += np.where(known[:, None], noise, 1)
    surprise, log_root = whitened(matrices, values[:, None])
    squares = np.sum(surprise**2, axis=2) + c.LEAST_AMPLITUDE**2
    fit = (known.sum(axis=1, keepdims=True) + 1) / 2 * np.log(squares)
    jacobian = np.sum(np.log(stretch) * known, axis=1, keepdims=True)
    return -fit - log_root - jacobian, matrices, noise, values
