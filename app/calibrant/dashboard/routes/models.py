"""Registered models: the list, each one's page, and the form in which an admin defines one."""

from fastapi import APIRouter, Request, Response
from starlette.datastructures import FormData, UploadFile

from calibrant.api.auth import ADMIN, TheService, Who
from calibrant.config.campaign_file import about, read_definition
from calibrant.dashboard.definition_text import command_text
from calibrant.dashboard.forms import AdminForm, FormErrors, go_to, typed
from calibrant.dashboard.model_form import ModelForm, large_series
from calibrant.dashboard.render import page
from calibrant.dashboard.target_rows import Tables, edit_rows, unwritten
from calibrant.errors import InvalidInput
from calibrant.service.admin import model_files, models, sites
from calibrant.service.checks import model_check, stored
from calibrant.service.context import Service
from calibrant.spec.model_definition import ModelDefinition
from calibrant.spec.validation import expanded

router = APIRouter()


@router.get("/models")
def models_page(request: Request, service: TheService) -> Response:
    return page(request, "admin/models.html", models=models.models(service))


@router.get("/models/{name}")
def model_page(request: Request, service: TheService, who: Who, name: str) -> Response:
    spec = ModelDefinition.parse(models.definition(service, name))
    facts = _for_an_admin(service, name, spec) if who.may("admin") else {}
    model = models.model(service, name)
    return page(request, "admin/model.html", 200, model=model, spec=spec, **facts)


@router.get("/add-model", dependencies=ADMIN)
def add_model_page(request: Request, service: TheService) -> Response:
    return _form_page(request, service, None, ModelForm.blank(), FormErrors(), Tables())


@router.post("/add-model")
def add_model(posted: AdminForm, request: Request, service: TheService) -> Response:
    return _submit(request, service, None, posted)


@router.get("/models/{name}/edit", dependencies=ADMIN)
def edit_model_page(request: Request, service: TheService, name: str) -> Response:
    form = ModelForm.of(name, models.definition(service, name))
    return _form_page(request, service, name, form, FormErrors(), Tables())


@router.post("/models/{name}/edit")
def edit_model(posted: AdminForm, request: Request, service: TheService, name: str) -> Response:
    return _submit(request, service, name, posted)


@router.post("/models/{name}/remove")
def remove_model(_posted: AdminForm, service: TheService, name: str) -> Response:
    models.remove_model(service, name)
    return go_to("/models")


@router.get("/import-model", dependencies=ADMIN)
def import_model_page(request: Request) -> Response:
    return page(request, "admin/import_model.html", label="", file="", errors={}, notes=None)


@router.post("/import-model")
def import_model(posted: AdminForm, request: Request, service: TheService) -> Response:
    label, file, faults = typed(posted, "label"), typed(posted, "file"), FormErrors()
    notes: list[str] = []
    _check_new_name(service, label, faults)
    if not (file.isprintable() and (path := expanded(file)).is_absolute()):
        faults.add("file", "Give the full path, which starts with / or ~.")
    elif not faults:
        try:
            data = read_definition(path, notes.append)
            with about(path):
                models.put_model(service, label, data)
        except InvalidInput as error:
            faults.add("file", str(error))
    if not (faults or notes):
        return go_to(f"/models/{label}")
    shown = {"errors": faults.beside, "notes": None if faults else notes}
    return page(request, "admin/import_model.html", 200, label=label, file=file, **shown)


def _for_an_admin(service: Service, name: str, spec: ModelDefinition) -> dict[str, object]:
    warnings, problem = [], None
    try:
        warnings = [*models.runnable(service, name)[1], *model_check.definition_warnings(spec)]
    except InvalidInput as error:  # its files or its site have gone since it was saved
        problem = str(error)
    return {
        "command": command_text(models.definition(service, name)["model"]["command"]),
        "warnings": warnings,
        "problem": problem,
        "cost": model_check.cost_of(spec),
        "checks": stored.checks(service, model=name),
        "can_reread": stored.can_reread(service, name),
        "sites": [site.name for site in sites.sites(service)],
        "is_bundled": models.is_bundled(service, name),
    }


def _submit(request: Request, service: Service, name: str | None, posted: FormData) -> Response:
    """`name` is None for a new model."""
    form, tables, faults = ModelForm.posted(posted), Tables.posted(posted), FormErrors()
    before = models.definition(service, name) if name else {}
    form.label = name or form.label
    action, _, subject = typed(posted, "action").partition(":")
    focus = form.edit_rows(action, subject) or edit_rows(form.defaults, action, subject)
    tables.read_into(form.defaults, action, faults)
    files = [f for f in posted.getlist("files") if isinstance(f, UploadFile) and f.filename]
    is_saving = action in ("save", "")
    if files:  # a refused name would lose them
        form.label = "-".join(form.label.split())
    if name is None and (files or is_saving):
        _check_new_name(service, form.label, faults)
    if files:
        _store_files(service, form, files, faults)
    if is_saving:
        definition = form.definition(faults, before)
        try:
            if not faults:
                models.put_model(service, form.label, definition)
                return go_to(f"/models/{form.label}")
            ModelDefinition.parse(definition)  # so that every fault is shown at once
        except InvalidInput as error:
            faults.place(error)
    return _form_page(request, service, name, form, faults, tables, focus)


def _check_new_name(service: Service, label: str, faults: FormErrors) -> None:
    faults.name("label", label, "model", [model.name for model in models.models(service)])


def _store_files(
    service: Service, form: ModelForm, files: list[UploadFile], faults: FormErrors
) -> None:
    """At once, since a page cannot send them back."""
    if "label" in faults.beside:
        faults.add(
            "files",
            "They were not stored. Give the model a valid name first, and choose them again.",
        )
    elif form.texts["directory"] not in ("", str(model_files.upload_folder(service, form.label))):
        cure = "Empty the folder's field, and choose the files again."
        faults.add("files", f"Uploaded files go into a folder of Calibrant's own. {cure}")
    else:
        try:
            contents = {str(file.filename): file.file.read() for file in files}
            form.texts["directory"] = str(model_files.store(service, form.label, contents))
        except InvalidInput as error:
            faults.add("files", str(error))


def _form_page(
    request: Request,
    service: Service,
    name: str | None,
    form: ModelForm,
    faults: FormErrors,
    tables: Tables,
    focus: str | None = None,
) -> Response:
    columns = models.model(service, name).columns if name else []
    return page(
        request,
        "admin/model_form.html",
        name=name,
        own=form,
        form=form.defaults,
        faults=faults,
        tables=tables,
        focus=focus,
        columns=columns,
        unwritten=unwritten(form.defaults, columns),
        kept_targets=list(large_series(models.definition(service, name))) if name else [],
        sites=[site.name for site in sites.sites(service)],
        files=model_files.names_in(form.texts["directory"]) if form.texts["directory"] else [],
    )
