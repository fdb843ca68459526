"""Warm starts: each run's parent and size on disk, lost checkpoints, and the cost of a launch."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("campaigns", sa.Column("checkpoints_from", sa.Text(), nullable=True))
    op.add_column("decisions", sa.Column("launch_cost", sa.Double(), nullable=True))
    op.add_column("runs", sa.Column("parent_id", sa.Text(), nullable=True))
    op.add_column("runs", sa.Column("disk_bytes", sa.BigInteger(), nullable=True))
    op.create_index("ix_runs_parent_id", "runs", ["parent_id"])
    op.add_column(
        "batches",
        sa.Column("checkpoint_lost", sa.Boolean(), nullable=False, server_default=sa.false()),
    )
