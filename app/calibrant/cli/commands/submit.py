"""`submit`."""

from typing import Annotated

import typer

from calibrant.cli.client import connect
from calibrant.cli.options import AsJson, CampaignFile, Server
from calibrant.cli.output import say
from calibrant.config.campaign_file import about, read_definition


def submit(
    file: CampaignFile,
    watch: Annotated[bool, typer.Option("--watch", help="Follow it to its end.")] = False,
    as_json: AsJson = False,
    server: Server = None,
) -> None:
    with connect(server) as client:
        data = {"name": file.stem} | read_definition(file)
        with about(file):
            result = client.submit_file(data)
        if watch:
            say(f"Queued as {result.id}.")
            raise typer.Exit(client.follow_to_end(result.id, as_json))
        print(result.model_dump_json(indent=2) if as_json else result.id)
        client.print_state(result)
