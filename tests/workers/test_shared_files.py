"""Several machines on one file system: login nodes behind one name, and files that show late."""

from pathlib import Path

import pytest

from calibrant.service.admin import sites
from calibrant.service.campaigns import lifecycle
from calibrant.service.checks.trial import Trial
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.site import SiteSpec
from calibrant_workers.launcher import Launcher
from tests.support.harness import LENGTH, has_ended
from tests.support.servers import wait_for

pytestmark = pytest.mark.slow

afar = pytest.mark.parametrize("any_site", ["ssh", "slurm"], indirect=True)


@pytest.fixture
def held(harness, toy, over_ssh):
    """A campaign whose model waits on a login node. Its pulse is quick, and the grace long."""
    harness.set(grace_seconds=0.4)
    toy.hold_before(8)
    campaign_id = harness.create(toy.campaign(max_batches=1), harness.add_site(**over_ssh))
    harness.until(toy.held)
    harness.set(grace_seconds=60)
    return campaign_id


def states(harness, campaign_id):
    return [attempt.state for attempt in harness.attempts(campaign_id)]


@pytest.mark.parametrize("script", ["today's", "an earlier release's"])
def test_a_job_on_another_login_node_is_not_lost(harness, toy, sshd, over_ssh, held, script):
    if script != "today's":
        next(Path(over_ssh["folder"]).rglob("claim/machine")).unlink()
    sshd.move_to_another_node()
    for _ in range(3):
        harness.poll("site")
    assert sites.site(harness.service, "site").trouble is None
    assert states(harness, held) == ["live"]
    toy.release()
    assert harness.finish(held).state == "finished"
    assert (states(harness, held), len(toy.ledger())) == (["exited"], LENGTH)


def test_a_job_that_dies_on_the_node_that_is_reached_is_lost_at_once(harness, toy, held):
    toy.lose_node()
    harness.poll("site")
    assert states(harness, held) == ["lost"]


def test_a_job_whose_pulse_stops_on_another_node_gets_time_to_end(harness, toy, sshd, held):
    sshd.move_to_another_node()
    toy.lose_node()
    harness.set(grace_seconds=0.4, retry_seconds=0.01)
    assert "again in 5 s" in harness.until(lambda: harness.messages_of(held, "batch_lost"))[0]
    harness.set(grace_seconds=60, retry_seconds=0)
    toy.release()
    assert harness.finish(held).state == "finished"
    assert (states(harness, held), len(toy.ledger())) == (["lost", "exited"], LENGTH)


def test_cancel_reaches_a_job_on_another_login_node(harness, toy, sshd, held):
    model = toy.held()
    sshd.move_to_another_node()
    lifecycle.cancel(harness.service, held)
    harness.until(lambda: has_ended(model))


def output_of_an_ended_job(harness, toy, site, campaign):
    """The campaign's id and its model's output file, before any poll."""
    campaign_id = harness.create(campaign, site)
    job, launcher = harness.begin_attempt(site)
    launcher.start(job)
    wait_for(Path(job.there(job.folder / "exit-code")).exists)
    is_file = campaign["model"]["output"] == "out.csv"
    return campaign_id, Path(job.there(job.run_folder / "out.csv" if is_file else job.output_log))


# No kernel here has NFS, so the tests hide what it would not show yet.
@pytest.mark.parametrize(
    ("any_site", "view"),
    [
        *(("slurm", view) for view in ("no file", "a part", "older bytes")),
        *(("ssh", view) for view in ("a part", "no standard output")),
    ],
    indirect=["any_site"],
)
def test_output_that_shows_after_the_exit_record_is_waited_for(harness, toy, any_site, view):
    campaign = toy.campaign(max_batches=1)
    if view == "no standard output":
        toy.hook("trap 'cat out.csv' EXIT")
        campaign["model"]["output"] = {"stream": "stdout"}
    campaign_id, output = output_of_an_ended_job(harness, toy, any_site, campaign)
    whole = output.read_text()
    output.unlink()
    if stale := {"a part": whole[:60], "older bytes": whole.replace("4", "5")}.get(view):
        output.write_text(stale)
    harness.until(lambda: "does not show all" in (harness.result(campaign_id).waiting_for or ""))
    harness.poll(any_site)
    assert states(harness, campaign_id) == ["live"]
    output.write_text(whole)
    assert harness.finish(campaign_id).state == "finished"
    assert (harness.rows(campaign_id), states(harness, campaign_id)) == (toy.rows(), ["exited"])


@afar
def test_output_that_never_shows_is_judged_after_the_grace(harness, toy, any_site):
    campaign = toy.campaign(max_batches=1)
    campaign_id, output = output_of_an_ended_job(harness, toy, any_site, campaign)
    output.unlink()
    harness.set(grace_seconds=0.5)
    assert "out.csv" in harness.finish(campaign_id).error


def test_a_check_waits_for_late_output_too(toy, over_ssh, tmp_path, monkeypatch):
    site, home = SiteSpec.parse(over_ssh), tmp_path / "trial"
    launcher = Launcher(site, home, grace_seconds=60)
    trial = Trial(CampaignSpec.parse(toy.campaign()), site, home, launcher.run_to_end)
    fetches = iter([lambda *_, **__: None, launcher.host.fetch])
    monkeypatch.setattr(launcher.host, "fetch", lambda jobs, final: next(fetches)(jobs, final))
    assert trial.first_batch() == toy.rows(count=2)
