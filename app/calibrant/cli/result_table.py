"""A campaign's result, for a person to read."""

from rich.table import Table

from calibrant.cli.tables import aim, console, estimate_heading, rounded, say, table
from calibrant.report.chances import chance_met, rating
from calibrant.shapes import Estimate, Result

OUTDATED = "These figures are out of date: the campaign has changed since its last decision."

_HEADLINES = {
    "calibrated": "Calibrated after {batches}.",
    "unreachable": "No parameters meet every target. The best compromise, after {batches}:",
    "budget": "The budget is spent after {batches}, and the fit is not yet sure. The best so far:",
    None: "The best so far, after {batches}:",
}


def conclude(result: Result, as_json: bool, cure: str) -> int:
    """Print how a campaign ended, and return the exit code."""
    if result.state == "failed":
        say(
            f"The campaign has stopped. {result.error}\n"
            f"Nothing is lost: put that right, and {cure}."
        )
    if as_json:
        print(result.model_dump_json(indent=2))
    elif result.best is not None:
        print_result(result)
    return 0 if result.state == "finished" else 1


def print_result(result: Result) -> None:
    assert result.best is not None
    batches = f"{result.batches} {'batch' if result.batches == 1 else 'batches'}"
    out = console()
    out.print(_HEADLINES[result.stop_reason].format(batches=batches), style="bold")
    if result.outdated:
        out.print(OUTDATED)
    out.print(_parameters(result.best), _metrics(result.best, result.horizon, result.outdated))
    out.print(f"Misfit {result.best.misfit:.3g} (the sum of squared misses, in tolerances).")
    if result.stop_reason == "budget":
        out.print("A larger search.max_batches or max_time carries on from here.")


def _parameters(best: Estimate) -> Table:
    shown = table("parameter", "value")
    for name, value in best.parameters.items():
        shown.add_row(name, str(value))
    return shown


def _metrics(best: Estimate, horizon: int | None, outdated: bool) -> Table:
    shown = table("metric", estimate_heading(horizon), "± 95%", "target", "tolerance", "within")
    for name, metric in best.metrics.items():
        estimated = (rounded(n, metric.tolerance) for n in (metric.mean, 1.96 * metric.sd))
        given = (aim(metric.target, metric.bound), f"{metric.tolerance:.6g}")
        within = "?" if outdated else rating(chance_met(metric)).word
        shown.add_row(name, *estimated, *given, within)
    return shown
