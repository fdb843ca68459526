"""The `[slurm]` table of a site."""

from typing import Annotated

from pydantic import Field, field_validator

from calibrant.spec.schedulers import SchedulerSettings, Word
from calibrant.spec.validation import Whole

# Calibrant sets these, or could not follow a job that had them.
_OWN_OPTIONS = (
    *("--job-name", "--output", "--error", "--chdir", "--requeue", "--array", "--clusters"),
    *("--wrap", "--wait", "--test-only", "--quiet", "-J", "-o", "-e", "-D", "-a", "-M", "-W", "-Q"),
)


class Slurm(SchedulerSettings):
    title = "Slurm"

    partition: Word | None = None
    account: Word | None = None
    qos: Word | None = None
    time: Word | None = None  # as sbatch takes it
    cpus: Annotated[Whole, Field(ge=1, le=10**6)] | None = None
    memory: Word | None = None
    gpus: Word | None = None  # a count, or type:count
    options: tuple[Word, ...] = ()

    @property
    def arguments(self) -> list[str]:
        named = {
            "partition": self.partition,
            "account": self.account,
            "qos": self.qos,
            "time": self.time,
            "cpus-per-task": self.cpus,
            "mem": self.memory,
            "gres": f"gpu:{self.gpus}" if self.gpus not in (None, "0") else None,
        }
        return [*(f"--{key}={value}" for key, value in named.items() if value), *self.options]

    @field_validator(
        "time", "memory", "gpus", "account", mode="before", json_schema_input_type=str | int | None
    )
    @classmethod
    def _allow_numbers(cls, given: object) -> object:
        return str(given) if type(given) is int else given

    @field_validator("options")
    @classmethod
    def _check_options(cls, options: tuple[str, ...]) -> tuple[str, ...]:
        for option in options:
            key = option.partition("=")[0] if option.startswith("--") else option[:2]
            if not option.startswith("-") or " " in key:
                raise ValueError(f'write each as one word, like "--nodes=2", not "{option}".')
            if key in _OWN_OPTIONS:
                raise ValueError(f"Calibrant cannot follow a job that has {key}. Remove it.")
        return options
