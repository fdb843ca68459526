"""A campaign that stopped for a person, who puts the model right and carries on."""

import re
import shutil

import pytest

from calibrant.service.campaigns import edits, lifecycle
from tests.support.harness import LENGTH, extending
from tests.support.servers import wait_for

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("loss", ["program", "directory"])
def test_a_model_that_goes_missing_midway_blames_no_parameters(harness, toy, tmp_path, loss):
    campaign_id = harness.create(toy.campaign(max_batches=1))
    harness.finish(campaign_id)
    if loss == "program":
        toy.hook("exec no-such-solver")
    else:
        toy.folder.rename(tmp_path / "away")
    edits.set_budget(harness.service, campaign_id, {"max_batches": 3})
    result = harness.finish(campaign_id)
    assert (result.state, result.batches) == ("failed", 1)
    assert {"program": "was not found", "directory": f"{toy.folder}, is gone"}[loss] in result.error

    if loss == "directory":
        (tmp_path / "away").rename(toy.folder)
    toy.hook("")
    lifecycle.resume(harness.service, campaign_id)
    assert harness.finish(campaign_id).state == "finished"
    assert [batch.state for batch in harness.batches(campaign_id)] == ["landed"] * 3


def test_exit_127_at_one_point_stops_the_campaign_only_once(harness, toy):
    harness.finish(campaign_id := harness.create(toy.campaign(max_batches=1)))
    toy.hook(
        '[ -e "$here/bad" ] || echo "$x $y" >"$here/bad"; ! grep -q "$x $y" "$here/bad" || exit 127'
    )
    edits.set_budget(harness.service, campaign_id, {"max_batches": 3})
    assert harness.finish(campaign_id).state == "failed"
    lifecycle.resume(harness.service, campaign_id)
    assert harness.finish(campaign_id).state == "finished"
    assert [batch.state for batch in harness.batches(campaign_id)] == ["landed", "failed", "landed"]


def test_carrying_on_while_the_program_is_still_missing_costs_nothing_in_the_end(harness, toy):
    harness.finish(campaign_id := harness.create(toy.campaign(max_batches=1)))
    toy.hook("exec no-such-solver")
    edits.set_budget(harness.service, campaign_id, {"max_batches": 3})
    for hook in ("exec no-such-solver", ""):
        assert harness.finish(campaign_id).state == "failed"
        toy.hook(hook)
        lifecycle.resume(harness.service, campaign_id)
    assert harness.finish(campaign_id).state == "finished"
    assert [batch.state for batch in harness.batches(campaign_id)] == ["landed"] * 3


@pytest.mark.parametrize("code", [2, 127])
def test_a_batch_that_began_before_the_repair_is_not_blamed(any_harness, toy, code):
    wait = 'until [ -e "$here/go" ]; do touch "$here/waiting"; sleep 0.05; done'
    toy.hook(f'! mkdir "$here/first" || {{ {wait}; exit {code}; }}; exit 127')
    campaign_id = any_harness.create(toy.campaign(max_batches=2, parallel=2))
    assert any_harness.finish(campaign_id).state == "failed"
    wait_for((toy.folder / "waiting").exists)
    (toy.folder / "hook").unlink()
    lifecycle.resume(any_harness.service, campaign_id)
    (toy.folder / "go").touch()
    assert any_harness.finish(campaign_id).state == "finished"
    assert [batch.state for batch in any_harness.batches(campaign_id)] == ["landed"] * 2


@pytest.mark.parametrize("cure", ["remove the folder", "correct the file", "only the model"])
def test_a_counter_that_was_written_wrongly_is_forgotten(harness, toy, cure):
    toy.hook("printf 'iteration,up,down\\n0,1,2\\n10,1,2\\n20,1,2\\n' >out.csv; exit")
    campaign_id = harness.create(toy.campaign(max_batches=1))
    assert harness.finish(campaign_id).state == "failed"
    lifecycle.resume(harness.service, campaign_id)
    assert harness.finish(campaign_id).state == "failed" and len(harness.attempts(campaign_id)) == 2
    folder = next(harness.service.home.rglob("run-1"))
    toy.hook("")
    if cure == "remove the folder":
        shutil.rmtree(folder)
    elif cure == "correct the file":
        rows = (f"{n},{row['up']},{row['down']}\n" for n, row in toy.rows().items())
        (folder / "out.csv").write_text("".join(["iteration,up,down\n", *rows]))
    lifecycle.resume(harness.service, campaign_id)
    assert harness.finish(campaign_id).state == "finished"
    assert harness.rows(campaign_id) == toy.rows()


def test_rows_from_a_removed_folder_do_not_complete_the_next_try(harness, toy):
    toy.hook(
        'if [ "$CALIBRANT_FIRST_ITERATION" -gt 1 ]; then '
        f"seq -f %g,99,99 {LENGTH + 1} {LENGTH + 9} >>out.csv; "
        'until [ -e "$here/go" ]; do sleep 0.05; done; '
        f"echo {LENGTH + 10},1.2.3,1 >>out.csv; exit; fi"
    )
    campaign_id = harness.create(extending(toy.campaign()))
    harness.until(
        lambda: any(
            b.first_iteration > 1 and b.iterations_done for b in harness.batches(campaign_id)
        )
    )
    (toy.folder / "go").touch()
    shutil.rmtree(folder := re.search(r"folder: (.*)", harness.finish(campaign_id).error)[1])
    toy.hook(f"CALIBRANT_LAST_ITERATION={LENGTH + 3}")
    lifecycle.resume(harness.service, campaign_id)
    harness.finish(campaign_id)
    assert {b.state for b in harness.batches(campaign_id) if b.first_iteration > 1} == {"failed"}
    assert max(harness.rows(campaign_id, int(folder.rpartition("-")[2]))) == LENGTH + 3
