"""A report's facts, from a calibration in memory."""

from collections.abc import Mapping

from calibrant.answers.verification import verifications_in
from calibrant.calibration.history import History
from calibrant.report.facts import Cost, ReportFacts, RunFacts
from calibrant.shapes import Estimate, Explanation
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.outcomes import Outcome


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
    iterations = {batch.run_id: batch.last_iteration for batch in landed}
    runs = [
        RunFacts(
            number=run_id,
            parameters=last.batch.parameters,
            seed=last.batch.seed,
            iterations=iterations.get(run_id, 0),
            state="set aside" if run_id in history.aside else _state(last),
            limits=limits.get(run_id),
        )
        for run_id, last in {each.batch.run_id: each for each in history.outcomes}.items()
    ]
    return ReportFacts(
        name=spec.name,
        state="finished" if stop_reason else "running",
        stop_reason=stop_reason,
        spec=spec.to_dict(),
        best=best,
        explanation=explanation,
        runs=runs,
        cost=Cost(
            batches=history.cost(spent),
            budget=spec.search.max_batches,
            iterations=sum(batch.iterations for batch in landed),
            failed_batches=len(spent) - len(landed),
        ),
        verifications=verifications_in(history.outcomes, list(spec.targets)),
        earlier_ages=history.earlier.usable_ages(spec) if history.earlier else [],
    )


def _state(last: Outcome) -> str:
    return "running" if last.in_flight else "landed" if last.failure is None else "failed"
