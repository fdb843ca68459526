"""Faults of the machine that a model runs on, and workers on several hosts."""

import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from calibrant.errors import Conflict
from calibrant.service.admin import sites
from calibrant.service.campaigns import lifecycle
from calibrant.service.periodic import heartbeats
from calibrant.service.periodic.sweep import sweep
from calibrant_workers.hosts.local import LocalHost
from calibrant_workers.job_script import MARKER, PROCESSES
from tests.support.harness import LENGTH, Harness, extending, has_ended
from tests.support.servers import require_root, wait_for

pytestmark = pytest.mark.slow


def on_another_host(harness, home):
    """A second worker on the same database."""
    other = Harness(home, f"sqlite:///{harness.service.home}/state.db")
    place = replace(other.service.location, host="other", machine="another")
    other.service = replace(other.service, location=place)
    heartbeats.report(other.service, other.config)
    return other


def together(benches, condition):
    """Each message goes to the worker whose queue it is for, and a site's to the last."""

    def tick():
        sweep(benches[0].service)
        for message in [b.messages.popleft() for b in benches for _ in range(len(b.messages))]:
            taker = next(
                (b for b in benches if b.service.location.machine == message.station), benches[-1]
            )
            waiting = list(taker.messages)
            taker.messages.clear()
            taker.messages.append(message)
            taker.deliver()
            taker.messages.extend(waiting)
        return condition()

    return wait_for(tick)


def test_runs_are_spread_over_hosts_and_each_is_continued_where_its_folder_is(
    harness, toy, tmp_path
):
    with on_another_host(harness, tmp_path / "other home") as other:
        campaign = extending(toy.campaign(parallel=2))
        campaign_id = harness.create(campaign)
        together([harness, other], lambda: harness.result(campaign_id).state == "finished")
    runs = harness.runs(campaign_id)
    hosts = [{a.host for batch in run.batches for a in batch.attempts} for run in runs]
    assert {len(each) for each in hosts} == {1} and len(set.union(*hosts)) == 2
    assert max(len(run.batches) for run in runs) > 1
    assert len(toy.ledger()) == len(set(toy.ledger())) == sum(run.iterations for run in runs)


def test_a_batch_waits_for_its_host_until_that_is_given_up(harness, toy, tmp_path):
    toy.hold_before(8)
    with on_another_host(harness, tmp_path / "other home") as other:
        campaign_id = other.create(toy.campaign(max_batches=1))
        other.until(toy.held)
        harness.poll()
        assert (
            harness.rows(campaign_id) != toy.rows()
            and harness.attempts(campaign_id)[0].state == "live"
        )
        with pytest.raises(Conflict, match="still running"):
            sites.give_up_host(harness.service, "other")
        other.stop()
    toy.lose_node()
    toy.release()
    shutil.rmtree(tmp_path / "other home")
    assert "A worker on other" in harness.result(campaign_id).waiting_for
    assert sites.give_up_host(harness.service, "other") == 1
    assert harness.finish(campaign_id).state == "finished"
    assert harness.rows(campaign_id) == toy.rows()


@pytest.mark.parametrize("fate", ["runs on", "dies", "is cancelled"])
def test_a_model_whose_machine_has_no_worker_is_followed_by_its_pulse(
    harness, toy, fate, monkeypatch
):
    toy.hold_before(8)
    with on_another_host(harness, harness.service.home) as other:
        other.set(grace_seconds=0.4)
        campaign_id = other.create(toy.campaign(max_batches=1))
        model = other.until(toy.held)
        other.stop()
    # From here, no process of the other machine can be seen.
    monkeypatch.setattr(
        "calibrant_workers.schedulers.process.PROCESSES",
        "marked() { echo self probe; }; end_marked() { :; }",
    )
    heartbeat = next(harness.service.home.rglob("claim")).with_name("pulse")
    if fate == "is cancelled":
        lifecycle.cancel(harness.service, campaign_id)
        harness.until(lambda: has_ended(model))
        return
    if fate == "dies":
        toy.lose_node()
        harness.set(grace_seconds=0.2)
        harness.until(lambda: harness.attempts(campaign_id)[0].state == "lost")
        monkeypatch.undo()
    else:
        harness.set(grace_seconds=2)
        harness.until(lambda: int(heartbeat.read_text() or 0) > 30)
    toy.release()
    assert harness.finish(campaign_id).state == "finished"
    assert (len(toy.ledger()), len(harness.attempts(campaign_id))) == (LENGTH, 1 + (fate == "dies"))


