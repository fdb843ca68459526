"""A site: where models run. `host` says how it is reached, and a table its scheduler."""

import re
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from calibrant.errors import invalid
from calibrant.spec.container import Container
from calibrant.spec.durations import Seconds
from calibrant.spec.schedulers import SchedulerSettings, Word
from calibrant.spec.schedulers.commands import Commands
from calibrant.spec.schedulers.grid_engine import GridEngine
from calibrant.spec.schedulers.kubernetes import Kubernetes
from calibrant.spec.schedulers.slurm import Slurm
from calibrant.spec.validation import Table, Text, Whole

LOCAL = "local"


def check_label(name: str) -> str:
    """The name of a site or a registered model, which also goes into addresses and queues."""
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,62}", name, re.ASCII):
        raise ValueError(f"{name!r} is no name: use up to 63 letters, digits, - and _.")
    return name


class SiteSpec(Table):
    called = "the site"

    host: str | None = None
    ssh_options: tuple[Word, ...] = ()
    folder: str | None = None
    # Each scheduler's key is the name of its module in calibrant_workers.schedulers.
    slurm: Slurm | None = None
    grid_engine: GridEngine | None = None
    kubernetes: Kubernetes | None = None
    commands: Commands | None = None
    container: Container | None = None
    host_setup: tuple[Text, ...] = ()  # before the scheduler's own commands
    setup: tuple[Text, ...] = ()  # before the model
    shell: tuple[Word, ...] | None = None
    capacity: Annotated[Whole, Field(ge=1, le=100_000)] | None = None
    poll_interval: Seconds | None = None

    @property
    def scheduler_key(self) -> str | None:
        return next((key for key, value in self if isinstance(value, SchedulerSettings)), None)

    @property
    def scheduler(self) -> SchedulerSettings | None:
        """None if its jobs are plain processes."""
        return getattr(self, key) if (key := self.scheduler_key) else None

    @property
    def on_worker(self) -> bool:
        """Whether its jobs are processes that only the machine that started them can see."""
        return self.host is None and self.scheduler is None

    @property
    def kind(self) -> str:
        if (key := self.scheduler_key) is None:
            return "local" if self.host is None else "ssh"
        return key if self.host is None else f"{key}_over_ssh"

    @property
    def place(self) -> tuple[str | None, ...]:
        """What a job in flight is looked for by, besides the host."""
        return self.kind, self.folder, self.slurm.cluster if self.slurm else None

    @property
    def interpreter(self) -> tuple[str, ...]:
        """`module` and `conda` are functions that a login shell defines."""
        return self.shell or (("bash", "-l") if self.setup else ("/bin/sh",))

    @field_validator("host_setup", "setup", mode="before", json_schema_input_type=str | list[str])
    @classmethod
    def _list_lines(cls, given: object) -> object:
        return [given] if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        first, *others = [k for k, v in self if isinstance(v, SchedulerSettings)] or [""]
        if others:
            problem = f"cannot go with [{first}]: a site has one scheduler."
            raise invalid(others[0], "incompatible", problem, "Remove one of them.")
        if self.container and self.kubernetes:
            problem = "cannot go with [kubernetes], where the model already runs in an image."
            raise invalid("container", "incompatible", problem, "Name it in kubernetes.image.")
        if self.host is None:
            if self.folder is not None or self.ssh_options:
                key = "ssh_options" if self.folder is None else "folder"
                cure = "With none, runs are under CALIBRANT_HOME."
                raise invalid(key, "incompatible", "goes with a host.", cure)
        elif not re.fullmatch(r"\w[\w.@-]{0,253}", self.host, re.ASCII):
            problem = "must be a name that ssh knows, or user@name."
            cure = 'For a port, set ssh_options = ["-p", "2222"].'
            raise invalid("host", "invalid_value", problem, cure)
        elif not (
            re.fullmatch(r"/[^*?\[\\]+", folder := self.folder or "") and folder.isprintable()
        ):
            problem = 'give the full path for runs there, like "/scratch/me/runs".'
            raise invalid("folder", "invalid_value", problem)
        return self
