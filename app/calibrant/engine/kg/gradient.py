"""The knowledge gradient: how far a batch is expected to lower the least expected misfit.

A batch reveals one reading of each metric. With σ̃ = Cov(limit, reading) / sd(reading), the
expected misfit at a point becomes

    Σₖ (μₖ + σ̃ₖ Zₖ)² + vₖ - σ̃ₖ²,      Z standard normal

and the gradient is the mean fall in its minimum over the answers, the points that might be
recommended. Batches in flight are drawn first, so a candidate gets credit only for what it adds.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from calibrant.engine.arrays import Array, Mask
from calibrant.engine.kg.metric import Outlook
from calibrant.engine.scoring import expected_excess_square, expected_squares

_DRAWS = 128


def knowledge_gradients(
    outlooks: Sequence[Outlook], one_sided: Mask, in_flight: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """For each candidate its gradient, and the variance that it removes at the first answer."""
    draws = _antithetic_normals(len(outlooks), random)
    means, variances, shifts = [], [], []
    for outlook in outlooks:
        pending, shift = _shifts(outlook, in_flight)
        early = random.normal(size=(_DRAWS // 2, in_flight))
        means.append(outlook.mean[:, None] + pending @ np.vstack([early, early]).T)
        variances.append(outlook.variance[:, None] - np.sum(pending**2, axis=1, keepdims=True))
        shifts.append(shift)
    # (answers, draws, metrics) twice, and (answers, metrics, candidates)
    mean, variance, shift = np.stack(means, 2), np.stack(variances, 2), np.stack(shifts, 1)
    squares = expected_squares(mean, variance, one_sided)
    change = (2 * mean * draws * ~one_sided) @ shift
    change += ((draws**2 - 1) * ~one_sided) @ shift**2
    for k in np.flatnonzero(one_sided):
        change += _change_of_excess(mean[..., k], variance[..., k], shift[:, k], draws[:, k])
    before = squares.sum(axis=2)
    change += before[:, :, None]
    gains = before.min(axis=0).mean() - change.min(axis=0).mean(axis=0)
    # Doubt about a limit that is surely on the right side of its bound costs nothing.
    counts = np.where(one_sided, ndtr(mean[0] / np.sqrt(np.maximum(variance[0], 1e-30))).mean(0), 1)
    return np.maximum(gains, 0), counts @ shift[0] ** 2


def _change_of_excess(mean: Array, variance: Array, shift: Array, draws: Array) -> Array:
    """For one one-sided target, (answers, draws, candidates)."""
    moved = mean[:, :, None] + draws[:, None] * shift[:, None]
    after = expected_excess_square(moved, (variance - shift**2)[:, None])
    # Its true mean is 0; removing the draws' own error keeps small gains from drowning in it.
    change = after - expected_excess_square(mean, variance)[:, :, None]
    return np.asarray(change - change.mean(axis=1, keepdims=True))


def _shifts(outlook: Outlook, in_flight: int) -> tuple[Array, Array]:
    """σ̃ of the readings in flight, made independent, and of each candidate given them."""
    cross, among = outlook.cross, outlook.among
    spread = outlook.spread[in_flight:]
    values, vectors = np.linalg.eigh(among[:, :in_flight])
    whiten = vectors / np.sqrt(np.maximum(values, 1e-9 * np.abs(values).max(initial=0) + 1e-12))
    pending, shared = cross[:, :in_flight] @ whiten, whiten.T @ among[:, in_flight:]
    left = np.maximum(spread - np.sum(shared**2, axis=0), 1e-9 * np.abs(spread) + 1e-12)
    most = np.sqrt(outlook.variance)[:, None]  # rounding must not promise more than certainty
    return pending, np.clip((cross[:, in_flight:] - pending @ shared) / np.sqrt(left), -most, most)


def _antithetic_normals(metrics: int, random: np.random.Generator) -> Array:
    """Mean exactly 0 and variance exactly 1, so that a batch that changes nothing gains nothing."""
    half = ndtri(np.clip(qmc.Sobol(metrics, rng=random).random(_DRAWS // 2), 1e-9, 1 - 1e-9))
    return np.asarray(np.vstack([half, -half]) / np.sqrt(np.mean(half**2, axis=0)))
