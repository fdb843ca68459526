"""Checks that an administrator asks for over HTTP, and that a worker carries out."""

from dataclasses import dataclass

from sqlalchemy import ColumnElement, delete, select
from sqlalchemy.orm import Session, defer

from calibrant.errors import Conflict, NotFound
from calibrant.model_io.output import model_of
from calibrant.schemas import checks as schemas
from calibrant.schemas.checks import CheckNote, CheckReport, OutputColumn
from calibrant.service.admin import models
from calibrant.service.checks.model_check import definition_warnings
from calibrant.service.checks.subjects import model_subject, site_subject
from calibrant.service.checks.trial import first_batch_of, new_folder
from calibrant.service.context import Message, Service, Task, Transaction
from calibrant.service.states import can, transition
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.model_definition import ModelDefinition
from calibrant.spec.site import SiteSpec
from calibrant.store.admin_tables import CHECK_UNFINISHED, Check
from calibrant.store.base import Json, after, new_id, now, seconds_since
from calibrant.store.queries import find, get_site

KEPT = 20  # checks of each model or site

_INPUT_KEYS = ("command", "directory", "templates", "copy_in", "link_in", "environment")


def start_model_check(service: Service, name: str, site: str | None = None) -> schemas.Check:
    """It runs the model, on its own site unless another is given."""
    spec, warnings = models.runnable(service, name, site)
    with service.database.lock("checks", wait=True), service.transaction() as tx:
        check = _add(tx, model_subject(name), model_of(spec).site)
        check.definition, check.report = spec.to_dict(), _first_report(spec, warnings)
        tx.session.add(check)
    return _shape(check)


def start_reread(service: Service, name: str) -> schemas.Check:
    """Read the output of the model's latest check with today's settings. The model is not run."""
    with service.database.lock("checks", wait=True):
        if (earlier := _rereadable(service, name)) is None:
            raise Conflict(
                f"No check of {name} has left output from its present command, inputs and "
                "parameters. Run a new check."
            )
        spec, warnings = models.runnable(service, name, earlier.site)
        with service.transaction() as tx:
            check = _add(tx, model_subject(name), earlier.site)
            check.definition, check.report = spec.to_dict(), _first_report(spec, warnings)
            check.reread_of, check.site_spec = earlier.reread_of or earlier.id, earlier.site_spec
            check.folder, check.home = earlier.folder, earlier.home
            tx.session.add(check)
    return _shape(check)


def can_reread(service: Service, name: str) -> bool:
    return _rereadable(service, name) is not None


def start_site_check(service: Service, name: str) -> schemas.Check:
    with service.database.lock("checks", wait=True), service.transaction() as tx:
        tx.session.add(check := _add(tx, site_subject(name), name))
    return _shape(check)


def cancel(service: Service, check_id: str) -> schemas.Check:
    """A worker then ends its job. A check that has ended stays as it is."""
    with service.transaction() as tx:
        check = _locked(tx.session, check_id)
        if can(check, "cancel"):
            check.due_at = now() if check.state == "running" else None
            transition(tx, check, "cancel")
    return _shape(check)


def check(service: Service, check_id: str) -> schemas.Check:
    with service.database.reading() as session:
        return _shape(_get(session, check_id))


def checks(
    service: Service, model: str | None = None, site: str | None = None
) -> list[schemas.Check]:
    """The newest first: of that model, or of that site itself, or else all of them."""
    query = select(Check).options(defer(Check.definition)).order_by(Check.number.desc())
    if model is not None:
        query = query.filter_by(subject=model_subject(model))
    if site is not None:
        query = query.filter_by(subject=site_subject(site))
    with service.database.reading() as session:
        return [_shape(check) for check in session.scalars(query)]


@dataclass(frozen=True)
class Assignment:
    """All that a worker needs to carry a check on."""

    id: str
    site_name: str
    site: SiteSpec
    spec: CampaignSpec | None  # None in a check of a site
    folder: str
    reread_of: str | None
    has_begun: bool
    age: float  # in seconds
    cancelled_for: float | None
    warnings: list[CheckNote]  # about the definition


def due(service: Service, site: str) -> list[str]:
    query = select(Check.id).where(Check.site == site, _is_due_here(service))
    with service.database.reading() as session:
        return list(session.scalars(query.order_by(Check.number)))


