"""Hosts that refuse a login, talk too much or have another rsync, and links that name nothing."""

import os
import shutil
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from calibrant.service.admin import sites
from calibrant.spec.site import SiteSpec
from calibrant.store.admin_tables import Turn
from calibrant_workers.hosts import Unreachable, refused_logins
from calibrant_workers.launcher import Launcher
from calibrant_workers.site_check import check_site
from tests.support import clusters
from tests.support.servers import wait_for

pytestmark = pytest.mark.slow


def set_key(sshd, accepted):
    """The server reads the file at each login."""
    key, away = sshd.folder / "user.pub", sshd.folder / "away.pub"
    away.rename(key) if accepted else key.rename(away)


def bad_logins(sshd):
    return (sshd.folder / "log").read_text().count("closed by authenticating user")


def force_command(sshd, shell):
    """As a login script would run it, whatever the account's shell is."""
    (script := sshd.folder / "login").write_text(f'{shell}\neval "$SSH_ORIGINAL_COMMAND"')
    key = sshd.folder / "user.pub"
    key.write_text(f'command="sh {script}" {key.read_text()}')


def host_of(keys, home):
    return Launcher(SiteSpec.parse(keys), home, 60).host


def test_a_refused_key_is_tried_once_and_again_when_a_person_asks(harness, toy, sshd, over_ssh):
    set_key(sshd, accepted=False)
    over_ssh["ssh_options"] += ["-q"]
    campaign_id = harness.create(toy.campaign(max_batches=1), harness.add_site(**over_ssh))
    harness.until(lambda: harness.messages_of(campaign_id, "warning"))
    harness.until(lambda: sites.site(harness.service, "site").trouble)
    waiting = harness.result(campaign_id).waiting_for
    assert "Permission denied" in waiting and "calibrant site check" in waiting
    assert wait_for(lambda: bad_logins(sshd)) == 1
    set_key(sshd, accepted=True)
    assert "FAILED" not in dict(check_site(harness.service, "site", SiteSpec.parse(over_ssh), 60))
    assert harness.finish(campaign_id).state == "finished"


def test_a_day_of_refusals_makes_five_logins(sshd, over_ssh, tmp_path, monkeypatch):
    set_key(sshd, accepted=False)
    began = time.time()
    for minutes in (0, 0.5, 2, 10, 20, 120, 150, 800, 900, 1440):
        clock = SimpleNamespace(time=lambda at=began + 60 * minutes: at)
        monkeypatch.setattr(refused_logins, "time", clock)
        with pytest.raises(Unreachable, match="refuses the login"):
            host_of(over_ssh, tmp_path).run("true")
    wait_for(lambda: bad_logins(sshd) >= 5)
    assert bad_logins(sshd) == 5


def test_a_shared_connection_that_a_person_opens_ends_the_pause(sshd, over_ssh, tmp_path):
    over_ssh["ssh_options"] += [f"-oControlPath={sshd.folder}/shared"]
    set_key(sshd, accepted=False)
    with pytest.raises(Unreachable):
        host_of(over_ssh, tmp_path).run("true")
    set_key(sshd, accepted=True)
    with pytest.raises(Unreachable, match="next login"):
        host_of(over_ssh, tmp_path).run("true")
    with subprocess.Popen(["ssh", *over_ssh["ssh_options"], "-MN", "node"]) as master:
        try:
            wait_for((sshd.folder / "shared").exists)
            assert host_of(over_ssh, tmp_path).run("echo in") == "in\n"
        finally:
            master.terminate()


def test_a_login_that_runs_no_command_is_named(sshd, over_ssh, tmp_path):
    force_command(sshd, "echo This account is not available.; exit 1")
    with pytest.raises(Unreachable, match=r"account is not available.*no command ran.*next login"):
        host_of(over_ssh, tmp_path).run("true")


def test_a_host_that_is_away_is_polled_at_the_slowest_pace(harness, toy, sshd, over_ssh):
    toy.hold_before(2)
    harness.create(toy.campaign(), site := harness.add_site(**over_ssh, poll_interval=600))
    harness.until(toy.held)
    sshd.stop()
    harness.poll(site)
    with harness.service.database.reading() as session:
        (turn,) = session.query(Turn).filter(Turn.name.startswith("poll-site"))
    assert (turn.due_at - turn.taken_at).total_seconds() == pytest.approx(600, abs=5)


def run_with_inputs(harness, toy, keys):
    (toy.folder / "big data").write_bytes(data := bytes(range(256)) * 8000)
    campaign = toy.campaign(max_batches=1)
    campaign["model"]["link_in"] = "big data"
    campaign_id = harness.create(campaign, harness.add_site(**keys))
    assert harness.finish(campaign_id).state == "finished"
    assert harness.rows(campaign_id) == toy.rows()
    assert next(Path(keys["folder"]).glob("campaigns/*/linked/big data")).read_bytes() == data


def test_a_talkative_login_script_does_no_harm(harness, toy, sshd, over_ssh):
    force_command(sshd, "echo Welcome; printf 'No newline'; echo Try again if it is slow >&2")
    run_with_inputs(harness, toy, over_ssh)
    assert host_of(over_ssh, harness.service.home).attempt("echo own >&2").errors == "own\n"


def test_an_rsync_that_protects_no_arguments_will_do(harness, toy, tmp_path, monkeypatch):
    # Like macOS's, which does not run here.
    (old := tmp_path / "bin/rsync").parent.mkdir()
    old.write_text(
        '#!/bin/sh\ncase " $* " in *" --protect-args "* | *" -s "*) exit 1 ;; esac\n'
        f'RSYNC_OLD_ARGS=2 exec {shutil.which("rsync")} "$@"'
    )
    old.chmod(0o755)
    monkeypatch.setenv("PATH", f"{old.parent}:{os.environ['PATH']}")
    with clusters.sshd(os.environ["PATH"]) as sshd:
        folder = str(tmp_path / "it's $far  away!")
        run_with_inputs(
            harness, toy, {"host": "node", "ssh_options": sshd.options, "folder": folder}
        )


def test_an_input_that_links_to_nothing_is_sent_as_a_link(harness, toy, over_ssh, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere/table").write_text("sent")
    (toy.folder / "tables").symlink_to(tmp_path / "elsewhere")
    (toy.folder / "scratch").symlink_to("/only/on/the/host")
    run_with_inputs(harness, toy, over_ssh)
    (copy,) = Path(over_ssh["folder"]).glob("campaigns/*/model")
    assert (copy / "scratch").readlink() == Path("/only/on/the/host")
    assert not (copy / "tables").is_symlink() and (copy / "tables/table").read_text() == "sent"


def test_output_that_links_to_nothing_fails_only_its_batch(harness, toy, over_ssh):
    toy.hook(
        """[ -e "$here/once" ] || trap 'touch "$here/once"; ln -sf none out.csv; exit 1' EXIT"""
    )
    campaign_id = harness.create(toy.campaign(max_batches=2), harness.add_site(**over_ssh))
    assert harness.finish(campaign_id).state == "finished"
    assert "landed" in {batch.state for batch in harness.batches(campaign_id)}


def test_no_old_copy_stands_in_for_output_that_links_to_nothing(harness, toy, over_ssh):
    harness.create(toy.campaign(), site := harness.add_site(**over_ssh))
    job, launcher = harness.begin_attempt(site)
    launcher.run_to_end(job)
    copy = job.run_folder / "out.csv"
    assert copy.exists()
    (output := Path(job.there(copy))).unlink()
    output.symlink_to("none")
    launcher.host.fetch([job], final=True)
    assert not copy.exists()
