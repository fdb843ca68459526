"""Starting from another calibration, or from logs."""

import json
from functools import cache

import numpy as np
import pytest

from calibrant import Batch, Calibration, InvalidInput
from tests.support.linear_model import advance, campaign, rows_of, true_limits

pytestmark = pytest.mark.slow

policies = pytest.mark.parametrize("policy", ["kg", "paper"])
ANSWER = {"speed": 7, "staff": 12}
CORNERS = [{"speed": speed, "staff": staff} for speed in (2, 9) for staff in (4, 34)]


def log(parameters, iterations, seed=1):
    rows = rows_of(Batch(0, 0, parameters, 1, iterations, seed))
    return {"parameters": parameters, "rows": rows}


def logs(model_changed, answer=ANSWER):
    runs = [log(corner, 31 + 7 * n, n) for n, corner in enumerate(CORNERS)]
    return {"runs": [*runs, log(answer, 83, 9)], "model_changed": model_changed}


@cache
def finished(policy):
    calibration = Calibration(campaign(policy))
    while calibration.stop_reason is None:
        advance(calibration)
    return calibration


def finish(calibration, change):
    """On a model whose metrics are `change` of the plane's."""
    while calibration.stop_reason is None:
        batch = calibration.ask()
        calibration.tell(batch, [change(row) for row in rows_of(batch)])
    limits = change(true_limits(calibration.best().parameters))
    return max(abs(limits["wait"] - 52) / 4, abs(limits["cost"] - 0.031) / 0.005)


@policies
def test_wider_tolerances_are_met_at_once_and_the_earlier_calibration_is_untouched(policy):
    before, spec = finished(policy).to_dict(), campaign(policy)
    spec["targets"]["wait"]["tolerance"] = 6
    calibration = Calibration(spec, finished(policy).as_earlier(model_changed=False))
    assert (calibration.stop_reason, calibration.batches) == ("calibrated", 0)
    assert abs(true_limits(calibration.best().parameters)["wait"] - 52) <= 6
    assert calibration.run_limits() == {} and set(calibration._view().run_ids) == {None}
    assert finished(policy).to_dict() == before


@policies
def test_earlier_runs_are_never_extended_and_their_seeds_never_reused(policy):
    earlier = finished(policy).as_earlier(model_changed=False)
    calibration = Calibration(campaign(policy), earlier)
    batches = [calibration.ask() for _ in range(3)]
    assert [(b.run_id, b.first_iteration) for b in batches] == [(1, 1), (2, 1), (3, 1)]
    seeds = [batch.seed for batch in batches] + [run["seed"] for run in earlier["runs"]]
    assert len(set(seeds)) == len(seeds)


@policies
@pytest.mark.parametrize("speed", [{"low": 0, "high": 6}, {"low": 0, "high": 10, "step": 2.5}])
def test_a_run_that_is_no_longer_allowed_informs_but_is_never_recommended(policy, speed):
    spec = campaign(policy)
    spec["parameters"]["speed"] = speed
    calibration = Calibration(spec, logs(False))
    assert calibration.stop_reason is None
    assert any(not run.allowed for run in calibration._view().runs)
    for parameters in (calibration.best().parameters, calibration.ask().parameters):
        assert Calibration(spec).ask(parameters).parameters == parameters


@policies
def test_logs_of_any_length_prove_an_answer_unless_the_model_changed(policy):
    same = Calibration(campaign(policy), logs(False))
    assert (same.stop_reason, same.best().parameters) == ("calibrated", ANSWER)
    assert Calibration(campaign(policy), logs(True)).stop_reason is None


def is_overruled(calibration):
    return any(w.kind == "earlier_overruled" for w in calibration.explain().trust.warnings)


def test_a_run_given_twice_counts_once():
    twice = logs(False)
    twice["runs"] *= 2
    assert len(Calibration(campaign("paper"), twice)._view().runs) == 5


def test_a_model_that_drifted_is_calibrated_in_fewer_batches():
    def drifted(row):
        return {"wait": 1.05 * row["wait"] + 6, "cost": row["cost"] - 0.01}

    warm, cold = Calibration(campaign("kg"), logs(True)), Calibration(campaign("kg"))
    assert finish(warm, drifted) <= 1 and finish(cold, drifted) <= 1
    assert warm.stop_reason == "calibrated" and not is_overruled(warm)
    assert 1 <= warm.batches < cold.batches


def test_new_runs_overrule_an_unrelated_model_until_they_are_set_aside():
    def unrelated(row):
        return {"wait": 90 - 800 * row["cost"], "cost": row["wait"] / 1000 - 0.01}

    calibration = Calibration(campaign("kg"), logs(True))
    assert finish(calibration, unrelated) <= 1
    assert calibration.stop_reason == "calibrated" and is_overruled(calibration)
    for run_id in calibration.run_limits():
        calibration.set_aside(run_id)
    assert not is_overruled(calibration)


def test_under_paper_an_older_model_gives_the_rate():
    def doubt(earlier):
        calibration = Calibration(campaign("paper"), earlier)
        assert calibration.best() is None
        advance(calibration)
        return calibration.run_limits()[1].metrics["wait"].sd

    assert doubt(logs(True)) < 0.8 * doubt(None)


def test_what_was_inherited_is_saved_and_handed_on_with_its_age():
    second = Calibration(campaign("kg"), logs(True))
    advance(second)
    saved = json.loads(json.dumps(second.to_dict(), allow_nan=False, sort_keys=True))
    assert Calibration.from_dict(saved).best() == second.best()
    for changed, ages in [(False, [1] * 5 + [0]), (True, [2] * 5 + [1])]:
        third = Calibration(campaign("kg"), second.as_earlier(model_changed=changed))
        assert [run.age for run in third._view().runs] == ages


def test_an_old_crash_repels_the_search_only_if_the_model_is_the_same():
    for changed in (False, True):
        earlier = logs(changed)
        earlier["runs"][-1] |= {"rows": [], "crashed": True}
        best = Calibration(campaign("kg"), earlier).best().parameters
        assert (best in CORNERS) != changed


@pytest.mark.parametrize(
    ("spoiled", "message"),
    [
        (
            {"parameters": {"pace": 1, "staff": 2}, "source": "a.csv"},
            r'\(a.csv\).*lacks the parameter "speed"; it has the parameter "pace"',
        ),
        (
            {"rows": [{"delay": 1, "cost": 2}] * 30},
            r'lacks the metric "wait" \(it has: delay, cost',
        ),
        ({"rows": [{"wait": "long"}]}, r"runs.0.rows.0.wait: should be a valid number"),
        ({"rows": [{"wait": 1, "cost": 2}] * 10}, "values after the burn-in of 10"),
        ({"rows": [{"wait": np.nan, "cost": None}] * 30}, "no run to learn from"),
    ],
)
def test_earlier_work_that_does_not_match_is_refused_with_the_difference(spoiled, message):
    earlier = {"runs": [log(ANSWER, 30) | spoiled], "model_changed": False}
    with pytest.raises(InvalidInput, match=message):
        Calibration(campaign("kg"), earlier)


def test_curves_are_refused_for_a_model_that_gives_one_result():
    with pytest.raises(InvalidInput, match="31 iterations, and this model gives one result"):
        Calibration(campaign("kg", continuation="none"), logs(False))
