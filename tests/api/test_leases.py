"""Campaigns with no model."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from sqlalchemy import update

from calibrant import Calibration
from calibrant.api.grouping import Grouped
from calibrant.errors import InvalidInput, NotFound
from calibrant.service.batches import leases
from calibrant.service.batches.leases import SentRows
from calibrant.service.periodic.sweep import sweep
from calibrant.service.queries import reads
from calibrant.store.base import now
from calibrant.store.tables import Attempt
from tests.api.calls import API, CAMPAIGNS, drive, problem, rows_of
from tests.support import linear_model


@pytest.fixture
def operator(client_as):
    return client_as("operator")


@pytest.fixture
def path(operator):
    return operator.post(CAMPAIGNS, json=linear_model.campaign("kg", max_batches=3)).headers[
        "Location"
    ]


@pytest.fixture
def batch(harness, operator, path):
    harness.decide()
    return operator.post(f"{path}/ask").json()


def tell(client, batch, rows, **more):
    return client.post(f"{API}/batches/{batch['id']}/iterations", json={"rows": rows, **more})


def run_out_leases(harness):
    with harness.service.database.writing() as session:
        session.execute(update(Attempt).values(lease_expires_at=now() - timedelta(seconds=1)))
    sweep(harness.service)


def test_a_caller_gets_the_answer_that_the_library_gives(harness, operator, path):
    waiting = operator.post(f"{path}/ask")
    assert (waiting.status_code, waiting.headers["Retry-After"]) == (202, "1")
    result, expected = (
        drive(harness, operator, path),
        Calibration(linear_model.campaign("kg", max_batches=3)),
    )
    while expected.stop_reason is None:
        linear_model.advance(expected)
    assert (result["state"], result["best"]["misfit"]) == ("finished", expected.best().misfit)
    assert "finished" in problem(operator.post(f"{path}/ask"), 409)


def test_the_same_key_gets_the_same_batch_and_another_must_wait(harness, operator, path):
    harness.decide()
    assert "A caller" in operator.get(path).json()["waiting_for"]
    first, again, other = (
        operator.post(f"{path}/ask", headers={"Idempotency-Key": k}) for k in "aab"
    )
    assert first.json() == again.json() and other.status_code == 202
    keys = "id run_id parameters first_iteration last_iteration seed lease_expires_at attempt"
    assert list(first.json()) == [*keys.split(), "parent_run_id"]


def test_rows_may_come_in_any_order_and_any_number_of_times(harness, operator, path, batch):
    rows = rows_of(batch)
    assert tell(operator, batch, rows[20:], first_iteration=21).json()["state"] == "running"
    assert [tell(operator, batch, rows[:10]).json()["iterations_done"] for _ in range(2)] == [
        15,
        15,
    ]
    assert tell(operator, batch, rows[5:20], first_iteration=6).json()["state"] == "landed"
    assert tell(operator, batch, [{"wait": 0, "cost": 0}]).json()["state"] == "landed"
    campaign_id = path.rpartition("/")[2]
    assert list(harness.rows(campaign_id).values()) == rows
    assert len(harness.messages_of(campaign_id, "batch_landed")) == 1


def test_any_call_renews_the_lease(operator, batch):
    assert tell(operator, batch, []).json()["lease_expires_at"] > batch["lease_expires_at"]


def test_a_caller_that_vanishes_frees_its_batch_and_its_late_rows_count_once(
    harness, operator, client_as, path, batch
):
    rows, other = rows_of(batch), client_as("operator", "another")
    tell(operator, batch, rows[:12])
    run_out_leases(harness)
    assert other.post(f"{path}/ask").json()["id"] == batch["id"]
    assert tell(operator, batch, rows[12:], first_iteration=13).json()["state"] == "landed"
    assert tell(other, batch, rows).json()["state"] == "landed"
    assert operator.get(path).json()["batches"] == 1
    attempts = operator.get(f"{API}/batches/{batch['id']}").json()["attempts"]
    assert [(a["host"], a["state"]) for a in attempts] == [
        ("operator", "lost"),
        ("another", "exited"),
    ]


def test_a_caller_that_is_back_before_another_has_asked_keeps_its_batch(
    harness, operator, path, batch
):
    run_out_leases(harness)
    assert tell(operator, batch, []).json()["state"] == "running"
    assert operator.post(f"{path}/ask").status_code == 202


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"rows": [{"wait": 1, "cost": 1}] * 26}, "would be 1 to 26"),
        ({"rows": [{"wait": 1, "cots": 1}]}, 'No row has the metric "cost"'),
        ({"rows": [{"wait": "1", "cost": 1}]}, "rows.0.wait"),
        ({"rows": [{"wait": True, "cost": 1}]}, "rows.0.wait"),
        ({"rows": [{"wait": 10**400, "cost": 1}]}, "rows.0.wait"),
        ({"row": []}, 'Did you mean "rows"'),
        ({"rows": [{}] * 10_001}, "at most 10000"),
    ],
)
def test_wrong_rows_are_explained_and_none_is_stored(operator, batch, body, words):
    where = f"{API}/batches/{batch['id']}"
    assert words in problem(operator.post(f"{where}/iterations", json=body), 422)
    assert operator.get(where).json()["iterations_done"] == 0


def test_values_that_are_no_numbers_count_as_missing(harness, operator, path, batch):
    body = '{"rows": [{"wait": NaN, "cost": 1e999}, {"wait": null}]}'
    assert operator.post(f"{API}/batches/{batch['id']}/iterations", content=body).status_code == 200
    rows = operator.get(f"{path}/runs/1").json()["rows"]
    assert [row["metrics"] for row in rows] == [{"wait": None, "cost": None}] * 2


def test_a_failure_is_spent_unless_the_machine_was_at_fault(harness, operator, path, batch):
    where = f"{API}/batches/{batch['id']}/fail"
    assert (
        operator.post(where, json={"reason": "preempted", "retry": True}).json()["state"]
        == "waiting"
    )
    assert operator.post(f"{path}/ask").json()["id"] == batch["id"]
    for _ in range(2):
        assert operator.post(where, json={"reason": "diverged\0"}).json()["state"] == "failed"
    assert "already failed" in problem(tell(operator, batch, []), 409)
    result = drive(harness, operator, path)
    assert (result["state"], result["batches"]) == ("finished", 3)


@pytest.mark.parametrize("late", [{"retry": True}, {}])
def test_a_late_report_of_failure_does_not_touch_the_next_lease(
    operator, client_as, path, batch, late
):
    where, other = f"{API}/batches/{batch['id']}/fail", client_as("operator", "another")
    operator.post(where, json={"retry": True})
    assert other.post(f"{path}/ask").json()["attempt"] == 2
    assert operator.post(where, json=late).json()["state"] == "running"
    assert other.post(where, json=late | {"attempt": 1}).json()["state"] == "running"


def test_a_pause_hands_out_nothing_and_a_cancel_ends_the_leases(harness, operator, path, batch):
    run_out_leases(harness)
    operator.post(f"{path}/pause")
    assert operator.post(f"{path}/ask").status_code == 202
    tell(operator, batch, [])
    operator.post(f"{path}/cancel")
    assert "cancelled" in problem(tell(operator, batch, rows_of(batch)), 409)
    assert (
        operator.get(f"{API}/batches/{batch['id']}").json()["attempts"][0]["state"] == "cancelled"
    )


def test_the_batches_of_a_model_are_not_for_callers(harness, toy, operator):
    campaign_id = harness.create(toy.campaign())
    harness.decide()
    assert "has a model" in problem(operator.post(f"{CAMPAIGNS}/{campaign_id}/ask"), 409)
    assert "has a model" in problem(
        tell(operator, {"id": harness.batches(campaign_id)[0].id}, []), 409
    )


def test_eight_writers_and_a_reader_at_once_never_share_a_batch(any_harness):
    campaign_id = any_harness.create(linear_model.campaign("kg", parallel=24))
    any_harness.decide()

    def work(is_writer):
        taken = []
        while is_writer and (lease := leases.ask(any_harness.service, campaign_id)):
            for number, row in enumerate(linear_model.rows_of(lease)[:5], 1):
                leases.tell(any_harness.service, lease.id, [row], number)
            leases.tell(any_harness.service, lease.id, linear_model.rows_of(lease))
            taken.append(lease.id)
        while not is_writer and any_harness.result(campaign_id).batches < 24:
            any_harness.runs(campaign_id)
        return taken

    with ThreadPoolExecutor(9) as pool:
        taken = [batch_id for each in pool.map(work, range(9)) for batch_id in each]
    assert len(taken) == len(set(taken)) == 24


def test_a_warm_lease_names_the_run_to_copy_and_its_loss_costs_nothing(harness, operator):
    campaign = linear_model.campaign("kg", warm_start=True, min_batch_iterations=5, launch_cost=0)
    path = operator.post(CAMPAIGNS, json=campaign).headers["Location"]

    def ask():
        harness.decide()
        return operator.post(f"{path}/ask").json()

    tell(operator, first := ask(), rows_of(first))
    second = ask()
    assert (first["parent_run_id"], second["parent_run_id"]) == (None, first["run_id"])
    assert second["first_iteration"] == first["last_iteration"] + 1
    operator.post(f"{API}/batches/{second['id']}/fail", json={"checkpoint_lost": True})
    third, result = ask(), operator.get(path).json()
    assert (third["parent_run_id"], third["first_iteration"]) == (None, 1)
    assert (result["iterations"], result["batches"]) == (first["last_iteration"], 1)
    refused = operator.post(f"{API}/batches/{third['id']}/fail", json={"checkpoint_lost": True})
    assert "needs no checkpoint" in refused.json()["detail"]


def test_requests_that_are_stored_together_are_answered_as_if_one_by_one(any_harness, monkeypatch):
    service, campaign = any_harness.service, linear_model.campaign("kg", parallel=3)
    brief = any_harness.create(linear_model.campaign("kg", lease_time=60))
    campaign_id = any_harness.create(campaign)
    any_harness.decide()
    a, b, c, d = (leases.ask(service, each) for each in (*[campaign_id] * 3, brief))
    rows = linear_model.rows_of(a)
    group = [
        SentRows("ann", a.id, rows[:10], None),
        SentRows("bob", b.id, rows, None),
        SentRows("ann", "nothing", rows, None),
        SentRows("ann", c.id, rows, 2),
        SentRows("ann", d.id, rows[:3], 5),
        SentRows("cy", a.id, rows[5:], 6),
        SentRows("ann", a.id, [{"wait": 0, "cost": 0}], None),
    ]
    answers = leases.tell_all(service, group)
    told = [getattr(answer, "iterations_done", type(answer)) for answer in answers]
    assert told == [10, 25, NotFound, InvalidInput, 3, 25, 25]
    assert (
        answers[4].lease_expires_at <= now() + timedelta(seconds=60) < answers[0].lease_expires_at
    )
    assert list(any_harness.rows(campaign_id).values()) == rows
    assert list(any_harness.rows(brief)) == [5, 6, 7]
    events = reads.events(service, campaign_id).items
    assert [event.actor for event in events if event.kind == "batch_landed"] == ["bob", "cy"]

    monkeypatch.setattr(leases, "land", lambda *_: 1 / 0)
    group = [SentRows("ann", c.id, rows, None), SentRows("ann", d.id, rows[:1], None)]
    broken, sound = leases.tell_all(service, group)
    assert isinstance(broken, ZeroDivisionError) and sound.iterations_done == 4
    assert not any_harness.rows(campaign_id, 3)


def test_requests_that_come_during_one_group_form_the_next_and_outlive_its_error():
    groups, begun, go_on = [], threading.Event(), threading.Event()

    def work(items):
        groups.append(items)
        begun.set()
        assert go_on.wait(60)
        return [10 // item if item < 3 else KeyError() for item in items]

    async def ask():
        grouped = Grouped(work)
        tasks = [asyncio.create_task(grouped(0))]
        await asyncio.to_thread(begun.wait)
        tasks += [asyncio.create_task(grouped(item)) for item in (1, 2, 3, 2)]
        await asyncio.sleep(0)
        tasks[2].cancel()
        go_on.set()
        return await asyncio.gather(*tasks, return_exceptions=True)

    answers = [each if isinstance(each, int) else type(each) for each in asyncio.run(ask())]
    assert answers == [ZeroDivisionError, 10, asyncio.CancelledError, KeyError, 5]
    assert groups == [[0], [1, 2, 3, 2]]
