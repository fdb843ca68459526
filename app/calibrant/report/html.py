"""One HTML file that stands alone: no script, and no request to any host."""

import json
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from calibrant.answers import number_format
from calibrant.report import figure_layout, fit_charts, posterior_charts, ratings, svg
from calibrant.report.chart import Chart
from calibrant.report.facts import ReportFacts
from calibrant.schemas import Estimate
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.parameters import Parameter
from calibrant.spec.targets import Target

_FEW_TARGETS = 12  # with more, the long tables move to the end
_MOST_LISTED = 200  # observations of a series
_VERDICTS = {
    "calibrated": ("Calibrated", "good"),
    "converged": ("Converged", "good"),
    "unreachable": ("Targets out of reach", "bad"),
    "budget": ("Budget spent", "open"),
}
_STATES = {
    "failed": ("Failed", "bad"),
    "cancelled": ("Cancelled", "open"),
    "paused": ("Paused", "open"),
}


def render_report(facts: ReportFacts) -> str:
    targets = {name: Target.parse(each) for name, each in facts.spec["targets"].items()}
    parameters = {name: Parameter.parse(each) for name, each in facts.spec["parameters"].items()}
    unfinished = _STATES.get(facts.state, ("In progress", "open"))
    verdict, tone = _VERDICTS.get(facts.stop_reason or "", unfinished)
    template = _environment().get_template("report.html")
    return template.render(
        facts=facts,
        explanation=facts.explanation,
        verdict=verdict,
        tone=tone,
        parameters=parameters,
        targets=targets,
        horizon=facts.spec.get("search", {}).get("horizon"),
        deterministic=facts.deterministic,
        few=_FEW_TARGETS,
        many=len(targets) > _FEW_TARGETS and not (facts.explanation and facts.explanation.fit),
        campaign=_campaign_file(facts.spec),
        earlier=_earlier(facts.earlier_ages),
        progress=list(facts.misfit_by_batch.items()),
        run_misfits=[(run.number, run.limits.misfit) for run in facts.runs if run.limits],
    )


def render_summary(
    spec: CampaignSpec,
    stop_reason: str | None,
    batches: int,
    best: Estimate | None,
    charts: Sequence[Chart],
) -> str:
    """A fragment for a notebook's cell."""
    verdict = _VERDICTS.get(stop_reason or "", ("In progress",))[0]
    template = _environment().get_template("notebook.html")
    facts = {"spec": spec, "verdict": verdict, "batches": batches, "best": best, "charts": charts}
    return template.render(facts, chance_met=ratings.chance_met)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("calibrant.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"figures": figure_layout, "fit_charts": fit_charts}
    environment.globals |= {"posterior_charts": posterior_charts, "svg": svg}
    environment.filters |= {
        "number": number_format.number,
        "exactly": number_format.exactly,
        "to_width": number_format.to_width,
        "percent": number_format.percent,
        "size": number_format.size,
        "counted": number_format.counted,
        "target": number_format.target_in_words,
        "span": number_format.span,
        "estimate": number_format.estimate,
        "score": number_format.score,
        "duration": _duration,
        "breakable": _breakable,
        "moment": _moment,
        "worst": _worst,
        "tone": ratings.tone,
    }
    environment.tests["likely"] = ratings.is_likely
    return environment


def _earlier(ages: list[int]) -> str | None:
    kinds = {
        "of the same model, which count in full": ages.count(0),
        "of an older model, which count for less than new runs": len(ages) - ages.count(0),
    }
    parts = [f"{number_format.counted(n, 'earlier run')} {kind}" for kind, n in kinds.items() if n]
    return f"It started from {', and '.join(parts)}." if parts else None


def _breakable(name: str) -> Markup:
    """A long name may wrap after an underscore, so that it does not widen a column of numbers."""
    return Markup("_<wbr>").join(name.split("_"))


def _moment(when: datetime) -> str:
    when = when.astimezone(UTC) if when.tzinfo else when
    return f"{when.day} {when:%B %Y, %H:%M} UTC"


def _duration(hours: float) -> str:
    units = {"hours": hours, "minutes": 60 * hours, "seconds": 3600 * hours}
    unit = next((unit for unit, amount in units.items() if amount >= 2), "seconds")
    return f"{number_format.number(units[unit], digits=2)} {unit}"


def _worst(fit: Estimate, targets: Mapping[str, Target]) -> str:
    """The metric that misses by most or, if no mean misses, one that is unlikely to be met."""
    if not fit.metrics:
        return ""
    faults = {}
    for name in fit.metrics:
        target = targets[name]
        miss = (fit.metrics[name].mean - target.aim) / target.width
        faults[name] = {None: abs(miss), "at_most": miss, "at_least": -miss}[target.bound]
    worst = max(faults, key=faults.__getitem__)
    if faults[worst] > 1:
        return f"{worst}, by {number_format.number(faults[worst], digits=2)}"
    name, metric = min(fit.metrics.items(), key=lambda each: ratings.chance_met(each[1]))
    if ratings.is_likely(metric):
        return "none"
    return f"{name} is unlikely to be met ({number_format.percent(ratings.chance_met(metric))})"


def _campaign_file(spec: Mapping[str, Any]) -> str:
    """JSON with a line for each setting. A report travels, and an environment may hold secrets."""
    tables = dict(spec)
    if isinstance(model := spec.get("model"), Mapping) and model.get("environment"):
        tables["model"] = {**model, "environment": dict.fromkeys(model["environment"], "(hidden)")}
    tables["targets"] = {
        name: {key: _briefly(value) for key, value in target.items()}
        for name, target in spec["targets"].items()
    }
    return _lines(tables, depth=2)


def _briefly(value: object) -> object:
    is_long = isinstance(value, Mapping) and len(value) > _MOST_LISTED
    return "(too many to list: name their file here)" if is_long else value


def _lines(data: object, depth: int, indent: str = "") -> str:
    if not depth or not isinstance(data, Mapping):
        return json.dumps(data, ensure_ascii=False)
    inner = indent + "  "
    lines = [f"{inner}{_lines(k, 0)}: {_lines(v, depth - 1, inner)}" for k, v in data.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
