"""What `Calibration` promises under either policy."""

import html
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from calibrant import Calibration, InvalidInput
from calibrant.errors import Conflict
from tests.support import linear_model
from tests.support.linear_model import advance, campaign, rows_of, true_limits

policies = pytest.mark.parametrize("policy", ["kg", "paper"])


@policies
def test_it_finds_the_parameters_that_meet_the_targets(policy):
    calibration = Calibration(campaign(policy))
    while calibration.stop_reason is None:
        advance(calibration)
    best = calibration.best()
    assert calibration.stop_reason == "calibrated"
    for name, limit in true_limits(best.parameters).items():
        metric = best.metrics[name]
        assert abs(limit - metric.target) <= metric.tolerance
        assert abs(limit - metric.mean) <= 4 * metric.sd
    assert best.parameters in [run.parameters for run in calibration.run_limits().values()]


@policies
def test_it_carries_on_exactly_from_json_saved_at_any_moment(policy):
    def reloaded(calibration):
        saved = json.dumps(calibration.to_dict(), allow_nan=False, sort_keys=True)
        return Calibration.from_dict(json.loads(saved))

    steady, saved = Calibration(campaign(policy)), Calibration(campaign(policy))
    for _ in range(3):
        batches = [steady.ask(), steady.ask()]
        for batch in batches:
            saved = reloaded(saved)
            assert saved.ask() == batch
        for batch in batches:
            rows = rows_of(batch)
            rows[-2]["wait"] = None
            steady.tell(batch, rows)
            (saved := reloaded(saved)).tell(batch, rows)
            saved.best()  # looking must change nothing
    assert saved.best() == steady.best()


@policies
def test_batches_in_flight_are_at_different_points(policy):
    calibration = Calibration(campaign(policy))
    for _ in range(3):
        batches = [calibration.ask() for _ in range(4)]
        assert len({tuple(batch.parameters.values()) for batch in batches}) == 4
        for batch in batches:
            calibration.tell(batch, rows_of(batch))


@policies
def test_with_every_point_in_flight_it_starts_another_run(policy):
    spec = campaign(policy) | {
        "parameters": {"speed": {"values": [1, 2]}, "staff": {"values": [3, 4]}}
    }
    calibration = Calibration(spec)
    advance(calibration)
    batches = [calibration.ask() for _ in range(6)]
    assert len({tuple(batch.parameters.values()) for batch in batches[:4]}) == 4
    assert len({batch.run_id for batch in batches}) == len({batch.seed for batch in batches}) == 6


@policies
@pytest.mark.parametrize("continuation", ["resume", "restart", "none"])
def test_batches_follow_the_continuation_and_fit_the_budget(policy, continuation):
    spec = campaign(policy, continuation=continuation, max_batches=11, confidence=1 - 1e-15)
    spec["parameters"] = {"speed": {"values": [2, 7]}, "staff": {"values": [3, 30]}}
    calibration, done, spent = Calibration(spec), {}, 0
    while calibration.batches_left:
        batch = advance(calibration, noise=2)
        before = done.get(batch.run_id, 0)
        length = 1 if continuation == "none" else 25
        assert batch.first_iteration == (before + 1 if continuation == "resume" else 1)
        assert batch.last_iteration == before + length
        done[batch.run_id], spent = batch.last_iteration, spent + batch.iterations // length
    assert calibration.batches == spent == 11
    assert (max(done.values()) > 25) == (continuation != "none")
    assert calibration.stop_reason is not None
    assert calibration.ask().id > 1


@policies
def test_it_never_recommends_or_extends_a_run_that_crashed(policy):
    calibration, crashed = Calibration(campaign(policy)), set()
    for _ in range(14):
        batch = calibration.ask()
        assert batch.run_id not in crashed
        if batch.parameters["speed"] > 6:
            calibration.fail(batch, "diverged")
            crashed.add(batch.run_id)
        else:
            calibration.tell(batch, rows_of(batch))
        if crashed:
            assert calibration.best().parameters["speed"] <= 6
    assert 1 <= len(crashed) <= 14 / 3


@policies
@pytest.mark.parametrize("value", [None, float("nan"), 7.0, 1e200, -1e308])
def test_a_metric_that_is_absent_constant_or_huge_leaves_valid_json(policy, value):
    calibration = Calibration(campaign(policy))
    for number in range(4):
        batch = calibration.ask()
        odd = {} if number == 2 else {"wait": value}
        calibration.tell(batch, [row | odd for row in rows_of(batch)])
        json.dumps([calibration.best().model_dump(), calibration.to_dict()], allow_nan=False)
    assert calibration.best().misfit >= 0


