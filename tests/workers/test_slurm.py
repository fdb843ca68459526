"""How Slurm really behaves, and that none of it costs a batch."""

from datetime import timedelta

import pytest

from calibrant.errors import Conflict
from calibrant.service.batches import polls
from calibrant.service.campaigns import lifecycle
from calibrant.spec.site import SiteSpec
from calibrant_workers.site_check import check_site
from tests.support import clusters
from tests.support.harness import LENGTH, has_ended
from tests.support.servers import wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def held(harness, toy, slurm):
    """A campaign of one batch whose job is running, and waits before its eighth iteration."""
    toy.hook("trap 'exit 1' TERM")  # many models do
    toy.hold_before(8)
    campaign_id = harness.create(toy.campaign(max_batches=1), harness.add_site(slurm={}))
    harness.until(lambda: len(harness.rows(campaign_id)) == 7 and toy.held())
    return campaign_id


def job_of(harness, campaign_id):
    return harness.attempts(campaign_id)[-1].job_id


def assert_lands_once(harness, toy, campaign_id, states):
    toy.release()
    assert harness.finish(campaign_id).state == "finished"
    assert [attempt.state for attempt in harness.attempts(campaign_id)] == states
    assert (harness.rows(campaign_id), len(toy.ledger())) == (toy.rows(), LENGTH)


def test_the_sites_options_reach_the_job(harness, toy, slurm):
    options = {
        "partition": "urgent",
        "account": "lab",
        "time": "2:00:00",
        "cpus": 3,
        "memory": "2G",
    }
    site = harness.add_site(slurm=options | {"options": ["--comment=a b"]}, setup="type shopt")
    campaign_id = harness.create(toy.campaign(max_batches=1), site)
    assert harness.finish(campaign_id).state == "finished"
    shown = slurm.run("scontrol", "show", "job", job_of(harness, campaign_id))
    expected = (
        "Partition=urgent Account=lab TimeLimit=02:00:00 CPUs/Task=3 MinMemoryNode=2G Requeue=0"
    )
    assert set(expected.split()) <= set(shown.split()) and "Comment=a b" in shown


@pytest.mark.parametrize(
    ("blow", "words"),
    [
        ("scancel", "cancelled in Slurm"),
        ("node", "lost its node"),
        ("preempt", "preempted"),
        ("time", "time limit"),
    ],
)
def test_the_machines_failures_are_named_and_do_not_count_against_the_parameters(
    harness, toy, slurm, held, blow, words
):
    job, model = job_of(harness, held), toy.held()
    if blow == "scancel":
        slurm.run("scancel", job)
    elif blow == "node":
        slurm.run("scontrol", "update", f"node={slurm.node}", "state=down", "reason=test")
        slurm.run("scontrol", "update", f"node={slurm.node}", "state=resume", check=False)
    elif blow == "preempt":
        slurm.run(
            "sbatch",
            "--partition=urgent",
            "--cpus-per-task=1024",
            "--output=/dev/null",
            "--wrap=true",
        )
    else:
        slurm.run("scontrol", "update", f"job={job}", "EndTime=now")
    harness.until(lambda: harness.attempts(held)[0].state != "live")
    assert words in harness.messages_of(held, "batch_lost")[0]
    wait_for(lambda: has_ended(model))
    assert_lands_once(harness, toy, held, ["lost", "exited"])


