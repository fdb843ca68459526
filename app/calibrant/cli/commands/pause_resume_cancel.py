"""`pause`, `resume` and `cancel`."""

from calibrant.cli.client import connect
from calibrant.cli.options import CampaignKey, Server


def pause(campaign: CampaignKey, server: Server = None) -> None:
    with connect(server) as client:
        client.print_state(client.pause(client.find(campaign)))


def resume(campaign: CampaignKey, server: Server = None) -> None:
    with connect(server) as client:
        client.print_state(client.resume(client.find(campaign)))


def cancel(campaign: CampaignKey, server: Server = None) -> None:
    with connect(server) as client:
        client.print_state(client.cancel(client.find(campaign)))
