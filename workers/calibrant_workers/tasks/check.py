"""Carrying a site's checks one step further: starting a job, looking at it, or reading its output.

Like every task, this never waits for a model. service/checks/journal.py says how.
"""

import logging
import os
import shlex
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

from pydantic import TypeAdapter

from calibrant.errors import CalibrantError, Unavailable
from calibrant.readers.text import tail
from calibrant.schemas.checks import (
    CheckCall,
    CheckNote,
    CheckReading,
    CheckReport,
    CheckTable,
    OutputColumn,
)
from calibrant.service.batches.jobs import Job, JobStatus, Loss
from calibrant.service.checks import model_check, stored
from calibrant.service.checks.journal import Journal
from calibrant.service.checks.subjects import ENDING_SECONDS
from calibrant.service.checks.trial import Trial, TrialFailed
from calibrant.service.context import Service
from calibrant.service.periodic.locks import poll_pause
from calibrant.spec.campaign import CampaignSpec
from calibrant_workers import site_check
from calibrant_workers.hosts import SiteError, Unreachable
from calibrant_workers.launcher import Launcher

log = logging.getLogger(__name__)

_LOG_LINES, _MOST_FILES = 40, 30
_STATUS = TypeAdapter(JobStatus)
_GONE = "The check's folder has been removed. Run a new check."


class _NotYet(Exception):
    """A job has not ended, so the check carries on at the next poll."""


class _Stopped(Exception):
    """The check was cancelled, and no job of it is left."""


@dataclass
class _Progress:
    """Of one job. Times are in seconds since the epoch."""

    machine: str  # that started it
    began: float  # when it was last seen in a queue
    seen_at: float
    is_submitted: bool = False
    heartbeat: str | None = None
    ended_at: float | None = None


def run_checks(service: Service, site_name: str) -> None:
    for check_id in stored.due(service, site_name):
        with service.database.lock(f"check-{site_name}-{check_id[0]}") as held:
            if held and (work := stored.take(service, check_id)):
                _CheckRun(service, work).advance()


