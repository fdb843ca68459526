"""Part of a definition as TOML that a person can edit, and back."""

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from calibrant.errors import InvalidInput

_WIDEST = 100


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InvalidInput("It is nested too deeply.") from None
    except ValueError as error:
        raise InvalidInput(f"It is not valid TOML: {error}.") from None


def toml_text(table: Mapping[str, Any], keys: tuple[str, ...] = ()) -> str:
    """Each table at the top has a heading. One inside it goes on one line, unless that is long."""
    lines, inner = [], []
    for name, value in table.items():
        line = f"{toml_key(name)} = {toml_value(value)}"
        if isinstance(value, dict) and value and (not keys or len(line) > _WIDEST):
            inner.append(toml_text(value, (*keys, toml_key(name))))
        elif isinstance(value, list) and len(line) > _WIDEST:
            lines += [f"{toml_key(name)} = [", *(f"    {toml_value(v)}," for v in value), "]"]
        else:
            lines.append(line)
    heading = [f"[{'.'.join(keys)}]"] * bool(keys and lines)
    return "\n\n".join(filter(None, ["\n".join(heading + lines), *inner]))


def toml_lines(table: Mapping[str, Any]) -> str:
    """One key a line, with no headings."""
    return "\n".join(f"{toml_key(name)} = {toml_value(value)}" for name, value in table.items())


def toml_value(value: object) -> str:
    if isinstance(value, dict):
        pairs = (
            f"{toml_key(name)} = {toml_value(v)}" for name, v in value.items() if v is not None
        )
        return f"{{ {', '.join(pairs)} }}" if value else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    # JSON's strings and numbers are TOML's too, but for this one character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else toml_value(name)
