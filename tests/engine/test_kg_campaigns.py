"""Whole campaigns under `kg`, on small synthetic models."""

import numpy as np
import pytest
from scipy.signal import lfilter

from calibrant import Calibration

pytestmark = pytest.mark.slow

UNIT = {"low": 0, "high": 1}


def calibration_of(parameters, metrics, **search):
    targets = {f"m{i}": {"value": 0, "tolerance": 1} for i in range(metrics)}
    return Calibration({"parameters": parameters, "targets": targets, "search": search})


def run(calibration, limits, shape=lambda n, _: -6 * np.exp(-n / 15), noise=0.4, batches=None):
    """To the first verdict, or for so many batches."""
    while calibration.batches < batches if batches else calibration.stop_reason is None:
        batch = calibration.ask()
        n, random = (
            np.arange(1, batch.last_iteration + 1)[:, None],
            np.random.default_rng(batch.seed),
        )
        truth = np.array(limits(**batch.parameters))
        trace = truth + noise * random.normal(size=(len(n), len(truth))) + shape(n, batch.seed)
        rows = trace[batch.first_iteration - 1 :].tolist()
        calibration.tell(batch, [{f"m{i}": v for i, v in enumerate(row)} for row in rows])
    return np.array(limits(**calibration.best().parameters))


def two_slopes(a, b):
    return [25 * (a - 0.7) + 5 * (b - 0.2), 20 * (b - 0.2)]


def test_every_kind_of_parameter_can_be_mixed():
    parameters = {
        "rate": {"low": 1e-4, "high": 1, "scale": "log"},
        "count": {"low": 1, "high": 30, "integer": True},
        "size": {"values": [1, 2, 4, 8]},
        "share": {"low": 0, "high": 1, "step": 0.05},
    }

    def limits(rate, count, size, share):
        assert isinstance(count, int) and size in (1, 2, 4, 8) and len(str(share)) <= 4
        return [
            6 * np.log10(rate / 0.002),
            0.7 * (count - 22),
            1.5 * (size - 2),
            15 * (share - 0.3),
        ]

    calibration = calibration_of(parameters, 4)
    assert np.abs(run(calibration, limits)).max() <= 1
    assert calibration.stop_reason == "calibrated"


def test_with_no_noise_it_calibrates_even_tight_tolerances():
    calibration = calibration_of({"a": UNIT, "b": UNIT}, 2, continuation="none")
    truth = run(
        calibration, lambda a, b: 100 * np.array(two_slopes(a**2, b)), lambda *_: 0, noise=0
    )
    assert calibration.stop_reason == "calibrated" and np.abs(truth).max() <= 1


def test_a_constant_metric_is_no_obstacle():
    calibration = calibration_of({"a": UNIT, "b": UNIT}, 3)
    moving = [1, 1, 0]
    run(
        calibration, lambda a, b: [*two_slopes(a, b), 0.3], lambda n, _: -np.exp(-n / 9) * moving, 0
    )
    assert calibration.stop_reason == "calibrated"
    assert calibration.best().metrics["m2"].mean == pytest.approx(0.3, abs=0.01)


def test_conflicting_targets_are_unreachable_at_their_best_compromise():
    calibration = calibration_of({"a": UNIT}, 2)
    truth = run(calibration, lambda a: [30 * (a - 0.3), 30 * (a - 0.5)])
    assert calibration.stop_reason == "unreachable"
    assert truth == pytest.approx([3, -3], abs=0.8)


def test_a_target_beyond_the_bounds_is_unreachable_at_the_bound():
    calibration = calibration_of({"a": UNIT}, 1)
    run(calibration, lambda a: [10 * (a - 2)])
    assert (calibration.stop_reason, calibration.best().parameters) == ("unreachable", {"a": 1})


def test_a_local_minimum_is_not_taken_for_the_best_compromise():
    calibration = calibration_of({"a": UNIT | {"start": 0.2}}, 1, continuation="none")
    truth = run(
        calibration, lambda a: [8 - 4 * np.cos(9 * (a - 0.2)) * (1 + 2 * a**3)], lambda *_: 0, 0.1
    )
    assert calibration.stop_reason == "calibrated" and abs(truth[0]) <= 1


def test_a_region_that_blows_up_does_not_spoil_the_rest():
    calibration = calibration_of({"a": UNIT | {"start": 0.1}, "b": UNIT}, 2)
    truth = run(calibration, lambda a, b: np.array(two_slopes(a, b)) + 1e12 * (a < 0.15))
    assert np.abs(truth).max() <= 1


def estimate_from_one_run(shape, batches, noise, seed=0):
    """Both values of the parameter give the same curves, whose limit is 0."""
    calibration = calibration_of({"a": {"values": [0, 1]}}, 1, seed=seed)
    run(calibration, lambda a: [0.0], shape, noise, batches)
    return calibration.best().metrics["m0"]


def test_slow_noise_widens_the_interval():
    def slow(n, seed):
        shocks = np.random.default_rng([1, seed]).normal(size=(100 + len(n), 1))
        return lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], shocks, axis=0)[100:]

    correlated, white = estimate_from_one_run(slow, 8, 0), estimate_from_one_run(lambda *_: 0, 8, 1)
    assert correlated.sd > 2 * white.sd
    assert abs(correlated.mean) < 2.5 * correlated.sd


def test_a_curve_that_jumps_widens_the_interval_to_hold_its_new_level():
    def estimates(jump):
        def shape(n, _):
            return -6 * np.exp(-n / 15) - jump * (n < 40)

        return [estimate_from_one_run(shape, 6, 0.1, seed) for seed in range(3)]

    smooth, jumping = estimates(0), estimates(5)
    assert min(each.sd for each in jumping) > 2 * np.median([each.sd for each in smooth])
    assert all(abs(each.mean) < 2.5 * each.sd for each in jumping)


def test_points_almost_on_top_of_each_other_keep_the_belief_sound():
    calibration = calibration_of({"a": {"values": [0, 0.5, 0.5 + 1e-8, 0.5 + 2e-8, 1]}}, 1)
    truth = run(calibration, lambda a: [1e4 * (a - 0.5)], lambda *_: 0, noise=0, batches=10)
    assert abs(truth[0]) < 1e-3 and calibration.best().metrics["m0"].sd < 0.5


def test_a_restart_model_is_extended_less_than_one_that_resumes():
    def longest_run(continuation):
        calibration = calibration_of({"a": UNIT, "b": UNIT}, 2, continuation=continuation)
        run(calibration, two_slopes, batches=10)
        return max(saved["batch"]["last_iteration"] for saved in calibration.to_dict()["batches"])

    assert longest_run("restart") < longest_run("resume")
