"""A trial of a warm start: does the model carry on from a checkpoint, with the new parameters?

Each question is put by two short calls that differ in one thing. Only a model that gives the same
output for the same seed can answer them all.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from calibrant.model_io.output import counters_after, read_output
from calibrant.readers.records import UnreadableOutput
from calibrant.service.batches.jobs import Job
from calibrant.service.checks.trial import Resumption, Trial, TrialFailed
from calibrant.spec.batch import Batch, run_seed
from calibrant.spec.outputs import Values

_MOVE = 0.3  # of each range
_REMOVE = "Make it carry on with the new parameters, or remove model.warm_start."


class WarmTrial:
    """It follows the trial's second batch, whose run is the parent."""

    def __init__(self, trial: Trial) -> None:
        self._trial, self._spec, self._parent = trial, trial.spec, trial.first_job
        self._old, space = self._parent.batch.parameters, trial.spec.space
        point = space.to_point(self._old)
        move = np.maximum(_MOVE, space.steps_at(point)) * np.where(point > 0.5, -1, 1)
        ends = np.clip([point + move, point - move], 0, 1)
        if space.region:  # the constraints may turn a move back to where it began
            ends = space.snap(np.vstack([ends, space.spread(ends), space.region.pool[:8]]))
            ends = ends[np.argsort(np.abs(np.abs(ends - point) - _MOVE).sum(axis=1))]
        self._new = space.vector_at(ends[0])
        self._seed, self._calls = run_seed(self._spec.search, 3), 10

    def run(self) -> Resumption:
        child, folder = self._job(self._new, warm=True), self._parent.run_folder
        before = self._trial.journal.once("parent-files", lambda: _state_of(folder))
        try:
            rows = self._rows(child)
        except TrialFailed as error:
            self._refuse_a_new_start(child)
            raise TrialFailed(
                "The model refused to carry on from its checkpoint with new parameters and a new "
                f"seed, or it started again. {_REMOVE}\nIn the warm start, {error}"
            ) from None
        if _state_of(folder) != before:
            raise TrialFailed(
                "The warm start changed files in its parent's folder. A path in the checkpoint "
                "may be absolute: make it relative to the run's folder."
            )
        self._refuse_a_new_start(child)
        warm, cold = self._packed(rows), self._packed(self._rows(self._job(self._new, warm=False)))
        if warm == cold and len(set(cold)) > 1:
            raise TrialFailed(
                "With new parameters the model gave the values of iterations 1 and 2 of a run "
                f"from scratch: it started again. {_REMOVE}"
            )
        return Resumption(rows, self._uncertainty(warm, cold))

    def _uncertainty(self, warm: list[bytes], cold: list[bytes]) -> str | None:
        kept = self._packed(self._rows(self._job(self._old, warm=True)))
        if kept != warm:
            if self._packed(self._rows(self._job(self._old, warm=True))) == kept:
                return None
            return "Its output differs from call to call, even with the same seed."
        if self._packed(self._rows(self._job(self._old, warm=False))) == cold:
            return "The parameters have no effect in two iterations, even in a run from scratch."
        raise TrialFailed(
            "The warm start gave the same values with the new parameters as with the old, though "
            f"runs from scratch differ: the model keeps those of its checkpoint. {_REMOVE}"
        )

    def _refuse_a_new_start(self, child: Job) -> None:
        """Its output may still hold the parent's iterations, but only as the parent wrote them."""
        trial, rows = self._trial, {}
        with suppress(UnreadableOutput):
            whole = replace(trial.expected(child), first_iteration=1)
            rows = read_output(self._spec, whole, True).rows if trial.counters else {}
        # A file that holds only this call's rows also begins at 1, but it has too few.
        is_whole = all(number in rows for number in range(1, child.batch.last_iteration + 1))
        if is_whole and self._packed({1: rows[1]}) != self._packed({1: trial.rows[1]}):
            fault = "With new parameters the model wrote iteration 1 anew: it started again."
            raise TrialFailed(f"{fault} {_REMOVE}")

    def _job(self, parameters: dict[str, float], warm: bool) -> Job:
        self._calls += 1
        first = max(self._trial.rows) + 1 if warm else 1
        batch = Batch(self._calls, self._calls, parameters, first, first + 1, self._seed)
        job = self._trial.job(batch, f"{'warm' if warm else 'cold'}-{self._calls}", afresh=True)
        return replace(job, parent_folder=self._parent.run_folder if warm else None)

    def _rows(self, job: Job) -> dict[int, Values]:
        counters = counters_after(self._trial.counters) if job.parent_folder else None
        return self._trial.rows_in(job, self._trial.run(job, counters))

    def _packed(self, rows: dict[int, Values]) -> list[bytes]:
        return [self._spec.outputs.pack(row).tobytes() for row in rows.values()]


def _state_of(folder: Path) -> dict[str, int]:
    files = (path for path in folder.rglob("*") if path.is_file() and not path.is_symlink())
    return {str(path): path.stat().st_mtime_ns for path in files}
