from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from app.core.refusals import Conflict
from app.infra.jobs.records import JobRecords, NewJob
from app.infra.storage.database import Database
from app.infra.storage.schema import is_current, migrate
from app.infra.storage.tables import jobs, metadata, tenants


def test_the_migrations_give_the_declared_schema(database):
    with database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_database_is_current_only_once_migrated(settings):
    database = Database(settings)
    assert not is_current(database)
    migrate(database)
    migrate(database)
    assert is_current(database)
    database.close()


def test_a_later_release_s_database_is_left_alone(database):
    with database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(Conflict, match="later release"):
        migrate(database)


@pytest.mark.parametrize(
    "change", [{"status": "lost"}, {"status": "succeeded"}, {"error": "{}"}, {"parts_done": 1}]
)
def test_impossible_jobs_are_refused(database, change):
    JobRecords(database, "a").accept(NewJob("craft", b"{}"), quota=1)
    with pytest.raises(sa.exc.IntegrityError), database.writing() as connection:
        connection.execute(jobs.update().values(change))


def test_a_failed_transaction_leaves_nothing(database):
    with pytest.raises(ZeroDivisionError), database.writing() as connection:
        connection.execute(tenants.insert().values(name="a", served_at=0))
        raise ZeroDivisionError
    with database.reading() as connection:
        assert connection.execute(tenants.select()).all() == []


def test_transactions_that_take_turns_lose_no_update(database):
    def add_one(_):
        with database.writing() as connection:
            database.advisory_lock(connection, "counter")
            seen = connection.scalar(sa.select(tenants.c.served_at))
            connection.execute(tenants.update().values(served_at=seen + 1))
            return seen

    with database.writing() as connection:
        connection.execute(tenants.insert().values(name="a", served_at=0))
    with ThreadPoolExecutor(8) as threads:
        assert sorted(threads.map(add_one, range(24))) == list(range(24))
