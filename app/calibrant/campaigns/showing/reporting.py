"""A stored campaign's report. All that it says was stored, so it computes nothing."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session, selectinload

from calibrant.campaigns.decisions import history
from calibrant.campaigns.service import spec_of
from calibrant.campaigns.showing import answering
from calibrant.report.facts import Cost, ReportFacts, RunFacts
from calibrant.store.base import now
from calibrant.store.queries import last_decision, misfit_by_batch
from calibrant.store.tables import Batch, Campaign, Run


def report(session: Session, campaign: Campaign) -> str | None:
    """None while its explanation is on its way."""
    from calibrant.report.render import render_report

    explained = answering.last_explained(session, campaign)
    if answering.is_awaited(campaign, explained):
        return None
    decision, explanation = last_decision(session, campaign.id), None
    if explained and decision and decision.best:
        decision, explanation = explained, answering.explanation_of(campaign, explained, decision)
    query = select(Run).filter_by(campaign_id=campaign.id).order_by(Run.number)
    runs = session.scalars(
        query.options(selectinload(Run.batches).selectinload(Batch.attempts))
    ).all()
    earlier = history.inherited(campaign)
    facts = {
        "name": campaign.spec.get("name"),
        "state": campaign.state,
        "stop_reason": campaign.stop_reason,
        "error": campaign.error,
        "spec": campaign.spec | {"model": campaign.model_name}
        if campaign.model_name
        else campaign.spec,
        "deterministic": spec_of(campaign).deterministic,
        "best": decision and decision.best,
        "explanation": explanation,
        "outdated": explanation is not None and not explanation.current,
        "runs": list(map(facts_of_run, runs)),
        "misfit_by_batch": misfit_by_batch(session, campaign.id),
        "cost": _cost(campaign, [batch for run in runs for batch in run.batches]),
        "verifications": answering.verifications_of(session, campaign),
        "earlier_ages": earlier.usable_ages(spec_of(campaign)) if earlier else [],
        "campaign_id": campaign.id,
        "written_at": now(),
    }
    return render_report(ReportFacts.model_validate(facts))


def facts_of_run(run: Run) -> RunFacts:
    named = ("number", "parameters", "seed", "iterations", "purpose", "set_aside", "limits")
    return RunFacts(state=run.batches[-1].state, **{key: getattr(run, key) for key in named})


def _cost(campaign: Campaign, batches: Sequence[Batch]) -> Cost:
    spent = [batch for batch in batches if batch.state in ("landed", "failed")]
    timed = [
        (a.started_at, a.ended_at or now()) for b in batches for a in b.attempts if a.started_at
    ]
    return Cost(
        batches=sum(batch.cost for batch in spent),
        budget=spec_of(campaign).search.max_batches,
        iterations=sum(batch.iterations_done for batch in spent),
        failed_batches=sum(batch.state == "failed" for batch in spent),
        model_hours=sum((end - start).total_seconds() for start, end in timed) / 3600
        if timed
        else None,
        started_at=campaign.created_at,
        ended_at=campaign.ended_at,
    )
