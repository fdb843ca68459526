"""What every page of one campaign shows around its own content."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request, Response

from calibrant import shapes
from calibrant.api.access import TheService
from calibrant.campaigns.service import Service
from calibrant.campaigns.showing import answering, overview, reads
from calibrant.dashboard.rendering import page
from calibrant.errors import Conflict
from calibrant.spec.campaign import CampaignSpec

_SOON, _SELDOM = 2, 15  # seconds between a page's refreshes, when no event comes first


@dataclass(frozen=True)
class Frame:
    request: Request
    service: Service
    result: shapes.Result
    spec: CampaignSpec
    explanation: shapes.StoredExplanation | None
    explanation_is_due: bool
    last_event: int

    @property
    def id(self) -> str:
        return self.result.id

    @property
    def home(self) -> str:
        return f"/campaigns/{self.id}"

    def page(self, template: str, **facts: object) -> Response:
        # Iterations and explanations arrive with no event.
        changing = self.result.ended_at is None or self.explanation_is_due
        return page(
            self.request,
            f"campaign/{template}",
            200,
            campaign=self.result,
            home=self.home,
            spec=self.spec,
            explanation=self.explanation,
            explanation_is_due=self.explanation_is_due,
            last_event=self.last_event,
            refresh_seconds=_SOON if changing else _SELDOM,
            **facts,
        )


def _frame(request: Request, service: TheService, campaign_id: str) -> Frame:
    # Read first, so that whatever happens while the page is being made is streamed to it.
    latest = reads.events(service, campaign_id, limit=1, newest_first=True).items
    result = reads.result(service, campaign_id)
    try:
        explanation = answering.explanation(service, campaign_id)
        is_due = explanation is None
    except Conflict:  # there is no answer to explain, or it could not be explained
        explanation, is_due = None, False
    spec, last_event = overview.spec(service, campaign_id), latest[0].number if latest else 0
    return Frame(request, service, result, spec, explanation, is_due, last_event)


TheCampaign = Annotated[Frame, Depends(_frame)]
