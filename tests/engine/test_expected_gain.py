from itertools import combinations

import mpmath
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from calibrant.engine import log_expected_gain


def by_high_precision(a, b):
    """Between any two crossings one line is on top: integrate it there, with 60 digits to spare."""
    a, b = [mpmath.mpf(x) for x in a], [mpmath.mpf(x) for x in b]
    pairs = combinations(range(len(a)), 2)
    cuts = sorted({(a[i] - a[j]) / (b[j] - b[i]) for i, j in pairs if b[i] != b[j]})
    top, total = max(range(len(a)), key=a.__getitem__), 0
    for low, high in zip([-mpmath.inf, *cuts], [*cuts, mpmath.inf], strict=True):
        z = (max(low, cuts[0] - 1) + min(high, cuts[-1] + 1)) / 2
        line = max(range(len(a)), key=lambda i: a[i] + b[i] * z)
        mass = (
            mpmath.ncdf(-low) - mpmath.ncdf(-high)
            if z > 0
            else mpmath.ncdf(high) - mpmath.ncdf(low)
        )
        total += (a[line] - a[top]) * mass
        total += (b[line] - b[top]) * (mpmath.npdf(low) - mpmath.npdf(high))
    return float(mpmath.log(total))


@pytest.mark.parametrize("spread", [0.01, 1, 10, 300])
@pytest.mark.parametrize("seed", range(5))
def test_it_matches_high_precision_integration(seed, spread):
    a, b = np.random.default_rng(seed).normal(size=(2, 9))
    with mpmath.workdps(60):
        expected = by_high_precision(spread * a, b)
    assert log_expected_gain(spread * a, b) == pytest.approx(expected, rel=1e-11, abs=1e-12)


@pytest.mark.parametrize("z", [0, 1e-9, 1, 9.9, 38, 49.99, 50.01, 300, 1e6])
def test_it_is_exact_far_into_the_tail(z):
    with mpmath.workdps(80):
        expected = float(mpmath.log(mpmath.npdf(z) - z * mpmath.ncdf(-z)))
    assert log_expected_gain([0, -z], [0, 1]) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("seed", range(20))
def test_ties_in_slope_and_intercept_are_handled(seed):
    a, b = np.random.default_rng(seed).integers(-2, 3, (2, 12)).astype(float)
    with mpmath.workdps(30):
        assert log_expected_gain(a, b) == pytest.approx(by_high_precision(a, b), abs=1e-12)


def test_a_long_stretch_hidden_by_one_line_is_dropped():
    b = np.append(np.linspace(-1, 1, 400), 9)
    a = np.append(-(b[:-1] ** 2), -1.5)
    area, _ = quad(lambda z: np.max(a + b * z) * norm.pdf(z), -9, 9, limit=2000, epsabs=1e-6)
    assert log_expected_gain(a, b) == pytest.approx(np.log(area - a.max()), abs=1e-5)


def test_it_agrees_with_fraziers_matlab_library():
    axis = np.linspace(0, 1, 32)
    points = np.array([(first, second) for first in axis for second in axis])
    covariance = np.exp(-np.sum((points[:, None] - points) ** 2, axis=2) / 0.1)
    gains = log_expected_gain(-np.sum((points - (0.3, 0.6)) ** 2, axis=1), covariance / 1.1**0.5)
    assert gains.argmax() == 298
    assert gains.max() == pytest.approx(-1.20059636109276, abs=1e-13)


def test_a_matrix_gives_what_its_rows_give():
    random = np.random.default_rng(0)
    a, b = random.normal(size=700), random.normal(size=(400, 700))
    b[7] = 3
    np.testing.assert_allclose(log_expected_gain(a, b), [log_expected_gain(a, row) for row in b])
    assert isinstance(log_expected_gain(a, b[0]), float)


@pytest.mark.parametrize(("a", "b"), [([1], [2]), ([1, 2, 3], [5, 5, 5]), ([0, -1], [0, 5e-324])])
def test_no_gain_is_minus_infinity(a, b):
    assert log_expected_gain(a, b) == -np.inf


@pytest.mark.parametrize(("a", "b"), [([1, 2], [1]), ([], []), ([1, np.nan], [1, 2])])
def test_unsound_lines_are_refused(a, b):
    with pytest.raises(ValueError, match="must"):
        log_expected_gain(a, b)
