"""`check`: find a campaign's mistakes now, and not after twelve hours."""

import sys
import time
from typing import Annotated

import typer

from calibrant.answers.number_format import counted
from calibrant.cli.local_service import the_service
from calibrant.cli.options import CampaignFile
from calibrant.cli.output import console, say, table
from calibrant.config.campaign_file import about, read_definition
from calibrant.model_io.output import model_of
from calibrant.schemas.checks import CheckCall, CheckReading, CheckTable
from calibrant.service.admin import sites
from calibrant.service.batches.jobs import Job, JobStatus
from calibrant.service.campaigns import creation
from calibrant.service.checks import model_check
from calibrant.service.checks.trial import Trial, TrialFailed
from calibrant.service.context import Service
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.site import SiteSpec
from calibrant_workers.hosts import SiteError
from calibrant_workers.launcher import Launcher

Run = Annotated[
    bool,
    typer.Option(help="Run the model for a few iterations. --no-run only shows the command."),
]
OtherSite = Annotated[
    str | None, typer.Option("--site", help="Run the check on this site, not the model's own.")
]


def check(file: CampaignFile, run: Run = True, site_name: OtherSite = None) -> None:
    data, service = read_definition(file, say), the_service()
    with about(file):
        spec, warnings = creation.check(service, data, site_name)
    check_here(service, str(file), spec, warnings, run)


def check_here(
    service: Service, name: str, spec: CampaignSpec, warnings: list[str], run: bool
) -> None:
    """In this process, which waits for the model."""
    for warning in (*warnings, *model_check.definition_warnings(spec)):
        say(f"Warning: {warning}")
    print(f"{name} is valid.")
    if (horizon := spec.search.horizon) is not None:
        print(f"The targets must be met at iteration {horizon}, not in the long run.")
    site = SiteSpec.parse(sites.site(service, model_of(spec).site).definition)
    launcher, seconds = Launcher(site, service.home, service.settings.grace_seconds), []

    def run_job(job: Job) -> JobStatus:
        _print_call(model_check.describe(job))
        began, reasons = time.monotonic(), set()

        def waiting(status: JobStatus) -> None:
            nonlocal began
            if status.state == "queued":
                began = time.monotonic()  # time in a queue is not the model's
                if status.remark and status.remark not in reasons:
                    reasons.add(status.remark)
                    say(f"  Job {status.job_id} is queued ({status.remark}).")

        ending = launcher.run_to_end(job, waiting)
        seconds.append(time.monotonic() - began)
        return ending

    try:
        trial = Trial(spec, site, service.home, run_job)
        if not run:
            _print_call(model_check.describe(trial.first_job))
            return
        print(model_check.cost_of(spec))
        model_check.check_model(trial, _print_finding)
    except (TrialFailed, SiteError, OSError) as error:
        raise TrialFailed(f"The check failed: {error}") from None
    print(f"The check passed. {model_check.pace_of(spec, seconds[0])}")


def _print_finding(finding: model_check.Finding) -> None:
    if isinstance(finding, CheckReading):
        print(f"\nHow {finding.source} was read:")
        print("\n".join(f"  {line}" for line in finding.lines))
    elif isinstance(finding, CheckTable):
        shown = table(*finding.header)
        for row in finding.rows:
            shown.add_row(*row)
        console().print(shown)
    elif finding.level == "warning":
        say(f"Warning: {finding.text}")
    else:
        print(finding.text)
    sys.stdout.flush()


def _print_call(call: CheckCall) -> None:
    copied = f", a copy of {call.copy_of}" if call.copy_of else ""
    print(f"\n{call.iterations}, in {call.folder}{copied}:\n  {call.command}")
    if call.parameters:
        print(f"  The file that CALIBRANT_PARAMETERS names has {call.parameters}")
    for template in call.templates:
        print(f"  The lines that were filled in {template.name}:")
        for line in template.lines:
            print(f"  {line.number:5} | {line.text}")
        if template.more_lines:
            print(f"        and {counted(template.more_lines, 'more line')}")
    if call.more_templates:
        print(f"  and {counted(call.more_templates, 'more template')}")
    sys.stdout.flush()
