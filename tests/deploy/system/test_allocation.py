"""deploy/slurm/worker.sbatch on a real Slurm."""

import sys
from pathlib import Path

import pytest

from tests.deploy.checkout import DEPLOY
from tests.support.cli import Commands
from tests.support.harness import LENGTH, has_ended
from tests.support.servers import wait_for


@pytest.mark.parametrize("ending", ["scancel", "time limit"])
def test_a_model_ends_with_its_allocation_and_carries_on_in_the_next(
    ending, slurm, postgres, redis, toy, tmp_path
):
    settings = {"database_url": postgres.new_database(), "broker_url": redis.url, "home": "home"}
    lines = (f"CALIBRANT_{name.upper()}='{value}'\n" for name, value in settings.items())
    (tmp_path / "settings.env").write_text("".join(lines))
    (tmp_path / "venv").symlink_to(Path(sys.executable).parents[1])

    def allocate(*options):
        script = DEPLOY / "slurm/worker.sbatch"
        words = "--parsable", "--chdir", tmp_path, *options, script, "--site", "node"
        return slurm.run("sbatch", *words).strip()

    with Commands(tmp_path, **settings) as calibrant, calibrant.serve() as client:
        calibrant.start("scheduler")
        (tmp_path / "node.toml").write_text("capacity = 8")
        calibrant.run("site", "add", "node", "node.toml")
        toy.hold_before(8)
        campaign = toy.campaign(max_batches=1)
        campaign["model"]["site"] = "node"
        campaign_id = client.submit(campaign).id
        first = allocate("--time=2")
        model = wait_for(toy.held)
        if ending == "scancel":
            slurm.run("scancel", first)
        wait_for(lambda: not slurm.jobs("running,completing"), seconds=300)
        wait_for(lambda: has_ended(model))
        toy.release()
        allocate()
        assert client.wait(campaign_id).state == "finished"
        (batch,) = next(client.runs(campaign_id)).batches
    assert [attempt.state for attempt in batch.attempts] == ["lost", "exited"]
    assert len(toy.ledger()) == LENGTH
