"""What a campaign is likely to cost, before it is queued."""

import math
from dataclasses import dataclass

from calibrant.dashboard.campaign_form import CampaignForm
from calibrant.dashboard.posts import number_in
from calibrant.errors import InvalidInput
from calibrant.shapes import RegisteredModel
from calibrant.spec.search import Search

# A line through the median batches to a verdict in docs/benchmarks.md: 8 to 11 with two
# parameters, 16 to 18 with five, and 27 with ten.
_BATCHES_TO_BEGIN, _BATCHES_A_PARAMETER = 6, 2.1


@dataclass(frozen=True)
class Cost:
    parameters: int
    batches: int  # to a verdict, were there budget enough
    budget: int
    parallel: int
    seconds_a_batch: float | None

    @property
    def rounds(self) -> int:
        """Of batches that run side by side."""
        return math.ceil(min(self.batches, self.budget) / self.parallel)


def likely_cost(form: CampaignForm, model: RegisteredModel | None) -> Cost:
    parameters = max(len(form.filled_rows("parameter")), 1)
    pace = model.seconds_per_iteration if model else None
    length = 1 if model and model.continuation == "none" else _setting(form, "batch_iterations")
    return Cost(
        parameters=parameters,
        batches=round(_BATCHES_TO_BEGIN + _BATCHES_A_PARAMETER * parameters),
        budget=_setting(form, "max_batches"),
        parallel=_setting(form, "parallel"),
        seconds_a_batch=pace * length if pace else None,
    )


def _setting(form: CampaignForm, key: str) -> int:
    """The default, while what is typed makes no sense."""
    try:
        search = Search.parse({key: number_in(form.search[key])})
    except InvalidInput:
        search = Search()
    return int(getattr(search, key))