def take(service: Service, check_id: str) -> Assignment | None:
    """None unless it is still due. From now on, only workers with this home follow it."""
    query = select(Check).where(Check.id == check_id, _is_due_here(service)).with_for_update()
    with service.transaction() as tx:
        if (check := tx.session.scalar(query)) is None:
            return None
        check.home = service.location.home
        if can(check, "start"):
            transition(tx, check, "start")
    return Assignment(
        id=check.id,
        site_name=check.site,
        site=SiteSpec.parse(check.site_spec),
        spec=ModelDefinition.parse(check.definition) if check.definition else None,
        folder=check.folder,
        reread_of=check.reread_of,
        has_begun=bool(check.report["calls"]),
        age=seconds_since(check.created_at),
        cancelled_for=seconds_since(check.ended_at) if check.ended_at else None,
        warnings=[CheckNote(**note) for note in check.report["warnings"]],
    )


def record(
    service: Service,
    work: Assignment,
    report: CheckReport,
    columns: list[OutputColumn],
    pause: float | None,
) -> None:
    """`pause` is the time until the next poll, or None if no job is left."""
    with service.transaction() as tx:
        check = _locked(tx.session, work.id)
        check.report = check.report | report.model_dump()
        check.columns = [column.model_dump() for column in columns] or None
        check.due_at = None if pause is None else after(pause)
        if pause is None and check.state == "running":
            transition(tx, check, "fail" if report.failure else "pass")


def _add(tx: Transaction, subject: str, site_name: str) -> Check:
    site, same = get_site(tx.session, site_name, lock=True), Check.subject == subject
    if tx.session.scalar(select(Check.id).where(same, Check.state.in_(CHECK_UNFINISHED))):
        kind, _, name = subject.partition("/")
        raise Conflict(f"A check of {kind} {name} is already running. Wait for it, or stop it.")
    newest = select(Check.number).where(same).order_by(Check.number.desc()).limit(KEPT - 1)
    tx.session.execute(
        delete(Check).where(same, Check.due_at.is_(None), Check.number.not_in(newest))
    )
    tx.messages.append(Message(Task.CHECK, site.name))
    return Check(
        id=new_id(),
        subject=subject,
        site=site.name,
        site_spec=site.spec,
        folder=new_folder(site.name),
        state="waiting",
        report=CheckReport().model_dump() | {"warnings": []},
        created_by=tx.actor,
        created_at=now(),
        due_at=now(),
    )


def _first_report(spec: CampaignSpec, warnings: list[str]) -> Json:
    """A worker writes the notes anew at each poll, so the first ones are also kept apart."""
    texts = [*warnings, *definition_warnings(spec)]
    notes = [{"level": "warning", "text": text} for text in texts]
    return CheckReport().model_dump() | {"notes": notes, "warnings": notes}


def _rereadable(service: Service, name: str) -> Check | None:
    """The latest check whose first call succeeded, if today's would be the same call."""
    query = select(Check).filter_by(subject=model_subject(name)).order_by(Check.number.desc())
    with service.database.reading() as session:
        every = session.scalars(query.options(defer(Check.definition)))
        ran = (c for c in every if c.report["calls"] and c.report["calls"][0]["exit_code"] == 0)
        if (earlier := next(ran, None)) is None or earlier.due_at is not None:
            return None
        old = ModelDefinition.parse(earlier.definition)
    new = ModelDefinition.parse(models.definition(service, name))
    is_enough = first_batch_of(new).last_iteration <= earlier.report["calls"][0]["last_iteration"]
    return earlier if is_enough and _inputs(old) == _inputs(new) else None


def _inputs(spec: CampaignSpec) -> object:
    batch, model = first_batch_of(spec), model_of(spec)
    return spec.typed(batch.parameters), batch.seed, [getattr(model, key) for key in _INPUT_KEYS]


def _is_due_here(service: Service) -> ColumnElement[bool]:
    return (Check.due_at <= now()) & (Check.home.is_(None) | (Check.home == service.location.home))


def _get(session: Session, check_id: str) -> Check:
    check: Check | None = find(session, Check.id, check_id)
    if check is None:
        raise NotFound(f'There is no check "{check_id}".')
    return check


def _locked(session: Session, check_id: str) -> Check:
    session.refresh(check := _get(session, check_id), with_for_update=True)
    return check


def _shape(check: Check) -> schemas.Check:
    kind, _, name = check.subject.partition("/")
    own = schemas.Check.model_fields.keys() - {"model", "columns"}
    return schemas.Check.model_validate(
        {key: getattr(check, key) for key in own}
        | {"model": name if kind == "model" else None, "columns": check.columns or []}
    )
