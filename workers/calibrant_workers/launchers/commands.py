"""Running the programs through which a site is reached, and what can go wrong with that."""

import os
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from calibrant.errors import CalibrantError

# The service's secrets, and the facts of a Slurm job that the worker itself may be running in.
_WITHHELD = ("CALIBRANT_", "CELERY_", "PGPASSWORD", "SLURM_", "SQUEUE_", "SCANCEL_", "SACCT_")
_PASSED_ON = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT")
_SHOWN_CHARACTERS = 600


class SiteError(CalibrantError):
    """A site did not do what it was asked."""


class Unreachable(SiteError):
    """It may pass, and it proves nothing about any job."""


class Refused(SiteError):
    """It will not pass until a person changes something."""


@dataclass(frozen=True)
class Done:
    code: int
    output: str
    errors: str

    @property
    def complaint(self) -> str:
        words = " ".join("".join(c if c.isprintable() else " " for c in self.errors).split())
        return words[-_SHOWN_CHARACTERS:] or f"It exited with code {self.code} and no message."


def execute(command: Sequence[str], given: str, seconds: float | None) -> Done:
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
    return Done(process.returncode, *(text.decode(errors="replace") for text in (output, errors)))
