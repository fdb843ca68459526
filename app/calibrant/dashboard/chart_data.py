"""The data behind each chart. static/charts.js draws it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from calibrant import schemas
from calibrant.answers.fit_statistics import fit_of
from calibrant.report.ratings import chance_met
from calibrant.schemas import Forecast, Map
from calibrant.service.queries.overview import Branch, Position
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
    """A long campaign's line is thinned evenly, keeping both of its ends."""
    every = list(misfits)
    batches = every[: -1 : math.ceil(len(every) / _MOST_ON_A_LINE) or 1] + every[-1:]
    return {"batches": batches, "misfits": [float(f"{misfits[n]:.3g}") for n in batches]}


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
    """The belief's mean, its doubt and the knowledge gradient, with runs projected onto them."""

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


def stride(spec: CampaignSpec, run: schemas.RunDetail) -> int:
    """One iteration in this many is drawn."""
    most = max(_MOST_DOTS // max(len(spec.targets), 4), _FEWEST_DOTS_A_CHART)
    return math.ceil(len(run.rows) / most) or 1


def fits(spec: CampaignSpec, run: schemas.RunDetail) -> dict[str, schemas.Fit]:
    """Of each series in the run's latest iteration."""
    latest = run.rows[-1].series if run.rows else {}
    return {
        n: fit_of(spec.targets[n], np.array([*own.values()], float)) for n, own in latest.items()
    }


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
        | {"parentRow": rows.get(b.parent or 0), "best": b.number in at_best}
        for b in branches
    ]
    return {"runs": runs}


def curves(
    spec: CampaignSpec, run: schemas.RunDetail, chain: Sequence[tuple[int, int, Array]] = ()
) -> dict[str, Points]:
    """Each metric's iterations, its fitted curve and limit, and its target.

    `chain` has the rows of a warm run's ancestors.
    """
    rows, places = run.rows[:: stride(spec, run)], spec.outputs.places
    changes = [b[1] - 0.5 for a, b in pairwise(chain) if a[0] != b[0]] + [run.first_iteration - 0.5]
    chain = chain[:: math.ceil(len(chain) / _MOST_ON_A_LINE) or 1]

    def inherited(name: str) -> Points:
        values = (float(packed[places[name]][0]) for _, _, packed in chain)
        return {
            "runs": [number for number, _, _ in chain],
            "iterations": [iteration for _, iteration, _ in chain],
            "values": [value if math.isfinite(value) else None for value in values],
            "changes": changes[-_MOST_CHANGES:],
        }

    limits = run.limits.metrics if run.limits else {}
    return {
        name: {
            "iterations": [row.iteration for row in rows],
            "values": [row.metrics.get(name) for row in rows],
            "chain": inherited(name) if chain else None,
            "burnIn": spec.search.burn_in,
            "curve": run.curves[name].model_dump() if name in run.curves else None,
            "limit": {"mean": limits[name].mean, "sd": limits[name].sd} if limits else None,
            "target": {"aim": target.aim, "width": target.width, "bound": target.bound},
        }
        for name, target in spec.scalars.items()
    }
