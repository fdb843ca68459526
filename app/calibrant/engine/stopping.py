"""The `kg` policy's stopping rule: when a campaign is `calibrated`, and when `unreachable`."""

import math
from functools import cached_property

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.acquisition.candidates import Option, best_option
from calibrant.engine.arrays import Array
from calibrant.engine.evidence import RunData, Verdict
from calibrant.engine.initial_design import SAME_POINT
from calibrant.engine.likelihood import expected_squares
from calibrant.engine.optima import Optima
from calibrant.engine.posterior import Posterior
from calibrant.engine.warm_start import is_checked


class StoppingRule:
    def __init__(self, posterior: Posterior, optima: Optima, runs: list[RunData]) -> None:
        self._posterior, self._optima, self._study, self._runs = (
            posterior,
            optima,
            posterior.study,
            runs,
        )

    @cached_property
    def verdict(self) -> Verdict | None:
        if any(run.disputes for run in self._runs):
            return None
        if self.calibrated_runs:
            return "calibrated"
        if not (self.is_out_of_reach and self._is_checked(self._optima.lowest.points[0])):
            return None
        option = best_option(self._posterior, self._optima, self._runs, math.inf)
        return "unreachable" if self.is_settled(option) else None

    @cached_property
    def calibrated_runs(self) -> set[int]:
        """The runs at whose points every target is met, as surely as the campaign asks."""
        at_runs, confidence = self._optima.at_runs, self._study.search.confidence
        landed = [index for index, run in enumerate(self._runs) if run.iterations]
        hopeful = np.flatnonzero(at_runs.chance.min(axis=1) >= confidence).tolist()
        sure = (landed[i] for i in hopeful if at_runs.only(i).joint_chance[0] >= confidence)
        return {index for index in sure if self._proves(self._runs[index])}

    def is_settled(self, option: Option | None) -> bool:
        """Whether even the best batch would hardly lower the least misfit."""
        lowest = self._optima.lowest
        misfit = expected_squares(lowest.mean, lowest.variance, lowest.one_sided).sum()
        return option is None or bool(option.gain < c.SETTLED * misfit)

    def _proves(self, run: RunData) -> bool:
        is_trusted = not (run.start and self._posterior.remembers_path)
        return run.eligible and is_trusted and self._is_checked(run.point)

    def _is_checked(self, point: Array) -> bool:
        return self._posterior.remembers_path or is_checked(self._runs, point)

    @cached_property
    def is_out_of_reach(self) -> bool:
        """Whether every allowed point is ruled out."""
        space = self._study.space
        # Too few runs cannot show that the model is as smooth as ruling out takes it to be.
        trusted = (r for r in self._runs if not (r.start and self._posterior.remembers_path))
        enough = sum(map(_is_evidence, trusted)) >= min(2 * space.dimension + 2, space.size)
        return enough and self._optima.are_out_of_reach(np.arange(self._study.metrics))


def _is_evidence(run: RunData) -> bool:
    """Whether it shows how this model behaves within these bounds."""
    is_inside = bool(np.all(np.abs(run.point - 0.5) <= 0.5 + SAME_POINT))
    return run.iterations > 0 and not run.age and is_inside
