"""Section 4.1: the limit of each metric, read off one run's transient.

    Yₙ = G + (B - G) exp(-n r) + noise,      n > burn-in                              (3)

Given the rate r this is a linear regression, with a flat prior on G, B and log σ. The rate is
then averaged out over a finite set.

    misses   (iterations, metrics)
    rates    (rates,)
    fits and priors   (rates, metrics)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from calibrant.engine.arrays import Array, Mask
from calibrant.spec.search import FEWEST_FITTED, RatePrior

VARIANCE_FLOOR = 1e-8  # in tolerances²: a constant metric must not have infinite precision

_PAPER_BATCH = 25
_RATE_SPREAD = 0.25  # how far the logarithm of one run's rate may lie from the others'
_RATE_CHANGED = 0.1  # the chance that an older model's rate says nothing of this one's


@dataclass(frozen=True)
class RateFits:
    """One run's regressions, for every rate and metric."""

    limit: Array
    variance: Array
    log_evidence: Array  # the likelihood with G, B and σ integrated out: the paper's L_r
    log_best_fit: Array  # the likelihood at the best G and B


def candidate_rates(batch_iterations: int, prior: RatePrior | None) -> Array:
    """The paper's 1/2, 1/3, ... 1/100, slowed down for a model that needs longer."""
    stretch = max(1, batch_iterations / _PAPER_BATCH, 1 / (50 * prior.mean) if prior else 0)
    return 1 / (stretch * np.arange(2.0, 101.0))


def fit_rates(misses: Array, burn_in: int, rates: Array) -> RateFits:
    """A metric with fewer than five values gets a NaN limit, and favours no rate."""
    used = _fitted_rows(misses, burn_in)
    enough = used.sum(axis=0) >= FEWEST_FITTED
    used[:, ~enough] = True
    count = used.sum(axis=0)
    y = np.where(used & enough, misses, 0)
    y_mean = y.sum(axis=0) / count
    y = (y - y_mean) * used

    # Counting from the first row used keeps exp(-n r) away from underflow.
    first = int(np.argmax(used.any(axis=1)))
    decay = np.exp(-np.outer(rates, np.arange(len(y) - first)))
    used, y = used[first:], y[first:]
    decay_mean = decay @ used / count
    decay_spread = np.maximum(decay**2 @ used - count * decay_mean**2, 1e-200)
    slope = decay @ y / decay_spread
    total = (y**2).sum(axis=0)
    residual = np.maximum(total - slope**2 * decay_spread, 1e-14 * total + count * VARIANCE_FLOOR)

    log_best_fit = -(count - 2) / 2 * np.log(residual)
    log_determinant = np.log(count * decay_spread) - 2 * (first + 1) * rates[:, None]
    return RateFits(
        limit=np.where(enough, y_mean - slope * decay_mean, np.nan),
        # G is Student's t with count - 2 degrees of freedom.
        variance=residual / (count - 4) * (1 / count + decay_mean**2 / decay_spread),
        log_evidence=np.where(enough, log_best_fit - log_determinant / 2, 0),
        log_best_fit=np.where(enough, log_best_fit, 0),
    )


def limit_moments(fits: RateFits, log_prior: Array) -> tuple[Array, Array]:
    """Mean and variance of each limit, with p_r ∝ prior_r L_r."""
    weight = softmax(log_prior + fits.log_evidence, axis=0)
    mean = (weight * fits.limit).sum(axis=0)
    variance = (weight * (fits.variance + (fits.limit - mean) ** 2)).sum(axis=0)
    return mean, np.maximum(variance, VARIANCE_FLOOR)


def stated_log_prior(rates: Array, prior: RatePrior) -> Array:
    """A normal density times the width of each rate's cell, which goes as r²."""
    return np.asarray(2 * np.log(rates) - ((rates - prior.mean) / prior.sd) ** 2 / 2)[:, None]


def pooled_log_priors(
    rates: Array, fits: Sequence[RateFits], older: Sequence[RateFits] = ()
) -> list[Array]:
    """For each run, what the other runs, and those of an older model, say of the rate, blurred."""
    log_rates = np.log(rates)
    # Before any run: log-normal, around a time constant of 18 in the paper's set.
    base = (log_rates - (log_rates - np.log(rates[0] / 9)) ** 2 / (2 * 0.7**2))[:, None]
    blur = softmax(
        log_rates - (log_rates - log_rates[:, None]) ** 2 / (2 * _RATE_SPREAD**2), axis=1
    )
    if older:
        carried = blur.T @ softmax(base + sum(fit.log_best_fit for fit in older), axis=0)
        base = np.log((1 - _RATE_CHANGED) * carried + _RATE_CHANGED * softmax(base, axis=0))
    pooled = base + sum(fit.log_best_fit for fit in fits)
    return [np.log(blur.T @ softmax(pooled - fit.log_best_fit, axis=0) + 1e-300) for fit in fits]


def _fitted_rows(misses: Array, burn_in: int) -> Mask:
    """The values after burn-in, reaching back into it where they would be fewer than five."""
    present = np.isfinite(misses)
    from_the_end = np.cumsum(present[::-1], axis=0)[::-1]
    after_burn_in = (np.arange(len(misses)) >= burn_in)[:, None]
    return np.asarray(present & (after_burn_in | (from_the_end <= FEWEST_FITTED)))
