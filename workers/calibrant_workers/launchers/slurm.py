"""Jobs under Slurm, known by name: a name is committed before sbatch runs, and an id is not."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime

from calibrant.campaigns.batches.jobs import Job
from calibrant.campaigns.batches.sightings import Loss, Sighting
from calibrant.spec.site import Slurm
from calibrant_workers.launchers.commands import Done, Refused, SiteError, Unreachable
from calibrant_workers.launchers.hosts import Host
from calibrant_workers.launchers.starters import Starter
from calibrant_workers.launchers.wrapper import Record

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


class SlurmStarter(Starter):
    def __init__(self, host: Host, slurm: Slurm) -> None:
        super().__init__(host)
        self._slurm = slurm

    def submit(self, job: Job) -> str | None:
        folder = job.there(job.folder)
        own = f"--job-name={_PREFIX}{job.name}", f"--chdir={folder}", "--output=slurm.log"
        done = self._sbatch(*own, "--open-mode=append", "--parsable", f"{folder}/job.sh")
        job_id = re.search(r"^(\d+)(;.*)?$", done.output, re.MULTILINE)
        return job_id[1] if job_id else None

    def rehearse(self) -> str:
        """What Slurm says of a job with the site's options, without running one."""
        return self._sbatch("--test-only", "--wrap=true").complaint

    def has_accounting(self) -> bool:
        return self.host.attempt("sacct --noheader --starttime=now --format=JobID").code == 0

    def survey(self, jobs: Sequence[Job]) -> dict[str, Sighting]:
        which = f"--name={_names(jobs)}" if len(jobs) <= _MOST_NAMES else '--user="$(id -un)"'
        query = f"squeue --noheader --all --states=all {which} --format='%j|%i|%T|%r'"
        return _sightings(self.host.run(f"{_CLEAN}\n{query}").splitlines())

    def account_for(
        self, jobs: Sequence[Job], records: Mapping[str, Record]
    ) -> dict[str, Sighting]:
        """Without accounting there is nothing to learn, and the jobs stay missing."""
        age = datetime.now(UTC) - min(job.created_at for job in jobs)
        span = (
            f"--starttime=now-{int(age.total_seconds()) + 3600} --name={_names(jobs[:_MOST_NAMES])}"
        )
        form = "--noheader --parsable2 --allocations --format=JobName,JobID,State,Reason"
        found = _sightings(self.host.attempt(f"{_CLEAN}\nsacct {span} {form}").output.splitlines())
        # Accounting lags, and can show a job as running long after it has gone.
        stale = ("queued", "running")
        return {
            n: Sighting("missing", s.job_id) if s.state in stale else s for n, s in found.items()
        }

    def end(self, jobs: Sequence[Job]) -> None:
        # scancel takes only one name a call, but any number of ids.
        for start in range(0, len(jobs), _MOST_NAMES):
            query = f"squeue --noheader --all --name={_names(jobs[start : start + _MOST_NAMES])}"
            cancel = '[ -z "$ids" ] || scancel --quiet $ids'
            self.host.run(f"{_CLEAN}\nids=$({query} --states=all --format=%i) && {{ {cancel}; }}")

    def _sbatch(self, *arguments: str) -> Done:
        command = shlex.join(["sbatch", *self._slurm.arguments, "--no-requeue", *arguments])
        if (done := self.host.attempt(f"{_CLEAN}\n{command}")).code == 0:
            return done
        if _PASSING.search(done.errors):
            raise Unreachable(done.complaint)
        raise (Refused if _HOPELESS.search(done.errors) else SiteError)(done.complaint)


def _names(jobs: Sequence[Job]) -> str:
    return ",".join(_PREFIX + job.name for job in jobs)


def _sightings(lines: Iterable[str]) -> dict[str, Sighting]:
    rows = (line.strip().split("|", 3) for line in lines if line.count("|") >= 3)
    found = [(name.removeprefix(_PREFIX), _sighting(*rest)) for name, *rest in rows]
    return dict(sorted(found, key=lambda pair: _PRECEDENCE.index(pair[1].state)))


def _sighting(job_id: str, state: str, reason: str) -> Sighting:
    state = state.partition(" ")[0]  # "CANCELLED by 0"
    if state in _QUEUED:
        return Sighting("queued", job_id, None if reason == "None" else reason)
    if state in _LOSSES:
        return Sighting("ended", job_id, loss=_LOSSES[state])
    if state in _BY_ITSELF:
        # Only its exit record can say how it went, and a network file system may show that late.
        return Sighting("missing", job_id, f"left no exit code, though Slurm says {state}")
    return Sighting("running", job_id)
