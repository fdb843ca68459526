"""The believed mean of a run at single iterations: the covariance's terms, without the noise.

With α the readings times their inverse covariance, the mean at place x and iteration n is

    Σ over the three fields of   field(x, places) · α[places, spans] · time(spans, n)

plus, for a run that the belief holds, its own start and offset.
"""

import numpy as np

from calibrant.engine.arrays import Array, Indices
from calibrant.engine.kg.covariance import Curves, Fields, Separation, time_covariances
from calibrant.engine.kg.metric import MetricBelief


def mean_curves(metric: MetricBelief, points: Array, runs: Indices, iterations: Array) -> Array:
    """(runs, iterations) in tamed tolerances, for the runs with these indices and points."""
    summary, batch = metric.model.summary, metric.model.batch
    data, (h, _, alpha) = summary.readings, metric.solved()
    if not len(data):
        return np.zeros((len(runs), len(iterations)))
    spans, which = data.stretches
    weights = np.zeros((len(alpha), len(data.points), len(spans)))
    weights[:, data.place, which] = alpha
    moments = np.column_stack([iterations - 1, iterations])
    *times, _ = time_covariances(spans, moments, h, batch)
    fields = Fields(Separation.between(points, data.points, metric.model.geometry), h).all_three()
    pairs = zip(fields, times, strict=True)
    shared = np.sum([np.mean(field @ weights @ time, axis=0) for field, time in pairs], axis=0)

    starts = Curves.over(spans, h, True).start @ Curves.over(moments, h, True).start.mT
    own = (h.start_noise * summary.loudness[:, None]) ** 2 * (weights @ starts)
    own += (h.distrust * summary.levels[:, None]) ** 2 * weights.sum(axis=2, keepdims=True)
    return np.asarray(shared + (runs[:, None] == data.runs) @ own.mean(axis=0))
