"""Jobs under Slurm, known by name: a name is committed before sbatch runs, and an id is not."""

import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime

from calibrant.errors import InvalidInput
from calibrant.service.batches.jobs import Job, JobStatus, Loss
from calibrant.spec.schedulers.slurm import Slurm
from calibrant_workers.hosts import CommandResult, Refused, SiteError, Unreachable
from calibrant_workers.job_script import Record
from calibrant_workers.schedulers import CheckStep, Scheduler
from calibrant_workers.schedulers.names import PREFIX, by_attempt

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
# From Slurm's table of errors (slurm_errno.c), and its names for limits. A limit on the number of
# submitted jobs comes with the same sentence as one on a job's size, and only its name differs.
_PASSING = re.compile(
    r"(Max|Grp)Submit|submissions disabled|presently disabled|usage threshold|rate limit"
    r"|inactive or drain|drained or reserved|in DOWN state|maintenance reservation"
    r"|not (available|usable) now|currently (un|not )available|nodes are busy|ports are in use"
    r"|unable to (contact|connect)|timed out|temporarily|try again|standby mode|i/o error"
    r"|zero bytes|connection re|(communication \w+|message (send|receive)) failure"
    r"|unexpected (message|missing socket)|header lengths|munge|authentication",
    re.IGNORECASE,
)
_HOPELESS = re.compile(
    r"invalid|unrecognized|ambiguous|not available|not be satisfied|not found|violates|denied"
    r"|not permitted|than permitted|specification|(requires|allow) an argument|too long"
    r"|no partition specified|not in this partition|(un|not )supported|dependency"
    r"|incompatible versions",
    re.IGNORECASE,
)
# Each would make a job that cannot be followed. SBATCH_ACCOUNT and its like are the user's to set.
_IGNORED = "SBATCH_ARRAY_INX", "SBATCH_WAIT", "SBATCH_CLUSTERS", "SLURM_CLUSTERS"
_CLEAN = (
    f"unset {' '.join(_IGNORED)} SBATCH_ERROR SBATCH_INPUT"
    " $(env | grep -aoE '^(SQUEUE|SCANCEL|SACCT)_[A-Z0-9_]*')"
)
# Without it, the controller sends every user's jobs, and squeue itself picks out the names.
_OWN = '--user="$(id -u)"'


class SlurmScheduler(Scheduler):
    tools = ("sbatch", "squeue", "scancel")
    kills_outright = False
    node_setup = (
        # In 22.05 and 23.02, srun does not inherit --cpus-per-task.
        '[ -z "${SLURM_CPUS_PER_TASK-}" ] || export SRUN_CPUS_PER_TASK="$SLURM_CPUS_PER_TASK"',
        # It does inherit a restricted --export, and would drop the model's own variables.
        "export SLURM_EXPORT_ENV=ALL",
    )

    def submit(self, job: Job) -> str | None:
        folder = job.there(job.folder)
        own = f"--job-name={PREFIX}{job.name}", f"--chdir={folder}", "--output=slurm.log"
        done = self._sbatch(*own, "--open-mode=append", "--parsable", f"{folder}/job.sh")
        if not (found := re.search(r"^(\d+)(?:;(\S+))?$", done.output, re.MULTILINE)):
            return None
        job_id, cluster = found.groups()
        # A site's own filter or wrapper can send a job elsewhere.
        if cluster not in (None, self._settings.cluster) and job.name not in self.list_jobs([job]):
            self.run(f"{_CLEAN}\n{shlex.join(['scancel', f'--clusters={cluster}', job_id])}")
            raise Refused(
                f'Slurm sent the job to the cluster "{cluster}", where Calibrant would not find '
                f'it, so it was cancelled. Set slurm.cluster = "{cluster}".'
            )
        return job_id

    def check(self) -> Iterator[CheckStep]:
        forecast = self._sbatch("--test-only", "--wrap=true").error_text
        yield "ok", f"Slurm accepts the options. {forecast}"
        for name in self.run("; ".join(f'echo "${{{name}+{name}}}"' for name in _IGNORED)).split():
            cure = " To choose a cluster, set slurm.cluster." * name.endswith("CLUSTERS")
            yield "note", f"{name} is set there, and Calibrant's jobs ignore it.{cure}"
        if self.attempt(self._query("sacct", "--starttime=now --format=JobID")).code == 0:
            yield "ok", "Accounting is on."
        else:
            yield "note", "Accounting is off, so Slurm may forget why a job was lost."

    def list_jobs(self, jobs: Sequence[Job]) -> dict[str, JobStatus]:
        which = f"--name={_names(jobs)}" if len(jobs) <= _MOST_NAMES else ""
        query = self._query("squeue", f"--all --states=all {which} --format='%j|%i|%T|%r'")
        return _statuses(self.run(query).splitlines())

    def accounting(
        self, jobs: Sequence[Job], records: Mapping[str, Record]
    ) -> dict[str, JobStatus]:
        """Without accounting there is nothing to learn, and the jobs stay missing."""
        age = datetime.now(UTC) - min(job.created_at for job in jobs)
        span = (
            f"--starttime=now-{int(age.total_seconds()) + 3600} --name={_names(jobs[:_MOST_NAMES])}"
        )
        form = "--parsable2 --allocations --format=JobName,JobID,State,Reason"
        found = _statuses(self.attempt(self._query("sacct", f"{span} {form}")).output.splitlines())
        # Accounting lags, and can show a job as running long after it has gone.
        stale = ("queued", "running")
        return {
            n: JobStatus("missing", s.job_id) if s.state in stale else s for n, s in found.items()
        }

    def end(self, jobs: Sequence[Job]) -> None:
        # scancel takes only one name a call, but any number of ids.
        for start in range(0, len(jobs), _MOST_NAMES):
            which = f"--name={_names(jobs[start : start + _MOST_NAMES])}"
            query = self._query("squeue", f"--all --states=all {which} --format=%i")
            cancel = shlex.join(["scancel", "--quiet", *self._cluster])
            self.run(
                f"{_CLEAN}\nids=$({query}) || exit\n"
                "ids=$(echo \"$ids\" | grep '^[0-9]')\n"  # not the line that names the cluster
                f'[ -z "$ids" ] || {cancel} $ids'
            )

    @property
    def _settings(self) -> Slurm:
        return self.site.slurm or Slurm()

    @property
    def _cluster(self) -> list[str]:
        return [f"--clusters={self._settings.cluster}"] if self._settings.cluster else []

    def _query(self, program: str, options: str) -> str:
        # In a federation a job may run on a sibling, and is then revoked where it was submitted.
        where = shlex.join(self._cluster) or "--federation"
        return f"{_CLEAN}\n{program} --noheader {where} {_OWN} {options}"

    def _sbatch(self, *arguments: str) -> CommandResult:
        try:
            self._settings.check_usable()
        except InvalidInput as error:
            raise Refused(str(error)) from None
        options = *self._cluster, *self._settings.arguments, "--no-requeue"
        done = self.attempt(f"{_CLEAN}\n{shlex.join(['sbatch', *options, *arguments])}")
        if done.code == 0:
            return done
        if _PASSING.search(done.errors):
            raise Unreachable(done.error_text)
        raise (Refused if _HOPELESS.search(done.errors) else SiteError)(done.error_text)


def _names(jobs: Sequence[Job]) -> str:
    return ",".join(PREFIX + job.name for job in jobs)


def _statuses(lines: Iterable[str]) -> dict[str, JobStatus]:
    rows = (line.strip().split("|", 3) for line in lines if line.count("|") >= 3)
    return by_attempt((name, _status(*rest)) for name, *rest in rows)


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
