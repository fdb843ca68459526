"""A code for a campaign's error, and a column for an attempt whose files are read again."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("campaigns", sa.Column("error_code", sa.Text(), nullable=True))
    op.add_column("attempts", sa.Column("reread", sa.Text(), nullable=True))
    cursor = sa.column("polled", sa.JSON(none_as_null=True))
    attempts = sa.table("attempts", *map(sa.column, ("id", "state", "reread")), cursor)
    live = sa.select(attempts.c.id, cursor).where(attempts.c.state == "live")
    for attempt_id, polled in op.get_bind().execute(live).all():
        if isinstance(polled, dict) and "run_again_if_short" in polled:
            reread = "unedited" if polled["run_again_if_short"] else "edited"
            this = attempts.update().where(attempts.c.id == attempt_id)
            op.execute(this.values(reread=reread, polled=None))
