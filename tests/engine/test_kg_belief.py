"""The `kg` belief and gradient, against a dense model of single iterations and simulation."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from calibrant.engine.evidence import Run, Study
from calibrant.engine.kg.cleaning import tamed, untamed, without_outliers
from calibrant.engine.kg.covariance import wiggle_variances
from calibrant.engine.kg.geometry import Geometry, learn_geometries
from calibrant.engine.kg.gradient import knowledge_gradients
from calibrant.engine.kg.hyperparameters import NAMES, Hyperparameters, Prior
from calibrant.engine.kg.metric import MetricBelief, MetricModel, Outlook
from calibrant.engine.kg.readings import Readings, stretch_edges
from calibrant.engine.kg.sampler import Effort, sample
from calibrant.engine.kg.summary import summarise, wiggle_basis
from calibrant.engine.scoring import expected_squares
from calibrant.spec.campaign import CampaignSpec

SIZES = dict(
    zip(
        NAMES[2:],
        [14, 5, 2, 0.6, 1.5, 0.7, 4, 0.8, 0.5, 0.3, 0.9, 1e-9, 2, 1e-9, 0.7, 3],
        strict=True,
    )
)
DRAW = np.array([[0.4, 0.0, *np.log(list(SIZES.values()))]])
GEOMETRY = Geometry(np.array([1.2, 0.75]), np.array([[0.9, 0.0], [0.3, 0.3]]))


def study_of(dimension=2):
    parameters = {f"x{i}": {"low": 0, "high": 1} for i in range(dimension)}
    targets = {"y": {"value": 0, "tolerance": 1}}
    return Study.of(CampaignSpec.parse({"parameters": parameters, "targets": targets}))


def summary_of(runs):
    return summarise(study_of(len(runs[0].point)), runs, np.arange(len(runs)), 0)


def noise_of_iterations(n, m):
    """Half white, and half an Ornstein-Uhlenbeck process averaged over each iteration."""
    inside = (np.arange(50) + 0.5) / 50
    lags = np.abs(np.subtract.outer(n, m))
    by_lag = [np.exp(-np.abs(lag + inside[:, None] - inside) / 3).mean() for lag in range(100)]
    return 0.7**2 * (0.5 * (lags == 0) + 0.5 * np.array(by_lag)[lags])


def dense_covariance(first, second):
    """Between single iterations, each side (point, run, iterations); no iterations is the limit."""

    def matern(distance):
        return (1 + 5**0.5 * distance + 5 * distance**2 / 3) * np.exp(-(5**0.5) * distance)

    def weights(n):
        decay = np.exp(-n / 14) if len(n) else np.zeros(1)
        rate = (n.mean() if len(n) else 0) / 14 * decay
        return 1 - 0.6 * decay, decay, rate, decay + rate

    (x, run, n), (z, other, m) = first, second
    linear = 6 * np.sum((x - 0.5) * (z - 0.5) * GEOMETRY.relevance**2)
    ripple = matern(np.linalg.norm((x - z) * GEOMETRY.relevance) / 0.7)
    bend = matern(np.linalg.norm((x - z) @ GEOMETRY.directions) / 0.6)
    fields = [
        25 * (0.7 + linear) + 4 * bend + 1.5**2 * ripple,
        16 + 0.8**2 * (linear + ripple) + 0.5**2 * (run == other),
        0.3**2 * (1 + linear + ripple + bend) / 4,
        0.9**2 * (1 + linear + ripple + bend) / 4,
    ]
    total = sum(f * np.outer(a, b) for f, a, b in zip(fields, weights(n), weights(m), strict=True))
    same_run = run == other and len(n) and len(m)
    return (total + (noise_of_iterations(n, m) if same_run else 0)).mean()


def dense(left, right):
    return np.array([[dense_covariance(a, b) for b in right] for a in left])


def as_iterations(readings):
    pairs = zip(readings.place, readings.spans.astype(int), strict=True)
    return [(readings.points[p], readings.runs[p], np.arange(a + 1, b + 1)) for p, (a, b) in pairs]


@pytest.fixture
def model():
    random = np.random.default_rng(0)
    noise = 0.7 * random.normal(size=(75, 1))  # the same wiggles, so that all are equally loud
    curve = 3 * np.exp(-np.arange(75) / 14)[:, None] + noise
    runs = [Run(random.random(2), random.normal() + curve[:n]) for n in (25, 75, 25)]
    summary = summary_of(runs)
    summary.loudness[:] = 1
    return MetricModel(summary, GEOMETRY, 25)


def test_the_outlook_matches_a_dense_solve_over_single_iterations(model):
    points, data = np.random.default_rng(1).random((4, 2)), as_iterations(model.summary.readings)
    places = np.array([model.summary.readings.points[1], [0.2, 0.9], [0.6, 0.1]])
    future = Readings.one_each(places, [1, 7, 8], np.array([[75.0, 99], [10, 25], [10, 25]]))
    unknown = [(point, -1, np.arange(0)) for point in points] + as_iterations(future)
    gain = np.linalg.solve(dense(data, data), dense(data, unknown)).T
    mean, covariance = (
        gain @ model.summary.values,
        dense(unknown, unknown) - gain @ dense(data, unknown),
    )

    outlook = MetricBelief(model, DRAW).outlook(points, future, in_flight=1)
    close = {"rtol": 0.002, "atol": 0.001}
    np.testing.assert_allclose(outlook.mean, mean[:4], **close)
    np.testing.assert_allclose(outlook.variance, np.diag(covariance)[:4], **close)
    np.testing.assert_allclose(outlook.cross, covariance[:4, 4:], **close)
    np.testing.assert_allclose(outlook.spread, np.diag(covariance)[4:], **close)
    np.testing.assert_allclose(outlook.among, covariance[4:5, 4:], **close)


def test_the_likelihood_of_the_readings_is_their_normal_density(model):
    data, summary = as_iterations(model.summary.readings), model.summary
    density = multivariate_normal(cov=dense(data, data)).logpdf(summary.values)
    variances = wiggle_variances(15, Hyperparameters.of(DRAW))[0]
    wiggles = -summary.windows * np.sum(np.log(variances) + summary.wiggles / variances) / 2
    constant = len(data) / 2 * np.log(2 * np.pi)
    assert model.likelihood()(DRAW)[0] == pytest.approx(density + wiggles + constant, abs=0.02)


def test_wiggles_have_the_variance_of_the_noise_that_they_project():
    basis, n = wiggle_basis(15), np.arange(15)
    expected = np.diag(basis.T @ noise_of_iterations(n, n) @ basis)
    np.testing.assert_allclose(wiggle_variances(15, Hyperparameters.of(DRAW))[0], expected, 1e-3)


@pytest.mark.parametrize("in_flight", [0, 1])
@pytest.mark.parametrize("one_sided", [[False, False], [False, True]])
def test_the_gradient_matches_simulated_batches(in_flight, one_sided):
    random = np.random.default_rng(2)
    outlooks, joints = [], []
    for _ in range(2):
        root = random.normal(size=(9, 4)) / 2  # six answers, then three readings
        joint = root @ root.T + np.diag([0.1] * 6 + [0.3] * 3)
        spread, among = np.diag(joint)[6:], joint[6 : 6 + in_flight, 6:]
        outlooks.append(
            Outlook(random.normal(size=6), np.diag(joint)[:6], joint[:6, 6:], spread, among)
        )
        joints.append(joint)

    def least_misfit_after(seen):
        misfit = np.zeros((400_000, 6))
        for outlook, joint, bounded in zip(outlooks, joints, one_sided, strict=True):
            among, cross = joint[np.ix_(seen, seen)], joint[:6, seen]
            gain = np.linalg.solve(among, cross.T)
            readings = random.normal(size=(len(misfit), len(seen))) @ np.linalg.cholesky(among).T
            mean, variance = (
                outlook.mean + readings @ gain,
                outlook.variance - np.diag(cross @ gain),
            )
            misfit += expected_squares(mean, variance, np.array(bounded))
        return misfit.min(axis=1).mean()

    flying = [6] * in_flight
    falls = [least_misfit_after(flying) - least_misfit_after([*flying, c]) for c in (7, 8)]
    gains = np.mean(
        [
            knowledge_gradients(outlooks, np.array(one_sided), in_flight, random)[0]
            for _ in range(200)
        ],
        axis=0,
    )
    np.testing.assert_allclose(gains[-2:], falls, rtol=0.05, atol=0.005)


def test_the_sampler_draws_from_a_posterior_that_is_known():
    """Two metrics, of which only the first has data: the second must follow it part of the way."""
    size = len(NAMES)
    seen = SimpleNamespace(likelihood=lambda: lambda draws: -((draws[:, 3] - 2) ** 2) / (2 * 0.25))
    unseen = SimpleNamespace(likelihood=lambda: lambda draws: np.zeros(len(draws)))
    priors, chains = [Prior(np.zeros(size), np.ones(size))] * 2, None
    random, kept = np.random.default_rng(3), []
    for _ in range(120):
        kept.append(chains := sample([seen, unseen], priors, chains, Effort(32, 30), random))
    draws = np.concatenate(kept[20:], axis=1)
    assert (draws[0, :, 3].mean(), draws[0, :, 3].var()) == pytest.approx((1.6, 0.2), abs=0.05)
    assert draws[1, :, 3].mean() == pytest.approx(0.3 * 1.6, abs=0.12)
    assert draws[:, :, 4:8].var() == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("iterations", [25, 50, 75, 400, 25_000])
def test_readings_cover_a_run_of_any_length_with_few_stretches(iterations):
    edges = stretch_edges(iterations, 10, 25, 3)
    assert (edges[:4], edges[-1]) == ([10, 15, 20, 25], iterations)
    assert len(edges) <= 24


def test_a_spike_is_dropped_but_a_jump_and_a_steep_start_are_kept():
    n = np.arange(100)
    trace = 500 * np.exp(-n / 5) + 20 * (n >= 70) + np.random.default_rng(4).normal(size=100)
    trace[[40, 99]] += 60
    assert np.flatnonzero(np.isnan(without_outliers([trace])[0])).tolist() == [40, 99]


def test_frequent_spikes_are_part_of_the_mean():
    trace = 50.0 * (np.arange(100) % 10 == 5)
    assert without_outliers([trace])[0].mean() == 5


def test_taming_leaves_near_misses_alone_and_can_be_undone():
    misses = np.array([-1e9, -31, -2, 0, 30, 400])
    assert tamed(misses, 30)[2:5].tolist() == [-2, 0, 30]
    np.testing.assert_allclose(untamed(tamed(misses, 30), np.ones(6), 30)[0], misses)


def test_a_noisier_run_is_believed_less():
    random = np.random.default_rng(5)
    runs = [Run(random.random(2), sd * random.normal(size=(50, 1))) for sd in (0.2, 0.2, 2, 0.2)]
    loudness = summary_of(runs).loudness
    assert 6 < loudness[2] / loudness[0] < 14


def test_parameters_that_do_nothing_lose_their_relevance():
    random = np.random.default_rng(6)
    points = random.random((14, 20))
    runs = [Run(x, 30 * x[2] - 25 * x[7] + random.normal(size=(25, 1))) for x in points]
    relevance = learn_geometries([summary_of(runs)])[0].relevance
    assert relevance[[2, 7]].min() > 2 * np.delete(relevance, [2, 7]).max()
