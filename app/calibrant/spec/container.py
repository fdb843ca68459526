"""The `[container]` table of a site: an image in which its models run."""

import re
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from calibrant.errors import invalid
from calibrant.spec.schedulers import Word
from calibrant.spec.validation import Table

_MOUNT = re.compile(r"(/[^:]*)(?::(/[^:]*))?(?::(ro|rw))?")
# Docker's and Podman's. Calibrant sets these, or could not follow or end a container that had them.
_OWN_OPTIONS = re.compile(
    r"--(detach|tty|interactive|attach|name|rm|restart|entrypoint|sig-proxy)(=|$)|-[iqP]*[dta]|-i$"
)


@dataclass(frozen=True)
class Mount:
    source: str
    target: str
    read_only: bool = False

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (found := _MOUNT.fullmatch(text)):
            raise ValueError(
                f'give full paths, like "/data", "/data:ro" or "/scratch/me:/work", not "{text}".'
            )
        return cls(found[1], found[2] or found[1], found[3] == "ro")


class Container(Table):
    """An image in which a site's models run."""

    engine: Literal["apptainer", "docker", "podman"] = Field(
        description="The program that runs the image."
    )
    image: Word = Field(
        description="For Apptainer, a full path or a `docker://` address. For Docker and Podman, "
        'a name such as `"lab/solver:2.1"`.'
    )
    mounts: tuple[Word, ...] = Field(
        default=(),
        description='More folders to mount, as `"/data"`, `"/data:ro"` or `"/outside:/inside"`.',
    )
    options: tuple[Word, ...] = Field(
        default=(), description="More options for `apptainer exec` or `docker run`, one word each."
    )

    @field_validator("mounts")
    @classmethod
    def _check_mounts(cls, mounts: tuple[str, ...]) -> tuple[str, ...]:
        targets = [Mount.parse(each).target for each in mounts]
        if twice := [target for target in targets if targets.count(target) > 1]:
            raise ValueError(f"two folders are mounted at {twice[0]}. Remove one.")
        return mounts

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.engine == "apptainer":
            if not re.match(r"/|[a-z][a-z-]*:(//|/)", self.image):
                problem = 'give a full path, like "/apps/model.sif", or a "docker://" address.'
                raise invalid("image", "invalid_value", problem)
        elif not re.fullmatch(r"\w\S*", self.image) or self.image.endswith(".sif"):
            problem = f'must be a name that {self.engine} knows, like "lab/model:2.1".'
            raise invalid("image", "invalid_value", problem)
        for option in self.options:
            if not option.startswith("-") or " " in option.partition("=")[0]:
                problem = f'write each as one word, like "--env=A=1", not "{option}".'
                raise invalid("options", "invalid_value", problem)
            if self.engine != "apptainer" and _OWN_OPTIONS.match(option):
                problem = f"Calibrant cannot track a container started with {option}."
                raise invalid("options", "invalid_value", problem, "Remove it.")
        return self
