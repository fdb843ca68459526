"""The pages that compare runs, two targets, and two campaigns."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Annotated

from fastapi import APIRouter, Query, Response

from calibrant.answers.number_format import listed
from calibrant.dashboard import chart_data, comparisons
from calibrant.dashboard.comparisons import Objective
from calibrant.dashboard.render import title_of
from calibrant.dashboard.routes.campaign import CampaignPage, TheCampaign, campaign_frame
from calibrant.dashboard.run_table import target_columns
from calibrant.report import posterior_charts
from calibrant.report.chart import COMPARED, Chart
from calibrant.service.queries import overview, run_values

router = APIRouter(prefix="/campaigns/{campaign_id}/compare")

_BEST_RUNS = 3  # are compared until others are chosen
_TARGETS_AT_ONCE, _MOST_SERIES, _MOST_PARAMETERS = 6, 4, 24
_MOST_CAMPAIGNS, _MOST_ON_THE_FRONT = 200, 30


@router.get("")
def compare_runs(
    campaign: TheCampaign,
    typed: Annotated[list[str], Query(alias="run", default_factory=list)],
    best: bool = False,
    target: str = "",
) -> Response:
    service, spec = campaign.service, campaign.spec
    words = list(dict.fromkeys(re.findall(r"[^\s,;]+", " ".join(typed))))
    numbers = [int(word) for word in words if re.fullmatch("[0-9]{1,9}", word)]
    if best or not words:
        lowest = overview.runs(service, campaign.id, "best", 1 if words else _BEST_RUNS)
        numbers += [run.number for run in lowest if run.limits]
    found = run_values.runs(service, campaign.id, list(dict.fromkeys(numbers))[:1000])
    runs = found[: len(COMPARED)]
    values = {run.number: run_values.values(service, run, spec.outputs) for run in runs}
    names = [n for n, t in spec.targets.items() if t.is_series or spec.continuation != "none"]
    shown = names if len(names) <= _TARGETS_AT_ONCE else [target if target in names else names[0]]
    draw = {True: comparisons.series_of_runs, False: comparisons.iterations_of_runs}
    return campaign.page(
        "compare_runs.html",
        typed=", ".join(dict.fromkeys([*words, *map(str, numbers)])),
        faults=_faults(words, [run.number for run in found]),
        are_best=not words,
        runs=runs,
        styles=COMPARED,
        names=names,
        charts={n: draw[spec.targets[n].is_series](n, spec.targets[n], values) for n in shown},
        values=values,
        fits={number: chart_data.fits(spec, own) for number, own in values.items()},
    )


def _faults(words: Sequence[str], found: Sequence[int]) -> dict[str, str]:
    known = set(map(str, found))
    if unknown := [f'"{word[:20]}"' for word in words if word.lstrip("0") not in known]:
        return {"run": f"This campaign has no run {listed(unknown, 'or')}. Give run numbers."}
    if len(found) > len(COMPARED):
        return {"run": f"Only the first {len(COMPARED)} of these runs are compared."}
    return {}


@router.get("/targets")
def compare_targets(campaign: TheCampaign, x: str = "", y: str = "") -> Response:
    spec, best = campaign.spec, campaign.result.best
    runs = run_values.summaries(campaign.service, campaign.id)
    columns = target_columns(spec, runs)
    if len(columns) < 2:
        return campaign.page("compare_targets.html", chart=None)
    wanted = dict.fromkeys([x, y, *_most_at_odds(campaign), *columns])
    x, y = [name for name in wanted if name in columns][:2]
    across, down = (Objective(columns[name], spec.targets[name]) for name in (x, y))
    at_best = {run.number for run in runs if best and run.parameters == best.parameters}
    chart, front = comparisons.trade_off(across, down, runs, at_best)
    why_not = campaign.explanation.why_not if campaign.explanation else None
    return campaign.page(
        "compare_targets.html",
        chart=chart,
        columns=columns,
        x=x,
        y=y,
        front=front[:_MOST_ON_THE_FRONT],
        front_count=len(front),
        conflicts=[c for c in (why_not.conflicts if why_not else ()) if {x, y} & {*c.metrics}],
    )


def _most_at_odds(campaign: CampaignPage) -> list[str]:
    """Targets that are known to conflict, and then those with most of the misfit."""
    if (explanation := campaign.explanation) is None:
        return []
    conflicts = explanation.why_not.conflicts if explanation.why_not else []
    parts = explanation.answer.misfit_by_target
    conflicting = [name for each in conflicts if each.metrics[1:] for name in each.metrics]
    return conflicting + sorted(parts, key=lambda name: -parts[name])


@router.get("/campaigns")
def compare_campaigns(
    campaign: TheCampaign, other_id: Annotated[str, Query(alias="with")] = ""
) -> Response:
    service = campaign.service
    named = overview.campaigns_with_runs(service, _MOST_CAMPAIGNS)
    others = {c.id: f"{c.name or 'Campaign'} ({c.id[:8]})" for c in named if c.id != campaign.id}
    if not (other_id := other_id or next(iter(others), "")):
        return campaign.page("compare_campaigns.html", sides=None)
    other = campaign_frame(campaign.request, service, other_id)
    titles = [title_of(each.result) for each in (campaign, other)]
    if titles[0] == titles[1]:
        titles = [f"{titles[0]} (this one)", f"{titles[1]} ({other.id[:8]})"]
    sides = dict(zip(titles, (campaign, other), strict=True))
    misfits = {title: overview.misfit_by_batch(service, each.id) for title, each in sides.items()}
    alike = campaign.spec.to_dict()["targets"] == other.spec.to_dict()["targets"]
    return campaign.page(
        "compare_campaigns.html",
        sides=sides,
        others={other.id: titles[1]} | others,
        other_id=other.id,
        styles=COMPARED,
        misfits=comparisons.misfits_of_campaigns(misfits, alike) if any(misfits.values()) else None,
        **_answers_side_by_side(sides),
    )


def _answers_side_by_side(sides: dict[str, CampaignPage]) -> dict[str, object]:
    """Charts of the series and the parameters that both campaigns have."""
    drawn = {title: found for title, each in sides.items() if (found := each.to_draw)}
    series = {title: each.fit.series for title, each in drawn.items() if each.fit}
    samples = {title: each.sample for title, each in drawn.items() if each.sample}
    fitted, sampled = _in_both(series.values()), _in_both(s.parameters for s in samples.values())

    def fit(name: str) -> Chart:
        scores = (each.answer.fit[name] for each in drawn.values())
        counts = [own.count + (own.validation.count if own.validation else 0) for own in scores]
        found = {title: own[name] for title, own in series.items()}
        target = next(iter(sides.values())).spec.targets.get(name)
        return comparisons.series_of_campaigns(name, target, found, counts)

    def marginal(name: str) -> Chart:
        found = {title: each.parameters[name] for title, each in samples.items()}
        return posterior_charts.overlaid(name, found)

    return {
        "fits": [*map(fit, fitted[:_MOST_SERIES])],
        "shared_series": len(fitted),
        "marginals": [*map(marginal, sampled[:_MOST_PARAMETERS])],
        "shared_parameters": len(sampled),
        "samples": samples,
    }


def _in_both(names: Iterable[Collection[str]]) -> list[str]:
    first, second, *_ = *names, (), ()
    return [name for name in first if name in second]
