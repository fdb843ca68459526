import json
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from calibrant import InvalidInput
from calibrant.answers.explanation import explain
from calibrant.answers.prediction import predict
from calibrant.cli.commands.explain import sections
from calibrant.schemas import Explanation
from tests.answers.campaigns import UNIT, ZERO, spec_of, surveyed, tilted

pytestmark = pytest.mark.slow


@cache
def calibrated():
    return surveyed(spec_of(2, 2), tilted, also=[(0.6, 0.3)])


def explained(*arguments, **options):
    return explain(surveyed(*arguments, **options).view())


def test_a_sound_calibration_has_narrow_ranges_around_the_truth_and_nothing_to_warn_of():
    found = explain(calibrated().view())
    assert found.answer.parameters == calibrated().best().parameters
    assert found.answer.chance > 0.9
    assert found.summary.startswith("The model is calibrated")
    for each, truth, width in zip(found.ranges, (0.6, 0.3), (0.1, 0.08), strict=True):
        assert each.low < truth < each.high
        assert each.high - each.low == pytest.approx(width, rel=0.3)
    assert (found.idle, found.ridges, found.probe, found.why_not) == ([], [], None, None)
    assert found.trust.warnings == []
    assert list(sections(found)) == ["How sure", "What drives what", "Can the estimates be trusted"]


def test_an_explanation_is_the_same_every_time_and_survives_json():
    first = explain(calibrated().view())
    stored = json.dumps(explain(calibrated().view()).model_dump(), allow_nan=False)
    assert Explanation.model_validate_json(stored) == first


def test_effects_are_in_tolerances_and_signed_as_the_metric_is():
    targets = {"m0": {"at_least": 0, "tolerance": 2}, "m1": ZERO}
    effect, _ = explained(spec_of(2, 2) | {"targets": targets}, tilted).effects
    assert effect.end - effect.start == pytest.approx(0.1)
    assert effect.metrics["m0"].mean == pytest.approx(1, abs=0.2)
    assert [change.clear for change in effect.metrics.values()] == [True, False]
    assert "raises m0 by 1." in effect.sentence


def test_idle_parameters_are_named_and_may_take_any_value():
    found = explained(spec_of(4, 2), lambda a, b, c, d: tilted(a, c), runs=14, batches=1)
    assert {idle.parameter for idle in found.idle if idle.chance > 0.9} == {"b", "d"}
    assert [each.pinned for each in found.ranges] == [True, False, True, False]
    assert (found.ranges[1].low, found.ranges[1].high, found.ridges) == (0, 1, [])


def test_a_ridge_is_named_and_both_its_ends_meet_the_targets():
    def limits(a, b, c):
        return [*tilted(0.6 * a + 0.4 * c, b), 10 * (b - 0.3)]

    found = explained(spec_of(3, 3), limits, runs=14)
    (ridge,) = found.ridges
    assert (ridge.parameters, found.idle) == (["a", "c"], [])
    assert "raising a while lowering c" in ridge.sentence
    for end in (ridge.start, ridge.end):
        assert np.abs(limits(**end)).max() < 1


def test_one_target_leaves_three_parameters_a_ridge():
    found = explained(spec_of(3, 1), lambda a, b, c: [20 * (a + b + c - 1.5)])
    assert {name for ridge in found.ridges for name in ridge.parameters} == set("abc")


def test_a_doubt_that_the_runs_cannot_settle_comes_with_a_run_that_would():
    near = [(0.5, 0.5, 0.5), (0.7, 0.4, 0.52), (0.55, 0.2, 0.47), (0.6, 0.3, 0.5)]
    spec, limits = spec_of(3, 3), lambda a, b, c: [*tilted(a, b), 15 * (a - b - 0.3)]
    probe = explained(spec, limits, runs=0, also=near).probe
    assert "c does not matter is" in probe.sentence
    (idle,) = explained(spec, limits, runs=0, also=[*near, probe.parameters.values()]).idle
    assert (idle.parameter, idle.chance > 0.9) == ("c", True)


