"""Finding out whether a site works, step by step, before a campaign depends on it."""

import shlex
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

from calibrant.service.batches.jobs import JobStatus
from calibrant.service.checks.trial import Trial, TrialFailed
from calibrant.service.context import Service
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.durations import duration
from calibrant.spec.site import SiteSpec
from calibrant_workers.hosts import Refused, SiteError
from calibrant_workers.launcher import Launcher
from calibrant_workers.schedulers import CheckStep

_TOOLS = ("awk", "sed", "grep", "df")
_PROBE = {
    "command": ["/bin/sh", "-c", "printf 'answer\\n%s\\n' {seed} >probe.csv"],
    "output": "probe.csv",
    "continuation": "none",
}


class _StillQueued(Exception):
    pass


def check_site(service: Service, name: str, site: SiteSpec, patience: float) -> Iterator[CheckStep]:
    """Stops at the first failure, since the later steps depend on it."""
    launcher = Launcher(site, service.home, min(service.settings.grace_seconds, patience))
    try:
        yield from inspect(launcher, site)
        yield _run_probe(service, launcher, name, site, patience)
    except (SiteError, TrialFailed, OSError) as error:
        yield "FAILED", str(error)


def inspect(launcher: Launcher, site: SiteSpec) -> Iterator[CheckStep]:
    """The steps that need no job. Raises SiteError at a failure."""
    launcher.host.forget_refusals()
    yield from _reach(launcher, site)
    yield from launcher.scheduler.check()


def probe_campaign(site_name: str) -> CampaignSpec:
    """Its model is the test job."""
    ranges = {
        "parameters": {"x": {"low": 0, "high": 1}},
        "targets": {"answer": {"value": 0, "tolerance": 1}},
    }
    return CampaignSpec.parse({"model": _PROBE | {"site": site_name}, **ranges})


def run_probe(trial: Trial) -> None:
    seed = trial.first_job.batch.seed
    if (rows := trial.first_batch()) != {1: {"answer": seed}}:
        raise TrialFailed(f"A test job wrote the number {seed}, but {rows} was read back.")


def _reach(launcher: Launcher, site: SiteSpec) -> Iterator[CheckStep]:
    host, folder, *_ = launcher.host.run("uname -n; pwd").splitlines()
    yield "ok", f"Connected to {host}. Runs go under {folder}."
    usual, own = [*_TOOLS, *["rsync"] * bool(site.host)], launcher.scheduler.tools
    if absent := _absent(launcher.host.run, usual):
        raise Refused(f"These programs are not on the site's PATH: {absent}.")
    if absent := _absent(launcher.scheduler.run, own):
        cure = "If a module or a login script provides them, load it in the site's host_setup."
        raise Refused(f"These programs are not on the site's PATH: {absent}. {cure}")
    yield "ok", f"The programs that Calibrant needs are there: {', '.join([*usual, *own])}."


def _absent(run: Callable[[str], str], tools: Sequence[str]) -> str:
    look = 'command -v "$tool" >/dev/null || echo "$tool"'
    return ", ".join(run(f"for tool in {shlex.join(tools)}; do {look}; done").splitlines())


def _run_probe(
    service: Service, launcher: Launcher, name: str, site: SiteSpec, patience: float
) -> CheckStep:
    began = time.monotonic()

    def waiting(status: JobStatus) -> None:
        if time.monotonic() - began > patience:
            raise _StillQueued(f"{status.state} ({status.remark or 'no reason given'})")

    run_job = partial(launcher.run_to_end, waiting=waiting)
    trial = Trial(probe_campaign(name), site, service.home, run_job)
    job = trial.first_job
    try:
        run_probe(trial)
    except _StillQueued as state:
        return (
            "FAILED",
            f"A test job was still {state} after {duration(patience)}. Try a longer --wait.",
        )
    with suppress(SiteError, OSError):
        launcher.remove(str(job.campaign_folder.relative_to(service.home)))
    return (
        "ok",
        f"A test job ran, and its output was read, in {duration(time.monotonic() - began)}.",
    )
