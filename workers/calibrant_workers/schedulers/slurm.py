"""Jobs under Slurm, known by name: a name is committed before sbatch runs, and an id is not."""

import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime

from calibrant.service.batches.jobs import Job, JobStatus, Loss
from calibrant.spec.schedulers.slurm import Slurm
from calibrant_workers.hosts import CommandResult, Refused, SiteError, Unreachable
from calibrant_workers.job_script import Record
from calibrant_workers.schedulers import CheckStep, Scheduler

_PREFIX = "calibrant-"
_MOST_NAMES = 2000  # in one argument
_QUEUED = (
    "PENDING",
    "CONFIGURING",
    "REQUEUED",
    "REQUEUE_HOLD",
    "REQUEUE_FED",
    "RESV_DEL_HOLD",
    "SPECIAL_EXIT",
)
_SUSPENDED = ("SUSPENDED", "STOPPED")
_BY_ITSELF = ("COMPLETED", "FAILED")
_LOSSES = {
    "TIMEOUT": Loss("site_time", "reached Slurm's time limit"),
    "DEADLINE": Loss("site_time", "reached Slurm's deadline"),
    "PREEMPTED": Loss("machine", "was preempted"),
    "NODE_FAIL": Loss("machine", "lost its node"),
    "BOOT_FAIL": Loss("machine", "got a node that did not boot"),
    "CANCELLED": Loss("machine", "was cancelled in Slurm"),
    "REVOKED": Loss("machine", "was revoked by Slurm"),
    "OUT_OF_MEMORY": Loss("killed", "was killed by Slurm for using too much memory"),
}
# Where a name has two jobs, the one that lost the claim has done nothing and ended.
_PRECEDENCE = ("missing", "ended", "queued", "running")
_PASSING = re.compile(
    r"unable to contact|timed out|temporarily|try again|MaxSubmit|zero bytes|connection re|munge"
    r"|authentication|standby mode|inactive or drain|i/o error|communication",
    re.IGNORECASE,
)
_HOPELESS = re.compile(
    r"invalid|unrecognized|not available|not be satisfied|not found|violates|denied|not permitted"
    r"|specification|requires an argument",
    re.IGNORECASE,
)
_CLEAN = (
    "unset SQUEUE_PARTITION SQUEUE_USERS SQUEUE_ACCOUNT SQUEUE_QOS SQUEUE_LICENSES SLURM_CLUSTERS"
)


class SlurmScheduler(Scheduler):
    tools = ("sbatch", "squeue", "scancel")
    kills_outright = False

    def submit(self, job: Job) -> str | None:
        folder = job.there(job.folder)
        own = f"--job-name={_PREFIX}{job.name}", f"--chdir={folder}", "--output=slurm.log"
        done = self._sbatch(*own, "--open-mode=append", "--parsable", f"{folder}/job.sh")
        job_id = re.search(r"^(\d+)(;.*)?$", done.output, re.MULTILINE)
        return job_id[1] if job_id else None

    def check(self) -> Iterator[CheckStep]:
        forecast = self._sbatch("--test-only", "--wrap=true").error_text
        yield "ok", f"Slurm accepts the options. {forecast}"
        if self.attempt("sacct --noheader --starttime=now --format=JobID").code == 0:
            yield "ok", "Accounting is on."
        else:
            yield "note", "Accounting is off, so Slurm may forget why a job was lost."

    def list_jobs(self, jobs: Sequence[Job]) -> dict[str, JobStatus]:
        which = f"--name={_names(jobs)}" if len(jobs) <= _MOST_NAMES else '--user="$(id -un)"'
        query = f"squeue --noheader --all --states=all {which} --format='%j|%i|%T|%r'"
        return _statuses(self.run(f"{_CLEAN}\n{query}").splitlines())

    def accounting(
        self, jobs: Sequence[Job], records: Mapping[str, Record]
    ) -> dict[str, JobStatus]:
        """Without accounting there is nothing to learn, and the jobs stay missing."""
        age = datetime.now(UTC) - min(job.created_at for job in jobs)
        span = (
            f"--starttime=now-{int(age.total_seconds()) + 3600} --name={_names(jobs[:_MOST_NAMES])}"
        )
        form = "--noheader --parsable2 --allocations --format=JobName,JobID,State,Reason"
        found = _statuses(self.attempt(f"{_CLEAN}\nsacct {span} {form}").output.splitlines())
        # Accounting lags, and can show a job as running long after it has gone.
        stale = ("queued", "running")
        return {
            n: JobStatus("missing", s.job_id) if s.state in stale else s for n, s in found.items()
        }

    def end(self, jobs: Sequence[Job]) -> None:
        # scancel takes only one name a call, but any number of ids.
        for start in range(0, len(jobs), _MOST_NAMES):
            query = f"squeue --noheader --all --name={_names(jobs[start : start + _MOST_NAMES])}"
            cancel = '[ -z "$ids" ] || scancel --quiet $ids'
            self.run(f"{_CLEAN}\nids=$({query} --states=all --format=%i) && {{ {cancel}; }}")

    def _sbatch(self, *arguments: str) -> CommandResult:
        options = (self.site.slurm or Slurm()).arguments
        command = shlex.join(["sbatch", *options, "--no-requeue", *arguments])
        if (done := self.attempt(f"{_CLEAN}\n{command}")).code == 0:
            return done
        if _PASSING.search(done.errors):
            raise Unreachable(done.error_text)
        raise (Refused if _HOPELESS.search(done.errors) else SiteError)(done.error_text)


def _names(jobs: Sequence[Job]) -> str:
    return ",".join(_PREFIX + job.name for job in jobs)


def _statuses(lines: Iterable[str]) -> dict[str, JobStatus]:
    rows = (line.strip().split("|", 3) for line in lines if line.count("|") >= 3)
    found = [(name.removeprefix(_PREFIX), _status(*rest)) for name, *rest in rows]
    return dict(sorted(found, key=lambda pair: _PRECEDENCE.index(pair[1].state)))


def _status(job_id: str, state: str, reason: str) -> JobStatus:
    state = state.partition(" ")[0]  # "CANCELLED by 0"
    if state in _QUEUED:
        return JobStatus("queued", job_id, None if reason == "None" else reason)
    if state in _LOSSES:
        return JobStatus("ended", job_id, loss=_LOSSES[state])
    if state in _BY_ITSELF:
        # Only its exit record can say how it went, and a network file system may show that late.
        return JobStatus("missing", job_id, f"left no exit code, though Slurm says {state}")
    return JobStatus("running", job_id, suspended=state in _SUSPENDED)
