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


Cell = Annotated[
    int | float | Text, BeforeValidator(_as_cell, json_schema_input_type=int | float | str | bool)
]


class Span(Table):
    """A range of numbers or dates. Both ends are included."""

    start: Cell | None = Field(
        default=None,
        alias="from",
        serialization_alias="from",
        description="The first value to keep.",
    )
    to: Cell | None = Field(default=None, description="The last value to keep.")

    model_config = Table.model_config | {"serialize_by_alias": True}


Choice = Cell | Annotated[tuple[Cell, ...], Field(min_length=1, max_length=10_000)] | Span
_Numbers = Annotated[tuple[Number, ...], Field(max_length=100)]
Codes = Annotated[_Numbers, BeforeValidator(_as_list, json_schema_input_type=_Numbers | Number)]


class FileOptions(Table):
    """How to read any file of data. Calibrant guesses whatever you leave out."""

    encoding: Name | None = Field(
        default=None, description='The text encoding, such as `"gbk"` or `"cp1250"`.'
    )
    separator: Literal[",", ";", "\t", "|", " "] | None = Field(
        default=None, description='The character between cells. `" "` means any white space.'
    )
    header_line: Annotated[Whole, Field(ge=0)] | None = Field(
        default=None,
        description="The number of the line that names the columns, or 0 if there is none.",
    )
    columns: tuple[Name, ...] | None = Field(
        default=None, description="A name for each cell of a row."
    )
    transpose: Boolean | None = Field(
        default=None, description="`true` if each row is a metric and each column is a step."
    )
    path: Name | None = Field(
        default=None, description="The XML element, JSON list or HDF5 group that holds the rows."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    where: dict[Name, Choice] | None = Field(
        default=None,
        description="Keeps only the rows that match. Give each column a value, a list or a range, "
        "as in `{ reach = 2, year = { from = 2001 } }`.",
    )
    missing: Codes | None = Field(
        default=None,
        description='Numbers that mean "no value", such as `[-9999]`. `[]` says that there are '
        "none.",
    )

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
            raise ValueError(f'"{name}" is not a known encoding. Give one such as "gbk".') from None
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
    """How to read a model's output. Set these on one output, or in `[model]` for all of them."""

    iteration_column: Name | Literal[False] | None = Field(
        default=None, description="The column that counts iterations, or `false` to count rows."
    )
    reduce: Reduction | dict[Name, Reduction] | None = Field(
        default=None,
        description="How to combine several rows of one step. Give one method, or a method for "
        "each column.",
    )
    stage: Whole | None = Field(
        default=None,
        description="Which stage to read if the counter starts again. 1 is the first. The default "
        "is -1, the last.",
    )
    derived: Annotated[dict[Name, Text], Field(max_length=200)] | None = Field(
        default=None,
        description='Columns computed from other columns, such as `speed = "distance / time"`.',
    )
    join: Boolean | None = Field(
        default=None, description="`true` if the files that match `*` are parts of one table."
    )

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
    """One file or stream that the model writes."""

    file: InsideRun | None = Field(
        default=None,
        description="A path in the run's folder. With `*`, each matching file is one iteration, "
        "unless `join` is set.",
    )
    stream: Literal["stdout", "stderr"] | None = Field(
        default=None,
        description="Read the model's standard output or standard error, instead of a file.",
    )
    format: Format | None = Field(
        default=None, description="The file's format. By default it is recognised from the content."
    )
    pattern: Text | None = Field(
        default=None,
        description="A regular expression, instead of a format. Each match is a row, and each "
        "named group is a column.",
    )
    instructions: Text | None = Field(
        default=None,
        description="A PEST instruction file, instead of a format. The path is relative to the "
        "model's `directory`.",
    )
    delimiters: Text | None = Field(
        default=None, description="With `instructions`: more characters that separate fields."
    )
    metrics: tuple[Name, ...] | None = Field(
        default=None, description="The targets to read from this output, and from no other."
    )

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
    """A simulator. Templates, `copy_in` and `link_in` are found relative to `directory`."""

    command: tuple[Text, ...] = Field(
        description="The program and its arguments, as a list of words with placeholders. It "
        "starts in the run's folder, without a shell."
    )
    output: tuple[Output, ...] = Field(
        description="Where the model writes its results: a file name, a table of keys, or a list "
        "of either."
    )
    continuation: Continuation = Field(
        default="restart",
        description='How to get more iterations of a run. `"resume"`: the model continues from '
        'its checkpoint. `"restart"`: it starts again from iteration 1. `"none"`: it '
        "gives a single result.",
    )
    deterministic: Boolean | None = Field(
        default=None,
        description="`true` if the same parameters always give the same output, whatever the "
        "seed. No run is then repeated.",
    )
    warm_start: Boolean | None = Field(
        default=None,
        description="`true` if the model can continue from a checkpoint that was made with other "
        "parameters.",
    )
    stops_when_converged: Boolean | None = Field(
        default=None,
        description="`true` if the model exits with code 0 before the last iteration once it has "
        "converged. Its last row is then used for the remaining iterations.",
    )
    wait_for_background: Boolean | None = Field(
        default=None,
        description="`true` if the command returns while its solver is still running. The batch "
        "then ends when all its processes have ended.",
    )
    site: Name = Field(
        default="local",
        description='The site where the model runs. `"local"` is the worker\'s machine.',
    )
    directory: Text | None = Field(
        default=None,
        description="The folder of the model's own files. The default is the campaign file's "
        "folder. Over HTTP, give an absolute path.",
    )
    templates: dict[InsideRun, Text] | None = Field(
        default=None,
        description='Input files to write before each call, as `{ "file to write" = "its '
        'template" }`.',
    )
    copy_in: tuple[Text, ...] | None = Field(
        default=None, description="Files and folders to copy into each run's folder."
    )
    link_in: tuple[Text, ...] | None = Field(
        default=None,
        description="Files and folders to link into each run's folder. The model must not change "
        "them.",
    )
    environment: dict[str, Text] | None = Field(
        default=None,
        description="Environment variables for the model. Their values may have placeholders.",
    )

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
                raise ValueError(f'every word must be text. Put {word!r} in quotes: "{word}".')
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
