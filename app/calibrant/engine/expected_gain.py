"""The exact expected gain in the maximum of lines aᵢ + bᵢZ, for standard normal Z.

    E max(a + bZ) - max a = Σⱼ (bⱼ₊₁ - bⱼ) f(-|cⱼ|),      f(z) = φ(z) + zΦ(z)

The sum is over neighbours on the lines' upper envelope, which cross at cⱼ. Its terms are all
positive and are added as logarithms, so nothing cancels or underflows.

    a   (lines,)            intercepts
    b   (rows, lines)       slopes, a row for each candidate measurement
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx

from calibrant.engine.arrays import Array, Indices
from calibrant.errors import InvalidInput

_ASYMPTOTIC_FROM = 50.0
_BLOCK = 2**17  # slopes handled at once: a block stays in the processor's cache


def log_expected_gain(a: ArrayLike, b: ArrayLike) -> float | Array:
    """log(E max(a + bZ) - max a), or -inf where that gain is zero.

    A float for a vector `b`, and one value a row for a matrix.
    """
    intercepts, slopes = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
    if intercepts.ndim != 1 or slopes.ndim not in (1, 2) or slopes.shape[-1] != intercepts.size:
        raise InvalidInput(
            f"a must be a vector, and b a vector or matrix with as many columns; "
            f"their shapes are {intercepts.shape} and {slopes.shape}."
        )
    if not (intercepts.size and np.isfinite(intercepts).all() and np.isfinite(slopes).all()):
        raise InvalidInput("a and b must hold at least one line, and only finite numbers.")
    gains = log_gains(intercepts, np.atleast_2d(slopes))
    return float(gains[0]) if slopes.ndim == 1 else gains


def log_gains(a: Array, b: Array) -> Array:
    """`log_expected_gain` for a matrix that is known to be sound."""
    order = np.argsort(-a, kind="stable")
    highest_first = a[order]
    gains = np.empty(len(b))
    rows = max(1, _BLOCK // a.size)
    for start in range(0, len(b), rows):
        block = b[start : start + rows].take(order, axis=1)
        # Negative Z is positive Z with the slopes mirrored.
        halves = _log_gains_above_zero(highest_first, np.concatenate([block, -block]))
        gains[start : start + rows] = np.logaddexp(*halves.reshape(2, -1))
    return gains


def log_normal_loss(z: Array) -> Array:
    """log f(-z) for z ≥ 0, where f(-z) = E max(Z - z, 0) = φ(z) (1 - z Φ(-z) / φ(z))."""
    near, far = np.minimum(z, _ASYMPTOTIC_FROM), np.maximum(z, _ASYMPTOTIC_FROM)
    direct = np.log1p(-near * math.sqrt(math.pi / 2) * erfcx(near / math.sqrt(2)))
    with np.errstate(over="ignore"):
        w = 1 / far**2
        series = np.log1p(w * (-3 + w * (15 + w * (-105 + w * 945)))) - 2 * np.log(far)
        log_density = -(z**2) / 2 - math.log(2 * math.pi) / 2
    return np.asarray(log_density + np.where(z < _ASYMPTOTIC_FROM, direct, series))


def _log_gains_above_zero(a: Array, b: Array) -> Array:
    """The part of each row's gain that comes from Z > 0, with `a` in falling order."""
    # A line that starts lower can only come out on top if it is steeper than all before it.
    steepest_yet = np.ones(b.shape, dtype=bool)
    np.greater(b[:, 1:], np.maximum.accumulate(b, axis=1)[:, :-1], out=steepest_yet[:, 1:])
    flat = np.flatnonzero(steepest_yet)
    row, line = np.divmod(flat, a.size)
    row, a, b = _upper_envelopes(row, a[line], b.ravel()[flat])
    left = np.flatnonzero(row[1:] == row[:-1])
    terms = np.log(b[left + 1] - b[left]) + log_normal_loss(_crossings(a, b, 1)[left])
    gains = np.full(len(steepest_yet), -np.inf)
    np.logaddexp.at(gains, row[left], terms)
    return gains


def _upper_envelopes(row: Indices, a: Array, b: Array) -> tuple[Indices, Array, Array]:
    """Drop each line that a steeper one overtakes before it has overtaken a flatter one.

    Rows lie end to end, each in order of slope. Comparing at a doubling stride clears a long
    hidden stretch in a few passes, where neighbours alone would take a pass a line.
    """
    stride = 1
    while True:
        crossing = _crossings(a, b, stride)
        hidden = (crossing[:-stride] >= crossing[stride:]) & (
            row[: -2 * stride] == row[2 * stride :]
        )
        if hidden.any():
            shown = np.ones(len(row), dtype=bool)
            shown[stride:-stride] = ~hidden
            keep = np.flatnonzero(shown)
            row, a, b = row[keep], a[keep], b[keep]
            stride *= 2
        elif stride == 1:
            return row, a, b
        else:
            stride = 1


def _crossings(a: Array, b: Array, stride: int) -> Array:
    """Where each line meets the one `stride` later. Meaningless across the end of a row."""
    with np.errstate(all="ignore"):
        return np.asarray((a[:-stride] - a[stride:]) / (b[stride:] - b[:-stride]))
