"""A whole campaign, and the rules that span its tables."""

from typing import Self

from pydantic import field_validator, model_validator

from calibrant.spec.base import Name, Table, suggest, wrong
from calibrant.spec.model import Continuation, Model
from calibrant.spec.parameters import Parameter
from calibrant.spec.placeholders import BUILT_IN, names_in
from calibrant.spec.search import FEWEST_FITTED, Search
from calibrant.spec.targets import Target

MOST_PARAMETERS = 20
MOST_TARGETS = 200


class CampaignSpec(Table):
    name: Name | None = None
    model: Model | None = None
    parameters: dict[Name, Parameter]
    targets: dict[Name, Target]
    search: Search = Search()

    @property
    def continuation(self) -> Continuation:
        return self.model.continuation if self.model else self.search.continuation or "resume"

    @property
    def batch_length(self) -> int:
        """The iterations that one batch of budget buys."""
        return 1 if self.continuation == "none" else self.search.batch_iterations

    @field_validator("parameters")
    @classmethod
    def _check_parameters(cls, parameters: dict[str, Parameter]) -> dict[str, Parameter]:
        if not 1 <= len(parameters) <= MOST_PARAMETERS:
            example = "bonus = { low = 0, high = 100 }"
            raise ValueError(f"give 1 to {MOST_PARAMETERS}, such as {example}.")
        for name in parameters:
            if name in BUILT_IN or name.lower().startswith("calibrant_"):
                raise wrong(name, "this name is reserved for Calibrant's own use. Rename it.")
            if "{" in name or "}" in name:
                raise wrong(name, "a name with braces cannot be a placeholder. Rename it.")
        return parameters

    @field_validator("targets")
    @classmethod
    def _check_targets(cls, targets: dict[str, Target]) -> dict[str, Target]:
        if not 1 <= len(targets) <= MOST_TARGETS:
            example = "delay = { value = 1.9, tolerance = 0.05 }"
            raise ValueError(f"give 1 to {MOST_TARGETS}, such as {example}.")
        return targets

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model is not None:
            self._check_model(self.model)
        if self.continuation != "none":
            self._check_batch_length(self.search)
        return self

    def _check_model(self, model: Model) -> None:
        if self.search.continuation not in (None, model.continuation):
            cure = "is for campaigns with no model. Set model.continuation instead."
            raise wrong("search.continuation", cure)
        known = [*self.parameters, *BUILT_IN]
        for name in (name for word in model.command for name in names_in(word)):
            if name not in known:
                cure = f"{suggest(name, known)} Write {{{{ and }}}} for literal braces."
                raise wrong("model.command", f"{{{name}}} is not a placeholder. {cure}")

    @staticmethod
    def _check_batch_length(search: Search) -> None:
        if search.batch_iterations < FEWEST_FITTED:
            raise wrong(
                "search.batch_iterations",
                f"must be at least {FEWEST_FITTED} to show where a curve is heading. "
                'For a model that gives one result, set continuation = "none".',
            )
        if search.burn_in >= search.batch_iterations:
            raise wrong(
                "search.burn_in",
                f"{search.burn_in} discards all of a first batch of {search.batch_iterations} "
                "iterations. Lower it, or raise search.batch_iterations.",
            )
