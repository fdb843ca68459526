"""The pages that draw a campaign's answer: its fit, and the posterior of its parameters."""

import math
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Response

from calibrant.dashboard.routes.campaign import TheCampaign, series_charts
from calibrant.report import fit_charts, posterior_charts

router = APIRouter(prefix="/campaigns/{campaign_id}")

_SERIES_AT_ONCE = 3  # of more, one is drawn at a time
_PARAMETERS_A_PAGE = 24
_PAIRED_AT_FIRST, _MOST_PAIRED = 5, 8


@router.get("/fit")
def fit_page(campaign: TheCampaign, series: str = "", log: bool = False) -> Response:
    if (drawn := campaign.to_draw) is None:
        return campaign.page("fit.html", drawn=None)
    every, metrics = series_charts(campaign.spec, drawn, log), drawn.answer.metrics
    shown = every
    if is_one_of_many := len(every) > _SERIES_AT_ONCE:
        shown = [each for each in every if each.name == series] or every[:1]
    return campaign.page(
        "fit.html",
        drawn=drawn,
        series=shown,
        names=[each.name for each in every],
        links={
            each.name: f"?{urlencode({'series': each.name})}" for each in every if is_one_of_many
        },
        log=log,
        marks=fit_charts.pass_marks(campaign.spec.targets, drawn.answer.fit),
        shares=fit_charts.shares_chart(drawn.answer),
        misses=fit_charts.misses_chart(metrics) if metrics else None,
        one_to_one=fit_charts.targets_one_to_one(metrics) if len(metrics) > 2 else None,
    )


@router.get("/posterior")
def posterior_page(
    campaign: TheCampaign,
    paired: Annotated[list[str], Query(alias="pair", default_factory=list)],
    page: Annotated[int, Query(ge=1)] = 1,
    whole: bool = False,
) -> Response:
    drawn = campaign.to_draw
    if drawn is None or (sample := drawn.sample) is None:
        return campaign.page("posterior.html", drawn=drawn, sample=None)
    names = list(sample.parameters)
    page = min(page, pages := math.ceil(len(names) / _PARAMETERS_A_PAGE))
    shown = names[(page - 1) * _PARAMETERS_A_PAGE :][:_PARAMETERS_A_PAGE]
    chosen = [name for place, name in enumerate(names) if str(place) in paired][:_MOST_PAIRED]
    if len(chosen) < 2:
        chosen = posterior_charts.most_related(sample, _PAIRED_AT_FIRST)
    return campaign.page(
        "posterior.html",
        drawn=drawn,
        sample=sample,
        title=posterior_charts.title_of(sample),
        marginals={name: posterior_charts.parameter(sample, name, whole) for name in shown},
        whole=whole,
        page=page,
        pages=pages,
        per_page=_PARAMETERS_A_PAGE,
        paired=chosen,
        most_paired=_MOST_PAIRED,
        pairs=posterior_charts.pairs(sample, chosen) if len(chosen) > 1 else None,
        forecasts=[posterior_charts.forecast(sample, name) for name in sample.forecasts],
    )
