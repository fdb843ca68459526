"""`webhook`: manage the addresses that events are sent to."""

from typing import Annotated

import typer

from calibrant.cli.local_service import the_service
from calibrant.cli.options import AsJson
from calibrant.cli.output import listing, print_json
from calibrant.service.admin import webhooks

app = typer.Typer()
WebhookId = Annotated[str, typer.Argument(metavar="ID", help="As `webhook list` shows it.")]
_KINDS = (
    "The kind of event to send: batch_landed (a batch has finished), finished, failed or "
    "cancelled. It may be repeated. By default, all are sent."
)


@app.command("add")
def add_webhook(
    url: Annotated[str, typer.Argument(help="The http:// or https:// address to post events to.")],
    kind: Annotated[list[str] | None, typer.Option(help=_KINDS)] = None,
) -> None:
    """Send events to an address. Prints the secret that signs them, which is shown only once."""
    print(webhooks.add_webhook(the_service(), url, kind or None).secret)


@app.command("list")
def list_webhooks(as_json: AsJson = False) -> None:
    """List the webhooks, with the latest error of each."""
    every = webhooks.webhooks(the_service())
    if as_json:
        print_json(every)
        return
    rows = ((w.id, w.url, ", ".join(w.kinds), w.pending, w.given_up, w.last_error) for w in every)
    listing(("id", "address", "kinds", "pending", "given up", "last error"), rows)


@app.command("deliveries")
def list_deliveries(webhook_id: WebhookId, as_json: AsJson = False) -> None:
    """List the latest events for a webhook, and whether each was delivered."""
    every = webhooks.deliveries(the_service(), webhook_id)
    if as_json:
        print_json(every)
        return
    rows = (
        (d.created_at, d.kind, d.campaign_name or d.campaign_id[:8], d.state, d.tries, d.error)
        for d in every
    )
    listing(("happened", "event", "campaign", "state", "tries", "error"), rows)


@app.command("remove")
def remove_webhook(webhook_id: WebhookId) -> None:
    """Remove a webhook. Events that have not been delivered yet are dropped."""
    webhooks.remove_webhook(the_service(), webhook_id)
