"""The table of runs: its columns, filters and order, and the same runs as parallel coordinates."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from calibrant.answers.thinning import digits_for, with_gaps
from calibrant.dashboard.forms import number_in
from calibrant.errors import InvalidInput
from calibrant.service.queries.run_values import RunSummary
from calibrant.spec.campaign import CampaignSpec

MOST_COLUMNS = 12
_PARAMETERS_AT_FIRST, _TARGETS_AT_FIRST = 6, 4


@dataclass(frozen=True)
class Column:
    key: str  # in an address; by place, since a parameter may be called "misfit"
    title: str
    value: Callable[[RunSummary], float | None]
    log: bool = False
    is_misfit: bool = False


NUMBER = Column("run", "Run", lambda run: run.number)
ITERATIONS = Column("iterations", "Iterations", lambda run: run.iterations)
MISFIT = Column("misfit", "Misfit", lambda run: run.misfit, log=True, is_misfit=True)


def parameter_columns(spec: CampaignSpec) -> list[Column]:
    def column(place: int, name: str) -> Column:
        is_log = spec.parameters[name].scale == "log"
        return Column(f"p{place}", name, lambda run: run.parameters.get(name), is_log)

    return [column(place, name) for place, name in enumerate(spec.parameters)]


def target_columns(spec: CampaignSpec, runs: Sequence[RunSummary]) -> dict[str, Column]:
    """By target: its estimated value if runs have one, and otherwise its part of the misfit."""
    valued = {name for run in runs for name in run.metrics}
    scored = {name for run in runs for name in run.misfit_by_target}

    def column(key: str, name: str) -> Column:
        if name in valued:
            return Column(key, name, lambda run: run.metrics.get(name))
        return Column(key, f"{name} (misfit)", lambda r: r.misfit_by_target.get(name), True, True)

    return {
        name: column(f"t{place}", name)
        for place, name in enumerate(spec.targets)
        if name in valued or (name in scored and len(scored) > 1)
    }


@dataclass(frozen=True)
class Filter:
    """As it was typed."""

    column: str
    low: str
    high: str


class RunTable:
    def __init__(
        self, spec: CampaignSpec, runs: Sequence[RunSummary], shown: Sequence[str]
    ) -> None:
        parameters, targets = parameter_columns(spec), [*target_columns(spec, runs).values()]
        self.optional = parameters + targets
        self.columns = {each.key: each for each in (NUMBER, ITERATIONS, MISFIT, *self.optional)}
        usual = parameters[:_PARAMETERS_AT_FIRST] + targets[:_TARGETS_AT_FIRST]
        self.shown = [each for each in self.optional if each.key in shown][:MOST_COLUMNS] or usual
        self.runs, self.count = list(runs), len(runs)
        self.states = sorted({run.state for run in runs})
        self.filters: list[Filter] = []
        self.faults: dict[str, str] = {}  # by the field's id

    def keep_state(self, state: str) -> None:
        self.runs = [run for run in self.runs if state in ("", run.state)]

    def keep_between(self, keys: Sequence[str], lows: Sequence[str], highs: Sequence[str]) -> None:
        """A filter with a fault is shown with it, and is not applied."""
        for key, *ends in zip_longest(keys, lows, highs, fillvalue=""):
            low, high = (end.strip() for end in ends)
            if key not in self.columns or not (low or high):
                continue
            place = len(self.filters)
            self.filters.append(Filter(key, low, high))
            least = self._number(f"low-{place}", low, -math.inf)
            most = self._number(f"high-{place}", high, math.inf)
            if least > most:
                self.faults[f"high-{place}"] = f"It must not be below {low}."
            if not self.faults.keys() & {f"low-{place}", f"high-{place}"}:
                values = zip(self.runs, map(self.columns[key].value, self.runs), strict=True)
                self.runs = [run for run, v in values if v is not None and least <= v <= most]

    def sort(self, order: str) -> str:
        """By a column's key, with "-" before it for the largest first. Returns the order used."""
        order = order if order.removeprefix("-") in self.columns else f"-{NUMBER.key}"
        value, sign = self.columns[order.removeprefix("-")].value, -1 if order[0] == "-" else 1
        self.runs.sort(key=lambda run: ((v := value(run)) is None, sign * (v or 0), -run.number))
        return order

    def parallel_coordinates(self, at_best: Collection[int]) -> dict[str, Any] | None:
        """Of the runs that have a misfit, the best first."""
        runs = sorted((r for r in self.runs if r.misfit is not None), key=lambda r: r.misfit or 0)
        if len(runs) < 2:
            return None

        def axis(column: Column) -> dict[str, Any]:
            values = np.array([*map(column.value, runs)], float)
            known = values[np.isfinite(values)]
            digits = digits_for(known, float(np.ptp(known)) if known.size else 0, 4)
            facts = {"key": column.key, "name": column.title, "log": column.log}
            return facts | {"values": with_gaps(values, digits)}

        numbers = [run.number for run in runs]
        best = next((number for number in numbers if number in at_best), None)
        return {"axes": [*map(axis, [*self.shown, MISFIT])], "runs": numbers, "best": best}

    def _number(self, field: str, text: str, otherwise: float) -> float:
        try:
            return number_in(text) if text else otherwise
        except InvalidInput as error:
            self.faults[field] = str(error)
            return otherwise
