"""The belief in every metric's limit over the whole space."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrant.engine.arrays import Array, Indices, Mask
from calibrant.engine.evidence import Run, Sampler, Study
from calibrant.engine.kg.geometry import learn_geometries
from calibrant.engine.kg.hyperparameters import NAMES, Prior
from calibrant.engine.kg.metric import MetricBelief, MetricModel
from calibrant.engine.kg.sampler import Effort, sample
from calibrant.engine.kg.summary import burn_in_of, summarise
from calibrant.engine.scoring import chance_within_tolerance, expected_squares

MOST_RUNS = 200  # believed in at once; the cost grows with the cube


@dataclass(frozen=True)
class Limits:
    """The belief at some points: `miss`, `variance` and `chance` are (points, metrics)."""

    points: Array
    miss: Array
    variance: Array
    chance: Array  # of lying within tolerance
    one_sided: Mask

    @property
    def misfit(self) -> Array:
        return np.asarray(expected_squares(self.miss, self.variance, self.one_sided).sum(axis=1))

    @property
    def joint_chance(self) -> Array:
        return np.asarray(self.chance.prod(axis=1))

    def only(self, index: int) -> "Limits":
        row = [index]
        arrays = self.points[row], self.miss[row], self.variance[row], self.chance[row]
        return Limits(*arrays, self.one_sided)


class Surface:
    def __init__(
        self, study: Study, runs: Sequence[Run], sampler: Sampler | None, as_stored: bool = False
    ) -> None:
        used = _most_telling(study, runs)
        summaries = [summarise(study, runs, used, metric) for metric in range(study.metrics)]
        pairs = zip(summaries, learn_geometries(summaries), strict=True)
        models = [MetricModel(summary, geometry, study.batch_length) for summary, geometry in pairs]
        priors = [Prior.of(study, summary) for summary in summaries]
        inherited = np.array(sampler["chains"]) if sampler and sampler["names"] == NAMES else None
        readings = max(len(summary.readings) for summary in summaries)
        effort = Effort.for_size(study.metrics, readings, cold=inherited is None)
        random = study.random(2, sum(run.iterations for run in runs))
        chains = inherited
        if chains is None or not as_stored:
            chains = sample(models, priors, inherited, effort, random).round(3)
        self.sampler: Sampler = {"names": NAMES, "chains": chains.tolist()}
        self.metrics = list(map(MetricBelief, models, chains))
        self.one_sided = study.one_sided
        self.reach = np.array([summary.reach for summary in summaries])

    def at(self, points: Array) -> Limits:
        miss, variance, chance = np.empty((3, len(points), len(self.metrics)))
        for index, metric in enumerate(self.metrics):
            means, variances = metric.limits(points)
            miss[:, index] = means.mean(axis=0)
            variance[:, index] = variances.mean(axis=0) + means.var(axis=0)
            chances = chance_within_tolerance(means, np.sqrt(variances), self.one_sided[index])
            chance[:, index] = chances.mean(axis=0)
        # A verdict must also hold by the mean and standard deviation that are reported with it.
        chance = np.minimum(
            chance, chance_within_tolerance(miss, np.sqrt(variance), self.one_sided)
        )
        return Limits(points, miss, variance, chance, self.one_sided)


def _most_telling(study: Study, runs: Sequence[Run]) -> Indices:
    """Every run with data; of too many, the first ones, which explore, and the nearest misses."""
    landed = np.flatnonzero([run.iterations for run in runs])
    if len(landed) <= MOST_RUNS:
        return landed
    length, burn_in = study.batch_length, burn_in_of(study)
    score = np.array([np.nansum(r.misses[burn_in:length] ** 2) for r in runs if r.iterations])
    score[: MOST_RUNS // 4] = -1
    return np.sort(landed[np.argsort(score, kind="stable")[:MOST_RUNS]])
