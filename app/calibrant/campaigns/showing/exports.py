"""A campaign as files to take away."""

import io
import shlex
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session, selectinload

from calibrant.campaigns.service import Service, spec_of
from calibrant.campaigns.showing.reporting import facts_of_run, report
from calibrant.errors import NotFound
from calibrant.files.inputs import templates_of
from calibrant.report import tables
from calibrant.shapes import Estimate
from calibrant.spec.base import suggest
from calibrant.spec.batch import run_seed
from calibrant.spec.model import Model
from calibrant.spec.placeholders import facts, fill
from calibrant.store.base import Json
from calibrant.store.queries import get_answer, get_campaign
from calibrant.store.tables import Campaign, Iteration, Run

# The name of each file that a campaign can be exported as, and its media type.
EXPORTS = {"report.html": "text/html", "inputs.zip": "application/zip", **tables.TABLES}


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
    (what, form), spec = name.split("."), spec_of(campaign)
    if what == "report":
        return report(session, campaign)
    if what == "inputs":
        return _inputs(session, campaign)
    if what == "parameters":
        return tables.parameters_table(form, _best(session, campaign))
    if what == "runs":
        return tables.runs_table(form, spec, map(facts_of_run, _runs(session, campaign)))
    query = select(Run.number, Iteration.number, Iteration.metrics).join(Run)
    query = query.where(Run.campaign_id == campaign.id).order_by(Run.number, Iteration.number)
    return tables.iterations_table(form, spec, session.execute(query))


def _runs(session: Session, campaign: Campaign) -> Sequence[Run]:
    query = select(Run).filter_by(campaign_id=campaign.id).options(selectinload(Run.batches))
    return session.scalars(query.order_by(Run.number)).all()


def _best(session: Session, campaign: Campaign) -> Json:
    return dict(Estimate.model_validate(get_answer(session, campaign.id).best).parameters)


def _inputs(session: Session, campaign: Campaign) -> bytes:
    """The model's templates and command at the answer, to the horizon or the longest run."""
    spec, best, archive = spec_of(campaign), _best(session, campaign), io.BytesIO()
    files = {"parameters.json": tables.parameters_table("json", best).encode()}
    if isinstance(model := spec.model, Model):
        runs = _runs(session, campaign)
        last = spec.search.horizon or max([spec.batch_length, *(run.iterations for run in runs)])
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
