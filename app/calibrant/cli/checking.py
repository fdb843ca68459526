"""`check`: find a campaign's mistakes now, and not after twelve hours."""

import shlex
import sys
import time
from pathlib import Path

from calibrant.campaigns.jobs import Job
from calibrant.campaigns.lifecycle import check_runnable
from calibrant.campaigns.trial import Trial, TrialFailed
from calibrant.cli.tables import aim, console, table
from calibrant.cli.watching import duration
from calibrant.files.campaign_file import read_campaign
from calibrant.files.definition import unmentioned
from calibrant.files.expectation import Values
from calibrant.files.output import model_of
from calibrant.files.text import decode
from calibrant.settings import Settings
from calibrant.spec.campaign import CampaignSpec
from calibrant_workers.launchers import local

_MOST_LINES = 12


def check(path: Path, run: bool) -> None:
    spec = read_campaign(path)
    for warning in check_runnable(spec):
        _warn(warning)
    if names := unmentioned(spec):
        _warn(
            f"No command word, template or variable holds {', '.join(names)}. That is right only "
            "if the model reads the JSON file that CALIBRANT_PARAMETERS names."
        )
    print(f"{path} is valid.")
    seconds: list[float] = []

    def run_job(job: Job) -> int | None:
        _show(job)
        began = time.monotonic()
        code = local.run_to_end(job)
        seconds.append(time.monotonic() - began)
        return code

    try:
        trial = Trial(spec, Settings.from_environment().home_folder(), run_job)
        if not run:
            _show(trial.first_job)
            return
        rows = trial.first_batch()
        _report(spec, trial, rows)
    except (TrialFailed, OSError) as error:
        raise TrialFailed(f"The check failed: {error}") from None
    batch = seconds[0] * spec.batch_length / len(rows)
    print(f"The check passed. At that pace a batch takes about {duration(batch)}.")


def _report(spec: CampaignSpec, trial: Trial, rows: dict[int, Values]) -> None:
    resumption = None
    try:
        resumption = trial.second_batch() if spec.continuation == "resume" else None
    finally:
        _print_rows(spec, rows | (resumption.rows if resumption else {}))
    if resumption and resumption.doubt:
        _warn(f"The model gave the next iteration, but may not have carried on. {resumption.doubt}")
    elif resumption:
        print("The model carried on from where its first call stopped.")


def _show(job: Job) -> None:
    """The exact command, and for a first call the inputs as the model will find them."""
    first, last, model = job.batch.first_iteration, job.batch.last_iteration, model_of(job.spec)
    span = f"Iteration {first}" if first == last else f"Iterations {first} to {last}"
    print(f"\n{span}, in {job.run_folder}:")
    own = [f"{name}={shlex.quote(job.environment[name])}" for name in model.environment or ()]
    print(" ", *own, shlex.join(job.command))
    if job.batch.id == 1:
        job.folder.mkdir(parents=True, exist_ok=True)
        job.write_inputs()
        print(f"  CALIBRANT_PARAMETERS holds {job.parameters_file.read_text().strip()}")
        for name, source in (model.templates or {}).items():
            _show_filled(Path(model.directory or ".") / source, job.run_folder / name)
    sys.stdout.flush()


def _show_filled(template: Path, written: Path) -> None:
    before, after = (decode(path.read_bytes()).split("\n") for path in (template, written))
    before = before[len(before) - len(after) :]  # a PEST template's first line is not written
    pairs = enumerate(zip(before, after, strict=False), 1)
    filled = [(number, line) for number, (old, line) in pairs if old != line]
    print(f"  {written.name}, where it differs from {template.name}:")
    for number, line in filled[:_MOST_LINES]:
        print(f"  {number:5} | {line[:200]}")
    if len(filled) > _MOST_LINES:
        print(f"        and {len(filled) - _MOST_LINES} more lines")


def _print_rows(spec: CampaignSpec, rows: dict[int, Values]) -> None:
    shown = table("metric", *(f"iteration {number}" for number in rows), "target", "tolerance")
    for name, target in spec.targets.items():
        read = ("missing" if row[name] is None else f"{row[name]:.10g}" for row in rows.values())
        shown.add_row(name, *read, aim(target.aim, target.bound), f"{target.width:.6g}")
    console().print(shown)


def _warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)
