"""The `[start_from]` table: which earlier work a campaign builds on."""

from typing import Annotated

from pydantic import Field, StrictBool, model_validator

from calibrant.spec.base import Number, Table, Whole, wrong
from calibrant.spec.paths import Text

MOST_LOGS = 1000


class EarlierLog(Table):
    """The output of a run that was made by hand."""

    file: Text
    parameters: dict[str, Number]
    seed: Whole | None = None


class StartFrom(Table):
    campaign: Text | None = None  # as a command would name it
    logs: Annotated[tuple[EarlierLog, ...], Field(max_length=MOST_LOGS)] | None = None
    model_changed: StrictBool

    @model_validator(mode="before")
    @classmethod
    def _ask_whether_the_model_changed(cls, data: object) -> object:
        if isinstance(data, dict) and data.keys() <= {"campaign", "logs"}:
            raise wrong(
                "model_changed",
                "is required. Give false if only targets, tolerances or bounds differ, so that "
                "the old runs count in full; true if the model or its data has changed.",
            )
        return data
