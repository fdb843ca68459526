"""From a template to a page."""

from functools import cache
from http import HTTPStatus

from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from jinja2 import ChoiceLoader, Environment, PackageLoader, PrefixLoader, StrictUndefined

from calibrant.answers import words
from calibrant.api.access import csrf_token
from calibrant.dashboard import assets, wording
from calibrant.report import chances, figures
from calibrant.spec.durations import duration


def page(request: Request, template: str, status: int = 200, **facts: object) -> HTMLResponse:
    holder = getattr(request.state, "holder", None)
    html = (
        _environment()
        .get_template(template)
        .render(
            holder=holder,
            may_steer=holder is not None and holder.may("operator"),
            csrf=csrf_token(request),
            path=request.url.path,
            query=request.url.query,
            **facts,
        )
    )
    return HTMLResponse(html.encode(errors="replace"), status)


def error_page(request: Request, status: int, detail: str) -> Response | None:
    """None for a program, which gets problem details."""
    if request.url.path.startswith("/api/") or "text/html" not in request.headers.get("accept", ""):
        return None
    title = HTTPStatus(status).phrase
    detail = "There is no page at this address." if detail == "Not Found" else detail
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
    environment.globals |= {"figures": figures, "assets": assets}
    environment.filters |= {
        "number": words.number,
        "exactly": words.exactly,
        "percent": words.percent,
        "counted": words.counted,
        "listed": words.listed,
        "span": words.span,
        "estimate": words.estimate,
        "target": words.target_in_words,
        "duration": duration,
        "ago": wording.ago,
        "moment": wording.moment,
        "breakable": wording.breakable,
        "with_code": wording.with_code,
        "title_of": wording.title_of,
        "standing": wording.standing,
        "tone": chances.tone,
        "misfit": wording.misfit,
    }
    return environment
