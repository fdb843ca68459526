"""`export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from calibrant.cli.client import connect
from calibrant.cli.options import CampaignKey, Server
from calibrant.errors import InvalidInput

_NAMES = (
    "report.html, inputs.zip; or parameters, runs, iterations, posterior or residuals, "
    "with .csv or .json."
)


def export(
    campaign: CampaignKey,
    name: Annotated[str, typer.Argument(help=_NAMES)] = "parameters.json",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The file to write, instead of standard output."),
    ] = None,
    server: Server = None,
) -> None:
    if output is None and name.endswith(".zip") and sys.stdout.isatty():
        raise InvalidInput(f"{name} is not text. Give --output.")
    with connect(server) as client:
        content = client.export(client.find(campaign), name)
    if output is None:
        sys.stdout.buffer.write(content)
        return
    try:
        output.write_bytes(content)
    except OSError as error:
        raise InvalidInput(f"Cannot write {output}: {error.strerror}.") from None
