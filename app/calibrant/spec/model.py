"""A model: the command that runs it, what it is given, and how to read what it writes."""

import codecs
import json
import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_serializer, field_validator, model_validator

from calibrant.errors import InvalidInput, invalid, under
from calibrant.spec.expressions import Expression
from calibrant.spec.keys import text_of
from calibrant.spec.validation import (
    Boolean,
    InsideRun,
    Name,
    Number,
    Table,
    Text,
    Whole,
    check_inside_run,
)

Continuation = Literal["resume", "restart", "none"]

# Each is a module of calibrant.readers.formats. A file has the last one that recognises it.
Format = Literal["table", "blocks", "json", "jsonl", "xml", "parquet", "hdf5", "netcdf"]
Reduction = Literal["last", "first", "mean", "sum", "least", "greatest"]
MOST_OUTPUTS = 1000


def _as_cell(given: object) -> object:
    if isinstance(given, bool):
        return str(given).lower()
    return text_of(given) if isinstance(given, date) else given


def _as_list(given: object) -> object:
    return given if given is None or isinstance(given, list | tuple) else [given]


Cell = Annotated[int | float | Text, BeforeValidator(_as_cell)]


class Span(Table):
    """Of numbers or dates. Both ends are included."""

    start: Cell | None = Field(None, alias="from", serialization_alias="from")
    to: Cell | None = None

    model_config = Table.model_config | {"serialize_by_alias": True}


Choice = Cell | Annotated[tuple[Cell, ...], Field(min_length=1, max_length=10_000)] | Span
Codes = Annotated[Annotated[tuple[Number, ...], Field(max_length=100)], BeforeValidator(_as_list)]


class FileOptions(Table):
    """How to read any file of data. Each key overrules a guess."""

    encoding: Name | None = None
    separator: Literal[",", ";", "\t", "|", " "] | None = None
    header_line: Annotated[Whole, Field(ge=0)] | None = None  # 0 says that there is no header
    columns: tuple[Name, ...] | None = None
    transpose: Boolean | None = None  # the table has a row for each name
    path: Name | None = None  # the XML element, JSON list or HDF5 group that holds the rows
    decimal: Literal[".", ","] | None = None
    where: dict[Name, Choice] | None = None
    missing: Codes | None = None  # numbers that stand for no value

    def setting(self, key: str, value: object = None) -> str:
        """How a message names one of these keys, which each way in spells differently."""
        return f"model.{key}" + (f" = {as_toml(value)}" if value is not None else "")

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            b"text".decode(name or "utf-8", errors="replace")
            codecs.getincrementaldecoder(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'"{name}" is no encoding. Give one such as "gbk".') from None
        return name

    @field_validator("where", mode="wrap")
    @classmethod
    def _check_where(cls, given: object, validate: Any) -> Any:
        try:
            return validate(given)
        except ValueError:
            raise ValueError(
                "give each column a value, a list or a range, as in "
                '{ reach = 2, site = ["A", "B"], year = { from = 2001 } }.'
            ) from None


def as_toml(value: object) -> str:
    if isinstance(value, dict):
        keys = (k if re.fullmatch(r"[\w-]+", k, re.ASCII) else as_toml(k) for k in value)
        pairs = (f"{key} = {as_toml(v)}" for key, v in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


class ReadOptions(FileOptions):
    """Settings that an output may have, or the model may have for all of its outputs."""

    iteration_column: Name | Literal[False] | None = None
    reduce: Reduction | dict[Name, Reduction] | None = None  # several rows of a step to one
    stage: Whole | None = None  # of a counter that starts again; -1 is the last
    derived: Annotated[dict[Name, Text], Field(max_length=200)] | None = None
    join: Boolean | None = None  # the files that a * stands for are parts of one table

    @field_validator("iteration_column", mode="before")
    @classmethod
    def _refuse_a_position(cls, given: object) -> object:
        """0 equals False, and would turn the counter off."""
        if isinstance(given, int | float) and given is not False:
            raise ValueError("must be the counter's name, or false to count rows.")
        return given

    @field_validator("reduce", mode="wrap")
    @classmethod
    def _check_reduce(cls, given: object, validate: Any) -> Any:
        try:
            return validate(given)
        except ValueError:
            raise ValueError(
                'must be "last", "first", "mean", "sum", "least" or "greatest", or a table that '
                "gives one of them for each column."
            ) from None

    @field_validator("stage")
    @classmethod
    def _check_stage(cls, stage: int | None) -> int | None:
        if stage == 0:
            raise ValueError("stages count from 1, or back from -1 for the last.")
        return stage

    @field_validator("derived")
    @classmethod
    def _check_derived(cls, derived: dict[str, str] | None) -> dict[str, str] | None:
        for name, text in (derived or {}).items():
            try:
                Expression(text)
            except InvalidInput as error:
                raise under((name,), error) from None
        return derived


class Output(ReadOptions):
    file: InsideRun | None = None  # with a *, one file an iteration, unless they are joined
    stream: Literal["stdout", "stderr"] | None = None
    format: Format | None = None
    pattern: Text | None = None
    instructions: Text | None = None  # a PEST .ins file, relative to the model's directory
    delimiters: Text | None = None  # with instructions: characters that also separate fields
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
    # An exit with 0 before the last iteration means that the last row is the model's limit.
    stops_when_converged: Boolean | None = None
    wait_for_background: Boolean | None = None  # the command returns while its solver still runs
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
