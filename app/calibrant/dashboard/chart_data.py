"""The data behind each chart. static/charts.js draws it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from calibrant import schemas
from calibrant.answers.fit_statistics import fit_of
from calibrant.answers.thinning import rounded, thinned, with_gaps
from calibrant.report.ratings import chance_met
from calibrant.schemas import Forecast, Map
from calibrant.service.queries.overview import Branch, Position
from calibrant.service.queries.run_values import RunValues
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.series import Array

Points = dict[str, Any]

_MOST_DOTS = 20_000  # on a page; a browser draws each as an element of its own
_FEWEST_DOTS_A_CHART = 200
_MOST_ON_A_LINE = 600  # about a chart's width in pixels
_MOST_CHANGES = 100


def forecasts(estimate: schemas.Estimate) -> dict[str, Forecast]:
    """Stored means and deviations, in the shape that the report's bars are drawn from."""
    return {name: _forecast(metric) for name, metric in estimate.metrics.items()}


def intervals(estimate: schemas.Estimate) -> list[Points]:
    """In the shape of an explanation's ranges."""
    ends = estimate.intervals.items()
    return [{"parameter": name, "low": low, "high": high} for name, (low, high) in ends]


def _forecast(metric: schemas.Metric) -> Forecast:
    miss = (metric.mean - metric.target) / metric.tolerance
    facts = {"sentence": "", "miss": miss, "chance": chance_met(metric)}
    return Forecast.model_validate(metric.model_dump() | facts)


def misfit_by_batch(misfits: Mapping[int, float]) -> Points:
    """A long campaign's line is thinned, keeping its ends and its peaks."""
    every = list(misfits)
    batches = [every[i] for i in thinned([np.array([*misfits.values()])], _MOST_ON_A_LINE)]
    values = rounded([misfits[n] for n in batches], 3)
    return {"batches": batches, "misfits": values, "count": len(every)}


@dataclass(frozen=True)
class Slice:
    """The maps of one pair of parameters. Its key stays the same from decision to decision."""

    key: str
    label: str
    map: Map


def slices(spec: CampaignSpec, maps: Sequence[Map]) -> list[Slice]:
    names, found = list(spec.parameters), []
    for each in maps:
        axes = [each.x] if each.y is None else [each.x, each.y]
        key = "-".join(str(names.index(name)) for name in axes)
        found.append(Slice(key, " and ".join(axes), each))
    return found


def maps(
    spec: CampaignSpec, decision: schemas.Decision, plane: Map, past: Sequence[Position]
) -> dict[str, Points]:
    """The expected misfit, its uncertainty and the knowledge gradient, with the runs on them."""

    def marks(runs: Sequence[tuple[int | None, Mapping[str, float]]]) -> Points:
        return {
            "runs": [number for number, _ in runs],
            "x": [vector[plane.x] for _, vector in runs],
            "y": [vector[plane.y] if plane.y else 0 for _, vector in runs],
        }

    def axis(name: str, values: list[float]) -> Points:
        return {"name": name, "values": values, "scale": spec.parameters[name].scale}

    shared = {
        "x": axis(plane.x, plane.xs),
        "y": axis(plane.y, plane.ys) if plane.y else None,
        "allowed": plane.allowed,
        "past": marks([(r.number, r.parameters) for r in past if not (r.failed or r.set_aside)]),
        "unused": marks([(r.number, r.parameters) for r in past if r.failed or r.set_aside]),
        "next": marks([(batch.run_number, batch.parameters) for batch in decision.chosen]),
        "best": marks([(None, decision.best.parameters)] if decision.best else []),
    }
    grids = {"misfit": plane.misfit, "doubt": plane.misfit_sd, "gain": plane.gain}
    return {name: shared | {"quantity": name, "grid": grid} for name, grid in grids.items()}


def fits(spec: CampaignSpec, values: RunValues) -> dict[str, schemas.Fit]:
    """Of each series in a run's latest iteration."""
    return {name: fit_of(spec.targets[name], own) for name, own in values.series.items()}


def tree(branches: Sequence[Branch], at_best: Collection[int]) -> Points:
    """A chain keeps to one row. A run that branches off, or starts from scratch, opens another."""
    rows: dict[int, int] = {}
    ends = {branch.number: branch.last_iteration for branch in branches}
    for branch in branches:
        follows = branch.parent and ends[branch.parent] == branch.first_iteration - 1
        if branch.parent and follows:
            ends[branch.parent] = -1
        rows[branch.number] = (
            rows[branch.parent] if branch.parent and follows else len({*rows.values()})
        )
    runs = [
        {"run": b.number, "from": b.first_iteration, "to": b.last_iteration, "row": rows[b.number]}
        | {"parent": b.parent, "parentRow": rows.get(b.parent or 0), "best": b.number in at_best}
        for b in branches
    ]
    return {"runs": runs}


def curves(
    spec: CampaignSpec,
    run: schemas.Run,
    values: RunValues,
    chain: Sequence[tuple[int, int, Array]] = (),
) -> dict[str, Points]:
    """Each metric's iterations, its fitted curve and long-run value, and its target.

    `chain` has the rows of a warm run's ancestors.
    """
    most = max(_MOST_DOTS // max(len(spec.targets), 4), _FEWEST_DOTS_A_CHART)
    changes = [b[1] - 0.5 for a, b in pairwise(chain) if a[0] != b[0]] + [run.first_iteration - 0.5]
    limits, places = run.limits.metrics if run.limits else {}, spec.outputs.places

    def own(name: str) -> Points:
        drawn = thinned([values.scalars[name]], most)
        iterations = [values.iterations[index] for index in drawn]
        return {"iterations": iterations, "values": with_gaps(values.scalars[name][drawn], 15)}

    def inherited(name: str) -> Points:
        every = np.array([packed[places[name].start] for _, _, packed in chain])
        drawn = thinned([every], _MOST_ON_A_LINE)
        return {
            "runs": [chain[index][0] for index in drawn],
            "iterations": [chain[index][1] for index in drawn],
            "values": with_gaps(every[drawn], 15),
            "changes": changes[-_MOST_CHANGES:],
        }

    return {
        name: {
            "name": name,
            **own(name),
            "chain": inherited(name) if chain else None,
            "burnIn": spec.search.burn_in,
            "curve": values.curves[name].model_dump() if name in values.curves else None,
            "limit": {"mean": limits[name].mean, "sd": limits[name].sd} if name in limits else None,
            "target": {"aim": target.aim, "width": target.width, "bound": target.bound},
        }
        for name, target in spec.scalars.items()
    }
