"""Campaigns can be edited, labelled, archived and deleted, and keep their runs' other outputs."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    for column in (
        sa.Column("source_spec", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("edited_decision", sa.Integer(), nullable=False, server_default="0"),
        sa.Column("belief_is_due", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("tags", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("notes", sa.Text(), nullable=True),
        sa.Column("search_text", sa.Text(), nullable=False, server_default=""),
        sa.Column("archived_at", sa.DateTime(timezone=True), nullable=True),
    ):
        op.add_column("campaigns", column)
    _fill_campaigns()
    with op.batch_alter_table("campaigns") as table:
        table.drop_column("source_budget")
    op.create_index("ix_campaigns_belief_is_due", "campaigns", ["belief_is_due"])
    op.add_column(
        "runs", sa.Column("outside_bounds", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.create_table(
        "other_outputs",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("run_id", sa.Text(), nullable=False),
        sa.Column("attempt_id", sa.Text(), nullable=True),
        sa.Column("first_iteration", sa.Integer(), nullable=False),
        sa.Column("packed", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_other_outputs"),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name="fk_other_outputs_run_id"),
    )
    op.create_index("ix_other_outputs_run_id", "other_outputs", ["run_id"])
    op.create_index(
        "ix_other_outputs_attempt_id_first_iteration",
        "other_outputs",
        ["attempt_id", "first_iteration"],
    )
    op.create_table(
        "folder_removals",
        sa.Column("campaign_id", sa.Text(), nullable=False),
        sa.Column("home", sa.Text(), nullable=False),
        sa.Column("site", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("campaign_id", "home", name="pk_folder_removals"),
    )


def _fill_campaigns() -> None:
    documents = (sa.column(name, sa.JSON()) for name in ("spec", "source_spec", "source_budget"))
    texts = (sa.column(name, sa.Text()) for name in ("id", "source", "model_name", "search_text"))
    campaigns, connection = sa.table("campaigns", *documents, *texts), op.get_bind()
    for campaign_id in connection.scalars(sa.select(campaigns.c.id)).all():
        own = campaigns.c.id == campaign_id
        row = connection.execute(sa.select(campaigns).where(own)).one()
        text = f"\x01{row.spec.get('name') or ''}\x01\n{row.model_name or ''}"
        values: dict[str, object] = {"search_text": text.casefold()}
        if row.source is not None:
            search = row.spec.get("search", {}) | (row.source_budget or {})
            search = {key: value for key, value in search.items() if value is not None}
            values["source_spec"] = row.spec | {"search": search}
        connection.execute(campaigns.update().where(own).values(values))
