"""How the metrics answer to the parameters and to learning."""

import numpy as np
import pytest

from calibrant.examples.fleet import METRICS, FleetModel, Parameters
from calibrant.examples.fleet.arrays import Floats
from calibrant.examples.fleet.drivers import starting_fleet
from calibrant.examples.fleet.model import errors_in_slopes, simulate_month
from calibrant.examples.fleet.value_function import ValueFunction, discount


def curve(model: FleetModel, metric: str, iterations: int) -> Floats:
    return np.array([row[metric] for row in model.run(iterations)])


@pytest.mark.parametrize(
    ("parameter", "high", "metric", "least_change"),
    [
        ("solo_bonus", 3000, "solo_home_time", 1),
        ("team_bonus", 3000, "team_home_time", 1),
        ("ic_bonus", 3000, "ic_home_time", 1),
        ("team_haul_bonus", 1.2, "team_haul", 50),
        ("empty_penalty", 2, "empty_share", -0.02),
        ("late_penalty", 100, "on_time_share", 0.05),
    ],
)
def test_each_bonus_and_penalty_moves_its_metric_the_right_way(
    parameter: str, high: float, metric: str, least_change: float
) -> None:
    off, on = (curve(FleetModel(Parameters(**{parameter: x})), metric, 6) for x in (0, high))
    assert (on - off).mean() / least_change > 1


def test_learning_gets_drivers_home_more_often() -> None:
    home_time = curve(FleetModel(Parameters(solo_bonus=2000)), "solo_home_time", 40)
    assert home_time[:5].mean() + 0.5 < home_time[10:15].mean() < home_time[-5:].mean() - 0.2


def test_there_is_no_transient_when_learning_is_off() -> None:
    rows = FleetModel(Parameters(solo_bonus=2000), learning=False).run(40)
    table = np.array([[row[metric] for metric in METRICS] for row in rows])
    early, late = table[:10], table[10:]
    standard_error = late.std(axis=0, ddof=1) * np.sqrt(1 / len(early) + 1 / len(late))
    assert (np.abs(early.mean(axis=0) - late.mean(axis=0)) < 3.5 * standard_error).all()


def test_a_seed_fixes_a_run_and_another_seed_changes_it() -> None:
    first, again, other = (FleetModel(Parameters(), seed).run(2) for seed in (1, 1, 2))
    assert first == again != other


def test_with_zero_slopes_the_backward_pass_sums_a_drivers_later_duals() -> None:
    fleet, random = starting_fleet(22), np.random.default_rng(0)
    month = simulate_month(fleet, Parameters(), ValueFunction.untrained(), random)
    driver = np.concatenate([day.moves.driver for day in month])
    free_at = np.concatenate([day.moves.free_at for day in month])
    dual = np.concatenate([day.marginal_values for day in month])
    hour = np.concatenate([np.full(len(day.delays), 24.0 * n) for n, day in enumerate(month)])
    errors, followed_up = errors_in_slopes(month, np.zeros(len(driver)), 22)
    for move in range(len(driver)):
        later = (driver == driver[move]) & (hour > hour[move])
        assert followed_up[move] == later.any()
        assert errors[move] == pytest.approx(dual[later] @ discount(hour[later] - free_at[move]))
