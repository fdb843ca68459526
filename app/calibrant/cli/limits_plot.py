"""A picture of each metric's iterations, its fitted curve and its limit."""

import io
import math
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calibrant.cli.output import rounded
from calibrant.errors import InvalidInput
from calibrant.service.checks.log_limits import LogLimits

_FORMATS = (".png", ".svg", ".pdf", ".html")
_MOST_PANELS, _MOST_DOTS, _ACROSS = 48, 1500, 3
_INK, _BLUE, _ORANGE = "#44505c", "#1f6fb2", "#c8641b"


def draw(limits: LogLimits, path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InvalidInput(f"--plot {path}: end the name with one of {', '.join(_FORMATS)}.")
    if len(limits.estimates) > _MOST_PANELS:
        raise InvalidInput(f"--plot draws up to {_MOST_PANELS} metrics. Choose them with --metric.")
    # Otherwise a name with two dollar signs would be set as mathematics.
    with rc_context(
        {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
    ):
        picture, form = io.BytesIO(), path.suffix.lower()[1:]
        _figure(limits).savefig(picture, format="svg" if form == "html" else form, dpi=110)
    data = picture.getvalue()
    if form == "html":
        data = (
            b'<!doctype html><meta charset="utf-8"><title>Limits</title>'
            + data[data.find(b"<svg") :]
        )
    try:
        path.write_bytes(data)
    except OSError as error:
        raise InvalidInput(f"--plot {path} cannot be written: {error.strerror}.") from None


def _figure(limits: LogLimits) -> Figure:
    count = len(limits.estimates)
    across = 2 if count == 4 else min(count, _ACROSS)
    down = math.ceil(count / across)
    figure = Figure(figsize=(max(4.8 * across, 7), 3.2 * down + 0.4), layout="constrained")
    for place, name in enumerate(limits.estimates, 1):
        _panel(figure.add_subplot(down, across, place), limits, name)
    legend = figure.axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _panel(axes: Axes, limits: LogLimits, name: str) -> None:
    trace, estimate = limits.log.metrics[name], limits.estimates[name]
    shown = np.arange(0, len(trace), math.ceil(len(trace) / _MOST_DOTS))
    early, late = shown[shown < limits.burn_in], shown[shown >= limits.burn_in]
    axes.plot(early + 1, trace[early], "x", color="#a9b1b9", markersize=4, label="burn-in")
    axes.plot(late + 1, trace[late], "o", color=_INK, markersize=2.5, label="iterations")
    axes.plot(*estimate.curve.T, color=_ORANGE, label="best fit")
    reach = 1.96 * estimate.sd
    axes.axhspan(estimate.mean - reach, estimate.mean + reach, color=_BLUE, alpha=0.15, linewidth=0)
    axes.axhline(estimate.mean, color=_BLUE, label="limit, with its 95% interval")
    verdict = "" if estimate.fits else ", does not fit"
    answer = f"{rounded(estimate.mean, reach)} ± {rounded(reach, reach)}{verdict}"
    axes.set_title(f"{name[:45]}\n{answer}", loc="left", fontsize=10)
    axes.set_xlabel("iteration")
