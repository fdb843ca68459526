"""Validation shared by every part of a campaign, with errors that name the key and the cure."""

import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from calibrant.errors import Fault, FaultCode, InvalidInput, fault, invalid

LARGEST_NUMBER = 1e250  # leaves room for sums and differences
LONGEST_NAME = 200

_TAGS = ("[key]", "[table]", "[name]", "[number]")  # in a path, they name a type and no key
# By the type of a pydantic error.
_CODES: dict[str, FaultCode] = {
    "_type$|_parsing$|^int_from_float": "wrong_type",
    "^greater_than|^less_than|too_long$|too_short$|^finite": "out_of_range",
}


def suggest(word: str, known: Iterable[str]) -> str:
    """The nearest known word as a question, or else all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(word.lower(), known, n=1)
    return f'Did you mean "{nearest[0]}"?' if nearest else f"Use one of: {', '.join(known)}."


def _insist_on_a_number(value: object) -> object:
    if isinstance(value, bool):
        raise invalid("", "wrong_type", "must be a number, not true or false.")
    if isinstance(value, str):
        raise invalid("", "wrong_type", f"must be a number, not the text {_shown(value)}.")
    return value


def _insist_on_a_boolean(value: object) -> object:
    if not isinstance(value, bool):
        problem = f"must be true or false, with no quotes, not {_shown(value)}."
        raise invalid("", "wrong_type", problem)
    return value


def _refuse_huge(value: float) -> float:
    if abs(value) > LARGEST_NUMBER:
        problem = f"must lie within ±{LARGEST_NUMBER:g}."
        raise invalid("", "out_of_range", problem, "Use larger units.")
    return value


def _check_name(name: str) -> str:
    if not name.strip() or not name.isprintable() or len(name) > LONGEST_NAME:
        raise ValueError(f"a name needs 1 to {LONGEST_NAME} printable characters.")
    return name


Number = Annotated[float, BeforeValidator(_insist_on_a_number), AfterValidator(_refuse_huge)]
Whole = Annotated[int, BeforeValidator(_insist_on_a_number)]
Boolean = Annotated[bool, BeforeValidator(_insist_on_a_boolean)]
Name = Annotated[str, AfterValidator(_check_name)]


class Table(BaseModel):
    """One table of a campaign file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    called: ClassVar[str] = "the campaign"

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: object) -> object:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        if isinstance(data, Mapping):
            for key in data if cls.model_config["extra"] == "forbid" else ():
                if key not in known:
                    cure = suggest(str(key), known)
                    raise invalid((str(key),), "unknown_key", "unknown key.", cure)
        elif not isinstance(data, cls):
            keys = ", ".join(known)
            problem = f"must be a table (its keys: {keys}), not {_shown(data)}."
            raise invalid("", "wrong_type", problem)
        return data

    @classmethod
    def parse(cls, data: object) -> Self:
        """Validate `data`, raising InvalidInput with a line for each fault."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            faults = [fault_in(each) for each in error.errors()]
            lines = (str(each) if each.path else f"{cls.called}: {each}" for each in faults)
            raise InvalidInput.of(*faults, text="\n".join(lines)) from None

    def to_dict(self) -> dict[str, Any]:
        """Plain data with the defaults written out, so that later defaults do not change it."""
        return self.model_dump(mode="json", exclude_none=True)


def fault_in(error: ErrorDetails) -> Fault:
    """One of pydantic's errors, in Calibrant's codes."""
    path = tuple(str(part) for part in error["loc"] if part not in _TAGS)
    if isinstance(cause := error.get("ctx", {}).get("error"), InvalidInput):
        return replace(cause.faults[0], path=(*path, *cause.faults[0].path))
    if error["type"] == "value_error":
        return fault(path, "invalid_value", str(cause))
    if error["type"] == "missing":
        return fault(path, "required", "is required.", "Add it.")
    codes = (code for pattern, code in _CODES.items() if re.search(pattern, error["type"]))
    expectation = error["msg"].split(", unable")[0].split(", got")[0].removeprefix("Input ")
    problem = f"{expectation}, not {_shown(error['input'])}."
    return fault(path, next(codes, "invalid_value"), problem)


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def check_characters(text: str) -> str:
    if "\0" in text or text.encode(errors="replace").decode() != text:
        raise ValueError(
            f"{text!r} has a character that commands and paths cannot contain. Remove it."
        )
    return text


def check_inside_run(text: str) -> str:
    """Runs that shared a file would read each other's rows, or overwrite each other's input."""
    path = PurePosixPath(check_characters(text))
    if not path.parts or path.is_absolute() or ".." in path.parts:
        raise ValueError('must name a file inside the run\'s folder, such as "trace.csv".')
    return text


def expanded(text: str) -> Path:
    """With ~ as a home folder, if there is such a user."""
    try:
        return Path(text).expanduser()
    except RuntimeError:
        return Path(text)


Text = Annotated[str, AfterValidator(check_characters)]
InsideRun = Annotated[str, AfterValidator(check_inside_run)]
