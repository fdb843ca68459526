import numpy as np
import pytest

from calibrant import Calibration
from calibrant.answers.plot_data import curves_of, maps_of
from tests.answers.campaigns import spec_of, surveyed, tilted


@pytest.mark.parametrize("policy", ["kg", "paper"])
def test_a_map_is_lowest_where_the_targets_are_met(policy):
    (found,) = maps_of(surveyed(spec_of(2, 2, policy=policy), tilted, also=[(0.6, 0.3)]).view())
    row, column = np.unravel_index(np.argmin(found.misfit), (len(found.ys), len(found.xs)))
    assert (found.x, found.y, found.held) == ("a", "b", {})
    assert (found.xs[column], found.ys[row]) == pytest.approx((0.6, 0.3), abs=0.16)
    assert np.shape(found.gain) == np.shape(found.misfit_sd) == (21, 21)
    assert np.min(found.gain) >= 0 < np.max(found.gain)


def test_a_batch_in_flight_takes_the_gain_from_around_it():
    calibration = surveyed(spec_of(2, 2), tilted, runs=4, batches=1)
    (before,) = maps_of(calibration.view())
    row, column = np.unravel_index(np.argmax(before.gain), np.shape(before.gain))
    calibration.ask({"a": before.xs[column], "b": before.ys[row]})
    (after,) = maps_of(calibration.view())
    assert after.misfit == before.misfit
    assert np.max(after.gain) < 0.7 * np.max(before.gain)


def test_a_map_of_one_listed_parameter_has_one_row_of_its_values():
    spec = spec_of(1, 1) | {"parameters": {"size": {"values": [1, 2, 8, 64], "scale": "log"}}}
    (found,) = maps_of(surveyed(spec, lambda size: [3 * np.log2(size / 8)], runs=4).view())
    assert (found.xs, found.y, found.ys) == ([1, 2, 8, 64], None, [])
    assert np.argmin(found.misfit[0]) == 2


def test_of_many_parameters_the_steepest_pair_is_mapped_first():
    view = surveyed(spec_of(6, 2), lambda *x: tilted(x[4], x[2]), batches=1).view()
    maps = maps_of(view)
    assert (maps[0].x, maps[0].y, list(maps[0].held)) == ("c", "e", ["a", "b", "d", "f"])
    assert {name for each in maps for name in (each.x, each.y)} == set("abcdef")


def test_a_curve_follows_the_true_approach_in_the_users_units_even_of_a_wild_run():
    spec = spec_of(1, 1) | {"targets": {"served": {"at_least": 900, "tolerance": 10}}}

    def limits(a):
        return [800 + 150 * a + 3000 * (a == 1)]

    curves = curves_of(surveyed(spec, limits, runs=6, also=[(0.5,), (1,)]).view())
    for run_id, a, slack in [(7, 0.5, 3), (8, 1, 100)]:
        curve = curves[run_id]["served"]
        assert (curve.iterations[0], curve.iterations[-1]) == (11, 75)
        truth = limits(a)[0] - 50 * np.exp(-np.array(curve.iterations) / 10)
        assert curve.values == pytest.approx(truth, abs=slack)


def test_only_runs_with_iterations_have_curves():
    view = surveyed(spec_of(2, 2), tilted, 3, [(1, 1)], crashes=lambda a, b: a == 1).view()
    assert list(curves_of(view)) == [1, 2, 3]
    assert list(curves_of(view, only=[2, 4])) == [2]
    assert curves_of(surveyed(spec_of(2, 2, continuation="none"), tilted).view()) == {}


def test_a_curve_follows_the_present_model_and_not_an_older_one():
    earlier = surveyed(spec_of(2, 2), tilted, runs=6).as_earlier(model_changed=True)
    calibration = Calibration(spec_of(2, 2), earlier)
    shifted = 4 - 5 * np.exp(-np.arange(1, 26) / 10)
    calibration.tell(calibration.ask({"a": 0.6, "b": 0.3}), [{"m0": y, "m1": y} for y in shifted])
    ((run_id, curves),) = curves_of(calibration._view()).items()
    assert run_id == 1
    assert curves["m0"].values[0] == pytest.approx(shifted[10], abs=0.2)
