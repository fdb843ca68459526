"""`submit`, `list`, `show` and `watch`."""

from typing import Annotated

import typer

from calibrant.cli.client import connect
from calibrant.cli.options import AsJson, CampaignFile, CampaignKey, Server
from calibrant.cli.output import listing, print_json, print_result, say
from calibrant.config.campaign_file import about, read_definition
from calibrant.schemas import Result


def submit(
    file: CampaignFile,
    watch: Annotated[bool, typer.Option("--watch", help="Follow it to its end.")] = False,
    as_json: AsJson = False,
    server: Server = None,
) -> None:
    with connect(server) as client:
        data = {"name": file.stem} | read_definition(file, say)
        with about(file):
            result = client.submit_file(data)
        if watch:
            say(f"Queued as {result.id}.")
            raise typer.Exit(client.follow_to_end(result.id, as_json))
        print(result.model_dump_json(indent=2) if as_json else result.id)
        client.print_state(result)


def show_all(as_json: AsJson = False, server: Server = None) -> None:
    with connect(server) as client:
        every = list(client.campaigns())
    if as_json:
        print_json(every)
    elif not every:
        say("There are no campaigns yet. `calibrant submit FILE` queues one.")
    else:
        listing(("id", "name", "state", "batches", "misfit", "waiting for"), map(_row, every))


def show(campaign: CampaignKey, as_json: AsJson = False, server: Server = None) -> None:
    with connect(server) as client:
        result = client.campaign(client.find(campaign))
        if as_json:
            print(result.model_dump_json(indent=2))
        elif result.best is not None:
            print_result(result)
        if result.state != "finished" or result.best is None:
            client.print_state(result)


def watch(campaign: CampaignKey, as_json: AsJson = False, server: Server = None) -> None:
    with connect(server) as client:
        raise typer.Exit(client.follow_to_end(client.find(campaign), as_json))


def _row(result: Result) -> tuple[object, ...]:
    state, spent = result.stop_reason or result.state, f"{result.batches}/{result.max_batches}"
    misfit = result.best and f"{result.best.misfit:.3g}"
    return result.id[:8], result.name, state, spent, misfit, result.waiting_for
