"""Placeholders: `{name}`, or `{name:.3f}` with a number format."""

import re
import sys
from collections.abc import Container, Mapping

from calibrant.spec.validation import suggest

RESERVED = ("first_iteration", "last_iteration", "seed", "run_dir", "model_dir")
# A parameter may take one of these names, and then the placeholder is the parameter's.
CONVENIENCES = ("iterations_done", "iteration_count", "python")

_TOKEN = re.compile(r"\{\{|\}\}|\{([^{}]*)\}|[{}]")
_FORMATTED = re.compile(r"(.*):([<>]?[+ ]?#?\d{0,3}(?:\.\d{1,2})?[deEfFgG])")


def resolve(text: str, names: Container[str]) -> tuple[str, str] | None:
    """The name and format of what stands between two braces, if it is a placeholder."""
    if text in names:
        return text, ""
    formatted = _FORMATTED.fullmatch(text)
    return (formatted[1], formatted[2]) if formatted and formatted[1] in names else None


def written(name: str, value: object, form: str) -> str:
    """Raises ValueError if the format does not suit the value."""
    if not form and isinstance(value, float):
        return repr(value).removesuffix(".0")
    try:
        return format(value, form)
    except ValueError:
        raise ValueError(
            f"{{{name}:{form}}} cannot write {value!r}. Use a format such as .3f or 12.5e for a "
            "number, or d for one that is always whole."
        ) from None


def names_in(word: str, names: Container[str]) -> list[tuple[str, str]]:
    """The name and format of each placeholder in a word of a command."""
    found = (resolve(token[1], names) for token in _TOKEN.finditer(word) if token[1] is not None)
    return [placeholder for placeholder in found if placeholder]


def fill(word: str, values: Mapping[str, object]) -> str:
    """One word of a command, where {{ and }} are literal braces. Raises ValueError at a fault."""

    def replacement(token: re.Match[str]) -> str:
        if token[0] in ("{{", "}}"):
            return token[0][0]
        if token[1] is None:
            raise ValueError(f'"{word}" has a lone brace. Write {{{{ or }}}} for a literal one.')
        if placeholder := resolve(token[1], values):
            return written(placeholder[0], values[placeholder[0]], placeholder[1])
        name = token[1].partition(":")[0]
        cure = "Give a format such as .3f, 12.5e or d." if name in values else suggest(name, values)
        raise ValueError(
            f"{token[0]} is not a placeholder. {cure} Write {{{{ and }}}} for literal braces."
        )

    return _TOKEN.sub(replacement, word)


def facts(first: int, last: int, seed: int, run_dir: str, model_dir: str) -> dict[str, object]:
    """The values of the placeholders that are not parameters."""
    values = (first, last, seed, run_dir, model_dir, first - 1, last - first + 1, sys.executable)
    return dict(zip((*RESERVED, *CONVENIENCES), values, strict=True))
