"""A campaign as files to take away."""

import csv
import io
import json
import re
import shlex
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session, selectinload

from calibrant.campaigns.service import Service, spec_of
from calibrant.errors import NotFound
from calibrant.files.inputs import templates_of
from calibrant.shapes import Estimate
from calibrant.spec.base import suggest
from calibrant.spec.batch import run_seed
from calibrant.spec.model import Model
from calibrant.spec.placeholders import facts, fill
from calibrant.store.base import Json
from calibrant.store.queries import get_answer, get_campaign
from calibrant.store.tables import Campaign, Iteration, Run

# The name of each file that a campaign can be exported as, and its media type.
EXPORTS = {
    "report.html": "text/html",
    "inputs.zip": "application/zip",
    **{
        f"{table}.{form}": media_type
        for table in ("parameters", "runs", "iterations")
        for form, media_type in (("csv", "text/csv"), ("json", "application/json"))
    },
}

Rows = Iterator[Sequence[object]]  # the first is the header


@dataclass(frozen=True)
class Export:
    content: bytes
    media_type: str


def export(service: Service, campaign_id: str, name: str) -> Export | None:
    """None while the report's explanation is on its way."""
    if name not in EXPORTS:
        raise NotFound(f'There is no export "{name}". {suggest(name, EXPORTS)}')
    with service.database.reading() as session:
        content = _content(session, get_campaign(session, campaign_id), name)
    if content is None:
        return None
    return Export(content.encode() if isinstance(content, str) else content, EXPORTS[name])


def _content(session: Session, campaign: Campaign, name: str) -> str | bytes | None:
    if name == "report.html":
        from calibrant.campaigns.showing.reporting import report

        return report(session, campaign)
    if name == "inputs.zip":
        return _inputs(session, campaign)
    if name == "parameters.json":
        return json.dumps(_best(session, campaign), indent=2) + "\n"
    table, form = name.split(".")
    rows = _TABLES[table](session, campaign)
    if form == "csv":
        return _csv(rows)
    header = next(rows)
    return json.dumps([dict(zip(header, row, strict=True)) for row in rows]) + "\n"


def _parameters(session: Session, campaign: Campaign) -> Rows:
    yield "parameter", "value"
    yield from _best(session, campaign).items()


def _runs(session: Session, campaign: Campaign) -> Rows:
    spec = spec_of(campaign)
    beliefs = [(metric, part) for metric in spec.targets for part in ("mean", "sd")]
    own = ["run", "seed", "iterations", "purpose", "state", "set_aside", "misfit"]
    yield _distinct([*own, *spec.parameters, *(f"{metric}_{part}" for metric, part in beliefs)])
    query = select(Run).filter_by(campaign_id=campaign.id).options(selectinload(Run.batches))
    for run in session.scalars(query.order_by(Run.number)):
        known, state = run.limits, run.batches[-1].state
        yield [
            *(run.number, run.seed, run.iterations, run.purpose, state, run.set_aside),
            known and known["misfit"],
            *(run.parameters[name] for name in spec.parameters),
            *(known and known["metrics"][metric][part] for metric, part in beliefs),
        ]


def _iterations(session: Session, campaign: Campaign) -> Rows:
    metrics = list(spec_of(campaign).targets)
    yield _distinct(["run", "iteration", *metrics])
    query = select(Run.number, Iteration.number, Iteration.metrics).join(Run)
    query = query.where(Run.campaign_id == campaign.id).order_by(Run.number, Iteration.number)
    for run, number, row in session.execute(query):
        yield [run, number, *map(row.get, metrics)]


_TABLES: dict[str, Callable[[Session, Campaign], Rows]] = {
    "parameters": _parameters,
    "runs": _runs,
    "iterations": _iterations,
}


def _best(session: Session, campaign: Campaign) -> Json:
    return dict(Estimate.model_validate(get_answer(session, campaign.id).best).parameters)


def _inputs(session: Session, campaign: Campaign) -> bytes:
    """The model's templates and command at the answer, for a run as long as the longest."""
    spec, best, archive = spec_of(campaign), _best(session, campaign), io.BytesIO()
    files = {"parameters.json": json.dumps(best, indent=2).encode() + b"\n"}
    if isinstance(model := spec.model, Model):
        runs = session.scalars(
            select(Run).filter_by(campaign_id=campaign.id).options(selectinload(Run.batches))
        ).all()
        last = max([spec.batch_length, *(run.iterations for run in runs)])
        seed = next(
            (run.seed for run in runs if run.parameters == best), run_seed(spec.search.seed, 1)
        )
        values = facts(1, last, seed, ".", model.directory or "") | spec.typed(best)
        files["command.txt"] = (
            f"{shlex.join(fill(word, values) for word in model.command)}\n".encode()
        )
        files |= {name: each.render(values) for name, each in templates_of(model).items()}
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in files.items():
            packed.writestr(name, content)
    return archive.getvalue()


def _distinct(names: list[str]) -> list[str]:
    """A parameter may be called "run"."""
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)


def _csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(
        [_as_text(c) if isinstance(c, str) else c for c in row] for row in rows
    )
    return text.getvalue()


def _as_text(cell: str) -> str:
    """A spreadsheet would run these as formulas, also where it splits cells at semicolons."""
    return re.sub(r"(^|;)(?=\s*[-=+@])", r"\1'", cell)
