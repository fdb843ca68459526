"""The `[kubernetes]` table of a site."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field, JsonValue, ValidationInfo, field_validator

from calibrant.spec.durations import Seconds
from calibrant.spec.schedulers import Amount, SchedulerSettings, Word
from calibrant.spec.validation import Whole

# Calibrant sets these, or could not follow a job that had them.
_OWN_FIELDS = {
    "pod": ("containers", "restartPolicy"),
    "container": ("name", "image", "command", "args", "restartPolicy"),
}


class Kubernetes(SchedulerSettings):
    title = "Kubernetes"

    image: Word
    volumes: dict[Word, Word] = Field(default_factory=dict)  # a path, and the claim to mount there
    namespace: Word | None = None
    context: Word | None = None
    kubeconfig: Word | None = None
    cpus: Amount | None = None
    memory: Amount | None = None
    gpus: Annotated[Whole, Field(ge=0, le=1000)] | None = None
    time: Seconds | None = None
    labels: dict[Word, Word] = Field(default_factory=dict)
    pod: dict[str, JsonValue] = Field(default_factory=dict)
    container: dict[str, JsonValue] = Field(default_factory=dict)

    @field_validator("image")
    @classmethod
    def _check_image(cls, image: str) -> str:
        if " " in image:
            raise ValueError(f'must name an image, like "lab/model:1.2", not "{image}".')
        return image

    @field_validator("volumes")
    @classmethod
    def _check_paths(cls, volumes: dict[str, str]) -> dict[str, str]:
        if any(" " in claim or not path.startswith("/") for path, claim in volumes.items()):
            raise ValueError('give a full path and then a claim, like { "/data" = "runs" }.')
        return volumes

    @field_validator("pod", "container")
    @classmethod
    def _check_fields(
        cls, fields: Mapping[str, JsonValue], info: ValidationInfo
    ) -> Mapping[str, JsonValue]:
        for name in _OWN_FIELDS[str(info.field_name)]:
            if name in fields:
                raise ValueError(f"Calibrant sets {name} itself. Remove it.")
        return fields
