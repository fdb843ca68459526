"""How pages put states, times and names."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

from markupsafe import Markup

from calibrant.answers.words import number
from calibrant.shapes import Result
from calibrant.spec.durations import duration

_JUST_NOW_SECONDS = 5


class Standing(NamedTuple):
    label: str
    tone: str  # a class in the stylesheet


_VERDICTS = {
    "calibrated": Standing("Calibrated", "good"),
    "unreachable": Standing("Out of reach", "bad"),
    "budget": Standing("Budget spent", "open"),
}
_TONES = {
    "busy": ("running", "live"),
    "good": ("landed", "alive"),
    "open": ("paused", "silent", "lost", "incomplete", "unreadable"),
    "bad": ("failed",),
}


def standing(subject: Result | str) -> Standing:
    """Of a campaign, or of the state of a batch, an attempt or a worker."""
    if isinstance(subject, Result):
        return _VERDICTS.get(subject.stop_reason or "") or standing(subject.state)
    found = next((tone for tone, states in _TONES.items() if subject in states), "idle")
    return Standing(subject.capitalize(), found)


def title_of(campaign: Result) -> str:
    return campaign.name or f"Campaign {campaign.id[:8]}"


def misfit(value: float) -> str:
    if value < 0.001:
        return "< 0.001"
    return number(value, digits=3) if value < 1e7 else f"{value:.2g}"


def ago(when: datetime) -> Markup:
    seconds = (datetime.now(UTC) - when).total_seconds()
    return _time(when, "just now" if seconds < _JUST_NOW_SECONDS else f"{duration(seconds)} ago")


def moment(when: datetime) -> Markup:
    when = when.astimezone(UTC)
    return _time(when, f"{when.day} {when:%b %H:%M:%S}")


def breakable(name: str) -> Markup:
    return Markup("_<wbr>").join(name.split("_"))


def with_code(text: str) -> Markup:
    """Text in which `backticks` mark code."""
    parts = enumerate(re.split(r"`([^`\n]+)`", text))
    return Markup().join(Markup("<code>%s</code>") % part if i % 2 else part for i, part in parts)


def _time(when: datetime, shown: str) -> Markup:
    exact = f"{when.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
    element = Markup('<time datetime="{}" title="{}">{}</time>')
    return element.format(when.isoformat(timespec="seconds"), exact, shown)