@policies
def test_units_do_not_change_the_search(policy):
    plain, spec = Calibration(campaign(policy)), campaign(policy)
    spec["targets"]["wait"] = {key: 1024 * v for key, v in spec["targets"]["wait"].items()}
    scaled = Calibration(spec)
    for _ in range(4):
        batch = scaled.ask()
        assert advance(plain) == batch
        scaled.tell(batch, [row | {"wait": 1024 * row["wait"]} for row in rows_of(batch)])


@policies
def test_beating_a_one_sided_target_is_no_fault(policy):
    spec = campaign(policy)
    # No point has both a wait of 90 and a cost of 0.07, but many do better than each.
    spec["targets"] = {
        "wait": {"at_most": 90, "tolerance": 4},
        "cost": {"at_least": 0.07, "tolerance": 0.005},
    }
    calibration = Calibration(spec)
    while calibration.stop_reason is None:
        advance(calibration)
    best = calibration.best()
    limits = true_limits(best.parameters)
    assert calibration.stop_reason == "calibrated" and best.misfit < 1
    assert limits["wait"] < 86 and limits["cost"] >= 0.065
    assert best.metrics["cost"].mean == pytest.approx(
        limits["cost"], abs=4 * best.metrics["cost"].sd
    )
    assert (best.metrics["cost"].bound, best.metrics["cost"].tolerance) == ("at_least", 0.005)


def test_the_papers_settings_are_used():
    def second_point(**settings):
        calibration = Calibration(campaign("paper", paper=settings))
        advance(calibration)
        return np.array(list(calibration.ask().parameters.values()))

    middle = np.array([5, 20])
    near, far = second_point(length=0.1, prior_mean=1e4, prior_sd=1e4), second_point(length=1)
    assert np.linalg.norm(near - middle) < np.linalg.norm(far - middle) / 2


def test_the_starting_guess_is_run_first_and_exactly():
    spec = campaign("kg")
    spec["parameters"]["speed"] = {"low": 0, "high": 10, "start": 1.23456789012}
    assert Calibration(spec).ask().parameters == {"speed": 1.23456789012, "staff": 20}


def test_there_is_no_best_until_a_batch_has_landed():
    calibration = Calibration(campaign("kg"))
    first = calibration.ask()
    calibration.fail(first, "no licence")
    assert (calibration.best(), calibration.stop_reason, calibration.batches) == (None, None, 1)
    assert calibration.ask().parameters != first.parameters


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows[:-1], "needs 25 rows, not 24"),
        (
            lambda rows: [{"wiat": 1, "cost": 2}] * 25,
            r'No row has the metric "wait" \(they have: wiat',
        ),
        (lambda rows: [*rows[:-1], {"wait": "long"}], "\"wait\" at iteration 25 is 'long'"),
        (lambda rows: [[1, 2]] * 25, "mapping"),
    ],
)
def test_wrong_rows_are_refused_and_the_batch_can_still_be_told(spoil, message):
    calibration = Calibration(campaign("paper"))
    batch = calibration.ask()
    with pytest.raises(InvalidInput, match=message):
        calibration.tell(batch, spoil(rows_of(batch)))
    calibration.tell(batch, rows_of(batch))
    assert calibration.batches == 1


def test_a_batch_counts_once_and_only_where_it_was_asked_for():
    calibration = Calibration(campaign("paper"))
    batch = advance(calibration)
    with pytest.raises(InvalidInput, match="already told"):
        calibration.tell(batch, rows_of(batch))
    with pytest.raises(InvalidInput, match="did not come from"):
        calibration.fail(replace(batch, id=9), "lost")


def test_data_from_a_later_release_or_from_elsewhere_is_refused():
    with pytest.raises(InvalidInput, match="Upgrade Calibrant"):
        Calibration.from_dict(Calibration(campaign("kg")).to_dict() | {"format": 99})
    with pytest.raises(InvalidInput, match="to_dict"):
        Calibration.from_dict(campaign("kg"))


def test_the_library_loads_no_service_code():
    code = "import sys; from calibrant import Calibration; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"celery", "fastapi", "sqlalchemy"} & set(loaded)


def test_the_library_explains_predicts_and_reports_without_changing_what_comes_next():
    calibration, untouched = (Calibration(linear_model.campaign("kg")) for _ in range(2))
    with pytest.raises(Conflict, match="no answer yet"):
        calibration.explain()
    for _ in range(4):
        linear_model.advance(calibration), linear_model.advance(untouched)
    best = calibration.best()
    assert calibration.explain().answer == calibration.predict(best.parameters)
    assert calibration.predict(best.parameters).misfit == pytest.approx(best.misfit)
    assert calibration.explain().summary in html.unescape(calibration.report())
    assert calibration.ask() == untouched.ask()


def test_earlier_work_that_the_library_cannot_fetch_is_not_passed_over():
    start = {"campaign": "last-year.toml", "model_changed": True}
    with pytest.raises(InvalidInput, match="as_earlier"):
        Calibration(linear_model.campaign("kg") | {"start_from": start})
