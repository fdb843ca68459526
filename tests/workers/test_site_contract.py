"""What holds on every kind of site, against a real sshd and real schedulers."""

import re
import shutil
import sys

import pytest

from calibrant.service.admin import sites
from calibrant.service.campaigns import lifecycle, manual_runs
from calibrant.service.queries import reads
from calibrant.spec.site import SiteSpec
from calibrant_workers.site_check import check_site
from calibrant_workers.tasks.prune import prune_site
from tests.support.harness import LENGTH, has_ended
from tests.support.servers import wait_for


def spec_of(harness, site):
    return SiteSpec.parse(sites.site(harness.service, site).definition)


def runs_are_under(harness, site):
    return spec_of(harness, site).folder or str(harness.service.home)


def test_inputs_go_out_and_output_and_logs_come_back(harness, toy, every_site, monkeypatch):
    monkeypatch.setenv("CALIBRANT_DATABASE_URL", "postgresql://:secret@127.0.0.1")
    for name, text in {"deck.in": "x={x}", "a copy": "copied", "big data": "linked"}.items():
        (toy.folder / name).write_text(f"{text}\n")
    toy.hook(
        'cat sub/deck "a copy" "big data" "$CALIBRANT_PARAMETERS"; echo '
        '"$SITE$CALIBRANT_DATABASE_URL"; '
        'readlink -f "$0" "$PWD" "big data" >&2'
    )
    site = harness.add_site(
        **spec_of(harness, every_site).to_dict() | {"setup": "export SITE=ready", "shell": ["sh"]}
    )
    campaign = toy.campaign(max_batches=1)
    campaign["model"] |= {
        "templates": {"sub/deck": "deck.in"},
        "copy_in": "a copy",
        "link_in": "big data",
    }
    campaign_id = harness.create(campaign, site)
    assert harness.finish(campaign_id).state == "finished"
    assert harness.rows(campaign_id) == toy.rows()
    (logs,) = reads.logs(harness.service, harness.batches(campaign_id)[0].id)
    assert logs.stdout.splitlines() == ["x=2", "copied", "linked", '{"x": 2, "y": 2}', "ready"]
    there = [path.startswith(runs_are_under(harness, site)) for path in logs.stderr.splitlines()]
    assert there == ([True] * 3 if spec_of(harness, site).host else [False, True, False])


@pytest.mark.parametrize("started", [False, True], ids=["before", "after"])
def test_a_job_submitted_around_a_crash_is_found_by_name(harness, toy, every_site, started):
    toy.hold_before(2)
    campaign_id = harness.create(toy.campaign(max_batches=1), every_site)
    job, launcher = harness.begin_attempt(every_site)
    job_id = launcher.start(job) if started else None
    harness.until(lambda: harness.rows(campaign_id))
    toy.release()
    assert harness.finish(campaign_id).batches == 1
    (attempt,) = harness.attempts(campaign_id)
    assert len(toy.ledger()) == LENGTH and job_id in (None, attempt.job_id)


def test_a_job_that_is_submitted_twice_runs_once(harness, toy, every_site):
    campaign_id = harness.create(toy.campaign(max_batches=1), every_site)
    job, launcher = harness.begin_attempt(every_site)
    for _ in range(2):
        launcher.start(job)
    assert harness.finish(campaign_id).state == "finished"
    assert (len(toy.ledger()), len(harness.attempts(campaign_id))) == (LENGTH, 1)


@pytest.mark.parametrize(("continuation", "style"), [("resume", "checkpoint"), ("restart", "")])
def test_when_the_node_dies_its_rows_stay_and_count_once(
    harness, toy, every_site, continuation, style
):
    harness.set(grace_seconds=0.5)
    toy.hold_before(8)
    toy.hook('echo "$PWD" >"$here/place"')
    campaign_id = harness.create(toy.campaign(continuation, style, max_batches=1), every_site)
    harness.until(lambda: len(harness.rows(campaign_id)) == 7)
    toy.lose_node()
    with open(f"{(toy.folder / 'place').read_text().strip()}/out.csv", "a") as output:  # noqa: PTH123
        output.write("8.1")  # a line torn by the crash
    harness.until(lambda: harness.attempts(campaign_id)[0].state == "lost")
    assert harness.rows(campaign_id) == toy.rows(count=7)
    harness.set(grace_seconds=60)
    toy.release()
    assert harness.finish(campaign_id).batches == 1
    assert [attempt.state for attempt in harness.attempts(campaign_id)] == ["lost", "exited"]
    assert harness.rows(campaign_id) == toy.rows()
    assert len(toy.ledger()) == LENGTH + 7 * (continuation == "restart")


