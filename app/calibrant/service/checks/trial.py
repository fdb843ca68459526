"""A trial of a model: the shortest calls that show whether it is connected correctly."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from calibrant.errors import CalibrantError
from calibrant.model_io.iteration_numbers import Expected, found_before
from calibrant.model_io.output import OutputRows, model_of, read_output
from calibrant.model_io.shortfall import held_to_the_end, shortfall
from calibrant.readers.records import UnreadableOutput
from calibrant.service.batches.failures import LEFT_RUNNING, crash_report, loss_in, report
from calibrant.service.batches.jobs import Job, JobStatus
from calibrant.service.checks.checkpoint_watch import CheckpointWatch
from calibrant.service.checks.columns import Written, written_by
from calibrant.service.checks.journal import Journal
from calibrant.spec.batch import Batch, run_seed
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.outputs import Values
from calibrant.spec.site import SiteSpec
from calibrant.store.base import Json, new_id, now

RunJob = Callable[[Job], JobStatus]  # to its end

_USE_RESTART = 'Make it carry on from a checkpoint, or set model.continuation = "restart".'
_READING_KEYS = ("sources", "counters", "cursors", "notes", "accounts", "advice")
_ROUNDING = 1e-3  # tolerances by which two runs of a deterministic model may differ


class TrialFailed(CalibrantError):
    """The model did not do what its definition says."""


@dataclass(frozen=True)
class Resumption:
    rows: dict[int, Values]
    uncertainty: str | None  # why it is not certain that the model carried on


def new_folder(site: str) -> str:
    """For a check's files, from the home. Pruning finds it by the site's name."""
    return f"checks/{time.strftime('%Y%m%d-%H%M%S')}-{new_id()[:8]}.{site}"


def first_batch_of(spec: CampaignSpec) -> Batch:
    # Two iterations are the fewest that show how the output counts them.
    last = min(spec.batch_length, 2)
    return Batch(1, 1, spec.space.first_vector(), 1, last, run_seed(spec.search, 1))


class Trial:
    """With the `folder` and the `journal` of an earlier one, it carries on from there."""

    def __init__(
        self,
        spec: CampaignSpec,
        site: SiteSpec,
        home: Path,
        run_job: RunJob,
        folder: str | None = None,
        journal: Journal | None = None,
    ) -> None:
        self.spec, self._site, self._home, self._run_job = spec, site, home, run_job
        self.journal = journal or Journal()
        self._folder = home / (folder or new_folder(model_of(spec).site))
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._first = first_batch_of(spec)
        self.first_job = self.job(self._first, "run", afresh=True)
        self.rows: dict[int, Values] = {}  # of the first run, so far
        self.counters: Json = {}
        self.reading: OutputRows | None = None  # of the first call
        self.left_running = False  # by the latest call
        self._has_called = False
        self._ahead: dict[int, Values] = {}  # a model that logs its initial state has one row more

    def first_call(self) -> None:
        """Raises TrialFailed unless the command exits with 0."""
        if not self._has_called:
            self._require_success(self.first_job, self._run_job(self.first_job))
            self._has_called = True

    def written(self) -> Written:
        """All the columns of the first call."""
        self.first_call()
        model, expected = model_of(self.spec), self.expected(self.first_job)
        plain = self.journal.once("written", lambda: written_by(model, expected).model_dump())
        return Written.model_validate(plain)

    def first_batch(self) -> dict[int, Values]:
        job = self.first_job
        self.first_call()
        reading = self.reading = self._read(job, None)
        rows = self.rows = self.rows_in(job, reading)
        self.counters, self._ahead = reading.counters, reading.rows
        for name, target in self.spec.targets.items():
            low = np.array(rows[job.batch.last_iteration][name], float, ndmin=1) <= 0
            if target.errors == "lognormal" and low.any():
                raise TrialFailed(
                    f'{reading.sources[name]} has 0 or less for "{name}" at the key '
                    f'"{target.series.labels[np.argmax(low)]}". Lognormal errors need values '
                    'above 0. Use errors = "normal", or leave that key out.'
                )
        return rows

    def second_batch(self) -> Resumption:
        """One more iteration, with the evidence that the model did not start over for it."""
        following = self._first.last_iteration + 1
        batch = replace(self._first, id=2, first_iteration=following, last_iteration=following)
        job = replace(self.job(batch, "run", afresh=False), reads_are_watched=True)

        def prepare() -> Json:
            job.write_inputs()
            return asdict(CheckpointWatch.begin(self.first_job, self._folder / "links"))

        left = CheckpointWatch(**self.journal.once("watch", prepare))
        self._require_success(job, self._run_job(job))
        # Before Calibrant itself reads any of it. Copies of a host's files show nothing.
        was_read = None if self._site.host else self.journal.once("was-read", left.was_read)
        reading = self._read(job, self.counters)
        rows = self.rows_in(job, replace(reading, rows=self._ahead | reading.rows))
        self.rows, self.counters = self.rows | rows, reading.counters
        each = (rows[following], self.rows[1], self.rows[2])
        latest, first, second = (self.spec.outputs.pack(row).tobytes() for row in each)
        if latest == first != second:
            raise TrialFailed(
                f"Iteration {following} repeats iteration 1, so the model started over. "
                f"{_USE_RESTART}"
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
            return "The files' access times do not show whether the model read a checkpoint."
        job = self.job(replace(batch, id=3), "empty-run", afresh=True)
        if self._run_job(job).exit_code == 0:
            whole = replace(self.expected(job), first_iteration=1)
            with suppress(UnreadableOutput):
                rows = read_output(self.spec, whole, True).rows
                if all(number in rows for number in range(1, batch.last_iteration + 1)):
                    return (
                        "It most likely started over. Going by access times, it read no file from "
                        "its first call. In an empty folder, it writes every iteration from 1. "
                        f"{_USE_RESTART}"
                    )
        return (
            "Going by access times, it read no file from its first call. That is fine if it needs "
            "no checkpoint, or reads it on another machine."
        )

    def job(self, batch: Batch, run: str, afresh: bool) -> Job:
        folders = self._home, self._folder, self._folder / run, self._folder / f"call-{batch.id}"
        name, made = self.journal.once(f"job-{batch.id}", lambda: [new_id(), now().isoformat()])
        created_at = datetime.fromisoformat(made)
        return Job(name, "", self.spec, self._site, batch, *folders, created_at, afresh)

    def expected(self, job: Job) -> Expected:
        span = job.batch.first_iteration, job.batch.last_iteration
        expected = Expected(*span, job.run_folder, job.folder, self.spec.continuation == "resume")
        # When the first call is read again later, the second may have changed its files.
        second, outputs = self._folder / "call-2", model_of(self.spec).output
        growing = [output.file for output in outputs if output.file and not output.is_glob]
        is_kept = growing and all((found_before(second) / file).exists() for file in growing)
        if job.batch.id == 1 and is_kept:
            return replace(expected, next_attempt_folder=second)
        return expected

    def run(self, job: Job, counters: Json | None) -> OutputRows:
        self._require_success(job, self._run_job(job))
        return self._read(job, counters)

    def _require_success(self, job: Job, ending: JobStatus) -> None:
        if ending.exit_code != 0:
            if loss := loss_in(job, ending):
                raise TrialFailed(report(f"the model {loss.how}.", job, ending.exit_code))
            raise TrialFailed(crash_report(job, ending.exit_code))
        self.left_running = ending.left_running

    def _read(self, job: Job, counters: Json | None) -> OutputRows:
        def read() -> Json:
            return _plain_reading(read_output(self.spec, self.expected(job), True, counters))

        try:
            return _reading_from(self.journal.once(f"reading-{job.batch.id}", read))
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


def _plain_reading(reading: OutputRows) -> Json:
    rows = {
        number: {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in row.items()}
        for number, row in reading.rows.items()
    }
    return {"rows": rows} | {key: getattr(reading, key) for key in _READING_KEYS}


def _reading_from(plain: Json) -> OutputRows:
    rows = {
        int(number): {k: np.array(v, float) if isinstance(v, list) else v for k, v in row.items()}
        for number, row in plain["rows"].items()
    }
    return OutputRows(rows, **{key: plain[key] for key in _READING_KEYS})
