"""Whether a target is met, in a word and a colour. Every table and page goes by this."""

from statistics import NormalDist
from typing import NamedTuple

from calibrant.schemas import Metric

LIKELY = 0.5  # a target with a lower chance is never shown as met


class Rating(NamedTuple):
    word: str
    tone: str  # a class in the stylesheets


# Each rating, after the least chance that earns it.
_RATINGS = (
    (0.975, Rating("yes", "good")),
    (0.9, Rating("likely", "good")),
    (LIKELY, Rating("likely", "open")),
    (0.1, Rating("unlikely", "open")),
    (0.025, Rating("unlikely", "bad")),
)


def chance_met(metric: Metric) -> float:
    """The stored chance or, for a decision that stored none, that of a normal belief."""
    if metric.chance is not None:
        return metric.chance
    miss = (metric.mean - metric.target) / metric.tolerance
    belief = NormalDist(miss, max(metric.sd / metric.tolerance, 1e-12))
    below = 0 if metric.bound == "at_most" else belief.cdf(-1)
    under_the_top = 1 if metric.bound == "at_least" else belief.cdf(1)
    return under_the_top - below


def rating(chance: float) -> Rating:
    return next((each for least, each in _RATINGS if chance >= least), Rating("no", "bad"))


def tone(chance: float) -> str:
    return rating(chance).tone


def is_likely(metric: Metric) -> bool:
    return chance_met(metric) >= LIKELY
