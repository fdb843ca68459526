"""The post-decision value function, V(R) = Σₐ v̄ₐ Rₐ, and how it learns.

Rₐ counts the drivers with attributes a. There are far more attribute vectors than drivers, so the
slopes share coefficients:

    v̄ₐ = place[location] + home[kind] · φ(days away, distance from home)

After each month v̄ ← v̄ + α (v̂ - v̄), with v̂ - v̄ fitted to that month's marginal values.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Indices
from .drivers import KINDS, Drivers
from .geography import MILES, PLACES
from .moves import Moves, homesickness

# Looks some five days ahead: two or three loads, beyond which slopes this coarse say little.
_DISCOUNT_RATE_AN_HOUR = 0.2 / 24
_FEATURES = 4
_REMOTENESS = 1 - np.exp(-MILES / 600)
# Constant, so that a run forgets its early luck and every seed settles on the same limits.
_STEP_SIZE = 0.03
# An attribute that was seldom seen in a month moves less than its few observations ask.
_PLACE_DAMPING = 5.0
_HOME_DAMPING = 0.01 * np.eye(_FEATURES)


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

    def smoothed(self, seen: Attributes, errors: Floats) -> "ValueFunction":
        """One step towards the marginal values, given v̂ - v̄ for each driver seen."""
        home_change = _fit_home(seen, errors)
        unexplained = errors - ValueFunction(np.zeros(PLACES), home_change).slopes(seen)
        place_change = _fit_places(seen, unexplained)
        # Whole cents, so that the last bits of a linear solve cannot break a tie between moves.
        return ValueFunction(
            np.round(self.place + _STEP_SIZE * place_change, 2),
            np.round(self.home + _STEP_SIZE * home_change, 2),
        )


def attributes_after(drivers: Drivers, moves: Moves) -> Attributes:
    kind, domicile = drivers.kind[moves.driver], drivers.domicile[moves.driver]
    return Attributes(kind, domicile, moves.destination, moves.days_away)


def discount(hours: Floats) -> Floats:
    return np.exp(-_DISCOUNT_RATE_AN_HOUR * hours)


def _features(attributes: Attributes) -> Floats:
    """φ, one row a feature: (1, homesickness) × (1, remoteness from home)."""
    remote = _REMOTENESS[attributes.location, attributes.domicile]
    homesick = homesickness(attributes.days_away)
    return np.array([np.ones(len(remote)), homesick, remote, remote * homesick])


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
