"""The knowledge gradient: how far a batch is expected to lower the least expected misfit.

A batch reveals one reading of each metric. With σ̃ = Cov(limit, reading) / sd(reading), the
expected misfit at a point becomes

    Σₖ (μₖ + σ̃ₖ Zₖ)² + vₖ - σ̃ₖ²,      Z standard normal, correlated as the errors are

and the gradient is the mean fall in its minimum over the answers, the points that might be
recommended. Batches in flight are drawn first, so a candidate gets credit only for what it adds.
"""

import numpy as np
from scipy.special import ndtr

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array, Mask
from calibrant.engine.emulator.gaussian_process import Lookahead
from calibrant.engine.likelihood import expected_excess_square, expected_squares
from calibrant.engine.posterior import correlated


def knowledge_gradients(
    lookahead: Lookahead, one_sided: Mask, correlation: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """For each candidate its gradient, and the variance that it removes at the first answer."""
    half = correlated(random.normal(size=(c.GRADIENT_DRAWS // 2, len(one_sided))), correlation)
    # Mean exactly 0 and variance exactly 1, so that a batch that changes nothing gains nothing.
    draws = np.vstack([half, -half]) / np.sqrt(np.mean(half**2, axis=0))
    pending, shift = _shifts(lookahead)
    early = correlated(random.normal(size=(pending.shape[2], *half.shape)), correlation)
    moved = pending @ np.tile(early.transpose(2, 0, 1), 2)
    # (answers, draws, metrics) twice, and (answers, metrics, candidates)
    mean = (lookahead.mean[:, :, None] + moved).transpose(1, 2, 0)
    variance = np.maximum(lookahead.variance - np.sum(pending**2, axis=2), 0).T[:, None]
    shift = np.ascontiguousarray(shift.transpose(1, 0, 2))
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


def _shifts(lookahead: Lookahead) -> tuple[Array, Array]:
    """σ̃ of the readings in flight, made independent, and of each candidate given them."""
    cross, among, in_flight = lookahead.cross, lookahead.among, lookahead.among.shape[1]
    spread = lookahead.spread[:, in_flight:]
    values, vectors = np.linalg.eigh(among[:, :, :in_flight])
    floor = 1e-9 * np.abs(values).max(axis=1, initial=0, keepdims=True) + c.LEAST_NOISE**2
    whiten = vectors / np.sqrt(np.maximum(values, floor))[:, None]
    pending, shared = cross[:, :, :in_flight] @ whiten, whiten.mT @ among[:, :, in_flight:]
    left = np.maximum(spread - np.sum(shared**2, axis=1), 1e-9 * spread + 1e-12)
    shift = (cross[:, :, in_flight:] - pending @ shared) / np.sqrt(left)[:, None]
    most = np.sqrt(lookahead.variance)[:, :, None]  # rounding must not promise more than certainty
    return pending, np.clip(shift, -most, most)
