"""How Grid Engine really behaves, and that none of it costs a batch."""

import re

import pytest

from calibrant.service.admin import sites
from tests.support.harness import has_ended
from tests.support.held_job import (
    assert_lands_once,
    cause_of_loss,
    failure_of_check,
    job_of,
    start_held,
    waits_for,
)
from tests.support.servers import wait_for

pytestmark = pytest.mark.slow


def test_the_sites_options_reach_the_job(harness, toy, grid_engine):
    keys = {"queue": "all.q", "time": "2:00:00", "slots": 3, "parallel_environment": "smp"}
    keys |= {"resources": {"h_vmem": "2G"}, "options": ["-A", "a_lab"]}
    campaign_id = start_held(harness, toy, grid_engine=keys)
    shown = " ".join(grid_engine.run("qstat", "-j", job_of(harness, campaign_id)).split())
    for part in ("h_rt=7200", "h_vmem=2G", "list: all.q", "smp range: 3", "account: a_lab"):
        assert part in shown
    assert_lands_once(harness, toy, campaign_id, ["exited"])


def test_a_deleted_job_is_named_and_tried_again(harness, toy, grid_engine):
    campaign_id, model = start_held(harness, toy, grid_engine={}), toy.held()
    grid_engine.run("qdel", job_of(harness, campaign_id))
    assert "deleted in Grid Engine" in cause_of_loss(harness, campaign_id)
    wait_for(lambda: has_ended(model))
    assert_lands_once(harness, toy, campaign_id, ["lost", "exited"])


def test_the_time_limit_is_named_with_its_cure(harness, toy, grid_engine):
    toy.hold_before(1)
    site = harness.add_site(grid_engine={"time": 1})
    error = harness.finish(harness.create(toy.campaign(max_batches=1), site)).error
    assert "Grid Engine's time limit" in error and "grid_engine.time" in error


def test_nothing_is_given_up_while_the_master_is_down(harness, toy, grid_engine):
    campaign_id = start_held(harness, toy, grid_engine={})
    harness.set(grace_seconds=0.01)
    grid_engine.stop_controller()
    for _ in range(3):
        harness.poll("site")
    assert "qmaster" in sites.site(harness.service, "site").trouble
    harness.set(grace_seconds=60)
    grid_engine.start_controller()
    assert_lands_once(harness, toy, campaign_id, ["exited"])


def test_a_job_that_was_accepted_in_spite_of_an_error_is_not_submitted_again(
    harness, toy, grid_engine
):
    grid_engine.hook(
        '[ $called != qsub ] || [ -n "${AGAIN-}" ] || '
        '{ AGAIN=1 "$0" "$@"; echo "failed receiving gdi request response" >&2; exit 1; }'
    )
    campaign_id = start_held(harness, toy, grid_engine={})
    assert len(grid_engine.jobs()) == 1
    assert_lands_once(harness, toy, campaign_id, ["exited"])


def test_a_limit_on_jobs_is_waited_out(harness, toy, grid_engine):
    usual = grid_engine.run("qconf", "-sconf")

    def configure(text):
        (grid_engine.folder / "global").write_text(text)
        grid_engine.run("qconf", "-Mconf", "global")

    other = grid_engine.run("qsub", "-terse", "-h", "-b", "y", "true").strip()
    configure(re.sub("max_u_jobs.*", "max_u_jobs 1", usual))
    try:
        site = harness.add_site(grid_engine={})
        campaign_id = harness.create(toy.campaign(max_batches=1), site)
        waits_for(harness, campaign_id, "only 1 jobs are allowed")
    finally:
        configure(usual)
    grid_engine.run("qdel", other)
    assert_lands_once(harness, toy, campaign_id, ["exited"])


def test_a_held_or_suspended_job_is_waited_for_whatever_qstat_is_set_to_hide(
    harness, toy, grid_engine
):
    (defaults := grid_engine.folder / "root/default/common/sge_qstat").write_text("-s r -u other\n")
    try:
        toy.hold_before(8)
        site = harness.add_site(grid_engine={"options": ["-h"]})
        campaign_id = harness.create(toy.campaign(max_batches=1), site)
        waits_for(harness, campaign_id, "Grid Engine to start batch 1 (on hold)")
    finally:
        defaults.unlink()
    grid_engine.run("qalter", "-h", "U", job := job_of(harness, campaign_id))
    harness.until(toy.held)
    grid_engine.run("qmod", "-sj", job)
    waits_for(harness, campaign_id, "Grid Engine to resume batch 1")
    grid_engine.run("qmod", "-usj", job)
    assert_lands_once(harness, toy, campaign_id, ["exited"])


def test_a_job_in_the_error_state_is_removed_and_its_reason_shown(harness, toy, grid_engine):
    site = harness.add_site(grid_engine={"options": ["-i", "/no/such/input"]})
    campaign_id = harness.create(toy.campaign(max_batches=1), site)
    assert "/no/such/input" in cause_of_loss(harness, campaign_id)
    first = harness.attempts(campaign_id)[0].job_id
    harness.add_site(grid_engine={})
    toy.release()
    assert harness.finish(campaign_id).state == "finished"
    assert first not in grid_engine.jobs()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"queue": "nowhere"}, 'unknown queue "nowhere"'),
        ({"resources": {"colour": "red"}}, 'unknown resource "colour"'),
        ({"time": "1:2"}, "not a time value"),
    ],
)
def test_a_lasting_refusal_stops_the_campaign_at_once(harness, toy, grid_engine, keys, words):
    campaign_id = harness.create(toy.campaign(), harness.add_site(grid_engine=keys))
    assert words in harness.finish(campaign_id).error and grid_engine.calls("qsub") == 1


def test_the_check_finds_a_request_that_no_queue_suits(harness, grid_engine):
    keys = {"slots": 5000, "parallel_environment": "smp"}
    assert "no suitable queues" in failure_of_check(harness, grid_engine=keys)
    assert not grid_engine.jobs()
