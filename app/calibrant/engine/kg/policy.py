"""The `kg` policy, put together: what to recommend, when to stop, and what to run next."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.crashes import nearest_distance
from calibrant.engine.evidence import Choice, Estimate, Run, Sampler, Study, Verdict
from calibrant.engine.kg.cleaning import blown_up_as_crashed, untamed
from calibrant.engine.kg.options import Option, best_option
from calibrant.engine.kg.prospects import Prospects, rules_out
from calibrant.engine.kg.surface import Limits, Surface
from calibrant.engine.opening import SAME_POINT, open_search
from calibrant.engine.scoring import expected_squares

_NEARLY_THERE = 0.1  # the chance that the best point meets every target
_CLEARLY_LIKELIER = 0.01  # to meet every target
_SETTLED = 0.02  # a compromise is settled once no batch would improve it by this share


class KgBelief:
    def __init__(
        self, study: Study, runs: Sequence[Run], sampler: Sampler | None, as_stored: bool = False
    ) -> None:
        runs = blown_up_as_crashed(runs)
        self._study, self._runs = study, [replace(run, in_flight=False) for run in runs]
        self.surface = Surface(study, runs, sampler, as_stored)
        self._prospects = Prospects(study, runs, self.surface)
        self._landed = [index for index, run in enumerate(runs) if run.iterations]
        self._any_crashed = any(run.crashed for run in runs)

    @property
    def sampler(self) -> Sampler:
        return self.surface.sampler

    @cached_property
    def run_estimates(self) -> list[Estimate]:
        at_runs = self._prospects.at_runs
        return [self._estimate(at_runs.only(row), run) for row, run in enumerate(self._landed)]

    @cached_property
    def best(self) -> Estimate:
        # Once the model has crashed, only a run shows that it works at a point.
        proven = self._calibrated or (self._sound if self._any_crashed else [])
        if proven:
            return min(proven, key=lambda estimate: estimate.misfit)
        chosen = self._prospects.lowest
        if (chance := chosen.joint_chance[0]) > _CLEARLY_LIKELIER:
            # The least misfit can have one metric just outside, where a neighbour has none.
            likeliest = self._prospects.likeliest
            chosen = likeliest if likeliest.joint_chance[0] > chance + _CLEARLY_LIKELIER else chosen
        same = (e for e in self._sound if np.linalg.norm(e.point - chosen.points[0]) <= SAME_POINT)
        return next(same, None) or self._estimate(chosen)

    @cached_property
    def verdict(self) -> Verdict | None:
        if self._calibrated:
            return "calibrated"
        space, prospects = self._study.space, self._prospects
        # Too few runs cannot show that the model is as smooth as ruling out takes it to be.
        witnesses = sum(_is_witness(self._runs[index]) for index in self._landed)
        enough = witnesses >= min(2 * space.dimension + 2, space.size)
        if (
            enough
            and self._best_falls_short
            and rules_out(prospects.spread).all()
            and rules_out(prospects.least_ruled_out)[0]
            and self._is_settled(self._option(self._runs, math.inf))
        ):
            return "unreachable"
        return None

    def choose(self, runs: Sequence[Run], budget: float) -> Choice:
        runs = blown_up_as_crashed(runs)
        if (point := self._awaiting_proof) is not None and _is_new(point, runs):
            return Choice(
                point, "This point is believed to meet every target, but has not been run."
            )
        best = self._prospects.lowest.points[0]
        if self._can_spare_a_batch(runs) and _is_new(best, runs):
            return Choice(best, "The best point so far, so that no round is lost to proving it.")
        option = self._option(runs, budget)
        if option is None:
            return open_search(self._study, runs)
        if self._best_falls_short and self._is_settled(option):
            open_question = self._prospects.least_ruled_out
            if not rules_out(open_question)[0] and _is_new(open_question.points[0], runs):
                reason = "The best fit misses a target, and meeting all is not ruled out here."
                return Choice(open_question.points[0], reason)
        # Where only a run can be recommended, running a better point gains more than knowledge.
        only_runs = self._calibrated or self._any_crashed
        unproven = self.best.misfit - self._prospects.lowest.misfit[0] if only_runs else 0
        if unproven > 2 * option.gain and _is_new(best, runs):
            return Choice(best, "The best fit is believed to be here, but has not been run.")
        return Choice.for_gain(option.point, option.gain, option.run)

    @cached_property
    def _sound(self) -> list[Estimate]:
        return [e for e in self.run_estimates if e.run is not None and self._runs[e.run].eligible]

    @cached_property
    def _calibrated(self) -> list[Estimate]:
        sure = self._prospects.at_runs.joint_chance >= self._study.search.confidence
        runs = {run for run, is_sure in zip(self._landed, sure, strict=True) if is_sure}
        return [estimate for estimate in self._sound if estimate.run in runs]

    @cached_property
    def _awaiting_proof(self) -> Array | None:
        """A point that would end the campaign, had it been run."""
        if self._calibrated:
            return None
        for limits in (self._prospects.lowest, self._prospects.likeliest):
            if limits.joint_chance[0] >= self._study.search.confidence:
                return np.asarray(limits.points[0])
        return None

    @cached_property
    def _best_falls_short(self) -> bool:
        return bool(rules_out(self._prospects.lowest)[0])

    def _can_spare_a_batch(self, runs: Sequence[Run]) -> bool:
        """The gradient values only knowledge, but `calibrated` needs a run at the answer."""
        last_place = sum(run.in_flight for run in runs) == self._study.search.parallel - 1 >= 2
        return last_place and self._prospects.lowest.joint_chance[0] > _NEARLY_THERE

    def _is_settled(self, option: Option | None) -> bool:
        return option is None or option.gain < _SETTLED * float(self._prospects.lowest.misfit[0])

    def _option(self, runs: Sequence[Run], budget: float) -> Option | None:
        return best_option(self._study, runs, budget, self.surface, self._prospects)

    def _estimate(self, limits: Limits, run: int | None = None) -> Estimate:
        miss, sd = untamed(limits.miss[0], np.sqrt(limits.variance[0]), self.surface.reach)
        misfit = expected_squares(miss, sd**2, limits.one_sided).sum()
        return Estimate(limits.points[0], miss, sd, float(misfit), run)


def _is_witness(run: Run) -> bool:
    """Whether it shows how this model behaves within these bounds."""
    return not run.age and bool(np.all(np.abs(run.point - 0.5) <= 0.5 + SAME_POINT))


def _is_new(point: Array, runs: Sequence[Run]) -> bool:
    taken = [run.point for run in runs if not run.age]
    return bool(nearest_distance(point[None], taken)[0] > SAME_POINT)
