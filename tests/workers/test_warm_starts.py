"""A warm run's folder is a copy of its parent's, on every kind of site and under any kill."""

import io
import os
import shutil
import signal
import zipfile
from pathlib import Path

import pytest

from calibrant.service.admin import sites
from calibrant.service.campaigns import edits, lifecycle
from calibrant.service.decisions.launch_cost import Timing, estimate
from calibrant.service.queries import exports, reads
from calibrant.spec.site import SiteSpec
from calibrant_workers.tasks.prune import prune_site
from tests.support.harness import LENGTH, has_ended
from tests.support.servers import wait_for


@pytest.fixture(autouse=True)
def warm_whenever_it_can_be(monkeypatch):
    """The toy settles so fast that a run from scratch would often teach as much."""
    monkeypatch.setattr("calibrant.engine.constants.COLD_WORTH", 0)


def warm(toy, style="checkpoint counter", **search):
    campaign = toy.campaign(style=style, **search)
    campaign["model"]["warm_start"] = True
    return campaign


def own_rows(toy, run):
    numbers = range(run.first_iteration, run.first_iteration + run.iterations)
    return {n: toy.row(run.parameters, n) for n in numbers}


def folder_of(harness, site, campaign_id):
    there = SiteSpec.parse(sites.site(harness.service, site).definition).folder
    return Path(there or harness.service.home, "campaigns", campaign_id)


def after_one_batch(harness, campaign, site=None):
    """The second is to be a warm start."""
    campaign["search"]["max_batches"] = 1
    harness.finish(campaign_id := harness.create(campaign, site))
    edits.set_budget(harness.service, campaign_id, {"max_batches": 2})
    return campaign_id


def test_a_child_gets_its_parents_files_and_its_own_inputs(harness, toy, any_site):
    for name, text in {"deck.in": "{x} {y}", "big data": "linked"}.items():
        (toy.folder / name).write_text(f"{text}\n")
    toy.hook('cat sub/deck "big data" >>trail; echo state >checkpoint.big; cat trail')
    campaign = warm(toy, max_batches=2)
    campaign["model"] |= {"templates": {"sub/deck": "deck.in"}, "link_in": "big data"}
    result = harness.finish(campaign_id := harness.create(campaign, any_site))
    parent, child = harness.runs(campaign_id)
    assert (child.parent_run_id, child.parent_number) == (parent.id, 1)
    assert child.first_iteration == LENGTH + 1 and result.iterations == 2 * LENGTH
    assert harness.rows(campaign_id, 2) == own_rows(toy, child)
    assert toy.ledger() == [(run.seed, n) for run in (parent, child) for n in own_rows(toy, run)]
    (logs,) = reads.logs(harness.service, child.batches[0].id)
    assert logs.stdout.splitlines() == [
        "2 2",
        "linked",
        "{x} {y}".format(**child.parameters),
        "linked",
    ]
    folder = folder_of(harness, any_site, campaign_id)
    assert (folder / "run-1/trail").read_text() == "2 2\nlinked\n"
    assert result.disk_bytes == parent.disk_bytes + child.disk_bytes > 0
    if folder.parents[1] != harness.service.home:
        assert not [*harness.service.home.rglob("checkpoint*")], "it crossed the network"


@pytest.mark.parametrize(
    "style", ["checkpoint", "checkpoint overwrite", "checkpoint counter overwrite"]
)
def test_each_way_of_writing_rows_gives_the_child_only_its_own(harness, toy, style):
    harness.finish(campaign_id := harness.create(warm(toy, style)))
    runs = harness.runs(campaign_id)
    assert runs[1].parent_number == 1
    for run in runs:
        assert harness.rows(campaign_id, run.number) == own_rows(toy, run)


@pytest.mark.parametrize("output", ["out.csv", "step-*.csv"])
def test_a_row_that_the_parent_wrote_ahead_is_not_the_childs(harness, toy, output):
    toy.hook(
        "n=$(cat checkpoint 2>/dev/null || echo 0)\n"
        "[ -e out.csv ] || echo iteration,up,down >out.csv\n"
        'while [ $n -le "$CALIBRANT_LAST_ITERATION" ]; do echo $n,$x,$y >>out.csv\n'
        'printf "up,down\\n$x,$y\\n" >step-$n.csv; n=$((n + 1)); done; echo $n >checkpoint; exit'
    )
    campaign = warm(toy)
    campaign["model"]["output"] = output
    harness.finish(campaign_id := harness.create(campaign))
    runs = harness.runs(campaign_id)
    assert runs[1].parent_number == 1 and sum(run.iterations for run in runs) == 3 * LENGTH
    for run in runs:
        seen = {(row["up"], row["down"]) for row in harness.rows(campaign_id, run.number).values()}
        assert seen == {tuple(run.parameters.values())}