class _CheckRun:
    def __init__(self, service: Service, work: stored.Assignment) -> None:
        self._service, self._work = service, work
        self._launcher = Launcher(work.site, service.home, service.settings.grace_seconds)
        self._journal = self._journal_of(work.id)
        self._report = CheckReport(notes=work.warnings)
        self._columns: list[OutputColumn] = []

    def advance(self) -> None:
        work, failure, pause = self._work, None, None
        try:
            if (work.has_begun or work.reread_of) and not self._has_its_folder():
                raise TrialFailed(_GONE)
            self._check_model(work.spec) if work.spec else self._check_site()
        except _NotYet:
            pause = poll_pause(work.site, self._service.settings, work.age)
            with suppress(OSError):  # pruning goes by the folder's age
                os.utime(self._service.home / work.folder)
        except _Stopped:
            pass
        except Unavailable:
            raise
        except (CalibrantError, OSError) as error:
            failure = str(error)
        except Exception as error:  # or it would be tried again at every tick
            log.exception("A check failed.")
            failure = f"An unexpected error stopped the check: {error!r}"
        report = self._report.model_copy(update={"failure": failure})
        stored.record(self._service, work, report, self._columns, pause)
        if not (work.spec or failure) and pause is None:
            with suppress(SiteError, OSError):
                self._launcher.remove(work.folder)

    def _check_site(self) -> None:
        def inspect() -> list[tuple[str, str]]:
            steps: list[tuple[str, str]] = []
            try:
                steps += site_check.inspect(self._launcher, self._work.site)
            except SiteError as error:
                steps.append(("FAILED", str(error)))
            return steps

        trial = self._trial(site_check.probe_campaign(self._work.site_name))
        for mark, text in self._journal.once("inspection", inspect):
            if mark == "FAILED":
                raise TrialFailed(text)
            self._tell(CheckNote(level=mark, text=text))
        site_check.run_probe(trial)
        self._tell(CheckNote(level="ok", text="A test job ran, and its output was read."))

    def _check_model(self, spec: CampaignSpec) -> None:
        if earlier := self._work.reread_of:
            for step in ("job-1", "call-1", "ending-1"):
                self._journal.put(step, self._journal_of(earlier).get(step))
        trial = self._trial(spec)
        if earlier:
            self._launcher.host.forget_refusals()
            self._launcher.host.fetch([trial.first_job], final=True)
        self._columns = trial.written().columns
        if not earlier:
            model_check.check_model(trial, self._tell)
        elif rows := model_check.check_first_call(trial, self._tell):
            model_check.tell_values(spec, rows, self._tell)
        if not earlier and (seconds := self._report.calls[0].seconds) is not None:
            self._tell(CheckNote(level="note", text=model_check.pace_of(spec, seconds)))

    def _trial(self, spec: CampaignSpec) -> Trial:
        work, home = self._work, self._service.home
        return Trial(spec, work.site, home, self._run_job, work.folder, self._journal)

    def _tell(self, finding: model_check.Finding) -> None:
        if isinstance(finding, CheckReading):
            self._report.readings.append(finding)
        elif isinstance(finding, CheckTable):
            self._report.tables.append(finding)
        else:
            self._report.notes.append(finding)

    def _run_job(self, job: Job) -> JobStatus:
        number, journal = job.batch.id, self._journal
        call = journal.once(f"call-{number}", lambda: model_check.describe(job).model_dump())
        self._report.calls.append(CheckCall(**call))
        try:
            ending = journal.once(f"ending-{number}", lambda: self._follow(job))
        finally:
            logs = tail(job.output_log, _LOG_LINES), tail(job.error_log, _LOG_LINES)
            self._update_call(stdout=logs[0], stderr=logs[1])
        status = _STATUS.validate_python(ending["status"])
        self._update_call(state="ended", remark=None, exit_code=status.exit_code)
        self._update_call(seconds=ending["seconds"], files=ending["files"])
        return status

    def _follow(self, job: Job) -> dict[str, object]:
        """How the job ended. Until it has, this raises _NotYet."""
        step, machine = f"progress-{job.batch.id}", self._service.location.machine
        progress = _Progress(machine, time.time(), time.time())
        if is_known := self._journal.has(step):
            progress = _Progress(**self._journal.get(step))
        job = replace(job, foreign=job.site.on_worker and progress.machine != machine)
        if (cancelled_for := self._work.cancelled_for) is not None:
            try:
                self._launcher.end([job] * is_known)
            except SiteError:
                if cancelled_for < ENDING_SECONDS:
                    raise _NotYet from None
            raise _Stopped
        try:
            if not progress.is_submitted:
                self._journal.put(step, asdict(progress))  # so that cancelling can find the job
                self._start(job, progress)
            status = self._look(job, progress)
            ending = {"seconds": _seconds(job, progress), "files": self._files(job)}
        except _NotYet:
            with suppress(OSError):  # a full disk must not leave a running job unwatched
                self._journal.put(step, asdict(progress))
            raise
        except Exception:
            self._end(job)
            raise
        self._end(job)
        return ending | {"status": asdict(status)}

    def _start(self, job: Job, progress: _Progress) -> None:
        self._launcher.host.forget_refusals()
        self._launcher.start(job)
        progress.is_submitted, progress.began = True, time.time()

    def _look(self, job: Job, progress: _Progress) -> JobStatus:
        """Raises _NotYet unless the job has ended and its output is here."""
        launcher, grace, now = self._launcher, self._service.settings.grace_seconds, time.time()
        try:
            statuses, trouble = launcher.look([job])
            status = statuses[job.name]
            if status.claimed:
                launcher.host.fetch([job], final=status.state == "ended")
        except Unreachable as error:
            self._update_call(remark=f"The site cannot be reached. {error}")
            raise _NotYet from None
        state = "running" if status.claimed else "queued"
        self._update_call(state=state, remark=trouble or status.remark)
        if status.state == "ended":
            progress.ended_at = progress.ended_at or now
            if launcher.has_output(job, status) or now - progress.ended_at >= grace:
                return status
        elif status.state == "queued":
            progress.began = progress.seen_at = now
        elif status.state != "missing" or status.heartbeat != progress.heartbeat:
            progress.seen_at, progress.heartbeat = now, status.heartbeat
        elif now - progress.seen_at > grace:
            return replace(status, loss=Loss("machine", status.remark or "vanished"))
        raise _NotYet

    def _files(self, job: Job) -> list[str]:
        folder = shlex.quote(job.there(job.run_folder))
        with suppress(SiteError):
            found = self._launcher.host.run(f"cd {folder} && find . -type f | head -{_MOST_FILES}")
            return sorted(line.removeprefix("./") for line in found.splitlines())
        return []

    def _end(self, job: Job) -> None:
        with suppress(SiteError):
            self._launcher.end([job])

    def _update_call(self, **facts: object) -> None:
        self._report.calls[-1] = self._report.calls[-1].model_copy(update=facts)

    def _journal_of(self, check_id: str) -> Journal:
        return Journal(self._service.home / self._work.folder / "journal" / check_id)

    def _has_its_folder(self) -> bool:
        """Without its journal, a check would start the model a second time."""
        return self._journal_of(self._work.reread_of or self._work.id).has("job-1")


def _seconds(job: Job, progress: _Progress) -> float:
    """By the job's own records where the worker sees them, since polls may be far apart."""
    with suppress(OSError):
        began, ended = ((job.folder / name).stat().st_mtime for name in ("claim", "exit-code"))
        return max(ended - began, 0.001)
    return (progress.ended_at or time.time()) - progress.began
