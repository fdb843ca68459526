"""Capacity, priority, budgets in time, and what a campaign says it is waiting for."""

from datetime import timedelta

import pytest
from sqlalchemy import event, update

from calibrant.errors import Conflict, InvalidInput
from calibrant.service.admin import sites
from calibrant.service.campaigns import edits, lifecycle, manual_runs
from calibrant.service.periodic import heartbeats
from calibrant.service.periodic.locks import SWEEP, end_turn
from calibrant.service.periodic.sweep import sweep
from calibrant.service.queries import reads
from calibrant.store.base import now
from calibrant.store.tables import Attempt, Campaign
from tests.support.harness import LENGTH


def running(harness, campaign_id):
    return sum(batch.state == "running" for batch in harness.batches(campaign_id))


def order_of_starts(harness, names):
    starts = [(a.created_at, name) for name, each in names.items() for a in harness.attempts(each)]
    return "".join(name for _, name in sorted(starts))


def turn_back(harness, column, **span):
    with harness.service.database.writing() as session:
        session.execute(update(column.class_).values({column: now() - timedelta(**span)}))


def test_a_sites_places_are_shared_evenly_and_never_exceeded(any_harness, toy):
    toy.hold_before(2)
    site = any_harness.add_site(capacity=5)
    ids = [any_harness.create(toy.campaign(parallel=n, max_batches=8), site) for n in (8, 8, 1)]
    any_harness.until(lambda: len(toy.ledger()) == 5)
    assert [running(any_harness, each) for each in ids] == [2, 2, 1]
    assert "site is full, at its capacity of 5" in any_harness.result(ids[0]).waiting_for
    assert any_harness.result(ids[2]).waiting_for is None
    shown = sites.site(any_harness.service, site)
    assert (shown.running, shown.waiting) == (5, 12)


@pytest.mark.parametrize(("priority", "order"), [(0, "abab"), (5, "bbaa")])
def test_equals_take_turns_and_a_higher_priority_keeps_its_place(harness, toy, priority, order):
    site = harness.add_site(capacity=1)
    names = {
        "a": harness.create(toy.campaign(max_batches=2), site),
        "b": harness.create(toy.campaign(max_batches=2, priority=priority), site),
    }
    for each in names.values():
        harness.finish(each)
    assert order_of_starts(harness, names) == order


def test_a_finished_campaign_can_be_given_more_budget(harness, toy):
    campaign_id = harness.create(toy.campaign(max_batches=1))
    assert harness.finish(campaign_id).stop_reason == "budget"
    edits.set_budget(harness.service.acting_as("planning"), campaign_id, {"max_batches": 2})
    assert harness.finish(campaign_id).batches == 2
    (edit,) = (e for e in reads.events(harness.service, campaign_id).items if e.kind == "edited")
    assert (edit.actor, edit.message) == (
        "planning",
        "Edited: search.max_batches was 1 and is now 2.",
    )
    with pytest.raises(InvalidInput, match="seed: cannot change"):
        edits.set_budget(harness.service, campaign_id, {"seed": 2})
    lifecycle.cancel(harness.service, other := harness.create(toy.campaign()))
    with pytest.raises(Conflict, match="cancelled"):
        edits.set_budget(harness.service, other, {"max_batches": 9})


def test_when_time_is_up_running_batches_land_and_no_more_start(any_harness, toy):
    toy.hold_before(2)
    campaign = toy.campaign(parallel=2, max_batches=2, max_time="7d")
    campaign_id = any_harness.create(campaign, any_harness.add_site(capacity=1))
    any_harness.until(toy.held)
    turn_back(any_harness, Campaign.deadline, seconds=1)
    toy.release()
    result = any_harness.finish(campaign_id)
    assert (result.stop_reason, result.batches, len(toy.ledger())) == ("budget", 1, LENGTH)
    assert any_harness.messages_of(campaign_id, "finished") == ["The time is up."]
    edits.set_budget(any_harness.service, campaign_id, {"max_time": None})
    assert any_harness.finish(campaign_id).batches == 2


def test_time_runs_out_even_while_nothing_is_running(harness, toy):
    harness.set(retry_seconds=3600)
    toy.hook("kill -KILL 0")
    campaign_id = harness.create(toy.campaign(max_time="1h"))
    assert "A retry, in 60 min" in harness.until(
        lambda: (
            harness.messages_of(campaign_id, "batch_lost")
            and harness.result(campaign_id).waiting_for
        )
    )
    turn_back(harness, Campaign.deadline, seconds=1)
    assert harness.finish(campaign_id).stop_reason == "budget"


def test_a_pause_stops_the_clock(harness, toy):
    toy.hold_before(2)
    campaign_id = harness.create(toy.campaign(max_time="3h"))
    harness.until(toy.held)
    turn_back(harness, Campaign.running_since, hours=1)
    lifecycle.pause(harness.service, campaign_id)
    turn_back(harness, Campaign.created_at, days=5)
    lifecycle.resume(harness.service, campaign_id)
    with harness.service.database.reading() as session:
        left = session.get(Campaign, 1).deadline - now()
    assert left.total_seconds() == pytest.approx(7200, abs=300)


def test_a_pause_holds_back_a_batch_whose_launch_was_cut_short(harness, toy):
    campaign_id = harness.create(toy.campaign(max_batches=1))
    harness.begin_attempt()
    lifecycle.pause(harness.service, campaign_id)
    harness.until(lambda: harness.batches(campaign_id)[0].state == "waiting")
    assert toy.ledger() == []
    lifecycle.resume(harness.service, campaign_id)
    assert (harness.finish(campaign_id).state, len(toy.ledger())) == ("finished", LENGTH)


