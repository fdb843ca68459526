"""How a site's host is reached. A job's files are on it, and its commands run there."""

import os
import shlex
import signal
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from calibrant.errors import CalibrantError
from calibrant.service.batches.jobs import Job

# The service's secrets, and the facts of a Slurm job that the worker itself may be running in.
_WITHHELD = (
    *("CALIBRANT_", "CELERY_", "PGPASSWORD"),
    *("SLURM_", "SQUEUE_", "SCANCEL_", "SACCT_", "SRUN_CPUS_PER_TASK"),
)
_PASSED_ON = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT")
_SHOWN_CHARACTERS = 600
PATIENCE_SECONDS = 120


class SiteError(CalibrantError):
    """A site did not do what it was asked."""


class Unreachable(SiteError):
    """It may pass, and it proves nothing about any job."""


class Refused(SiteError):
    """It will not pass until a person changes something."""


@dataclass(frozen=True)
class CommandResult:
    code: int
    output: str
    errors: str

    @property
    def error_text(self) -> str:
        words = " ".join("".join(c if c.isprintable() else " " for c in self.errors).split())
        return words[-_SHOWN_CHARACTERS:] or f"It exited with code {self.code} and no message."

    def checked_output(self) -> str:
        if self.code != 0:
            raise Unreachable(self.error_text)
        return self.output


def execute(command: Sequence[str], given: str, seconds: float | None) -> CommandResult:
    """In a session of its own, so that what it starts outlives Ctrl-C and the worker."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if name in _PASSED_ON or not name.startswith(_WITHHELD)
    }
    pipe = subprocess.PIPE
    try:
        process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment, start_new_session=True
        )
    except FileNotFoundError:
        raise Refused(f"{command[0]} is not installed on the worker's machine.") from None
    except OSError as error:
        raise Unreachable(f"{command[0]} could not be started: {error.strerror}.") from None
    with process:
        try:
            output, errors = process.communicate(os.fsencode(given), seconds)
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            raise Unreachable(f"There was no answer within {seconds:g} s.") from None
    return CommandResult(
        process.returncode, *(text.decode(errors="replace") for text in (output, errors))
    )


class Host(ABC):
    """Scripts are POSIX shell, and start in the folder that holds the site's campaigns."""

    @abstractmethod
    def attempt(self, script: str) -> CommandResult:
        """Raises Unreachable if the script could not be run to its end."""

    @abstractmethod
    def send(self, job: Job) -> None:
        """Put the job's files, as they are on the worker, in place."""

    @abstractmethod
    def fetch(self, jobs: Sequence[Job], final: bool) -> None:
        """Bring the worker's copies of their output and logs up to date."""

    def forget_refusals(self) -> None:  # noqa: B027
        """A person is trying, so log in even if the last login was refused."""

    def run(self, script: str) -> str:
        return self.attempt(script).checked_output()

    def has(self, job: Job, path: Path) -> bool:
        return bool(self.run(f"[ ! -e {shlex.quote(job.there(path))} ] || echo yes"))


def in_folder(folder: str, script: str) -> str:
    """The braces make the shell read all of it first, so no command can swallow the rest."""
    quoted = shlex.quote(folder)
    enter = f"cd {quoted} 2>/dev/null || {{ mkdir -p {quoted} && cd {quoted}; }} || exit"
    return f"{{\n{enter}\n{script}\n}} </dev/null\n"
