"""The `[commands]` table of a site, which describes a scheduler that Calibrant does not know."""

import re
import shlex
from typing import Self

from pydantic import Field, model_validator

from calibrant.errors import invalid
from calibrant.spec.schedulers import SchedulerSettings, Word
from calibrant.spec.validation import Text

# Other braces are the shell's own, or awk's.
_PLACEHOLDER = re.compile(r"(?<!\$)\{(name|script|folder|id)\}")
_KNOWN = {"submit": ("name", "script", "folder"), "list": (), "cancel": ("name", "id")}
_STATES = ("queued", "suspended", "ended")


class Commands(SchedulerSettings):
    """Shell commands for a scheduler that Calibrant does not know."""

    title = "the scheduler"

    submit: Text = Field(
        description="Queues `{script}` as a job named `{name}`. It runs in `{folder}`, the "
        "attempt's own folder."
    )
    list: Text = Field(
        description="Prints `NAME ID STATE` for each of your jobs, with the whole name. It must "
        "fail if the scheduler does not answer."
    )
    cancel: Text = Field(description="Ends the job with that `{id}` or `{name}`.")
    queued: tuple[Word, ...] = Field(
        default=(),
        description="The states that mean a job is waiting. A state that is in no list means that "
        "it is running.",
    )
    suspended: tuple[Word, ...] = Field(
        default=(), description="The states that mean a job is suspended."
    )
    ended: tuple[Word, ...] = Field(default=(), description="The states that mean a job has ended.")
    wait_on: tuple[Word, ...] = Field(
        default=(),
        description="Text that marks an error from `submit` as temporary, so that Calibrant "
        "waits. Exit code 75 means the same. After other errors, a batch is tried "
        "only a few times.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, known in _KNOWN.items():
            _check_command(key, getattr(self, key), known)
        for name, why in {"name": "jobs are found by name", "script": "it runs the model"}.items():
            if name not in _PLACEHOLDER.findall(self.submit):
                raise invalid("submit", "invalid_value", f"must use {{{name}}}: {why}.")
        if not _PLACEHOLDER.search(self.cancel):
            problem = "must use {id} or {name}, so that it ends only one job."
            raise invalid("cancel", "invalid_value", problem)
        states = [state for key in _STATES for state in set(getattr(self, key))]
        for key in _STATES:
            for state in getattr(self, key):
                if states.count(state) > 1 or " " in state:
                    problem = f'"{state}" must be one word, in only one list of states.'
                    raise invalid(key, "invalid_value", problem)
        return self


def filled(command: str, **values: str) -> str:
    return _PLACEHOLDER.sub(lambda found: shlex.quote(values[found[1]]), command)


def _check_command(key: str, command: str, known: tuple[str, ...]) -> None:
    if not command.strip():
        raise invalid(key, "required", "is empty.", "Give a shell command.")
    for found in _PLACEHOLDER.finditer(command):
        if found[1] not in known:
            cure = f"It may use {', '.join(f'{{{name}}}' for name in known) or 'no placeholders'}."
            raise invalid(key, "invalid_value", f"cannot use {found[0]}.", cure)
        if found[1] in ("script", "folder") and _ends_in_quotes(command[: found.start()]):
            problem = f"has {found[0]} inside quotes, but Calibrant quotes it."
            raise invalid(key, "invalid_value", problem, "Remove the quotes.")


def _ends_in_quotes(text: str) -> bool:
    if "$(" in text or "<<" in text:
        return False  # quoting starts afresh there, which shlex does not know
    try:
        shlex.split(text, comments=True)
    except ValueError:
        return True
    return False
