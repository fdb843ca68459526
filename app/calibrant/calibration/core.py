"""The library's one class."""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any, Literal, Self

from calibrant.answers.explanation import explain
from calibrant.answers.fit import FitView
from calibrant.answers.fit_explanation import explain_fit, series_findings
from calibrant.answers.prediction import predict
from calibrant.answers.verification import verifications_in
from calibrant.answers.view import View
from calibrant.answers.warm_start import with_failures
from calibrant.calibration.history import Entry, History, Units
from calibrant.calibration.likelihood import observations_of
from calibrant.calibration.sampler_state import SamplerState
from calibrant.calibration.serialization import Saved
from calibrant.calibration.verification_plan import plan, plan_for_fit
from calibrant.engine.best_fit.exploration import first_choice
from calibrant.engine.best_fit.policy import FitBelief
from calibrant.engine.crash_risk import without_divergence
from calibrant.engine.evidence import Choice, RunData, Sampler, Study
from calibrant.engine.initial_design import open_search
from calibrant.engine.policies import PolicyBelief
from calibrant.errors import Conflict, InvalidInput, invalid
from calibrant.report import exports
from calibrant.report.facts import CampaignRecord, Status
from calibrant.schemas import Estimate, Explanation, Prediction, Verification
from calibrant.spec.batch import Batch, Outcome, first_batch, tabulate
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.earlier_runs import check_earlier
from calibrant.spec.outputs import Row

StopReason = Literal["calibrated", "converged", "unreachable", "budget"]

_SERIES_IN_A_NOTEBOOK = 3
_NO_ANSWER = "There is no answer yet. There is one once a batch has been told."


