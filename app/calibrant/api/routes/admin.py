"""Models, sites, their checks, workers, tokens and webhooks."""

from typing import Annotated

from fastapi import APIRouter, Path, Query
from pydantic import Field, StrictBool

from calibrant import schemas
from calibrant.api import openapi
from calibrant.api.auth import ADMIN, TheService, Who
from calibrant.api.request_bodies import AnyJson, Paging, TokenRequest, WebhookRequest, read, takes
from calibrant.errors import invalid
from calibrant.schemas import Page
from calibrant.schemas.admin import Delivery
from calibrant.schemas.checks import Check
from calibrant.service.admin import models, sites, tokens, webhooks
from calibrant.service.admin.tokens import Principal
from calibrant.service.checks import stored
from calibrant.service.periodic import heartbeats
from calibrant.spec.model_definition import ModelDefinition
from calibrant.spec.site import SiteSpec
from calibrant.spec.validation import Name, Table

router = APIRouter()

ModelName = Annotated[str, Path(description="The model's name.")]
SiteName = Annotated[str, Path(description="The site's name.")]
CheckId = Annotated[str, Path(description="The check's id.")]
TokenId = Annotated[str, Path(description="The token's id, or a name that only one token has.")]
WebhookId = Annotated[str, Path(description="The webhook's id.")]

_WEBHOOK = {"url": "https://hooks.example.invalid/calibrant", "kinds": ["finished", "failed"]}
_TOKEN = {"name": "planning", "role": "operator", "expires_in": "90d"}


class CheckRequest(Table):
    called = "the body"

    model: Name | None = Field(None, description="The registered model to check.")
    site: Name | None = Field(
        None, description="The site to check. With a model, the site to run it on instead."
    )
    reread: StrictBool = Field(
        False, description="Read the output of the model's latest check again, without running it."
    )


@router.get("/models", tags=["Models"])
def list_models(service: TheService, who: Who, page: Paging) -> Page[schemas.RegisteredModel]:
    return page.of([_model_for(who, model) for model in models.models(service)])


@router.get("/models/{name}", tags=["Models"])
def get_model(service: TheService, who: Who, name: ModelName) -> schemas.RegisteredModel:
    return _model_for(who, models.model(service, name))


@router.put(
    "/models/{name}",
    tags=["Models"],
    dependencies=ADMIN,
    openapi_extra=takes(ModelDefinition, openapi.MODEL),
)
def put_model(service: TheService, name: ModelName, data: AnyJson) -> schemas.RegisteredModel:
    """Register a model. The body is a campaign, and all but its `model` become defaults."""
    return models.put_model(service, name, data)


@router.delete("/models/{name}", tags=["Models"], dependencies=ADMIN, status_code=204)
def remove_model(service: TheService, name: ModelName) -> None:
    """Campaigns that use it keep their own copy."""
    models.remove_model(service, name)


@router.get("/sites", tags=["Sites"])
def list_sites(service: TheService, who: Who, page: Paging) -> Page[schemas.Site]:
    return page.of([_site_for(who, site) for site in sites.sites(service)])


@router.get("/sites/{name}", tags=["Sites"])
def get_site(service: TheService, who: Who, name: SiteName) -> schemas.Site:
    return _site_for(who, sites.site(service, name))


@router.put(
    "/sites/{name}", tags=["Sites"], dependencies=ADMIN, openapi_extra=takes(SiteSpec, openapi.SITE)
)
def put_site(
    service: TheService, name: SiteName, site: Annotated[SiteSpec, read(SiteSpec)]
) -> schemas.Site:
    return sites.put_site(service, name, site)


@router.delete("/sites/{name}", tags=["Sites"], dependencies=ADMIN, status_code=204)
def remove_site(service: TheService, name: SiteName) -> None:
    sites.remove_site(service, name)


