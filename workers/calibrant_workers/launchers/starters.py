"""How a job is started on a host, found again and ended: here, as a plain process."""

import shlex
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from calibrant.campaigns.batches.jobs import Job
from calibrant.campaigns.batches.sightings import Loss, Sighting
from calibrant_workers.launchers.commands import Refused, Unreachable
from calibrant_workers.launchers.hosts import Host
from calibrant_workers.launchers.wrapper import MARKER, PROCESSES, Record


class Starter(ABC):
    def __init__(self, host: Host) -> None:
        self.host = host

    @abstractmethod
    def submit(self, job: Job) -> str | None:
        """The job's id, if it has one. An error does not prove that it was not started."""

    @abstractmethod
    def survey(self, jobs: Sequence[Job]) -> dict[str, Sighting]:
        """By name, the jobs that the site knows of, in one query."""

    @abstractmethod
    def account_for(
        self, jobs: Sequence[Job], records: Mapping[str, Record]
    ) -> dict[str, Sighting]:
        """What became of jobs that the survey did not show, and that have left no exit code."""

    @abstractmethod
    def end(self, jobs: Sequence[Job]) -> None:
        """End every process of the jobs."""


class ProcessStarter(Starter):
    def submit(self, job: Job) -> None:
        # The script lets go of this command's output once it has made its claim, and so lets it
        # return. It is then nobody's child, in a session of its own.
        mark, script = f"{MARKER}={job.name}-wrapper", shlex.quote(f"{job.label}/job.sh")
        if (done := self.host.attempt(f"{mark} /bin/sh {script} {mark} &")).code or not (
            self.host.has(job, job.folder / "claim")
        ):
            raise Refused(done.complaint)

    def survey(self, jobs: Sequence[Job]) -> dict[str, Sighting]:
        lines = self.host.run(f"{PROCESSES}\nmarked").splitlines()
        if "self probe" not in lines:
            raise Unreachable("Its processes could not be listed.")
        alive = {line.partition(" ")[2].removesuffix("-wrapper") for line in lines}
        return {job.name: Sighting("running") for job in jobs if job.name in alive}

    def account_for(
        self, jobs: Sequence[Job], records: Mapping[str, Record]
    ) -> dict[str, Sighting]:
        # Another machine's processes cannot be seen, so there only a pulse that stops will tell.
        gone = Sighting("ended", loss=Loss("machine", "vanished with no exit code"))
        return {job.name: gone for job in jobs if job.name in records and not job.foreign}

    def end(self, jobs: Sequence[Job]) -> None:
        # In lots, since an argument's length is limited.
        for start in range(0, len(jobs), 500):
            names = (job.name for job in jobs[start : start + 500])
            marks = " ".join(f"{name} {name}-wrapper {name}-pulse" for name in names)
            self.host.run(f"{PROCESSES}\nend_marked '{marks}'")
