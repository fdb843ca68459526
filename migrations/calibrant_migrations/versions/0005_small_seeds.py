"""New campaigns get small seeds, and stored ones keep theirs. An attempt may try a new seed."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_SEEDS_SO_FAR = 2_147_483_629


def upgrade() -> None:
    op.add_column("attempts", sa.Column("replaced_seed", sa.Integer(), nullable=True))
    campaigns = sa.table("campaigns", sa.column("id", sa.Text()), sa.column("spec", sa.JSON()))
    connection = op.get_bind()
    for campaign_id in connection.scalars(sa.select(campaigns.c.id)).all():
        own = campaigns.c.id == campaign_id
        spec = connection.scalars(sa.select(campaigns.c.spec).where(own)).one()
        spec.setdefault("search", {})["max_seed"] = _SEEDS_SO_FAR
        connection.execute(campaigns.update().where(own).values(spec=spec))
