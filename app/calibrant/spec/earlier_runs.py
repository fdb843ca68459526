"""Earlier work: the runs of another campaign, or logs of runs made by hand."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Annotated, Self

from pydantic import Field, field_validator

from calibrant.errors import InvalidInput
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.keys import text_of
from calibrant.spec.outputs import PlainRow
from calibrant.spec.validation import Number, Table, Whole


class EarlierRun(Table):
    """A run that was made before this campaign."""

    parameters: dict[str, Number] = Field(
        description="A value for each of the campaign's parameters. Derived values may be included."
    )
    rows: list[PlainRow] = Field(
        description="One `{metric: value}` for each iteration, from the first. Every target must "
        "be there. A model that gives a single result has one row."
    )
    seed: Whole | None = Field(default=None, description="The run's seed, if it is known.")
    crashed: bool = Field(default=False, description="Whether the run ended in a crash.")
    source: str | None = Field(
        default=None, description="What messages call the run, such as the name of its log."
    )
    age: Annotated[Whole, Field(ge=0, le=1_000)] = Field(
        default=0,
        description="How many times the model changed after this run, within the earlier work.",
    )
    first_iteration: Annotated[Whole, Field(ge=2)] | None = Field(
        default=None, description="Only for a warm run: the iteration of its first row."
    )
    parent_seed: Whole | None = Field(
        default=None,
        description="Only for a warm run: the `seed` of the run that it began from. That run must "
        "come earlier in the list.",
    )
    run_id: Whole | None = Field(
        default=None,
        description="The run's id in its own campaign. Give it only if warm starts may use its "
        "checkpoint.",
    )

    @property
    def start(self) -> int:
        """The iterations before its first row."""
        return (self.first_iteration or 1) - 1

    @field_validator("rows", mode="before")
    @classmethod
    def _keep_to_json(cls, rows: object) -> object:
        return list(map(_as_json, rows)) if isinstance(rows, list | tuple) else rows


def _as_json(value: object) -> object:
    if isinstance(value, Mapping):
        return {text_of(key): _as_json(inner) for key, inner in value.items()}
    return None if isinstance(value, Real) and not math.isfinite(value) else value


class Earlier(Table):
    """Earlier runs for a new campaign to learn from."""

    runs: list[EarlierRun] = Field(description="The runs.")
    model_changed: bool = Field(
        description="`false` if the runs count in full. `true` if they are only a prior, which "
        "new runs overrule."
    )

    @classmethod
    def of(
        cls, runs: Iterable[EarlierRun], *, model_changed: bool, inherited: "Earlier | None" = None
    ) -> Self:
        """A campaign's own runs, after those that it started from."""
        aged = inherited.aged_runs if inherited else []
        before = [run.model_copy(update={"run_id": None}) for run in aged]
        return cls(runs=[*before, *runs], model_changed=model_changed)

    @property
    def aged_runs(self) -> list[EarlierRun]:
        """Each `age` counts the changes of the model up to now, so 0 is evidence."""
        return [run.model_copy(update={"age": run.age + self.model_changed}) for run in self.runs]

    @property
    def seeds(self) -> frozenset[int]:
        return frozenset(run.seed for run in self.runs if run.seed is not None)

    def usable_runs(self, spec: CampaignSpec) -> list[EarlierRun]:
        """The aged runs that can tell this campaign something. A run given twice counts once."""
        longest: dict[object, EarlierRun] = {}
        placed: set[int | None] = {None}  # the seeds of runs whose whole path has a place
        for run in self.aged_runs:
            if not (_has_a_place(run, spec) and run.parent_seed in placed):
                continue
            placed.add(run.seed)
            if _has_results(run, spec) or (run.crashed and not run.age):
                noise = repr(run.rows) if run.seed is None else run.seed
                key = (frozenset(run.parameters.items()), run.age, noise)
                longest[key] = max(longest.get(key, run), run, key=lambda each: len(each.rows))
        return list(longest.values())

    def unused_sources(self, spec: CampaignSpec) -> list[str]:
        """What messages call the runs that are not usable."""
        usable, unused = self.usable_runs(spec), []
        parents = {run.parent_seed for run in self.runs} - {None}
        for number, run in enumerate(self.aged_runs, 1):
            if run in usable:
                usable.remove(run)  # so that its twin is named
            elif run.rows or run.seed not in parents:
                unused.append(run.source or f"run {number}")
        return unused

    def usable_ages(self, spec: CampaignSpec) -> list[int]:
        return [run.age for run in self.usable_runs(spec)]


