"""`limits`: where each metric of one log is heading."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress

from calibrant.cli.options import AsJson
from calibrant.cli.output import console, rounded, say, table
from calibrant.errors import InvalidInput
from calibrant.service.checks.log_limits import LogLimits, limits_of, read

_LINE_SECONDS = 1.5
_NO_FIT = (
    "A curve that does not fit has jumped, overshot or swung. Its interval is wider as a result, "
    "but another jump cannot be predicted."
)


def _reading(help: str) -> Any:
    return typer.Option(help=help, rich_help_panel="How to read the file")


def limits(
    file: Annotated[
        Path, typer.Argument(help="A table, JSON, XML, NetCDF, HDF5, Parquet or any log.")
    ],
    as_json: AsJson = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw to this .png, .svg, .pdf or .html.")
    ] = None,
    metric: Annotated[
        list[str] | None, typer.Option(help="Only this column. It may be repeated.")
    ] = None,
    burn_in: Annotated[
        int | None, typer.Option(min=0, help="How many of the first iterations to ignore.")
    ] = None,
    pattern: Annotated[str | None, _reading("A regular expression for a row.")] = None,
    instructions: Annotated[str | None, _reading("A PEST .ins file for a row.")] = None,
    columns: Annotated[str | None, _reading("Names for the columns, as a,b,c.")] = None,
    iteration_column: Annotated[
        str | None, _reading("The column that counts iterations, or false to count rows.")
    ] = None,
    decimal: Annotated[str | None, _reading("The decimal mark: a point or a comma.")] = None,
    where: Annotated[
        list[str] | None, _reading("Pick rows: reach=2, site=A,B or year=2001..2005.")
    ] = None,
    reduce: Annotated[
        str | None,
        _reading(
            "How to combine a step's rows: last, first, mean, sum, least or greatest; "
            "or flow=sum,depth=mean."
        ),
    ] = None,
    derived: Annotated[list[str] | None, _reading("A new column, as speed=distance/time.")] = None,
    missing: Annotated[
        str | None, _reading("Codes for a missing value, such as -9999,1e30; or none.")
    ] = None,
    stage: Annotated[int | None, _reading("Which stage, if the counter starts again.")] = None,
    header_line: Annotated[int | None, _reading("The header's line, or 0 for none.")] = None,
    separator: Annotated[str | None, _reading("One of , ; | or tab or space.")] = None,
    transpose: Annotated[
        str | None, _reading("Whether each row is a metric: true or false.")
    ] = None,
    encoding: Annotated[str | None, _reading("Such as gbk, if it is not UTF-8.")] = None,
    path: Annotated[str | None, _reading("The XML element, JSON list or group to read.")] = None,
    file_format: Annotated[
        str | None,
        typer.Option(
            "--format",
            help="Its format, if that is guessed wrongly.",
            rich_help_panel="How to read the file",
        ),
    ] = None,
) -> None:
    settings: dict[str, object] = {
        "metrics": metric or None,
        "pattern": pattern,
        "instructions": instructions,
        "columns": columns.split(",") if columns else None,
        "iteration_column": False if iteration_column == "false" else iteration_column,
        "decimal": decimal,
        "where": {name: _choice(text) for name, text in _pairs("--where", where).items()} or None,
        "reduce": _pairs("--reduce", reduce.split(",")) if reduce and "=" in reduce else reduce,
        "derived": _pairs("--derived", derived) or None,
        "missing": None if missing is None else _codes(missing),
        "stage": stage,
        "header_line": header_line,
        "separator": {"tab": "\t", "\\t": "\t", "space": " "}.get(separator or "", separator),
        "transpose": {"true": True, "false": False}.get(transpose or "", transpose),
        "encoding": encoding,
        "path": path,
        "format": file_format,
    }
    log = read(file, settings)
    say("\n  ".join([f"How {file} was read:", *log.account]))
    for warning in log.warnings:
        say(warning)
    with _progress(len(log.metrics)) as advance:
        limits = limits_of(file, log, burn_in, advance)
    for warning in limits.warnings:
        say(warning)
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


def _pairs(option: str, given: list[str] | None) -> dict[str, str]:
    for text in given or ():
        if "=" not in text:
            raise InvalidInput(f'{option} takes NAME=VALUE, not "{text}".')
    return {
        name.strip(): value.strip() for name, _, value in (t.partition("=") for t in given or ())
    }


def _choice(text: str) -> object:
    start, dots, end = text.partition("..")
    return {"from": start or None, "to": end or None} if dots else text.split(",")


def _codes(text: str) -> list[float]:
    try:
        return [] if text == "none" else [float(code) for code in text.split(",")]
    except ValueError:
        raise InvalidInput(
            f'--missing takes numbers, as -9999,1e30, or none; not "{text}".'
        ) from None


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and elsewhere a line now and then."""
    errors, shown_at = Console(stderr=True), time.monotonic()
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task(f"Fitting {total:,} metrics", total=total)

        def advance(done: int) -> None:
            nonlocal shown_at
            bar.update(task, completed=done)
            if (
                not errors.is_terminal
                and done < total
                and time.monotonic() - shown_at > _LINE_SECONDS
            ):
                say(f"Fitted {done:,} of {total:,} metrics.")
                shown_at = time.monotonic()

        yield advance


def _print_json(limits: LogLimits) -> None:
    metrics = {
        name: {"mean": h.mean, "sd": h.sd, "fits": h.fits, "more_iterations": h.more_iterations}
        for name, h in limits.estimates.items()
    }
    print(json.dumps({"iterations": limits.log.iterations, "metrics": metrics}, indent=2))


def _print_table(limits: LogLimits) -> None:
    shown = table("metric", "long-run value", "± 95%", "iterations to halve the ±", "curve")
    for name, estimate in limits.estimates.items():
        reach = 1.96 * estimate.sd
        more = (
            "too many" if estimate.more_iterations is None else f"{estimate.more_iterations:,} more"
        )
        verdict = "constant" if not reach else "fits" if estimate.fits else "does not fit"
        numbers = rounded(estimate.mean, reach), rounded(reach, reach), more if reach else ""
        shown.add_row(name, *numbers, verdict)
    counted = f'counted by "{limits.log.counter}"' if limits.log.counter else "one in each row"
    title = (
        f"{limits.log.iterations:,} iterations, {counted}; the first {limits.burn_in} are burn-in."
    )
    console().print(title, shown)
