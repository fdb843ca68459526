"""The table of a campaign's runs, and each run's own page."""

import math
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Response

from calibrant.dashboard import chart_data, comparisons
from calibrant.dashboard.routes.campaign import TheCampaign
from calibrant.dashboard.run_table import MOST_COLUMNS, RunTable
from calibrant.service.queries import overview, reads, run_values

router = APIRouter(prefix="/campaigns/{campaign_id}/runs")

_RUNS_A_PAGE, _BATCHES_WITH_LOGS, _SERIES_AT_ONCE = 50, 10, 3
_ORDERS = {"best": "misfit", "newest": "-run"}


@router.get("")
def runs_page(
    campaign: TheCampaign,
    order: str = "newest",
    state: str = "",
    page: Annotated[int, Query(ge=1, le=10**6)] = 1,
) -> Response:
    service, asked, best = campaign.service, campaign.request.query_params, campaign.result.best
    every = run_values.summaries(service, campaign.id)
    at_best = {run.number for run in every if best and run.parameters == best.parameters}
    table = RunTable(campaign.spec, every, asked.getlist("show"))
    table.keep_state(state)
    table.keep_between(*map(asked.getlist, ("column", "low", "high")))
    order = table.sort(_ORDERS.get(order, order))
    rows = table.runs[(page - 1) * _RUNS_A_PAGE :][:_RUNS_A_PAGE]
    runs = run_values.runs(service, campaign.id, [row.number for row in rows])
    branches = overview.branches(service, campaign.id)

    def address(**changes: object) -> str:
        """This view with those changes, from its first page."""
        kept = [pair for pair in asked.multi_items() if pair[0] not in {"page", *changes}]
        return f"?{urlencode([*kept, *changes.items()])}"

    return campaign.page(
        "runs.html",
        tree=chart_data.tree(branches, at_best) if branches else None,
        table=table,
        rows=list(zip(runs, rows, strict=True)),
        lines=table.parallel_coordinates(at_best),
        most_columns=MOST_COLUMNS,
        address=address,
        order=order,
        state=state,
        page=page,
        pages=math.ceil(len(table.runs) / _RUNS_A_PAGE),
    )


@router.get("/{key}")
def run_page(campaign: TheCampaign, key: str, series: str = "") -> Response:
    service, spec = campaign.service, campaign.spec
    run = run_values.run(service, campaign.id, key)
    values = run_values.values(service, run, spec.outputs)
    is_drawn = run.parent_number and spec.scalars
    chain = overview.chain(service, campaign.id, run.number) if is_drawn else []
    names = list(values.series)
    if len(names) > _SERIES_AT_ONCE:
        names = [series] if series in names else names[:1]
    return campaign.page(
        "run.html",
        run=run,
        values=values,
        run_count=overview.run_count(service, campaign.id),
        curves=chart_data.curves(spec, run, values, chain),
        run_fits=chart_data.fits(spec, values),
        series={
            n: comparisons.series_of_runs(n, spec.targets[n], {run.number: values}) for n in names
        },
        logs={b.id: reads.logs(service, b.id) for b in run.batches[-_BATCHES_WITH_LOGS:]},
    )
