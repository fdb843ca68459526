"""The post-decision value function, V(R) = Σₐ v̄ₐ Rₐ, and how it learns.

Rₐ counts the drivers with attributes a. There are far more attribute vectors than drivers, so the
slopes share coefficients:

    v̄ₐ = place[location] + home[kind] · φ(days away, miles from home)

After each month v̄ ← (1 - α) v̄ + α v̂, where v̂ is fitted to that month's marginal values.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Indices
from .contribution import homesickness
from .drivers import KINDS
from .geography import MILES, PLACES

_DISCOUNT_RATE_AN_HOUR = 0.06 / 24
_FEATURES = 6
# An attribute that was seldom seen in a month moves less than its few observations ask.
_PLACE_DAMPING = 30.0
_HOME_DAMPING = 0.1 * np.eye(_FEATURES)


@dataclass(frozen=True)
class Attributes:
    """What the value function sees of drivers once a decision is made."""

    kind: Indices
    domicile: Indices
    location: Indices
    days_away: Floats


@dataclass(frozen=True)
class ValueFunction:
    place: Floats
    home: Floats

    @staticmethod
    def untrained() -> "ValueFunction":
        """Zero everywhere, which makes the dispatcher myopic."""
        return ValueFunction(np.zeros(PLACES), np.zeros((len(KINDS), _FEATURES)))

    def slopes(self, attributes: Attributes) -> Floats:
        weights = self.home.take(attributes.kind, axis=0)
        home: Floats = np.einsum("nf,fn->n", weights, _features(attributes))
        return self.place[attributes.location] + home

    def smoothed(self, seen: Attributes, marginal_values: Floats, step: float) -> "ValueFunction":
        error = marginal_values - self.slopes(seen)
        home_change = _fit_home(seen, error)
        error -= ValueFunction(np.zeros(PLACES), home_change).slopes(seen)
        place_change = _fit_places(seen, error)
        # Whole cents, so that the last bits of a linear solve cannot break a tie between moves.
        return ValueFunction(
            np.round(self.place + step * place_change, 2),
            np.round(self.home + step * home_change, 2),
        )


def discount(hours: Floats) -> Floats:
    return np.exp(-_DISCOUNT_RATE_AN_HOUR * hours)


def _features(attributes: Attributes) -> Floats:
    """φ, one row a feature: (1, homesickness, months away) × (1, thousands of miles from home)."""
    far = MILES[attributes.location, attributes.domicile] / 1000
    homesick = homesickness(attributes.days_away)
    months = attributes.days_away / 30
    return np.array([np.ones(len(far)), homesick, months, far, far * homesick, far * months])


def _fit_home(seen: Attributes, error: Floats) -> Floats:
    """Ridge regression of the error on φ, for each kind of driver."""
    features = _features(seen)
    change = np.zeros((len(KINDS), _FEATURES))
    for kind in range(len(KINDS)):
        own = features * (seen.kind == kind)
        # einsum keeps clear of BLAS, whose idle threads would spin beside other runs.
        gram = np.einsum("fn,gn->fg", own, own)
        change[kind] = np.linalg.solve(gram + _HOME_DAMPING, np.einsum("fn,n->f", own, error))
    return change


def _fit_places(seen: Attributes, error: Floats) -> Floats:
    """The damped mean error at each place."""
    total = np.bincount(seen.location, weights=error, minlength=PLACES)
    change = total / (np.bincount(seen.location, minlength=PLACES) + _PLACE_DAMPING)
    # Centred, or the places could rise for ever while the constant in φ fell to match.
    return change - float(change.mean())
