"""Jobs on the worker's own machine, which outlive the worker.

A job's processes inherit a lock on its `alive` file. The kernel frees it when the last of them
ends, so no process id is ever stored, and a reused one cannot be mistaken for the model.
"""

import fcntl
import os
import subprocess
import time
from contextlib import suppress
from typing import IO

import psutil

from calibrant.campaigns.jobs import Job
from calibrant_workers.launchers import wrapper

_SERVICE_SETTINGS = ("CALIBRANT_", "CELERY_", "PGPASSWORD")
_GRACE_SECONDS = 3


def start(job: Job) -> bool:
    """Start the job unless it has been. False if someone else is just now doing so."""
    job.folder.mkdir(parents=True, exist_ok=True)
    with (job.folder / "alive").open("a") as alive:
        taken = _take(alive, fcntl.LOCK_EX)
        if (claimed := wrapper.is_claimed(job)) or not taken:
            return claimed
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(_SERVICE_SETTINGS)}
        # The outer shell exits at once: the job is nobody's child, in a session of its own.
        subprocess.run(
            ["/bin/sh", "-c", '/bin/sh "$0" &', wrapper.write_script(job)],
            env=inherited | {wrapper.MARKER: job.name},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[alive.fileno()],
            start_new_session=True,
            check=False,
        )
    return True


def run_to_end(job: Job) -> int | None:
    """For a trial, which waits for its job and does not leave it behind."""
    try:
        start(job)
        while is_alive(job) and wrapper.exit_code(job) is None:
            time.sleep(0.02)
        return wrapper.exit_code(job)
    finally:
        end(job)


def is_alive(job: Job) -> bool:
    try:
        with (job.folder / "alive").open() as alive:
            return not _take(alive, fcntl.LOCK_SH)
    except FileNotFoundError:
        return False


def end(job: Job) -> None:
    """End every process of the job, even one that has left its session."""
    with suppress(OSError):  # on a full disk no script can make the claim either
        wrapper.forestall(job)
    asked = _processes(job)
    for process in asked:
        with suppress(psutil.Error):
            process.terminate()
    _, stubborn = psutil.wait_procs(asked, timeout=_GRACE_SECONDS)
    for process in {*stubborn, *_processes(job)}:
        with suppress(psutil.Error):
            process.kill()


def _processes(job: Job) -> set[psutil.Process]:
    found = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get(wrapper.MARKER) == job.name:
                found |= {process, *process.children(recursive=True)}
    return found


def _take(file: IO[str], kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
