"""Faults of the machine that a model runs on, and workers on several hosts."""

import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from calibrant.campaigns import lifecycle
from calibrant.campaigns.registry import sites
from calibrant.campaigns.scheduling import workforce
from calibrant.campaigns.scheduling.sweep import sweep
from calibrant.errors import Conflict
from calibrant_workers.launchers.hosts import ThisHost
from calibrant_workers.launchers.wrapper import MARKER, PROCESSES
from tests.campaigns.test_life_of_a_batch import extending
from tests.harness import LENGTH, Bench, has_ended
from tests.servers import require_root, wait_for


def on_another_host(bench, home):
    """A second worker on the same database."""
    other = Bench(home, f"sqlite:///{bench.service.home}/state.db")
    place = replace(other.service.place, host="other", machine="another")
    other.service = replace(other.service, place=place)
    workforce.report(other.service, other.duties)
    return other


def together(benches, condition):
    """Each message goes to the worker whose queue it is for, and a site's to the last."""

    def tick():
        sweep(benches[0].service)
        for message in [b.messages.popleft() for b in benches for _ in range(len(b.messages))]:
            taker = next(
                (b for b in benches if b.service.place.machine == message.station), benches[-1]
            )
            waiting = list(taker.messages)
            taker.messages.clear()
            taker.messages.append(message)
            taker.deliver()
            taker.messages.extend(waiting)
        return condition()

    return wait_for(tick)


def test_runs_are_spread_over_hosts_and_each_is_continued_where_its_folder_is(bench, toy, tmp_path):
    with on_another_host(bench, tmp_path / "other home") as other:
        campaign = extending(toy.campaign(parallel=2))
        campaign_id = bench.create(campaign)
        together([bench, other], lambda: bench.result(campaign_id).state == "finished")
    runs = bench.runs(campaign_id)
    hosts = [{a.host for batch in run.batches for a in batch.attempts} for run in runs]
    assert {len(each) for each in hosts} == {1} and len(set.union(*hosts)) == 2
    assert max(len(run.batches) for run in runs) > 1
    assert len(toy.ledger()) == len(set(toy.ledger())) == sum(run.iterations for run in runs)


def test_a_batch_waits_for_its_host_until_that_is_given_up(bench, toy, tmp_path):
    toy.hold_before(8)
    with on_another_host(bench, tmp_path / "other home") as other:
        campaign_id = other.create(toy.campaign(max_batches=1))
        other.until(toy.held)
        bench.poll()
        assert (
            bench.rows(campaign_id) != toy.rows() and bench.attempts(campaign_id)[0].state == "live"
        )
        with pytest.raises(Conflict, match="still running"):
            sites.give_up_host(bench.service, "other")
        other.stop()
    toy.lose_node()
    toy.release()
    shutil.rmtree(tmp_path / "other home")
    assert "A worker on other" in bench.result(campaign_id).waiting_for
    assert sites.give_up_host(bench.service, "other") == 1
    assert bench.finish(campaign_id).state == "finished"
    assert bench.rows(campaign_id) == toy.rows()


@pytest.mark.parametrize("fate", ["runs on", "dies", "is cancelled"])
def test_a_model_whose_machine_has_no_worker_is_followed_by_its_pulse(
    bench, toy, fate, monkeypatch
):
    toy.hold_before(8)
    with on_another_host(bench, bench.service.home) as other:
        other.set(grace_seconds=0.4)
        campaign_id = other.create(toy.campaign(max_batches=1))
        model = other.until(toy.held)
        other.stop()
    # From here, no process of the other machine can be seen.
    monkeypatch.setattr(
        "calibrant_workers.launchers.starters.PROCESSES",
        "marked() { echo self probe; }; end_marked() { :; }",
    )
    pulse = next(bench.service.home.rglob("claim")).with_name("pulse")
    if fate == "is cancelled":
        lifecycle.cancel(bench.service, campaign_id)
        bench.until(lambda: has_ended(model))
        return
    if fate == "dies":
        toy.lose_node()
        bench.set(grace_seconds=0.2)
        bench.until(lambda: bench.attempts(campaign_id)[0].state == "lost")
        monkeypatch.undo()
    else:
        bench.set(grace_seconds=2)
        bench.until(lambda: int(pulse.read_text() or 0) > 30)
    toy.release()
    assert bench.finish(campaign_id).state == "finished"
    assert (len(toy.ledger()), len(bench.attempts(campaign_id))) == (LENGTH, 1 + (fate == "dies"))


@pytest.mark.parametrize("retry_has_begun", [False, True])
def test_a_result_that_comes_after_its_attempt_was_given_up_counts_once(
    bench, toy, retry_has_begun
):
    toy.hold_before(8)
    campaign_id = bench.create(toy.campaign("restart", "counter", max_batches=1))
    bench.until(toy.held)
    toy.lose_node()
    bench.poll()
    assert bench.attempts(campaign_id)[0].state == "lost"
    late = next(bench.service.home.rglob("*attempt-1"))
    if retry_has_begun:
        bench.until(toy.held)
    # A node that was only cut off comes back, and what it wrote appears.
    with next(bench.service.home.glob("campaigns/*/run-1/out.csv")).open("a") as output:
        output.writelines(
            f"{n},{row['up']},{row['down']}\n" for n, row in toy.rows().items() if n > 7
        )
    (late / "exit-code").write_text("0\n")
    toy.release()
    assert bench.finish(campaign_id).batches == 1
    assert bench.rows(campaign_id) == toy.rows()
    assert len(bench.attempts(campaign_id)) == 1 + retry_has_begun
    assert len(bench.messages_of(campaign_id, "batch_landed")) == 1


@pytest.mark.parametrize("when", ["before the launch", "while it runs"])
def test_a_full_disk_is_named_and_blames_no_parameters(bench, toy, when):
    require_root("A small file system")
    (disk := bench.service.home / "campaigns").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=512k", "tmpfs", disk], check=True)
    try:
        campaign_id = bench.create(toy.campaign(max_batches=2))
        bench.until(lambda: bench.result(campaign_id).batches)
        fill = f'cat /dev/zero >"{disk}/filler" 2>/dev/null'
        if when == "while it runs":
            toy.hook(f"{fill}; exit 1")
        else:
            subprocess.run(fill, shell=True, check=False)
        result = bench.finish(campaign_id)
        assert (result.state, result.batches) == ("failed", 1) and "space" in result.error
        assert bench.rows(campaign_id) == toy.rows()
        (disk / "filler").unlink()
        toy.hook("")
        lifecycle.resume(bench.service, campaign_id)
        assert bench.finish(campaign_id).batches * LENGTH == len(toy.ledger()) == 2 * LENGTH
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


def test_a_process_id_that_is_reused_is_neither_followed_nor_signalled(bench, toy):
    require_root("Choosing a process id")
    toy.hold_before(8)
    campaign_id = bench.create(toy.campaign())
    model = bench.until(toy.held)
    toy.lose_node()
    stranger = stranger_with_id(model)
    try:
        bench.poll()
        assert bench.attempts(campaign_id)[0].state == "lost"
        lifecycle.cancel(bench.service, campaign_id)
        bench.deliver()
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
        ThisHost(tmp_path).run(f"proc={proc}\n{PROCESSES}\nend_marked {mark}")
        assert (ours.wait(), near.poll()) == (-15, None)
    finally:
        near.kill()
        near.wait()
