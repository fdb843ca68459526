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
        raise ValueError(f"{name!r} is not a valid name. Use up to 63 letters, digits, - and _.")
    return name


class SiteSpec(Table):
    """A place where models run. It has at most one scheduler's table."""

    called = "the site"

    host: str | None = Field(
        default=None,
        description="A name that `ssh` knows, or `user@name`. Leave it out to use the worker's "
        "machine.",
    )
    ssh_options: tuple[Word, ...] = Field(
        default=(), description='More arguments for `ssh`, such as `["-p", "2222"]`.'
    )
    folder: str | None = Field(
        default=None,
        description="The full path on the host under which runs are kept. Required with `host`.",
    )
    # Each scheduler's key is the name of its module in calibrant_workers.schedulers.
    slurm: Slurm | None = Field(default=None, description="Submit jobs to Slurm.")
    grid_engine: GridEngine | None = Field(default=None, description="Submit jobs to Grid Engine.")
    kubernetes: Kubernetes | None = Field(
        default=None, description="Run each batch as a Kubernetes Job."
    )
    commands: Commands | None = Field(
        default=None, description="Submit jobs to any other scheduler, with your own commands."
    )
    container: Container | None = Field(default=None, description="Run the model in an image.")
    host_setup: tuple[Text, ...] = Field(
        default=(),
        description="Shell lines that run on the host before each of the scheduler's commands, "
        'such as `"module load slurm"`. `"true"` just gives a login shell. With no '
        "scheduler, they run before a job starts.",
    )
    setup: tuple[Text, ...] = Field(
        default=(),
        description="Shell lines that run on the node before the model. If one fails, the failure "
        "counts against the site, not the parameters.",
    )
    shell: tuple[Word, ...] | None = Field(
        default=None,
        description='The shell for `setup` and `host_setup`. The default is `["bash", "-l"]` if '
        'there are such lines, and otherwise `["/bin/sh"]`.',
    )
    capacity: Annotated[Whole, Field(ge=1, le=100_000)] | None = Field(
        default=None,
        description="How many batches may be queued or running at once, over all campaigns. By "
        "default there is no maximum.",
    )
    poll_interval: Seconds | None = Field(
        default=None,
        description="The longest time between checks on a job. New jobs are checked up to ten "
        "times as often. The default is 30 s, or 2 s on the worker's machine.",
    )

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
                cure = "Without a host, runs are kept under CALIBRANT_HOME."
                raise invalid(key, "incompatible", "needs a host.", cure)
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
