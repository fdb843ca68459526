"""`calibrant` in a process forked from one that has done the imports, and nothing else."""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

from calibrant.cli import main

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.fork_preload"])


class Forked:
    """As much of a Popen, in a session of its own, as the tests use."""

    def __init__(self, arguments, folder, environment):
        self._scratch, self._said = tempfile.TemporaryDirectory(), None
        self._logs = [Path(self._scratch.name, name) for name in ("out", "err")]
        for log in self._logs:
            log.touch()
        facts = arguments, folder, environment, self._logs
        self._process = _CONTEXT.Process(target=_become_calibrant, args=facts)
        self._process.start()
        self.pid = self._process.pid
        self.kill, self.terminate = self._process.kill, self._process.terminate

    @property
    def returncode(self):
        return self._process.exitcode

    def communicate(self, timeout=300):
        if self._said is None:
            self._process.join(timeout)
            assert self.returncode is not None, "gave up waiting for it to end"
            with self._scratch:
                self._said = tuple(log.read_text() for log in self._logs)
        return self._said


def _become_calibrant(arguments, folder, environment, logs):
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, log in enumerate(logs, 1):
        os.dup2(os.open(log, os.O_WRONLY), descriptor)
    sys.argv[1:] = arguments
    main()
