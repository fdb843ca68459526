"""The `[grid_engine]` table of a site."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from calibrant.errors import invalid
from calibrant.spec.schedulers import Amount, SchedulerSettings, Word
from calibrant.spec.validation import Whole

# Calibrant sets these, or could not follow a job that had them.
_OWN_OPTIONS = (
    *("-N", "-o", "-e", "-j", "-cwd", "-wd", "-S", "-C", "-b", "-r", "-terse"),
    *("-t", "-sync", "-verify", "-clear", "-@", "-notify", "-help"),
)


class GridEngine(SchedulerSettings):
    """Options for `qsub`."""

    title = "Grid Engine"

    queue: Word | None = Field(default=None, description="The queue: `-q`.")
    project: Word | None = Field(default=None, description="The project: `-P`.")
    time: Amount | None = Field(default=None, description="The time limit of one job: `-l h_rt=`.")
    slots: Annotated[Whole, Field(ge=1, le=10**6)] | None = Field(
        default=None, description="The number of slots in the parallel environment."
    )
    parallel_environment: Word | None = Field(
        default=None, description="The parallel environment: `-pe`. More than one slot needs it."
    )
    resources: dict[Word, Amount] = Field(
        default_factory=dict,
        description="Resources, each given with `-l`. Clusters name memory differently, and "
        "usually count it per slot.",
    )
    options: tuple[Word, ...] = Field(
        default=(), description='More arguments, such as `["-A", "lab"]`.'
    )

    @property
    def arguments(self) -> list[str]:
        resources = self.resources | ({"h_rt": self.time} if self.time else {})
        pairs = [("-q", self.queue), ("-P", self.project)]
        pairs += [("-l", f"{name}={value}") for name, value in resources.items()]
        words = [word for option, value in pairs if value for word in (option, value)]
        if self.parallel_environment:
            words += ["-pe", self.parallel_environment, str(self.slots or 1)]
        return [*words, *self.options]

    @field_validator("options")
    @classmethod
    def _check_options(cls, options: tuple[str, ...]) -> tuple[str, ...]:
        for place, word in enumerate(options):
            if (word.startswith("-") and " " in word) or not (place or word.startswith("-")):
                raise ValueError(f'give each word separately, like ["-A", "lab"], not "{word}".')
            only_tries = word == "-w" and options[place + 1 : place + 2] in (("v",), ("p",))
            if word in _OWN_OPTIONS or only_tries:
                raise ValueError(f"Calibrant cannot track a job submitted with {word}. Remove it.")
        return options

    @model_validator(mode="after")
    def _check_slots(self) -> Self:
        if (self.slots or 1) > 1 and not self.parallel_environment:
            cure = 'Name one that `qconf -spl` lists, such as "smp".'
            raise invalid("parallel_environment", "required", "is needed for slots.", cure)
        return self
