"""Jobs under any scheduler, through the site's own commands to submit, list and cancel."""

import shlex
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple
from uuid import uuid4

from calibrant.service.batches.jobs import Job, JobStatus
from calibrant.spec.schedulers.commands import Commands, filled
from calibrant_workers.hosts import CommandResult, Refused, SiteError, Unreachable
from calibrant_workers.job_script import Record
from calibrant_workers.schedulers import CheckStep, Scheduler
from calibrant_workers.schedulers.names import PREFIX, by_attempt

_TRY_AGAIN = 75  # EX_TEMPFAIL
_CANNOT_RUN = (126, 127)
_NAME_LENGTH = len(PREFIX + uuid4().hex)
# Without pipefail, `qstat | awk` would report a scheduler that is down as one with no jobs.
_SHELL = "$(command -v bash >/dev/null && echo bash -o pipefail || echo sh)"
_PROBE = "#!/bin/sh\nsleep 300\n"
CHECK_SECONDS = 60


class _Row(NamedTuple):
    name: str
    id: str
    state: str


class CommandsScheduler(Scheduler):
    @property
    def _commands(self) -> Commands:
        assert self.site.commands is not None
        return self.site.commands

    def submit(self, job: Job) -> None:
        self._submit(PREFIX + job.name, job.there(job.folder))

    def list_jobs(self, jobs: Sequence[Job]) -> dict[str, JobStatus]:
        return by_attempt((row.name, self._status(row)) for row in self._rows())

    def accounting(
        self, jobs: Sequence[Job], records: Mapping[str, Record]
    ) -> dict[str, JobStatus]:
        return {}

    def end(self, jobs: Sequence[Job]) -> None:
        # It may fail for a job that has just ended. One that it misses obeys the order to stop.
        self._cancel({PREFIX + job.name for job in jobs})

    def check(self) -> Iterator[CheckStep]:
        """A test job that ends well would not show that `list` or `cancel` is wrong."""
        name = PREFIX + uuid4().hex
        script = f"printf %s {shlex.quote(_PROBE)} >job.sh && chmod +x job.sh"
        folder = self.host.run(f"mkdir .{name} && cd .{name} && {script} && pwd").strip("\n")

        def live() -> list[_Row]:
            rows = self._rows()
            return [r for r in rows if r.name == name and r.state not in self._commands.ended]

        try:
            self._rows()
            self._submit(name, folder)
            if not _soon(live):
                raise Refused(
                    f"`submit` accepted a job, but `list` does not show {name}. It must print "
                    "NAME ID STATE for each job. Cancel that job by hand."
                )
            yield "ok", "`submit` accepted a job, and `list` shows it."
            errors = self._cancel({name})
            if not _soon(lambda: not live()):
                state = next((row.state for row in live()), "")
                raise Refused(
                    f'After `cancel`, `list` still shows {name} as "{state}". Correct `cancel`, '
                    f"or add that state to `ended`. {errors}".strip()
                )
            yield "ok", "`cancel` ended it."
        finally:
            with suppress(SiteError):
                self.host.run(f"rm -rf .{name}")

    def _submit(self, name: str, folder: str) -> None:
        command = filled(self._commands.submit, name=name, folder=folder, script=f"{folder}/job.sh")
        # Some schedulers run the file itself, and not a copy.
        enter = f"cd {shlex.quote(folder)} && chmod u+x job.sh"
        if (done := self.attempt(f"{enter} && {_in_shell(command)}")).code == 0:
            return
        said = _words(done)
        passes = any(words.lower() in said.lower() for words in self._commands.wait_on)
        if passes or done.code == _TRY_AGAIN:
            raise Unreachable(said)
        raise (Refused if done.code in _CANNOT_RUN else SiteError)(said)

    def _rows(self) -> list[_Row]:
        if (done := self.attempt(_in_shell(self._commands.list))).code != 0:
            raise Unreachable(f"`list` failed: {_words(done)}")
        rows = []
        for line in done.output.splitlines():
            if PREFIX not in line:
                continue
            words = line.split()
            # A line that is misread would make a live job look lost.
            if len(words) < 3 or (words[0].startswith(PREFIX) and not _is_whole(words[0])):
                raise Unreachable(
                    f"`list` must print the whole NAME, the ID and the STATE, not {line[:200]!r}."
                )
            rows.append(_Row(*words[:3]))
        return rows

    def _status(self, row: _Row) -> JobStatus:
        if row.state in self._commands.ended:
            remark = f"left no exit code, though the scheduler says {row.state}"
            return JobStatus("missing", row.id, remark)
        if row.state in self._commands.queued:
            return JobStatus("queued", row.id, f"in state {row.state}")
        return JobStatus("running", row.id, suspended=row.state in self._commands.suspended)

    def _cancel(self, names: set[str]) -> str:
        """What the commands said."""
        rows = [r for r in self._rows() if r.name in names and r.state not in self._commands.ended]
        lines = [_in_shell(filled(self._commands.cancel, name=r.name, id=r.id)) for r in rows]
        lots = ("\n".join(lines[start : start + 100]) for start in range(0, len(lines), 100))
        return " ".join(_words(done) for lot in lots if (done := self.attempt(lot)).code != 0)


def _is_whole(name: str) -> bool:
    """False for one of Calibrant's names that has been cut. The user's own may begin alike."""
    rest = name.removeprefix(PREFIX).rstrip("*+.")
    return len(name) == _NAME_LENGTH or bool(rest.strip("0123456789abcdef"))


def _in_shell(command: str) -> str:
    return f"{_SHELL} -c {shlex.quote(command)}"


def _words(done: CommandResult) -> str:
    return CommandResult(done.code, "", done.errors.strip() or done.output).error_text


def _soon(condition: Callable[[], object]) -> bool:
    began = time.monotonic()
    while not condition():
        if (waited := time.monotonic() - began) > CHECK_SECONDS:
            return False
        time.sleep(min(0.2 + waited / 4, 5))
    return True
