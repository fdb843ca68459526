"""`pause`, `resume`, `cancel`, `budget`, `exclude` and `include`."""

from functools import partial
from typing import Annotated

import typer

from calibrant.cli.client import connect
from calibrant.cli.confirmation import Pause, Yes, confirm_cost
from calibrant.cli.options import CampaignKey, RunNumber, Server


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
    max_batches: Annotated[
        int | None, typer.Option(help="The most batches in all, counting those spent.")
    ] = None,
    max_time: Annotated[
        str | None, typer.Option(help='The time limit in all, such as 7d; or "none".')
    ] = None,
    batch_time_limit: Annotated[
        str | None, typer.Option(help='The time limit of one batch, such as 14h; or "none".')
    ] = None,
    lease_time: Annotated[
        str | None, typer.Option(help="How long a caller may be silent, such as 2h.")
    ] = None,
    parallel: Annotated[int | None, typer.Option(help="How many batches run at once.")] = None,
    priority: Annotated[
        int | None, typer.Option(help="From -100 to 100. Higher goes first.")
    ] = None,
    horizon: Annotated[
        str | None, typer.Option(help='The iteration that must match the targets; or "none".')
    ] = None,
    server: Server = None,
    goal: Annotated[str | None, typer.Option(help="targets or fit. Every run is kept.")] = None,
    yes: Yes = False,
) -> None:
    given = {"max_batches": max_batches, "max_time": max_time, "batch_time_limit": batch_time_limit}
    given |= {"lease_time": lease_time, "parallel": parallel, "priority": priority, "goal": goal}
    given["horizon"] = int(horizon) if horizon and horizon.isdecimal() else horizon
    search = {key: None if v == "none" else v for key, v in given.items() if v is not None}
    if not search:
        raise typer.BadParameter("Say what to change, such as --max-batches 40.")
    with connect(server) as client:
        confirm_cost(client, campaign_id := client.find(campaign), yes, edit={"search": search})
        client.print_state(client.set_budget(campaign_id, **search))


def exclude(
    campaign: CampaignKey,
    run: RunNumber,
    server: Server = None,
    pause: Pause = False,
    yes: Yes = False,
) -> None:
    with connect(server) as client:
        campaign_id = client.find(campaign)
        confirm_cost(client, campaign_id, yes or pause, can_pause=True, exclude=run)
        # Servers of earlier releases know only the older name.
        change = partial(client.exclude, pause=True) if pause else client.set_aside
        client.print_state(change(campaign_id, run))


def include(
    campaign: CampaignKey,
    run: RunNumber,
    server: Server = None,
    pause: Pause = False,
    yes: Yes = False,
) -> None:
    with connect(server) as client:
        campaign_id = client.find(campaign)
        confirm_cost(client, campaign_id, yes or pause, can_pause=True, include=run)
        change = partial(client.include, pause=True) if pause else client.bring_back
        client.print_state(change(campaign_id, run))
