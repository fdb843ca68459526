"""The belief in every metric's limit over the whole space."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrant.engine.arrays import Array, Indices, Mask
from calibrant.engine.evidence import Run, Sampler, Study
from calibrant.engine.kg.geometry import learn_geometries
from calibrant.engine.kg.hyperparameters import NAMES, NAMES_WITH_CHANGE, Prior
from calibrant.engine.kg.metric import MetricBelief, MetricModel
from calibrant.engine.kg.overruling import overrule, standing_ruling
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
        ruling = standing_ruling(sampler, runs)
        models, names, chains = _fit(study, runs, sampler, as_stored, with_older=not ruling)
        if names != NAMES and not as_stored and (ruling := overrule(chains, runs)):
            models, names, chains = _fit(study, runs, None, as_stored, with_older=False)
        self.sampler: Sampler = {"names": names, "chains": chains.tolist()}
        if ruling:
            self.sampler["overruled_by"] = ruling
        self.metrics = list(map(MetricBelief, models, chains))
        self.one_sided = study.one_sided
        self.reach = np.array([model.summary.reach for model in models])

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


def _fit(
    study: Study, runs: Sequence[Run], sampler: Sampler | None, as_stored: bool, with_older: bool
) -> tuple[list[MetricModel], list[str], Array]:
    """Each metric's model, and the names and the draws of their hyperparameters."""
    used = _most_telling(study, runs, with_older)
    summaries = [summarise(study, runs, used, metric) for metric in range(study.metrics)]
    pairs = zip(summaries, learn_geometries(summaries), strict=True)
    models = [MetricModel(summary, geometry, study.batch_length) for summary, geometry in pairs]
    names = NAMES_WITH_CHANGE if any(runs[index].age for index in used) else NAMES
    inherited = np.array(sampler["chains"]) if sampler and sampler["names"] == names else None
    if as_stored and inherited is not None:
        return models, names, inherited
    priors = [Prior.of(study, summary, names) for summary in summaries]
    readings = max(len(summary.readings) for summary in summaries)
    effort = Effort.for_size(study.metrics, readings, cold=inherited is None)
    random = study.random(2, sum(run.iterations for run in runs))
    return models, names, sample(models, priors, inherited, effort, random).round(3)


def _most_telling(study: Study, runs: Sequence[Run], with_older: bool) -> Indices:
    """Every run with data; of too many, the first ones, which explore, and the nearest misses.

    The oldest models' runs go first, and no run of this calibration gives way to earlier work.
    """
    landed = np.flatnonzero([run.iterations and (with_older or not run.age) for run in runs])
    if len(landed) <= MOST_RUNS:
        return landed
    length, burn_in, pool = (
        study.batch_length,
        burn_in_of(study),
        [runs[i] for i in landed.tolist()],
    )
    score = np.array([np.nansum(run.misses[burn_in:length] ** 2) for run in pool])
    ranks = np.array([run.age + run.earlier for run in pool])
    for rank in np.unique(ranks):
        score[np.flatnonzero(ranks == rank)[: MOST_RUNS // 4]] = -1
    return np.sort(landed[np.lexsort([score, ranks])[:MOST_RUNS]])
