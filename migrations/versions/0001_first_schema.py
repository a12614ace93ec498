"""Keys, stored resources and jobs."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    _create_access()
    _create_resources()
    _create_jobs()
    _create_job_details()


def _child_of(parent: str, column: str) -> sa.Column[str]:
    owner = sa.ForeignKey(f"{parent}.id", ondelete="CASCADE")
    return sa.Column(column, sa.Text, owner, primary_key=True)


def _create_access() -> None:
    op.create_table(
        "api_keys",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("tenant", sa.Text, nullable=False),
        sa.Column("key_hash", sa.Text, nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("revoked_at", MOMENT),
        sa.UniqueConstraint("key_hash", name="api_keys_hash"),
    )
    op.create_table(
        "tenants",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("served_at", sa.Double, nullable=False),
    )


def _create_resources() -> None:
    op.create_table(
        "resources",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("tenant", sa.Text, nullable=False),
        sa.Column("collection", sa.Text, nullable=False),
        sa.Column("name", sa.Text),
        sa.Column("content_hash", sa.Text, nullable=False),
        sa.Column("payload_size", sa.BigInteger, nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("deleted", sa.Boolean, nullable=False),
        sa.Column("document", sa.Text, nullable=False),
        sa.Index("resources_listing", "tenant", "collection", "id"),
        sa.Index("resources_deleted", "deleted"),
    )
    op.create_table(
        "payload_chunks",
        _child_of("resources", "resource_id"),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )


def _create_jobs() -> None:
    op.create_table(
        "jobs",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("tenant", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("parts", sa.Integer, nullable=False),
        sa.Column("parts_done", sa.Integer, nullable=False),
        sa.Column("error", sa.Text),
        sa.Column("request_id", sa.Text, nullable=False),
        sa.Column("idempotency_key", sa.Text),
        sa.Column("fingerprint", sa.Text),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("started_at", MOMENT),
        sa.Column("finished_at", MOMENT),
        sa.CheckConstraint(
            "status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')",
            name="jobs_status",
        ),
        sa.CheckConstraint(
            "(status IN ('queued', 'running')) = (finished_at IS NULL)", name="jobs_finished"
        ),
        sa.CheckConstraint("(status = 'failed') = (error IS NOT NULL)", name="jobs_error"),
        sa.CheckConstraint("parts_done BETWEEN 0 AND parts", name="jobs_parts"),
        sa.UniqueConstraint("tenant", "idempotency_key", name="jobs_idempotency"),
        sa.Index("jobs_listing", "tenant", "id"),
        sa.Index("jobs_by_status", "status", "tenant"),
        sa.Index("jobs_by_age", "finished_at"),
    )


def _create_job_details() -> None:
    op.create_table(
        "job_steps",
        _child_of("jobs", "job_id"),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("leased_until", sa.Double, nullable=False),
        sa.Column("lease", sa.Text),
        sa.Column("pool", sa.Text),
        sa.Column("process", sa.Integer),
        sa.Index("job_steps_leases", "leased_until"),
    )
    op.create_table(
        "job_files",
        _child_of("jobs", "job_id"),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "job_inputs",
        _child_of("jobs", "job_id"),
        sa.Column("resource_id", sa.Text, sa.ForeignKey("resources.id"), primary_key=True),
        sa.Index("job_inputs_resource", "resource_id"),
    )
    op.create_table(
        "job_tallies",
        sa.Column("kind", sa.Text, primary_key=True),
        sa.Column("status", sa.Text, primary_key=True),
        sa.Column("bucket", sa.Integer, primary_key=True),
        sa.Column("jobs", sa.BigInteger, nullable=False),
        sa.Column("seconds", sa.Double, nullable=False),
    )
