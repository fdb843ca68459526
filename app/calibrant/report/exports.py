"""The files that a campaign is exported as: its report, and tables in CSV or JSON."""

import csv
import io
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from calibrant.errors import NotFound
from calibrant.report.facts import CampaignRecord
from calibrant.spec.placeholders import as_json
from calibrant.spec.validation import suggest

MEDIA_TYPES = {
    "html": "text/html",
    "csv": "text/csv",
    "json": "application/json",
    "zip": "application/zip",
}

NO_FIT = 'Only a best fit has that. Set search.goal = "fit", which keeps every run.'
_DRAWS = 1000

Writer = Callable[[CampaignRecord, str], str | bytes]  # also given the name's extension


def _report(record: CampaignRecord, _form: str) -> str:
    from calibrant.report.html import render_report

    return render_report(record.facts())


def _parameters(record: CampaignRecord, form: str) -> str:
    best = record.answer().parameters
    if form == "json":
        return as_json(best, indented=True)
    return _written(form, ["parameter", "value"], best.items())


def _runs(record: CampaignRecord, form: str) -> str:
    spec = record.spec
    beliefs = [(metric, part) for metric in spec.scalars for part in ("mean", "sd")]
    own = ["run", "seed", "iterations", "purpose", "state", "set_aside", "misfit"]
    names = [*spec.parameters, *(spec.derived or ())]
    header = [*own, *names, *(f"{metric}_{part}" for metric, part in beliefs)]
    runs = record.runs()
    is_warm = spec.warm_start or any(run.parent for run in runs)
    header += ["first_iteration", "parent_run", "parent_is_earlier"] * is_warm
    rows = (
        [
            *(run.number, run.seed, run.iterations, run.purpose, run.state, run.set_aside),
            run.limits and run.limits.misfit,
            *(run.parameters[name] for name in names),
            *(
                run.limits and getattr(run.limits.metrics.get(name), part, None)
                for name, part in beliefs
            ),
            *[run.first_iteration, run.parent, run.parent_is_earlier] * is_warm,
        ]
        for run in runs
    )
    return _written(form, header, rows)


def _iterations(record: CampaignRecord, form: str) -> str:
    """A series has a column for each key, such as flow[2019-01-01]."""
    outputs, header = record.spec.outputs, ["run", "iteration"]
    for name in outputs.places:
        series = outputs.series.get(name)
        header += [name] if series is None else [f"{name}[{key}]" for key in series.labels]
    rows = (
        [run, number, *(value if math.isfinite(value) else None for value in packed.tolist())]
        for run, number, packed in record.iterations()
    )
    return _written(form, header, rows)


def _posterior(record: CampaignRecord, form: str) -> str:
    draws = record.fit().posterior(_DRAWS)
    return _written(form, list(draws[0]), ([*draw.values()] for draw in draws))


def _residuals(record: CampaignRecord, form: str) -> str:
    header = ["target", "key", "observed", "modelled", "residual", "sd"]
    return _written(form, header, record.fit().residuals())


_TABLES = {
    "parameters": _parameters,
    "runs": _runs,
    "iterations": _iterations,
    "posterior": _posterior,
    "residuals": _residuals,
}
EXPORTS: dict[str, Writer] = {
    "report.html": _report,
    **{f"{name}.{form}": write for name, write in _TABLES.items() for form in ("csv", "json")},
}


def export(record: CampaignRecord, name: str, known: Mapping[str, Writer] = EXPORTS) -> bytes:
    if name not in known:
        raise NotFound(f'There is no export "{name}". {suggest(name, known)}')
    content = known[name](record, name.partition(".")[2])
    return content.encode() if isinstance(content, str) else content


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
    if not isinstance(cell, str) or re.fullmatch(r"-[\d.]+", cell):
        return cell
    return re.sub(r"(^|;)(?=\s*[-=+@])", r"\1'", cell)