class Calibration:
    """One calibration whose batches the caller runs: `ask` for one, then `tell` its rows."""

    def __init__(self, spec: Mapping[str, Any], earlier: Mapping[str, Any] | None = None) -> None:
        self._spec = CampaignSpec.parse(spec)
        self._study, self._units = Study.of(self._spec), Units(self._spec.scalars)
        self._observations = observations_of(self._spec) if self._spec.needs_best_fit else None
        if self._spec.start_from is not None and earlier is None:
            cure = "Give Calibration the earlier work itself, such as last.as_earlier(...)."
            problem = "the library reads no files or stored campaigns."
            raise invalid("start_from", "incompatible", problem, cure)
        work = None if earlier is None else check_earlier(earlier, self._spec)
        self._history, self._sampler_state = History(self._spec, work), SamplerState()

    def ask(self, parameters: Mapping[str, float] | None = None) -> Batch:
        """The next batch to run, allowing for any in flight; or a new run at `parameters`."""
        if parameters is not None:
            vector = self._study.space.checked(parameters)
            return self._start(self._new_run(vector, "A run at a vector of your own."), "requested")
        entries = self._history.entries()
        runs, budget = [entry.run for entry in entries], self._budget_left or math.inf
        if fit := self._fit:
            choice = fit.belief.choose(runs, budget)
        elif belief := self._belief():
            choice = belief.choose(runs, budget)
            self._sampler_state.handed_on = belief.sampler
        elif not runs and (guess := self._study.space.guess()):
            first = self._new_run(guess, "The starting guess.")
            return self._start(
                replace(first, last_iteration=self._study.usual_length(True, budget))
            )
        elif self._observations:
            choice = first_choice(self._study, self._observations, runs)
        else:
            choice = open_search(self._study, runs)
        return self._start(self._batch_for(choice, entries, budget))

    def tell(self, batch: Batch, rows: Iterable[Row]) -> None:
        """Record one {metric: value} for each of the batch's iterations; None or NaN is missing.

        The value of a series is {key: value}.
        """
        asked = self._history.awaited(batch)
        self._settle(replace(asked, values=tabulate(asked.batch, rows, self._spec.outputs)))

    def fail(self, batch: Batch, reason: str, *, checkpoint_lost: bool = False) -> None:
        """Record that the model crashed. The batch is spent, and the search avoids the place.

        With `checkpoint_lost`, the state that it was to begin from is gone. It then costs nothing,
        and that run is neither extended nor begun from again.
        """
        asked = self._history.awaited(batch)
        if checkpoint_lost and asked.batch.first_iteration == 1:
            raise InvalidInput(f"Batch {batch.id} begins from scratch, so it needs no checkpoint.")
        self._settle(replace(asked, failure=str(reason), checkpoint_lost=checkpoint_lost))

    def exclude(self, run_id: int) -> None:
        """Estimate as if the run had never been made. Its budget stays spent."""
        self._history.aside.add(self._history.known(run_id))
        self._reconsider()

    def include(self, run_id: int) -> None:
        """Use a run that was excluded again."""
        self._history.aside.discard(self._history.known(run_id))
        self._reconsider()

    def set_aside(self, run_id: int) -> None:
        """The same as `exclude`."""
        self.exclude(run_id)

    def bring_back(self, run_id: int) -> None:
        """The same as `include`."""
        self.include(run_id)

    def verify(self, batches: int | None = None) -> Batch:
        """A fresh run at the answer, whatever the budget. Once told, it is evidence too."""
        fit = self._fit
        iterations, prediction = (
            plan_for_fit(fit, batches) if fit else plan(self._answered(), batches)
        )
        batch = self._new_run(self._answer().parameters, "A fresh run at the answer, to verify it.")
        batch = replace(batch, last_iteration=iterations)
        return self._start(batch, "verification", prediction.model_dump())

    def verifications(self) -> list[Verification]:
        """What each verification predicted, and what its run showed."""
        return verifications_in(self._history.outcomes, self._spec.outputs)

    def best(self) -> Estimate | None:
        """The recommendation; None until a batch has finished, unless earlier work gives one."""
        if (belief := self._belief()) is None:
            return self._fit.best if self._fit else None
        if (run := belief.best.run) is not None:
            return self._units.to_estimate(self._history.entries()[run].parameters, belief.best)
        return self._units.to_estimate(self._study.space.vector_at(belief.best.point), belief.best)

    def run_limits(self) -> dict[int, Estimate]:
        """The estimate at each run that has a finished batch and is not excluded, by its id."""
        if self._fit:
            return self._fit.run_limits()
        estimates = belief.run_estimates if (belief := self._belief()) else ()
        entries = self._history.entries()
        return {
            entry.run_id: self._units.to_estimate(entry.parameters, estimate)
            for estimate in estimates
            if estimate.run is not None and (entry := entries[estimate.run]).run_id is not None
        }

    def explain(self) -> Explanation:
        """How sure the answer is, what drives it, what is not pinned down, and what to distrust."""
        found = explain_fit(self._fit) if self._fit else explain(self._answered())
        return with_failures(found, self._history.failed_warm_starts())

    def predict(self, parameters: Mapping[str, float]) -> Prediction:
        """What if: the metrics that are expected at any vector."""
        return self._fit.predict(parameters) if self._fit else predict(self._answered(), parameters)

    def posterior(self, draws: int = 1000) -> list[dict[str, float]]:
        """Parameter vectors that the data allow, each as often as it is likely."""
        return self._fitted().posterior(draws)

    def report(self) -> str:
        """One HTML document that needs no other file."""
        return self.export("report.html").decode()

    def export(self, name: str) -> bytes:
        """The content of a file such as "runs.csv", as a stored campaign would give it."""
        return exports.export(self._record(), name)

    def as_earlier(self, *, model_changed: bool, checkpoints: bool = False) -> dict[str, Any]:
        """Plain JSON data for another calibration to start from: every run that counts here.

        With `checkpoints`, you have kept each run's last state, and its warm starts may use them.
        """
        return self._history.as_earlier(model_changed, checkpoints).to_dict()

    @property
    def stop_reason(self) -> StopReason | None:
        """Advice: `ask` still answers after it is set."""
        if (belief := self._fit.belief if self._fit else self._belief()) and belief.verdict:
            return belief.verdict
        return None if self._left_after(self.iterations) else "budget"

    @property
    def iterations(self) -> int:
        """The budget spent on finished and failed batches, repeated iterations included."""
        return self._history.spent()

    @property
    def batches(self) -> int:
        """The same in batches of `search.batch_iterations`, rounded up."""
        return self._spec.in_batches(self.iterations)

    @property
    def batches_left(self) -> int:
        """The budget that is neither spent nor in flight, rounded up."""
        return math.ceil(self._budget_left)

    @property
    def in_flight(self) -> list[Batch]:
        """The batches that were asked for and are not yet told or failed."""
        return [copy.deepcopy(o.batch) for o in self._history.outcomes if o.in_flight]

    @property
    def runs_set_aside(self) -> list[int]:
        """The ids of the runs that are excluded."""
        return sorted(self._history.aside)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data, from which `from_dict` carries on exactly."""
        history, sampler_state = self._history, self._sampler_state
        samplers = [sampler_state.inherited, sampler_state.handed_on, sampler_state.stored]
        earlier = history.earlier.to_dict() if history.earlier else None
        return Saved(self._spec, history.outcomes, samplers, earlier, self.runs_set_aside).to_dict()

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Continue the calibration that `to_dict` saved."""
        saved = Saved.from_dict(data)
        calibration = cls(saved.spec.to_dict(), saved.earlier)
        calibration._history.restore(saved.outcomes, saved.set_aside)
        calibration._sampler_state = SamplerState(*saved.samplers)
        return calibration

    def _repr_html_(self) -> str:
        """The summary that a notebook shows."""
        from calibrant.report.fit_charts import SeriesCharts
        from calibrant.report.html import render_summary

        best, targets = self.best(), self._spec.targets
        series = islice(series_findings(self._fit), _SERIES_IN_A_NOTEBOOK) if self._fit else ()
        charts = [
            SeriesCharts(name, found, self._answer().fit[name], targets[name]).along_key()
            for name, found in series
        ]
        return render_summary(self._spec, self.stop_reason, self.batches, best, charts)

    def _record(self) -> CampaignRecord:
        def status() -> Status:
            return Status(
                state="finished" if self.stop_reason else "running",
                stop_reason=self.stop_reason,
                best=self.best(),
                explanation=self.explain(),
                verifications=self.verifications(),
            )

        history = self._history
        return CampaignRecord(
            self._spec,
            history.batch_records(),
            history.aside,
            history.earlier,
            self._answer,
            self.run_limits,
            history.iterations,
            status,
            self._fitted,
        )

    def _view(self) -> View | None:
        if (belief := self._belief()) is None:
            return None
        entries, units = self._history.entries(), self._units
        runs, ids = [entry.run for entry in entries], [entry.run_id for entry in entries]
        believed = belief, units.aims, units.widths
        return View(self._spec, self._study, without_divergence(runs), ids, *believed)

    def _answered(self) -> View:
        if (view := self._view()) is None:
            raise Conflict(_NO_ANSWER)
        return view

    def _answer(self) -> Estimate:
        if (best := self.best()) is None:
            raise Conflict(_NO_ANSWER)
        return best

    @property
    def _budget_left(self) -> float:
        """In batches."""
        return self._left_after(self._history.spent(with_in_flight=True)) / self._spec.batch_length

    def _left_after(self, spent: int) -> int:
        """The iterations, or 0 if they are too few for any batch."""
        spec = self._spec
        left = spec.search.max_batches * spec.batch_length - spent
        resumes = spec.continuation == "resume"
        return left * (left >= (spec.shortest_batch if resumes else spec.shortest_first_batch))

    def _batch_for(self, choice: Choice, entries: list[Entry], budget: float) -> Batch:
        before = choice.parent if choice.run is None else choice.run
        entry = None if before is None else entries[before]
        done = entry.run.end if entry else 0
        last = done + (choice.length or self._study.usual_length(entry is None, budget))
        if entry is None or choice.run is None:
            batch = self._new_run(self._study.space.vector_at(choice.point), choice.reason)
            parent = (entry.run_id or entry.earlier_id) if entry else None
            batch = replace(
                batch, parent_run_id=parent, parent_is_earlier=bool(entry and entry.run.earlier)
            )
            return replace(batch, first_iteration=done + 1, last_iteration=last)
        outcomes = self._history.outcomes
        own = next(outcome.batch for outcome in outcomes if outcome.batch.run_id == entry.run_id)
        first = done + 1 if self._spec.continuation == "resume" else 1
        return Batch(
            len(outcomes) + 1, own.run_id, own.parameters, first, last, own.seed, choice.reason
        )

    def _new_run(self, parameters: dict[str, float], reason: str) -> Batch:
        history = self._history
        batch_id, run_id = len(history.outcomes) + 1, history.run_count + 1
        return first_batch(self._spec, batch_id, run_id, parameters, reason, history.earlier)

    def _start(
        self, batch: Batch, purpose: str = "search", prediction: dict[str, Any] | None = None
    ) -> Batch:
        self._history.outcomes.append(Outcome(batch, prediction=prediction, purpose=purpose))
        return copy.deepcopy(batch)

    def _settle(self, outcome: Outcome) -> None:
        self._history.outcomes[outcome.batch.id - 1] = outcome
        self._sampler_state.move_on()
        self._reconsider()

    def _reconsider(self) -> None:
        self._sampler_state.reconsider()
        self.__dict__.pop("_fit", None)

    @cached_property
    def _fit(self) -> FitView | None:
        """The belief, if it is the best-fit policy's."""
        if self._observations is None:
            return None
        entries = self._history.entries()
        belief = FitBelief.of(self._study, self._observations, [entry.run for entry in entries])
        runs = [entry.run_id for entry in entries], [entry.parameters for entry in entries]
        return FitView(self._spec, belief, *runs) if belief else None

    def _fitted(self) -> FitView:
        if self._fit is None:
            raise Conflict(_NO_ANSWER if self._observations else exports.NO_FIT)
        return self._fit

    def _belief(self) -> PolicyBelief | None:
        """The belief, if it is that of `kg` or `paper` in scalar targets."""
        if self._observations:
            return None
        return self._sampler_state.belief(self._study, self._runs)

    def _runs(self) -> list[RunData]:
        return [entry.run for entry in self._history.entries()]


