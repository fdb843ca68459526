"""deploy/backup.sh and restore.sh, with a batch in flight."""

import os
import shutil
import sqlite3
from contextlib import closing

import pytest

from calibrant.service.campaigns import manual_runs
from tests.deploy.checkout import DEPLOY, attempt, run
from tests.support.harness import LENGTH, Harness, extending


def script(how, name, backup, home, database):
    settings = {"CALIBRANT_HOME": str(home), "CALIBRANT_DATABASE_URL": database or ""}
    return how(DEPLOY / name, backup, env=os.environ | settings)


def assert_whole(harness, toy, campaign_id):
    assert {batch.state for batch in harness.batches(campaign_id)} == {"landed"}
    for each in harness.runs(campaign_id):
        assert harness.rows(campaign_id, each.number) == toy.rows(each.parameters, each.iterations)


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_a_campaign_restored_elsewhere_carries_on_from_its_checkpoint(kind, toy, tmp_path, request):
    def new_database():
        return request.getfixturevalue(kind).new_database() if kind == "postgres" else None

    backup, old, new = (tmp_path / name for name in ("a backup", "old home", "new home"))
    with Harness(old, database := new_database()) as harness:
        campaign_id = harness.create(toy.campaign(max_batches=2, policy="paper"))
        harness.until(lambda: harness.result(campaign_id).batches)
        toy.hook('[ ! -e "$here/held" ] && echo $((CALIBRANT_FIRST_ITERATION + 7)) >"$here/hold"')
        harness.until(toy.held)
        harness.stop()
    script(run, "backup.sh", backup, old, database)
    assert "not empty" in script(attempt, "restore.sh", backup, old, database).stderr
    toy.lose_node()
    toy.hook("")
    toy.release()
    shutil.rmtree(old)

    script(run, "restore.sh", backup, new, database := new_database())
    with Harness(new, database) as harness:
        assert harness.finish(campaign_id).batches == 2
        assert [each.state for each in harness.attempts(campaign_id)] == [
            "exited",
            "lost",
            "exited",
        ]
        assert_whole(harness, toy, campaign_id)
    assert len(toy.ledger()) == 2 * LENGTH


@pytest.mark.parametrize("later", ["a new run", "more of the run"])
def test_what_a_home_holds_from_after_its_databases_backup_is_not_believed(
    harness, toy, tmp_path, later
):
    campaign = toy.campaign(style="checkpoint", max_batches=2, policy="paper")
    if later == "more of the run":
        extending(campaign)["search"]["max_batches"] = 5  # one more than it has points
    campaign_id = harness.create(campaign)
    harness.until(
        lambda: harness.result(campaign_id).batches == campaign["search"]["max_batches"] - 1
    )
    with (
        closing(sqlite3.connect(harness.service.home / "state.db")) as present,
        closing(sqlite3.connect(tmp_path / "earlier.db")) as earlier,
    ):
        present.backup(earlier)
    harness.finish(campaign_id)
    with Harness(harness.service.home, f"sqlite:///{tmp_path}/earlier.db") as restored:
        if later == "a new run":
            manual_runs.request_run(restored.service, campaign_id, {"x": 0, "y": 0})
        assert restored.finish(campaign_id).state == "finished"
        assert_whole(restored, toy, campaign_id)
        warnings = " ".join(restored.messages_of(campaign_id, "warning"))
    assert ("ahead of the database" in warnings) == (later == "more of the run")
