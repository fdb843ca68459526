"""A fresh run at the answer, set beside what was predicted."""

import json
import subprocess
import sys
from functools import cache

import pytest

from calibrant import Calibration, Conflict, InvalidInput
from tests.support.linear_model import advance, campaign, rows_of


@cache
def saved(policy, continuation):
    calibration = Calibration(campaign(policy, continuation=continuation, max_batches=6))
    while calibration.stop_reason is None:
        advance(calibration)
    return calibration.to_dict()


def finished(policy="kg", continuation="resume"):
    return Calibration.from_dict(saved(policy, continuation))


@pytest.mark.parametrize(
    ("policy", "continuation"), [("kg", "resume"), ("paper", "restart"), ("kg", "none")]
)
def test_a_fresh_run_of_a_sound_model_agrees(policy, continuation):
    calibration = finished(policy, continuation)
    best, spent, runs = calibration.best(), calibration.batches, len(calibration.run_limits())
    batch = calibration.verify()
    assert (batch.parameters, batch.run_id, batch.first_iteration) == (best.parameters, runs + 1, 1)
    assert batch.iterations == 1 if continuation == "none" else batch.iterations >= 50
    assert [each.state for each in calibration.verifications()] == ["running"]
    calibration = Calibration.from_dict(json.loads(json.dumps(calibration.to_dict())))
    calibration.tell(batch, rows_of(batch))
    (verification,) = calibration.verifications()
    assert verification.agrees and verification.summary.startswith("The fresh run agrees")
    assert verification.metrics["wait"].limit == best.metrics["wait"].mean
    assert calibration.batches == spent + batch.iterations // calibration._spec.batch_length


def test_a_surprise_is_named_and_the_prediction_stays_as_it_was():
    calibration = finished()
    batch = calibration.verify()
    before = calibration.verifications()[-1].metrics["wait"].model_dump()
    rows = [row | {"wait": row["wait"] + 12} for row in rows_of(batch)]
    calibration.tell(batch, rows)
    (verification,) = calibration.verifications()
    wait, last = verification.metrics["wait"], rows[verification.first_averaged - 1 :]
    assert (verification.agrees, wait.agrees, wait.within_tolerance) == (False, False, False)
    assert wait.observed == pytest.approx(sum(row["wait"] for row in last) / len(last))
    assert wait.expected == before["expected"] and verification.metrics["cost"].agrees
    assert "disagrees with the prediction: wait showed" in verification.summary


def test_a_short_run_is_judged_on_its_way_and_said_to_be():
    calibration = finished()
    batch = calibration.verify(batches=1)
    calibration.tell(batch, rows_of(batch))
    (verification,) = calibration.verifications()
    assert verification.agrees and verification.metrics["wait"].still_converging
    assert "still converging in wait" in verification.summary


def test_a_run_that_fails_or_gives_nothing_verifies_nothing():
    calibration = finished()
    failed, empty = calibration.verify(), calibration.verify()
    calibration.fail(failed, "no licence")
    calibration.tell(empty, [{"wait": None, "cost": None}] * empty.iterations)
    for verification in calibration.verifications():
        assert verification.agrees is None and "not verified" in verification.summary


def test_what_cannot_be_verified_is_refused():
    with pytest.raises(Conflict, match="no answer yet"):
        Calibration(campaign("kg")).verify()
    with pytest.raises(InvalidInput, match="whole number from 1"):
        finished().verify(0)
    with pytest.raises(InvalidInput, match="one result per run"):
        finished("kg", "none").verify(2)


def test_the_shapes_that_the_service_reads_load_no_scipy():
    modules = "sys, calibrant.answers.verification, calibrant.schemas, calibrant.spec.earlier_runs"
    code = f"import {modules}; print(*sys.modules)"
    assert "scipy" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()
