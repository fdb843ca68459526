"""A scheduler whose commands need a module or a login shell."""

import pytest

from calibrant.spec.site import SiteSpec
from calibrant_workers.hosts import CommandResult, Refused
from calibrant_workers.launcher import Launcher
from calibrant_workers.site_check import check_site

TALKATIVE = "echo Welcome; printf 'Quota: 9%%' >&2; printf 1234; cat; cd /\n"


@pytest.fixture
def scheduler_after(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / ".bash_profile").write_text(f'{TALKATIVE}module() {{ export LOADED="$2"; }}')
    (tmp_path / ".bash_logout").write_text("echo Goodbye")
    return lambda *lines: (
        Launcher(SiteSpec.parse({"host_setup": lines}), tmp_path / "a home", 60).scheduler
    )


def test_a_script_gets_the_set_up_and_none_of_its_chatter(scheduler_after, tmp_path):
    scheduler = scheduler_after("module load 'a b' # a remark", "echo Loaded >&2")
    done = scheduler.attempt('cat; echo "$LOADED"; pwd; echo oops >&2; exit 3')
    assert done == CommandResult(3, f"a b\n{tmp_path}/a home\n", "oops\n")


def test_a_script_may_be_longer_than_an_argument(scheduler_after):
    assert scheduler_after("true").run(f"echo {'x' * 300_000} | wc -c").strip() == "300001"


def test_after_a_line_that_fails_nothing_is_run(scheduler_after, tmp_path):
    with pytest.raises(Refused, match=r"host_setup failed: .*no such module"):
        scheduler_after("echo no such module >&2; false", "true").run(f"touch {tmp_path}/ran")
    assert not (tmp_path / "ran").exists()


def test_with_no_scheduler_the_model_inherits_the_set_up(harness, toy):
    toy.hook('[ "$LOADED" = yes ] || exit 1')
    site = harness.add_site(host_setup="echo Loading; export LOADED=yes", shell=["sh"])
    assert harness.finish(harness.create(toy.campaign(max_batches=1), site)).state == "finished"


@pytest.mark.slow
def test_slurm_is_found_through_the_set_up(harness, toy, slurm, sshd, over_ssh):
    slurm.hook('[ "$LOADED" = slurm ] || { echo "$called: not found" >&2; exit 127; }')
    module = f'module() {{ export LOADED="$2" PATH={slurm.path}; }}'
    (sshd.folder / "home/.bash_profile").write_text(TALKATIVE + module)
    keys = over_ssh | {"slurm": {}, "host_setup": "PATH=/nowhere"}
    mark, words = list(check_site(harness.service, "site", SiteSpec.parse(keys), 60))[-1]
    assert mark == "FAILED" and "sbatch, squeue, scancel" in words and "host_setup" in words
    site = harness.add_site(**keys | {"host_setup": "module load slurm"})
    campaign_id = harness.create(toy.campaign(max_batches=1), site)
    assert harness.finish(campaign_id).state == "finished"
    assert harness.attempts(campaign_id)[0].job_id in slurm.jobs()
