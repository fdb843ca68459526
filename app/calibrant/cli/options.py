"""Options and arguments that several commands have."""

from pathlib import Path
from typing import Annotated

import typer

from calibrant.errors import InvalidInput
from calibrant.spec.durations import seconds_in

AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
CampaignFile = Annotated[Path, typer.Argument(help="A campaign in TOML or JSON, or a PEST .pst.")]
CampaignKey = Annotated[
    str,
    typer.Argument(metavar="CAMPAIGN", help="Its name, its file, its id or the start of its id."),
]
Label = Annotated[str, typer.Argument(help="Letters, digits, - and _.")]
RunNumber = Annotated[int, typer.Argument(metavar="RUN", help="The run's number.")]
Server = Annotated[
    str | None,
    typer.Option(
        envvar="CALIBRANT_SERVER", help="A server's address; its token goes in CALIBRANT_TOKEN."
    ),
]


def seconds_of(option: str, text: str) -> float:
    try:
        return seconds_in(text)
    except ValueError as error:
        raise InvalidInput(f"{option}: {error}") from None
