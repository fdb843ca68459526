"""One place where a model writes metrics, and how to read it."""

from typing import Literal, Self

from pydantic import field_validator, model_validator

from calibrant.spec.base import Name, Table, wrong
from calibrant.spec.paths import InsideRun, Text


class Reading(Table):
    """Settings that an output may have, or the model may have for all of its outputs."""

    iteration_column: Name | Literal[False] | None = None
    columns: tuple[Name, ...] | None = None
    decimal: Literal[".", ","] | None = None

    @field_validator("iteration_column", mode="before")
    @classmethod
    def _refuse_a_position(cls, given: object) -> object:
        """0 equals False, and would turn the counter off."""
        if isinstance(given, int | float) and given is not False:
            raise ValueError("must be the counter's name, or false to count rows.")
        return given


class Output(Reading):
    file: InsideRun | None = None  # with a *, one file an iteration
    stream: Literal["stdout", "stderr"] | None = None
    format: Literal["table", "json", "jsonl"] | None = None
    pattern: Text | None = None
    instructions: Text | None = None  # a PEST .ins file, relative to the model's directory
    metrics: tuple[Name, ...] | None = None

    @property
    def is_glob(self) -> bool:
        return "*" in (self.file or "")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file is None) == (self.stream is None):
            raise wrong("file", 'give either a file or stream = "stdout".')
        if [self.format, self.pattern, self.instructions].count(None) < 2:
            raise wrong("format", "give only one of format, pattern and instructions.")
        if "**" in (self.file or ""):
            raise wrong("file", "write one * for each level of folders, not **.")
        return self
