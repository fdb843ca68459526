"""Small multiples of median true misfit by batch, with bootstrap bands, one panel a problem."""

import math
from dataclasses import astuple
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from tests.benchmarks.race.catalogue import COURSES
from tests.benchmarks.race.entrants.roster import TITLES
from tests.benchmarks.race.scores import Standing

# Okabe and Ito's colours, and a marker each, so that the lines part without colour vision.
STYLES = {
    "kg": {"color": "#0072B2", "marker": "o", "linewidth": 2.4, "zorder": 4},
    "paper": {"color": "#56B4E9", "marker": "s"},
    "botorch": {"color": "#D55E00", "marker": "^"},
    "gp": {"color": "#009E73", "marker": "D"},
    "tpe": {"color": "#777777", "marker": "v"},
}
FLOOR = 0.001  # on a grid the misfit can be exactly zero, which a log axis cannot show
CAPTION = (
    f"Median over seeds, with 95% bootstrap bands, floored at {FLOOR}. "
    "Below the dotted line every metric is within tolerance."
)


def draw(standings: dict[str, list[Standing]], path: Path) -> None:
    rows = math.ceil(len(standings) / 4)
    columns = math.ceil(len(standings) / rows)
    figure = Figure(figsize=(max(3.4 * columns, 9), 2.8 * rows + 0.8), layout="constrained")
    for place, (course, entrants) in enumerate(standings.items(), start=1):
        _panel(figure.add_subplot(rows, columns, place), COURSES[course].title, entrants)
    _legend(figure)
    figure.supylabel("true misfit of the recommendation", fontsize=11)
    figure.supxlabel(f"batches spent\n{CAPTION}", fontsize=10)
    figure.savefig(path, dpi=130)


def _panel(axes: Axes, title: str, entrants: list[Standing]) -> None:
    for standing in entrants:
        _curve(axes, standing)
    axes.axhline(1, color="black", linestyle=":", linewidth=0.9)
    axes.set_title(title, fontsize=10, loc="left")
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_xticks(sorted({n for standing in entrants for n in standing.checkpoints}))
    axes.tick_params(labelsize=9)
    axes.grid(axis="y", color="#eeeeee")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _curve(axes: Axes, standing: Standing) -> None:
    batches, style = standing.checkpoints, STYLES[standing.method]
    medians, lows, highs = np.maximum([astuple(standing.misfit(n)) for n in batches], FLOOR).T
    axes.plot(batches, medians, label=TITLES[standing.method], markersize=4, **style)
    axes.fill_between(batches, lows, highs, color=style["color"], alpha=0.1, linewidth=0)


def _legend(figure: Figure) -> None:
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_lines()}
    handles = [lines[title] for title in TITLES.values() if title in lines]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles), frameon=False)
