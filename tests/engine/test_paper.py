"""The paper's equations, against textbook algebra and simulation."""

import numpy as np
import pytest
from scipy.special import logsumexp

from calibrant.engine.paper import transient
from calibrant.engine.paper.belief import (
    MisfitBelief,
    MisfitPrior,
    misfit_moments,
    noise_of_first,
    noise_of_more,
)
from calibrant.engine.paper.policy import MOST_EXACT, log_knowledge_gradients, shortlist
from calibrant.spec.search import RatePrior

RATES = transient.candidate_rates(25, None)
FLAT = np.zeros((len(RATES), 1))


def curves(random, count, iterations, tau, noise=1.0):
    n = np.arange(1, iterations + 1)[:, None]
    return 3 - 10 * np.exp(-n / tau) + noise * random.normal(size=(iterations, count))


def test_the_limit_matches_integration_over_every_unknown():
    y, n = curves(np.random.default_rng(0), 1, 30, tau=12)[:, 0], np.arange(1, 31)
    rates, prior = np.array([1 / 8, 1 / 12, 1 / 20]), np.array([0.2, 0.3, 0.5])
    limit, start, rate = np.meshgrid(
        np.linspace(-12, 20, 401), np.linspace(-50, 35, 401), rates, indexing="ij"
    )
    fitted = start[..., None] + (limit - start)[..., None] * (1 - np.exp(-n[10:] * rate[..., None]))
    squares = np.sum((y[10:] - fitted) ** 2, axis=-1)
    sigma = np.exp(np.linspace(-1.5, 2, 40))
    log_density = logsumexp(-squares[..., None] / (2 * sigma**2) - 20 * np.log(sigma), axis=-1)
    weight = prior * np.exp(log_density)
    mean = np.average(limit, weights=weight)

    found = transient.limit_moments(
        transient.fit_rates(y[:, None], 10, rates), np.log(prior)[:, None]
    )
    assert found[0] == pytest.approx(mean, rel=1e-4)
    assert found[1] == pytest.approx(np.average((limit - mean) ** 2, weights=weight), rel=1e-3)


def test_intervals_cover_the_limit_when_the_rate_prior_is_right():
    fits = transient.fit_rates(curves(np.random.default_rng(1), 2000, 50, tau=15), 10, RATES)
    prior = transient.stated_log_prior(RATES, RatePrior(mean=1 / 15, sd=0.005))
    mean, variance = transient.limit_moments(fits, prior)
    assert 0.93 < np.mean(np.abs(mean - 3) < 1.96 * np.sqrt(variance)) < 0.98


def test_pooling_the_campaigns_runs_beats_a_flat_rate_prior():
    random = np.random.default_rng(2)
    fits = [transient.fit_rates(curves(random, 300, n, tau=8), 10, RATES) for n in (25, 100, 100)]
    pooled = transient.limit_moments(fits[0], transient.pooled_log_priors(RATES, fits)[0])[0]
    flat = transient.limit_moments(fits[0], FLAT)[0]
    assert np.mean((pooled - 3) ** 2) < np.mean((flat - 3) ** 2) / 2


def test_a_missing_value_is_left_out_and_moves_no_other():
    y = curves(np.random.default_rng(3), 1, 40, tau=12)
    y[[15, 22]] = np.nan
    n = np.array([i for i in range(11, 41) if i not in (16, 23)])
    design = np.column_stack([np.ones(len(n)), np.exp(-n / 12)])
    expected = np.linalg.lstsq(design, y[n - 1, 0])[0][0]
    assert transient.fit_rates(y, 10, np.array([1 / 12])).limit[0, 0] == pytest.approx(expected)


def test_a_fit_reaches_into_the_burn_in_for_five_iterations():
    y = curves(np.random.default_rng(4), 1, 12, tau=12)
    reaching, plain = transient.fit_rates(y, 10, RATES), transient.fit_rates(y, 7, RATES)
    np.testing.assert_allclose(reaching.limit, plain.limit)


def test_a_constant_metric_has_its_value_and_a_finite_precision():
    mean, variance = transient.limit_moments(
        transient.fit_rates(np.full((25, 1), 7.0), 10, RATES), FLAT
    )
    assert mean == pytest.approx(7) and 0 < variance < 1e-4


@pytest.mark.parametrize("one_sided", [False, True])
def test_the_misfits_moments_match_simulation(one_sided):
    miss, variance = np.array([0.0, 1.5, -1.0]), np.array([2.0, 0.3, 1.0])
    drawn = np.random.default_rng(5).normal(miss, np.sqrt(variance), (10**6, 3))
    misfits = np.sum((np.maximum(drawn, 0) if one_sided else drawn) ** 2, axis=1)
    moments = misfit_moments(miss, variance, np.full(3, one_sided))
    assert moments == pytest.approx((misfits.mean(), misfits.var()), rel=0.01)


