"""When runs from scratch show that the model remembers its path, warm runs are dropped.

The memory term is not enough of a cure. Warm runs that the belief cannot explain would still set
the rate and the shape of the transient. The question is opened again if a run is set aside.
"""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.emulator.hyperparameters import Draws
from calibrant.engine.emulator.marginal_likelihood import MarginalLikelihood
from calibrant.engine.emulator.transfer import still_count, witnesses
from calibrant.engine.evidence import RunData, Sampler


class Memory(TypedDict):
    metrics: list[int]
    witnesses: list[list[float]]


def find_memory(model: MarginalLikelihood, draws: Draws, runs: Sequence[RunData]) -> Memory | None:
    h = model.kernel(draws, slice(None)).h
    if "memory" not in h or {bool(run.start) for run in runs if run.sound} != {True, False}:
        return None
    likely = np.mean(h["memory"] > c.MEMORY_THAT_MATTERS, axis=(1, 2, 3)) >= c.SURE_OF_MEMORY
    if not likely.any():
        return None
    # A few draws can all have memory by the prior alone, so the runs must speak for it too.
    without = draws.standard.copy()
    without[:, :, model.transform.names.index("memory")] = -c.FARTHEST_Z
    gains = model.log_likelihood(draws) - model.log_likelihood(Draws(without, draws.muting))
    metrics = np.flatnonzero(likely & (np.median(gains, axis=1) > c.MEMORY_EVIDENCE)).tolist()
    return Memory(metrics=metrics, witnesses=witnesses(runs)) if metrics else None


def standing_memory(sampler: Sampler | None, runs: Sequence[RunData]) -> Memory | None:
    before: Memory | None = (sampler or {}).get("path_memory")
    return before if before and still_count(before["witnesses"], runs) else None
