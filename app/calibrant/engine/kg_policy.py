"""The `kg` policy, put together: what to recommend, when to stop, and what to run next."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.acquisition.options import Option, best_option
from calibrant.engine.arrays import Array
from calibrant.engine.crashes import nearest_distance, without_divergence
from calibrant.engine.evidence import Choice, Estimate, Run, Sampler, Study, Verdict
from calibrant.engine.initial_design import SAME_POINT, open_search
from calibrant.engine.likelihood import expected_squares
from calibrant.engine.optima import Optima, rules_out
from calibrant.engine.posterior import Limits, Posterior


class KgBelief:
    def __init__(
        self, study: Study, runs: Sequence[Run], sampler: Sampler | None, as_stored: bool = False
    ) -> None:
        self.posterior = Posterior(study, runs, sampler, as_stored)
        self.optima = Optima(self.posterior)
        self._study = study
        self._runs = [replace(run, in_flight=False) for run in self.posterior.runs]
        self._landed = [index for index, run in enumerate(self._runs) if run.iterations]
        # Once the model has crashed, only a run shows that it works at a point. And a point that
        # has not been run should not displace one that is known exactly.
        self._only_runs = any(r.crashed for r in self._runs) or self.posterior.emulator.exact > 0.5

    @cached_property
    def sampler(self) -> Sampler:
        return self.posterior.fit.sampler

    @cached_property
    def run_estimates(self) -> list[Estimate]:
        at_runs = self.optima.at_runs
        return [_estimate(at_runs, row, run) for row, run in enumerate(self._landed)]

    @cached_property
    def best(self) -> Estimate:
        proven = self._calibrated or (self._sound if self._only_runs else [])
        if proven:
            return min(proven, key=lambda estimate: estimate.misfit)
        chosen = self.optima.lowest
        if (chance := chosen.joint_chance[0]) > c.CLEARLY_LIKELIER:
            # The least misfit can have one metric just outside, where a neighbour has none.
            likeliest = self.optima.likeliest
            chosen = (
                likeliest if likeliest.joint_chance[0] > chance + c.CLEARLY_LIKELIER else chosen
            )
        same = (e for e in self._sound if np.linalg.norm(e.point - chosen.points[0]) <= SAME_POINT)
        return next(same, None) or _estimate(chosen, 0)

    @cached_property
    def verdict(self) -> Verdict | None:
        if any(run.disputes for run in self._runs):
            return None
        if self._calibrated:
            return "calibrated"
        if self._is_out_of_reach and self._is_settled(self._option(self._runs, math.inf)):
            return "unreachable"
        return None

    @cached_property
    def _is_out_of_reach(self) -> bool:
        """Whether every allowed point is ruled out."""
        space = self._study.space
        # Too few runs cannot show that the model is as smooth as ruling out takes it to be.
        witnesses = sum(_is_witness(self._runs[index]) for index in self._landed)
        enough = witnesses >= min(2 * space.dimension + 2, space.size)
        return enough and self.optima.are_out_of_reach(np.arange(self._study.metrics))

    def choose(self, runs: Sequence[Run], budget: float) -> Choice:
        runs = without_divergence(runs)
        if (point := self._awaiting_proof) is not None and _is_new(point, runs):
            reason = "This point is believed to meet every target, but has not been run."
            return Choice(point, reason)
        option = self._option(runs, budget)
        if option is None:
            return open_search(self._study, runs)
        if (point := self._open_question(option)) is not None and _is_new(point, runs):
            reason = "The best fit misses a target, and meeting all is not ruled out here."
            return Choice(point, reason)
        # Where only a run can be recommended, running a better point gains more than knowledge.
        best = self.optima.lowest.points[0]
        only_runs = self._calibrated or self._only_runs
        unproven = self.best.misfit - self.optima.lowest.misfit[0] if only_runs else 0
        if unproven > 2 * option.gain and _is_new(best, runs):
            return Choice(best, "The best fit is believed to be here, but has not been run.")
        return Choice.for_gain(option.point, option.gain, option.run)

    @cached_property
    def _sound(self) -> list[Estimate]:
        return [e for e in self.run_estimates if e.run is not None and self._runs[e.run].eligible]

    @cached_property
    def _calibrated(self) -> list[Estimate]:
        at_runs, confidence = self.optima.at_runs, self._study.search.confidence
        hopeful = np.flatnonzero(at_runs.chance.min(axis=1) >= confidence).tolist()
        sure = {self._landed[i] for i in hopeful if at_runs.only(i).joint_chance[0] >= confidence}
        return [estimate for estimate in self._sound if estimate.run in sure]

    @cached_property
    def _awaiting_proof(self) -> Array | None:
        """A point that would end the campaign, had it been run."""
        if self._calibrated or self.optima.lowest.joint_chance[0] <= c.CLEARLY_LIKELIER:
            return None
        for limits in (self.optima.lowest, self.optima.likeliest):
            if limits.joint_chance[0] >= self._study.search.confidence:
                return np.asarray(limits.points[0])
        return None

    def _open_question(self, option: Option) -> Array | None:
        """Once a best fit that misses is settled: where meeting every target is not ruled out."""
        if not (rules_out(self.optima.lowest)[0] and self._is_settled(option)):
            return None
        found = self.optima.least_ruled_out
        return None if rules_out(found)[0] else np.asarray(found.points[0])

    def _is_settled(self, option: Option | None) -> bool:
        lowest = self.optima.lowest
        misfit = expected_squares(lowest.mean, lowest.variance, lowest.one_sided).sum()
        return option is None or bool(option.gain < c.SETTLED * misfit)

    def _option(self, runs: Sequence[Run], budget: float) -> Option | None:
        return best_option(self.posterior, self.optima, runs, budget)


def _estimate(limits: Limits, row: int, run: int | None = None) -> Estimate:
    miss, sd = limits.miss[row], limits.sd[row]
    misfit = float(expected_squares(miss, sd**2, limits.one_sided).sum())
    return Estimate(limits.points[row], miss, sd, misfit, run, limits.chance[row])


def _is_witness(run: Run) -> bool:
    """Whether it shows how this model behaves within these bounds."""
    return not run.age and bool(np.all(np.abs(run.point - 0.5) <= 0.5 + SAME_POINT))


def _is_new(point: Array, runs: Sequence[Run]) -> bool:
    taken = [run.point for run in runs if not run.age]
    return bool(nearest_distance(point[None], taken)[0] > SAME_POINT)
