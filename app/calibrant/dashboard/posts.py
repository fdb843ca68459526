"""What every posted form passes, and how typed text is read."""

import math
import re
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Depends, Request
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData

from calibrant.api.access import check_csrf, check_role
from calibrant.errors import InvalidInput
from calibrant.files.numbers import AmbiguousNumber, read_number

_MOST_FIELDS = 2000  # 200 targets and 20 parameters, with room to spare
_LARGEST_FIELD = 4 * 2**20  # so that a table which is too large is told so beside its field
_LOCAL_PATH = re.compile(r"/(?!/)[!-\[\]-~]*")  # browsers read a backslash as a slash


async def _posted(request: Request) -> AsyncIterator[FormData]:
    async with request.form(
        max_files=1, max_fields=_MOST_FIELDS, max_part_size=_LARGEST_FIELD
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


def typed(form: FormData, field: str) -> str:
    value = form.get(field)
    return value.strip() if isinstance(value, str) else ""


def number_in(text: str) -> int | float:
    """As people type them: 1200, 1 200, 0.5 or 0,5."""
    if re.fullmatch(r"-?[0-9]{1,30}", text):
        return int(text)  # a seed has more digits than a float
    try:
        value = read_number(text, None)
    except AmbiguousNumber:
        cure = "Leave it out, or use a point."
        raise InvalidInput(
            f'The comma in "{text}" may mark decimals or thousands. {cure}'
        ) from None
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InvalidInput(f'"{text[:40]}" is not a number.' if text else "Give a number.")
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def local_path(wanted: str, otherwise: str = "/") -> str:
    return wanted if _LOCAL_PATH.fullmatch(wanted) else otherwise


def go_to(path: str) -> RedirectResponse:
    return RedirectResponse(path, 303)