def test_a_suspended_job_uses_none_of_its_time_limit(harness, toy, slurm, monkeypatch):
    toy.hold_before(8)
    campaign = toy.campaign(max_batches=1, batch_time_limit="1h")
    campaign_id = harness.create(campaign, site := harness.add_site(slurm={}))
    harness.until(lambda: harness.rows(campaign_id) and toy.held())

    def state_after(minutes):
        later = polls.now() + timedelta(minutes=minutes)
        monkeypatch.setattr(polls, "now", lambda: later)
        monkeypatch.setattr(polls, "seconds_since", lambda then: (later - then).total_seconds())
        harness.poll(site)
        return harness.attempts(campaign_id)[0].state

    slurm.run("scontrol", "suspend", job := job_of(harness, campaign_id))
    assert [state_after(20), state_after(600)] == ["live", "live"]
    assert "Slurm to resume batch 1" in harness.result(campaign_id).waiting_for
    slurm.run("scontrol", "resume", job)
    assert state_after(0) == "live"
    toy.hold_before(10)
    harness.until(lambda: len(harness.rows(campaign_id)) == 9)
    assert [state_after(35), state_after(10)] == ["live", "lost"]
    assert "batch_time_limit" in harness.attempts(campaign_id)[0].remark


def test_a_requeue_that_never_comes_is_submitted_again(harness, toy, slurm, held):
    job = job_of(harness, held)
    slurm.run("scontrol", "update", f"job={job}", "Requeue=1")
    slurm.run("scontrol", "requeuehold", job)
    harness.set(grace_seconds=0.5)
    harness.until(lambda: harness.attempts(held)[0].state == "lost")
    harness.set(grace_seconds=60)
    assert "requeued" in harness.attempts(held)[0].remark
    assert_lands_once(harness, toy, held, ["lost", "exited"])
    assert job not in slurm.jobs("pending")


def test_with_the_controller_down_nothing_is_given_up_and_an_exit_record_still_counts(
    harness, toy, slurm, held
):
    harness.set(grace_seconds=0)
    slurm.stop_controller()
    assert "Unable to contact" in harness.until(lambda: harness.result(held).waiting_for)
    assert_lands_once(harness, toy, held, ["exited"])


@pytest.mark.parametrize(("finished", "states"), [(True, ["exited"]), (False, ["lost", "exited"])])
def test_of_a_job_that_slurm_has_forgotten_only_the_exit_record_decides(
    harness, toy, slurm, held, finished, states
):
    if finished:
        toy.release()
    else:
        toy.lose_node()
    wait_for(lambda: not slurm.jobs("running,completing"))
    slurm.stop_controller()
    slurm.start_controller("-c")
    assert slurm.jobs() == []
    harness.set(grace_seconds=0)
    harness.until(lambda: harness.attempts(held)[0].state != "live")
    harness.set(grace_seconds=60)
    assert_lands_once(harness, toy, held, states)


def test_a_job_that_the_scheduler_does_not_know_yet_is_still_queued(harness, toy, slurm):
    slurm.hook('[ "$called" != squeue ] || exit 0')  # a real one cannot be made to lag
    campaign_id = harness.create(
        toy.campaign(max_batches=1), harness.add_site(slurm={"partition": "closed"})
    )
    harness.until(lambda: slurm.calls("squeue") >= 5)
    assert (harness.batches(campaign_id)[0].state, slurm.calls("sbatch")) == ("queued", 1)
    slurm.hook("")
    harness.until(lambda: "PartitionDown" in harness.result(campaign_id).waiting_for)
    slurm.run("scontrol", "update", f"job={job_of(harness, campaign_id)}", "partition=debug")
    assert_lands_once(harness, toy, campaign_id, ["exited"])


def test_an_sbatch_that_times_out_may_have_been_accepted(harness, toy, slurm):
    before = slurm.jobs()
    slurm.freeze_controller()
    campaign_id = harness.create(toy.campaign(max_batches=1), harness.add_site(slurm={}))
    assert "timed out" in harness.until(lambda: harness.messages_of(campaign_id, "warning"))[0]
    slurm.freeze_controller(False)
    wait_for(lambda: set(slurm.jobs()) - set(before))
    assert_lands_once(harness, toy, campaign_id, ["exited"])
    assert slurm.calls("sbatch") == 1


