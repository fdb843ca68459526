"""The assignment and its duals, against a linear programme solved by HiGHS."""

import numpy as np
import pytest
from scipy.optimize import linprog

from calibrant.examples.fleet.arrays import Floats, Indices
from calibrant.examples.fleet.dispatch import assign

SHAPES = pytest.mark.parametrize(("drivers", "loads"), [(1, 1), (6, 14), (12, 12), (15, 5)])
TIES = pytest.mark.parametrize("tied", [False, True])


def random_arcs(drivers: int, loads: int, tied: bool) -> tuple[Indices, Indices, Floats]:
    random = np.random.default_rng([drivers, loads])
    driver, load = np.nonzero(random.random((drivers, loads)) < 0.6)
    gain = random.normal(200, 200, len(driver))
    return driver, load, gain.round(-2) if tied else gain


def optimum(driver: Indices, load: Indices, gain: Floats) -> float:
    if len(gain) == 0:
        return 0.0
    uses = np.vstack([np.unique(driver)[:, None] == driver, np.unique(load)[:, None] == load])
    solution = linprog(-gain, A_ub=uses.astype(float), b_ub=np.ones(len(uses)))
    assert solution.fun is not None
    return -solution.fun


@SHAPES
@TIES
def test_the_assignment_is_feasible_and_optimal(drivers: int, loads: int, tied: bool) -> None:
    driver, load, gain = random_arcs(drivers, loads, tied)
    arcs = assign(driver, load, gain, drivers, loads).arcs
    assert len(set(driver[arcs])) == len(set(load[arcs])) == len(arcs)
    assert gain[arcs].sum() == pytest.approx(optimum(driver, load, gain))


@SHAPES
@TIES
def test_a_marginal_value_is_the_loss_on_solving_again_without_the_driver(
    drivers: int, loads: int, tied: bool
) -> None:
    driver, load, gain = random_arcs(drivers, loads, tied)
    others = [driver != removed for removed in range(drivers)]
    without = np.array([optimum(driver[kept], load[kept], gain[kept]) for kept in others])
    values = assign(driver, load, gain, drivers, loads).marginal_values
    assert values == pytest.approx(optimum(driver, load, gain) - without, abs=1e-4)


@pytest.mark.parametrize(("drivers", "loads"), [(3, 0), (0, 3)])
def test_a_period_with_no_loads_or_no_drivers_assigns_nothing(drivers: int, loads: int) -> None:
    none = np.zeros(0, dtype=np.intp)
    assignment = assign(none, none, np.zeros(0), drivers, loads)
    assert len(assignment.arcs) == 0
    assert assignment.marginal_values.tolist() == [0] * drivers
