"""The sample whose intervals `plausible_ranges` gives."""

from calibrant.engine.analysis.plausible_ranges import _sample
from calibrant.engine.arrays import Array
from calibrant.engine.posterior import Posterior


def plausible_sample(posterior: Posterior, answer: Array) -> Array:
    study = posterior.study
    return study.space.snap(_sample(posterior, answer, study.random(22)))
