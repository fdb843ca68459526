"""The uncertainty of a best fit's outputs, to first order: the confidence band of a regression.

    scores = scores at the answer + (θ - answer) @ slopes,    θ ~ the posterior's normal part

The posterior's own draws would do badly here. Its tails lie far from every run, where the emulator
can only extrapolate, and the outputs there may be ones that the model could never give.
"""

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.best_fit.policy import FitBelief

_REPEATS, _MANY = 4, 30  # with many parameters, draws are too slow to repeat


def linear_scores(belief: FitBelief) -> Array:
    """(draws, components), in random order. `belief.valley.emulator.values` gives their outputs."""
    posterior, random = belief.posterior, belief.study.random(42)
    local, emulator = posterior._local, belief.valley.emulator
    stretches = [*posterior._stretches] * (_REPEATS if len(local.point) < _MANY else 1)
    steps = np.vstack([posterior._normal(each, random) for each in stretches]) - local.point
    if np.isfinite(freedom := posterior._tails[0]):  # Student's tails, as sds are estimated
        steps *= np.sqrt(freedom / random.chisquare(freedom, (len(steps), 1)).clip(1e-12))
    there = emulator.at(local.point[None])[np.zeros(len(steps), np.intp)]
    scores = emulator.draw(there, random) + steps @ local.score_slopes
    return np.asarray(random.permutation(scores))
