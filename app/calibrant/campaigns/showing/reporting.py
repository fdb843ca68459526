"""A stored campaign's report. All that it says was stored, so it computes nothing."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session, selectinload

from calibrant.campaigns.service import spec_of
from calibrant.campaigns.showing import answering
from calibrant.report.facts import Cost, Progress, ReportFacts, RunFacts
from calibrant.report.render import render_report
from calibrant.store.base import Json, now
from calibrant.store.queries import last_decision
from calibrant.store.tables import Batch, Campaign, Decision, Run

_WITHHELD = "(withheld)"


def report(session: Session, campaign: Campaign) -> str | None:
    """None while its explanation is on its way."""
    explained = answering.last_explained(session, campaign)
    if answering.is_awaited(campaign, explained):
        return None
    decision = explained or last_decision(session, campaign.id)
    query = select(Run).filter_by(campaign_id=campaign.id).order_by(Run.number)
    runs = session.scalars(
        query.options(selectinload(Run.batches).selectinload(Batch.attempts))
    ).all()
    facts = {
        "name": campaign.spec.get("name"),
        "state": campaign.state,
        "stop_reason": campaign.stop_reason,
        "error": campaign.error,
        "spec": _for_any_reader(campaign),
        "best": decision and decision.best,
        "explanation": decision and decision.explanation,
        "runs": list(map(_run, runs)),
        "progress": _progress(session, campaign),
        "cost": _cost(campaign, [batch for run in runs for batch in run.batches]),
        "verifications": answering.verifications_of(session, campaign),
        "earlier": _earlier(campaign),
        "campaign_id": campaign.id,
        "written_at": now(),
    }
    return render_report(ReportFacts.model_validate(facts))


def _for_any_reader(campaign: Campaign) -> Json:
    """A report is passed around, and a variable may hold a licence key."""
    if campaign.model_name:
        return campaign.spec | {"model": campaign.model_name}
    model = campaign.spec.get("model", {})
    if "environment" not in model:
        return campaign.spec
    shown = {
        name: text if "{" in text else _WITHHELD for name, text in model["environment"].items()
    }
    return campaign.spec | {"model": model | {"environment": shown}}


def _run(run: Run) -> RunFacts:
    state = "set aside" if run.set_aside else run.batches[-1].state
    named = ("number", "parameters", "seed", "iterations", "limits")
    return RunFacts(state=state, **{key: getattr(run, key) for key in named})


def _progress(session: Session, campaign: Campaign) -> list[Progress]:
    misfit = Decision.best["misfit"].as_float()
    query = select(Decision.batches_spent, misfit).filter_by(campaign_id=campaign.id)
    latest: dict[int, float] = dict(
        session.execute(query.where(Decision.best.is_not(None)).order_by(Decision.number)).all()
    )
    return [Progress(batches=batches, misfit=value) for batches, value in latest.items()]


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


def _earlier(campaign: Campaign) -> str | None:
    if campaign.earlier is None:
        return None
    count = len(campaign.earlier["runs"])
    runs = f"It started from {count} earlier run{'s' * (count != 1)}"
    if campaign.earlier["model_changed"]:
        return f"{runs} of an older model, as a prior that its own runs overrule."
    return f"{runs}, which cost it nothing."