class StoredCalibration(Calibration):
    @classmethod
    def restore(
        cls,
        spec: Mapping[str, Any],
        outcomes: Iterable[Outcome],
        sampler: Sampler | None,
        *,
        earlier: Mapping[str, Any] | None = None,
        set_aside: Iterable[int] = (),
        outside: Iterable[int] = (),
        as_stored: bool = False,
        launch_cost: float | None = None,
    ) -> "StoredCalibration":
        """With `as_stored`, the belief is the one that `sampler` was taken from, not the next."""
        calibration = cls(spec, earlier)
        calibration._study = Study.of(calibration._spec, launch_cost)
        calibration._history.restore(outcomes, set_aside)
        calibration._history.outside = set(outside)
        calibration._sampler_state = SamplerState.restore(sampler, as_stored)
        return calibration

    @property
    def sampler(self) -> Sampler | None:
        """What `restore` needs to carry on from this moment, or to rebuild its very belief."""
        return self._sampler_state.to_store(self._belief())

    def fitted(self) -> FitView:
        return self._fitted()

    def view(self) -> View | None:
        """For `calibrant.answers`; None while `best` is, and under the best-fit policy."""
        return self._view()

    def prediction_of(self, batch: Batch) -> dict[str, Any] | None:
        """What a verification is expected to show."""
        return self._history.outcomes[batch.id - 1].prediction
