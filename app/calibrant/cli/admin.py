"""`model`, `token`, `webhook` and `db`."""

from pathlib import Path

from calibrant.campaigns.registry import models, tokens, webhooks
from calibrant.campaigns.service import upgrade_database
from calibrant.cli.opening import seconds_of, the_service
from calibrant.cli.tables import listing, print_json, say
from calibrant.files.campaign_file import about, read_definition
from calibrant.settings import Settings


def add_model(name: str, file: Path) -> None:
    data = read_definition(file)
    with about(file):
        models.put_model(the_service(), name, data)
    say(f'Registered. A campaign uses it with model = "{name}".')


def list_models(as_json: bool) -> None:
    every = models.models(the_service())
    if as_json:
        print_json(every)
        return
    rows = ((m.name, m.site, ", ".join(m.parameters), ", ".join(m.targets)) for m in every)
    listing(("model", "site", "parameters", "targets"), rows)


def remove_model(name: str) -> None:
    models.remove_model(the_service(), name)


def create_token(name: str, role: str, expires_in: str | None) -> None:
    lifetime = None if expires_in is None else seconds_of("--expires-in", expires_in)
    print(tokens.create_token(the_service(), name, role, lifetime).token)


def create_link(name: str, role: str, url: str) -> None:
    print(tokens.link_at(url, tokens.create_link(the_service(), name, role)))


def list_tokens(as_json: bool) -> None:
    every = tokens.tokens(the_service())
    if as_json:
        print_json(every)
        return
    rows = ((t.id, t.name, t.role, t.kind, t.expires_at, t.revoked_at) for t in every)
    listing(("id", "name", "role", "kind", "expires", "revoked"), rows)


def revoke_token(key: str) -> None:
    tokens.revoke(the_service(), key)


def add_webhook(url: str, kinds: list[str] | None) -> None:
    print(webhooks.add_webhook(the_service(), url, kinds).secret)


def list_webhooks(as_json: bool) -> None:
    every = webhooks.webhooks(the_service())
    if as_json:
        print_json(every)
        return
    rows = ((w.id, w.url, ", ".join(w.kinds), w.pending, w.given_up, w.last_error) for w in every)
    listing(("id", "address", "kinds", "pending", "given up", "last error"), rows)


def remove_webhook(webhook_id: str) -> None:
    webhooks.remove_webhook(the_service(), webhook_id)


def upgrade() -> None:
    before, now = upgrade_database(Settings.from_environment())
    if before == now:
        print(f"The database is up to date, at schema {now}.")
    else:
        print(f"The database is now at schema {now}; it was {before or 'empty'}.")
