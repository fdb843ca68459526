"""Posted forms: their checks, how typed text is read, and the errors beside their fields."""

import math
import re
from collections.abc import AsyncIterator, Container, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from fastapi import Depends, Request
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData

from calibrant.answers.number_format import exactly
from calibrant.api.auth import check_csrf, check_role
from calibrant.errors import Fault, InvalidInput, Keys
from calibrant.readers.number_parser import read_number
from calibrant.spec.site import check_label

_MOST_FIELDS = 12_000  # 200 parameters, 200 series and 1,000 outputs, with room to spare
_MOST_FILES = 200
_LARGEST_FIELD = 4 * 2**20  # so that a table which is too large is told so beside its field
_LOCAL_PATH = re.compile(r"/(?!/)[!-\[\]-~]*")  # browsers read a backslash as a slash
# By a fault's code. The use cases write for a campaign file, and a form has labels for its keys.
_MESSAGES = {
    "ambiguous_number": "{problem} Choose the decimal mark below.",
    "batch_too_short": "{problem} For a model that gives one result, say so under Continuation.",
    "burn_in_too_long": "{problem} Lower it, or raise the iterations per batch.",
    "horizon_in_burn_in": "{problem} Raise it, or lower the burn-in.",
    "horizon_needs_iterations": "This model gives one result a run. {cure}",
    "horizon_needs_kg": "The paper policy matches only the long-run value. {cure}",
    "not_positive": "{problem} Raise it, or choose a linear scale.",
    "range_and_values": "It cannot go with a range or a step. {cure}",
    "range_required": "Give both ends, or a list of values.",
    "range_reversed": "It must be below the upper end.",
    "required": "It {problem} {cure}",
    "sheet_required": "{problem} To choose one, set Sheet, below.",
    "step_too_wide": "It {problem} Make it no wider.",
}
_NUMBERS = (
    "max_batches",
    "parallel",
    "priority",
    "batch_iterations",
    "min_batch_iterations",
    "burn_in",
    "horizon",
    "seed",
    "confidence",
)
_OPTIONAL = ("max_time", "batch_time_limit", "horizon", "min_batch_iterations")  # may be empty
_TIMES = ("max_time", "batch_time_limit", "lease_time")
_CHOICES = ("policy", "continuation", "deterministic", "warm_start")
_YES = "yes"
SEARCH_KEYS = (*_NUMBERS, *_TIMES, *_CHOICES)


async def _posted(request: Request) -> AsyncIterator[FormData]:
    async with request.form(
        max_files=_MOST_FILES, max_fields=_MOST_FIELDS, max_part_size=_LARGEST_FIELD
    ) as form:
        yield form


Posted = Annotated[FormData, Depends(_posted)]


async def _from_our_page(request: Request, form: Posted) -> FormData:
    check_csrf(request, typed(form, "csrf"))
    return form


OwnForm = Annotated[FormData, Depends(_from_our_page)]


async def _from_an_operator(request: Request, form: OwnForm) -> FormData:
    check_role(request.state.holder, "operator")
    return form


OperatorForm = Annotated[FormData, Depends(_from_an_operator)]


async def _from_an_admin(request: Request, form: OwnForm) -> FormData:
    check_role(request.state.holder, "admin")
    return form


AdminForm = Annotated[FormData, Depends(_from_an_admin)]


def is_https(request: Request) -> bool:
    """Any proxy is believed, since a false claim only makes a cookie or a link stricter."""
    return "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))


def typed(form: FormData, field: str) -> str:
    value = form.get(field)
    return value.strip() if isinstance(value, str) else ""


def number_in(text: str) -> int | float:
    """As people type them: 1200, 1,200, 1 200, 0.5 or 0,5."""
    if re.fullmatch(r"-?[0-9]{1,30}", text):
        return int(text)  # a seed has more digits than a float
    try:
        value = read_number(text, ".")  # 3,333 is read as the pages print it
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InvalidInput(f'"{text[:40]}" is not a number.' if text else "Give a number.")
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def local_path(wanted: str, otherwise: str = "/") -> str:
    return wanted if _LOCAL_PATH.fullmatch(wanted) else otherwise


def go_to(path: str) -> RedirectResponse:
    return RedirectResponse(path, 303)


@dataclass
class FormErrors:
    beside: dict[str, str] = field(default_factory=dict)
    elsewhere: list[str] = field(default_factory=list)
    _fields: dict[Keys, str] = field(default_factory=dict)  # by the campaign's key

    def __len__(self) -> int:
        return len(self.beside) + len(self.elsewhere)

    def add(self, field_name: str, message: str) -> None:
        """A field's first fault is kept, since any later one follows from it."""
        self.beside.setdefault(field_name, message)

    def expect(self, path: Keys, field_name: str) -> None:
        """Faults of this key of the campaign, and of keys within it, belong to this field."""
        self._fields[path] = field_name

    def forget(self, path: Keys) -> None:
        self._fields.pop(path, None)

    def name(self, field_name: str, text: str, kind: str, taken: Container[str]) -> None:
        """Of a new model or site."""
        try:
            check_label(text)
        except ValueError:
            self.add(
                field_name, "Give a name of up to 63 letters, digits, - and _, with no spaces."
            )
        if text in taken:
            self.add(field_name, f"There is already a {kind} of this name. Choose another.")

    def number(self, field_name: str, text: str) -> float | str:
        """The text itself if it is no number, so that the rest can still be checked."""
        try:
            return number_in(text)
        except InvalidInput as error:
            self.add(field_name, str(error))
            return text

    def place(self, error: InvalidInput, otherwise: str | None = None) -> None:
        """Each fault goes beside the field of its innermost key that has one."""
        for fault in error.faults:
            outward = (fault.path[:depth] for depth in range(len(fault.path), 0, -1))
            if name := next(filter(None, map(self._fields.get, outward)), None):
                message = _message(fault)
                self.add(name, message[:1].upper() + message[1:])
            elif otherwise:
                self.add(otherwise, str(error) if fault.code not in _MESSAGES else _message(fault))
            else:
                self.elsewhere.append(str(fault))


def _message(fault: Fault) -> str:
    # A problem often goes on from its key's name, which is not shown beside a field.
    subject = "It " * fault.problem.startswith(("must ", "is ", "needs ", "goes ", "should "))
    template = _MESSAGES.get(fault.code, subject + "{problem} {cure}")
    return template.format(problem=fault.problem, cure=fault.cure).strip()


def search_texts(search: Mapping[str, Any]) -> dict[str, str]:
    return {key: _text(key, search.get(key)) for key in SEARCH_KEYS}


def read_search(texts: Mapping[str, str], faults: FormErrors) -> dict[str, object]:
    """Any other field that is left empty is left out."""
    search: dict[str, object] = {}
    for key, text in texts.items():
        faults.expect(("search", key), key)
        if not text:
            search |= {key: None} if key in _OPTIONAL else {}
        elif key in _NUMBERS:
            search[key] = faults.number(key, text)
        else:
            search[key] = True if key in ("deterministic", "warm_start") and text == _YES else text
    return search


def _text(key: str, value: Any) -> str:
    if value is None or isinstance(value, bool):
        return _YES if value else ""
    if key not in _TIMES:
        return str(value)
    units = {"d": 86400, "h": 3600, "m": 60}
    whole = (f"{value / size:.0f}{unit}" for unit, size in units.items() if value % size == 0)
    return next(whole, f"{exactly(value)}s")
