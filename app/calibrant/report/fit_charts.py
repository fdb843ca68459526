"""The charts of a fit: observed against modelled, the residuals, and the shares of the misfit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calibrant.answers.number_format import number, score
from calibrant.answers.thinning import digits_for, rounded, with_gaps
from calibrant.report import chart as c
from calibrant.report.chart import Axis, Chart, Guide, Layer, only
from calibrant.schemas import Fit, Forecast, Prediction, Scores, SeriesFinding
from calibrant.spec.targets import Target, share_of

MOST_ROWS = 30  # of a chart with a row for each target
THINNED = (
    "{:,} of {:,} {} are drawn: an even sample, plus the highest and lowest of each stretch. So "
    "the largest outliers are shown, and look more common than they are."
)
_STATISTICS = {"nse": "NSE", "kge": "KGE", "rmse": "RMSE", "pbias": "PBIAS", "nmbe": "NMBE"}
_STATISTICS |= {"cv_rmse": "CV(RMSE)"}
WITHOUT_SD = (
    "For a series with no sd, this figure uses the spread of its observations. The search uses "
    "the estimated errors instead, so with several series the best run may not be the lowest here."
)


def lacks_sd(targets: Mapping[str, Target]) -> bool:
    return any(each.is_series and each.series.sd is None for each in targets.values())


@dataclass(frozen=True)
class SeriesCharts:
    """Of one series at the answer."""

    name: str
    found: SeriesFinding
    fit: Fit
    target: Target | None  # None if it has been removed since
    log: bool = False

    @property
    def note(self) -> str:
        count = self.fit.count + (self.fit.validation.count if self.fit.validation else 0)
        drawn = len(self.found.keys)
        notes = [THINNED.format(drawn, count, "observations")] * (drawn < count)
        if self.log and min(*self.found.observed, *self.found.modelled) <= 0:
            notes.append("Values of 0 or less cannot be drawn on a log scale.")
        return " ".join(notes)

    def along_key(self) -> Chart:
        found, layers, captions = self.found, [], []
        is_curve = found.positions is not None and len(found.keys) > 1
        if band := found.observation_band:
            name = "95% of observations"
            layers.append(Layer(self._wide, name, c.OUTER_BAND, band.low, band.high))
            captions.append("The outer band adds the errors of the observations.")
        if found.tolerance:
            observed, digits = np.array(found.observed), self._digits
            low, high = (rounded(observed + s * np.array(found.tolerance), digits) for s in (-1, 1))
            layers.append(Layer(self._wide, "Tolerance", c.TARGET, low, high))
        if band := found.model_band:
            name = "95% interval of the model"
            layers.append(Layer(self._wide, name, c.INNER_BAND, band.low, band.high))
            which = "inner" if found.observation_band else "blue"
            captions.insert(
                0, f"The {which} band is the uncertainty of its output, to first order."
            )
        style = c.MODEL if is_curve else c.Style("accent", symbol="diamond")
        model = [Layer("line" if is_curve else "dots", "Modelled", style, found.modelled)]
        dots = self._dots("Observed", found.observed)
        layers += dots + model if len(found.keys) > 300 else model + dots
        caption = " ".join(["The model at the best values.", *captions, self.note]).strip()
        title = f"{self.name}: observed and modelled"
        y = Axis(self.name, self._scale)
        return Chart(title, caption, self._x, y, self._xs, layers, keys=found.keys)

    def one_to_one(self) -> Chart:
        return Chart(
            f"{self.name}: modelled against observed",
            f"A perfect fit lies on the line. {self.note}".strip(),
            Axis("Observed", self._scale),
            Axis("Modelled", self._scale),
            self.found.observed,
            self._dots("Modelled", self.found.modelled, "Used in the fit"),
            [Guide("diagonal", "1:1", c.REFERENCE)],
            self.found.keys,
        )

    def residuals(self) -> Chart:
        found, layers = self.found, []
        if found.tolerance:
            ends = [-each for each in found.tolerance], found.tolerance
            layers.append(Layer(self._wide, "Tolerance", c.TARGET, *ends))
        elif found.sd and any(found.sd):
            margins = 1.96 * np.array(found.sd, float)
            low, high = with_gaps(-margins, 4), with_gaps(margins, 4)
            layers.append(Layer(self._wide, "± 1.96 sd", c.OUTER_BAND, low, high))
        residuals = rounded(np.subtract(found.observed, found.modelled), 5)
        caption = "Observed minus modelled. A trend or a pattern is something the model lacks."
        return Chart(
            f"{self.name}: residuals",
            f"{caption} {self.note}".strip(),
            self._x,
            Axis("Residual"),
            self._xs,
            layers + self._dots("Residual", residuals, "Used in the fit"),
            [Guide("y", "", c.REFERENCE)],
            found.keys,
        )

    def _dots(self, column: str, values: Sequence[float], name: str | None = None) -> list[Layer]:
        fitted = self.found.fitted
        unfitted = only(values, [not each for each in fitted])
        held = Layer(
            "dots", "Not used in the fit", c.VALIDATION, unfitted, column=f"{column}, not fitted"
        )
        own = Layer("dots", name or column, c.OBSERVED, only(values, fitted), column=column)
        return [held] * (not all(fitted)) + [own] * any(fitted)

    @property
    def _wide(self) -> Literal["band", "spans"]:
        return "band" if self.found.positions and len(self.found.keys) > 1 else "spans"

    @property
    def _scale(self) -> Literal["linear", "log"]:
        return "log" if self.log else "linear"

    @property
    def _digits(self) -> int:
        return digits_for(np.array(self.found.observed), min(self.found.tolerance or [0]))

    @property
    def _xs(self) -> Sequence[float]:
        return self.found.positions or list(range(len(self.found.keys)))

    @property
    def _x(self) -> Axis:
        return key_axis(self.target, self.found.positions is not None, self.found.has_dates)


def key_axis(target: Target | None, is_curve: bool, has_dates: bool) -> Axis:
    is_dated = is_curve and has_dates
    title = " / ".join(target.key) if target and target.key else "Date" if is_dated else "Key"
    return Axis(title, "date" if is_dated else "linear" if is_curve else "keys")


def shares(answer: Prediction) -> dict[str, float]:
    """Of the misfit, by target, the largest first."""
    parts = sorted(answer.misfit_by_target.items(), key=lambda part: -part[1])
    return {name: part / answer.misfit for name, part in parts} if answer.misfit > 0 else {}


def worst_first(answer: Prediction) -> list[str]:
    """The series, by their shares of the misfit."""
    return sorted(answer.fit, key=lambda name: -answer.misfit_by_target.get(name, 0))


def shares_chart(answer: Prediction) -> Chart | None:
    """None unless the misfit has several parts."""
    found = shares(answer)
    rows, rest = list(found.items())[:MOST_ROWS], list(found.values())[MOST_ROWS:]
    rows += [(f"{len(rest)} other targets", sum(rest))] * bool(rest)
    if found and (left := 1 - sum(found.values())) > 1e-6:
        rows.append(("Prior information", left))
    if len(rows) < 2:
        return None
    return Chart(
        "Each target's share of the misfit",
        "At the best values. The misfit is the sum of these parts.",
        Axis("Target", "keys"),
        Axis("Share of the misfit, in per cent"),
        list(range(len(rows))),
        [Layer("bars", "", c.MODEL, rounded([100 * share for _, share in rows]))],
        keys=[name for name, _ in rows],
        sideways=True,
    )


def misses_chart(metrics: Mapping[str, Forecast]) -> Chart:
    """Of targets that are not series, each in its own tolerance so that they share an axis."""
    worst = sorted(metrics, key=lambda name: metrics[name].chance)[:MOST_ROWS]
    shown = {name: metrics[name] for name in (worst if len(metrics) > MOST_ROWS else metrics)}
    misses = np.array([each.miss for each in shown.values()])
    margins = np.array([1.96 * each.sd / each.tolerance for each in shown.values()])
    least, most = min((misses - margins).min(), -2), max((misses + margins).max(), 2)
    lows = [least if each.bound == "at_most" else -1 for each in shown.values()]
    highs = [most if each.bound == "at_least" else 1 for each in shown.values()]
    layers = [Layer("spans", "Meets the target", c.TARGET, rounded(lows, 4), rounded(highs, 4))]
    if margins.any():
        ends = rounded(misses - margins, 4), rounded(misses + margins, 4)
        layers.append(Layer("spans", "95% interval", c.INNER_BAND, *ends))
    caption = "Modelled minus target, at the best values."
    if len(shown) < len(metrics):
        caption += f" These are the {len(shown)} of {len(metrics)} least likely to be met."
    return Chart(
        "How far each target is missed",
        caption,
        Axis("Target", "keys"),
        Axis("Miss, in tolerances"),
        list(range(len(shown))),
        [*layers, Layer("dots", "Modelled", c.MODEL, rounded(misses, 4))],
        [Guide("y", "", c.REFERENCE)],
        list(shown),
        sideways=True,
    )


def targets_one_to_one(metrics: Mapping[str, Forecast]) -> Chart:
    means = np.array([each.mean for each in metrics.values()])
    margins = np.array([1.96 * each.sd for each in metrics.values()])
    targets = [each.target for each in metrics.values()]
    least = min(*targets, *(means - margins))
    scale: Literal["linear", "log"] = "log" if 0 < 100 * least < max(targets) else "linear"
    ends = rounded(means - margins), rounded(means + margins)
    interval = Layer("spans", "95% interval", c.INNER_BAND, *ends)
    return Chart(
        "Modelled against target",
        "A dot for each target, in its own units. A perfect fit lies on the line.",
        Axis("Target", scale),
        Axis("Modelled", scale),
        targets,
        [interval] * bool(margins.any()) + [Layer("dots", "Modelled", c.MODEL, rounded(means))],
        [Guide("diagonal", "1:1", c.REFERENCE)],
        list(metrics),
    )


@dataclass(frozen=True)
class PassMark:
    series: str
    statistic: str
    mark: str
    value: str
    met: bool


def pass_marks(targets: Mapping[str, Target], fits: Mapping[str, Fit]) -> list[PassMark]:
    """Each mark of each series, judged on the observations that are fitted."""
    return [
        PassMark(name, label, mark, score(fit, statistic), met)
        for name, fit in fits.items()
        if name in targets and fit.count
        for statistic, label, mark, met in _marks(targets[name], fit)
    ]


def _marks(target: Target, scores: Scores) -> Iterator[tuple[str, str, str, bool]]:
    accept = target.accept
    for statistic, label in _STATISTICS.items():
        if (mark := getattr(accept, statistic, None)) is None:
            continue
        value, shown = scores[statistic], number(mark, digits=8)
        if statistic in ("nse", "kge"):
            yield statistic, label, f"at least {shown}", value is not None and value >= mark
        else:
            words = f"at most {shown}" if statistic == "rmse" else f"within ± {shown}%"
            yield statistic, label, words, value is not None and abs(value) <= mark
    by_share = {}
    if target.tolerance is not None:
        by_share["within"] = "Within tolerance", (accept and accept.within) or "100%"
    if accept and accept.geh:
        by_share["geh"] = f"GEH below {number(accept.geh.below)}", accept.geh.share
    for statistic, (label, share) in by_share.items():
        met = (scores[statistic] or 0) >= share_of(share) - 1e-9
        words = "all values" if share_of(share) == 1 else f"at least {share} of values"
        yield statistic, label, words, met
