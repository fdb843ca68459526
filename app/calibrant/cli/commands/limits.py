"""`limits`: where each metric of one log is heading."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from calibrant.cli.options import AsJson
from calibrant.cli.output import console, rounded, table
from calibrant.service.checks.log_limits import LogLimits, limits_of

_NO_FIT = (
    "A curve that does not fit has jumped, overshot or swung. Its interval is wider for that, but "
    "nothing can foresee another jump."
)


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
    settings: dict[str, object] = {
        "metrics": metric or None,
        "pattern": pattern,
        "instructions": instructions,
        "columns": columns.split(",") if columns else None,
        "iteration_column": False if iteration_column == "false" else iteration_column,
        "decimal": decimal,
    }
    limits = limits_of(file, settings, burn_in)
    for warning in limits.warnings:
        print(warning, file=sys.stderr)
    if plot is not None:
        from calibrant.cli.limits_plot import draw

        draw(limits, plot)
        print(f"Drew {plot}", file=sys.stderr)
    if as_json:
        _print_json(limits)
    else:
        _print_table(limits)
    if not all(estimate.fits for estimate in limits.estimates.values()):
        print(_NO_FIT, file=sys.stderr)


def _print_json(limits: LogLimits) -> None:
    metrics = {
        name: {"mean": h.mean, "sd": h.sd, "fits": h.fits, "more_iterations": h.more_iterations}
        for name, h in limits.estimates.items()
    }
    print(json.dumps({"iterations": limits.log.iterations, "metrics": metrics}, indent=2))


def _print_table(limits: LogLimits) -> None:
    shown = table("metric", "heading for", "± 95%", "iterations to halve that", "curve")
    for name, estimate in limits.estimates.items():
        reach = 1.96 * estimate.sd
        more = (
            "too many" if estimate.more_iterations is None else f"{estimate.more_iterations:,} more"
        )
        verdict = "constant" if not reach else "fits" if estimate.fits else "does not fit"
        numbers = rounded(estimate.mean, reach), rounded(reach, reach), more if reach else ""
        shown.add_row(name, *numbers, verdict)
    counted = f'counted by "{limits.log.counter}"' if limits.log.counter else "one a row"
    title = (
        f"{limits.log.iterations:,} iterations, {counted}; the first {limits.burn_in} are burn-in."
    )
    console().print(title, shown)
