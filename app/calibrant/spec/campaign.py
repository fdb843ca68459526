"""A whole campaign, and the rules that span its tables."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Discriminator, Tag, field_validator, model_validator

from calibrant.spec.base import Name, Table, suggest, wrong
from calibrant.spec.model import Continuation, Model
from calibrant.spec.parameters import Parameter
from calibrant.spec.placeholders import RESERVED, facts, fill
from calibrant.spec.search import FEWEST_FITTED, Search
from calibrant.spec.start_from import StartFrom
from calibrant.spec.targets import Target

MOST_PARAMETERS = 20
MOST_TARGETS = 200

# The service puts a registered model's definition in the place of its name.
_ModelOrName = Annotated[
    Annotated[Model, Tag("[table]")] | Annotated[Name, Tag("[name]")],
    Discriminator(lambda given: "[name]" if isinstance(given, str) else "[table]"),
]


class CampaignSpec(Table):
    name: Name | None = None
    model: _ModelOrName | None = None
    parameters: dict[Name, Parameter]
    targets: dict[Name, Target]
    search: Search = Search()
    start_from: StartFrom | None = None

    @property
    def continuation(self) -> Continuation:
        if isinstance(self.model, Model):
            return self.model.continuation
        return self.search.continuation or "resume"

    @property
    def deterministic(self) -> bool:
        """Whether the same parameters always give the same output."""
        if isinstance(self.model, Model):
            return bool(self.model.deterministic)
        return bool(self.search.deterministic)

    @property
    def batch_length(self) -> int:
        """The iterations that one batch of budget buys."""
        return 1 if self.continuation == "none" else self.search.batch_iterations

    def typed(self, values: Mapping[str, float]) -> dict[str, object]:
        """The values as a model gets them: a float, unless all of the parameter's are whole."""
        whole = {name: parameter.is_whole for name, parameter in self.parameters.items()}
        return {name: int(v) if whole[name] else float(v) for name, v in values.items()}

    @field_validator("parameters")
    @classmethod
    def _check_parameters(cls, parameters: dict[str, Parameter]) -> dict[str, Parameter]:
        if not 1 <= len(parameters) <= MOST_PARAMETERS:
            example = "bonus = { low = 0, high = 100 }"
            raise ValueError(f"give 1 to {MOST_PARAMETERS}, such as {example}.")
        for name in parameters:
            if name in RESERVED or name.lower().startswith("calibrant_"):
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
        if isinstance(self.model, Model):
            self._check_model(self.model)
        if self.continuation != "none":
            self._check_batch_length(self.search)
        if self.search.horizon is not None:
            self._check_horizon(self.search.horizon)
        if self.deterministic and self.search.policy == "paper":
            fault = '"paper" takes every run to be noisy. Remove deterministic, or use "kg".'
            raise wrong("search.policy", fault)
        return self

    def _check_horizon(self, horizon: int) -> None:
        if self.continuation == "none":
            fault = 'a model with continuation = "none" gives one result a run. Remove the horizon.'
        elif self.search.policy == "paper":
            fault = 'policy = "paper" matches only the limit. Remove the horizon, or use "kg".'
        elif horizon <= self.search.burn_in:
            fault = (
                f"{horizon} lies within the first {self.search.burn_in} iterations, which are "
                "discarded. Raise it, or lower search.burn_in."
            )
        else:
            return
        raise wrong("search.horizon", fault)

    def _check_model(self, model: Model) -> None:
        if self.search.continuation not in (None, model.continuation):
            cure = "is for campaigns with no model. Set model.continuation instead."
            raise wrong("search.continuation", cure)
        if self.search.deterministic not in (None, self.deterministic):
            cure = "is for campaigns with no model. Set model.deterministic instead."
            raise wrong("search.deterministic", cure)
        example = facts(1, 1, 1, "", "") | self.typed(dict.fromkeys(self.parameters, 1))
        for key, words in model.words.items():
            try:
                for word in words:
                    fill(word, example)
            except ValueError as error:
                raise wrong(f"model.{key}", str(error)) from None
        claimed = [name for output in model.output for name in output.metrics or ()]
        for name in claimed:
            if name not in self.targets:
                raise wrong(
                    "model.output", f'"{name}" is not a target. {suggest(name, self.targets)}'
                )
        unclaimed = [name for name in self.targets if name not in claimed]
        if unclaimed and all(output.metrics is not None for output in model.output):
            raise wrong(f"targets.{unclaimed[0]}", "is in no output's metrics. Add it to one.")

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
