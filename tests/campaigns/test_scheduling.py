"""Capacity, priority, budgets in time, and what a campaign says it is waiting for."""

from datetime import timedelta

import pytest
from sqlalchemy import event, update

from calibrant.campaigns import editing, lifecycle, wishes
from calibrant.campaigns.registry import sites
from calibrant.campaigns.scheduling import workforce
from calibrant.campaigns.scheduling.sweep import sweep
from calibrant.campaigns.scheduling.turns import SWEEP, end_turn
from calibrant.campaigns.showing import reads
from calibrant.errors import Conflict, InvalidInput
from calibrant.store.base import now
from calibrant.store.tables import Attempt, Campaign
from tests.harness import LENGTH


def running(bench, campaign_id):
    return sum(batch.state == "running" for batch in bench.batches(campaign_id))


def order_of_starts(bench, names):
    starts = [(a.created_at, name) for name, each in names.items() for a in bench.attempts(each)]
    return "".join(name for _, name in sorted(starts))


def turn_back(bench, column, **span):
    with bench.service.database.writing() as session:
        session.execute(update(column.class_).values({column: now() - timedelta(**span)}))


def test_a_sites_places_are_shared_evenly_and_never_exceeded(any_bench, toy):
    toy.hold_before(2)
    site = any_bench.add_site(capacity=5)
    ids = [any_bench.create(toy.campaign(parallel=n, max_batches=8), site) for n in (8, 8, 1)]
    any_bench.until(lambda: len(toy.ledger()) == 5)
    assert [running(any_bench, each) for each in ids] == [2, 2, 1]
    assert "site is full, at its capacity of 5" in any_bench.result(ids[0]).waiting_for
    assert any_bench.result(ids[2]).waiting_for is None
    shown = sites.site(any_bench.service, site)
    assert (shown.running, shown.waiting) == (5, 12)


@pytest.mark.parametrize(("priority", "order"), [(0, "abab"), (5, "bbaa")])
def test_equals_take_turns_and_a_higher_priority_keeps_its_place(bench, toy, priority, order):
    site = bench.add_site(capacity=1)
    names = {
        "a": bench.create(toy.campaign(max_batches=2), site),
        "b": bench.create(toy.campaign(max_batches=2, priority=priority), site),
    }
    for each in names.values():
        bench.finish(each)
    assert order_of_starts(bench, names) == order


def test_a_finished_campaign_can_be_given_more_budget(bench, toy):
    campaign_id = bench.create(toy.campaign(max_batches=1))
    assert bench.finish(campaign_id).stop_reason == "budget"
    editing.set_budget(bench.service.acting_as("planning"), campaign_id, {"max_batches": 2})
    assert bench.finish(campaign_id).batches == 2
    (edit,) = (e for e in reads.events(bench.service, campaign_id).items if e.kind == "edited")
    assert (edit.actor, edit.message) == (
        "planning",
        "Edited: search.max_batches was 1 and is now 2.",
    )
    with pytest.raises(InvalidInput, match="seed: cannot change"):
        editing.set_budget(bench.service, campaign_id, {"seed": 2})
    lifecycle.cancel(bench.service, other := bench.create(toy.campaign()))
    with pytest.raises(Conflict, match="cancelled"):
        editing.set_budget(bench.service, other, {"max_batches": 9})


def test_when_time_is_up_running_batches_land_and_no_more_start(any_bench, toy):
    toy.hold_before(2)
    campaign = toy.campaign(parallel=2, max_batches=2, max_time="7d")
    campaign_id = any_bench.create(campaign, any_bench.add_site(capacity=1))
    any_bench.until(toy.held)
    turn_back(any_bench, Campaign.deadline, seconds=1)
    toy.release()
    result = any_bench.finish(campaign_id)
    assert (result.stop_reason, result.batches, len(toy.ledger())) == ("budget", 1, LENGTH)
    assert any_bench.messages_of(campaign_id, "finished") == ["The time is up."]
    editing.set_budget(any_bench.service, campaign_id, {"max_time": None})
    assert any_bench.finish(campaign_id).batches == 2


def test_time_runs_out_even_while_nothing_is_running(bench, toy):
    bench.set(retry_seconds=3600)
    toy.hook("kill -KILL 0")
    campaign_id = bench.create(toy.campaign(max_time="1h"))
    assert "A retry, in 60 min" in bench.until(
        lambda: (
            bench.messages_of(campaign_id, "batch_lost") and bench.result(campaign_id).waiting_for
        )
    )
    turn_back(bench, Campaign.deadline, seconds=1)
    assert bench.finish(campaign_id).stop_reason == "budget"


def test_a_pause_stops_the_clock(bench, toy):
    toy.hold_before(2)
    campaign_id = bench.create(toy.campaign(max_time="3h"))
    bench.until(toy.held)
    turn_back(bench, Campaign.running_since, hours=1)
    lifecycle.pause(bench.service, campaign_id)
    turn_back(bench, Campaign.created_at, days=5)
    lifecycle.resume(bench.service, campaign_id)
    with bench.service.database.reading() as session:
        left = session.get(Campaign, 1).deadline - now()
    assert left.total_seconds() == pytest.approx(7200, abs=300)


def test_a_pause_holds_back_a_batch_whose_launch_was_cut_short(bench, toy):
    campaign_id = bench.create(toy.campaign(max_batches=1))
    bench.begin_attempt()
    lifecycle.pause(bench.service, campaign_id)
    bench.until(lambda: bench.batches(campaign_id)[0].state == "waiting")
    assert toy.ledger() == []
    lifecycle.resume(bench.service, campaign_id)
    assert (bench.finish(campaign_id).state, len(toy.ledger())) == ("finished", LENGTH)


