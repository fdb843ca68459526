"""`check`: find a campaign's mistakes now, and not after twelve hours."""

import re
import shlex
import sys
import time
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from calibrant.answers.number_format import counted
from calibrant.cli.local_service import the_service
from calibrant.cli.options import CampaignFile
from calibrant.cli.output import aim, console, say, table
from calibrant.config.campaign_file import about, read_definition
from calibrant.model_io.definition_checks import unmentioned
from calibrant.model_io.output import model_of
from calibrant.readers.text import decode
from calibrant.service.admin import sites
from calibrant.service.batches.failures import MAY_BE_UNFINISHED
from calibrant.service.batches.jobs import Job, JobStatus
from calibrant.service.campaigns import creation
from calibrant.service.checks.trial import Trial, TrialFailed
from calibrant.service.checks.warm_trial import WarmTrial
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.durations import duration
from calibrant.spec.outputs import Values
from calibrant.spec.site import SiteSpec
from calibrant_workers.hosts import SiteError
from calibrant_workers.launcher import Launcher

_MOST_LINES = 12
_MOST_FILES = 10


def check(
    file: CampaignFile,
    run: Annotated[bool, typer.Option(help="Run the model for a few iterations.")] = True,
    site_name: Annotated[
        str | None, typer.Option("--site", help="Try it on this site instead of its own.")
    ] = None,
) -> None:
    data, service = read_definition(file, say), the_service()
    with about(file):
        spec, warnings = creation.check(service, data, site_name)
    for warning in warnings:
        _warn(warning)
    if names := unmentioned(spec):
        _warn(
            f"No command word, template or variable holds {', '.join(names)}. That is right only "
            "if the model reads the JSON file that CALIBRANT_PARAMETERS names."
        )
    print(f"{file} is valid.")
    if (horizon := spec.search.horizon) is not None:
        print(f"The targets must be met at iteration {horizon}, not in the limit.")
    site = SiteSpec.parse(sites.site(service, model_of(spec).site).definition)
    launcher, seconds = Launcher(site, service.home, service.settings.grace_seconds), []

    def run_job(job: Job) -> JobStatus:
        _show(job)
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
            _show(trial.first_job)
            return
        try:
            rows = trial.first_batch()
        finally:
            _show_reading(trial)
        if trial.left_running:
            _warn(MAY_BE_UNFINISHED)
        _report(spec, trial, rows)
        if spec.warm_start:
            _try_a_warm_start(spec, trial)
        if spec.deterministic:
            trial.repeat()
            print("A second run, with a new seed, gave the same values.")
    except (TrialFailed, SiteError, OSError) as error:
        raise TrialFailed(f"The check failed: {error}") from None
    batch = seconds[0] * spec.batch_length / len(rows)
    print(f"The check passed. At that pace a batch takes about {duration(batch)}.")


def _show_reading(trial: Trial) -> None:
    if trial.reading is None:
        return
    folders = re.compile(
        "|".join(re.escape(f"{f}/") for f in (trial.first_job.run_folder, trial.first_job.folder))
    )
    accounts = trial.reading.accounts
    for source, account in accounts[:_MOST_FILES]:
        print(f"\nHow {folders.sub('', source)} was read:")
        print("\n".join(f"  {line}" for line in account), flush=True)
    if len(accounts) > _MOST_FILES:
        print(f"  and {len(accounts) - _MOST_FILES} more files", flush=True)
    for note in trial.reading.notes:
        _warn(folders.sub("", note))


def _report(spec: CampaignSpec, trial: Trial, rows: dict[int, Values]) -> None:
    resumption = None
    try:
        resumption = trial.second_batch() if spec.continuation == "resume" else None
    finally:
        _print_rows(spec, rows | (resumption.rows if resumption else {}))
    if resumption and resumption.uncertainty:
        warning = "The model gave the next iteration, but may not have carried on."
        _warn(f"{warning} {resumption.uncertainty}")
    elif resumption:
        print("The model carried on from where its first call stopped.")


def _try_a_warm_start(spec: CampaignSpec, trial: Trial) -> None:
    print("\nNow a warm start, and calls to compare it with.")
    warm = WarmTrial(trial).run()
    _print_rows(spec, warm.rows)
    if warm.uncertainty:
        _warn(f"The warm start ran, but may have kept the old parameters. {warm.uncertainty}")
    else:
        print("The warm start carried on from the checkpoint, with the new parameters.")


def _show(job: Job) -> None:
    """The exact command, and for a first call the inputs as the model will find them."""
    first, last, model = job.batch.first_iteration, job.batch.last_iteration, model_of(job.spec)
    span = f"Iteration {first}" if first == last else f"Iterations {first} to {last}"
    copied = f", a copy of {job.parent_folder.name}" if job.parent_folder else ""
    print(f"\n{span}, in {job.there(job.run_folder)}{copied}:")
    own = [f"{name}={shlex.quote(job.environment[name])}" for name in model.environment or ()]
    print(" ", *own, shlex.join(job.command))
    if job.batch.id == 1:
        job.write_inputs()
        print(f"  CALIBRANT_PARAMETERS holds {job.parameters_file.read_text().strip()}")
        templates = list((model.templates or {}).items())
        for name, source in templates[:_MOST_FILES]:
            _show_filled(Path(model.directory or ".") / source, job.run_folder / name)
        if len(templates) > _MOST_FILES:
            print(f"  and {len(templates) - _MOST_FILES} more templates")
    sys.stdout.flush()


def _show_filled(template: Path, written: Path) -> None:
    before, after = (decode(path.read_bytes()).split("\n") for path in (template, written))
    before = before[len(before) - len(after) :]  # a PEST template's first line is not written
    pairs = enumerate(zip(before, after, strict=False), 1)
    filled = [(number, line) for number, (old, line) in pairs if old != line]
    print(f"  {written.name}, where it differs from its template:")
    for number, line in filled[:_MOST_LINES]:
        print(f"  {number:5} | {line[:200]}")
    if len(filled) > _MOST_LINES:
        print(f"        and {len(filled) - _MOST_LINES} more lines")


def _print_rows(spec: CampaignSpec, rows: dict[int, Values]) -> None:
    outputs = spec.outputs
    shown = table("metric", *(f"iteration {number}" for number in rows), "target", "tolerance")
    for name in (name for name in outputs.places if name not in outputs.series):
        read = ("missing" if row[name] is None else f"{row[name]:.10g}" for row in rows.values())
        target = spec.targets.get(name)
        given = (aim(target.aim, target.bound), f"{target.width:.6g}") if target else ("forecast",)
        shown.add_row(name, *read, *given)
    paired = table(
        "series", "paired", "for validation", "empty", "first key", "observed", "modelled"
    )
    for name, series in outputs.series.items():
        values = np.asarray(rows[max(rows)][name])
        counts = f"{len(values):,} of {len(series):,}", f"{(~series.fitted).sum():,}"
        first = series.labels[0], f"{series.observed[0]:.10g}", f"{values[0]:.10g}"
        paired.add_row(name, *counts, f"{np.isnan(values).sum():,}", *first)
    for each in (paired, shown):
        if each.row_count:
            console().print(each)
    for name, series in outputs.series.items():
        given_values = (spec.targets[name].observed or {}).values()
        gaps = sum(value is None for value in given_values)
        if skipped := len(given_values) - len(series):
            print(
                f"{name}: skipped {counted(gaps, 'gap')} and {skipped - gaps:,} outside its window."
            )


def _warn(message: str) -> None:
    say(f"Warning: {message}")
