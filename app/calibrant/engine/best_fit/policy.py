"""The belief about the best fit: what to run next, what the answer is, and when to stop."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from calibrant.engine.arrays import Array, Indices
from calibrant.engine.best_fit import constants as c
from calibrant.engine.best_fit.emulator import Emulator
from calibrant.engine.best_fit.exploration import (
    OtherValleys,
    descents_due,
    opening_step,
    unexplored,
)
from calibrant.engine.best_fit.gaussian_process import Sites
from calibrant.engine.best_fit.observations import Observations
from calibrant.engine.best_fit.pass_marks import PassMarks
from calibrant.engine.best_fit.posterior import ParameterPosterior
from calibrant.engine.best_fit.readings import Readings, read_between
from calibrant.engine.best_fit.valley import SAME, Valley
from calibrant.engine.best_fit.weighting import reweighted
from calibrant.engine.crash_risk import nearest_distance
from calibrant.engine.evidence import Choice, Plan, RunData, Study
from calibrant.engine.warm_start import check_at, is_checked, is_last_chance, parents_for

FitVerdict = Literal["converged", "calibrated", "unreachable"]

_DRAWS = 200
_WORTH_PROVING = 0.5  # the chance of passing from which runs go to one point


class FitBelief:
    """It is a function of the runs that have ended, and keeps no state."""

    def __init__(self, study: Study, data: Observations, readings: Readings) -> None:
        self.study, self.data, self.readings = study, data, readings
        self._emulators: dict[int, Emulator] = {}

    @classmethod
    def of(cls, study: Study, data: Observations, runs: Sequence[RunData]) -> "FitBelief | None":
        """None until some run could be the answer."""
        readings = Readings.of(study, data, runs)
        if not len(readings.ranked):
            return None
        belief = cls(study, *reweighted(study, data, readings))
        if belief._shows_numerical_noise():
            return cls(study, belief.data, replace(belief.readings, jagged=True))
        return belief

    def _shows_numerical_noise(self) -> bool:
        """A model can repeat itself exactly and still be jagged, from rounding or a solver's steps.

        An emulator that passed through such runs would mistake the noise for steep slopes.
        """
        if not self.readings.exact or len(self.readings.ranked) <= self.study.space.dimension + 2:
            return False
        return self.valley.emulator.shows_noise()

    @cached_property
    def valley(self) -> Valley:
        readings = self.readings
        valley = Valley(self.study, self.data, readings, int(readings.ranked[0]))
        if readings.smooth:
            return valley
        # The run that looks best may only have been lucky, so the emulator has its say.
        points = readings.sites.points[readings.ranked]
        near = np.argsort(np.linalg.norm(points - valley.lowest.point, axis=1), kind="stable")[:8]
        centre = int(readings.ranked[near[np.argmin(valley.objective(points[near]))]])
        if centre == valley.centre:
            return valley
        del valley  # its memory is needed
        return Valley(self.study, self.data, readings, centre)

    @cached_property
    def marks(self) -> PassMarks | None:
        if not self.data.must_pass:
            return None
        return PassMarks(self.study, self.readings, self.valley, self.data.shortfall)

    @cached_property
    def answer(self) -> tuple[Array, int | None]:
        """The point to recommend, and a reading at it if it has been run."""
        readings, reading = self.readings, int(self.readings.ranked[0])
        if self.marks and self.marks.best_run[1] >= _WORTH_PROVING:
            reading = self.marks.best_run[0]
        elif self.has_opened and not readings.smooth:
            if not (readings.exact or self.study.deterministic):
                return self.valley.step, None
            reading = self.valley.centre
        return readings.sites.points[reading], reading

    @cached_property
    def values(self) -> Array:
        """The outputs at the answer."""
        return self.values_at(self.answer[0])

    def values_at(self, point: Array) -> Array:
        if (reading := self._reading_at(point)) is not None:
            return self.readings.values[reading]
        emulator = self._emulator_at(point)
        return emulator.values(emulator.scores(point[None])[0])[0]

    def draws_at(
        self, point: Array, outputs: Sequence[int] | None = None, reading: Sites | None = None
    ) -> Iterator[Array]:
        """Samples of the settled outputs there, or of a `reading` there with its noise."""
        columns = slice(None) if outputs is None else np.array(outputs, np.intp)
        if (own := self._reading_at(point)) is not None and self.readings.exact:
            yield self.readings.values[own][columns]
            return
        emulator = self._emulator_at(point)
        sites = (reading or emulator.at(point[None]))[np.zeros(_DRAWS, np.intp)]
        for scores in emulator.draw(sites, self.study.random(34)):
            yield emulator.values(scores, columns)[0]

    def over_posterior(self, outputs: Indices) -> Array:
        """Samples of these outputs, (draws, outputs)."""
        emulator = self.valley.emulator
        scores = emulator.draw(emulator.at(self.posterior.sample), self.study.random(38))
        return emulator.values(scores, outputs)[0]

    def knows(self, point: Array) -> bool:
        """Whether runs are near enough for a prediction there to mean much."""
        apart = np.abs(self.readings.sites.points - point).max(axis=1).min()
        return bool(self.has_opened and apart <= c.VALLEY_WIDTH)

    @cached_property
    def reach(self) -> tuple[Array, Array]:
        """The least and the most of each output: in any run, or in the box by its slopes."""
        local, emulator = self.valley.lowest, self.valley.emulator
        centre, stretch = emulator.values(local.scores)
        lows, highs = centre.copy(), centre.copy()
        for slopes, unit in zip(local.score_slopes, local.point, strict=True):
            ends = np.outer([-unit, 1 - unit], slopes @ emulator.basis * stretch)
            lows, highs = lows + ends.min(axis=0), highs + ends.max(axis=0)
        for values in self.readings.values:
            lows, highs = np.minimum(lows, values), np.maximum(highs, values)
        return lows, highs

    @cached_property
    def posterior(self) -> ParameterPosterior:
        return ParameterPosterior(self.study, self.valley, self.answer[0], self.has_opened)

    @cached_property
    def expected_gain(self) -> float | None:
        """The share of the misfit that more runs are expected to remove, if that can be told."""
        if not self.has_opened:
            return None
        valley = self.valley
        misfit = max(valley.lowest.value + valley.step_gain, 1e-300)
        return float(np.mean(np.minimum(valley.gains / misfit, 1)))

    @cached_property
    def verdict(self) -> FitVerdict | None:
        return self._unchecked_verdict if self.is_checked else None

    @property
    def is_checked(self) -> bool:
        """Whether a run from scratch bears out what warm runs say of the answer."""
        runs = self.readings.runs
        if not any(run.start for run in runs):
            return True
        return is_checked(runs, self.answer[0]) and self._unfinished_check is None

    @cached_property
    def _unfinished_check(self) -> int | None:
        """The nearest run from scratch, while it is too short to decide about memory."""
        runs, evidence = self.readings.runs, self.valley.emulator.memory_evidence
        if evidence is None or abs(evidence) > c.MEMORY_EVIDENCE:
            return None
        cold = [index for index, run in enumerate(runs) if run.sound and not run.start]
        index = min(
            cold, key=lambda i: np.linalg.norm(runs[i].point - self.answer[0]), default=None
        )
        if index is None or runs[index].end >= c.LONGEST_CHECK * self.study.batch_length:
            return None
        idle = replace(runs[index], in_flight=False)
        return index if self.study.can_extend(idle, math.inf) else None

    @property
    def remembers_path(self) -> bool:
        return any(run.start for run in self.readings.runs) and self.valley.emulator.remembers_path

    @cached_property
    def _unchecked_verdict(self) -> FitVerdict | None:
        confidence, marks = self.study.search.confidence, self.marks
        if any(run.disputes for run in self.readings.runs) or self._must_repeat(
            self.readings.ended
        ):
            return None
        is_known = self.readings.exact or self.has_opened
        if marks and is_known and marks.best_run[1] >= confidence:
            return "calibrated"
        if not (self.has_opened and self.valley.has_converged):
            return None
        if self._others.spent < self._allowance:
            return None
        if marks is None:
            return "converged"
        return None if self._may_pass(marks) else "unreachable"

    def fresh_run(self, skipped: int, iterations: int) -> Iterator[Array]:
        """Samples of a new run's mean outputs at the answer, after the `skipped` iterations."""
        point = self.answer[0]
        reading = read_between(self.study, point, [skipped, iterations], len(self.readings.runs))
        return self.draws_at(point, None, reading)

    def choose(self, runs: Sequence[RunData], budget: float) -> Choice:
        """`runs` are those believed in and any since started, as they now stand."""
        unscored = self.readings.unscored
        runs = [self.readings.runs[i] if i in unscored else run for i, run in enumerate(runs)]
        is_due = not self.is_checked and (
            self._unchecked_verdict or is_last_chance(self.study, budget)
        )
        if is_due and (check := check_at(self.study, runs, self.answer[0], budget)):
            return check
        index = self._unfinished_check if is_due else None
        if index is not None and self.study.can_extend(runs[index], budget):
            longest = Plan(runs[index].point, 0, index).of_each_length(self.study, runs, budget)[-1]
            return longest.chosen("More of the run from scratch, which has not settled the check.")
        choice = self._choose(runs, budget)
        if choice.length or self.remembers_path:
            return choice
        # A step that no gradient chose is warm if it can be.
        parents = parents_for(self.study, runs, choice.point)
        plans = (
            Plan(choice.point, 0, parent=parents[0]).of_each_length(self.study, runs, budget)
            if parents
            else []
        )
        usual = self.study.usual_length(False, budget)
        plans = [plan for plan in plans[len(plans) // 2 :] if plan.length >= usual]
        return plans[0].chosen(choice.reason) if plans else choice

    def _choose(self, runs: Sequence[RunData], budget: float) -> Choice:
        origin = self.readings.sites.points[self.readings.ranked[0]]
        if step := opening_step(self.study, runs, origin):
            return step
        if self._must_repeat(runs):
            return Choice(origin, "The best run again with a new seed, to see if there is noise.")
        valley, marks = self.valley, self.marks
        if marks and not self.readings.exact and marks.best_run[1] >= _WORTH_PROVING:
            return self._prove(self.answer[0], runs, budget)
        if not valley.has_converged:
            return valley.choose(runs, budget)
        if marks and self._may_pass(marks):
            return self._prove(marks.nearest, runs, budget)
        if self._others.spent < self._allowance:
            return self._others.choose(runs, budget, self._allowance)
        return valley.choose(runs, budget)

    @cached_property
    def has_opened(self) -> bool:
        """Whether every parameter has been moved, or cannot be without a crash."""
        readings = self.readings
        origin = readings.sites.points[readings.ranked[0]]
        if unexplored(list(readings.sites.points), origin).max() < 1e-6:
            return True
        return opening_step(self.study, readings.ended, origin) is None

    @cached_property
    def _others(self) -> OtherValleys:
        return OtherValleys(self.study, self.data, self.readings, self.valley)

    @cached_property
    def _allowance(self) -> int:
        least = c.DESCENTS_BEFORE_UNREACHABLE if self.marks else 0
        return self._others.allowance(max(descents_due(self.data, self.valley), least))

    def _reading_at(self, point: Array) -> int | None:
        """One whose own values are the best guess there."""
        if not self.readings.exact and self.has_opened:
            return None
        there = np.flatnonzero(np.abs(self.readings.sites.points - point).max(axis=1) < SAME / 100)
        return int(there[-1]) if there.size else None

    def _emulator_at(self, point: Array) -> Emulator:
        """Far from the best fit, one about the nearest run knows better."""
        readings, known = self.readings, self._emulators
        if np.abs(point - self.valley.origin).max() <= c.VALLEY_WIDTH or not readings.smooth:
            return self.valley.emulator
        centre = int(np.argmin(np.linalg.norm(readings.sites.points - point, axis=1)))
        if centre not in known:
            known.clear()
            known[centre] = Valley(self.study, self.data, readings, centre).emulator
        return known[centre]

    def _must_repeat(self, runs: Sequence[RunData]) -> bool:
        """Only a repeated run tells noise from curvature."""
        if self.study.deterministic or self.readings.converges:
            return False
        points = [run.point.tobytes() for run in runs if not (run.crashed or run.age)]
        return len(set(points)) == len(points)

    def _may_pass(self, marks: PassMarks) -> bool:
        taken = list(self.readings.sites.points) if self.readings.exact else []
        is_new = nearest_distance(marks.nearest[None], taken)[0] > SAME
        return is_new and marks.chance(marks.nearest) > 1 - self.study.search.confidence

    def _prove(self, point: Array, runs: Sequence[RunData], budget: float) -> Choice:
        there = [run for run in runs if not run.age and np.abs(run.point - point).max() < SAME]
        if not there:
            return Choice(point, "The pass marks are likeliest to be met here.")
        if self.readings.exact or (self.study.deterministic and there[0].in_flight):
            return self.valley.choose(runs, budget)
        return self.valley.most_informative(point[None], runs, budget)
