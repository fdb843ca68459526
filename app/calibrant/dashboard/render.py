"""From a template to a page, and how pages put states, times and names."""

import re
from datetime import UTC, datetime
from functools import cache
from http import HTTPStatus
from typing import NamedTuple

from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from jinja2 import ChoiceLoader, Environment, PackageLoader, PrefixLoader, StrictUndefined
from markupsafe import Markup

from calibrant.answers import number_format
from calibrant.answers.number_format import number
from calibrant.api.auth import csrf_token
from calibrant.dashboard import assets
from calibrant.errors import CalibrantError
from calibrant.report import figure_layout, fit_charts, ratings
from calibrant.schemas import Result
from calibrant.spec.durations import duration

_JUST_NOW_SECONDS = 5


def page(request: Request, template: str, status: int = 200, **facts: object) -> HTMLResponse:
    holder = getattr(request.state, "holder", None)
    html = (
        _environment()
        .get_template(template)
        .render(
            holder=holder,
            may_steer=holder is not None and holder.may("operator"),
            is_admin=holder is not None and holder.may("admin"),
            csrf=csrf_token(request),
            path=request.url.path,
            query=request.url.query,
            **facts,
        )
    )
    return HTMLResponse(html.encode(errors="replace"), status)


def error_page(request: Request, status: int, error: CalibrantError) -> Response | None:
    """None for a program, which gets problem details."""
    if request.url.path.startswith("/api/") or "text/html" not in request.headers.get("accept", ""):
        return None
    title = HTTPStatus(status).phrase
    is_lost = error.faults[0].code == "no_route"
    detail = "There is no page at this address." if is_lost else str(error)
    return page(request, "error.html", status, code=status, title=title, detail=detail)


@cache
def _environment() -> Environment:
    # The report's drawings are shared, so that a page and its report show the same thing.
    report = PrefixLoader({"report": PackageLoader("calibrant.report")})
    environment = Environment(
        loader=ChoiceLoader([PackageLoader("calibrant.dashboard"), report]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals |= {"figures": figure_layout, "fit_charts": fit_charts, "assets": assets}
    environment.filters |= {
        "number": number_format.number,
        "exactly": number_format.exactly,
        "to_width": number_format.to_width,
        "percent": number_format.percent,
        "counted": number_format.counted,
        "size": number_format.size,
        "listed": number_format.listed,
        "span": number_format.span,
        "estimate": number_format.estimate,
        "target": number_format.target_in_words,
        "duration": duration,
        "ago": ago,
        "until": until,
        "sentence": sentence,
        "site_kind": site_kind,
        "moment": moment,
        "breakable": breakable,
        "with_code": with_code,
        "title_of": title_of,
        "badge": badge,
        "tone": ratings.tone,
        "misfit": misfit,
        "score": number_format.score,
    }
    return environment


class Badge(NamedTuple):
    label: str
    tone: str  # a class in the stylesheet


_VERDICTS = {
    "calibrated": Badge("Calibrated", "good"),
    "converged": Badge("Converged", "good"),
    "unreachable": Badge("Out of reach", "bad"),
    "budget": Badge("Budget spent", "open"),
}
_LABELS = {"landed": "Finished", "given_up": "Given up"}
_TONES = {
    "busy": ("running", "live"),
    "good": ("landed", "alive", "passed", "delivered"),
    "open": ("paused", "silent", "lost", "incomplete", "unreadable", "pending"),
    "bad": ("failed", "given_up"),
}


def badge(subject: Result | str) -> Badge:
    """Of a campaign, or of the state of a batch, an attempt, a worker, a check or a delivery."""
    if isinstance(subject, Result):
        return _VERDICTS.get(subject.stop_reason or "") or badge(subject.state)
    found = next((tone for tone, states in _TONES.items() if subject in states), "idle")
    return Badge(_LABELS.get(subject) or subject.capitalize(), found)


def title_of(campaign: Result) -> str:
    return campaign.name or f"Campaign {campaign.id[:8]}"


def misfit(value: float) -> str:
    if value < 0.001:
        return "< 0.001"
    return number(value, digits=3) if value < 1e7 else f"{value:.2g}"


def ago(when: datetime) -> Markup:
    seconds = (datetime.now(UTC) - when).total_seconds()
    return _time(when, "just now" if seconds < _JUST_NOW_SECONDS else f"{duration(seconds)} ago")


def until(when: datetime) -> Markup:
    seconds = (when - datetime.now(UTC)).total_seconds()
    return _time(when, "now" if seconds < 1 else f"in {duration(seconds)}")


def moment(when: datetime) -> Markup:
    when = when.astimezone(UTC)
    return _time(when, f"{when.day} {when:%b %H:%M:%S}")


def sentence(text: str) -> str:
    """Unlike Jinja's `capitalize`, it leaves the rest alone, and a path or a key at the start."""
    return text[:1].upper() + text[1:] if re.match(r"[a-z']+(?:[ ,:-]|$)", text) else text


def site_kind(kind: str) -> str:
    plain = {"local": "Plain processes on a worker's machine", "ssh": "Plain processes, over SSH"}
    scheduler, over_ssh, _ = kind.partition("_over_ssh")
    title = "Its own commands" if scheduler == "commands" else scheduler.replace("_", " ").title()
    return plain.get(kind) or title + ", over SSH" * bool(over_ssh)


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
