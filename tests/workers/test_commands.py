"""A site's own commands, on real Slurm and real HTCondor. PBS and LSF are only their manuals."""

import os
import tomllib
from types import SimpleNamespace

import pytest

from calibrant.service.admin import sites
from calibrant.spec.site import SiteSpec
from calibrant_workers.hosts import Unreachable
from calibrant_workers.launcher import Launcher
from calibrant_workers.schedulers import commands
from calibrant_workers.site_init import recipe
from tests.support.held_job import (
    assert_lands_once,
    cause_of_loss,
    failure_of_check,
    job_of,
    start_held,
    waits_for,
)
from tests.support.schedulers.sites import SLURM_BY_COMMANDS as SLURM

NAMES = [f"calibrant-{digit * 32}" for digit in "abc"]
CONDOR = tomllib.loads(recipe("htcondor"))["commands"]


@pytest.mark.slow
def test_a_list_that_fails_inside_a_pipeline_gives_up_no_job(harness, toy, slurm):
    piped = SLURM | {"list": f"{SLURM['list']} | awk '{{print $1, $2, $3}}'"}
    campaign_id = start_held(harness, toy, commands=piped)
    harness.set(grace_seconds=0.01)
    slurm.hook("echo 'no controller' >&2; exit 1")
    for _ in range(3):
        harness.poll("site")
    assert sites.site(harness.service, "site").trouble == "`list` failed: no controller"
    harness.set(grace_seconds=60)
    slurm.hook("")
    assert_lands_once(harness, toy, campaign_id, ["exited"])


@pytest.mark.slow
@pytest.mark.parametrize("refusal", ["echo Too Many Jobs; exit 1", "echo too many; exit 75"])
def test_an_error_that_is_declared_to_pass_is_waited_out(harness, toy, slurm, refusal):
    slurm.hook(f"[ $called != sbatch ] || {{ {refusal}; }}")
    site = harness.add_site(commands=SLURM | {"wait_on": ["too many jobs"]})
    campaign_id = harness.create(toy.campaign(max_batches=1), site)
    harness.until(lambda: slurm.calls("sbatch") > 8)
    slurm.hook("")
    assert_lands_once(harness, toy, campaign_id, ["exited"])


@pytest.mark.slow
def test_another_error_stops_the_campaign_after_a_few_tries(harness, toy, slurm):
    site = harness.add_site(commands=SLURM | {"submit": "sbatch -p no -J {name} {script}"})
    assert "invalid partition" in harness.finish(harness.create(toy.campaign(), site)).error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"list": "squeue --me -h -o '%.20j %i %T'"}, "must print the whole NAME"),
        ({"list": "squeue --me -h -o '%i %j %T'"}, "`list` does not show calibrant-"),
        ({"list": "squeue --me -h -t all -o '%j %i %T'"}, "add that state to `ended`"),
        ({"cancel": "scansel {id}"}, "scansel: command not found"),
        ({"submit": "sbach -J {name} {script}"}, "sbach: command not found"),
    ],
)
def test_the_check_finds_a_wrong_command(harness, slurm, monkeypatch, change, words):
    monkeypatch.setattr(commands, "CHECK_SECONDS", 1)
    assert words in failure_of_check(harness, commands=SLURM | change)
    assert not list(harness.service.home.glob(".calibrant-*"))


@pytest.mark.slow
def test_htcondors_states_are_followed_and_an_evicted_job_runs_once(harness, toy, htcondor):
    harness.set(grace_seconds=2)
    campaign_id = start_held(harness, toy, commands=CONDOR)
    htcondor.run("condor_suspend", job := job_of(harness, campaign_id))
    waits_for(harness, campaign_id, "to resume batch 1")
    htcondor.run("condor_continue", job)
    htcondor.run("condor_vacate_job", job)
    assert cause_of_loss(harness, campaign_id)
    harness.set(grace_seconds=60)
    assert_lands_once(harness, toy, campaign_id, ["lost", "exited"])


def listed(tmp_path, monkeypatch, kind, program, script):
    (tmp_path / program).write_text(f"#!/bin/sh\n{script}")
    (tmp_path / program).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    scheduler = Launcher(SiteSpec.parse(tomllib.loads(recipe(kind))), tmp_path, 1).scheduler
    found = scheduler.list_jobs([SimpleNamespace(name=name[10:]) for name in NAMES])
    return {f"calibrant-{name}": (each.job_id, each.state) for name, each in found.items()}


def test_the_recipe_for_pbs_reads_the_form_in_its_manual(tmp_path, monkeypatch):
    entries = (
        f"Job Id: {n}.head\n    Job_Name = {name}\n    Job_Owner = me@login\n"
        f"    job_state = {state}\n    Output_Path = login:/{NAMES[0]}\n"
        for n, (name, state) in enumerate(zip([*NAMES, "calibrant-notes"], "RQCR", strict=True))
    )
    found = listed(tmp_path, monkeypatch, "pbs", "qstat", f"echo '{chr(10).join(entries)}'")
    expected = [("0.head", "running"), ("1.head", "queued"), ("2.head", "missing")]
    assert [found[name] for name in NAMES] == expected


def test_the_recipe_for_lsf_tells_no_jobs_from_no_answer(tmp_path, monkeypatch):
    def bjobs(script):
        return listed(tmp_path, monkeypatch, "lsf", "bjobs", script)

    assert bjobs(f"echo '{NAMES[0]}    7    PEND'") == {NAMES[0]: ("7", "queued")}
    assert bjobs("echo 'No unfinished job found' >&2; exit 255") == {}
    with pytest.raises(Unreachable, match="LSF is down"):
        bjobs("echo 'LSF is down. Please wait' >&2; exit 255")