def check_earlier(earlier: object, spec: CampaignSpec) -> Earlier:
    """`earlier` parsed. InvalidInput says what keeps it from serving this campaign."""
    try:
        work = Earlier.parse(earlier)
    except InvalidInput as error:
        text = f"The earlier work cannot be read: {InvalidInput.of(*error.faults)}"
        raise InvalidInput.of(*error.faults, text=text) from None
    seeds: set[int | None] = {None}
    for number, run in enumerate(work.runs, 1):
        name = run.source or f"run {number}"
        if run.parent_seed not in seeds or (run.parent_seed is None) != (not run.start):
            raise InvalidInput(
                f"The earlier work ({name}) is an incomplete warm run. It needs both "
                "first_iteration and parent_seed, which must be the seed of a run listed before it."
            )
        seeds.add(run.seed)
        if differences := _differences(run, spec, work.model_changed):
            raise InvalidInput(
                f"The earlier work ({name}) does not match this campaign: {'; '.join(differences)}."
            )
    if not any(_has_results(run, spec) for run in work.usable_runs(spec)):
        raise InvalidInput(
            "The earlier work has no run to learn from. A run needs values after the burn-in of "
            f"{_burn_in(spec)} iterations, and parameters above 0 wherever the scale is log."
        )
    return work


def _differences(run: EarlierRun, spec: CampaignSpec, changed: bool) -> list[str]:
    """Metrics beyond the targets are no difference: a log has many, and a target may be dropped."""
    found = []
    if absent := [name for name in spec.parameters if name not in run.parameters]:
        found.append(f"it lacks the {_listed('parameter', absent)}")
    derived = spec.derived or {}
    if not (absent or run.age or changed) and (other := _derived_otherwise(run, spec)):
        found.append(f"its {_listed('derived value', other)} would now differ")
    if extra := [n for n in run.parameters if n not in spec.parameters and n not in derived]:
        found.append(f"it has the {_listed('parameter', extra)}, which this campaign lacks")
    metrics = dict.fromkeys(name for row in run.rows for name in row)
    if run.rows and (absent := [name for name in spec.outputs.places if name not in metrics]):
        has = ", ".join(metrics) or "none"
        found.append(f"it lacks the {_listed('metric', absent)} (it has: {has})")
    if spec.continuation == "none" and len(run.rows) > 1:
        found.append(f"it has {len(run.rows)} iterations, and this model gives one result per run")
    if run.start and spec.search.policy == "paper":
        found.append('it is a warm run, which policy = "paper" cannot learn from')
    if run.start and spec.continuation == "none":
        found.append("it is a warm run, and this model gives one result per run")
    if not found and spec.outputs.series:
        try:
            spec.outputs.table(run.rows)
        except InvalidInput as error:
            found.append(str(error).removesuffix("."))
    return found


def _derived_otherwise(run: EarlierRun, spec: CampaignSpec) -> list[str]:
    """The model would get other values at the same parameters, so it is another model."""
    now = spec.space.constraints.derive(run.parameters) if spec.derived else {}
    given = (name for name in now if name in run.parameters)
    return [n for n in given if not math.isclose(now[n], run.parameters[n], rel_tol=1e-6)]


def _listed(kind: str, names: list[str]) -> str:
    quoted = ", ".join(f'"{name}"' for name in names)
    return f"{kind}{'s' * (len(names) > 1)} {quoted}"


def _burn_in(spec: CampaignSpec) -> int:
    return 0 if spec.continuation == "none" else spec.search.burn_in


def _has_results(run: EarlierRun, spec: CampaignSpec) -> bool:
    rows = run.rows[max(_burn_in(spec) - run.start, 0) :]
    return any(row.get(metric) is not None for row in rows for metric in spec.targets)


def _has_a_place(run: EarlierRun, spec: CampaignSpec) -> bool:
    on_logs = (name for name, parameter in spec.parameters.items() if parameter.scale == "log")
    return all(run.parameters[name] > 0 for name in on_logs)