@router.post(
    "/checks",
    tags=["Checks"],
    dependencies=ADMIN,
    status_code=201,
    openapi_extra=takes(CheckRequest, {"model": "fleet"}),
)
def start_check(service: TheService, body: Annotated[CheckRequest, read(CheckRequest)]) -> Check:
    """Check a model or a site. This runs the model for a few iterations, or a tiny test job.

    It answers at once, and a worker does the work. Get the check until its state is `passed` or
    `failed`.
    """
    if body.reread and (body.site or not body.model):
        raise invalid("reread", "incompatible", "needs a model, and no site.")
    if body.model and body.reread:
        return stored.start_reread(service, body.model)
    if body.model:
        return stored.start_model_check(service, body.model, body.site)
    if body.site:
        return stored.start_site_check(service, body.site)
    raise invalid("model", "required", "is required.", "Give a model, a site, or both.")


@router.get("/checks", tags=["Checks"], dependencies=ADMIN)
def list_checks(
    service: TheService,
    page: Paging,
    model: Annotated[str | None, Query(description="Only the checks of this model.")] = None,
    site: Annotated[str | None, Query(description="Only the checks of this site itself.")] = None,
) -> Page[Check]:
    """The newest first. The latest 20 of each model and site are kept."""
    return page.of(stored.checks(service, model, site))


@router.get("/checks/{check_id}", tags=["Checks"], dependencies=ADMIN)
def get_check(service: TheService, check_id: CheckId) -> Check:
    return stored.check(service, check_id)


@router.post("/checks/{check_id}/cancel", tags=["Checks"], dependencies=ADMIN)
def cancel_check(service: TheService, check_id: CheckId) -> Check:
    """Stop the check and its job. A check that has ended stays as it is."""
    return stored.cancel(service, check_id)


@router.get("/workers", tags=["Sites"])
def list_workers(service: TheService, page: Paging) -> Page[schemas.Worker]:
    """The workers that have reported in the last day."""
    return page.of(heartbeats.workers(service))


@router.get("/tokens", tags=["Tokens"], dependencies=ADMIN)
def list_tokens(service: TheService, page: Paging) -> Page[schemas.Token]:
    return page.of(tokens.tokens(service))


@router.post(
    "/tokens",
    tags=["Tokens"],
    dependencies=ADMIN,
    status_code=201,
    openapi_extra=takes(TokenRequest, _TOKEN),
)
def create_token(
    service: TheService, body: Annotated[TokenRequest, read(TokenRequest)]
) -> schemas.NewToken:
    return tokens.create_token(service, body.name, body.role, body.expires_in)


@router.delete("/tokens/{token_id}", tags=["Tokens"], dependencies=ADMIN, status_code=204)
def revoke_token(service: TheService, token_id: TokenId) -> None:
    """Browsers that signed in with it are signed out."""
    tokens.revoke(service, token_id)


@router.get("/webhooks", tags=["Webhooks"], dependencies=ADMIN)
def list_webhooks(service: TheService, page: Paging) -> Page[schemas.Webhook]:
    return page.of(webhooks.webhooks(service))


@router.post(
    "/webhooks",
    tags=["Webhooks"],
    dependencies=ADMIN,
    status_code=201,
    openapi_extra=takes(WebhookRequest, _WEBHOOK),
)
def add_webhook(
    service: TheService, body: Annotated[WebhookRequest, read(WebhookRequest)]
) -> schemas.NewWebhook:
    """Each event of these kinds, in any campaign, is posted to the address and signed."""
    return webhooks.add_webhook(service, body.url, body.kinds)


@router.get("/webhooks/{webhook_id}/deliveries", tags=["Webhooks"], dependencies=ADMIN)
def list_deliveries(service: TheService, page: Paging, webhook_id: WebhookId) -> Page[Delivery]:
    """The latest 1,000, newest first. One that was delivered is kept for a week."""
    return page.of(webhooks.deliveries(service, webhook_id))


@router.delete("/webhooks/{webhook_id}", tags=["Webhooks"], dependencies=ADMIN, status_code=204)
def remove_webhook(service: TheService, webhook_id: WebhookId) -> None:
    webhooks.remove_webhook(service, webhook_id)


# Variables and set-up lines may hold licence keys.
def _model_for(who: Principal, model: schemas.RegisteredModel) -> schemas.RegisteredModel:
    return model if who.may("admin") else model.model_copy(update={"model": None})


def _site_for(who: Principal, site: schemas.Site) -> schemas.Site:
    return site if who.may("admin") else site.model_copy(update={"definition": None})
