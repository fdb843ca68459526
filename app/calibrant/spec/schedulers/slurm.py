"""The `[slurm]` table of a site."""

import re
from typing import Annotated

from pydantic import Field, field_validator

from calibrant.errors import invalid
from calibrant.spec.schedulers import SchedulerSettings, Word
from calibrant.spec.validation import Whole

# Calibrant sets these, or could not follow a job that had them.
_OWN_OPTIONS = (
    *("--job-name", "--output", "--error", "--chdir", "--requeue", "--array", "--clusters"),
    *("--wrap", "--wait", "--test-only", "--quiet", "-J", "-o", "-e", "-D", "-a", "-M", "-W", "-Q"),
)
# sbatch takes any start of a long option, and a short one after others that need no value. Those
# that Calibrant sets are not here, since its own come last and so overrule them.
_UNFOLLOWABLE = (
    *("array", "clusters", "wait", "wrap", "test-only", "quiet", "uid"),
    *("help", "usage", "version"),
)
_UNFOLLOWABLE_LETTERS = re.compile("-[HOsv]*([aMWQhV])")
_Count = Annotated[Whole, Field(ge=1, le=10**6)]


class Slurm(SchedulerSettings):
    """Options for `sbatch`. Any that you leave out has Slurm's default."""

    title = "Slurm"

    cluster: Word | None = Field(
        default=None, description="The one cluster to use, if `sbatch` needs `--clusters`."
    )
    partition: Word | None = Field(default=None, description="The partition: `--partition`.")
    account: Word | None = Field(default=None, description="The account to charge: `--account`.")
    qos: Word | None = Field(default=None, description="The quality of service: `--qos`.")
    time: Word | None = Field(default=None, description="The time limit of one job: `--time`.")
    nodes: _Count | None = Field(default=None, description="The number of nodes: `--nodes`.")
    tasks: _Count | None = Field(
        default=None, description="The number of tasks, such as MPI ranks: `--ntasks`."
    )
    cpus: _Count | None = Field(
        default=None, description="The CPUs of each task: `--cpus-per-task`."
    )
    memory: Word | None = Field(default=None, description="The memory of each node: `--mem`.")
    gpus: Word | None = Field(
        default=None, description='A count, or `"type:count"`: `--gres=gpu:`.'
    )
    options: tuple[Word, ...] = Field(
        default=(), description='More options, one word each, such as `"--constraint=avx512"`.'
    )

    @property
    def arguments(self) -> list[str]:
        named = {
            "partition": self.partition,
            "account": self.account,
            "qos": self.qos,
            "time": self.time,
            "nodes": self.nodes,
            "ntasks": self.tasks,
            "cpus-per-task": self.cpus,
            "mem": self.memory,
            "gres": f"gpu:{self.gpus}" if self.gpus not in (None, "0") else None,
        }
        return [*(f"--{key}={value}" for key, value in named.items() if value), *self.options]

    def check_usable(self) -> None:
        for option in self.options:
            key, letter = option.partition("=")[0], _UNFOLLOWABLE_LETTERS.match(option)
            meant = [f"--{name}" for name in _UNFOLLOWABLE if f"--{name}".startswith(key)]
            if meant := [f"-{letter[1]}"] if letter else meant:
                problem = (
                    f'"{option}" is {meant[0]} to sbatch, and Calibrant cannot track such a job.'
                )
                raise invalid("slurm.options", "invalid_value", problem, _cure(meant[0]))

    @field_validator("cluster")
    @classmethod
    def _check_cluster(cls, cluster: str | None) -> str | None:
        if cluster and ("," in cluster or cluster.lower() == "all"):
            raise ValueError("must name one cluster. Add a site for each.")
        return cluster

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
                raise ValueError(
                    f'write each as one word, like "--constraint=avx512", not "{option}".'
                )
            if key in _OWN_OPTIONS:
                raise ValueError(f"Calibrant cannot track a job submitted with {key}. {_cure(key)}")
        return options


def _cure(option: str) -> str:
    return "Set slurm.cluster instead." if option in ("--clusters", "-M") else "Remove it."
