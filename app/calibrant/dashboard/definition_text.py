"""Parts of a definition as text in a form: a command, a list of lines, and a box of TOML."""

import re
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

from starlette.datastructures import FormData

from calibrant.config.toml_text import parse_toml
from calibrant.dashboard.forms import FormErrors, typed
from calibrant.errors import InvalidInput

Table = dict[str, Any]

_PLAIN_WORD = re.compile(r"[\w@%+=:,./{}-]+")
_QUOTED = re.compile(r"""'[^']*'|"(?:\\.|[^"\\])*"|\\.""", re.DOTALL)
_SHELL_SYNTAX = re.compile(r"(?:^|\s)(\d?>+|<|\|+|&+)|(;)(?:\s|$)")


def text_in(form: FormData, field: str) -> str:
    """Browsers send a text box's lines with CRLF."""
    return typed(form, field).replace("\r\n", "\n")


def command_text(words: Iterable[str]) -> str:
    """Unlike shlex.join, it leaves placeholders without quotes."""
    return " ".join(word if _PLAIN_WORD.fullmatch(word) else shlex.quote(word) for word in words)


def words_in(field: str, text: str, faults: FormErrors) -> list[str]:
    if found := _SHELL_SYNTAX.search(_QUOTED.sub("_", text)):
        faults.add(
            field,
            f'"{found[1] or found[2]}" needs a shell, and the command runs without one. Put the '
            "whole command in sh -c '...'. To read what the model prints, choose standard output "
            "under Output.",
        )
    try:
        return shlex.split(text.replace(" \\\n", " "))
    except ValueError:
        faults.add(field, "A quotation mark is not closed, or the text ends with a backslash.")
        return text.split()


def lines_in(text: str) -> list[str]:
    return [line.strip() for line in text.split("\n") if line.strip()]


def take_lines(table: Table, key: str) -> str:
    """The list under `key`, which leaves the table unless lines of text would change it."""
    text = "\n".join(table.get(key, ()))
    if lines_in(text) != list(table.get(key, ())):
        return ""
    table.pop(key, None)
    return text


def with_toml(fields: Table, field: str, text: str, faults: FormErrors) -> Table:
    """What the fields give, and the further keys in a box of TOML."""
    try:
        return _merged(fields, parse_toml(text), ())
    except InvalidInput as error:
        faults.add(field, str(error))
        return fields


def _merged(fields: Mapping[str, Any], more: Mapping[str, Any], path: tuple[str, ...]) -> Table:
    merged = {key: value for key, value in fields.items() if value is not None}
    for key, value in more.items():
        if isinstance(merged.get(key), dict) and isinstance(value, dict):
            merged[key] = _merged(merged[key], value, (*path, key))
        elif merged.get(key) in (None, []):
            merged[key] = value
        else:
            name = ".".join((*path, key))
            raise InvalidInput(f"{name} is also set by a field of this form. Keep only one.")
    return merged
