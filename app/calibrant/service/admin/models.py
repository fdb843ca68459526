"""Registered models: an administrator defines the command, and operators choose only numbers.

A definition has the shape of a campaign. Its parameters, targets and search are the defaults.
"""

from functools import cache
from importlib.resources import files
from pathlib import Path
from statistics import median

from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant import schemas
from calibrant.config.campaign_file import read_definition
from calibrant.errors import InvalidInput, NotFound, invalid
from calibrant.model_io.definition_checks import check_definition
from calibrant.model_io.output import model_of
from calibrant.service.checks import subjects
from calibrant.service.context import Service
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.model import Model
from calibrant.spec.model_definition import ModelDefinition
from calibrant.spec.site import check_label
from calibrant.spec.validation import suggest
from calibrant.store.admin_tables import RegisteredModel
from calibrant.store.base import Json
from calibrant.store.queries import find, get_site, upsert
from calibrant.store.tables import Batch, Campaign

BUNDLED = "fleet"

_PACE_SAMPLE = 50
_DEFAULTS = {"parameters", "targets", "search", "forecasts", "prior_information", "regularisation"}


def check_name(name: str) -> None:
    try:
        check_label(name)
    except ValueError as error:
        raise InvalidInput(str(error)) from None


def put_model(service: Service, name: str, data: object) -> schemas.RegisteredModel:
    """Add or replace. Campaigns that exist keep the definition that they began with."""
    check_name(name)
    spec = ModelDefinition.parse(data)
    if not isinstance(spec.model, Model):
        problem = "must be a table, with the model's command and output."
        raise invalid("model", "wrong_type", problem)
    if spec.start_from is not None:
        problem = "belongs to one campaign, not to a model."
        raise invalid("start_from", "incompatible", problem, "Remove it.")
    with service.database.writing() as session:
        check_runnable(session, spec)
        upsert(session, RegisteredModel, [{"name": name, "definition": spec.to_dict()}])
    return model(service, name)


def remove_model(service: Service, name: str) -> None:
    with service.database.writing() as session:
        if (row := find(session, RegisteredModel.name, name)) is None:
            raise NotFound(f'No model "{name}" has been registered.')
        subjects.forget_model(session, name)
        session.delete(row)


def model(service: Service, name: str) -> schemas.RegisteredModel:
    with service.database.reading() as session:
        return _shape(session, name, _definition(session, name))


def definition(service: Service, name: str) -> Json:
    with service.database.reading() as session:
        return _definition(session, name)


def is_bundled(service: Service, name: str) -> bool:
    """Whether it comes with Calibrant, and nobody has replaced it."""
    with service.database.reading() as session:
        return name == BUNDLED and find(session, RegisteredModel.name, name) is None


def runnable(
    service: Service, name: str, site: str | None = None
) -> tuple[ModelDefinition, list[str]]:
    """The model as it would run, on `site` if one is given, and any warnings."""
    with service.database.reading() as session:
        data = _definition(session, name)
        model = data["model"] | {"site": site} if site else data["model"]
        spec = ModelDefinition.parse(data | {"model": model})
        return spec, check_runnable(session, spec)


def models(service: Service) -> list[schemas.RegisteredModel]:
    with service.database.reading() as session:
        return [_shape(session, *each) for each in _definitions(session).items()]


def filled_in(session: Session, data: Json) -> Json:
    """A campaign that names a model, with the model's definition and defaults put in."""
    try:
        known = _definition(session, data["model"])
    except NotFound as error:
        raise invalid("model", "unknown_name", str(error)) from None
    defaults = known.keys() & _DEFAULTS
    filled = {key: known[key] for key in defaults} | data
    if isinstance(given := filled["parameters"], dict):
        # A name of the sender's choosing could reach the model's templates and its JSON file.
        for name in given.keys() - known["parameters"].keys():
            cure = suggest(str(name), known["parameters"])
            problem = "the model has no such parameter."
            raise invalid(("parameters", str(name)), "unknown_name", problem, cure)
        filled["parameters"] = known["parameters"] | given
    filled |= _dependencies(known, data, filled["parameters"])
    if isinstance(given := filled["targets"], dict):
        columns = {k: {"column": t["column"]} for k, t in known["targets"].items() if "column" in t}
        filled["targets"] = {
            name: columns.get(name, {}) | target if isinstance(target, dict) else target
            for name, target in given.items()
        }
    if isinstance(given := filled["search"], dict):
        implied = {"burn_in"} if "batch_iterations" in given else set()
        filled["search"] = {k: v for k, v in known["search"].items() if k not in implied} | given
    return filled | {"model": known["model"], "scaling": known.get("scaling")}