def test_a_slow_batch_after_three_quick_ones_is_never_killed(bench, toy):
    campaign_id = bench.create(toy.campaign(max_batches=4, confidence=1 - 1e-12))
    bench.until(lambda: bench.result(campaign_id).batches == 3)
    toy.hook('while [ -e "$here/hold" ]; do sleep 0.02; done')
    toy.hold_before(0)
    bench.until(lambda: running(bench, campaign_id))
    turn_back(bench, Attempt.started_at, days=30)
    bench.set(grace_seconds=0)
    for _ in range(3):
        bench.poll()
    toy.release()
    assert bench.finish(campaign_id).batches == 4
    assert {attempt.state for attempt in bench.attempts(campaign_id)} == {"exited"}


def test_a_batch_that_overruns_the_users_limit_is_ended_and_tried_once_more(bench, toy):
    toy.hook("exec sleep 600")
    campaign_id = bench.create(toy.campaign(batch_time_limit=0.05))
    result = bench.finish(campaign_id)
    assert (result.state, result.batches) == ("failed", 0)
    assert "Raise search.batch_time_limit" in result.error
    assert [attempt.state for attempt in bench.attempts(campaign_id)] == ["lost", "lost"]


def test_a_run_that_gets_further_each_time_survives_any_number_of_losses(bench, toy):
    campaign_id = bench.create(toy.campaign(max_batches=1))
    for iteration in range(2, 8):
        toy.hold_before(iteration)
        bench.until(toy.held)
        toy.lose_node()
    toy.release()
    assert bench.finish(campaign_id).state == "finished"
    assert (len(bench.attempts(campaign_id)), len(toy.ledger())) == (7, LENGTH)


def test_a_campaign_says_which_queue_has_no_worker(bench, toy):
    campaign_id = bench.create(toy.campaign())
    bench.stop()
    assert "queue of decisions" in bench.result(campaign_id).waiting_for
    workforce.report(bench.service, workforce.Duties(sites=[], deciders=1))
    bench.decide()
    assert "queue of site local" in bench.result(campaign_id).waiting_for
    bench.messages.clear()
    sweep(bench.service)
    assert not bench.messages  # they would only pile up
    workforce.report(bench.service, bench.duties)
    end_turn(bench.service, SWEEP, 0)
    assert bench.result(campaign_id).waiting_for == "The scheduler: none is running."
    bench.set(broker_url="memory://")
    assert "cannot reach the broker" in bench.result(campaign_id).waiting_for


def test_every_change_of_state_is_an_event(bench, toy):
    toy.hold_before(2)
    campaign_id = bench.create(toy.campaign())
    bench.until(toy.held)
    toy.lose_node()
    bench.until(toy.held)
    for steer in (lifecycle.pause, lifecycle.resume, lifecycle.cancel):
        steer(bench.service, campaign_id)
    bench.until(lambda: bench.messages_of(campaign_id, "batch_cancelled"))
    kinds = " ".join(event.kind for event in reads.events(bench.service, campaign_id).items)
    assert kinds == (
        "created batch_chosen batch_started batch_lost batch_started paused resumed cancelled "
        "batch_cancelled"
    )


def test_no_query_of_the_sweep_scans_a_table_that_grows_with_history(bench, toy):
    toy.hold_before(2)
    bench.create(toy.campaign(parallel=3), bench.add_site(capacity=2))
    bench.until(toy.held)
    bench.add_site(capacity=3)
    engine, asked = bench.service.database.engine, []
    event.listen(
        engine,
        "before_cursor_execute",
        lambda _, __, sql, values, *___: asked.append((sql, values)),
    )
    sweep(bench.service)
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
    }


def test_with_keep_days_set_the_sweep_has_old_folders_pruned(bench, toy):
    old, recent = (bench.create(toy.campaign(max_batches=1)) for _ in range(2))
    bench.finish(old), bench.finish(recent)
    with bench.service.database.writing() as session:
        session.execute(
            update(Campaign).filter_by(id=old).values(ended_at=now() - timedelta(days=31))
        )
    bench.set(keep_days=30)
    bench.until(lambda: not bench.service.campaign_folder(old).exists())
    assert bench.service.campaign_folder(recent).exists()


def test_a_site_that_campaigns_name_must_exist_and_stays(bench, toy):
    site = bench.add_site("cluster")
    with pytest.raises(InvalidInput, match=r'model.site: .* Did you mean "cluster"'):
        bench.create(toy.campaign(), "clustr")
    bench.create(toy.campaign(), site)
    with pytest.raises(Conflict, match="stays on record"):
        sites.remove_site(bench.service, site)
    sites.remove_site(bench.service, bench.add_site("unused"))
    assert [each.name for each in sites.sites(bench.service)] == ["cluster", "local"]


def test_a_verification_whose_answer_has_gone_is_refused_and_the_campaign_goes_on(bench, toy):
    campaign_id = bench.create(toy.campaign(max_batches=1))
    bench.finish(campaign_id)
    wishes.request_verification(bench.service, campaign_id)
    wishes.set_aside(bench.service, campaign_id, "1")
    assert bench.finish(campaign_id).state == "finished"
    assert "no answer yet" in bench.messages_of(campaign_id, "warning")[0]
