"""How a job is started on a host, found again and ended. Each way to do so is a module here."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from typing import ClassVar, Literal

from calibrant.service.batches.jobs import Job, JobStatus
from calibrant.spec.site import SiteSpec
from calibrant_workers.hosts import Host
from calibrant_workers.job_script import Record

CheckStep = tuple[Literal["ok", "note", "FAILED"], str]


class Scheduler(ABC):
    tools: ClassVar[tuple[str, ...]] = ()  # the programs that it needs on the host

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


def scheduler_of(site: SiteSpec, host: Host) -> Scheduler:
    """The one class of scheduler in the module that the site's key names."""
    module = import_module(f"{__name__}.{site.scheduler_key or 'process'}")
    (kind,) = (each for each in Scheduler.__subclasses__() if each.__module__ == module.__name__)
    return kind(site, host)
