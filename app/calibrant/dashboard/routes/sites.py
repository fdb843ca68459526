"""An admin's pages for one site: its settings, and the form that defines it."""

from fastapi import APIRouter, Request, Response

from calibrant.api.auth import ADMIN, TheService
from calibrant.config.toml_text import toml_text
from calibrant.dashboard.forms import AdminForm, FormErrors, go_to
from calibrant.dashboard.render import page
from calibrant.dashboard.site_form import SCHEDULERS, SiteForm, without_empty
from calibrant.errors import Conflict, InvalidInput
from calibrant.service.admin import models, sites
from calibrant.service.checks import stored
from calibrant.service.context import Service
from calibrant.spec.site import LOCAL, SiteSpec

router = APIRouter(dependencies=ADMIN)


@router.get("/sites/{name}")
def site_page(request: Request, service: TheService, name: str) -> Response:
    site = sites.site(service, name)
    return page(
        request,
        "admin/site.html",
        site=site,
        settings=toml_text(without_empty(site.definition or {})),
        checks=stored.checks(service, site=name),
        users=[model.name for model in models.models(service) if model.site == name],
        is_default=name == LOCAL,
    )


@router.get("/add-site")
def add_site_page(request: Request) -> Response:
    return _form_page(request, None, SiteForm(), FormErrors())


@router.post("/add-site")
def add_site(posted: AdminForm, request: Request, service: TheService) -> Response:
    form, faults = SiteForm.posted(posted), FormErrors()
    faults.name("label", form.texts["label"], "site", [site.name for site in sites.sites(service)])
    return _save(service, form, faults) or _form_page(request, None, form, faults)


@router.get("/sites/{name}/edit")
def edit_site_page(request: Request, service: TheService, name: str) -> Response:
    form = SiteForm.of(name, sites.site(service, name).definition or {})
    return _form_page(request, name, form, FormErrors())


@router.post("/sites/{name}/edit")
def edit_site(posted: AdminForm, request: Request, service: TheService, name: str) -> Response:
    form, faults = SiteForm.posted(posted), FormErrors()
    form.texts["label"] = sites.site(service, name).name
    return _save(service, form, faults) or _form_page(request, name, form, faults)


@router.post("/sites/{name}/remove")
def remove_site(_posted: AdminForm, service: TheService, name: str) -> Response:
    sites.remove_site(service, name)
    return go_to("/sites")


def _save(service: Service, form: SiteForm, faults: FormErrors) -> Response | None:
    name, definition = form.texts["label"], form.definition(faults)
    if not definition and name != LOCAL:  # the worker's machine may be a login node
        faults.add("capacity", "Give a host, a scheduler, or at least a capacity.")
    try:
        spec = SiteSpec.parse(definition)
        if not faults:
            sites.put_site(service, name, spec)
            return go_to(f"/sites/{name}")
    except InvalidInput as error:
        faults.place(error)
    except Conflict as error:
        faults.elsewhere.append(str(error))
    return None


def _form_page(request: Request, name: str | None, form: SiteForm, faults: FormErrors) -> Response:
    facts = {"name": name, "texts": form.texts, "faults": faults, "schedulers": SCHEDULERS}
    return page(request, "admin/site_form.html", 200, **facts)
