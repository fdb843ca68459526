"""A model: the command that runs it, and how to read what it writes."""

from pathlib import PurePosixPath
from typing import Literal

from pydantic import field_validator

from calibrant.spec.base import Name, Table
from calibrant.spec.placeholders import names_in

Continuation = Literal["resume", "restart", "none"]


class Model(Table):
    command: tuple[str, ...]
    output: str
    continuation: Continuation = "restart"
    site: Name = "local"
    directory: str | None = None
    iteration_column: Name | Literal[False] | None = None
    columns: tuple[Name, ...] | None = None
    decimal: Literal[".", ","] | None = None

    @field_validator("command", mode="before")
    @classmethod
    def _check_command(cls, command: object) -> object:
        if not isinstance(command, list | tuple) or not command or command[0] == "":
            raise ValueError('must be a list of words, such as ["python", "model.py", "{seed}"].')
        for word in command:
            if not isinstance(word, str):
                raise ValueError(f'every word is text. Put {word!r} in quotes: "{word}".')
            _check_characters(word)
            names_in(word)
        return command

    @field_validator("output")
    @classmethod
    def _check_output(cls, output: str) -> str:
        path = PurePosixPath(output)
        if not path.parts or path.is_absolute() or ".." in path.parts:
            # Runs that shared one file would read each other's rows.
            raise ValueError('must name a file inside the run\'s folder, such as "trace.csv".')
        return output

    @field_validator("output", "directory")
    @classmethod
    def _check_path(cls, path: str | None) -> str | None:
        return path and _check_characters(path)


def _check_characters(text: str) -> str:
    if "\0" in text or text.encode(errors="replace").decode() != text:
        raise ValueError(f"{text!r} holds a character that no command or path can. Remove it.")
    return text
