"""A whole campaign, and the rules that span its tables."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import lru_cache
from typing import Annotated, Self

from pydantic import Discriminator, Field, StrictBool, Tag, field_validator, model_validator

from calibrant.errors import InvalidInput, invalid
from calibrant.spec.constraints import MOST_CONSTRAINTS, MOST_DERIVED, Constraints
from calibrant.spec.model import Continuation, Model
from calibrant.spec.outputs import Outputs
from calibrant.spec.parameter_space import ParameterSpace
from calibrant.spec.parameters import Parameter, Scaling
from calibrant.spec.placeholders import RESERVED, facts, fill
from calibrant.spec.prior_information import MOST_EQUATIONS, Equation, Regularisation
from calibrant.spec.search import FEWEST_FITTED, Goal, Search
from calibrant.spec.search_checks import check_search
from calibrant.spec.targets import MOST_OBSERVATIONS, Forecast, Target
from calibrant.spec.validation import Name, Number, Table, Text, Whole, suggest

MOST_LOGS = 1000
MOST_PARAMETERS = 200
MOST_TARGETS = MOST_FORECASTS = 200
_MOST_PARAMETERS_OF_KG = 20

# The service puts a registered model's definition in the place of its name.
_ModelOrName = Annotated[
    Annotated[Model, Tag("[table]")] | Annotated[Name, Tag("[name]")],
    Discriminator(lambda given: "[name]" if isinstance(given, str) else "[table]"),
]
Known = tuple[str, str | None, datetime | None]  # its id, its name, and when it ended

_SHORTEST_ID = 4  # with fewer characters, a slip would often match some campaign


class EarlierLog(Table):
    """The output of a run that you made outside Calibrant."""

    file: Text = Field(
        description="The run's output file. If the model has one output, the file is read in the "
        "same way."
    )
    parameters: dict[str, Number] = Field(description="The value of each parameter in that run.")
    seed: Whole | None = Field(default=None, description="The run's seed, if you know it.")


class StartFrom(Table):
    """Earlier runs to learn from. They are copied when the campaign is created."""

    campaign: Text | None = Field(
        default=None,
        description="An earlier campaign: its id, its name or its file. With `run --new`, a file "
        "may name itself.",
    )
    logs: Annotated[tuple[EarlierLog, ...], Field(max_length=MOST_LOGS)] | None = Field(
        default=None, description="Output files of runs that you made outside Calibrant."
    )
    model_changed: StrictBool = Field(
        description="`false` if only targets, tolerances or bounds changed: the earlier runs "
        "count in full. `true` if the model or its data changed: they are only a "
        "prior."
    )
    checkpoints: StrictBool | None = Field(
        default=None,
        description="Whether warm starts may begin from the earlier campaign's checkpoints. The "
        "default is true if this campaign has a model.",
    )

    @model_validator(mode="before")
    @classmethod
    def _ask_whether_the_model_changed(cls, data: object) -> object:
        if isinstance(data, dict) and data.keys() <= {"campaign", "logs", "checkpoints"}:
            raise invalid(
                "model_changed",
                "required",
                "is required.",
                "Give false if only targets, tolerances or bounds differ, so that "
                "the old runs count in full; true if the model or its data has changed.",
            )
        return data


class CampaignSpec(Table):
    """One calibration: a model, its parameters, the targets and a budget."""

    name: Name | None = Field(default=None, description="A name for lists, reports and commands.")
    model: _ModelOrName | None = Field(
        default=None,
        description="The simulator, or the name of a registered model. Leave it out if your own "
        "program runs the batches.",
    )
    parameters: dict[Name, Parameter] = Field(
        description="The values to calibrate, by name: up to 200. A name may not be "
        "`first_iteration`, `last_iteration`, `seed`, `run_dir` or `model_dir`, or "
        "start with `calibrant_`."
    )
    targets: dict[Name, Target] = Field(
        description="What the model's outputs should be, by name: up to 200. A campaign file may "
        "give the path of a table of targets instead."
    )
    search: Search = Field(
        default=Search(), description="The goal, the budget and the length of a batch."
    )
    start_from: StartFrom | None = Field(default=None, description="Earlier runs to learn from.")
    forecasts: Annotated[dict[Name, Forecast], Field(max_length=MOST_FORECASTS)] | None = Field(
        default=None,
        description="Outputs that have no target, by name. They are predicted with their "
        "uncertainty.",
    )
    constraints: Annotated[tuple[Text, ...], Field(max_length=MOST_CONSTRAINTS)] | None = Field(
        default=None,
        description='Up to 200 conditions that every run must meet, such as `"a + b <= 1"`.',
    )
    derived: Annotated[dict[Name, Text], Field(max_length=MOST_DERIVED)] | None = Field(
        default=None,
        description='Up to 5,000 values computed from parameters, such as `c = "1 - a - b"`. '
        "Each is a placeholder. One may use another, in any order.",
    )
    scaling: dict[Name, Scaling] | None = Field(
        default=None,
        description="A scale and an offset for parameters or derived values, by name, as in PEST.",
    )
    prior_information: Annotated[dict[Name, Equation], Field(max_length=MOST_EQUATIONS)] | None = (
        Field(
            default=None,
            description="Equations that the parameters should nearly meet, by name, as in PEST.",
        )
    )
    regularisation: Regularisation | None = Field(
        default=None, description="PEST's regularisation mode."
    )

    @property
    def space(self) -> ParameterSpace:
        if not (self.constraints or self.derived):
            return ParameterSpace(self.parameters)
        derived = tuple((self.derived or {}).items())
        return _space(tuple(self.parameters.items()), self.constraints or (), derived)

    @property
    def goal(self) -> Goal:
        marked = all(target.has_pass_mark for target in self.targets.values())
        return self.search.goal or ("targets" if marked else "fit")

    @property
    def needs_best_fit(self) -> str | None:
        """What only the best-fit policy can do, if the campaign has any such thing."""
        needs = {
            "series": any(target.is_series for target in self.targets.values()),
            'goal = "fit"': self.goal == "fit",
            "forecasts": self.forecasts,
            "prior information": self.prior_information,
            "priors": any(parameter.prior for parameter in self.parameters.values()),
            f"over {_MOST_PARAMETERS_OF_KG} parameters": len(self.parameters)
            > _MOST_PARAMETERS_OF_KG,
        }
        return next((need for need, has in needs.items() if has), None)

    @property
    def has_relative_weights(self) -> bool:
        """Whether weights count only in proportion to each other, and not as 1 / sd."""
        return self.goal == "fit" and all(t.weights is not None for t in self.targets.values())

    @property
    def scalars(self) -> dict[str, Target]:
        return {name: target for name, target in self.targets.items() if not target.is_series}

    @property
    def outputs(self) -> Outputs:
        return Outputs(self.targets, self.forecasts or {})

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
    def warm_start(self) -> bool:
        """Whether a run may begin from another's checkpoint."""
        return bool((self.model if isinstance(self.model, Model) else self.search).warm_start)

    @property
    def shortest_batch(self) -> int:
        return self.search.min_batch_iterations or self.batch_length

    @property
    def shortest_first_batch(self) -> int:
        """Of a run from scratch, which must get past the burn-in."""
        fewest = max(self.shortest_batch, self.search.burn_in + FEWEST_FITTED)
        return min(fewest, self.batch_length)

    def in_batches(self, iterations: int) -> int:
        """Of budget, rounded up."""
        return -(-iterations // self.batch_length)

    @property
    def batch_length(self) -> int:
        """The iterations that one batch of budget buys."""
        return 1 if self.continuation == "none" else self.search.batch_iterations

    def typed(self, values: Mapping[str, float]) -> dict[str, object]:
        """The values as a model gets them: with the derived ones, and scaled."""
        found = self.as_floats(values)
        for name, each in (self.scaling or {}).items():
            found[name] = float(f"{found[name] * each.scale + each.offset:.15g}")
        return {**found}

    def as_floats(self, values: Mapping[str, float]) -> dict[str, float]:
        """With the derived values. Each is a float unless it is always whole, so that a caller's
        array of them is not an array of integers."""
        whole = {name: parameter.is_whole for name, parameter in self.parameters.items()}
        own = {n: int(v) if whole[n] else float(v) for n, v in values.items() if n in whole}
        return self.space.with_derived(own) if self.derived else own

    @field_validator("parameters")
    @classmethod
    def _check_parameters(cls, parameters: dict[str, Parameter]) -> dict[str, Parameter]:
        if not 1 <= len(parameters) <= MOST_PARAMETERS:
            example = "bonus = { low = 0, high = 100 }"
            raise ValueError(f"give 1 to {MOST_PARAMETERS}, such as {example}.")
        _check_placeholders(parameters)
        return parameters

    @field_validator("constraints", mode="before", json_schema_input_type=str | list[str] | None)
    @classmethod
    def _list_constraints(cls, given: object) -> object:
        return [given] if isinstance(given, str) else None if given in ([], ()) else given

    @field_validator("derived", mode="before", json_schema_input_type=dict[str, str | float] | None)
    @classmethod
    def _read_derived(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        _check_placeholders(map(str, given))
        return {k: repr(v) if type(v) in (int, float) else v for k, v in given.items()} or None

    @model_validator(mode="before")
    @classmethod
    def _find_misplaced_constraints(cls, data: object) -> object:
        """In TOML, a key belongs to the table above it."""
        for name, table in data.items() if isinstance(data, dict) else ():
            if isinstance(table, dict) and isinstance(table.get("constraints"), list):
                problem, cure = f"is inside [{name}].", "Move it above the file's first table."
                raise invalid((str(name), "constraints"), "unknown_key", problem, cure)
        return data

    @field_validator("targets")
    @classmethod
    def _check_targets(cls, targets: dict[str, Target]) -> dict[str, Target]:
        if not 1 <= len(targets) <= MOST_TARGETS:
            example = "delay = { value = 1.9, tolerance = 0.05 }"
            raise ValueError(f"give 1 to {MOST_TARGETS}, such as {example}.")
        if (count := sum(len(target.series) for target in targets.values())) > MOST_OBSERVATIONS:
            problem = f"have {count:,} observations, and the limit is {MOST_OBSERVATIONS:,}."
            raise invalid("", "out_of_range", problem, "Use fewer, or average them.")
        return targets

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.parameters.keys() & (self.derived or {}).keys():
            raise invalid(("derived", name), "incompatible", "is also a parameter.", "Keep one.")
        if self.constraints or self.derived:
            _ = self.space
        self._check_scaling()
        self._check_prior_information()
        if isinstance(self.model, Model):
            self._check_model(self.model)
        table = "model" if isinstance(self.model, Model) else "search"
        check_search(self.search, self.continuation, table if self.warm_start else None)
        if self.deterministic and self.search.policy == "paper":
            fault = '"paper" assumes that runs are noisy. Remove deterministic, or use "kg".'
            raise invalid("search.policy", "incompatible", fault)
        if need := self.needs_best_fit:
            self._check_best_fit(need)
        return self

    def _check_scaling(self) -> None:
        known = [*self.parameters, *(self.derived or ())]
        for name in (self.scaling or {}).keys() - known:
            problem = "is neither a parameter nor a derived value."
            raise invalid(("scaling", name), "unknown_name", problem, suggest(name, known))
        if self.scaling and self.model is None:
            raise invalid("scaling", "incompatible", "needs a model.", "Use [derived] instead.")

    def _check_prior_information(self) -> None:
        equations = self.prior_information or {}
        for name, equation in equations.items():
            equation.check(name, self.parameters)
        if any(each.regularises for each in equations.values()) != bool(self.regularisation):
            problem = "this table and equations with regularises = true need each other."
            raise invalid("regularisation", "incompatible", problem, "Give both, or neither.")
        if self.regularisation and not self.has_relative_weights:
            problem = 'needs weights for every target, and goal = "fit".'
            raise invalid("regularisation", "incompatible", problem)

    def _check_best_fit(self, need: str) -> None:
        if not any(target.series.fitted.any() for target in self.targets.values()):
            raise invalid(
                "targets", "invalid_value", "all have a weight of 0.", "Raise at least one."
            )
        if self.search.policy == "paper":
            raise invalid(
                "search.policy", "incompatible", f'"paper" does not support {need}.', 'Use "kg".'
            )
        for name in self.targets.keys() & (self.forecasts or {}).keys():
            problem = "is also a target."
            raise invalid(
                ("forecasts", name), "incompatible", problem, "Rename it, and set its column."
            )
        for name, target in self.targets.items():
            if self.goal == "targets" and not target.has_pass_mark:
                problem = 'has no tolerance or pass mark, which goal = "targets" needs.'
                raise invalid(("targets", name), "required", problem, 'Add one, or use "fit".')
        if "max_batches" not in self.search.model_fields_set:
            usual = usual_budget(len(self.parameters))
            self.__dict__["search"] = self.search.model_copy(update={"max_batches": usual})

    def _check_model(self, model: Model) -> None:
        if self.search.continuation not in (None, model.continuation):
            cure = "is for campaigns with no model. Set model.continuation instead."
            raise invalid("search.continuation", "incompatible", cure)
        for key in ("deterministic", "warm_start"):
            if getattr(self.search, key) not in (None, getattr(self, key)):
                cure = f"is for campaigns with no model. Set model.{key} instead."
                raise invalid(f"search.{key}", "incompatible", cure)
        example = facts(1, 1, 1, "", "") | self.typed(self._some_vector())
        for key, words in model.words.items():
            try:
                for word in words:
                    fill(word, example)
            except ValueError as error:
                raise invalid(f"model.{key}", "invalid_value", str(error)) from None
        claimed = dict.fromkeys(name for output in model.output for name in output.metrics or ())
        names = self.outputs.places
        for name in claimed:
            if name not in names:
                cure = suggest(name, names)
                raise invalid("model.output", "unknown_name", f'"{name}" is not a target.', cure)
        unclaimed = [name for name in names if name not in claimed]
        if unclaimed and all(output.metrics is not None for output in model.output):
            problem = "is not listed in the metrics of any output."
            table = "targets" if unclaimed[0] in self.targets else "forecasts"
            raise invalid((table, unclaimed[0]), "incompatible", problem, "Add it to one.")

    def _some_vector(self) -> dict[str, float]:
        return self.space.first_vector() if self.derived else dict.fromkeys(self.parameters, 1)


def usual_budget(parameters: int) -> int:
    """Of a best fit. One run for each parameter goes by before the first step."""
    return min(15 * (parameters + 1), 4 * parameters + 80)


def _check_placeholders(names: Iterable[str]) -> None:
    for name in names:
        if name in RESERVED or name.lower().startswith("calibrant_"):
            problem = "this name is reserved for Calibrant's own use."
            raise invalid((name,), "invalid_value", problem, "Rename it.")
        if "{" in name or "}" in name:
            problem = "a name with braces cannot be a placeholder."
            raise invalid((name,), "invalid_value", problem, "Rename it.")


@lru_cache(maxsize=32)
def _space(
    parameters: tuple[tuple[str, Parameter], ...],
    constraints: tuple[str, ...],
    derived: tuple[tuple[str, str], ...],
) -> ParameterSpace:
    """Kept, since a stored campaign is parsed at every request, and finding its region is slow."""
    named = dict(parameters)
    space = ParameterSpace(named, Constraints(named, constraints, dict(derived)))
    space.check()
    return space


def campaign_meant(key: str, oldest_first: Iterable[Known]) -> str | None:
    """A name that several have means the latest, once the others have ended."""
    every = list(oldest_first)
    named = [(campaign_id, ended_at) for campaign_id, name, ended_at in every if name == key]
    if named and all(ended_at for _, ended_at in named[:-1]):
        return named[-1][0]
    ids = [campaign_id for campaign_id, _ in named]
    if not ids and len(key) >= _SHORTEST_ID:
        ids = [campaign_id for campaign_id, _, _ in every if campaign_id.startswith(key)]
    if len(ids) > 1:
        raise InvalidInput(f'"{key}" could be any of: {", ".join(each[:8] for each in ids)}.')
    return ids[0] if ids else None
