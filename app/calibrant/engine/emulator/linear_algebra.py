"""Linear algebra on stacks of small matrices."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.linalg.lapack import dtrtri

from calibrant.engine.arrays import Array

JITTER = 1e-11  # of each variance
_BLOCK = 2**15  # numbers handled at once: a block stays in the processor's cache


def blocks(count: int, size_of_one: int) -> Iterator[slice]:
    step = max(_BLOCK // max(size_of_one, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))


def matern(distance: Array) -> Array:
    """Matérn 5/2: (1 + r + r²/3) exp(-r), with r = √5 distance."""
    r = distance * 5**0.5
    # In place, since much of a decision's time is spent here.
    value = r / 3
    value += 1
    value *= r
    value += 1
    value *= np.exp(np.negative(r, out=r), out=r)
    return value


def cholesky(matrices: Array) -> Array:
    """It changes the diagonals: rounding can leave near-equal readings short of positive."""
    for jitter in (JITTER, 1e-9, 1e-6):
        np.einsum("...ii->...i", matrices)[:] *= 1 + jitter
        with suppress(np.linalg.LinAlgError):
            return np.asarray(np.linalg.cholesky(matrices), dtype=float)
    raise np.linalg.LinAlgError("the covariance of the readings is not positive definite")


def whitened(matrices: Array, values: Array) -> tuple[Array, Array]:
    """L⁻¹ values and log det L, where LL' is the matrix.

    NumPy has no stacked triangular solve. Factorising with the values as one more row gives it.
    """
    size = matrices.shape[-1]
    bordered = np.empty((*matrices.shape[:-2], size + 1, size + 1))
    bordered[..., :size, :size] = matrices
    bordered[..., size, :size] = bordered[..., :size, size] = values
    bordered[..., size, size] = 1e200
    roots = cholesky(bordered)
    return roots[..., size, :size], np.log(np.einsum("...ii->...i", roots)[..., :size]).sum(-1)


def inverse_roots(matrices: Array) -> Array:
    """L⁻¹ for each matrix."""
    roots = cholesky(matrices)
    flat = roots.reshape(-1, *roots.shape[-2:])
    return np.reshape([dtrtri(root, lower=True)[0] for root in flat], roots.shape)