def test_an_unknown_partition_stops_at_once_and_a_passing_error_is_waited_out(harness, toy, slurm):
    campaign_id = harness.create(
        toy.campaign(max_batches=1), harness.add_site(slurm={"partition": "nope"})
    )
    assert "invalid partition specified: nope" in harness.finish(campaign_id).error
    assert (slurm.calls("sbatch"), harness.attempts(campaign_id)) == (1, [])

    harness.add_site(slurm={})
    slurm.run("scontrol", "update", "partition=debug", "state=drain")
    lifecycle.resume(harness.service, campaign_id)
    try:
        harness.until(lambda: slurm.calls("sbatch") > 6)
        assert "inactive or drain" in harness.result(campaign_id).waiting_for
    finally:
        slurm.run("scontrol", "update", "partition=debug", "state=up")
    assert_lands_once(harness, toy, campaign_id, ["exited"])


def test_one_campaigns_postponed_job_does_not_hold_up_another(harness, toy, slurm):
    site = harness.add_site(slurm={})
    stuck = harness.create(toy.campaign(), site)
    slurm.hook(f'case "$*" in *{stuck}*) echo QOSMaxSubmitJobPerUserLimit >&2; exit 1 ;; esac')
    harness.until(lambda: "MaxSubmit" in harness.result(stuck).waiting_for)
    assert harness.finish(harness.create(toy.campaign(max_batches=1), site)).state == "finished"


def test_a_retry_waits_until_a_job_that_was_given_up_must_have_stopped(harness, toy, slurm, held):
    harness.set(retry_seconds=0.01)
    slurm.run("scancel", job_of(harness, held))
    assert "again in 34 s" in harness.until(lambda: harness.messages_of(held, "batch_lost"))[0]


def test_an_error_that_is_neither_is_retried_a_few_times(harness, toy, slurm):
    slurm.hook('[ "$called" != sbatch ] || { echo "Ask the help desk." >&2; exit 1; }')
    result = harness.finish(harness.create(toy.campaign(), harness.add_site(slurm={})))
    assert (result.batches, slurm.calls("sbatch")) == (
        0,
        4,
    ) and "Ask the help desk." in result.error


def test_one_query_asks_about_all_of_a_sites_jobs(harness, toy, slurm):
    site = harness.add_site(slurm={"partition": "closed"})
    ids = [harness.create(toy.campaign(parallel=4, max_batches=4), site) for _ in range(3)]
    harness.until(lambda: slurm.calls("sbatch") == 12)
    before = slurm.calls("squeue")
    harness.poll(site)
    assert (slurm.calls("squeue") - before, slurm.calls("sacct")) == (1, 0)
    assert {attempt.remark for each in ids for attempt in harness.attempts(each)} <= {
        "PartitionDown",
        None,
    }


def test_the_check_gives_slurms_own_objection(harness, slurm):
    site = SiteSpec.parse({"slurm": {"gpus": 2}})
    mark, words = list(check_site(harness.service, "site", site, 60))[-1]
    assert mark == "FAILED" and "gres" in words


@pytest.fixture(scope="module")
def lasting_accounting():
    with clusters.slurm(accounting=True) as cluster:
        yield cluster


@pytest.fixture
def accounted(lasting_accounting, monkeypatch):
    monkeypatch.setenv("PATH", lasting_accounting.path)
    yield lasting_accounting
    lasting_accounting.reset()


@pytest.mark.parametrize("keys", [{"qos": "normal"}, {"cluster": "test"}], ids=str)
def test_with_accounting_a_forgotten_jobs_fate_is_known_at_once(harness, toy, accounted, keys):
    harness.set(grace_seconds=3600)
    toy.hold_before(8)
    campaign_id = harness.create(toy.campaign(max_batches=1), harness.add_site(slurm=keys))
    model = harness.until(toy.held)
    accounted.run("scancel", job := job_of(harness, campaign_id))
    wait_for(lambda: has_ended(model) and "CANCELLED" in accounted.run("sacct", "-j", job))
    accounted.hook('[ "$called" != squeue ] || exit 0')  # as after MinJobAge, which is minutes
    harness.until(lambda: harness.messages_of(campaign_id, "batch_lost"))
    assert "cancelled in Slurm" in harness.attempts(campaign_id)[0].remark
    assert_lands_once(harness, toy, campaign_id, ["lost", "exited"])


