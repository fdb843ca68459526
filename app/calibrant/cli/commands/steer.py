"""`pause`, `resume`, `cancel`, `budget`, `set-aside` and `bring-back`."""

from typing import Annotated

import typer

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


def budget(
    campaign: CampaignKey,
    max_batches: Annotated[int | None, typer.Option(help="In all, with those spent.")] = None,
    max_time: Annotated[str | None, typer.Option(help='In all, such as 7d; or "none".')] = None,
    batch_time_limit: Annotated[str | None, typer.Option(help='Such as 14h; or "none".')] = None,
    lease_time: Annotated[str | None, typer.Option(help="With no model; such as 2h.")] = None,
    parallel: Annotated[int | None, typer.Option(help="Batches in flight at once.")] = None,
    priority: Annotated[int | None, typer.Option(help="From -100 to 100.")] = None,
    horizon: Annotated[
        str | None, typer.Option(help='The iteration that must match the targets; or "none".')
    ] = None,
    server: Server = None,
    goal: Annotated[str | None, typer.Option(help="targets or fit. Every run is kept.")] = None,
) -> None:
    given = {"max_batches": max_batches, "max_time": max_time, "batch_time_limit": batch_time_limit}
    given |= {"lease_time": lease_time, "parallel": parallel, "priority": priority, "goal": goal}
    given["horizon"] = int(horizon) if horizon and horizon.isdecimal() else horizon
    search = {key: None if v == "none" else v for key, v in given.items() if v is not None}
    if not search:
        raise typer.BadParameter("Say what to change, such as --max-batches 40.")
    with connect(server) as client:
        client.print_state(client.set_budget(client.find(campaign), **search))


RunNumber = Annotated[int, typer.Argument(metavar="RUN", help="The run's number.")]


def set_aside(campaign: CampaignKey, run: RunNumber, server: Server = None) -> None:
    with connect(server) as client:
        client.print_state(client.set_aside(client.find(campaign), run))


def bring_back(campaign: CampaignKey, run: RunNumber, server: Server = None) -> None:
    with connect(server) as client:
        client.print_state(client.bring_back(client.find(campaign), run))
