"""`outputs` and `files`."""

import sys
from pathlib import Path, PurePosixPath
from typing import Annotated

import typer

from calibrant.answers.number_format import counted, size
from calibrant.cli.client import connect
from calibrant.cli.options import AsJson, CampaignKey, RunNumber, Server
from calibrant.cli.output import listing, print_json, say
from calibrant.errors import InvalidInput
from calibrant.schemas import RunFile, StoredOutput


def outputs(campaign: CampaignKey, as_json: AsJson = False, server: Server = None) -> None:
    with connect(server) as client:
        every = list(client.outputs(client.find(campaign)))
    if as_json:
        print_json(every)
    elif every:
        listing(("output", "in the latest run"), ((each.name, _sample(each)) for each in every))
    else:
        say("No outputs are stored beside the targets.")


def _sample(output: StoredOutput) -> str:
    if output.keys is None:
        return "missing" if output.last is None else f"{output.last:.6g}"
    along = f" along {', '.join(output.key)}" if output.key else ""
    return f"a series of {counted(output.keys, 'value')}{along}"


def files(
    campaign: CampaignKey,
    run: RunNumber,
    path: Annotated[str, typer.Argument(help="A folder to list, or a file to print.")] = "",
    to: Annotated[Path | None, typer.Option(help="Save the file here instead.")] = None,
    server: Server = None,
) -> None:
    with connect(server) as client:
        campaign_id, inner = client.find(campaign), PurePosixPath(path)
        around = client.run_files(campaign_id, run, str(inner.parent))
        kinds = {each.name: each.kind for each in around.items}
        if not inner.name or kinds.get(inner.name) == "folder":
            found = client.run_files(campaign_id, run, path) if inner.name else around
            if found.items:
                listing(("name", "size", "written"), map(_row, found.items))
            if found.note or not found.items:
                say(found.note or "The folder is empty.")
        elif to is None:
            client.download(campaign_id, run, path, sys.stdout.buffer)
        else:
            target = to / inner.name if to.is_dir() else to
            draft = target.with_name(f"{target.name}.part")
            try:
                with draft.open("wb") as file:
                    client.download(campaign_id, run, path, file)
                draft.replace(target)
            except OSError as error:
                raise InvalidInput(f"{target} cannot be written: {error.strerror}.") from None
            finally:
                draft.unlink(missing_ok=True)
            say(f"Saved as {target}.")


def _row(entry: RunFile) -> tuple[object, ...]:
    shown = {"folder": "", "link": "a link out of the folder"}.get(entry.kind, "not a plain file")
    name = entry.name + "/" * (entry.kind == "folder")
    return name, shown if entry.size is None else size(entry.size), entry.modified_at
