"""The check of a model: which calls it makes, and what it says of them.

`calibrant check` prints each finding as it comes. A worker collects them into a report.
"""

import shlex
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from calibrant.answers.number_format import counted, listed
from calibrant.model_io.definition_checks import unmentioned
from calibrant.model_io.output import model_of
from calibrant.model_io.run_folder import sources
from calibrant.readers.text import decode
from calibrant.schemas.checks import (
    CheckCall,
    CheckNote,
    CheckReading,
    CheckTable,
    FilledLine,
    FilledTemplate,
)
from calibrant.service.batches.failures import MAY_BE_UNFINISHED, report
from calibrant.service.batches.jobs import Job
from calibrant.service.checks.trial import Trial, TrialFailed, first_batch_of
from calibrant.service.checks.warm_trial import WarmTrial
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.durations import duration
from calibrant.spec.outputs import Values

Finding = CheckNote | CheckReading | CheckTable
Tell = Callable[[Finding], None]

_MOST_LINES = 12
_MOST_FILES = 10
_BOUNDS = {None: "", "at_least": ">= ", "at_most": "<= "}


def cost_of(spec: CampaignSpec) -> str:
    """The model time that a check spends, for a person to read before it starts."""
    first = first_batch_of(spec).last_iteration
    certain, possible = [first], []
    if spec.targets and spec.continuation == "resume":
        certain, possible = [*certain, 1], [first + 1]
    if spec.targets and spec.warm_start:
        certain += [2] * 4
    if spec.targets and spec.deterministic:
        certain.append(first)
    calls, most = len(certain + possible), "up to " * bool(possible)
    runs = f"The check runs the model {'once' if calls == 1 else f'{most}{calls} times'}"
    if spec.continuation == "none":
        return f"{runs}, from start to finish."
    total = " in all" * (calls > 1)
    return f"{runs}, and asks for {most}{sum(certain + possible)} iterations{total}."


def definition_warnings(spec: CampaignSpec) -> Iterator[str]:
    """Likely mistakes that show without running the model."""
    if names := unmentioned(spec):
        yield (
            f"The command, the templates and the variables have no placeholder for "
            f"{listed(names)}. Add one, such as {{{names[0]}}}, unless the model reads the JSON "
            "file that CALIBRANT_PARAMETERS names."
        )
    model = model_of(spec)
    brought = {path.name for key in ("copy_in", "link_in") for path in sources(model, key)}
    brought |= {Path(name).parts[0] for name in model.templates or ()}
    brought |= {Path(output.file).parts[0] for output in model.output if output.file}
    for word in model.command if model.directory else ():
        path = Path(word)
        if path.is_absolute() or not path.parts or path.parts[0] in brought or len(word) > 200:
            continue
        if Path(str(model.directory), path).is_file():
            yield (
                f"The command names {word}, which is in the model's folder, but it runs in a new "
                f"folder. If it reads that file, write {{model_dir}}/{path}, or list the file in "
                "model.copy_in."
            )


def check_first_call(trial: Trial, tell: Tell) -> dict[int, Values]:
    """Its rows, which are none if the model has no targets yet."""
    if not trial.spec.targets:
        _survey(trial, tell)
        return {}
    try:
        rows = trial.first_batch()
    finally:
        if reading := trial.reading:
            accounts = [CheckReading(source=s, lines=lines) for s, lines in reading.accounts]
            _tell_reading(trial, accounts, reading.notes, tell)
    if trial.left_running:
        tell(_warning(MAY_BE_UNFINISHED))
    return rows


def check_model(trial: Trial, tell: Tell) -> None:
    """Raises TrialFailed if the model does not do what its definition says."""
    if not (rows := check_first_call(trial, tell)):
        return
    spec, resumption = trial.spec, None
    try:
        resumption = trial.second_batch() if spec.continuation == "resume" else None
    finally:
        tell_values(spec, rows | (resumption.rows if resumption else {}), tell)
    if resumption and resumption.uncertainty:
        warning = "The model wrote the next iteration, but may not have used its checkpoint."
        tell(_warning(f"{warning} {resumption.uncertainty}"))
    elif resumption:
        tell(_passed("The model carried on from where its first call stopped."))
    if spec.warm_start:
        tell(CheckNote(level="note", text="The next calls test a warm start."))
        warm = WarmTrial(trial).run()
        tell_values(spec, warm.rows, tell)
        if warm.uncertainty:
            warning = "The warm start ran, but may have kept the old parameters."
            tell(_warning(f"{warning} {warm.uncertainty}"))
        else:
            tell(_passed("The warm start carried on from the checkpoint, with the new parameters."))
    if spec.deterministic:
        trial.repeat()
        tell(_passed("A second run, with a new seed, gave the same values."))


