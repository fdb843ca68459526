"""Each iteration's values as packed doubles, in the order of its campaign's targets."""

import math
import struct
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_AT_ONCE = 5000


def upgrade() -> None:
    op.add_column("iterations", sa.Column("packed", sa.LargeBinary(), nullable=True))
    campaigns = sa.table("campaigns", sa.column("id"), sa.column("spec", sa.JSON()))
    runs = sa.table("runs", sa.column("id"), sa.column("campaign_id"))
    metrics, packed = sa.column("metrics", sa.JSON()), sa.column("packed", sa.LargeBinary())
    rows = sa.table("iterations", sa.column("run_id"), sa.column("number"), metrics, packed)
    this = (rows.c.run_id == sa.bindparam("run")) & (rows.c.number == sa.bindparam("n"))
    update, connection = (
        rows.update().where(this).values(packed=sa.bindparam("data")),
        op.get_bind(),
    )
    for campaign_id, spec in connection.execute(sa.select(campaigns)).all():
        own = sa.select(runs.c.id).where(runs.c.campaign_id == campaign_id)
        for run_id in connection.scalars(own).all():
            last = 0
            query = sa.select(rows.c.number, metrics).where(rows.c.run_id == run_id)
            query = query.order_by(rows.c.number).limit(_AT_ONCE)
            while found := connection.execute(query.where(rows.c.number > last)).all():
                changes = [{"run": run_id, "n": n, "data": _pack(spec, row)} for n, row in found]
                connection.execute(update, changes)
                last = found[-1].number
    with op.batch_alter_table("iterations") as table:
        table.drop_column("metrics")
        table.alter_column("packed", nullable=False)


def _pack(spec: dict[str, list[str]], row: Any) -> bytes:
    """NaN for a missing value, and infinity for one that has not been written yet."""
    values = [row.get(name, math.inf) for name in spec["targets"]]
    return struct.pack(f"<{len(values)}d", *(math.nan if v is None else v for v in values))