def test_the_models_own_failure_is_not_retried_and_shows_its_words(harness, toy, every_site):
    toy.hook("echo diverged >&2; exit 1")
    campaign_id = harness.create(toy.campaign(max_batches=1), every_site)
    error = harness.finish(campaign_id).error
    assert all(
        part in error for part in ("exit code 1", "diverged", runs_are_under(harness, every_site))
    )
    assert [(a.state, a.exit_code) for a in harness.attempts(campaign_id)] == [("exited", 1)]


def test_a_batch_that_was_written_wrongly_runs_again_once_its_folder_is_removed(
    harness, toy, every_site
):
    toy.hook("printf 'up,down\\n1,2\\n3,oops\\n' >out.csv; exit")
    campaign_id = harness.create(toy.campaign(max_batches=1), every_site)
    error = harness.finish(campaign_id).error
    assert "remove the folder below" in error
    shutil.rmtree(re.search(r"folder: (node:)?(.*)", error)[2])
    toy.hook("")
    lifecycle.resume(harness.service, campaign_id)
    assert harness.finish(campaign_id).state == "finished"
    assert harness.rows(campaign_id) == toy.rows()


def test_cancel_ends_the_models_whole_process_tree(harness, toy, every_site):
    stubborn = (
        "import os, signal, time; os.setsid(); signal.signal(15, signal.SIG_IGN); "
        "print(os.getpid(), flush=True); time.sleep(600)"
    )
    toy.hook(
        f'("{sys.executable}" -c "{stubborn}" >"$here/stray" &); env -i sleep 600 & echo $! '
        f'>"$here/bare"'
    )
    toy.hold_before(2)
    campaign_id = harness.create(toy.campaign(), every_site)
    ids = [harness.until(toy.held)]
    ids += [int(wait_for((toy.folder / name).read_text)) for name in ("stray", "bare")]
    lifecycle.cancel(harness.service, campaign_id)
    harness.until(lambda: harness.attempts(campaign_id)[0].state == "cancelled")
    wait_for(lambda: all(map(has_ended, ids)))
    assert len(toy.ledger()) == 1


def test_a_failed_set_up_line_is_the_sites_fault(harness, toy, every_site):
    broken = {"setup": ["true", "module load nothing"], "shell": ["sh"]}
    site = harness.add_site(**spec_of(harness, every_site).to_dict() | broken)
    campaign_id = harness.create(toy.campaign(max_batches=1), site)
    harness.until(lambda: harness.messages_of(campaign_id, "batch_lost"))
    assert "set-up failed" in harness.messages_of(campaign_id, "batch_lost")[0]
    harness.add_site(**spec_of(harness, site).to_dict() | {"setup": []})
    assert (harness.finish(campaign_id).state, len(toy.ledger())) == ("finished", LENGTH)


def test_pruning_removes_folders_on_both_sides_and_keeps_what_is_stored(
    harness, toy, every_site, tmp_path
):
    campaign = toy.campaign(max_batches=1)
    campaign["model"]["link_in"] = "toy_model.sh"
    campaign_id = harness.create(campaign, every_site)
    harness.finish(campaign_id)
    site = spec_of(harness, every_site)
    assert prune_site(harness.service, every_site, site, 3600) == []
    assert prune_site(harness.service, every_site, site, 0) == [f"campaigns/{campaign_id}"]
    assert not list(tmp_path.rglob("run-1")) and (toy.folder / "toy_model.sh").exists()
    assert harness.rows(campaign_id) == toy.rows()
    manual_runs.request_run(harness.service, campaign_id, {"x": 3, "y": 1})
    assert prune_site(harness.service, every_site, site, 0) == []
    assert harness.finish(campaign_id).batches == 2


def test_the_check_runs_a_job_and_leaves_nothing_behind(harness, every_site, tmp_path):
    findings = list(check_site(harness.service, every_site, spec_of(harness, every_site), 60))
    assert "FAILED" not in dict(findings) and "A test job ran" in findings[-1][1]
    assert not list(tmp_path.rglob("probe.csv"))
