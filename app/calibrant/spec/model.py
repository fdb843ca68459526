"""A model: the command that runs it, what it is given, and how to read what it writes."""

import re
from typing import Any, Literal, Self

from pydantic import field_serializer, field_validator, model_validator

from calibrant.errors import invalid
from calibrant.spec.validation import Boolean, InsideRun, Name, Table, Text, check_inside_run

Continuation = Literal["resume", "restart", "none"]

# Each is a module of calibrant.readers.formats. A file has the last one that recognises it.
Format = Literal["table", "json", "jsonl"]
MOST_OUTPUTS = 200


class ReadOptions(Table):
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


class Output(ReadOptions):
    file: InsideRun | None = None  # with a *, one file an iteration
    stream: Literal["stdout", "stderr"] | None = None
    format: Format | None = None
    pattern: Text | None = None
    instructions: Text | None = None  # a PEST .ins file, relative to the model's directory
    metrics: tuple[Name, ...] | None = None

    @property
    def is_glob(self) -> bool:
        return "*" in (self.file or "")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file is None) == (self.stream is None):
            raise invalid("file", "incompatible", 'give either a file or stream = "stdout".')
        if [self.format, self.pattern, self.instructions].count(None) < 2:
            problem = "give only one of format, pattern and instructions."
            raise invalid("format", "incompatible", problem)
        if "**" in (self.file or ""):
            raise invalid("file", "invalid_value", "write one * for each level of folders, not **.")
        return self


class Model(ReadOptions):
    """The sources of `templates`, `copy_in` and `link_in` are relative to `directory`."""

    command: tuple[Text, ...]
    output: tuple[Output, ...]
    continuation: Continuation = "restart"
    deterministic: Boolean | None = None  # the same parameters always give the same output
    warm_start: Boolean | None = None  # it carries on from a checkpoint of other parameters
    site: Name = "local"
    directory: Text | None = None
    templates: dict[InsideRun, Text] | None = None  # the file to write, and its template
    copy_in: tuple[Text, ...] | None = None
    link_in: tuple[Text, ...] | None = None
    environment: dict[str, Text] | None = None

    @property
    def outputs(self) -> list[Output]:
        """With the model's own reading settings wherever an output has none."""
        shared = {name: getattr(self, name) for name in ReadOptions.model_fields}
        return [
            output.model_copy(
                update={k: v for k, v in shared.items() if getattr(output, k) is None}
            )
            for output in self.output
        ]

    @property
    def words(self) -> dict[str, tuple[str, ...]]:
        """All that may hold placeholders, by its key."""
        variables = (self.environment or {}).items()
        return {"command": self.command} | {f"environment.{k}": (v,) for k, v in variables}

    @field_validator("command", mode="before")
    @classmethod
    def _check_command(cls, command: object) -> object:
        if not isinstance(command, list | tuple) or not command or command[0] == "":
            raise ValueError('must be a list of words, such as ["python", "model.py", "{seed}"].')
        for word in command:
            if not isinstance(word, str):
                raise ValueError(f'every word is text. Put {word!r} in quotes: "{word}".')
        return command

    @field_validator(
        "output", mode="before", json_schema_input_type=str | Output | list[str | Output]
    )
    @classmethod
    def _list_outputs(cls, given: object) -> object:
        outputs = given if isinstance(given, list | tuple) else [given]
        if not 1 <= len(outputs) <= MOST_OUTPUTS:
            raise ValueError(f'give 1 to {MOST_OUTPUTS} outputs, such as "trace.csv".')
        return [{"file": check_inside_run(o)} if isinstance(o, str) else o for o in outputs]

    @field_serializer("output")
    def _shorten_outputs(self, outputs: tuple[Output, ...]) -> Any:
        tables = (output.to_dict() for output in outputs)
        short = [table["file"] if table.keys() == {"file"} else table for table in tables]
        return short[0] if len(short) == 1 else short

    @field_validator(
        "copy_in", "link_in", mode="before", json_schema_input_type=str | list[str] | None
    )
    @classmethod
    def _list_paths(cls, given: object) -> object:
        return [given] if isinstance(given, str) else given

    @field_validator(
        "environment", mode="before", json_schema_input_type=dict[str, str | float] | None
    )
    @classmethod
    def _check_environment(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        for name in map(str, given):
            if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) or name.startswith("CALIBRANT_"):
                cure = "use letters, digits and _, and do not start with CALIBRANT_."
                raise invalid((name,), "invalid_value", cure)
        return {k: str(v) if type(v) in (int, float) else v for k, v in given.items()}
