"""A change that would run the model is first shown with its cost, and made only once confirmed."""

from collections.abc import Mapping

from fastapi import Response
from starlette.datastructures import FormData

from calibrant.dashboard.forms import local_path, typed
from calibrant.dashboard.routes.campaign import CampaignPage
from calibrant.service.campaigns import previews


def ask_or_apply(
    campaign: CampaignPage,
    form: FormData,
    change: previews.Change,
    question: str,
    can_pause: bool = False,
    fields: Mapping[str, str] | None = None,
) -> Response | None:
    """The page that asks, or None once the change is made. It posts `fields`, or else `form`."""
    service, answer = campaign.service, typed(form, "confirmed")
    if not answer and (preview := previews.preview(service, campaign.id, change)).batches:
        posted = {name: typed(form, name) for name in form if name != "csrf"}
        return campaign.page(
            "confirmation.html",
            question=question,
            preview=preview,
            can_pause=can_pause,
            fields=posted if fields is None else fields,
            back=local_path(typed(form, "back"), campaign.home),
        )
    change(previews.pausing(service, campaign.id) if answer == "pause" else service)
    return None
