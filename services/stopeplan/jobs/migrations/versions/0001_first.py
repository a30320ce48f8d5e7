"""Uploads, jobs, their events and contents, and replicas."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "stopeplan_uploads",
        sa.Column("name", sa.String, primary_key=True),
        sa.Column("tenant", sa.String, nullable=False),
        sa.Column("create_time", sa.Double, nullable=False),
        sa.Column("use_time", sa.Double, nullable=False),
        sa.Column("info", sa.LargeBinary, nullable=False),
        sa.Index("stopeplan_uploads_by_tenant", "tenant", "create_time"),
    )
    op.create_table(
        "stopeplan_jobs",
        sa.Column("name", sa.String, primary_key=True),
        sa.Column("tenant", sa.String, nullable=False),
        sa.Column("request_key", sa.String),
        sa.Column("request_hash", sa.String, nullable=False),
        sa.Column("kind", sa.Integer, nullable=False),
        sa.Column("state", sa.Integer, nullable=False),
        sa.Column("source", sa.String, nullable=False),
        sa.Column("model", sa.String),
        sa.Column("create_time", sa.Double, nullable=False),
        sa.Column("end_time", sa.Double),
        sa.Column("turn", sa.Integer, nullable=False),
        sa.Column("stopping", sa.Boolean, nullable=False),
        sa.Column("attempt", sa.String),
        sa.Column("replica", sa.String),
        sa.Column("losses", sa.Integer, nullable=False),
        sa.Column("sequence", sa.BigInteger, nullable=False),
        sa.Column("progress", sa.LargeBinary),
        sa.Column("error", sa.LargeBinary),
        sa.UniqueConstraint("tenant", "request_key", name="stopeplan_jobs_by_request"),
        sa.Index("stopeplan_jobs_by_tenant", "tenant", "create_time"),
        sa.Index("stopeplan_jobs_by_state", "state"),
    )
    op.create_table(
        "stopeplan_events",
        sa.Column(
            "job", sa.String, sa.ForeignKey("stopeplan_jobs.name", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("sequence", sa.BigInteger, primary_key=True),
        sa.Column("progress", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "stopeplan_blobs",
        sa.Column("owner", sa.String, primary_key=True),
        sa.Column("role", sa.String, primary_key=True),
        sa.Column("part", sa.Integer, primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "stopeplan_replicas",
        sa.Column("name", sa.String, primary_key=True),
        sa.Column("slots", sa.Integer, nullable=False),
        sa.Column("lease_end", sa.Double, nullable=False),
    )
