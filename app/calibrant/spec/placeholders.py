"""Placeholders: `{name}`, or `{name:.3f}` with a number format."""

import json
import re
import sys
from collections.abc import Container, Mapping
from decimal import Decimal

from calibrant.spec.validation import suggest

RESERVED = ("first_iteration", "last_iteration", "seed", "run_dir", "model_dir")
# A parameter may take one of these names, and then the placeholder is the parameter's.
CONVENIENCES = ("iterations_done", "iteration_count", "python")

_LONGEST_PLAIN = 23  # characters: those of the longest number with an exponent
_EXACT_UP_TO = 1e16  # beyond it, the digits of a float are not those of its whole number

_TOKEN = re.compile(r"\{\{|\}\}|\{([^{}]*)\}|[{}]")
_FORMATTED = re.compile(r"(.*):([<>]?[+ ]?#?\d{0,3}(?:\.\d{1,2})?[deEfFgG])")


def resolve(text: str, names: Container[str]) -> tuple[str, str] | None:
    """The name and format of what stands between two braces, if it is a placeholder."""
    if text in names:
        return text, ""
    formatted = _FORMATTED.fullmatch(text)
    return (formatted[1], formatted[2]) if formatted and formatted[1] in names else None


def portable(value: float) -> str:
    """With a point, in a form that common parsers all read as this very number.

    YAML 1.1 takes 1e-05 for text, and argparse takes -5.0e-05 for an option.
    """
    mantissa, _, exponent = repr(float(value)).partition("e")
    if not exponent:
        return mantissa
    digits = f"{Decimal(repr(float(value))):f}"
    if value < 0 or (value < 1 and len(digits) <= _LONGEST_PLAIN):
        return digits if "." in digits else f"{digits}.0"
    return f"{mantissa}{'' if '.' in mantissa else '.0'}e{exponent}"


def as_json(values: Mapping[str, object], indented: bool = False) -> str:
    """A model may read it as YAML, or pass a number's text on to a command."""
    texts = {name: portable(v) if isinstance(v, float) else str(v) for name, v in values.items()}
    pairs = [f"{json.dumps(name)}: {text}" for name, text in texts.items()]
    return "{\n  " + ",\n  ".join(pairs) + "\n}\n" if indented else "{" + ", ".join(pairs) + "}\n"


def written(name: str, value: object, form: str) -> str:
    """Raises ValueError if the format does not suit the value."""
    if not form and isinstance(value, float):
        text = portable(value)
        return text.removesuffix(".0") if abs(value) < _EXACT_UP_TO else text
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
