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
    """The Job that runs each batch."""

    title = "Kubernetes"

    image: Word = Field(
        description="An image with your model, a POSIX shell, `awk`, `sed`, `grep` and `find`. "
        "Its entry point is not used."
    )
    volumes: dict[Word, Word] = Field(
        default_factory=dict,
        description="Paths, and the volume claim to mount at each. The pod must see the runs and "
        "the model's files at the same paths as the worker or `host` does.",
    )
    namespace: Word | None = Field(
        default=None, description="The namespace, as `kubectl` takes it."
    )
    context: Word | None = Field(default=None, description="The context, as `kubectl` takes it.")
    kubeconfig: Word | None = Field(
        default=None, description="The path of `kubectl`'s configuration file."
    )
    cpus: Amount | None = Field(default=None, description="The CPUs that the pod requests.")
    memory: Amount | None = Field(
        default=None,
        description='The memory that the pod requests, such as `"16Gi"`. It is also the pod\'s '
        "limit.",
    )
    gpus: Annotated[Whole, Field(ge=0, le=1000)] | None = Field(
        default=None, description="The number of NVIDIA GPUs."
    )
    time: Seconds | None = Field(
        default=None, description="The time limit of one batch, from the start of its pod."
    )
    labels: dict[Word, Word] = Field(
        default_factory=dict,
        description="Labels for the Job and its pod, such as the name of a Kueue queue.",
    )
    pod: dict[str, JsonValue] = Field(
        default_factory=dict,
        description="More fields of the pod's spec. Tables are merged with Calibrant's, and lists "
        "are joined.",
    )
    container: dict[str, JsonValue] = Field(
        default_factory=dict,
        description="More fields of the container's spec, merged in the same way.",
    )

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