def pace_of(spec: CampaignSpec, seconds: float) -> str:
    """From the time that the first call took."""
    if spec.continuation == "none":
        return f"One run takes about {duration(seconds)}."
    batch = seconds * spec.batch_length / first_batch_of(spec).last_iteration
    return (
        f"At this speed, a batch of {spec.batch_length} iterations takes about {duration(batch)}."
    )


def _survey(trial: Trial, tell: Tell) -> None:
    written = trial.written()
    _tell_reading(trial, written.readings, written.warnings, tell)
    if written.problems:
        raise TrialFailed(report("\n".join(written.problems), trial.first_job, 0))
    count = counted(sum(column.is_numeric for column in written.columns), "numeric column")
    tell(_passed(f"The model ran, and wrote {count}. It has no default targets to compare."))


def _tell_reading(
    trial: Trial, readings: list[CheckReading], warnings: list[str], tell: Tell
) -> None:
    def shortened(text: str) -> str:
        job = trial.first_job
        return text.replace(f"{job.run_folder}/", "").replace(f"{job.folder}/", "")

    for reading in readings[:_MOST_FILES]:
        tell(reading.model_copy(update={"source": shortened(reading.source)}))
    if (more := len(readings) - _MOST_FILES) > 0:
        tell(CheckNote(level="note", text=f"{counted(more, 'more file')} could be read too."))
    for warning in warnings:
        tell(_warning(shortened(warning)))


def tell_values(spec: CampaignSpec, rows: dict[int, Values], tell: Tell) -> None:
    outputs, scalars, paired = spec.outputs, [], []
    for name in (name for name in outputs.places if name not in outputs.series):
        read = ("missing" if row[name] is None else f"{row[name]:.10g}" for row in rows.values())
        given = ["forecast", ""]
        if target := spec.targets.get(name):
            given = [f"{_BOUNDS[target.bound]}{target.aim:.10g}", f"{target.width:.6g}"]
        scalars.append([name, *read, *given])
    for name, series in outputs.series.items():
        values = np.asarray(rows[max(rows)][name])
        counts = f"{len(values):,} of {len(series):,}", f"{(~series.fitted).sum():,}"
        first = series.labels[0], f"{series.observed[0]:.10g}", f"{values[0]:.10g}"
        paired.append([name, *counts, f"{np.isnan(values).sum():,}", *first])
    if paired:
        header = ["series", "paired", "for validation", "empty", "first key", "observed"]
        tell(CheckTable(header=[*header, "modelled"], rows=paired))
    if scalars:
        iterations = [f"iteration {number}" for number in rows]
        iterations = ["result"] if spec.continuation == "none" else iterations
        tell(CheckTable(header=["metric", *iterations, "target", "tolerance"], rows=scalars))
    for name, series in outputs.series.items():
        observed = (spec.targets[name].observed or {}).values()
        gaps = sum(value is None for value in observed)
        if skipped := len(observed) - len(series):
            outside = counted(skipped - gaps, "observation")
            text = f"{name}: skipped {counted(gaps, 'gap')}, and {outside} outside its window."
            tell(CheckNote(level="note", text=text))


def describe(job: Job) -> CheckCall:
    """The exact command. For a first call, this also writes the inputs and shows them."""
    model = model_of(job.spec)
    variables = [f"{name}={shlex.quote(job.environment[name])}" for name in model.environment or ()]
    call = CheckCall(
        first_iteration=job.batch.first_iteration,
        last_iteration=job.batch.last_iteration,
        folder=job.there(job.run_folder),
        copy_of=job.parent_folder.name if job.parent_folder else None,
        command=" ".join([*variables, shlex.join(job.command)]),
    )
    if job.batch.id != 1:
        return call
    job.write_inputs()
    templates, directory = list((model.templates or {}).items()), Path(model.directory or ".")
    inputs = {
        "parameters": job.parameters_file.read_text().strip(),
        "templates": [
            _filled(name, directory / source, job.run_folder / name)
            for name, source in templates[:_MOST_FILES]
        ],
        "more_templates": len(templates[_MOST_FILES:]),
    }
    return call.model_copy(update=inputs)


def _filled(name: str, template: Path, written: Path) -> FilledTemplate:
    before, after = (decode(path.read_bytes()).split("\n") for path in (template, written))
    before = before[len(before) - len(after) :]  # a PEST template's first line is not written
    pairs = enumerate(zip(before, after, strict=False), 1)
    filled = [(number, line) for number, (old, line) in pairs if old != line]
    lines = [FilledLine(number=number, text=line[:200]) for number, line in filled[:_MOST_LINES]]
    return FilledTemplate(name=name, lines=lines, more_lines=len(filled) - len(lines))


def _warning(text: str) -> CheckNote:
    return CheckNote(level="warning", text=text)


def _passed(text: str) -> CheckNote:
    return CheckNote(level="ok", text=text)