def test_conflicting_targets_are_named_with_what_to_give_up():
    found = explained(spec_of(2, 3), lambda a, b: [*tilted(a, b), tilted(a, b)[0] - 6])
    (conflict,) = found.why_not.conflicts
    assert conflict.metrics == conflict.give_up == ["m0", "m2"]
    assert conflict.least_miss == pytest.approx(3, abs=0.4)
    assert "meets 1 of 3 targets" in found.why_not.compromise.sentence
    assert (found.why_not.bounds, found.ranges) == ([], [])


def test_three_targets_can_conflict_though_any_two_agree():
    def limits(a, b):
        return [20 * (a - 0.4), 20 * (b - 0.4), 20 * (a + b - 1.2)]

    (conflict,) = explained(spec_of(2, 3), limits).why_not.conflicts
    assert conflict.metrics == ["m0", "m1", "m2"]


def test_a_tight_bound_is_named_and_not_taken_for_a_conflict():
    parameters = {"a": {"low": 0, "high": 0.3}, "b": UNIT}
    why = explained(spec_of(2, 2) | {"parameters": parameters}, tilted).why_not
    assert [(each.parameter, each.side, each.value) for each in why.bounds] == [("a", "high", 0.3)]
    assert why.conflicts == []


def test_targets_that_lie_where_the_model_crashes_are_said_to():
    found = explained(spec_of(2, 2), tilted, runs=32, crashes=lambda a, b: a > 0.35)
    assert "only where the model crashes" in found.summary


def test_steps_too_coarse_for_a_target_are_blamed_and_not_the_target():
    spec = spec_of(1, 1) | {"parameters": {"a": {"low": 0, "high": 1, "step": 0.25}}}
    found = explained(spec, lambda a: [30 * (a - 0.62)], runs=8)
    assert "between the values" in found.summary
    assert found.why_not.conflicts == []


@pytest.mark.parametrize(
    ("kind", "fault"),
    [("surprise", np.full(50, 8.0)), ("curve", 5.0 * (np.arange(50) >= 30))],
)
def test_a_spoiled_run_gets_a_warning_that_names_it(kind, fault):
    def spoil(run_id, values):
        return values + np.outer(fault, [0, 1]) * (run_id == 5)

    warnings = explained(spec_of(2, 2), tilted, runs=20, spoil=spoil).trust.warnings
    assert [(w.run_number, w.metrics) for w in warnings if w.kind == kind] == [(5, ["m1"])]


@pytest.mark.parametrize("search", [{}, {"policy": "paper"}, {"continuation": "none"}])
def test_one_run_is_enough_for_an_explanation_that_admits_it(search):
    parameters = {"a": {"values": [1, 2, 50], "scale": "log"}, "b": UNIT | {"step": 0.5}}
    spec = spec_of(2, 2, **search) | {"parameters": parameters}
    found = explained(spec, lambda a, b: [a + 3, np.nan], runs=1)
    assert {"few_runs", "no_values"} <= {warning.kind for warning in found.trust.warnings}
    assert (found.trust.covered, found.why_not, found.idle + found.ridges) == (None, None, [])
    assert {found.ranges[0].low, found.ranges[0].high} <= {1, 2, 50}


def test_a_prediction_covers_the_truth_away_from_every_run():
    found = predict(calibrated().view(), {"b": 0.7, "a": 0.1})
    for metric, truth in zip(found.metrics.values(), tilted(0.1, 0.7), strict=True):
        assert abs(metric.mean - truth) < 3 * metric.sd < 3
    assert found.chance < 1e-6
    assert found.misfit == pytest.approx(np.sum(np.square(tilted(0.1, 0.7))), rel=0.1)


@pytest.mark.parametrize(
    ("vector", "message"),
    [({"a": 0}, "Missing: b"), ({"a": 0, "b": 0, "z": 0}, '"z"'), ({"a": 2, "b": 0}, "a must")],
)
def test_a_prediction_names_the_parameter_at_fault(vector, message):
    with pytest.raises(InvalidInput, match=message):
        predict(calibrated().view(), vector)


def test_the_shapes_load_without_scipy():
    code = "import sys, calibrant.shapes; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