@pytest.mark.parametrize("retry_has_begun", [False, True])
def test_a_result_that_comes_after_its_attempt_was_given_up_counts_once(
    harness, toy, retry_has_begun
):
    toy.hold_before(8)
    campaign_id = harness.create(toy.campaign("restart", "counter", max_batches=1))
    harness.until(toy.held)
    toy.lose_node()
    harness.poll()
    assert harness.attempts(campaign_id)[0].state == "lost"
    late = next(harness.service.home.rglob("*attempt-1"))
    if retry_has_begun:
        harness.until(toy.held)
    # A node that was only cut off comes back, and what it wrote appears.
    with next(harness.service.home.glob("campaigns/*/run-1/out.csv")).open("a") as output:
        output.writelines(
            f"{n},{row['up']},{row['down']}\n" for n, row in toy.rows().items() if n > 7
        )
    (late / "exit-code").write_text("0\n")
    toy.release()
    assert harness.finish(campaign_id).batches == 1
    assert harness.rows(campaign_id) == toy.rows()
    assert len(harness.attempts(campaign_id)) == 1 + retry_has_begun
    assert len(harness.messages_of(campaign_id, "batch_landed")) == 1


@pytest.mark.parametrize("when", ["before the launch", "while it runs"])
def test_a_full_disk_is_named_and_blames_no_parameters(harness, toy, when):
    require_root("A small file system")
    (disk := harness.service.home / "campaigns").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=512k", "tmpfs", disk], check=True)
    try:
        campaign_id = harness.create(toy.campaign(max_batches=2))
        harness.until(lambda: harness.result(campaign_id).batches)
        fill = f'cat /dev/zero >"{disk}/filler" 2>/dev/null'
        if when == "while it runs":
            toy.hook(f"{fill}; exit 1")
        else:
            subprocess.run(fill, shell=True, check=False)
        result = harness.finish(campaign_id)
        assert (result.state, result.batches) == ("failed", 1) and "space" in result.error
        assert harness.rows(campaign_id) == toy.rows()
        (disk / "filler").unlink()
        toy.hook("")
        lifecycle.resume(harness.service, campaign_id)
        assert harness.finish(campaign_id).batches * LENGTH == len(toy.ledger()) == 2 * LENGTH
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def stranger_with_id(wanted):
    def spawn():
        Path("/proc/sys/kernel/ns_last_pid").write_text(str(wanted - 1))
        if (process := subprocess.Popen(["sleep", "600"])).pid == wanted:
            return process
        process.kill()
        process.wait()
        return None

    return wait_for(spawn)


def test_a_process_id_that_is_reused_is_neither_followed_nor_signalled(harness, toy):
    require_root("Choosing a process id")
    toy.hold_before(8)
    campaign_id = harness.create(toy.campaign())
    model = harness.until(toy.held)
    toy.lose_node()
    stranger = stranger_with_id(model)
    try:
        harness.poll()
        assert harness.attempts(campaign_id)[0].state == "lost"
        lifecycle.cancel(harness.service, campaign_id)
        harness.deliver()
        assert stranger.poll() is None
    finally:
        stranger.kill()
        stranger.wait()


@pytest.mark.parametrize("proc", ["/proc", "/no/proc"])
def test_a_jobs_processes_are_found_with_and_without_proc(tmp_path, proc):
    mark = os.urandom(8).hex()
    ours, near = (
        subprocess.Popen(["sleep", "600"], env=os.environ | {MARKER: m}) for m in (mark, f"{mark}0")
    )
    try:
        LocalHost(tmp_path).run(f"proc={proc}\n{PROCESSES}\nend_marked {mark}")
        assert (ours.wait(), near.poll()) == (-15, None)
    finally:
        near.kill()
        near.wait()


def test_a_helper_that_outlives_its_job_is_ended_and_holds_up_nothing(harness, toy):
    toy.hook("""setsid sh -c 'echo $$ >"$0"; exec sleep 600' "$here/stray" &""")
    toy.hold_before(8)
    campaign_id = harness.create(toy.campaign(max_batches=1))
    harness.until(toy.held)
    path = toy.folder / "stray"
    stray = int(wait_for(lambda: path.exists() and path.read_text()))
    toy.hook("")
    toy.lose_node()
    harness.poll()
    assert harness.attempts(campaign_id)[0].state == "lost" and has_ended(stray)
    toy.release()
    assert harness.finish(campaign_id).state == "finished"
    assert (harness.rows(campaign_id), len(toy.ledger())) == (toy.rows(), LENGTH)
