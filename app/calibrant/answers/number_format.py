"""Numbers and lists as a person would write them."""

import math
from collections.abc import Iterable, Mapping

from calibrant.schemas import Scores
from calibrant.spec.targets import Target


def number(value: float, precision: float | None = None, digits: int = 4) -> str:
    """To some digits, or to two digits of `precision`: 1,200 and 0.075, never 1.2e+03."""
    scale, digits = (abs(value), digits) if not precision else (precision, 2)
    decimals = digits - 1 - math.floor(math.log10(scale)) if scale else 0
    if decimals > 9 or abs(value) >= 1e15:
        shown = decimals + 1 + math.floor(math.log10(abs(value) or scale))
        return f"{value:.{max(shown, 1)}g}"
    text = f"{round(value, max(decimals, 0)) + 0.0:,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text and not precision else text


def span(low: float, high: float) -> str:
    """With just enough digits to tell the ends apart, and all those of a short number."""
    short = all(float(f"{end:.4g}") == end for end in (low, high))
    precision = None if short else min(high - low, abs(low) or math.inf)
    ends = dict.fromkeys(number(end, precision) for end in (low, high))
    return " to ".join(ends)


def estimate(mean: float, sd: float, tolerance: float) -> str:
    """With its 95% interval."""
    precision = max(min(tolerance, 20 * sd), tolerance / 100, sd)
    if sd == 0:
        return number(mean, precision)
    return f"{number(mean, precision)} ± {number(1.96 * sd, precision)}"


def to_width(value: float, width: float | None) -> str:
    """A parameter, to the digits that the width of its plausible range justifies."""
    if float(f"{value:.4g}") == value or float(value).is_integer():
        return number(value)  # such as a point of a grid, which rounding would leave
    return number(value, min(width, 10 * abs(value))) if width else number(value, digits=5)


def exactly(value: float) -> str:
    """A value that the user gave, or may type in: every digit, and no separators."""
    return repr(int(value) if value == int(value) and abs(value) < 1e15 else value)


def percent(chance: float) -> str:
    """A belief is never quite certain."""
    if chance >= 0.995:
        return "over 99%"
    return "under 1%" if chance < 0.005 else f"{chance:.0%}"


def size(count: int) -> str:
    """Of bytes."""
    power = min((len(str(count)) - 1) // 3, 4)
    return f"{count / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(words: Iterable[str], joint: str = "and", most: int = 6) -> str:
    """a, b and c; or a, b and 12 more."""
    items = list(words)
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return f"{', '.join(items[:-1])} {joint} {items[-1]}" if len(items) > 1 else "".join(items)


def assigned(values: Mapping[str, float]) -> str:
    return listed(f"{name} = {number(value)}" for name, value in values.items())


def score(scores: Scores, name: str) -> str:
    if (value := scores[name]) is None:
        return "–"
    if name in ("within", "geh"):
        return f"{math.floor(1000 * value + 1e-9) / 10:g}%"
    if name in ("nse", "kge"):
        return f"{value:.3f}" if abs(value) < 10 else number(value, digits=3)
    return number(value, digits=3) if name == "rmse" else f"{round(value, 1) + 0.0:,.1f}%"


def scores_in_words(scores: Scores) -> str:
    forms = {"rmse": "RMSE {}", "nse": "NSE {}", "kge": "KGE {}", "pbias": "PBIAS {}"}
    forms |= {"nmbe": "NMBE {}", "cv_rmse": "CV(RMSE) {}"}
    forms |= {"within": "{} within tolerance", "geh": "{} below the GEH mark"}
    return ", ".join(f.format(score(scores, n)) for n, f in forms.items() if scores[n] is not None)


def target_in_words(target: Target) -> str:
    if target.is_series:
        return counted(len(target.series), "observation")
    decimals = 3 - math.floor(math.log10(target.width))
    aim, width = number(round(target.aim, decimals), digits=12), number(target.width)
    if target.bound is None:
        return f"{aim} ± {width}"
    return f"{target.bound.replace('_', ' ')} {aim} (give or take {width})"
