"""The sampler, against posteriors that are known."""

import numpy as np
import pytest
from scipy.stats import chisquare, kstest, norm

from calibrant.engine import constants as c
from calibrant.engine.emulator.gaussian_process import Emulator
from calibrant.engine.emulator.hyperparameters import Draws
from calibrant.engine.emulator.marginal_likelihood import MarginalLikelihood
from calibrant.engine.emulator.readings import FOREVER, NO_RUN, Readings, reduce
from calibrant.engine.emulator.sampler import diagnose, from_prior, sample
from calibrant.engine.evidence import RunData

OUTPUTS, CHAINS, CASES = 4, 15, 12
STEPS = 480  # as many as a campaign takes in ten decisions
POINTS = np.array([[0.5, 0.5], [0.2, 0.6], [0.8, 0.7], [0.6, 0.1], [0.3, 0.3]])
ASKED = np.array([[0.55, 0.45]])
EDGES = [[10, 25, 50, 100]] + [[10, 17, 25]] * 4


def test_it_draws_from_a_posterior_that_is_known():
    """Of two outputs only the first has data: the second must follow it part of the way."""

    def log_likelihood(draws):
        first = -((draws.standard[0, :, 3] - 2) ** 2) / (2 * 0.25)
        return np.array([first, np.log(3) * (draws.muting[:, 1] > 0)])

    random, pooling, kept = np.random.default_rng(3), np.full(6, 0.3), []
    draws = from_prior(2, 32, pooling, 2, random)
    for _ in range(120):
        kept.append(draws := sample(log_likelihood, draws, pooling, 40, random)[0])
    standard = np.concatenate([each.standard for each in kept[20:]], axis=1)
    muted = np.mean([each.muting > 0 for each in kept[20:]], axis=(0, 1))
    assert (standard[0, :, 3].mean(), standard[0, :, 3].var()) == pytest.approx(
        (1.6, 0.2), abs=0.05
    )
    assert standard[1, :, 3].mean() == pytest.approx(0.3 * 1.6, abs=0.1)
    assert standard[:, :, :3].var() == pytest.approx(1, abs=0.1)
    prior = c.MUTED_CHANCE
    assert muted == pytest.approx([prior, 3 * prior / (1 + 2 * prior)], abs=0.04)


def ranks_and_quantiles(seed, spoil=lambda log_likelihood: log_likelihood):
    """Of hyperparameters and a limit that are drawn from the prior, given readings drawn too."""
    random = np.random.default_rng(seed)
    # No residuals, and levels fixed beforehand, so that the data leave the priors as they are.
    runs = [
        RunData(x, np.zeros((cuts[-1], OUTPUTS))) for x, cuts in zip(POINTS, EDGES, strict=True)
    ]
    model = MarginalLikelihood(reduce(runs, np.arange(len(runs)), EDGES, 13, [3]), 25)
    data, pooling, every = model.readings, model.transform.pooling, slice(None)
    truth = from_prior(OUTPUTS, 1, pooling, 2, random)
    kernel, limit = model.kernel(truth, every), [[FOREVER - 1, FOREVER, 0]]
    places = np.vstack([POINTS, ASKED]), np.append(data.runs, NO_RUN)
    both = Readings(*places, np.append(data.place, len(POINTS)), np.vstack([data.spans, limit]))
    joint = kernel.shared(both, both)[:, 0]
    joint[:, :-1, :-1] = model.covariance(kernel, every)[:, 0]
    drawn = np.array([random.multivariate_normal(0 * each[0], each, tol=1e-4) for each in joint])
    model.values = drawn[:, :-1]

    start = from_prior(OUTPUTS, CHAINS, pooling, 2, random)
    draws, _ = sample(spoil(model.log_likelihood), start, pooling, STEPS, random)
    means, variances = (each[..., 0] for each in Emulator(model, draws, None, 0).values(ASKED))
    quantiles = norm.cdf(drawn[:, -1:], means, np.sqrt(variances)).mean(axis=1)
    # The likelihood's own rank shows a sampler that ignores the data, which no parameter's does.
    fit = np.sum(model.log_likelihood(draws) < model.log_likelihood(truth), axis=1)
    return np.sum(draws.standard < truth.standard, axis=1), fit, quantiles


def chance_of(ranks):
    return chisquare(np.bincount(np.ravel(ranks) // 4, minlength=4)).pvalue


def test_truths_drawn_from_the_prior_have_uniform_ranks_in_the_posterior():
    ranks, fit, quantiles = map(np.array, zip(*map(ranks_and_quantiles, range(CASES)), strict=True))
    # A case's outputs are correlated, which the thresholds allow for.
    assert min(map(chance_of, np.moveaxis(ranks, 2, 0))) > 1e-4
    assert chance_of(fit) > 0.005
    assert kstest(quantiles.ravel(), "uniform").pvalue > 0.005


def test_those_ranks_show_a_sampler_that_is_too_sure():
    def thrice(log_likelihood):
        return lambda draws: 3 * log_likelihood(draws)

    assert chance_of([ranks_and_quantiles(seed, thrice)[1] for seed in range(4)]) < 0.005


def test_chains_that_are_still_climbing_have_not_converged():
    level = np.random.default_rng(0).normal(size=(20, 2, 16))
    assert diagnose(level, 0.25).converged
    assert not diagnose(level + np.arange(20)[:, None, None] / 2, 0.25).converged
    assert not diagnose(level, 0.0).converged


def test_a_sampler_that_cannot_move_says_so_in_finite_numbers():
    start = Draws(np.zeros((2, 8, 3)), np.zeros((8, 1)))

    def needle(draws):
        return -1e12 * np.sum(draws.standard**2, axis=2)

    _, found = sample(needle, start, np.full(3, 0.3), 40, np.random.default_rng(0))
    assert not found.converged and np.isfinite([found.r_hat, found.effective_draws]).all()
