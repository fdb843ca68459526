"""The worker's own machine, where the files already are."""

from collections.abc import Sequence
from pathlib import Path

from calibrant.service.batches.jobs import Job
from calibrant_workers.hosts import PATIENCE_SECONDS, CommandResult, Host, execute, in_folder


class LocalHost(Host):
    def __init__(self, home: Path) -> None:
        self._home = home

    def attempt(self, script: str) -> CommandResult:
        return execute(["/bin/sh", "-s"], in_folder(str(self._home), script), PATIENCE_SECONDS)

    def send(self, job: Job) -> None:
        pass

    def fetch(self, jobs: Sequence[Job], final: bool) -> None:
        pass

    def has(self, job: Job, path: Path) -> bool:
        return path.exists()
