"""Tables, rounded numbers and results, for a person at a terminal."""

import json
import math
import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

from pydantic import BaseModel
from rich import box
from rich.console import Console
from rich.table import Table

from calibrant.answers.number_format import counted, percent, score, size, span
from calibrant.report.ratings import chance_met, rating
from calibrant.schemas import Estimate, Fit, Result, Scores, Spread

OUTDATED = "These figures are out of date: the campaign has changed since its last decision."

_HEADLINES = {
    "calibrated": "Calibrated after {spent} ({share}).",
    "converged": "Converged after {spent} ({share}).",
    "unreachable": "No parameters meet every target. The best compromise, after {spent}:",
    "budget": "The budget is spent after {spent}, with no verdict yet. The best so far:",
    None: "The best so far, after {spent} ({share}):",
}
_STATISTICS = {"rmse": "RMSE", "nse": "NSE", "kge": "KGE", "pbias": "PBIAS", "nmbe": "NMBE"}
_STATISTICS |= {"cv_rmse": "CV(RMSE)", "within": "in tolerance", "geh": "below GEH mark"}
_WIDEST = 100
_MOST_FIXED = 10  # values that are listed
_NEVER_CUT = 10_000  # columns: a number cut to fit a narrow window would be a wrong number


def console() -> Console:
    """Users' names stay text: nothing in them is markup."""
    return Console(highlight=False, markup=False, emoji=False, width=_NEVER_CUT)


def table(label: str, *numbers: str) -> Table:
    made = Table(label, box=box.SIMPLE_HEAD)
    for heading in numbers:
        made.add_column(heading, justify="right")
    return made


def estimate_heading(horizon: int | None) -> str:
    return "long-run value" if horizon is None else f"at iteration {horizon}"


def aim(target: float, bound: str | None) -> str:
    return {None: "", "at_least": ">= ", "at_most": "<= "}[bound] + f"{target:.10g}"


def rounded(number: float, scale: float) -> str:
    """To the second digit of `scale`."""
    places = 1 - math.floor(math.log10(scale)) if scale else 99
    plain = places <= 8 and abs(number) < 1e12
    return f"{number:.{max(places, 0)}f}" if plain else f"{number:.6g}"


def say(message: str) -> None:
    """Progress and warnings go to standard error, and leave standard output to results."""
    print(message, file=sys.stderr, flush=True)


def listing(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    shown = Table(*headings, box=box.SIMPLE_HEAD)
    for row in rows:
        shown.add_row(*map(_cell, row))
    for line in console().render_lines(shown, pad=False):
        print("".join(segment.text for segment in line).rstrip())


def print_json(shapes: Iterable[BaseModel]) -> None:
    print(json.dumps([each.model_dump(mode="json") for each in shapes], indent=2))


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value.astimezone():%Y-%m-%d %H:%M}"
    return "" if value is None else " ".join(str(value).split())


def print_wrapped(text: str, bullet: str = "") -> None:
    width = min(shutil.get_terminal_size((_WIDEST, 24)).columns, _WIDEST)
    filled = textwrap.fill(
        text,
        width,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )
    print(filled)


def conclude(result: Result, as_json: bool, cure: str) -> int:
    """Print how a campaign ended, and return the exit code."""
    if result.state == "failed":
        say(
            f"The campaign has stopped. {result.error}\n"
            f"Nothing is lost. Correct the cause, and {cure}."
        )
    if as_json:
        print(result.model_dump_json(indent=2))
    elif result.best is not None:
        print_result(result)
    return 0 if result.state == "finished" else 1


def budget_share(result: Result) -> str:
    return f"{result.batches / result.max_batches:.0%} of the budget"


def print_result(result: Result) -> None:
    assert result.best is not None
    out = console()
    # Not in batches: a short or a repeated batch is not one batch of the budget.
    spent = counted(
        result.iterations, "run" if result.iterations == result.batches else "iteration"
    )
    facts = {"spent": spent, "share": budget_share(result)}
    out.print(_HEADLINES[result.stop_reason].format(**facts), style="bold")
    if result.outdated:
        out.print(OUTDATED)
    best = result.best
    out.print(_parameters(best))
    print_series(best.fit, best.forecasts)
    if best.metrics:
        out.print(_metrics(best, result.horizon, result.outdated))
    scale = (
        "each divided by its standard deviation"
        if best.fit or result.goal == "fit"
        else "each divided by its tolerance"
    )
    out.print(f"Misfit {best.misfit:.3g} (the expected sum of squared misses, {scale}).")
    if result.disk_bytes:
        out.print(f"The runs' folders take {size(result.disk_bytes)}, counting each copy in full.")
    if result.stop_reason == "budget":
        if best.expected_gain is not None:
            out.print(
                f"More runs near here are expected to lower it by {percent(best.expected_gain)}."
            )
        out.print("To carry on from here, raise search.max_batches or search.max_time.")


def print_series(fits: Mapping[str, Fit], forecasts: Mapping[str, Spread]) -> None:
    rows: dict[str, Scores] = {}
    for name, fit in fits.items():
        rows |= {name: fit} if fit.count else {}
        rows |= {f"{name}, validation": fit.validation} if fit.validation else {}
    headings = {
        k: v for k, v in _STATISTICS.items() if any(s[k] is not None for s in rows.values())
    }
    marked = any(scores.passes is not None for scores in rows.values())
    shown = table("series", "values", *headings.values(), *["passes"] * marked)
    for name, scores in rows.items():
        passes = [{None: "", True: "yes", False: "no"}[scores.passes]] * marked
        shown.add_row(name, str(scores.count), *(score(scores, key) for key in headings), *passes)
    predicted = table("forecast", "mean", "95% interval")
    for name, each in forecasts.items():
        predicted.add_row(name, rounded(each.mean, each.high - each.low), span(each.low, each.high))
    for each_table in (shown, predicted):
        if each_table.row_count:
            console().print(each_table)


def _parameters(best: Estimate) -> Table:
    shown = table("parameter", "value", *["95% interval"] * bool(best.intervals))
    fixed = [name for name in best.parameters if best.intervals and name not in best.intervals]
    unlisted = set(fixed) if len(fixed) > _MOST_FIXED else set()
    for name, value in best.parameters.items():
        interval = span(*best.intervals[name]) if name in best.intervals else "fixed"
        if name not in unlisted:
            shown.add_row(name, str(value), *[interval] * bool(best.intervals))
    if unlisted:
        shown.add_row(f"{len(unlisted):,} more", "", "fixed")
    return shown


def _metrics(best: Estimate, horizon: int | None, outdated: bool) -> Table:
    shown = table("metric", estimate_heading(horizon), "± 95%", "target", "tolerance", "met")
    for name, metric in best.metrics.items():
        estimated = (rounded(n, metric.tolerance) for n in (metric.mean, 1.96 * metric.sd))
        given = (aim(metric.target, metric.bound), f"{metric.tolerance:.6g}")
        within = "?" if outdated else rating(chance_met(metric)).word
        shown.add_row(name, *estimated, *given, within)
    return shown
