"""The covariance of warm runs, against runs that are simulated from the same prior."""

import numpy as np
import pytest

from calibrant.engine import constants
from calibrant.engine.emulator.gaussian_process import Emulator
from calibrant.engine.emulator.hyperparameters import Draws
from calibrant.engine.emulator.kernel import Kernel
from calibrant.engine.emulator.marginal_likelihood import MarginalLikelihood
from calibrant.engine.emulator.readings import FOREVER, Readings, reduce
from calibrant.engine.emulator.warm_kernel import WarmKernel
from calibrant.engine.evidence import RunData
from calibrant.engine.lineage import Lineage, Tree, unmade

POINTS = np.array([[0.5, 0.5], [0.7, 0.4], [0.2, 0.6], [0.3, 0.9], [0.8, 0.8]])
ROOT = Lineage(1, POINTS[0])
CHILD = Lineage(2, POINTS[1], 20, ROOT)
SIBLING = Lineage(3, POINTS[2], 25, ROOT)
GRANDCHILD = Lineage(4, POINTS[3], 30, CHILD)
LINEAGES = [ROOT, CHILD, SIBLING, GRANDCHILD, Lineage(5, POINTS[4])]
EDGES = [[10, 20, 25], [0, 4, 10], [0, 5], [0, 5, 15], [10, 25]]
LEVELS = np.zeros((1, 1, 5))


@pytest.fixture
def model():
    random = np.random.default_rng(0)
    runs = [
        RunData(each.point, random.normal(size=(edges[-1], 1)), lineage=each)
        for each, edges in zip(LINEAGES, EDGES, strict=True)
    ]
    return MarginalLikelihood(reduce(runs, np.arange(5), EDGES, 25, [15, 5]), 25)


def kernel_with(model, seed=None, **values):
    shape = 1, 1, len(model.transform.names)
    standard = np.zeros(shape) if seed is None else np.random.default_rng(seed).normal(size=shape)
    kernel = model.kernel(Draws(standard, np.zeros((1, 2))), slice(None))
    kernel.h.update({name: np.full((1, 1, 1, 1), value) for name, value in values.items()})
    return kernel


def test_two_runs_have_in_common_what_came_before_their_paths_parted():
    tree = Tree(LINEAGES)
    forks = tree.forks(Tree(LINEAGES[::-1]))[np.ix_(tree.node, Tree(LINEAGES[::-1]).node[::-1])]
    assert forks.tolist() == [
        [np.inf, 20, 25, 20, 0],
        [20, np.inf, 20, 30, 0],
        [25, 20, np.inf, 20, 0],
        [20, 30, 20, np.inf, 0],
        [0, 0, 0, 0, np.inf],
    ]


def test_the_readings_have_the_covariance_of_a_state_that_relaxes(model):
    """y = 0.3 G + a state that moves towards 0.7 G, which is stepped through exactly."""
    absent = "start_offset start_variation rate_variation second_gap drift lag_variation"
    given = dict.fromkeys(
        [*absent.split(), "lag_bulge", "restart_gap", "memory", "path_offset"], 0.0
    )
    given |= {
        "tail_index": 1e-9,
        "lag_tail": 1e-9,
        "time_constant": 8.0,
        "lag_time": 1.0,
        "gap_share": 0.33,
    }
    kernel, readings = kernel_with(model, lag_share=0.7, **given), model.readings

    def weights(run, end):
        """(iterations, points)"""
        before = weights(run.parent, run.start)[1] if run.parent else np.zeros(5)
        own, left = np.eye(5)[run.key - 1], np.exp(-np.arange(1, end - run.start + 1) / 8)[:, None]
        states = 0.7 * own + (before - 0.7 * own) * left
        return 0.3 * own + states, states[-1]

    rows = []
    for place, (start, end, _) in zip(readings.place, readings.spans.astype(int), strict=True):
        rows.append(weights(LINEAGES[place], end)[0][start - LINEAGES[place].start :].mean(axis=0))
    expected = rows @ kernel.space(POINTS, POINTS)[0, 0] @ np.transpose(rows)
    assert kernel.shared(readings, readings)[0, 0] == pytest.approx(expected, rel=3e-3)


