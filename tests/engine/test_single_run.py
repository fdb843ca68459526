import numpy as np
import pytest

from calibrant.engine.single_run import estimate_limit, estimate_limits

pytestmark = pytest.mark.slow


def curve(seed, iterations, noise=0.5):
    n = np.arange(1, iterations + 1)
    return 50 - 10 * np.exp(-n / 20) + noise * np.random.default_rng(seed).normal(size=iterations)


def test_it_sees_past_the_transient_with_an_honest_interval():
    found = [estimate_limit(curve(seed, 50), 10) for seed in range(10)]
    errors, sds = np.array([(one.mean - 50, one.sd) for one in found]).T
    assert all(one.fits for one in found)
    assert np.sum(np.abs(errors) < 1.96 * sds) >= 9
    assert abs(errors.mean()) < 0.8  # the second half's mean falls short by 1.6
    assert sds.mean() < 3 * np.sqrt(np.mean(errors**2))


def test_the_iterations_said_to_halve_the_doubt_do_about_that():
    """How fast the doubt falls depends on the shape that the curve turns out to have."""
    ratios = []
    for seed in range(5):
        now = estimate_limit(curve(seed, 50), 10)
        ratios.append(estimate_limit(curve(seed, 50 + now.more_iterations), 10).sd / now.sd)
    assert 0.25 < np.median(ratios) < 0.75 and max(ratios) < 0.75


def test_a_curve_that_settles_as_a_power_law_gets_an_interval_that_holds_its_limit():
    n = np.arange(1, 101)
    noises = np.random.default_rng(0).normal(0, 0.1, (5, 100))
    found = [estimate_limit(50 - 200 / (4 + n) + noise, 10) for noise in noises]
    assert all(one.fits and abs(one.mean - 50) < 2.5 * one.sd < 1.9 for one in found)


def test_a_late_jump_does_not_fit_and_the_interval_holds_the_new_level():
    smooth = curve(1, 100, noise=0.1)
    jumped = estimate_limit(smooth + 3 * (np.arange(100) >= 90), 10)
    assert not jumped.fits
    assert abs(jumped.mean - 53) < 1.96 * jumped.sd > 10 * estimate_limit(smooth, 10).sd


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_do_not_matter(unit):
    plain, scaled = estimate_limit(curve(2, 40), 10), estimate_limit(curve(2, 40) * unit, 10)
    assert scaled.mean / unit == pytest.approx(plain.mean, abs=plain.sd / 2)
    assert scaled.sd / unit == pytest.approx(plain.sd, rel=0.4)


def test_one_wild_value_moves_nothing():
    plain, wild = curve(3, 60), curve(3, 60)
    wild[[2, 30]] = 1e200
    assert estimate_limit(wild, 10).mean == pytest.approx(estimate_limit(plain, 10).mean, abs=0.3)


def test_a_constant_is_sure_and_too_few_values_are_no_answer():
    assert (estimate_limit(np.full(30, 7.0), 10).mean, estimate_limit(np.zeros(30), 10).sd) == (
        7,
        0,
    )
    assert estimate_limit(np.array([1, 2, np.nan, 3, 4]), 0) is None
    assert estimate_limit(np.array([1, 2, 3, 3.5, 3.7]), 10).mean > 3


def test_an_answer_does_not_depend_on_the_other_metrics_and_progress_counts_them():
    traces = {f"m{seed}": curve(seed, 60, noise=0.1 * (1 + seed)) for seed in range(14)}
    traces["m3"][20:35] = traces["m4"][-7:] = np.nan
    traces |= {"constant": np.ones(60), "empty": np.full(60, np.nan)}
    told = []
    together = estimate_limits(traces, 10, told.append)
    assert list(together) == list(traces) and told == list(range(1, 17))
    assert together["empty"] is None and together["constant"].sd == 0
    for name in ("m0", "m3", "m4", "m13"):
        alone, beside = estimate_limit(traces[name], 10), together[name]
        assert (alone.mean, alone.sd) == pytest.approx((beside.mean, beside.sd), rel=1e-9)
        assert alone.more_iterations == beside.more_iterations
