"""A stored campaign as files to take away. Only those of a best fit rebuild a belief."""

import io
import shlex
import zipfile
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

from sqlalchemy import select
from sqlalchemy.orm import Session, selectinload

from calibrant.errors import Conflict
from calibrant.model_io.run_folder import templates_of
from calibrant.report import exports, facts
from calibrant.report.facts import BatchRecord, CampaignRecord, Status
from calibrant.schemas import Estimate
from calibrant.service.batches.jobs import as_asked
from calibrant.service.context import Service, spec_of
from calibrant.service.decisions import history
from calibrant.service.queries import answers
from calibrant.spec import placeholders
from calibrant.spec.batch import run_seed
from calibrant.spec.model import Model
from calibrant.store.base import now
from calibrant.store.queries import (
    get_answer,
    get_campaign,
    last_decision,
    misfit_by_batch,
    unpacked,
)
from calibrant.store.tables import Batch, Campaign, Iteration, Run

if TYPE_CHECKING:
    from calibrant.answers.fit import FitView


_AFTER_WARM_STARTS = """\
To repeat the answer, run command.txt in a folder with these inputs and no checkpoint.

The campaign used warm starts, but its answer is about a run from scratch. That run has to settle
first, so the command goes to iteration {last}, as far as any run of the campaign went. Compare its
last iterations with the targets.

runs.csv, another export, gives each run's parent, first iteration, parameters and seed.
"""


def _inputs(record: CampaignRecord, _form: str) -> bytes:
    """The model's templates and command at the answer, to the horizon or the longest run."""
    spec, best, archive = record.spec, record.answer().parameters, io.BytesIO()
    given = spec.typed(best) if spec.scaling else best
    files = {"parameters.json": placeholders.as_json(given, indented=True).encode()}
    if isinstance(model := spec.model, Model):
        runs = record.runs()
        last = facts.repeat_length(spec, runs)
        seeds = (
            run.seed
            for run in sorted(runs, key=lambda run: run.first_iteration)
            if run.parameters == best
        )
        seed = next(seeds, run_seed(spec.search, 1))
        values = placeholders.facts(1, last, seed, ".", model.directory or "") | spec.typed(best)
        command = shlex.join(placeholders.fill(word, values) for word in model.command)
        files["command.txt"] = f"{command}\n".encode()
        if any(run.parent for run in runs):
            files["README.txt"] = _AFTER_WARM_STARTS.format(last=last).encode()
        files |= {name: each.render(values) for name, each in templates_of(model).items()}
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in files.items():
            packed.writestr(name, content)
    return archive.getvalue()


# The library reads no templates, so it lacks this one.
EXPORTS = exports.EXPORTS | {"inputs.zip": _inputs}


def export(service: Service, campaign_id: str, name: str) -> bytes | None:
    """None while the report's explanation is on its way."""
    with service.database.reading() as session:
        campaign = get_campaign(session, campaign_id)
        is_awaited = answers.is_awaited(campaign, answers.last_explained(session, campaign))
        if name == "report.html" and is_awaited:
            return None
        return exports.export(_record(session, campaign), name, EXPORTS)


def _record(session: Session, campaign: Campaign) -> CampaignRecord:
    query = select(Batch).filter_by(campaign_id=campaign.id).order_by(Batch.number)
    query = query.options(selectinload(Batch.run), selectinload(Batch.attempts))
    batches = session.scalars(query).all()
    runs = {batch.run for batch in batches}

    def iterations() -> Iterable[facts.Iteration]:
        rows = select(Run.number, Iteration.number, Iteration.packed).join(Run)
        rows = rows.where(Run.campaign_id == campaign.id)
        found = session.execute(rows.order_by(Run.number, Iteration.number))
        return ((run, number, unpacked(packed)) for run, number, packed in found)

    def fit() -> "FitView":
        if not spec_of(campaign).needs_best_fit:
            raise Conflict(exports.NO_FIT)
        from calibrant.service.decisions import stored_belief

        return stored_belief.as_decided(
            session, campaign, get_answer(session, campaign.id)
        ).fitted()

    return CampaignRecord(
        spec=spec_of(campaign),
        batches=list(map(_batch_record, batches)),
        set_aside={run.number for run in runs if run.set_aside},
        earlier=history.inherited(campaign),
        answer=lambda: Estimate.model_validate(get_answer(session, campaign.id).best),
        run_limits=lambda: {r.number: Estimate.model_validate(r.limits) for r in runs if r.limits},
        iterations=iterations,
        status=partial(_status, session, campaign),
        fit=fit,
        model_name=campaign.model_name,
        started_at=campaign.created_at,
        ended_at=campaign.ended_at,
        disk_bytes=sum(run.disk_bytes or 0 for run in runs) or None,
    )


def _batch_record(batch: Batch) -> BatchRecord:
    spans = [(a.ended_at or now()) - a.started_at for a in batch.attempts if a.started_at]
    seconds = sum(span.total_seconds() for span in spans) if spans else None
    done, cost = batch.iterations_done, 0 if batch.checkpoint_lost else batch.iterations
    return BatchRecord(as_asked(batch), batch.run.purpose, batch.state, done, seconds, cost)


def _status(session: Session, campaign: Campaign) -> Status:
    decision, explanation = last_decision(session, campaign.id), None
    if decision and decision.best and (explained := answers.last_explained(session, campaign)):
        decision, explanation = explained, answers.explanation_of(campaign, explained, decision)
    return Status(
        state=campaign.state,
        stop_reason=campaign.stop_reason,
        error=campaign.error,
        best=Estimate.model_validate(decision.best) if decision and decision.best else None,
        explanation=explanation,
        outdated=explanation is not None and not explanation.current,
        misfit_by_batch=misfit_by_batch(session, campaign.id),
        verifications=answers.verifications_of(session, campaign),
        campaign_id=campaign.id,
        written_at=now(),
    )
