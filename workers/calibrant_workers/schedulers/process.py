"""Jobs as plain processes, on a site that has no scheduler."""

import shlex
from collections.abc import Mapping, Sequence

from calibrant.service.batches.jobs import Job, JobStatus, Loss
from calibrant_workers.hosts import Refused, Unreachable
from calibrant_workers.job_script import MARKER, PROCESSES, THIS_MACHINE, Record
from calibrant_workers.schedulers import Scheduler


class ProcessScheduler(Scheduler):
    """One SSH name may cover several machines, and each command may reach a different one."""

    kills_outright = False
    _listed_on: str | None = None

    def submit(self, job: Job) -> None:
        # The script lets go of this command's output once it has made its claim, and so lets it
        # return. It is then nobody's child, in a session of its own.
        mark, script = f"{MARKER}={job.name}-wrapper", shlex.quote(f"{job.label}/job.sh")
        # Another machine might not see the claim yet, so the same command looks for it.
        claimed = f"[ ! -d {shlex.quote(f'{job.label}/claim')} ] || echo claimed"
        done = self.attempt(f': "$({mark} /bin/sh {script} {mark} &)"; {claimed}')
        # Not its exit code: whatever kills a job at once may take this command with it.
        if "claimed" not in done.output and not self.host.has(job, job.folder / "claim"):
            raise Refused(done.error_text)

    def list_jobs(self, jobs: Sequence[Job]) -> dict[str, JobStatus]:
        script = f"{PROCESSES}\n{THIS_MACHINE}\nthis_machine; marked"
        self._listed_on, *lines = self.host.run(script).split("\n")
        if "self probe" not in lines:
            raise Unreachable("Its processes could not be listed.")
        marks = {line.partition(" ")[2] for line in lines}
        return {job.name: JobStatus("running") for job in jobs if _is_alive(job.name, marks)}

    def accounting(
        self, jobs: Sequence[Job], records: Mapping[str, Record]
    ) -> dict[str, JobStatus]:
        # Another machine's processes cannot be seen, so there only a heartbeat that stops tells.
        gone = JobStatus("ended", loss=Loss("machine", "vanished with no exit code"))
        claimed = (job for job in jobs if job.name in records)
        return {job.name: gone for job in claimed if self._would_be_seen(job, records[job.name])}

    def _would_be_seen(self, job: Job, record: Record) -> bool:
        if self.site.host is None:
            return not job.foreign
        return record.machine is not None and record.machine == self._listed_on

    def end(self, jobs: Sequence[Job]) -> None:
        # In lots, since an argument's length is limited.
        for start in range(0, len(jobs), 500):
            names = (job.name for job in jobs[start : start + 500])
            marks = " ".join(f"{name} {name}-wrapper {name}-pulse" for name in names)
            self.host.run(f"{PROCESSES}\nend_marked '{marks}'")


def _is_alive(name: str, marks: set[str]) -> bool:
    """The pulse ends with the script and the model. What outlives both may never end."""
    return f"{name}-wrapper" in marks or {name, f"{name}-pulse"} <= marks