@pytest.mark.parametrize(
    ("holder", "limit"),
    [
        (("qos", "normal"), "QOSGrpSubmitJobsLimit"),
        (("account", "root"), "AssocGrpSubmitJobsLimit"),
    ],
)
def test_a_groups_limit_on_submitted_jobs_is_waited_out(harness, toy, accounted, holder, limit):
    def allow(count):
        accounted.run("sacctmgr", "-i", "modify", *holder, "set", f"GrpSubmitJobs={count}")

    allow(0)
    try:
        wait_for(lambda: accounted.run("sbatch", "--test-only", "--wrap=:", check=False) is None)
        campaign_id = harness.create(toy.campaign(max_batches=1), harness.add_site(slurm={}))
        harness.until(lambda: accounted.calls("sbatch") > 5)
        assert limit in harness.result(campaign_id).waiting_for
    finally:
        allow(-1)
    assert_lands_once(harness, toy, campaign_id, ["exited"])


def test_a_job_on_a_named_cluster_is_followed_and_cancelled_there(harness, toy, accounted):
    # As if that cluster were not the host's own.
    accounted.hook('case "$*" in *--clusters=test*) ;; *) exit 0 ;; esac')
    keys = {"cluster": "test", "partition": "closed"}
    campaign_id = harness.create(toy.campaign(), harness.add_site(slurm=keys))
    harness.until(lambda: "PartitionDown" in harness.result(campaign_id).waiting_for)
    with pytest.raises(Conflict, match="batches running"):
        harness.add_site(slurm=keys | {"cluster": "another"})
    lifecycle.cancel(harness.service, campaign_id)
    harness.until(lambda: job_of(harness, campaign_id) in accounted.jobs("cancelled"))


@pytest.mark.parametrize("is_listed", [True, False])
def test_a_job_that_the_site_sends_to_a_cluster_is_followed_or_cancelled(
    harness, toy, accounted, is_listed
):
    wrapper = '[ "$called" != sbatch ] || set -- --clusters=test "$@"\n'
    accounted.hook(wrapper + '[ "$called" != squeue ] || exit 0' * (not is_listed))
    site = harness.add_site(slurm={"partition": "debug" if is_listed else "closed"})
    result = harness.finish(harness.create(toy.campaign(max_batches=1), site))
    if is_listed:
        assert result.state == "finished"
    else:
        assert 'Set slurm.cluster = "test"' in result.error and not accounted.jobs("pending")


# srun listens for its tasks, so this is on the cluster that has a network of its own.
@pytest.mark.parametrize("export", ["ALL", "SLURM_CONF"])
def test_each_task_of_srun_gets_its_cpus_and_the_models_variables(harness, toy, accounted, export):
    step = 'scontrol -o show step "$SLURM_JOB_ID.$SLURM_STEP_ID" >"$here/step"'
    toy.hook(f'echo "$SLURM_PROCID" >>"$here/ranks"; [ "$SLURM_PROCID" = 0 ] || exit 0; {step}')
    keys = {"nodes": 1, "tasks": 3, "cpus": 2, "options": [f"--export={export}"]}
    site = harness.add_site(slurm=keys, setup=f"export PATH={accounted.path}", shell=["sh"])
    campaign = toy.campaign(max_batches=1)
    campaign["model"]["command"][:0] = "srun", "--exact"  # or the step has all of the job's CPUs
    campaign_id = harness.create(campaign, site)
    assert harness.finish(campaign_id).state == "finished"
    assert harness.rows(campaign_id) == toy.rows()
    assert sorted((toy.folder / "ranks").read_text().split()) == ["0", "1", "2"]
    assert {"Tasks=3", "CPUs=6"} <= set((toy.folder / "step").read_text().split())
    assert not harness.messages_of(campaign_id, "warning")
