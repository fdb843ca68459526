"""Input files from templates. All but the placeholders is left byte for byte.

In a text template, `{name}` and `{name:.3f}` are placeholders when `name` is known, and any other
brace is just a brace. A template that begins with `ptf` and a delimiter is PEST's: there a field
between two delimiters is replaced by a number of exactly the field's width.
"""

import codecs
import difflib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from calibrant.errors import InvalidInput
from calibrant.readers.text import LARGEST_TEMPLATE, read_bytes, wide_encoding
from calibrant.spec.placeholders import portable, resolve, written
from calibrant.spec.validation import suggest

_BRACED = re.compile(r"\{([^{}\r\n]{1,220})\}")
_PEST_OPENING = re.compile(r"\ufeff?[ \t]*[pj]tf[ \t]*([^\w\s])[ \t]*(?:\r\n|\r|\n)", re.IGNORECASE)
_LINE_END = re.compile(r"\r\n|\r|\n")


@dataclass(frozen=True)
class Field:
    start: int
    end: int
    name: str
    text: str  # what the model will read


class Template:
    def __init__(self, path: Path) -> None:
        data = read_bytes(path, LARGEST_TEMPLATE)
        self.path, self._encoding = path, _exact_encoding(data)
        self._text = data.decode(self._encoding)
        self._pest = _PEST_OPENING.match(self._text)
        if self._pest:  # DOS editors end a file with Ctrl-Z, which is no part of its text
            self._text = re.sub(r"\x1a[\x1a\s]*\Z", "", self._text)

    def render(self, values: Mapping[str, object]) -> bytes:
        pieces, position = [], self._pest.end() if self._pest else 0
        for field in self.fields(values):
            pieces += [self._text[position : field.start], field.text]
            position = field.end
        try:
            return "".join([*pieces, self._text[position:]]).encode(self._encoding)
        except UnicodeEncodeError as error:
            cure = "Save the template as UTF-8."
            raise InvalidInput(
                f"{self.path} cannot hold {error.object[error.start]!r}. {cure}"
            ) from None

    def fields(self, values: Mapping[str, object]) -> list[Field]:
        return self._pest_fields(self._pest, values) if self._pest else list(self._braced(values))

    @property
    def is_pest(self) -> bool:
        return self._pest is not None

    def mentions(self, name: str) -> bool:
        return name in self._text.lower() if self._pest else f"{{{name}" in self._text

    def near_misses(self, values: Mapping[str, object]) -> Iterator[str]:
        """Braces that are left alone, but look as if they were meant to be filled."""
        tokens = {} if self._pest else {token[1]: token for token in _BRACED.finditer(self._text)}
        for text, token in list(tokens.items())[:2000]:
            name = text.partition(":")[0].strip().lower()
            near = difflib.get_close_matches(name, values, n=1, cutoff=0.8)
            if near and not resolve(text, values):
                question = f"Did you mean {{{near[0]}}}?"
                yield f"{self._where(token)}: {token[0]} is left as it is. {question}"

    def _braced(self, values: Mapping[str, object]) -> Iterator[Field]:
        for token in _BRACED.finditer(self._text):
            if placeholder := resolve(token[1], values):
                name, form = placeholder
                try:
                    yield Field(*token.span(), name, written(name, values[name], form))
                except ValueError as error:
                    raise InvalidInput(f"{self._where(token)}: {error}") from None

    def _pest_fields(self, opening: re.Match[str], values: Mapping[str, object]) -> list[Field]:
        mark = re.escape(opening[1])
        spaces = re.compile(f"{mark}([^{mark}\r\n]*)({mark}?)").finditer(self._text, opening.end())
        by_lower_case = {name.lower(): name for name in reversed(list(values))}
        named = [(space, self._pest_name(space, values, by_lower_case)) for space in spaces]
        # As in PEST, the narrowest field sets the digits, so that the model reads one value.
        narrowest = {name: space for space, name in sorted(named, key=lambda n: -len(n[0][0]))}
        texts = {name: self._fitted(name, values[name], space) for name, space in narrowest.items()}
        return [
            Field(*space.span(), name, texts[name].rjust(len(space[0]))) for space, name in named
        ]

    def _pest_name(
        self, space: re.Match[str], values: Mapping[str, object], by_lower_case: dict[str, str]
    ) -> str:
        if not space[2]:
            raise InvalidInput(f"{self._where(space)}, has a field with no closing {space[0][0]}")
        given = space[1].strip()
        if given.lower() not in by_lower_case:
            cure = suggest(given, values)
            raise InvalidInput(f'{self._where(space)}: "{given}" is not a parameter. {cure}')
        return given if given in values else by_lower_case[given.lower()]

    def _fitted(self, name: str, value: object, space: re.Match[str]) -> str:
        if isinstance(value, float) and not math.isfinite(value):
            cure = "Check its bounds, its expression and its scaling."
            raise InvalidInput(f"{self._where(space)}: {name} comes to {value}. {cure}")
        width = len(space[0])
        text = fit_number(value, width) if isinstance(value, float) else str(value)
        if text is None or len(text) > width:
            problem = f"{name} = {value} does not fit in {width} characters"
            raise InvalidInput(f"{self._where(space)}: {problem}. Widen the field.")
        return text

    def _where(self, token: re.Match[str]) -> str:
        return f"{self.path}, line {len(_LINE_END.findall(self._text, 0, token.start())) + 1}"


def fit_number(value: float, width: int) -> str | None:
    """The nearest that `width` characters can come. With a point, or Fortran would imply one."""
    texts = [portable(value)]
    for digits in range(min(width, 17), -1, -1):
        mantissa, exponent = f"{value:#.{digits}e}".split("e")
        plain = f"{value:#.{digits}f}"
        texts += [plain, re.sub(r"^(-?)0(?=\.\d)", r"\1", plain), f"{mantissa}e{int(exponent):+}"]
        texts += [f"{mantissa}e{int(exponent)}"]
    fitting = [text for text in texts if len(text) <= width and (float(text) or not value)]
    return min(fitting, key=lambda text: abs(float(text) - value), default=None)


def _exact_encoding(data: bytes) -> str:
    """One in which these bytes survive being decoded and encoded again."""
    encoding = wide_encoding(data) or "utf-8"
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if data.startswith(codecs.BOM_UTF16_LE) else "-be"
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return "latin-1"
    return encoding
