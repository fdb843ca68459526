"""How a job is started on a host, found again and ended. Each way to do so is a module here."""

import shlex
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from typing import ClassVar, Literal

from calibrant.service.batches.jobs import Job, JobStatus
from calibrant.spec.site import SiteSpec
from calibrant_workers.hosts import CommandResult, Host, Refused
from calibrant_workers.job_script import Record

CheckStep = tuple[Literal["ok", "note", "FAILED"], str]

_READY = "--- set up ---"  # login scripts and modules may print anything before it


class Scheduler(ABC):
    tools: ClassVar[tuple[str, ...]] = ()  # the programs that it needs on the host
    kills_outright: ClassVar[bool] = True  # it may kill a job's script with no SIGTERM first
    node_setup: ClassVar[tuple[str, ...]] = ()  # shell lines for the node, before the site's own

    def __init__(self, site: SiteSpec, host: Host) -> None:
        self.site, self.host = site, host

    @abstractmethod
    def submit(self, job: Job) -> str | None:
        """The job's id, if it has one. An error does not prove that it was not started."""

    @abstractmethod
    def list_jobs(self, jobs: Sequence[Job]) -> dict[str, JobStatus]:
        """By name, the jobs that the site knows of, in one query."""

    @abstractmethod
    def accounting(
        self, jobs: Sequence[Job], records: Mapping[str, Record]
    ) -> dict[str, JobStatus]:
        """What became of jobs that `list_jobs` did not show, and that have left no exit code."""

    @abstractmethod
    def end(self, jobs: Sequence[Job]) -> None:
        """End every process of the jobs."""

    def check(self) -> Iterator[CheckStep]:
        """For `calibrant site check`: what can be found out without running a job."""
        return iter(())

    def attempt(self, script: str) -> CommandResult:
        """Run a POSIX script on the host, after the site's `host_setup`. Refused if that fails."""
        if not self.site.host_setup:
            return self.host.attempt(script)
        done = self.host.attempt(_after_setup(self.site, script))
        _, ready, output = done.output.partition(f"{_READY}\n")
        if not ready:
            said = CommandResult(done.code, "", done.errors.strip() or done.output)
            raise Refused(f"The site's host_setup failed: {said.error_text}")
        return CommandResult(done.code, output, done.errors.rpartition(f"{_READY}\n")[2])

    def run(self, script: str) -> str:
        """The script's output. Unreachable if it fails."""
        return self.attempt(script).checked_output()


def _after_setup(site: SiteSpec, script: str) -> str:
    # The script comes through a descriptor of its own: an argument's length is limited, and a
    # login script may read standard input, or change the folder.
    setup = [
        *(f"{{ {line}\n}} || exit" for line in site.host_setup),
        'cd "$CALIBRANT_FOLDER" && unset CALIBRANT_FOLDER || exit',
        f"echo '{_READY}'; echo '{_READY}' >&2",
        "exec /bin/sh -s <&7 7<&-",
    ]
    shell = shlex.join([*(site.shell or ("bash", "-l")), "-c", "\n".join(setup)])
    whole = shlex.quote(f"{{\n{script}\n}} </dev/null\n")
    return f'printf %s {whole} | CALIBRANT_FOLDER="$PWD" {shell} 7<&0 </dev/null'


def scheduler_of(site: SiteSpec, host: Host) -> Scheduler:
    """The one class of scheduler in the module that the site's key names."""
    module = import_module(f"{__name__}.{site.scheduler_key or 'process'}")
    (kind,) = (each for each in Scheduler.__subclasses__() if each.__module__ == module.__name__)
    return kind(site, host)
