"""What runs gave beside their targets."""

import math
from collections import defaultdict

from sqlalchemy import select
from sqlalchemy.orm import Session

from calibrant import schemas
from calibrant.model_io.other_outputs import Block
from calibrant.service.context import Service, spec_of
from calibrant.store.other_outputs import blocks_of
from calibrant.store.queries import get_campaign, get_run
from calibrant.store.tables import Batch


def latest_blocks(session: Session, campaign_id: str) -> list[Block]:
    """Those of the run whose batch finished last."""
    query = select(Batch.run_id).filter_by(campaign_id=campaign_id, state="landed")
    run_id = session.scalar(query.order_by(Batch.number.desc()).limit(1))
    return blocks_of(session, run_id) if run_id else []


def has_values(service: Service, campaign_id: str) -> bool:
    landed = select(Batch.id).filter_by(campaign_id=campaign_id, state="landed").limit(1)
    with service.database.reading() as session:
        return session.scalar(landed) is not None


def stored_outputs(service: Service, campaign_id: str) -> list[schemas.StoredOutput]:
    """Those that a new target could use, as the latest run has them."""
    with service.database.reading() as session:
        outputs = spec_of(get_campaign(session, campaign_id)).outputs
        blocks = latest_blocks(session, campaign_id)
    found: dict[str, schemas.StoredOutput] = {}
    for block in blocks:
        if block.series is not None:
            about = {"keys": len(block.labels), "key": list(block.key) or None}
            found[block.series] = schemas.StoredOutput.model_validate(
                {"name": block.series} | about
            )
            continue
        for name, value in zip(block.labels, block.values[-1].tolist(), strict=True):
            found[name] = schemas.StoredOutput(name=name, last=_number(value))
    return [each for name, each in found.items() if name not in outputs.columns.values()]


def run_outputs(service: Service, campaign_id: str, run_key: str) -> list[schemas.Row]:
    """For each iteration of its finished batches."""
    with service.database.reading() as session:
        run = get_run(session, campaign_id, run_key)
        blocks, numbers = (
            blocks_of(session, run.id),
            range(run.first_iteration, run.last_landed + 1),
        )
    scalars = defaultdict[int, dict[str, float | None]](dict)
    series = defaultdict[int, dict[str, dict[str, float | None]]](dict)
    for block in blocks:
        for number, row in zip(block.iterations, block.values.tolist(), strict=True):
            values = dict(zip(block.labels, map(_number, row), strict=True))
            if block.series is None:
                scalars[number] |= values
            else:
                series[number][block.series] = series[number].get(block.series, {}) | values
    return [schemas.Row(iteration=n, metrics=scalars[n], series=series[n]) for n in numbers]


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None
