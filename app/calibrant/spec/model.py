"""A model: the command that runs it, what it is given, and how to read what it writes."""

import re
from typing import Any, Literal

from pydantic import field_serializer, field_validator

from calibrant.spec.base import Boolean, Name, wrong
from calibrant.spec.output import Output, Reading
from calibrant.spec.paths import InsideRun, Text, check_inside_run

Continuation = Literal["resume", "restart", "none"]

MOST_OUTPUTS = 200


class Model(Reading):
    """The sources of `templates`, `copy_in` and `link_in` are relative to `directory`."""

    command: tuple[Text, ...]
    output: tuple[Output, ...]
    continuation: Continuation = "restart"
    deterministic: Boolean | None = None  # the same parameters always give the same output
    site: Name = "local"
    directory: Text | None = None
    templates: dict[InsideRun, Text] | None = None  # the file to write, and its template
    copy_in: tuple[Text, ...] | None = None
    link_in: tuple[Text, ...] | None = None
    environment: dict[str, Text] | None = None

    @property
    def outputs(self) -> list[Output]:
        """With the model's own reading settings wherever an output has none."""
        shared = {name: getattr(self, name) for name in Reading.model_fields}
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
                raise wrong(name, "use letters, digits and _, and do not start with CALIBRANT_.")
        return {k: str(v) if type(v) in (int, float) else v for k, v in given.items()}