def test_a_kill_in_the_middle_of_the_copy_leaves_no_half_folder(
    harness, toy, tmp_path, monkeypatch
):
    campaign_id, stuck = after_one_batch(harness, warm(toy)), tmp_path / "stuck"
    (slow := tmp_path / "bin/cp").parent.mkdir()
    slow.write_text(
        f'#!/bin/sh\n{shutil.which("cp")} "$@" || exit\nfor last; do :; done\n'
        f'[ -d "$last" ] && [ ! -e {stuck} ] || exit 0\n'
        f'rm "$last/checkpoint"; echo $$ >{stuck}.new; mv {stuck}.new {stuck}; exec sleep 600\n'
    )
    slow.chmod(0o755)
    monkeypatch.setenv("PATH", f"{slow.parent}:{os.environ['PATH']}")
    harness.until(stuck.exists)
    harness.poll()  # which the copy does not hold up
    folder = harness.service.campaign_folder(campaign_id)
    assert not (folder / "run-2").exists() and harness.rows(campaign_id, 2) == {}
    os.killpg(group := os.getpgid(int(stuck.read_text())), signal.SIGKILL)
    wait_for(lambda: has_ended(group))
    assert harness.finish(campaign_id).state == "finished"
    child = harness.runs(campaign_id)[1]
    assert harness.rows(campaign_id, 2) == own_rows(toy, child) and len(toy.ledger()) == 2 * LENGTH
    assert len(child.batches[0].attempts) == 2 and not [*folder.glob(".*.copy-*")]


def test_a_child_whose_node_is_lost_carries_on_in_its_own_folder(harness, toy, any_site):
    toy.hold_before(LENGTH + 4)
    campaign_id = harness.create(warm(toy, max_batches=2), any_site)
    harness.until(toy.held)
    os.kill(toy.held(), signal.SIGKILL)
    toy.release()
    assert harness.finish(campaign_id).state == "finished"
    assert harness.rows(campaign_id, 2) == own_rows(toy, harness.runs(campaign_id)[1])
    assert [n for _, n in toy.ledger()] == list(range(1, 2 * LENGTH + 1))


@pytest.mark.parametrize("fault", ["purged", "moved on"])
def test_a_parent_that_is_not_as_it_was_costs_nothing(harness, toy, any_site, fault):
    campaign_id = after_one_batch(harness, warm(toy), any_site)
    parent = folder_of(harness, any_site, campaign_id) / "run-1"
    if fault == "purged":
        shutil.rmtree(parent)
    else:
        parent.with_name(".run-1.at").write_text(f"{2 * LENGTH}\n")
    result = harness.finish(campaign_id)
    _, lost, last = harness.batches(campaign_id)
    assert (lost.state, lost.cost, last.first_iteration) == ("failed", 0, 1)
    assert "parent run's folder is gone" in lost.failure
    assert (result.state, result.iterations) == ("finished", 2 * LENGTH)


def test_last_years_checkpoint_is_begun_from_and_is_not_pruned_meanwhile(harness, toy, any_site):
    (data := toy.folder / "demand").write_text("last year")
    campaign = warm(toy, max_batches=1)
    campaign["model"]["copy_in"] = "demand"
    harness.finish(before := harness.create(campaign, any_site))
    data.write_text("this year")
    os.utime(data, (later := data.stat().st_mtime + 5, later))
    toy.hook("cat demand")
    start = {"start_from": {"campaign": before, "model_changed": True}}
    lifecycle.pause(harness.service, campaign_id := harness.create(campaign | start, any_site))
    site = SiteSpec.parse(sites.site(harness.service, any_site).definition)
    assert prune_site(harness.service, any_site, site, 0) == []
    lifecycle.resume(harness.service, campaign_id)
    harness.finish(campaign_id)
    (run,) = harness.runs(campaign_id)
    assert (run.parent_run_id, run.parent_number) == (harness.runs(before)[0].id, None)
    assert harness.rows(campaign_id) == own_rows(toy, run) and run.first_iteration == LENGTH + 1
    assert reads.logs(harness.service, run.batches[0].id)[0].stdout == "this year"


def test_a_model_that_refuses_warm_starts_is_calibrated_from_scratch(harness, toy):
    toy.hook('[ ! -e made ] || [ "$(cat made)" = "$x $y" ] || exit 2; echo "$x $y" >made')
    result = harness.finish(campaign_id := harness.create(warm(toy, max_batches=4)))
    states = [(b.state, b.parent_run_id is not None) for b in harness.batches(campaign_id)]
    assert states == [("landed", False), ("failed", True), ("failed", True), ("landed", False)]
    assert result.state == "finished"


def test_the_inputs_repeat_the_answer_from_scratch(harness, toy):
    harness.finish(campaign_id := harness.create(warm(toy, max_batches=2)))
    archive = zipfile.ZipFile(
        io.BytesIO(exports.export(harness.service, campaign_id, "inputs.zip"))
    )
    assert f"to iteration {2 * LENGTH}" in archive.read("README.txt").decode()


def test_the_cost_of_a_launch_is_measured_and_stored_unless_it_is_stated(harness, toy):
    harness.finish(campaign_id := harness.create(warm(toy, max_batches=1, min_batch_iterations=6)))
    costs = [each.launch_cost for each in reads.decisions(harness.service, campaign_id).items]
    assert costs[0] is None and costs[-1] is not None
    edits.set_budget(harness.service, campaign_id, {"launch_cost": 77.0, "max_batches": 2})
    harness.finish(campaign_id)
    assert reads.decisions(harness.service, campaign_id).items[-1].launch_cost == 77


@pytest.mark.parametrize(
    ("timings", "cost"),
    [
        ([(25, 3600, 25 * 60)], 64),  # an hour's queue
        ([(5, 0, 780), (10, 0, 1080), (5, 0, 790), (25, 0, 1980), (5, 0, 90_000)], 8),  # start-up
        ([(5, 1, 3000), (25, 1, 15_000)], 0),
        ([(5, 1, 0.3), (25, 1, 0.29)], 400),  # iterations take no time at all
    ],
)
def test_a_launch_is_priced_by_its_queue_and_its_start_up(timings, cost):
    assert estimate([Timing(*each) for each in timings], most=400) == cost