def test_a_slow_batch_after_three_quick_ones_is_never_killed(harness, toy):
    campaign_id = harness.create(toy.campaign(max_batches=4, confidence=1 - 1e-12))
    harness.until(lambda: harness.result(campaign_id).batches == 3)
    toy.hook('while [ -e "$here/hold" ]; do sleep 0.02; done')
    toy.hold_before(0)
    harness.until(lambda: running(harness, campaign_id))
    turn_back(harness, Attempt.started_at, days=30)
    harness.set(grace_seconds=0)
    for _ in range(3):
        harness.poll()
    toy.release()
    assert harness.finish(campaign_id).batches == 4
    assert {attempt.state for attempt in harness.attempts(campaign_id)} == {"exited"}


def test_a_batch_that_overruns_the_users_limit_is_ended_and_tried_once_more(harness, toy):
    toy.hook("exec sleep 600")
    campaign_id = harness.create(toy.campaign(batch_time_limit=0.05))
    result = harness.finish(campaign_id)
    assert (result.state, result.batches) == ("failed", 0)
    assert "Raise search.batch_time_limit" in result.error
    assert [attempt.state for attempt in harness.attempts(campaign_id)] == ["lost", "lost"]


def test_a_run_that_gets_further_each_time_survives_any_number_of_losses(harness, toy):
    campaign_id = harness.create(toy.campaign(max_batches=1))
    for iteration in range(2, 8):
        toy.hold_before(iteration)
        harness.until(toy.held)
        toy.lose_node()
    toy.release()
    assert harness.finish(campaign_id).state == "finished"
    assert (len(harness.attempts(campaign_id)), len(toy.ledger())) == (7, LENGTH)


def test_a_campaign_says_which_queue_has_no_worker(harness, toy):
    campaign_id = harness.create(toy.campaign())
    harness.stop()
    assert "queue of decisions" in harness.result(campaign_id).waiting_for
    heartbeats.report(harness.service, heartbeats.WorkerConfig(sites=[], deciders=1))
    harness.decide()
    assert "queue of site local" in harness.result(campaign_id).waiting_for
    harness.messages.clear()
    sweep(harness.service)
    assert not harness.messages  # they would only pile up
    heartbeats.report(harness.service, harness.config)
    end_turn(harness.service, SWEEP, 0)
    assert harness.result(campaign_id).waiting_for == "The scheduler: none is running."
    harness.set(broker_url="memory://")
    assert "cannot reach the broker" in harness.result(campaign_id).waiting_for


def test_every_change_of_state_is_an_event(harness, toy):
    toy.hold_before(2)
    campaign_id = harness.create(toy.campaign())
    harness.until(toy.held)
    toy.lose_node()
    harness.until(toy.held)
    for steer in (lifecycle.pause, lifecycle.resume, lifecycle.cancel):
        steer(harness.service, campaign_id)
    harness.until(lambda: harness.messages_of(campaign_id, "batch_cancelled"))
    kinds = " ".join(event.kind for event in reads.events(harness.service, campaign_id).items)
    assert kinds == (
        "created batch_chosen batch_started batch_lost batch_started paused resumed cancelled "
        "batch_cancelled"
    )


def test_no_query_of_the_sweep_scans_a_table_that_grows_with_history(harness, toy):
    toy.hold_before(2)
    harness.create(toy.campaign(parallel=3), harness.add_site(capacity=2))
    harness.until(toy.held)
    harness.add_site(capacity=3)
    engine, asked = harness.service.database.engine, []
    event.listen(
        engine,
        "before_cursor_execute",
        lambda _, __, sql, values, *___: asked.append((sql, values)),
    )
    sweep(harness.service)
    queries = [query for query in asked if query[0].startswith("SELECT")]
    with engine.connect() as connection:
        steps = [
            row[3]
            for sql, values in queries
            for row in connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {sql}", values)
        ]
    assert len(queries) > 8
    assert {step.split()[1] for step in steps if step.startswith("SCAN")} <= {
        "CONSTANT",
        "sites",
        "workers",
        "turns",
        "folder_removals",  # only those that are still to be made
    }


def test_with_keep_days_set_the_sweep_has_old_folders_pruned(harness, toy):
    old, recent = (harness.create(toy.campaign(max_batches=1)) for _ in range(2))
    harness.finish(old), harness.finish(recent)
    with harness.service.database.writing() as session:
        session.execute(
            update(Campaign).filter_by(id=old).values(ended_at=now() - timedelta(days=31))
        )
    harness.set(keep_days=30)
    harness.until(lambda: not harness.service.campaign_folder(old).exists())
    assert harness.service.campaign_folder(recent).exists()


def test_a_site_that_campaigns_name_must_exist_and_stays(harness, toy):
    site = harness.add_site("cluster")
    with pytest.raises(InvalidInput, match=r'model.site: .* Did you mean "cluster"'):
        harness.create(toy.campaign(), "clustr")
    harness.create(toy.campaign(), site)
    with pytest.raises(Conflict, match="stays on record"):
        sites.remove_site(harness.service, site)
    sites.remove_site(harness.service, harness.add_site("unused"))
    assert [each.name for each in sites.sites(harness.service)] == ["cluster", "local"]


def test_a_verification_whose_answer_has_gone_is_refused_and_the_campaign_goes_on(harness, toy):
    campaign_id = harness.create(toy.campaign(max_batches=1))
    harness.finish(campaign_id)
    manual_runs.request_verification(harness.service, campaign_id)
    manual_runs.set_aside(harness.service, campaign_id, "1")
    assert harness.finish(campaign_id).state == "finished"
    assert "no answer yet" in harness.messages_of(campaign_id, "warning")[0]
