"""`submit`, `list`, `show` and `watch`."""

from typing import Annotated

import typer

from calibrant.cli.client import connect
from calibrant.cli.options import AsJson, CampaignFile, CampaignKey, Server
from calibrant.cli.output import listing, print_json, print_result, say
from calibrant.config.campaign_file import about, read_definition
from calibrant.errors import InvalidInput
from calibrant.schemas import Result
from calibrant.spec.validation import suggest

_STATES = ("queued", "running", "paused", "finished", "failed", "cancelled")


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


def show_all(
    as_json: AsJson = False,
    server: Server = None,
    search: Annotated[
        str | None, typer.Option(help="Words to find in names, tags, notes, models and ids.")
    ] = None,
    tag: Annotated[list[str] | None, typer.Option(help="Only those with this tag.")] = None,
    state: Annotated[str | None, typer.Option(help="Only those in this state.")] = None,
    model: Annotated[str | None, typer.Option(help="Only those of this registered model.")] = None,
    archived: Annotated[bool, typer.Option("--archived", help="List the archived ones.")] = False,
) -> None:
    if state not in (None, *_STATES):
        raise InvalidInput(f'--state: there is no state "{state}". {suggest(state or "", _STATES)}')
    with connect(server) as client:
        found = client.campaigns(
            search=search, tags=tag or (), state=state, model=model, archived=archived
        )
        every = list(found)
    if as_json:
        print_json(every)
    elif every:
        headings = "id", "name", "state", "batches", "misfit", "waiting for", "tags"
        count = len(headings) - (not any(each.tags for each in every))
        listing(headings[:count], (_row(each)[:count] for each in every))
    elif search or tag or state or model or archived:
        say("No campaign matches.")
    else:
        say("There are no campaigns yet. `calibrant submit FILE` queues one.")


def show(campaign: CampaignKey, as_json: AsJson = False, server: Server = None) -> None:
    with connect(server) as client:
        result = client.campaign(client.find(campaign))
        if as_json:
            print(result.model_dump_json(indent=2))
        elif result.best is not None:
            print_result(result)
        for label, text in (("Tags", ", ".join(result.tags)), ("Notes", result.notes)):
            if text and not as_json:
                print(f"{label}: {text}")
        if result.state != "finished" or result.best is None:
            client.print_state(result)


def watch(campaign: CampaignKey, as_json: AsJson = False, server: Server = None) -> None:
    with connect(server) as client:
        raise typer.Exit(client.follow_to_end(client.find(campaign), as_json))


def _row(result: Result) -> tuple[object, ...]:
    state, spent = result.stop_reason or result.state, f"{result.batches}/{result.max_batches}"
    misfit = result.best and f"{result.best.misfit:.3g}"
    return (
        result.id[:8],
        result.name,
        state,
        spent,
        misfit,
        result.waiting_for,
        ", ".join(result.tags),
    )
