"""`serve`, `worker` and `scheduler` as real processes, over real HTTP."""

import json
import re
import sqlite3
from html import unescape

import pytest

from tests.support.cli import Commands, ForkedCommands
from tests.support.harness import LENGTH, has_ended
from tests.support.servers import wait_for

pytestmark = pytest.mark.slow


def test_with_no_settings_serve_runs_campaigns_itself_and_stops_cleanly(tmp_path, toy):
    with Commands(tmp_path) as calibrant, calibrant.serve() as client, calibrant.http() as http:
        assert client.wait(client.submit(toy.campaign(max_batches=1)).id).batches == 1
        assert http.get("/readyz").status_code == 200
        busy = calibrant.run("serve", "--port", calibrant.port)
        assert busy.returncode == 1 and "--port" in busy.stderr

        toy.hold_before(2)
        path = f"/api/v1/campaigns/{client.submit(toy.campaign()).id}/events"
        with http.stream("GET", path, headers={"Accept": "text/event-stream"}) as events:
            lines = events.iter_lines()
            next(line for line in lines if "batch_started" in line)
            calibrant.server.terminate()
            list(lines)
        log = calibrant.server.communicate()[1]
    assert calibrant.server.returncode == 0 and "Traceback" not in log
    assert f"{calibrant.url}/sign-in?code=" in log
    toy.release()
    wait_for(lambda: len(toy.ledger()) == 2 * LENGTH)  # the model has outlived it


def test_commands_steer_a_server_as_they_do_a_home(tmp_path, toy):
    file = toy.file(toy.campaign(max_batches=1))
    with (
        ForkedCommands(tmp_path) as server,
        server.serve(),
        ForkedCommands(toy.folder, server=server.url, token=server.token) as remote,
    ):
        campaign_id = remote.run("submit", file).stdout.strip()
        assert json.loads(remote.run("watch", "campaign", "--json").stdout)["id"] == campaign_id
        assert "is running" in remote.run("budget", campaign_id[:6], "--max-batches", 2).stderr
        assert "budget is spent after 24 iterations" in server.run("watch", campaign_id).stdout
        assert remote.run("list").stdout == server.run("list").stdout
        assert remote.run("export", campaign_id, "runs.csv").stdout.startswith("run,seed,")
        refused = remote.run("pause", campaign_id)
        assert (refused.returncode, refused.stderr) == (
            1,
            "The campaign is finished, so it cannot be paused.\n",
        )
        token = server.run("token", "create", "b", "--role", "viewer").stdout
        assert token.count("\n") == 1
        remote.environment["CALIBRANT_TOKEN"] = token
        assert "needs the operator role" in remote.run("pause", campaign_id).stderr
        server.run("token", "revoke", "b")
        assert "Authorization" in remote.run("list").stderr
    assert not (toy.folder / ".calibrant").exists()


def test_with_no_server_watch_runs_a_campaign_and_cancel_ends_its_model(tmp_path, toy):
    toy.hold_before(2)
    with ForkedCommands(tmp_path) as calibrant:
        queued = calibrant.run("submit", toy.file(toy.campaign()))
        assert "calibrant watch" in queued.stderr
        watcher = calibrant.start("watch", queued.stdout.strip())
        model = wait_for(toy.held)
        watcher.kill()
        assert "is cancelled" in calibrant.run("cancel", "campaign").stderr
    assert has_ended(model)


def test_a_report_says_how_to_repeat_a_registered_models_campaign_in_another_home(tmp_path, toy):
    (there := tmp_path / "elsewhere").mkdir()
    (tmp_path / "c.json").write_text('{"name": "spring", "model": "toy"}')
    with ForkedCommands(tmp_path) as first, ForkedCommands(there) as second:
        first.run("model", "add", "toy", toy.file(toy.campaign(max_batches=1)))
        first.run("run", "c.json")
        report = unescape(first.run("export", "spring", "report.html").stdout)
        show, add = re.findall(r"<code>calibrant (model .*?)(?: >model.json)?</code>", report)
        (there / "model.json").write_text(first.run(*show.split()).stdout)
        (there / "campaign.json").write_text(re.search(r"<pre>(\{.*?)</pre>", report, re.S)[1])
        assert second.run(*add.split()).returncode == 0
        assert second.run("run", "campaign.json").returncode == 0
    assert toy.ledger()[:LENGTH] == toy.ledger()[LENGTH:]


def test_a_name_that_two_campaigns_share_is_not_resolved_in_silence(tmp_path, toy):
    with ForkedCommands(tmp_path) as calibrant:
        old = calibrant.run("submit", toy.file(toy.campaign())).stdout.strip()
        assert "are called" not in calibrant.run("cancel", "campaign").stderr
        new = calibrant.run("submit", toy.file(toy.campaign())).stdout.strip()
        said = calibrant.run("show", "campaign").stderr
    assert f"This is the latest, {new[:8]}. For another, give its id: {old[:8]}." in said


def test_a_site_is_registered_checked_and_pruned(tmp_path, toy):
    (site := tmp_path / "site.toml").write_text("capacty = 2")
    with ForkedCommands(tmp_path) as calibrant:
        wrong = calibrant.run("site", "add", "here", site)
        assert wrong.returncode == 2 and 'Did you mean "capacity"' in wrong.stderr
        site.write_text('setup = ["exit 3"]\nshell = ["sh"]')
        calibrant.run("site", "add", "here", site)
        listed = json.loads(calibrant.run("site", "list", "--json").stdout)
        assert [each["name"] for each in listed] == ["here", "local"]
        checked = calibrant.run("site", "check")
        assert (
            checked.returncode == 1
            and "set-up failed" in checked.stdout
            and "A test job ran" in checked.stdout
        )
        assert calibrant.run("prune", "--older-than", "0.001s").stderr == "Folders removed: 1.\n"


def test_db_upgrade_makes_the_tables_and_a_newer_schema_is_refused(tmp_path):
    with ForkedCommands(tmp_path) as calibrant:
        assert "it was empty" in calibrant.run("db", "upgrade").stdout
        with sqlite3.connect(tmp_path / ".calibrant/state.db") as connection:
            connection.execute("UPDATE alembic_version SET version_num = '9999'")
        for command in (["db", "upgrade"], ["serve"]):
            refused = calibrant.run(*command)
            assert refused.returncode == 1 and "Upgrade Calibrant" in refused.stderr


def test_with_a_broker_set_run_leaves_the_batches_to_a_worker(tmp_path, toy, postgres, redis):
    settings = {"database_url": postgres.new_database(), "broker_url": redis.url}
    with ForkedCommands(tmp_path, **settings) as calibrant:
        calibrant.start("worker")
        done = calibrant.run("run", toy.file(toy.campaign()))
    assert done.returncode == 0 and "calibrant worker" in done.stderr
    assert len(toy.ledger()) == 3 * LENGTH
