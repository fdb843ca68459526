"""A campaign's result, for a person to read."""

import math

from rich import box
from rich.console import Console
from rich.table import Table

from calibrant.campaigns.shapes import Estimate, Metric, Result

_HEADLINES = {
    "calibrated": "Calibrated after {batches}.",
    "unreachable": "No parameters meet every target. The best compromise, after {batches}:",
    "budget": "The budget is spent after {batches}, and the fit is not yet sure. The best so far:",
    None: "Stopped after {batches}. The best so far:",
}
_NEVER_CUT = 10_000  # columns: a number cut to fit a narrow window would be a wrong number


def print_result(result: Result) -> None:
    assert result.best is not None
    console = Console(highlight=False, markup=False, emoji=False, width=_NEVER_CUT)
    batches = f"{result.batches} {'batch' if result.batches == 1 else 'batches'}"
    console.print(_HEADLINES[result.stop_reason].format(batches=batches), style="bold")
    console.print(_parameters(result.best), _metrics(result.best))
    console.print(f"Misfit {result.best.misfit:.3g} (the sum of squared misses, in tolerances).")
    if result.stop_reason == "budget":
        console.print("A larger search.max_batches carries on from here.")


def _parameters(best: Estimate) -> Table:
    table = _table("parameter", "value")
    for name, value in best.parameters.items():
        table.add_row(name, str(value))
    return table


def _metrics(best: Estimate) -> Table:
    table = _table("metric", "limit", "± 95%", "target", "tolerance", "within")
    for name, metric in best.metrics.items():
        estimated = (_rounded(number, metric.tolerance) for number in (metric.mean, _reach(metric)))
        given = (f"{metric.target:.10g}", f"{metric.tolerance:.6g}")
        table.add_row(name, *estimated, *given, _within(metric))
    return table


def _table(label: str, *numbers: str) -> Table:
    table = Table(label, box=box.SIMPLE_HEAD)
    for heading in numbers:
        table.add_column(heading, justify="right")
    return table


def _reach(metric: Metric) -> float:
    return 1.96 * metric.sd


def _within(metric: Metric) -> str:
    room = metric.tolerance - abs(metric.mean - metric.target)
    if abs(room) >= _reach(metric):
        return "yes" if room > 0 else "no"
    return "likely" if room > 0 else "unlikely"


def _rounded(number: float, tolerance: float) -> str:
    """To about a hundredth of the tolerance."""
    places = 1 - math.floor(math.log10(tolerance))
    plain = places <= 8 and abs(number) < 1e12
    return f"{number:.{max(places, 0)}f}" if plain else f"{number:.6g}"
