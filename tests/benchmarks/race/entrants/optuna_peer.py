"""Optuna's GP and TPE samplers, minimising each run's misfit and recommending their best trial.

On development seeds the GP sampler did no better with the misfit's root or its logarithm. TPE
sees only ranks.
"""

import numpy as np
import optuna

from tests.benchmarks.race.problem import Problem
from tests.benchmarks.race.space import Point, is_logarithmic

optuna.logging.set_verbosity(optuna.logging.WARNING)


class OptunaPeer:
    def __init__(self, problem: Problem, sampler: str) -> None:
        self._study = optuna.create_study(sampler=_sampler(problem, sampler))
        self._distributions = {
            name: optuna.distributions.FloatDistribution(
                bounds["low"], bounds["high"], log=is_logarithmic(bounds), step=bounds.get("step")
            )
            for name, bounds in problem.space.parameters.items()
        }
        self._proposed: optuna.Trial | None = None

    def propose(self) -> Point:
        self._proposed = self._study.ask(self._distributions)
        return self._proposed.params

    def observe(self, point: Point, misses: np.ndarray) -> None:
        if self._proposed is None:  # a run of the opening
            self._study.enqueue_trial(point)
            self.propose()
        self._study.tell(self._proposed, float(misses @ misses))
        self._proposed = None

    def recommend(self) -> Point:
        return self._study.best_params


def _sampler(problem: Problem, name: str) -> optuna.samplers.BaseSampler:
    # The opening design takes the place of Optuna's ten random trials.
    settings = {"seed": problem.seed, "n_startup_trials": 1}
    if name == "tpe":
        return optuna.samplers.TPESampler(**settings)
    return optuna.samplers.GPSampler(deterministic_objective=problem.deterministic, **settings)
