"""The commands and their options. Each imports what it needs only when it is called."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(
    help="Calibrate a slow, noisy simulator in as few model hours as possible.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
tokens = typer.Typer(help="Manage tokens for the API.", no_args_is_help=True)
app.add_typer(tokens, name="token")

AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
New = Annotated[bool, typer.Option("--new", help="Start another campaign instead of carrying on.")]


@app.command()
def demo(
    policy: Annotated[str | None, typer.Option(help="The search policy.")] = None,
    seed: Annotated[int, typer.Option(help="The campaign's seed.")] = 0,
    as_json: AsJson = False,
    new: New = False,
) -> None:
    """Calibrate the bundled fleet model against its synthetic history."""
    from calibrant.cli.running import run_demo

    raise typer.Exit(run_demo(policy, seed, as_json, new))


@app.command()
def run(
    file: Annotated[Path, typer.Argument(help="A campaign, in TOML or JSON.")],
    as_json: AsJson = False,
    new: New = False,
) -> None:
    """Run a campaign file to its end. Called again, it carries on."""
    from calibrant.cli.running import run_file

    raise typer.Exit(run_file(file, as_json, new))


@app.command()
def init(
    file: Annotated[Path, typer.Argument(help="The file, or a folder for it.")] = Path(
        "campaign.toml"
    ),
    example: Annotated[str | None, typer.Option(help="fleet, fleet-five, ngspice or sumo.")] = None,
    from_output: Annotated[
        Path | None, typer.Option(help="A sample of the model's output.")
    ] = None,
) -> None:
    """Write a commented, working campaign to start from."""
    from calibrant.cli import starting

    starting.init(file, example, from_output)


@app.command()
def check(
    file: Annotated[Path, typer.Argument(help="A campaign, in TOML or JSON.")],
    run: Annotated[bool, typer.Option(help="Run the model for up to three iterations.")] = True,
) -> None:
    """Validate a campaign, and try its model on the shortest batch."""
    from calibrant.cli import checking

    checking.check(file, run)


@app.command()
def limits(
    file: Annotated[Path, typer.Argument(help="A table, JSON or JSON Lines, or any other log.")],
    as_json: AsJson = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw to this .png, .svg, .pdf or .html.")
    ] = None,
    metric: Annotated[list[str] | None, typer.Option(help="Only this column; repeatable.")] = None,
    burn_in: Annotated[int | None, typer.Option(min=0, help="Iterations to ignore.")] = None,
    pattern: Annotated[str | None, typer.Option(help="A regular expression for a row.")] = None,
    instructions: Annotated[str | None, typer.Option(help="A PEST .ins file for a row.")] = None,
    columns: Annotated[str | None, typer.Option(help="Names for the columns, as a,b,c.")] = None,
    iteration_column: Annotated[str | None, typer.Option(help="The counter, or false.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, if in doubt.")] = None,
) -> None:
    """Say where each metric of one log is heading, and how surely."""
    from calibrant.cli.limits import show_limits

    settings: dict[str, object] = {
        "metrics": metric or None,
        "pattern": pattern,
        "instructions": instructions,
        "columns": columns.split(",") if columns else None,
        "iteration_column": False if iteration_column == "false" else iteration_column,
        "decimal": decimal,
    }
    show_limits(file, settings, burn_in, as_json, plot)


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")] = 8000,
) -> None:
    """Serve the API. With no broker set, run the campaigns too."""
    from calibrant.cli import serving

    serving.serve(host, port)


@app.command()
def worker(
    concurrency: Annotated[int, typer.Option(min=1, max=12, help="Tasks run at once.")] = 4,
) -> None:
    """Launch and poll models, and make decisions."""
    from calibrant.cli import serving

    serving.work(concurrency)


@app.command()
def scheduler() -> None:
    """Send the workers whatever is due."""
    from calibrant.cli import serving

    serving.schedule()


@tokens.command("create")
def create_token(
    name: Annotated[str, typer.Argument(help="Who or what will hold it.")],
    role: Annotated[str, typer.Option(help="viewer, operator or admin.")],
) -> None:
    """Print a new token. It is not shown again."""
    from calibrant.cli import serving

    print(serving.new_token(name, role))
