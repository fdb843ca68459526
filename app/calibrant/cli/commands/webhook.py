"""`webhook`: manage the addresses that are told of events."""

from typing import Annotated

import typer

from calibrant.cli.local_service import the_service
from calibrant.cli.options import AsJson
from calibrant.cli.output import listing, print_json
from calibrant.service.admin import webhooks

app = typer.Typer()
_KINDS = "batch_landed, finished, failed or cancelled; repeatable."


@app.command("add")
def add_webhook(
    url: str, kind: Annotated[list[str] | None, typer.Option(help=_KINDS)] = None
) -> None:
    """Register an address, and print the secret that its deliveries are signed with."""
    print(webhooks.add_webhook(the_service(), url, kind or None).secret)


@app.command("list")
def list_webhooks(as_json: AsJson = False) -> None:
    """List the webhooks, with any trouble in reaching them."""
    every = webhooks.webhooks(the_service())
    if as_json:
        print_json(every)
        return
    rows = ((w.id, w.url, ", ".join(w.kinds), w.pending, w.given_up, w.last_error) for w in every)
    listing(("id", "address", "kinds", "pending", "given up", "last error"), rows)


@app.command("remove")
def remove_webhook(webhook_id: Annotated[str, typer.Argument(metavar="ID")]) -> None:
    """Remove a webhook, and its pending deliveries."""
    webhooks.remove_webhook(the_service(), webhook_id)
