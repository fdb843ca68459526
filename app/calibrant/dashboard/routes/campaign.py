"""The pages that read one campaign."""

import math
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse

from calibrant.campaigns.showing import answering, exports, overview, progress, reads
from calibrant.dashboard import plots
from calibrant.dashboard.campaign_frame import Frame, TheCampaign
from calibrant.dashboard.routes.overviews import Cursor

router = APIRouter(prefix="/campaigns/{campaign_id}")

_LATEST, _RUNS_A_PAGE, _BATCHES_WITH_LOGS = 6, 50, 10
_MOST_RUNS_MAPPED = 200  # any more would hide the map under them


@router.get("")
def campaign_page(
    campaign: TheCampaign,
    decision: Annotated[int | None, Query(ge=1)] = None,
    plane: Annotated[str, Query(alias="slice")] = "",
) -> Response:
    service, result = campaign.service, campaign.result
    return campaign.page(
        "overview.html",
        forecasts=plots.forecasts(result.best) if result.best else {},
        verifications=answering.verifications(service, campaign.id),
        misfits=plots.misfit_by_batch(overview.misfit_by_batch(service, campaign.id)),
        flights=overview.in_flight(service, campaign.id),
        seconds_left=progress.progress(service, campaign.id).seconds_left,
        atlas=_atlas(campaign, decision or result.decisions, plane),
        runs=overview.runs(service, campaign.id, "newest", _LATEST),
        run_count=overview.run_count(service, campaign.id),
        events=reads.events(service, campaign.id, limit=_LATEST, newest_first=True).items,
    )


def _atlas(campaign: Frame, number: int, plane: str) -> dict[str, object] | None:
    """One decision's maps, in the slice asked for if the decision has it."""
    if (first := overview.first_mapped_decision(campaign.service, campaign.id)) is None:
        return None
    decision = reads.decision(campaign.service, campaign.id, max(number, first))
    slices = plots.slices(campaign.spec, decision.maps)
    shown = next((each for each in slices if each.key == plane), slices[0] if slices else None)
    past = overview.positions(campaign.service, campaign.id, decision.number)
    marked = past[-_MOST_RUNS_MAPPED:]
    return {
        "first": first,
        "decision": decision,
        "slices": slices,
        "shown": shown,
        "maps": plots.maps(campaign.spec, decision, shown.map, marked) if shown else None,
        "runs": len(past),
        "runs_marked": len(marked),
    }


@router.get("/explanation")
def explanation_page(campaign: TheCampaign) -> Response:
    verifications = answering.verifications(campaign.service, campaign.id)
    return campaign.page("explanation.html", verifications=verifications)


@router.get("/runs")
def runs_page(
    campaign: TheCampaign,
    order: overview.RunOrder = "newest",
    page: Annotated[int, Query(ge=1, le=10**6)] = 1,
) -> Response:
    skip = (page - 1) * _RUNS_A_PAGE
    return campaign.page(
        "runs.html",
        runs=overview.runs(campaign.service, campaign.id, order, _RUNS_A_PAGE, skip),
        order=order,
        page=page,
        pages=math.ceil(overview.run_count(campaign.service, campaign.id) / _RUNS_A_PAGE),
    )


@router.get("/runs/{key}")
def run_page(campaign: TheCampaign, key: str) -> Response:
    run = reads.run(campaign.service, campaign.id, key)
    latest = run.batches[-_BATCHES_WITH_LOGS:]
    return campaign.page(
        "run.html",
        run=run,
        run_count=overview.run_count(campaign.service, campaign.id),
        curves=plots.curves(campaign.spec, run),
        stride=plots.stride(campaign.spec, run),
        logs={batch.id: reads.logs(campaign.service, batch.id) for batch in latest},
    )


@router.get("/events")
def events_page(campaign: TheCampaign, before: Cursor = 0) -> Response:
    events = reads.events(campaign.service, campaign.id, before, newest_first=True)
    return campaign.page("events.html", events=events, before=before)


@router.get("/report")
def report_page(campaign: TheCampaign, download: bool = False) -> Response:
    if (report := exports.export(campaign.service, campaign.id, "report.html")) is None:
        waiting = campaign.page("report_awaited.html")
        waiting.headers["Refresh"] = "2"
        return waiting
    how = "attachment" if download else "inline"
    named = {"Content-Disposition": f'{how}; filename="{campaign.id[:8]}-report.html"'}
    return HTMLResponse(report.content, headers=named)
