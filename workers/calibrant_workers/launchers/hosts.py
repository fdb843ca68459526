"""How a site's host is reached. A job's files are on it, and its commands run there."""

import shlex
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

from calibrant.campaigns.batches.jobs import Job
from calibrant_workers.launchers.commands import Done, Unreachable, execute

PATIENCE_SECONDS = 120


class Host(ABC):
    """Scripts are POSIX shell, and start in the folder that holds the site's campaigns."""

    @abstractmethod
    def attempt(self, script: str) -> Done:
        """Raises Unreachable if the script could not be run to its end."""

    @abstractmethod
    def send(self, job: Job) -> None:
        """Put the job's files, as they are on the worker, in place."""

    @abstractmethod
    def fetch(self, jobs: Sequence[Job], final: bool) -> None:
        """Bring the worker's copies of their output and logs up to date."""

    def run(self, script: str) -> str:
        if (done := self.attempt(script)).code != 0:
            raise Unreachable(done.complaint)
        return done.output

    def has(self, job: Job, path: Path) -> bool:
        return bool(self.run(f"[ ! -e {shlex.quote(job.there(path))} ] || echo yes"))


def in_folder(folder: str, script: str) -> str:
    """The braces make the shell read all of it first, so no command can swallow the rest."""
    quoted = shlex.quote(folder)
    enter = f"cd {quoted} 2>/dev/null || {{ mkdir -p {quoted} && cd {quoted}; }} || exit"
    return f"{{\n{enter}\n{script}\n}} </dev/null\n"


class ThisHost(Host):
    """The worker's own machine, where the files already are."""

    def __init__(self, home: Path) -> None:
        self._home = home

    def attempt(self, script: str) -> Done:
        return execute(["/bin/sh", "-s"], in_folder(str(self._home), script), PATIENCE_SECONDS)

    def send(self, job: Job) -> None:
        pass

    def fetch(self, jobs: Sequence[Job], final: bool) -> None:
        pass

    def has(self, job: Job, path: Path) -> bool:
        return path.exists()
