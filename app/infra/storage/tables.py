"""The database tables. A change here needs a migration, and a test checks that the two agree."""

import secrets
import time
from datetime import UTC, datetime

import sqlalchemy as sa


class UtcDateTime(sa.TypeDecorator[datetime]):
    """A timestamp column that is read back in UTC, also on SQLite, which drops the time zone."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


def new_id() -> str:
    """A random id that sorts by time of creation. Unlike a counter, it reveals nothing of other
    tenants' activity.
    """
    return f"{time.time_ns() // 1000:014x}{secrets.token_hex(9)}"


def _child_of(parent: str, column: str) -> sa.Column[str]:
    owner = sa.ForeignKey(f"{parent}.id", ondelete="CASCADE")
    return sa.Column(column, sa.Text, owner, primary_key=True)


metadata = sa.MetaData()

api_keys = sa.Table(
    "api_keys",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("tenant", sa.Text, nullable=False),
    sa.Column("key_hash", sa.Text, nullable=False),
    sa.Column("created_at", UtcDateTime, nullable=False),
    sa.Column("revoked_at", UtcDateTime),
    sa.UniqueConstraint("key_hash", name="api_keys_hash"),
)

# A row per tenant that has submitted a job. `served_at` is when a worker last took one of its
# steps, so that tenants can be served in turn.
tenants = sa.Table(
    "tenants",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("served_at", sa.Double, nullable=False),
)

resources = sa.Table(
    "resources",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("tenant", sa.Text, nullable=False),
    sa.Column("collection", sa.Text, nullable=False),
    sa.Column("name", sa.Text),
    sa.Column("content_hash", sa.Text, nullable=False),
    sa.Column("payload_size", sa.BigInteger, nullable=False),
    sa.Column("created_at", UtcDateTime, nullable=False),
    # Hidden from its owner, but kept until the jobs that read it have finished.
    sa.Column("deleted", sa.Boolean, nullable=False),
    # JSON as text: JSONB would reorder keys, and the order of sectors or groups has meaning.
    sa.Column("document", sa.Text, nullable=False),
    sa.Index("resources_listing", "tenant", "collection", "id"),
    sa.Index("resources_deleted", "deleted"),
)

payload_chunks = sa.Table(
    "payload_chunks",
    metadata,
    _child_of("resources", "resource_id"),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

jobs = sa.Table(
    "jobs",
    metadata,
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
    sa.Column("created_at", UtcDateTime, nullable=False),
    sa.Column("started_at", UtcDateTime),
    sa.Column("finished_at", UtcDateTime),
    sa.CheckConstraint(
        "status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')", name="jobs_status"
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

# The unfinished steps of jobs. Any worker may claim a step once its `leased_until` has passed on
# the database's clock.
job_steps = sa.Table(
    "job_steps",
    metadata,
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

# A job's request, finished parts, result and attachments, apart from its often updated row.
job_files = sa.Table(
    "job_files",
    metadata,
    _child_of("jobs", "job_id"),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

# The resources that each unfinished job reads, which must not be purged.
job_inputs = sa.Table(
    "job_inputs",
    metadata,
    _child_of("jobs", "job_id"),
    sa.Column("resource_id", sa.Text, sa.ForeignKey("resources.id"), primary_key=True),
    sa.Index("job_inputs_resource", "resource_id"),
)

# A histogram of the running times of all jobs that ever ended, for the metrics.
job_tallies = sa.Table(
    "job_tallies",
    metadata,
    sa.Column("kind", sa.Text, primary_key=True),
    sa.Column("status", sa.Text, primary_key=True),
    sa.Column("bucket", sa.Integer, primary_key=True),
    sa.Column("jobs", sa.BigInteger, nullable=False),
    sa.Column("seconds", sa.Double, nullable=False),
)
