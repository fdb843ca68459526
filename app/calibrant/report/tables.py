"""The answer, the runs and their rows, as CSV or JSON."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence

from calibrant.report.facts import RunFacts
from calibrant.spec.campaign import CampaignSpec

Iteration = tuple[int, int, Mapping[str, float | None]]  # its run's number, its own, and its row

# Each file's name, and its media type.
TABLES = {
    f"{table}.{form}": media_type
    for table in ("parameters", "runs", "iterations")
    for form, media_type in (("csv", "text/csv"), ("json", "application/json"))
}


def parameters_table(form: str, best: Mapping[str, float]) -> str:
    if form == "json":
        return json.dumps(best, indent=2) + "\n"
    return _written(form, ["parameter", "value"], best.items())


def runs_table(form: str, spec: CampaignSpec, runs: Iterable[RunFacts]) -> str:
    beliefs = [(metric, part) for metric in spec.targets for part in ("mean", "sd")]
    own = ["run", "seed", "iterations", "purpose", "state", "set_aside", "misfit"]
    header = [*own, *spec.parameters, *(f"{metric}_{part}" for metric, part in beliefs)]
    rows = (
        [
            *(run.number, run.seed, run.iterations, run.purpose, run.state, run.set_aside),
            run.limits and run.limits.misfit,
            *(run.parameters[name] for name in spec.parameters),
            *(run.limits and getattr(run.limits.metrics[name], part) for name, part in beliefs),
        ]
        for run in runs
    )
    return _written(form, header, rows)


def iterations_table(form: str, spec: CampaignSpec, iterations: Iterable[Iteration]) -> str:
    rows = ([run, number, *map(row.get, spec.targets)] for run, number, row in iterations)
    return _written(form, ["run", "iteration", *spec.targets], rows)


def _written(form: str, names: list[str], rows: Iterable[Sequence[object]]) -> str:
    header = _distinct(names)
    if form == "json":
        return json.dumps([dict(zip(header, row, strict=True)) for row in rows]) + "\n"
    writer = csv.writer(text := io.StringIO())
    writer.writerow(map(_as_cell, header))
    writer.writerows(map(_as_cell, row) for row in rows)
    return text.getvalue()


def _distinct(names: list[str]) -> list[str]:
    """A parameter may be called "run"."""
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)


def _as_cell(cell: object) -> object:
    if isinstance(cell, bool):
        return json.dumps(cell)
    # A spreadsheet would run these as formulas, also where it splits cells at semicolons.
    return re.sub(r"(^|;)(?=\s*[-=+@])", r"\1'", cell) if isinstance(cell, str) else cell
