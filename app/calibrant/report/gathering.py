"""A report's facts, from a calibration in memory."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from calibrant.answers.explanation import explain
from calibrant.answers.verification import Verification
from calibrant.answers.view import View
from calibrant.answers.words import counted
from calibrant.engine.evidence import Estimate
from calibrant.report.facts import Cost, Fit, Limit, ReportFacts, RunFacts
from calibrant.spec.batch import Batch


class Outcome(Protocol):
    @property
    def batch(self) -> Batch: ...

    @property
    def failure(self) -> str | None: ...

    @property
    def in_flight(self) -> bool: ...


def facts_of(
    view: View, outcomes: Sequence[Outcome], verifications: Sequence[Verification] = ()
) -> ReportFacts:
    """`outcomes` are all the batches that were asked for, in order."""
    spent = [outcome for outcome in outcomes if not outcome.in_flight]
    cost = Cost(
        batches=sum(outcome.batch.iterations for outcome in spent) // view.spec.batch_length,
        budget=view.spec.search.max_batches,
        iterations=sum(outcome.batch.iterations for outcome in spent if outcome.failure is None),
        failed_batches=sum(outcome.failure is not None for outcome in spent),
    )
    stop_reason = view.belief.verdict or ("budget" if cost.batches >= cost.budget else None)
    explanation = explain(view)
    return ReportFacts(
        name=view.spec.name,
        state="finished" if stop_reason else "running",
        stop_reason=stop_reason,
        spec=view.spec.to_dict(),
        best=_fit(view, view.belief.best, explanation.answer.parameters),
        explanation=explanation,
        runs=_runs(view, outcomes),
        cost=cost,
        verifications=list(verifications),
        earlier=earlier_in_words(view),
    )


def earlier_in_words(view: View) -> str | None:
    ages = [run.age for run in view.runs if run.earlier]
    older = int(np.count_nonzero(ages))
    kinds = {
        "of the same model, which count in full": len(ages) - older,
        "of an older model, which new runs overrule": older,
    }
    parts = [f"{counted(count, 'earlier run')} {kind}" for kind, count in kinds.items() if count]
    return f"It started from {', and '.join(parts)}." if parts else None


def _runs(view: View, outcomes: Sequence[Outcome]) -> list[RunFacts]:
    estimates = {view.run_ids[e.run]: e for e in view.belief.run_estimates if e.run is not None}
    last = {outcome.batch.run_id: outcome for outcome in outcomes}
    landed = [o.batch for o in outcomes if not o.in_flight and o.failure is None]
    iterations = {batch.run_id: batch.last_iteration for batch in landed}
    return [
        RunFacts(
            number=run_id,
            parameters=(parameters := outcome.batch.parameters),
            seed=outcome.batch.seed,
            iterations=iterations.get(run_id, 0),
            state=_state(outcome) if run_id in view.run_ids else "set aside",
            limits=_fit(view, estimates[run_id], parameters) if run_id in estimates else None,
        )
        for run_id, outcome in last.items()
    ]


def _state(last: Outcome) -> str:
    return "running" if last.in_flight else "landed" if last.failure is None else "failed"


def _fit(view: View, estimate: Estimate, parameters: Mapping[str, float]) -> Fit:
    means, sds = view.aims + view.widths * estimate.miss, abs(view.widths) * estimate.sd
    columns = zip(view.spec.targets, means, sds, strict=True)
    metrics = {name: Limit(mean=mean, sd=sd) for name, mean, sd in columns}
    return Fit(parameters=dict(parameters), misfit=estimate.misfit, metrics=metrics)
