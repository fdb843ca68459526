"""From the engine's unit box and tolerances to the user's own values."""

import numpy as np

from calibrant.answers.view import View
from calibrant.engine.arrays import Array


def value_of(view: View, axis: int, unit: float) -> float:
    """The allowed value of one parameter that is nearest to a place in its unit interval."""
    values = view.study.space.to_values(np.full(view.study.space.dimension, unit))
    return list(values.values())[axis]


def significant(values: Array, digits: int) -> Array:
    """Rounded so that each number is short in JSON."""
    rounded = [float(f"{value:.{digits}g}") for value in values.ravel().tolist()]
    return np.reshape(rounded, values.shape)