def test_lambda_is_the_noise_that_takes_the_doubt_from_now_to_after():
    # A miss of 2: σ̂² = 4·1·4 + 2·1 now, and 4·¼·4 + 2/16 at four times the precision.
    noise = noise_of_more(np.array([2.0]), np.array([1.0]), np.array([3.0]), np.array([False]))
    assert 1 / 18 + 1 / noise == pytest.approx(1 / 4.125)


def test_lambda_at_a_new_point_never_counts_a_negative_misfit():
    noise = noise_of_first(np.array([-5.0, 8.0]), np.array([2.0, 2.0]))
    assert noise == pytest.approx([1, 17])


def dense_posterior(prior, grid, seen, values, noise):
    """Equation (8) to the letter."""
    distance = np.linalg.norm(grid[:, None] - grid, axis=2)
    precision = np.linalg.inv(prior.sd**2 * np.exp(-((distance / prior.length) ** prior.power)))
    weighted = precision @ np.full(len(grid), prior.mean)
    for index, value, variance in zip(seen, values, noise, strict=True):
        precision[index, index] += 1 / variance
        weighted[index] += value / variance
    covariance = np.linalg.inv(precision)
    return covariance @ weighted, covariance


GRID = np.random.default_rng(6).random((30, 2))
PRIOR = MisfitPrior(mean=4, sd=3, length=0.4, power=1.3)
SEEN, VALUES, NOISE = [3, 11, 20], np.array([1.0, 7.0, 2.5]), np.array([0.5, 2.0, 0.1])


def test_the_belief_matches_a_dense_solve():
    mean, covariance = dense_posterior(PRIOR, GRID, SEEN, VALUES, NOISE)
    field = MisfitBelief(PRIOR, GRID[SEEN], VALUES, NOISE)
    np.testing.assert_allclose(field.moments(GRID), [mean, np.diag(covariance)], atol=1e-7)
    np.testing.assert_allclose(field.covariance(GRID), covariance, atol=1e-7)


def gradients(noise):
    mean, covariance = dense_posterior(PRIOR, GRID, SEEN, VALUES, NOISE)
    doubt = np.full(len(GRID), np.nan)
    doubt[SEEN] = NOISE
    gains = log_knowledge_gradients(mean, covariance, np.full(len(GRID), noise), doubt)
    return mean, covariance, np.exp(gains)


def simulated_fall(mean, solve, centre, variance):
    """The belief's mean is linear in what is observed, so two dense solves give it for any draw."""
    base = solve(centre)
    z = np.random.default_rng(7).normal(size=(200_000, 1))
    after = base + np.sqrt(variance) * np.vstack([z, -z]) * (solve(centre + 1) - base)
    return mean.min() - after.min(axis=1).mean()


def test_the_gradient_of_a_new_run_matches_simulated_measurements():
    mean, covariance, gains = gradients(noise=0.7)

    def solve(value):
        return dense_posterior(PRIOR, GRID, [*SEEN, 5], [*VALUES, value], [*NOISE, 0.7])[0]

    fall = simulated_fall(mean, solve, mean[5], covariance[5, 5] + 0.7)
    assert gains[5] == pytest.approx(fall, rel=0.02)


def test_the_gradient_of_a_longer_run_matches_proposition_one():
    mean, _, gains = gradients(noise=0.7)
    after = 1 / (1 / NOISE[1] + 1 / 0.7)

    def solve(value):
        """The run's estimate of F is replaced, not added to; the proof centres that on μ."""
        values, noise = [VALUES[0], value, VALUES[2]], [NOISE[0], after, NOISE[2]]
        return dense_posterior(PRIOR, GRID, SEEN, values, noise)[0]

    slope = solve(1.0) - solve(0.0)
    fall = simulated_fall(mean, lambda value: mean + slope * value, 0.0, NOISE[1] - after)
    assert gains[11] == pytest.approx(fall, rel=0.05, abs=1e-5)


def test_a_large_grid_keeps_its_best_and_its_measured_points():
    random = np.random.default_rng(8)
    mean, variance = random.normal(size=100_000), random.uniform(0.01, 0.1, 100_000)
    variance[77] = 100
    listed = shortlist(mean, variance, np.array([int(mean.argmax())]), random)
    assert len(listed) <= MOST_EXACT + 1
    assert {mean.argmin(), mean.argmax(), 77} <= set(listed)
