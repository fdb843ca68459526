"""Models, sites, workers, tokens and webhooks."""

from typing import Annotated

from fastapi import APIRouter

from calibrant import schemas
from calibrant.api import openapi
from calibrant.api.auth import ADMIN, TheService, Who
from calibrant.api.request_bodies import AnyJson, Paging, TokenRequest, WebhookRequest, read, takes
from calibrant.schemas import Page
from calibrant.service.admin import models, sites, tokens, webhooks
from calibrant.service.admin.tokens import Principal
from calibrant.service.periodic import heartbeats
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.site import SiteSpec

router = APIRouter()

_WEBHOOK = {"url": "https://hooks.example.invalid/calibrant", "kinds": ["finished", "failed"]}
_TOKEN = {"name": "planning", "role": "operator", "expires_in": "90d"}


@router.get("/models", tags=["Models"])
def list_models(service: TheService, who: Who, page: Paging) -> Page[schemas.RegisteredModel]:
    return page.of([_model_for(who, model) for model in models.models(service)])


@router.get("/models/{name}", tags=["Models"])
def get_model(service: TheService, who: Who, name: str) -> schemas.RegisteredModel:
    return _model_for(who, models.model(service, name))


@router.put(
    "/models/{name}",
    tags=["Models"],
    dependencies=ADMIN,
    openapi_extra=takes(CampaignSpec, openapi.MODEL),
)
def put_model(service: TheService, name: str, data: AnyJson) -> schemas.RegisteredModel:
    """Register a model. The body is a campaign, whose other tables become the defaults."""
    return models.put_model(service, name, data)


@router.delete("/models/{name}", tags=["Models"], dependencies=ADMIN, status_code=204)
def remove_model(service: TheService, name: str) -> None:
    """Campaigns that use it keep their own copy."""
    models.remove_model(service, name)


@router.get("/sites", tags=["Sites"])
def list_sites(service: TheService, who: Who, page: Paging) -> Page[schemas.Site]:
    return page.of([_site_for(who, site) for site in sites.sites(service)])


@router.get("/sites/{name}", tags=["Sites"])
def get_site(service: TheService, who: Who, name: str) -> schemas.Site:
    return _site_for(who, sites.site(service, name))


@router.put(
    "/sites/{name}", tags=["Sites"], dependencies=ADMIN, openapi_extra=takes(SiteSpec, openapi.SITE)
)
def put_site(
    service: TheService, name: str, site: Annotated[SiteSpec, read(SiteSpec)]
) -> schemas.Site:
    return sites.put_site(service, name, site)


@router.delete("/sites/{name}", tags=["Sites"], dependencies=ADMIN, status_code=204)
def remove_site(service: TheService, name: str) -> None:
    sites.remove_site(service, name)


@router.get("/workers", tags=["Sites"])
def list_workers(service: TheService, page: Paging) -> Page[schemas.Worker]:
    """Those heard from in the last day."""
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
def revoke_token(service: TheService, token_id: str) -> None:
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


@router.delete("/webhooks/{webhook_id}", tags=["Webhooks"], dependencies=ADMIN, status_code=204)
def remove_webhook(service: TheService, webhook_id: str) -> None:
    webhooks.remove_webhook(service, webhook_id)


# Variables and set-up lines may hold licence keys.
def _model_for(who: Principal, model: schemas.RegisteredModel) -> schemas.RegisteredModel:
    return model if who.may("admin") else model.model_copy(update={"model": None})


def _site_for(who: Principal, site: schemas.Site) -> schemas.Site:
    return site if who.may("admin") else site.model_copy(update={"definition": None})
