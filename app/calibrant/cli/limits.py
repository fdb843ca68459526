"""`limits`: where each metric of one log is heading."""

import json
import sys
from pathlib import Path

from calibrant.campaigns.trying.limits import Limits, limits_of
from calibrant.cli.tables import console, rounded, table

_NO_FIT = (
    "A curve that does not fit has jumped, overshot or swung. Its interval is wider for that, but "
    "nothing can foresee another jump."
)


def show_limits(
    path: Path, settings: dict[str, object], burn_in: int | None, as_json: bool, plot: Path | None
) -> None:
    limits = limits_of(path, settings, burn_in)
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
    if not all(heading.fits for heading in limits.headings.values()):
        print(_NO_FIT, file=sys.stderr)


def _print_json(limits: Limits) -> None:
    metrics = {
        name: {"mean": h.mean, "sd": h.sd, "fits": h.fits, "more_iterations": h.more_iterations}
        for name, h in limits.headings.items()
    }
    print(json.dumps({"iterations": limits.log.iterations, "metrics": metrics}, indent=2))


def _print_table(limits: Limits) -> None:
    shown = table("metric", "heading for", "± 95%", "iterations to halve that", "curve")
    for name, heading in limits.headings.items():
        reach = 1.96 * heading.sd
        more = (
            "too many" if heading.more_iterations is None else f"{heading.more_iterations:,} more"
        )
        verdict = "constant" if not reach else "fits" if heading.fits else "does not fit"
        numbers = rounded(heading.mean, reach), rounded(reach, reach), more if reach else ""
        shown.add_row(name, *numbers, verdict)
    counted = f'counted by "{limits.log.counter}"' if limits.log.counter else "one a row"
    title = (
        f"{limits.log.iterations:,} iterations, {counted}; the first {limits.burn_in} are burn-in."
    )
    console().print(title, shown)
