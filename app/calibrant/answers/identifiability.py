"""How far the parameters are free to move: their ranges, idle ones, and ridges."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from calibrant.answers.number_format import assigned, listed, number, percent, span
from calibrant.answers.view import View, value_of
from calibrant.engine.analysis.identifiability import FlatDirection, idle_parameters, ridges
from calibrant.engine.analysis.plausible_ranges import plausible_ranges
from calibrant.engine.arrays import Array
from calibrant.engine.crash_risk import is_safe, nearest_distance
from calibrant.schemas import Effect, Idle, Probe, Range, Ridge

_LIKELY = 0.5
_SURE = 0.9
_WORTH_A_RUN = 0.05
_PINNED = 0.5  # of the bounds


class Identifiability:
    def __init__(self, view: View, effects: Sequence[Effect]) -> None:
        self._view, self._names = view, list(view.spec.parameters)
        self._answer = view.belief.best.point
        idle = idle_parameters(view.posterior, self._answer)
        self._directions = [direction for direction in idle if direction.chance >= _LIKELY]
        acting = [axis for axis, effect in enumerate(effects) if _acts(effect)]
        acting = [axis for axis in acting if idle[axis].chance < _LIKELY]
        found = ridges(view.posterior, self._answer, acting)
        # With more parameters than metrics there must be a ridge, once the runs can show which.
        must_be = view.study.metrics < len(acting) < sum(run.sound for run in view.runs)
        self._directions += [
            direction for direction in found if must_be or direction.chance >= _LIKELY
        ]
        self._by_chance = sorted(idle + found, key=lambda direction: -direction.chance)

    def ranges(self, sample: Array) -> list[Range]:
        ends = plausible_ranges(self._view.study.space, sample, self._answer)
        return [self._range(axis, low, high) for axis, (low, high) in enumerate(ends)]

    def idle(self) -> list[Idle]:
        return [self._idle(direction) for direction in self._directions if len(direction.axes) == 1]

    def ridges(self) -> list[Ridge]:
        return [self._ridge(direction) for direction in self._directions if len(direction.axes) > 1]

    def probe(self) -> Probe | None:
        """The end of an uncertain flat direction that is farthest from every run."""
        space, runs = self._view.study.space, self._view.runs
        for direction in (
            direction for direction in self._by_chance if _WORTH_A_RUN <= direction.chance < _SURE
        ):
            ends = space.snap(direction.ends)
            room = nearest_distance(ends, [run.point for run in runs if not run.age])
            if (room := np.where(is_safe(ends, runs), room, 0)).max() > 0.05:
                vector = space.vector_at(end := ends[np.argmax(room)])
                moved = np.abs(end - self._answer) > 1e-6  # a constraint may move others too
                moved[list(direction.axes)] = True
                changed = {name: vector[name] for name in compress(self._names, moved)}
                names = [self._names[axis] for axis in direction.axes]
                question = "does not matter" if len(names) == 1 else "trade off"
                sentence = (
                    f"The chance that {listed(names)} {question} is {percent(direction.chance)}. "
                    f"To settle it, run the answer with {assigned(changed)}."
                )
                return Probe(parameters=vector, sentence=sentence)
        return None

    def _range(self, axis: int, start: float, end: float) -> Range:
        name = self._names[axis]
        low, high = (value_of(self._view, axis, unit) for unit in (start, end))
        values = f"from {span(low, high)}"
        if low == high:
            sentence = f"Only {name} = {number(low)} is likely to meet the targets."
        elif end - start < _PINNED:
            sentence = f"The targets could be met with {name} {values}."
        else:
            sentence = f"{name} is poorly constrained: the targets could be met anywhere {values}."
        share, pinned = end - start, bool(end - start < _PINNED)
        return Range(
            parameter=name, low=low, high=high, share=share, pinned=pinned, sentence=sentence
        )

    def _idle(self, direction: FlatDirection) -> Idle:
        name = self._names[direction.axes[0]]
        verb = "does not matter" if direction.chance >= _SURE else "probably does not matter"
        chance = f"the chance that it moves no metric by a tolerance is {percent(direction.chance)}"
        sentence = f"{name} {verb}: {chance}."
        if direction.chance >= _SURE:
            sentence += " Choose its value from other knowledge."
        return Idle(parameter=name, chance=direction.chance, sentence=sentence)

    def _ridge(self, direction: FlatDirection) -> Ridge:
        names = [self._names[axis] for axis in direction.axes]
        start, end = map(self._view.study.space.vector_at, direction.ends)
        verb = _hedged(direction, "trade off", "probably trade off", "may trade off")
        doubt = f" (a chance of {percent(direction.chance)})" if direction.chance < _SURE else ""
        rising = [
            self._names[axis]
            for axis in direction.axes
            if direction.ends[1, axis] > direction.ends[0, axis]
        ]
        falling = [name for name in names if name not in rising]
        move = f"raising {listed(rising)} "
        move += f"while lowering {listed(falling)}" if falling else "together"
        sentence = f"{listed(names)} {verb}{doubt}: {move} would leave the metrics as they are."
        if direction.chance >= _SURE:
            sentence += " Fix one of them, or add a target that tells them apart."
        elif len(self._names) > self._view.study.metrics:
            sentence += " There are more parameters than targets, so some stay undetermined."
        return Ridge(
            parameters=names, start=start, end=end, chance=direction.chance, sentence=sentence
        )


def _acts(effect: Effect) -> bool:
    return any(change.clear for change in effect.metrics.values())


def _hedged(direction: FlatDirection, sure: str, likely: str, possible: str) -> str:
    return (
        sure if direction.chance >= _SURE else likely if direction.chance >= _LIKELY else possible
    )
