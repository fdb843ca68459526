"""Validation shared by every part of a campaign, with errors that name the key and the cure."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from calibrant.errors import InvalidInput

LARGEST_NUMBER = 1e250  # leaves room for sums and differences
LONGEST_NAME = 200


def wrong(key: str, message: str) -> PydanticCustomError:
    """An error about `key`, relative to the table that is being validated."""
    key, message = (text.encode(errors="replace").decode() for text in (key, message))
    return PydanticCustomError("wrong_key", "{message}", {"key": key, "message": message})


def suggest(word: str, known: Iterable[str]) -> str:
    """The nearest known word as a question, or else all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(word.lower(), known, n=1)
    return f'Did you mean "{nearest[0]}"?' if nearest else f"Use one of: {', '.join(known)}."


def _insist_on_a_number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false.")
    if isinstance(value, str):
        raise ValueError(f"must be a number, not the text {_shown(value)}.")
    return value


def _insist_on_a_boolean(value: object) -> object:
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, with no quotes, not {_shown(value)}.")
    return value


def _refuse_huge(value: float) -> float:
    if abs(value) > LARGEST_NUMBER:
        raise ValueError(f"must lie within ±{LARGEST_NUMBER:g}. Use larger units.")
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
        if isinstance(data, Mapping):
            for key in data if cls.model_config["extra"] == "forbid" else ():
                if key not in cls.model_fields:
                    raise wrong(str(key), f"unknown key. {suggest(str(key), cls.model_fields)}")
        elif not isinstance(data, cls):
            keys = ", ".join(cls.model_fields)
            raise ValueError(f"must be a table (its keys: {keys}), not {_shown(data)}.")
        return data

    @classmethod
    def parse(cls, data: object) -> Self:
        """Validate `data`, raising InvalidInput with a line for each fault."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            faults = (describe(fault, cls.called) for fault in error.errors())
            raise InvalidInput("\n".join(faults)) from None

    def to_dict(self) -> dict[str, Any]:
        """Plain data with the defaults written out, so that later defaults do not change it."""
        return self.model_dump(mode="json", exclude_none=True)


def describe(error: ErrorDetails, whole: str = "the campaign") -> str:
    """One of pydantic's errors as `key: what is wrong`."""
    path = [str(part) for part in error["loc"] if part not in ("[key]", "[table]", "[name]")]
    if error["type"] == "wrong_key":
        path.append(str(error["ctx"]["key"]))
        message = error["msg"]
    elif error["type"] == "value_error":
        message = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        message = "is required. Add it."
    else:
        expectation = error["msg"].split(", unable")[0].split(", got")[0]
        message = f"{expectation.removeprefix('Input ')}, not {_shown(error['input'])}."
    return f"{'.'.join(path) or whole}: {message}"


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