def _dependencies(known: Json, data: Json, parameters: object) -> Json:
    """A campaign may add constraints and derive the model's own names, but drops neither."""
    constraints, derived = data.get("constraints") or [], data.get("derived") or {}
    constraints = [constraints] if isinstance(constraints, str) else constraints
    found: Json = {}
    if isinstance(constraints, list):
        own = known.get("constraints", [])
        found["constraints"] = own + [text for text in constraints if text not in own]
    if isinstance(derived, dict) and isinstance(parameters, dict):
        names = known["parameters"] | known.get("derived", {})
        for name in derived.keys() - names.keys():
            cure = suggest(str(name), names)
            problem = "the model has no such parameter or derived value."
            raise invalid(("derived", str(name)), "unknown_name", problem, cure)
        given = data.get("parameters") or {}
        found["derived"] = known.get("derived", {}) | derived
        found["parameters"] = {
            n: p for n, p in parameters.items() if n not in derived or n in given
        }
    return found


def check_runnable(session: Session, spec: CampaignSpec) -> list[str]:
    """Raise InvalidInput unless the service can run the campaign's model. Return any warnings."""
    try:
        get_site(session, model_of(spec).site)
    except NotFound as error:
        cure = "Add it on the dashboard's Sites page, or with `calibrant site add`."
        raise invalid("model.site", "unknown_name", str(error), cure) from None
    return check_definition(spec)


@cache
def bundled(warm: bool = False) -> Json:
    """As a registered model it has no warm starts, so that either policy can run it."""
    data = read_definition(Path(str(files("calibrant.examples") / "fleet/two_bonuses.toml")))
    del data["model"]["directory"]  # a campaign must outlast this installation's path
    if not warm:
        del data["model"]["warm_start"]
        del data["search"]["min_batch_iterations"], data["search"]["launch_cost"]
    return CampaignSpec.parse(data).to_dict()


def _definitions(session: Session) -> dict[str, Json]:
    rows = session.scalars(select(RegisteredModel).order_by(RegisteredModel.name))
    own = {row.name: row.definition for row in rows}
    return own if BUNDLED in own else own | {BUNDLED: bundled()}


def _definition(session: Session, name: str) -> Json:
    row: RegisteredModel | None = find(session, RegisteredModel.name, name)
    if row is not None:
        return row.definition
    if name == BUNDLED:
        return bundled()
    raise NotFound(f'There is no model "{name}". {suggest(name, _definitions(session))}')


def _shape(session: Session, name: str, definition: Json) -> schemas.RegisteredModel:
    landed = (
        select(Batch).join(Campaign).where(Campaign.model_name == name, Batch.state == "landed")
    )
    latest = session.scalars(landed.order_by(Batch.ended_at.desc()).limit(_PACE_SAMPLE))
    paces = [
        (batch.ended_at - batch.started_at).total_seconds() / batch.iterations
        for batch in latest
        if batch.started_at and batch.ended_at
    ]
    return schemas.RegisteredModel(
        name=name,
        title=definition.get("name"),
        site=definition["model"]["site"],
        continuation=definition["model"]["continuation"],
        deterministic=definition["model"].get("deterministic", False),
        forecasts=definition.get("forecasts", {}),
        constraints=definition.get("constraints", []),
        derived=definition.get("derived", {}),
        columns=subjects.latest_columns(session, name),
        seconds_per_iteration=median(paces) if paces else None,
        **{key: definition[key] for key in ("model", "parameters", "targets", "search")},
    )
