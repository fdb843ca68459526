"""A series' keys. Numbers pair as numbers, dates however they are spelled, text in any case."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Literal

from calibrant.errors import invalid

DateOrder = Literal["day-first", "month-first"]
Part = float | int | datetime | str
Key = tuple[Part, ...]

_NUMBER = re.compile(r"[+-]?(\d+(?:\.\d*)?|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_TIME = r"(?:(?:T|\s+)(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([AP]M)?\s*(Z|UTC|[+-]\d\d:?\d\d)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})([-/.])(\d\d?)\2(\d\d?){_TIME}", re.ASCII | re.I)
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}){_TIME}", re.ASCII | re.I)
_SHORT_YEAR = re.compile(r"\d\d?([/.])\d\d?\1\d\d(\s.*)?", re.ASCII)
_MONTH = re.compile(r"(\d{4})-(0[1-9]|1[0-2])", re.ASCII)
_MONTH_NAME = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.I)
# A slash joins the parts of a key, unless it is within a date.
_PART = re.compile(r"(?:\d{4}/\d\d?/\d\d?|\d\d?/\d\d?/\d{4})(?!\d)[^/]*|[^/]+", re.ASCII)
# A column of dates and one of times give one moment.
_DATE_THEN_TIME = re.compile(r"(\d{1,4}([-/.])\d\d?\2\d{1,4})/(?=\d\d?:\d\d)", re.ASCII)
_SERIAL_ZERO = datetime(1899, 12, 30, tzinfo=UTC)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def text_of(key: object) -> str:
    """Of a key as Python or TOML may give it."""
    if isinstance(key, tuple):
        return "/".join(map(text_of, key))
    if isinstance(key, date):
        return key.isoformat().removesuffix("T00:00:00")
    return str(key).strip()


def read_keys(texts: Sequence[str], order: DateOrder | None = None) -> list[Key]:
    """Whether days or months come first is judged from all of them, and else by `order`."""
    day_first = _days_come_first(texts, order)
    return [_key(text, day_first) for text in texts]


def position_of(key: Key) -> float | None:
    """Where the last part lies along its axis, in seconds if it is a date. None for text."""
    last = key[-1] if key else ""
    if isinstance(last, datetime):
        return (last - _EPOCH).total_seconds()
    return None if isinstance(last, str) else float(last)


def sort_key(key: Key) -> list[tuple[float, str]]:
    numbers = (part.timestamp() if isinstance(part, datetime) else part for part in key)
    return [(math.inf, part) if isinstance(part, str) else (part, "") for part in numbers]


def unambiguous(text: str, key: Key) -> str:
    """As it was written, unless it has a date whose reading depends on other keys."""
    if not _YEAR_LAST.search(text):
        return text
    parts = (p.replace(tzinfo=None) if isinstance(p, datetime) else p for p in key)
    return "/".join(map(text_of, parts))


def as_date(key: Key) -> Key:
    """With 20190131, or a spreadsheet's 43496, as the date that it may stand for."""
    last = key[-1] if key else ""
    if isinstance(last, int | float) and 10**4 <= last < 10**5:
        return (*key[:-1], _SERIAL_ZERO + timedelta(seconds=round(last * 86_400)))
    if isinstance(last, int) and 10**7 <= last < 10**8:
        with suppress(ValueError):
            return (*key[:-1], datetime(last // 10_000, last // 100 % 100, last % 100, tzinfo=UTC))
    return key


def _days_come_first(texts: Sequence[str], order: DateOrder | None) -> bool:
    dates = [found for text in texts if len(text) > 7 and (found := _YEAR_LAST.search(text))]
    day_first = next((each[0] for each in dates if int(each[1]) > 12), None)
    month_first = next((each[0] for each in dates if int(each[3]) > 12), None)
    if day_first and month_first:
        problem = f'"{day_first}" has its day first, but "{month_first}" has its month first.'
        raise invalid("", "ambiguous_date", problem, "Write every date as 2019-01-31.")
    if day_first or month_first or order:
        return bool(day_first or (order == "day-first" and not month_first))
    # No country puts the month first between points.
    if unsure := next((d[0] for d in dates if d[2] != "." and int(d[1]) != int(d[3])), None):
        problem = f'the date "{unsure}" may have its day or its month first.'
        cure = 'Give the target dates = "day-first" or "month-first".'
        raise invalid("", "ambiguous_date", problem, cure)
    return True


@lru_cache(maxsize=2**17)
def _key(text: str, day_first: bool) -> Key:
    if _SHORT_YEAR.fullmatch(text):
        return (" ".join(text.split()),)  # no century can be guessed, so it pairs as it is written
    parts = _PART.findall(_DATE_THEN_TIME.sub(r"\1 ", text))
    return tuple(_part(part.strip(), day_first) for part in parts)


def _part(text: str, day_first: bool) -> Part:
    if _NUMBER.fullmatch(text):
        if text.lstrip("+-").isdigit() and len(text) < 100:
            return int(text)
        # 0.1 + 0.2 pairs with 0.3.
        if math.isfinite(number := float(f"{float(text.lower().replace('d', 'e')):.12g}")):
            return int(number) if number.is_integer() else number
    with suppress(ValueError, OverflowError):
        if found := _YEAR_FIRST.fullmatch(text):
            return _moment(found[1], found[3], found[4], found.groups()[4:])
        if found := _YEAR_LAST.fullmatch(text):
            day, month = (found[1], found[3]) if day_first else (found[3], found[1])
            return _moment(found[4], month, day, found.groups()[4:])
        if found := _MONTH.fullmatch(text):
            return datetime(int(found[1]), int(found[2]), 1, tzinfo=UTC)
        if len(text) < 50 and _MONTH_NAME.search(text) and re.search(r"\b\d{4}\b", text):
            from dateutil.parser import parse

            # A zone's name, such as CST, may mean several, and must read alike on every machine.
            zones = {"default": datetime(2000, 1, 1, tzinfo=UTC), "tzinfos": lambda _, s: s or 0}
            moment: datetime = parse(text, **zones)
            return moment.astimezone(UTC)
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _moment(year: str, month: str, day: str, time: Sequence[str | None]) -> datetime:
    """A time with no zone is taken as UTC. 24:00 is the next midnight."""
    hours, minutes, seconds = (float(each or 0) for each in time[:3])
    if half := time[3]:
        hours = hours % 12 + 12 * (half.upper() == "PM")
    if (zone := time[4] or "Z")[0] in "+-":
        minutes -= int(f"{zone[0]}1") * (60 * int(zone[1:3]) + int(zone[-2:]))
    midnight = datetime(int(year), int(month), int(day), tzinfo=UTC)
    return midnight + timedelta(hours=hours, minutes=minutes, seconds=seconds)
