"""A trial of a model: the shortest batch that shows whether it is connected. Nothing is stored."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from calibrant.errors import CalibrantError
from calibrant.model_io.iteration_numbers import Expected
from calibrant.model_io.output import OutputRows, model_of, output_files, read_output
from calibrant.model_io.shortfall import held_to_the_end, shortfall
from calibrant.readers.records import UnreadableOutput
from calibrant.service.batches.failures import LEFT_RUNNING, crash_report, loss_in, report
from calibrant.service.batches.jobs import Job, JobStatus
from calibrant.spec.batch import Batch, run_seed
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.outputs import Values
from calibrant.spec.site import SiteSpec
from calibrant.store.base import Json, new_id, now

RunJob = Callable[[Job], JobStatus]  # to its end

_USE_RESTART = 'Make it carry on from a checkpoint, or set model.continuation = "restart".'
_ROUNDING = 1e-3  # tolerances by which two runs of a deterministic model may differ


class TrialFailed(CalibrantError):
    """The model did not do what its definition says."""


@dataclass(frozen=True)
class Resumption:
    rows: dict[int, Values]
    uncertainty: str | None  # why it is not certain that the model carried on


class Trial:
    def __init__(self, spec: CampaignSpec, site: SiteSpec, home: Path, run_job: RunJob) -> None:
        self.spec, self._site, self._home, self._run_job = spec, site, home, run_job
        (home / "checks").mkdir(parents=True, exist_ok=True)
        name = f".{model_of(spec).site}", time.strftime("%Y%m%d-%H%M%S-")  # pruning goes by site
        self._folder = Path(mkdtemp(*name, dir=home / "checks"))
        parameters = spec.space.first_vector()
        # Two iterations are the fewest that show how the output counts them.
        last = min(spec.batch_length, 2)
        self._first = Batch(1, 1, parameters, 1, last, run_seed(spec.search, 1))
        self.first_job = self.job(self._first, "run", afresh=True)
        self.rows: dict[int, Values] = {}  # of the first run, so far
        self.counters: Json = {}
        self.reading: OutputRows | None = None  # of the first call
        self.left_running = False  # by the latest call
        self._ahead: dict[int, Values] = {}  # a model that logs its initial state has one row more

    def first_batch(self) -> dict[int, Values]:
        job = self.first_job
        reading = self.reading = self.run(job, None)
        rows = self.rows = self.rows_in(job, reading)
        self.counters, self._ahead = reading.counters, reading.rows
        for name, target in self.spec.targets.items():
            low = np.array(rows[job.batch.last_iteration][name], float, ndmin=1) <= 0
            if target.errors == "lognormal" and low.any():
                raise TrialFailed(
                    f'{reading.sources[name]} has 0 or less for "{name}" at the key '
                    f'"{target.series.labels[np.argmax(low)]}", which has no logarithm. Use errors '
                    '= "normal", or leave that key out.'
                )
        return rows

    def second_batch(self) -> Resumption:
        """One more iteration, with the evidence that the model did not start over for it."""
        following = self._first.last_iteration + 1
        batch = replace(self._first, id=2, first_iteration=following, last_iteration=following)
        job = replace(self.job(batch, "run", afresh=False), reads_are_watched=True)
        job.write_inputs()
        left = CheckpointWatch(self.first_job, self._folder / "links")
        ending = self._run_job(job)
        # Before Calibrant itself reads any of it. Copies of a host's files show nothing.
        was_read = None if self._site.host else left.was_read()
        reading = self._read(job, ending, self.counters)
        rows = self.rows_in(job, replace(reading, rows=self._ahead | reading.rows))
        self.rows, self.counters = self.rows | rows, reading.counters
        each = (rows[following], self.rows[1], self.rows[2])
        latest, first, second = (self.spec.outputs.pack(row).tobytes() for row in each)
        if latest == first != second:
            raise TrialFailed(
                f"Iteration {following} repeats iteration 1: it started over. {_USE_RESTART}"
            )
        if was_read or left.has_kept_its_numbered_files():
            return Resumption(rows, None)
        # Another node's reads may leave no trace on this machine.
        seems_unread = was_read is False and self._site.on_worker
        return Resumption(rows, self._uncertainty(batch, seems_unread))

    def repeat(self) -> None:
        """The first batch again, with another seed. A deterministic model gives the same rows."""
        batch = replace(self._first, id=4, run_id=2, seed=run_seed(self.spec.search, 2))
        job = self.job(batch, "repeat", afresh=True)
        for number, row in self.rows_in(job, self.run(job, self.counters)).items():
            outputs = self.spec.outputs
            both = np.array([outputs.pack(each) for each in (self.rows[number], row)])
            for name, target in self.spec.targets.items():
                first, second = both[:, outputs.places[name]]
                scale = (
                    np.abs(target.series.observed).max() / 1000
                    if target.is_series
                    else target.width
                )
                if not (same := np.isclose(first, second, 0, _ROUNDING * scale, True)).all():
                    key = int(np.argmin(same))
                    shown = [
                        "no value" if np.isnan(v[key]) else f"{v[key]:.10g}"
                        for v in (first, second)
                    ]
                    raise TrialFailed(
                        f'At iteration {number}, "{name}" had {shown[0]} in one run and {shown[1]} '
                        "in another with the same parameters and a new seed. Remove "
                        "model.deterministic, or make the model give the same output every time."
                    )

    def _uncertainty(self, batch: Batch, seems_unread: bool) -> str:
        """A model that starts over writes the earlier iterations even in an empty folder.

        So may a sound one, and a read need not move an access time. So this never fails a model.
        """
        if not seems_unread:
            return "Its files' access times do not show whether it read a checkpoint."
        job = self.job(replace(batch, id=3), "empty-run", afresh=True)
        if self._run_job(job).exit_code == 0:
            whole = replace(self.expected(job), first_iteration=1)
            with suppress(UnreadableOutput):
                rows = read_output(self.spec, whole, True).rows
                if all(number in rows for number in range(1, batch.last_iteration + 1)):
                    return (
                        "It has most likely started over: access times show no read of a file "
                        "that its first call left, and in an empty folder it writes every "
                        f"iteration from 1. {_USE_RESTART}"
                    )
        return (
            "Access times show no read of a file that its first call left. That is right if it "
            "needs no state, or reads it on another machine."
        )

    def job(self, batch: Batch, run: str, afresh: bool) -> Job:
        folders = self._home, self._folder, self._folder / run, self._folder / f"call-{batch.id}"
        return Job(new_id(), "", self.spec, self._site, batch, *folders, now(), afresh)

    def expected(self, job: Job) -> Expected:
        span = job.batch.first_iteration, job.batch.last_iteration
        return Expected(*span, job.run_folder, job.folder, self.spec.continuation == "resume")

    def run(self, job: Job, counters: Json | None) -> OutputRows:
        return self._read(job, self._run_job(job), counters)

    def _read(self, job: Job, ending: JobStatus, counters: Json | None) -> OutputRows:
        if ending.exit_code != 0:
            if loss := loss_in(job, ending):
                raise TrialFailed(report(f"the model {loss.how}.", job, ending.exit_code))
            raise TrialFailed(crash_report(job, ending.exit_code))
        self.left_running = ending.left_running
        try:
            return read_output(self.spec, self.expected(job), True, counters)
        except UnreadableOutput as error:
            raise TrialFailed(
                report(LEFT_RUNNING if self.left_running else str(error), job, 0)
            ) from None

    def rows_in(self, job: Job, reading: OutputRows) -> dict[int, Values]:
        rows, first, last = reading.rows, job.batch.first_iteration, job.batch.last_iteration
        if model_of(self.spec).stops_when_converged and not self.left_running:
            before = self.rows if job.run_folder == self.first_job.run_folder else {}
            held = held_to_the_end(before | rows, first, last)
            rows = {n: held.get(n, {}) | rows.get(n, {}) for n in (*rows, *held)}
        if lack := shortfall(self.spec, self.expected(job), rows, reading):
            cause = LEFT_RUNNING if self.left_running else f"the model ended, but {lack.text}"
            raise TrialFailed(report(cause, job, 0))
        return {n: rows[n] for n in range(first, last + 1)}


class CheckpointWatch:
    """The files that a first call wrote, watched for reads by their access times."""

    def __init__(self, first: Job, links: Path) -> None:
        model = model_of(first.spec)
        given = {first.run_folder / name for name in model.templates or ()}
        began = first.parameters_file.stat().st_mtime_ns
        files = [
            path for path in first.run_folder.rglob("*") if path.is_file() and path not in given
        ]
        files = [path for path in files if "__pycache__" not in path.parts]
        written = [p for p in files if not p.is_symlink() and p.stat().st_mtime_ns >= began]
        self._numbered = {}
        if any(output.is_glob for output in model.output):
            self._numbered = {
                p: p.stat().st_mtime_ns for p in output_files(model, first.run_folder)
            }
        self._times = {path.stat().st_mtime_ns for path in written}
        links.mkdir()
        (probe := links / "probe").write_text("probe")
        self._links: list[Path] | None = [links / str(index) for index in range(len(written))]
        try:
            for path, link in zip(written, self._links, strict=True):
                os.link(path, link)  # holds the file, should the model replace it
            for link in (probe, *self._links):
                os.utime(link, ns=(0, link.stat().st_mtime_ns))
            probe.read_text()
        except OSError:
            self._links = None
        if not probe.stat().st_atime_ns:
            self._links = None

    def was_read(self) -> bool | None:
        """None where that cannot be told."""
        if self._links is None:
            return None
        read = [status for status in map(Path.stat, self._links) if status.st_atime_ns]
        # A file that was read only after being written again may be mere scratch.
        as_left = (s.st_mtime_ns in self._times or s.st_atime_ns <= s.st_mtime_ns for s in read)
        return bool(read) and (any(as_left) or None)

    def has_kept_its_numbered_files(self) -> bool:
        times = self._numbered.items()
        return any(path.exists() and path.stat().st_mtime_ns == time for path, time in times)
