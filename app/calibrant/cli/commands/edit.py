"""`edit`, `rename`, `tag`, `note`, `archive` and `delete`."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from calibrant.answers.number_format import counted
from calibrant.cli.client import CommandClient, connect
from calibrant.cli.confirmation import Pause, Yes, agrees, confirm_cost, is_interactive
from calibrant.cli.options import CampaignKey, Server
from calibrant.cli.output import say
from calibrant.config.observed_table import with_observations
from calibrant.config.typed_values import value_in
from calibrant.errors import InvalidInput


def edit(
    campaign: CampaignKey,
    settings: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="KEY=VALUE...",
            help="As in a campaign file, such as targets.delay.tolerance=0.1.",
        ),
    ] = None,
    remove: Annotated[
        list[str] | None, typer.Option(help="A key to remove, such as targets.delay.")
    ] = None,
    pause: Pause = False,
    yes: Yes = False,
    server: Server = None,
) -> None:
    changes: dict[str, Any] = {}
    for key in remove or ():
        _put(changes, _path(key), None)
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not equals:
            raise InvalidInput(f'Write each change as KEY=VALUE, not "{setting}".')
        _put(changes, _path(key), value_in(text))
    if not changes:
        raise typer.BadParameter("Say what to change, such as targets.delay.tolerance=0.1.")
    with connect(server) as client:
        _read_tables(client, campaign_id := client.find(campaign), changes)
        confirm_cost(client, campaign_id, yes or pause, can_pause=True, edit=changes)
        seen = client.progress(campaign_id).last_event
        result = client.edit(campaign_id, changes, pause=pause)
        if not client.print_edits(campaign_id, seen):
            say("The campaign has those values already.")
        client.print_state(result)


def _path(key: str) -> list[str]:
    try:
        table: Any = tomllib.loads(f"{key} = 0")
    except ValueError:
        cure = "Put a name with spaces or dots in double quotes."
        raise InvalidInput(f'"{key}" is not a key such as targets.delay.value. {cure}') from None
    path = []
    while isinstance(table, dict) and table:
        name, table = next(iter(table.items()))
        path.append(name)
    return path


def _put(table: dict[str, Any], path: list[str], value: object) -> None:
    for name in path[:-1]:
        if not isinstance(table := table.setdefault(name, {}), dict):
            raise InvalidInput(f"{'.'.join(path)} is inside {name}, which is also given whole.")
    table[path[-1]] = value


def _read_tables(client: CommandClient, campaign_id: str, changes: dict[str, Any]) -> None:
    """`observed` may name a file on this machine."""
    if not isinstance(targets := changes.get("targets"), dict):
        return
    for name, given in targets.items():
        if isinstance(given, dict) and given.get("observed") is not None:
            stored = client.definition(campaign_id)["targets"].get(name, {})
            naming = {key: stored[key] for key in ("key", "column", "tolerance") if key in stored}
            targets[name] = with_observations(name, naming | given, Path(), say)


def rename(
    campaign: CampaignKey,
    name: Annotated[str, typer.Argument(help="Its new name.")],
    server: Server = None,
) -> None:
    with connect(server) as client:
        result = client.edit(client.find(campaign), {"name": name})
        say(f'Campaign {result.id[:8]} is now called "{result.name}".')


def tag(
    campaign: CampaignKey,
    tags: Annotated[list[str] | None, typer.Argument(help="With none, list its tags.")] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Remove these tags.")] = False,
    server: Server = None,
) -> None:
    with connect(server) as client:
        result = client.campaign(client.find(campaign))
        if tags:
            given = {each.casefold() for each in tags}
            kept = [each for each in result.tags if each.casefold() not in given]
            result = client.edit(result.id, {"tags": kept if remove else [*result.tags, *tags]})
    if result.tags:
        print("\n".join(result.tags))
    else:
        say("The campaign has no tags.")


def note(
    campaign: CampaignKey,
    text: Annotated[str | None, typer.Argument(help="With none, print its notes.")] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace the notes instead of adding a line.")
    ] = False,
    server: Server = None,
) -> None:
    with connect(server) as client:
        result = client.campaign(client.find(campaign))
        if text is not None:
            notes = text if replace else f"{result.notes or ''}\n{text}"
            result = client.edit(result.id, {"notes": notes})
    if result.notes:
        print(result.notes)
    else:
        say("The campaign has no notes.")


def archive(
    campaign: CampaignKey,
    undo: Annotated[bool, typer.Option("--undo", help="Take it out of the archive.")] = False,
    server: Server = None,
) -> None:
    with connect(server) as client:
        result = client.edit(client.find(campaign), {"archived": not undo})
    where = "is back in the list" if undo else "is archived. `calibrant list --archived` shows it"
    say(f"Campaign {result.id[:8]} {where}.")


def delete(
    campaign: CampaignKey,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
    server: Server = None,
) -> None:
    with connect(server) as client:
        result = client.campaign(client.find(campaign))
        called = f"campaign {result.id[:8]}" + f' ("{result.name}")' * bool(result.name)
        spent = counted(result.batches, "batch", "batches")
        loss = f"This deletes {called}, with the results and files of its {spent}, for good."
        if not yes and not is_interactive():
            raise InvalidInput(f"{loss} Add --yes to do so.")
        if not yes and not agrees(f"{loss} Delete it?"):
            say("Nothing was deleted.")
            raise typer.Exit(1)
        client.delete(result.id)
        say(f"Deleted {called}.")
