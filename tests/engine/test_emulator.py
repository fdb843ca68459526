"""The emulator's algebra against dense computations, and what it must not do to the data."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from calibrant.engine import constants as c
from calibrant.engine.acquisition.knowledge_gradient import knowledge_gradients
from calibrant.engine.emulator.gaussian_process import Emulator, Lookahead
from calibrant.engine.emulator.hyperparameters import Draws
from calibrant.engine.emulator.marginal_likelihood import MarginalLikelihood, learn_geometry
from calibrant.engine.emulator.output_warping import Warp, fit_levels
from calibrant.engine.emulator.readings import (
    FOREVER,
    Readings,
    reduce,
    residual_basis,
    stretch_edges,
)
from calibrant.engine.evidence import RunData
from calibrant.engine.likelihood import expected_squares

POINTS = np.array([[0.5, 0.5], [0.2, 0.7], [0.8, 0.3]])
EDGES = [[10, 17, 25, 50], [10, 25], [10, 17, 25]]
EVERY = slice(None)


def model_of(traces):
    runs = [RunData(point, trace) for point, trace in zip(POINTS, traces, strict=True)]
    return MarginalLikelihood(reduce(runs, np.arange(3), EDGES, 25, [15]), 25)


@pytest.fixture
def traces():
    random = np.random.default_rng(0)
    return [
        random.normal(level, 1, (cuts[-1], 1))
        for level, cuts in zip((1, 3, -2), EDGES, strict=True)
    ]


def one_draw(model):
    standard = np.random.default_rng(1).normal(0, 0.5, (1, 1, len(model.transform.names)))
    for name in ("tail_index", "second_gap", "running_noise"):
        standard[..., model.transform.names.index(name)] = 1
    return Draws(standard, np.zeros((1, 2)))


@pytest.mark.parametrize("horizon", [None, 80])
def test_the_outlook_matches_a_dense_solve_over_single_iterations(traces, horizon):
    model, asked, end = model_of(traces), np.array([[0.4, 0.6]]), horizon or FOREVER
    draws, lengths = one_draw(model), [75, 25, 25]
    place = np.repeat(np.arange(4), [*lengths, 1])
    n = np.concatenate([*(np.arange(length) + 1.0 for length in lengths), [end]])
    spans = np.column_stack([n - 1, n, 0 * n])
    singles = Readings(np.vstack([POINTS, asked]), np.arange(4), place, spans)
    kernel, levels = model.kernel(draws, EVERY), np.append(model.predicted, 0)[None, None]
    joint = kernel.between(singles, singles, levels, levels)[0, 0]
    joint[-1, -1] = kernel.shared(singles, singles)[0, 0, -1, -1]

    def mean_over(run, start, stop):
        return ((place == run) & (n > start) & (n <= stop)) / (stop - start)

    data = model.readings
    seen = np.array(
        [mean_over(p, *span[:2]) for p, span in zip(data.place, data.spans, strict=True)]
    )
    wanted = np.array([place == 3, mean_over(0, 50, 75)])
    gain = np.linalg.solve(seen @ joint @ seen.T, seen @ joint @ wanted.T).T
    mean, covariance = gain @ model.values[0], (wanted - gain @ seen) @ joint @ wanted.T

    future = Readings.one_each(POINTS[:1], [0], np.array([[50.0, 75]]))
    found = Emulator(model, draws, horizon, 0).lookahead(asked, future, 1)
    np.testing.assert_allclose([found.mean.item(), found.expected.item()], mean, atol=0.03)
    moments = [found.variance, found.cross, found.spread, found.among]
    np.testing.assert_allclose(
        [each.item() for each in moments], covariance[[0, 0, 1, 1], [0, 1, 1, 1]], rtol=0.06
    )


def test_the_likelihood_is_the_normal_density_of_the_readings_that_are_there(traces):
    traces[0][17:25] = np.nan
    model = model_of(traces)
    model._residuals.clear()
    draws, there = one_draw(model), model.present[0]
    covariance = model.covariance(model.kernel(draws, EVERY), EVERY)[0, 0][np.ix_(there, there)]
    density = multivariate_normal(cov=covariance).logpdf(model.values[0, there])
    assert there.sum() == len(there) - 1
    constant = there.sum() / 2 * np.log(2 * np.pi)
    assert model.log_likelihood(draws).item() == pytest.approx(density + constant, abs=1e-5)


def test_residuals_have_the_variance_of_the_noise_that_they_project(traces):
    model, basis = model_of(traces), residual_basis(15)
    kernel, steps = model.kernel(one_draw(model), EVERY), np.arange(15.0)[:, None] + [0, 1]
    expected = np.diag(basis.T @ kernel.noise(steps, steps)[0, 0] @ basis)
    np.testing.assert_allclose(kernel.residual_variances(15, np.zeros((1, 1)))[0, 0, 0], expected)


def test_short_batches_do_not_rule_out_a_slow_transient(traces):
    runs = [RunData(point, trace) for point, trace in zip(POINTS, traces, strict=True)]
    seen, times = reduce(runs, np.arange(3), EDGES, 25, [15]), []
    for model in (MarginalLikelihood(seen, batch) for batch in (5, 25, 100)):
        times.append(model.kernel(one_draw(model), EVERY).h["second_time"].item())
    assert np.array(times) / times[1] == pytest.approx([1, 1, 4])


def test_the_noise_of_a_running_mean_is_that_of_simulated_ones(traces):
    model, n = model_of(traces), np.arange(1, 101)
    kernel = model.kernel(one_draw(model), EVERY)
    for name in ("noise", "limit_noise"):
        kernel.h[name] = 0 * kernel.h[name]
    each = kernel.h["running_noise"].item() * np.sqrt(25)
    means = np.random.default_rng(3).normal(0, each, (20_000, 100)).cumsum(axis=1) / n
    spans = np.array([[25.0, 26, 0], [50, 51, 0], [99, 100, 0]])
    found = kernel.lasting_noise(spans, spans)[0, 0]
    np.testing.assert_allclose(found, np.cov(means[:, [25, 50, 99]].T), rtol=0.06)
    found = kernel.residual_variances(15, np.array([[np.mean(n[85:] ** -2.0)]]))[0, 0, 0]
    np.testing.assert_allclose(found, np.var(means[:, 85:] @ residual_basis(15), 0), rtol=0.06)


@pytest.mark.parametrize("in_flight", [0, 1])
@pytest.mark.parametrize("one_sided", [[False, False], [False, True]])
def test_the_gradient_matches_simulated_batches(in_flight, one_sided):
    random, one_sided = np.random.default_rng(2), np.array(one_sided)
    roots = random.normal(size=(2, 9, 4)) / 2  # six answers, then three readings
    joints, means = roots @ roots.mT + np.diag([0.1] * 6 + [0.3] * 3), random.normal(size=(2, 6))
    variance, spread = np.split(np.einsum("kii->ki", joints), [6], axis=1)
    among = joints[:, 6 : 6 + in_flight, 6:]
    lookahead = Lookahead(means, variance, joints[:, :6, 6:], 0 * spread, spread, among)

    def least_misfit_after(seen):
        misfit = np.zeros((400_000, 6))
        for mean, joint, bounded in zip(means, joints, one_sided, strict=True):
            among, cross = joint[np.ix_(seen, seen)], joint[:6, seen]
            gain = np.linalg.solve(among, cross.T)
            readings = random.normal(size=(len(misfit), len(seen))) @ np.linalg.cholesky(among).T
            left = np.diag(joint[:6, :6] - cross @ gain)
            misfit += expected_squares(mean + readings @ gain, left, np.array(bounded))
        return misfit.min(axis=1).mean()

    flying = [6] * in_flight
    falls = [least_misfit_after(flying) - least_misfit_after([*flying, each]) for each in (7, 8)]
    gains = [knowledge_gradients(lookahead, one_sided, np.eye(2), random)[0] for _ in range(400)]
    np.testing.assert_allclose(np.mean(gains, axis=0)[-2:], falls, rtol=0.05, atol=0.005)


@pytest.mark.parametrize("iterations", [11, 25, 26, 60, 10_000])
def test_readings_cover_a_run_of_any_length_with_few_stretches(iterations):
    edges = stretch_edges(iterations, 10, 25, 3)
    assert (edges[0], edges[-1]) == (10, iterations) and len(edges) < 25


def test_a_spike_counts_in_full_and_does_not_make_its_own_run_less_believed(traces):
    plain = model_of(traces)
    traces[1][20] += 45
    spiked = model_of(traces)
    assert spiked.values[0, 3] - plain.values[0, 3] == pytest.approx(3, abs=0.02)
    assert spiked.kurtosis.item() > 10 > plain.kurtosis.item()
    # The level that sets a run's noise is predicted from the others, with a kernel chosen by all.
    assert spiked.predicted[0, 1] == pytest.approx(plain.predicted[0, 1], abs=1)


def test_warping_leaves_the_tolerance_in_place_and_can_be_undone():
    warp, values = Warp(np.array(10.0)), np.array([-1e6, -1, 0, 1, 40])
    np.testing.assert_allclose(warp(values)[1:4], [-1, 0, 1])
    np.testing.assert_allclose(warp.undo(warp(values))[0], values)


def test_only_a_response_that_spans_orders_of_magnitude_is_warped():
    points = np.random.default_rng(0).random((20, 2))
    levels = np.array([1000 * (points[:, 0] - 0.5), np.exp(12 * points[:, 0]) - 20])
    straight, steep = fit_levels(points, levels, np.isfinite(levels)).scale
    assert straight > 1000 and steep < 200


def test_parameters_that_do_nothing_lose_their_relevance():
    points = np.random.default_rng(0).random((20, 6))
    levels = 20 * points[:, :2].T
    relevance, _ = learn_geometry(points, levels, np.isfinite(levels))
    assert relevance[:, :2].min() > 3 * relevance[:, 2:].max() > 3 * c.LEAST_RELEVANCE
