"""Commands for one person with one model."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()

AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
New = Annotated[bool, typer.Option("--new", help="Start another campaign instead of carrying on.")]
Report = Annotated[Path | None, typer.Option(help="Where to write the HTML report.")]


@app.command()
def demo(
    policy: Annotated[str | None, typer.Option(help="kg, the default, or paper.")] = None,
    seed: Annotated[int, typer.Option(help="The campaign's seed.")] = 0,
    as_json: AsJson = False,
    new: New = False,
    report: Report = None,
) -> None:
    """Calibrate the bundled fleet model to a synthetic history."""
    from calibrant.cli.running import run_demo

    raise typer.Exit(run_demo(policy, seed, as_json, new, report))


@app.command()
def run(
    file: Annotated[Path, typer.Argument(help="A campaign, in TOML or JSON.")],
    as_json: AsJson = False,
    new: New = False,
    report: Report = None,
) -> None:
    """Run a campaign file to its end. Called again, it carries on."""
    from calibrant.cli.running import run_file

    raise typer.Exit(run_file(file, as_json, new, report))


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
    site: Annotated[
        str | None, typer.Option(help="Try it on this site instead of its own.")
    ] = None,
) -> None:
    """Validate a campaign, and try its model on the shortest batch."""
    from calibrant.cli import checking

    checking.check(file, run, site)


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