def test_noise_carries_on_from_a_parent_to_its_children(model):
    given = {"noise": 1.0, "slow_share": 1.0, "slow_time": 40.0, "noise_slope": 0.0}
    kernel = kernel_with(model, running_noise=0.5, limit_noise=0.0, **given)
    random, paths, kept, readings = np.random.default_rng(1), {}, np.exp(-1 / 40), model.readings
    for run, edges in zip(LINEAGES, EDGES, strict=True):
        path = paths[run.parent.key][: run.start] if run.parent else []
        while len(path) < run.start + edges[-1]:
            fresh, (slow, total) = random.normal(size=(2, 40_000)), path[-1] if path else (None, 0)
            slow = fresh[0] if slow is None else kept * slow + np.sqrt(1 - kept**2) * fresh[0]
            path.append((slow, total + fresh[1]))
        paths[run.key] = path
    means = [
        np.mean([s + 2.5 * t / n for n, (s, t) in enumerate(paths[place + 1][a:b], a + 1)], axis=0)
        for place, (a, b, _) in zip(readings.place, readings.spans.astype(int), strict=True)
    ]
    own = kernel.between(readings, readings, LEVELS, LEVELS) - kernel.shared(readings, readings)
    assert own[0, 0] == pytest.approx(np.cov(means), abs=0.04)


@pytest.mark.parametrize("seed", range(8))
def test_readings_and_limits_are_jointly_positive_definite(model, seed):
    kernel, readings, limit = kernel_with(model, seed), model.readings, [[FOREVER - 1, FOREVER, 0]]
    by_node, common = kernel.loadings(readings, np.array(limit))
    cross = (by_node @ kernel.space(readings.support, POINTS) + common)[0, 0]
    data = kernel.between(readings, readings, LEVELS, LEVELS)[0, 0]
    joint = np.block([[data, cross], [cross.T, kernel.space(POINTS, POINTS)[0, 0]]])
    assert np.linalg.eigvalsh(joint).min() > 0


def cold_covariances(model, **values):
    """Of two runs from scratch: in a campaign with warm starts, and in one without."""
    warm, spans = kernel_with(model, 3, **values), np.array([[10.0, 25], [25, 40]])
    assert isinstance(warm, WarmKernel)
    h = warm.h | {"gap_share": warm.gap_share}
    cold = Kernel(h, warm.muting, warm.relevance, warm.directions, 25)
    plain = Readings.one_each(POINTS[[0, 4]], [0, 4], spans)
    in_tree = Readings.one_each(plain.points, [0, 4], spans, Tree([ROOT, LINEAGES[4]]))
    levels = np.array([[[1.0, 5.0]]])
    pairs = (warm, in_tree), (cold, plain)
    return [kernel.between(each, each, levels, levels)[0, 0] for kernel, each in pairs]


def test_runs_from_scratch_have_the_covariance_that_they_have_without_warm_starts(model):
    found, expected = cold_covariances(model, second_gap=0.0, tail_index=1e-9)
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(("second_gap", "tail_index"), [(5.0, 1e-9), (0.0, 1.0)])
def test_with_a_slow_mode_part_of_their_response_may_come_late(model, second_gap, tail_index):
    found, without = cold_covariances(model, second_gap=second_gap, tail_index=tail_index)
    assert np.linalg.eigvalsh(found - without).min() > 1e-4


def test_the_variances_of_many_candidates_are_the_diagonal_of_their_covariance(model):
    points, parents = np.random.default_rng(0).random((45, 2)), [ROOT, GRANDCHILD, None] * 15
    starts = np.array([25, 45, 0] * 15)
    tree = Tree([unmade(n, points[n], starts[n], parents[n]) for n in range(45)])
    future = Readings.one_each(points, range(5, 50), starts[:, None] + [0, 15], tree)
    kernel = kernel_with(model, 1)
    assert kernel.variance(future)[0, 0] == pytest.approx(
        np.diag(kernel.shared(future, future)[0, 0])
    )


def test_only_a_longer_run_from_scratch_settles_the_offset_of_warm_runs():
    """However long a warm run is, and though its check is at the very same point."""
    child = Lineage(2, POINTS[3], 25, ROOT)

    def sd_of_the_limit(warm, check):
        lineages, ends = [ROOT, child, Lineage(3, child.point)], [25, warm, check]
        noise = np.random.default_rng(0).normal(0, 0.3, (400, 1))
        runs = [RunData(x.point, noise[:n], lineage=x) for x, n in zip(lineages, ends, strict=True)]
        edges = [[*range(10 * (not run.start), run.iterations + 1, 5)] for run in runs]
        model = MarginalLikelihood(reduce(runs, np.arange(3), edges, 25, [15]), 25)
        medians = Draws(np.zeros((1, 1, len(model.transform.names))), np.zeros((1, 2)))
        prior = constants.WARM["path_offset"]
        one_tolerance = -np.log(prior.centre) / prior.spread
        medians.standard[..., model.transform.names.index("path_offset")] = one_tolerance
        return np.sqrt(Emulator(model, medians, None, 0).values(child.point[None])[1].item())

    assert sd_of_the_limit(400, 25) > 0.3 > sd_of_the_limit(100, 100)
