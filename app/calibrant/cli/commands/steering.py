"""Commands for campaigns that a service holds: in this home, or on a server."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calibrant.cli.commands.modelling import AsJson

if TYPE_CHECKING:
    from calibrant.cli.desk import Desk

app = typer.Typer()

Id = Annotated[
    str, typer.Argument(metavar="CAMPAIGN", help="Its id, the start of that, its name or its file.")
]
Server = Annotated[
    str | None,
    typer.Option(
        envvar="CALIBRANT_SERVER", help="A server's address; its token goes in CALIBRANT_TOKEN."
    ),
]
RunNumber = Annotated[int, typer.Argument(metavar="RUN", help="The run's number.")]


def _desk(server: str | None) -> AbstractContextManager["Desk"]:
    from calibrant.cli.desk import open_desk

    return open_desk(server)


@app.command()
def submit(
    file: Annotated[Path, typer.Argument(help="A campaign, in TOML or JSON.")],
    watch: Annotated[bool, typer.Option("--watch", help="Follow it to its end.")] = False,
    as_json: AsJson = False,
    server: Server = None,
) -> None:
    """Queue a campaign, and print its id."""
    with _desk(server) as desk:
        raise typer.Exit(desk.submit(file, watch, as_json))


@app.command("list")
def list_campaigns(as_json: AsJson = False, server: Server = None) -> None:
    """List the campaigns."""
    with _desk(server) as desk:
        desk.show_all(as_json)


@app.command()
def show(campaign: Id, as_json: AsJson = False, server: Server = None) -> None:
    """Print a campaign's result so far."""
    with _desk(server) as desk:
        desk.show(campaign, as_json)


@app.command()
def watch(campaign: Id, as_json: AsJson = False, server: Server = None) -> None:
    """Follow a campaign to its end."""
    with _desk(server) as desk:
        raise typer.Exit(desk.watch(campaign, as_json))


@app.command()
def pause(campaign: Id, server: Server = None) -> None:
    """Start no more batches. Those that are running will land."""
    with _desk(server) as desk:
        desk.tell(desk.client.pause(desk.find(campaign)))


@app.command()
def resume(campaign: Id, server: Server = None) -> None:
    """Carry on after a pause or a failure."""
    with _desk(server) as desk:
        desk.tell(desk.client.resume(desk.find(campaign)))


@app.command()
def cancel(campaign: Id, server: Server = None) -> None:
    """End a campaign and its running models."""
    with _desk(server) as desk:
        desk.tell(desk.client.cancel(desk.find(campaign)))


@app.command()
def budget(
    campaign: Id,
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
) -> None:
    """Change a campaign's budget or horizon. One that had spent its budget carries on."""
    given = {"max_batches": max_batches, "max_time": max_time, "batch_time_limit": batch_time_limit}
    given |= {"lease_time": lease_time, "parallel": parallel, "priority": priority}
    given["horizon"] = int(horizon) if horizon and horizon.isdecimal() else horizon
    search = {key: None if v == "none" else v for key, v in given.items() if v is not None}
    if not search:
        raise typer.BadParameter("Say what to change, such as --max-batches 40.")
    with _desk(server) as desk:
        desk.tell(desk.client.set_budget(desk.find(campaign), **search))


@app.command()
def export(
    campaign: Id,
    name: Annotated[
        str,
        typer.Argument(
            help="report.html, inputs.zip; or parameters, runs or iterations with .csv or .json."
        ),
    ] = "parameters.json",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="In place of standard output.")
    ] = None,
    server: Server = None,
) -> None:
    """Write the answer, the runs or the report."""
    with _desk(server) as desk:
        desk.export(campaign, name, output)


@app.command()
def explain(campaign: Id, as_json: AsJson = False, server: Server = None) -> None:
    """Say how sure the answer is, and what drives it."""
    with _desk(server) as desk:
        desk.explain(campaign, as_json)


@app.command()
def what_if(
    campaign: Id,
    values: Annotated[
        list[str], typer.Argument(metavar="NAME=VALUE...", help="The rest stay at the answer.")
    ],
    run: Annotated[bool, typer.Option("--run", help="Queue a run there too.")] = False,
    as_json: AsJson = False,
    server: Server = None,
) -> None:
    """Predict the metrics at any parameters."""
    with _desk(server) as desk:
        desk.what_if(campaign, values, run, as_json)


@app.command()
def verify(
    campaign: Id,
    batches: Annotated[int | None, typer.Option(help="The run's length.")] = None,
    wait: Annotated[bool, typer.Option(help="Wait for the run, and print the comparison.")] = True,
    as_json: AsJson = False,
    server: Server = None,
) -> None:
    """Check the prediction against a fresh run at the answer."""
    with _desk(server) as desk:
        raise typer.Exit(desk.verify(campaign, batches, wait, as_json))


@app.command()
def set_aside(campaign: Id, run: RunNumber, server: Server = None) -> None:
    """Leave a bad run out of the belief."""
    with _desk(server) as desk:
        desk.tell(desk.client.set_aside(desk.find(campaign), run))


@app.command()
def bring_back(campaign: Id, run: RunNumber, server: Server = None) -> None:
    """Count a run that was set aside again."""
    with _desk(server) as desk:
        desk.tell(desk.client.bring_back(desk.find(campaign), run))
