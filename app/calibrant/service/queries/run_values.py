"""The numbers of runs, for tables and charts. Each read takes only the columns that it needs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import selectinload

from calibrant import schemas
from calibrant.service.context import Service
from calibrant.spec.outputs import Outputs
from calibrant.spec.series import Array
from calibrant.store.queries import get_run, unpacked
from calibrant.store.tables import Batch, Iteration, Run

_ROWS_AT_ONCE = 50  # one may hold 100,000 values


@dataclass(frozen=True)
class RunSummary:
    """What the last decision estimated is missing for a run that it did not use."""

    number: int
    state: str  # "excluded", or that of its last batch
    iterations: int
    parameters: dict[str, float]
    misfit: float | None
    metrics: dict[str, float]
    misfit_by_target: dict[str, float]


@dataclass(frozen=True)
class RunValues:
    """What a run has written. NaN stands for a value that is missing."""

    iterations: list[int]
    scalars: dict[str, Array]  # at each iteration
    series: dict[str, Array]  # at the latest
    curves: dict[str, schemas.Curve]


def summaries(service: Service, campaign_id: str) -> list[RunSummary]:
    """Of every run, oldest first."""
    total, by_target = Run.limits["misfit"].as_float(), Run.limits["misfit_by_target"]
    own = select(
        Run.id, Run.number, Run.set_aside, Run.parameters, total, Run.limits["metrics"], by_target
    ).where(Run.campaign_id == campaign_id)
    batches = select(Batch.run_id, Batch.state, Batch.first_iteration, Batch.last_iteration)
    batches = batches.filter_by(campaign_id=campaign_id).order_by(Batch.number)
    states, firsts, counts = dict[str, str](), dict[str, int](), dict[str, int]()
    with service.database.reading() as session:
        rows = session.execute(own.order_by(Run.number)).all()
        for run_id, state, first, last in session.execute(batches):
            states[run_id], start = state, firsts.setdefault(run_id, first)
            if state == "landed":
                counts[run_id] = last - start + 1
    return [
        RunSummary(
            number,
            "excluded" if excluded else states[run_id],
            counts.get(run_id, 0),
            parameters,
            misfit,
            {name: metric["mean"] for name, metric in (metrics or {}).items()},
            parts or {},
        )
        for run_id, number, excluded, parameters, misfit, metrics, parts in rows
    ]


def runs(service: Service, campaign_id: str, numbers: Sequence[int]) -> list[schemas.Run]:
    """Those that exist, in the order asked for."""
    query = select(Run).where(Run.campaign_id == campaign_id, Run.number.in_(numbers))
    query = query.options(selectinload(Run.batches).selectinload(Batch.attempts))
    with service.database.reading() as session:
        found = {run.number: schemas.Run.model_validate(run) for run in session.scalars(query)}
    return [found[number] for number in numbers if number in found]


def run(service: Service, campaign_id: str, key: str) -> schemas.Run:
    """By id or number."""
    with service.database.reading() as session:
        return schemas.Run.model_validate(get_run(session, campaign_id, key))


def values(service: Service, run: schemas.Run, outputs: Outputs) -> RunValues:
    places = {n: outputs.places[n].start for n in outputs.targets if n not in outputs.series}
    ours = Iteration.run_id == run.id, Iteration.number <= run.batches[-1].last_iteration
    rows = select(Iteration.number, Iteration.packed).where(*ours).order_by(Iteration.number)
    columns, table, latest = [*places.values()], {}, np.full(outputs.size, np.nan)
    with service.database.reading() as session:
        if not places:  # only the latest row is needed
            table = dict.fromkeys(
                session.scalars(rows.with_only_columns(Iteration.number)), latest[:0]
            )
            rows = rows.where(Iteration.number == max(table, default=0))
        for number, packed in session.execute(rows.execution_options(yield_per=_ROWS_AT_ONCE)):
            latest = unpacked(packed)
            table[number] = latest[columns]
        curves = session.scalar(select(Run.curves).filter_by(id=run.id)) if run.limits else None
    scalars = _finite(np.reshape([*table.values()], (len(table), len(columns))))
    return RunValues(
        list(table),
        dict(zip(places, scalars.T, strict=True)),
        {name: _finite(latest[outputs.places[name]]) for name in outputs.series if table},
        {name: schemas.Curve.model_validate(curve) for name, curve in (curves or {}).items()},
    )


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)
