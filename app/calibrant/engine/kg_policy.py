"""The `kg` policy, put together: what to recommend, and what to run next."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.acquisition.candidates import Option, best_option, gains_of
from calibrant.engine.analysis.diagnostics import fresh_run
from calibrant.engine.arrays import Array
from calibrant.engine.crash_risk import is_safe, nearest_distance, without_divergence
from calibrant.engine.evidence import Choice, Plan, PointEstimate, RunData, Sampler, Study, Verdict
from calibrant.engine.initial_design import SAME_POINT, open_search
from calibrant.engine.likelihood import expected_squares, misfit_moments
from calibrant.engine.optima import Optima, rules_out
from calibrant.engine.posterior import Limits, Posterior
from calibrant.engine.stopping import StoppingRule
from calibrant.engine.warm_start import check_at, is_checked, is_last_chance, parents_for


class KgBelief:
    def __init__(
        self,
        study: Study,
        runs: Sequence[RunData],
        sampler: Sampler | None,
        as_stored: bool = False,
    ) -> None:
        self.posterior = Posterior(study, runs, sampler, as_stored)
        self.optima = Optima(self.posterior)
        self._study = study
        self._runs = [replace(run, in_flight=False) for run in self.posterior.runs]
        self._stopping = StoppingRule(self.posterior, self.optima, self._runs)
        self._landed = [index for index, run in enumerate(self._runs) if run.iterations]
        # Once the model has crashed, only a run shows that it works at a point. And a point that
        # has not been run should not displace one that is known exactly.
        self._only_runs = any(r.crashed for r in self._runs) or self.posterior.emulator.exact > 0.5

    @cached_property
    def sampler(self) -> Sampler:
        return self.posterior.fit.sampler

    @cached_property
    def run_estimates(self) -> list[PointEstimate]:
        at_runs = self.optima.at_runs
        return [_estimate(at_runs, row, run) for row, run in enumerate(self._landed)]

    @cached_property
    def best(self) -> PointEstimate:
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

    @property
    def verdict(self) -> Verdict | None:
        return self._stopping.verdict

    @property
    def compromise(self) -> Array:
        return self.best.point

    def choose(self, runs: Sequence[RunData], budget: float) -> Choice:
        runs, best = without_divergence(runs), self.optima.lowest.points[0]
        if self._is_due_a_check(budget) and (
            check := check_at(self._study, runs, self.best.point, budget)
        ):
            return check
        if (point := self._awaiting_proof) is not None and self._is_new(point, runs):
            reason = "This point is believed to meet every target, but has not been run."
            return self._run_at(point, reason, runs, budget)
        option = best_option(self.posterior, self.optima, runs, budget)
        if option is None:
            return open_search(self._study, runs)
        if (point := self._open_question(option)) is not None and self._is_new(point, runs):
            reason = "The best fit misses a target, and meeting all is not ruled out here."
            return self._run_at(point, reason, runs, budget)
        # Where only a run can be recommended, running a better point gains more than knowledge.
        only_runs = self._calibrated or self._only_runs
        unproven = self.best.misfit - self.optima.lowest.misfit[0] if only_runs else 0
        if unproven > 2 * option.gain and self._is_new(best, runs):
            reason = "The best fit is believed to be here, but has not been run."
            return self._run_at(best, reason, runs, budget)
        return Choice.for_gain(option.plan, option.gain)

    def fresh_run(self, skipped: int, iterations: int) -> tuple[Array, Array]:
        run = fresh_run(self.posterior, self.best.point, skipped, iterations)
        return run.mean, run.sd

    def map(
        self, runs: Sequence[RunData], grid: Array, fresh: Array, alternatives: Array
    ) -> tuple[Array, Array, Array]:
        limits, answers = (
            self.posterior.at(grid),
            np.vstack([alternatives, fresh[is_safe(fresh, runs)]]),
        )
        parents = parents_for(self._study, runs, self.best.point)
        parent = parents[0] if parents and not self.posterior.remembers_path else None
        plans = [Plan(point, self._study.batch_length, parent=parent) for point in fresh]
        gain = gains_of(self.posterior, runs, answers, plans, self._study.random(20))
        return *misfit_moments(limits.miss, limits.sd**2, limits.one_sided), gain

    @cached_property
    def _sound(self) -> list[PointEstimate]:
        return [e for e in self.run_estimates if e.run is not None and self._runs[e.run].eligible]

    @cached_property
    def _calibrated(self) -> list[PointEstimate]:
        return [each for each in self._sound if each.run in self._stopping.calibrated_runs]

    @cached_property
    def _awaiting_proof(self) -> Array | None:
        """A point that would end the campaign, had it been run."""
        if self._calibrated or self.optima.lowest.joint_chance[0] <= c.CLEARLY_LIKELIER:
            return None
        for limits in (self.optima.lowest, self.optima.likeliest):
            if limits.joint_chance[0] >= self._study.search.confidence:
                return np.asarray(limits.points[0])
        return None

    def _is_due_a_check(self, budget: float) -> bool:
        if self.posterior.remembers_path or is_checked(self._runs, self.best.point):
            return False
        is_likely = self.posterior.at(self.best.point[None]).joint_chance[0] >= c.CHECK_FROM
        return is_likely or is_last_chance(self._study, budget) or self._stopping.is_out_of_reach

    def _run_at(self, point: Array, reason: str, runs: Sequence[RunData], budget: float) -> Choice:
        has_options = self._study.warm_start or len(self._study.lengths) > 1
        option = has_options and best_option(self.posterior, self.optima, runs, budget, point)
        return option.plan.chosen(reason) if option else Choice(point, reason)

    def _is_new(self, point: Array, runs: Sequence[RunData]) -> bool:
        distrusted = self.posterior.remembers_path
        taken = [run.point for run in runs if not (run.age or (run.start and distrusted))]
        return bool(nearest_distance(point[None], taken)[0] > SAME_POINT)

    def _open_question(self, option: Option) -> Array | None:
        """Once a best fit that misses is settled: where meeting every target is not ruled out."""
        if not (rules_out(self.optima.lowest)[0] and self._stopping.is_settled(option)):
            return None
        found = self.optima.least_ruled_out
        return None if rules_out(found)[0] else np.asarray(found.points[0])


def _estimate(limits: Limits, row: int, run: int | None = None) -> PointEstimate:
    miss, sd = limits.miss[row], limits.sd[row]
    misfit = float(expected_squares(miss, sd**2, limits.one_sided).sum())
    return PointEstimate(limits.points[row], miss, sd, misfit, run, limits.chance[row])
