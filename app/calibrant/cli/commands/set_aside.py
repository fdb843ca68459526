"""`set-aside` and `bring-back`."""

from typing import Annotated

import typer

from calibrant.cli.client import connect
from calibrant.cli.options import CampaignKey, Server

RunNumber = Annotated[int, typer.Argument(metavar="RUN", help="The run's number.")]


def set_aside(campaign: CampaignKey, run: RunNumber, server: Server = None) -> None:
    with connect(server) as client:
        client.print_state(client.set_aside(client.find(campaign), run))


def bring_back(campaign: CampaignKey, run: RunNumber, server: Server = None) -> None:
    with connect(server) as client:
        client.print_state(client.bring_back(client.find(campaign), run))
