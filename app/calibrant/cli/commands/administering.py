"""Commands that run the service, and look after it. They work on its database directly."""

from pathlib import Path
from typing import Annotated

import typer

from calibrant.cli.commands.modelling import AsJson

app = typer.Typer()


def _group(name: str, about: str) -> typer.Typer:
    group = typer.Typer(help=about, no_args_is_help=True)
    app.add_typer(group, name=name)
    return group


sites = _group("site", "Register and check the places where models run.")
models = _group("model", "Register models for operators to use.")
tokens = _group("token", "Manage tokens and sign-in links.")
webhooks = _group("webhook", "Manage the addresses that are told of events.")
database = _group("db", "Look after the database.")

Name = Annotated[str, typer.Argument(help="Letters, digits, - and _.")]
Holder = Annotated[str, typer.Argument(metavar="NAME", help="Who or what will hold it.")]
Role = Annotated[str, typer.Option(help="viewer, operator or admin.")]


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")] = 8000,
) -> None:
    """Serve the API and the dashboard. With no broker set, run the campaigns too."""
    from calibrant.cli import serving

    serving.serve(host, port)


@app.command()
def worker(
    site: Annotated[
        list[str] | None, typer.Option(help="Serve only this site; repeatable.")
    ] = None,
    no_sites: Annotated[bool, typer.Option("--no-sites", help="Only make decisions.")] = False,
    deciders: Annotated[int, typer.Option(min=0, max=32, help="Decisions made at once.")] = 2,
) -> None:
    """Launch and poll models, and make decisions."""
    from calibrant.cli import serving

    if site and no_sites:
        raise typer.BadParameter("Give --site or --no-sites, not both.")
    serving.work([] if no_sites else site or None, deciders)


@app.command()
def scheduler() -> None:
    """Send the workers whatever is due."""
    from calibrant.cli import serving

    serving.schedule()


@app.command()
def health(part: Annotated[str, typer.Argument(help="worker or scheduler.")]) -> None:
    """Exit 0 if a worker on this machine, or any scheduler, is at work; otherwise 1."""
    if part not in ("worker", "scheduler"):
        raise typer.BadParameter("Give worker or scheduler. For the API, ask for /readyz.")
    from calibrant.cli import probing

    probing.probe(part)


@app.command()
def prune(
    older_than: Annotated[str, typer.Option(help="Since the campaign ended, such as 30d.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list the folders.")] = False,
) -> None:
    """Remove the run folders of finished and cancelled campaigns. Their results stay."""
    from calibrant.cli import site_admin

    raise typer.Exit(site_admin.prune_all(older_than, dry_run))


@sites.command("add")
def add_site(name: Name, file: Annotated[Path, typer.Argument(help="In TOML or JSON.")]) -> None:
    """Register a site, or replace its settings."""
    from calibrant.cli import site_admin

    site_admin.add(name, file)


@sites.command("list")
def list_sites(as_json: AsJson = False) -> None:
    """List the sites and the workers."""
    from calibrant.cli import site_admin

    site_admin.show_all(as_json)


@sites.command("check")
def check_site(
    name: Annotated[str | None, typer.Argument(help="By default, every site.")] = None,
    wait: Annotated[str, typer.Option(help="How long a test job may stay in the queue.")] = "2m",
) -> None:
    """Reach a site from here, and run a tiny job on it."""
    from calibrant.cli import site_admin

    raise typer.Exit(site_admin.check(name, wait))


@sites.command("remove")
def remove_site(name: Name) -> None:
    """Remove a site that no campaign has used."""
    from calibrant.cli import site_admin

    site_admin.remove(name)


@sites.command()
def give_up_host(host: Annotated[str, typer.Argument(help="As `site list` shows it.")]) -> None:
    """Declare a worker's host gone for good, so that its runs start again elsewhere."""
    from calibrant.cli import site_admin

    site_admin.give_up_host(host)


@models.command("add")
def add_model(name: Name, file: Annotated[Path, typer.Argument(help="A campaign file.")]) -> None:
    """Register a campaign file's model. Its other tables become the defaults."""
    from calibrant.cli import admin

    admin.add_model(name, file)


@models.command("list")
def list_models(as_json: AsJson = False) -> None:
    """List the registered models."""
    from calibrant.cli import admin

    admin.list_models(as_json)


@models.command("remove")
def remove_model(name: Name) -> None:
    """Remove a model. Campaigns that use it keep their own copy."""
    from calibrant.cli import admin

    admin.remove_model(name)


@tokens.command("create")
def create_token(
    name: Holder,
    role: Role,
    expires_in: Annotated[str | None, typer.Option(help="Such as 90d; by default never.")] = None,
) -> None:
    """Print a new token. It is not shown again."""
    from calibrant.cli import admin

    admin.create_token(name, role, expires_in)


@tokens.command("link")
def create_link(
    name: Holder,
    role: Role,
    url: Annotated[str, typer.Option(help="The dashboard's address.")] = "http://127.0.0.1:8000",
) -> None:
    """Print a link that signs one browser in. It works once, within a day."""
    from calibrant.cli import admin

    admin.create_link(name, role, url)


@tokens.command("list")
def list_tokens(as_json: AsJson = False) -> None:
    """List the tokens, and the browsers that are signed in."""
    from calibrant.cli import admin

    admin.list_tokens(as_json)


@tokens.command("revoke")
def revoke_token(token: Annotated[str, typer.Argument(help="Its id or its name.")]) -> None:
    """Refuse a token from now on."""
    from calibrant.cli import admin

    admin.revoke_token(token)


@webhooks.command("add")
def add_webhook(
    url: str,
    kind: Annotated[
        list[str] | None,
        typer.Option(help="batch_landed, finished, failed or cancelled; repeatable."),
    ] = None,
) -> None:
    """Register an address, and print the secret that its deliveries are signed with."""
    from calibrant.cli import admin

    admin.add_webhook(url, kind or None)


@webhooks.command("list")
def list_webhooks(as_json: AsJson = False) -> None:
    """List the webhooks, with any trouble in reaching them."""
    from calibrant.cli import admin

    admin.list_webhooks(as_json)


@webhooks.command("remove")
def remove_webhook(webhook_id: Annotated[str, typer.Argument(metavar="ID")]) -> None:
    """Remove a webhook, and its pending deliveries."""
    from calibrant.cli import admin

    admin.remove_webhook(webhook_id)


@database.command()
def upgrade() -> None:
    """Create the tables, or bring them up to this release."""
    from calibrant.cli import admin

    admin.upgrade()
