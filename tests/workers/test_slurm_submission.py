"""What reaches sbatch and srun, and what their refusals mean."""

import pytest

from calibrant.errors import InvalidInput
from calibrant.spec.site import SiteSpec
from calibrant.store.admin_tables import Site
from calibrant_workers.hosts import CommandResult, Refused, Unreachable
from calibrant_workers.launcher import Launcher
from calibrant_workers.site_check import check_site

VIOLATES = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"


@pytest.mark.parametrize(
    ("option", "meaning"),
    [
        ("--cluster=other", "--clusters.*slurm.cluster"),
        ("--arr=1-4", "--array"),
        ("--test", "--test-only"),
        ("--uid=7", "--uid"),
        ("-vW", "-W"),
        ("-Ha1-4", "-a"),
    ],
)
def test_an_option_is_refused_however_it_is_spelt(harness, option, meaning):
    with pytest.raises(InvalidInput, match=f"slurm.options.* is {meaning}"):
        harness.add_site(slurm={"options": [option]})


def test_options_that_only_look_like_those_are_taken(harness):
    options = [
        "--cluster-constraint=big",
        "--wait-all-nodes=1",
        "--use-min-nodes",
        "-Aalpha",
        "-vH",
    ]
    harness.add_site(slurm={"options": options})


def test_several_clusters_are_refused(harness):
    with pytest.raises(InvalidInput, match="one cluster"):
        harness.add_site(slurm={"cluster": "a,b"})


@pytest.mark.slow
def test_a_site_stored_with_such_an_option_loads_and_submits_nothing(harness, toy, slurm):
    with harness.service.database.writing() as session:
        session.add(Site(name="old", spec={"slurm": {"options": ["--arr=1-4"]}}))
    assert "is --array" in harness.finish(harness.create(toy.campaign(), "old")).error
    assert slurm.calls("sbatch") == 0


@pytest.mark.parametrize(
    ("words", "kind"),
    [
        (f"QOSGrpSubmitJobsLimit\n{VIOLATES}", Unreachable),
        (f"MaxSubmitJobsPerAccount\n{VIOLATES}", Unreachable),
        ("System submissions disabled", Unreachable),
        ("Rate limit exceeded, please retry momentarily", Unreachable),
        ("Required node not available (down, drained or reserved)", Unreachable),
        ("Requested partition configuration not available now", Unreachable),
        ("Requested reservation not usable now", Unreachable),
        ("Licenses currently unavailable", Unreachable),
        ("Unexpected message received", Unreachable),
        ("Communication connection failure", Unreachable),
        ("Invalid authentication credential", Unreachable),
        (f"QOSMaxWallDurationPerJobLimit\n{VIOLATES}", Refused),
        (f"AssocGrpCPUMinutesLimit\n{VIOLATES}", Refused),
        ("Requested node configuration is not available", Refused),
        ("No partition specified or system default partition", Refused),
        ("More processors requested than permitted", Refused),
        ("Job dependency problem", Refused),
        ("invalid partition specified: communication", Refused),
    ],
)
def test_slurms_errors_are_told_apart(tmp_path, monkeypatch, words, kind):
    launcher = Launcher(SiteSpec.parse({"slurm": {}}), tmp_path, 60)
    answer = CommandResult(1, "", f"sbatch: error: Batch job submission failed: {words}")
    monkeypatch.setattr(launcher.host, "attempt", lambda _: answer)
    with pytest.raises(kind):
        next(launcher.scheduler.check())


@pytest.mark.slow
def test_the_hosts_variables_cannot_hide_a_job_but_may_give_its_account(harness, toy, slurm):
    variables = (
        "export SBATCH_ARRAY_INX=1-3 SBATCH_WAIT=1 SBATCH_CLUSTERS=other SBATCH_ACCOUNT=lab "
        "SQUEUE_PARTITION=urgent SQUEUE_USERS=nobody SCANCEL_STATE=RUNNING"
    )
    overruled = ["--job=mine", "--chd=/", "--req"]
    keys = {"host_setup": variables, "shell": ["sh"], "slurm": {"options": overruled}}
    findings = check_site(harness.service, "site", SiteSpec.parse(keys), 60)
    notes = " ".join(words for mark, words in findings if mark != "ok")
    assert "SBATCH_WAIT is set" in notes and "SLURM_CLUSTERS" not in notes
    keys["slurm"]["partition"] = "closed"
    harness.create(toy.campaign(), site := harness.add_site(**keys))
    job, launcher = harness.begin_attempt(site)
    job_id = launcher.start(job)
    assert launcher.look([job])[0][job.name].state == "queued"
    shown = slurm.run("scontrol", "show", "job", job_id)
    assert "Account=lab" in shown and "Requeue=0" in shown and "Array" not in shown
    launcher.end([job])
    assert job_id in slurm.jobs("cancelled")


@pytest.mark.slow
def test_another_users_job_of_the_same_name_is_neither_seen_nor_cancelled(harness, toy, slurm):
    harness.create(toy.campaign(), site := harness.add_site(slurm={}))
    job, launcher = harness.begin_attempt(site)
    theirs = "--uid=nobody", f"--job-name=calibrant-{job.name}", "--partition=closed"
    job_id = slurm.run("sbatch", "--parsable", *theirs, "--wrap=:").strip()
    try:
        assert launcher.scheduler.list_jobs([job]) == {}
        launcher.scheduler.end([job])
        assert job_id in slurm.jobs("pending")
    finally:
        slurm.run("scancel", job_id)
