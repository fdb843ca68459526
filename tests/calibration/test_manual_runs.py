"""Runs at the user's own vectors, runs set aside, and beliefs rebuilt as they were stored."""

import json

import pytest

from calibrant import Calibration, InvalidInput
from calibrant.calibration.core import StoredCalibration
from calibrant.spec.batch import Outcome, tabulate
from calibrant.spec.campaign import CampaignSpec
from tests.support.linear_model import advance, campaign, rows_of

policies = pytest.mark.parametrize("policy", ["kg", "paper"])
ANSWER = {"speed": 7, "staff": 12}


def run_at(calibration, parameters, off=0):
    batch = calibration.ask(parameters)
    calibration.tell(batch, [row | {"wait": row["wait"] + off} for row in rows_of(batch)])
    return batch


def test_a_run_at_ones_own_vector_is_new_and_needs_no_belief(monkeypatch):
    calibration = Calibration(campaign("kg"))
    first = run_at(calibration, ANSWER)
    monkeypatch.setattr("calibrant.calibration.sampler_state.believe", None)
    again = calibration.ask({"staff": 12.0, "speed": 0.1 * 70})
    assert json.dumps(again.parameters) == json.dumps(ANSWER)
    assert (again.id, again.run_id, again.first_iteration, again.last_iteration) == (2, 2, 1, 25)
    assert again.seed != first.seed


@pytest.mark.parametrize(
    ("vector", "message"),
    [
        ({"speed": 7}, "Missing: staff"),
        (ANSWER | {"sped": 1}, 'Did you mean "speed"'),
        (ANSWER | {"speed": 11}, "speed must lie between 0 and 10"),
        (ANSWER | {"speed": float("nan")}, "speed must lie between"),
        (ANSWER | {"speed": 10**400}, "speed must lie between"),
        (ANSWER | {"staff": 12.5}, "nearest value it takes is 12"),
        (ANSWER | {"staff": "12"}, "staff must be a number"),
        ([7, 12], "mapping of: speed, staff"),
    ],
)
def test_a_vector_that_is_not_allowed_is_refused_by_name(vector, message):
    calibration = Calibration(campaign("kg"))
    with pytest.raises(InvalidInput, match=message):
        calibration.ask(vector)
    assert calibration.in_flight == []


@policies
def test_a_run_set_aside_leaves_the_belief_until_it_is_brought_back(policy):
    calibration, clean = Calibration(campaign(policy)), Calibration(campaign(policy))
    for speed, staff in [(2, 4), (9, 30), (6, 14)]:
        for each in (calibration, clean):
            run_at(each, {"speed": speed, "staff": staff})
    bad = run_at(calibration, ANSWER, off=60)
    misled = calibration.best()
    calibration.set_aside(bad.run_id)
    calibration = Calibration.from_dict(calibration.to_dict())
    assert calibration.best() == clean.best() != misled
    assert (list(calibration.run_limits()), calibration.batches) == ([1, 2, 3], 4)
    assert list(calibration.run_limits()) == [1, 2, 3]
    assert calibration.ask().run_id != bad.run_id
    calibration.bring_back(bad.run_id)
    assert calibration.best() == misled


def test_a_crash_set_aside_no_longer_repels_the_search():
    calibration = Calibration(campaign("kg"))
    crash = calibration.ask()
    calibration.fail(crash, "the disk was full")
    calibration.set_aside(crash.run_id)
    again = calibration.ask()
    assert (again.parameters, again.run_id) == (crash.parameters, 2)


def test_only_a_run_that_exists_can_be_set_aside():
    calibration = Calibration(campaign("kg"))
    advance(calibration)
    with pytest.raises(InvalidInput, match=r"no run 2\. Its runs are 1 to 1"):
        calibration.set_aside(2)


def test_a_stored_sampler_gives_its_own_belief_back_and_still_carries_on():
    calibration, outcomes = StoredCalibration(campaign("kg")), []
    for _ in range(3):
        batch = advance(calibration)
        outcomes.append(
            Outcome(
                batch, tabulate(batch, rows_of(batch), CampaignSpec.parse(campaign("kg")).outputs)
            )
        )
    best, final = calibration.best(), json.loads(json.dumps(calibration.sampler))
    following = calibration.ask()
    for sampler in (final, calibration.sampler):
        assert (
            StoredCalibration.restore(campaign("kg"), outcomes, sampler, as_stored=True).best()
            == best
        )
    assert StoredCalibration.restore(campaign("kg"), outcomes, final).ask() == following
