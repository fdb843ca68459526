"""A report's facts and a table's rows, from a calibration in memory."""

import math
from collections.abc import Iterator, Mapping

from calibrant.answers.verification import verifications_in
from calibrant.calibration.history import History
from calibrant.report.facts import Cost, ReportFacts, RunFacts
from calibrant.report.tables import Iteration
from calibrant.shapes import Estimate, Explanation
from calibrant.spec.batch import OWN_RUN
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.outcomes import Outcome, runs_in


def facts_of(
    spec: CampaignSpec,
    history: History,
    stop_reason: str | None,
    best: Estimate | None,
    limits: Mapping[int, Estimate],
    explanation: Explanation,
) -> ReportFacts:
    spent = [outcome for outcome in history.outcomes if not outcome.in_flight]
    landed = [outcome.batch for outcome in spent if outcome.failure is None]
    return ReportFacts(
        name=spec.name,
        state="finished" if stop_reason else "running",
        stop_reason=stop_reason,
        spec=spec.to_dict(),
        best=best,
        explanation=explanation,
        runs=runs_of(history, limits),
        cost=Cost(
            batches=history.cost(spent),
            budget=spec.search.max_batches,
            iterations=sum(batch.iterations for batch in landed),
            failed_batches=len(spent) - len(landed),
        ),
        verifications=verifications_in(history.outcomes, list(spec.targets)),
        earlier_ages=history.earlier.usable_ages(spec) if history.earlier else [],
    )


def runs_of(history: History, limits: Mapping[int, Estimate]) -> list[RunFacts]:
    outcomes = history.outcomes
    first = {each.batch.run_id: each for each in reversed(outcomes)}
    iterations = {o.batch.run_id: o.batch.last_iteration for o in outcomes if o.values is not None}
    return [
        RunFacts(
            number=run_id,
            parameters=last.batch.parameters,
            seed=last.batch.seed,
            iterations=iterations.get(run_id, 0),
            purpose=_purpose(first[run_id]),
            state=_state(last),
            set_aside=run_id in history.aside,
            limits=limits.get(run_id),
        )
        for run_id, last in {each.batch.run_id: each for each in outcomes}.items()
    ]


def iterations_of(spec: CampaignSpec, history: History) -> Iterator[Iteration]:
    for last, values in runs_in(spec, history.outcomes, aside=()):
        for number, row in enumerate(values.tolist(), 1):
            named = zip(spec.targets, row, strict=True)
            yield last.batch.run_id, number, {k: v for k, v in named if math.isfinite(v)}


def _purpose(first: Outcome) -> str:
    if first.prediction is not None:
        return "verification"
    return "requested" if first.batch.reason == OWN_RUN else "search"


def _state(last: Outcome) -> str:
    return "running" if last.in_flight else "landed" if last.failure is None else "failed"
