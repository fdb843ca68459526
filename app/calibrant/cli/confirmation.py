"""Asking a person at a terminal before a command spends model time. Scripts are not asked."""

import sys
from typing import Annotated, Any

import typer

from calibrant.cli.output import say
from calibrant.client import Client
from calibrant.errors import NotFound

Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask before running the model.")]
Pause = Annotated[
    bool, typer.Option("--pause", help="Update the estimates, and pause before any new run.")
]


def is_interactive() -> bool:
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))


def agrees(question: str) -> bool:
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def confirm_cost(
    client: Client, campaign_id: str, skip: bool, can_pause: bool = False, **change: Any
) -> None:
    """Exit unless the change costs nothing, or the person agrees."""
    if skip or not is_interactive():
        return
    try:
        preview = client.preview(campaign_id, **change)
    except NotFound as error:
        if error.faults[0].code != "no_route":
            raise
        cost = "This may run the model. The server is too old to say for how long."
    else:
        if not preview.batches:
            return
        cost = preview.sentence
    if not agrees(f"{cost} Go ahead?"):
        say("Nothing was changed." + " With --pause, it is made and no run starts." * can_pause)
        raise typer.Exit(1)
