"""What a campaign's pages share, and its overview, explanation, events and report."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import HTMLResponse

from calibrant import schemas
from calibrant.api.auth import TheService
from calibrant.dashboard import chart_data
from calibrant.dashboard.render import page
from calibrant.dashboard.routes.home import Cursor
from calibrant.errors import Conflict
from calibrant.report.fit_charts import SeriesCharts, worst_first
from calibrant.service.context import Service
from calibrant.service.queries import answers, exports, overview, progress, reads
from calibrant.spec.campaign import CampaignSpec

_SOON, _SELDOM = 2, 15  # seconds between a page's refreshes, when no event comes first
router = APIRouter(prefix="/campaigns/{campaign_id}")

_LATEST, _SERIES_IN_OVERVIEW = 6, 2
_MOST_RUNS_MAPPED = 200  # any more would hide the map under them


@dataclass(frozen=True)
class CampaignPage:
    request: Request
    service: Service
    result: schemas.Result
    spec: CampaignSpec
    explanation: schemas.StoredExplanation | None
    explanation_is_due: bool
    last_event: int

    @property
    def id(self) -> str:
        return self.result.id

    @property
    def home(self) -> str:
        return f"/campaigns/{self.id}"

    @property
    def widths(self) -> dict[str, float]:
        """Of the parameters' plausible ranges. Every page rounds their values by these."""
        if (best := self.result.best) and best.intervals:
            return {name: high - low for name, (low, high) in best.intervals.items()}
        ranges = self.explanation.ranges if self.explanation else ()
        return {each.parameter: each.high - each.low for each in ranges}

    @property
    def to_draw(self) -> schemas.StoredExplanation | None:
        """The explanation, with all that its charts need."""
        stored = self.explanation
        return stored and answers.with_chart_data(self.service, self.id, stored)

    def page(self, template: str, **facts: object) -> Response:
        # Iterations and explanations arrive with no event.
        changing = self.result.ended_at is None or self.explanation_is_due
        lacks_answer = self.result.best is None and self.result.batches > 0
        return page(
            self.request,
            f"campaign/{template}",
            200,
            campaign=self.result,
            home=self.home,
            spec=self.spec,
            widths=self.widths,
            explanation=self.explanation,
            explanation_is_due=self.explanation_is_due,
            is_recomputing=lacks_answer and overview.is_recomputing(self.service, self.id),
            last_event=self.last_event,
            refresh_seconds=_SOON if changing else _SELDOM,
            **facts,
        )


def campaign_frame(request: Request, service: TheService, campaign_id: str) -> CampaignPage:
    # Read first, so that whatever happens while the page is being made is streamed to it.
    latest = reads.events(service, campaign_id, limit=1, newest_first=True).items
    result = reads.result(service, campaign_id)
    try:
        explanation = answers.explanation(service, campaign_id)
        is_due = explanation is None
    except Conflict:  # there is no answer to explain, or it could not be explained
        explanation, is_due = None, False
    spec, last_event = overview.spec(service, campaign_id), latest[0].number if latest else 0
    return CampaignPage(request, service, result, spec, explanation, is_due, last_event)


TheCampaign = Annotated[CampaignPage, Depends(campaign_frame)]


@router.get("")
def campaign_page(
    campaign: TheCampaign,
    decision: Annotated[int | None, Query(ge=1)] = None,
    plane: Annotated[str, Query(alias="slice")] = "",
) -> Response:
    service, result = campaign.service, campaign.result
    stored = campaign.explanation
    drawn = campaign.to_draw if stored and stored.current and stored.fit else None
    return campaign.page(
        "overview.html",
        series=series_charts(campaign.spec, drawn)[:_SERIES_IN_OVERVIEW] if drawn else [],
        forecasts=chart_data.forecasts(result.best) if result.best else {},
        intervals=chart_data.intervals(result.best) if result.best else [],
        verifications=answers.verifications(service, campaign.id),
        misfits=chart_data.misfit_by_batch(overview.misfit_by_batch(service, campaign.id)),
        flights=overview.in_flight(service, campaign.id),
        seconds_left=progress.progress(service, campaign.id).seconds_left,
        maps=_maps(campaign, decision or result.decisions, plane),
        runs=overview.runs(service, campaign.id, "newest", _LATEST),
        run_count=overview.run_count(service, campaign.id),
        events=reads.events(service, campaign.id, limit=_LATEST, newest_first=True).items,
    )


def series_charts(
    spec: CampaignSpec, explanation: schemas.Explanation, log: bool = False
) -> list[SeriesCharts]:
    """The series with the largest share of the misfit comes first."""
    answer, found = explanation.answer, explanation.fit.series if explanation.fit else {}
    return [
        SeriesCharts(name, found[name], answer.fit[name], spec.targets.get(name), log)
        for name in worst_first(answer)
    ]


def _maps(campaign: CampaignPage, number: int, plane: str) -> dict[str, object] | None:
    """One decision's maps, in the slice asked for if the decision has it."""
    if (first := overview.first_mapped_decision(campaign.service, campaign.id)) is None:
        return None
    decision = reads.decision(campaign.service, campaign.id, max(number, first))
    slices = chart_data.slices(campaign.spec, decision.maps)
    shown = next((each for each in slices if each.key == plane), slices[0] if slices else None)
    past = overview.positions(campaign.service, campaign.id, decision.number)
    marked = past[-_MOST_RUNS_MAPPED:]
    return {
        "first": first,
        "decision": decision,
        "slices": slices,
        "shown": shown,
        "maps": chart_data.maps(campaign.spec, decision, shown.map, marked) if shown else None,
        "runs": len(past),
        "runs_marked": len(marked),
    }


@router.get("/explanation")
def explanation_page(campaign: TheCampaign) -> Response:
    verifications = answers.verifications(campaign.service, campaign.id)
    return campaign.page("explanation.html", verifications=verifications)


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
    return HTMLResponse(report, headers=named)
