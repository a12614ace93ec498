"""The rules of leases and turns, on both databases."""

import os
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa

from app.core.problems import InvalidInput
from app.core.refusals import Busy, NotFound, Unavailable
from app.infra.jobs.kinds import Outcome
from app.infra.jobs.queue import LeaseLost, Queue, WorkerPool
from app.infra.jobs.records import FINISHING_STEP, Idempotency, JobRecords, NewJob
from app.infra.storage import tables
from app.infra.storage.lru_cache import LruCache
from app.infra.storage.store import Draft, Store
from tests.support.toys import TOYS

WIDE = WorkerPool("wide", 100)


@pytest.fixture
def queue(database, settings):
    return Queue(database, settings)


@pytest.fixture
def records(database):
    return JobRecords(database, "a")


@pytest.fixture
def store(database):
    return Store(database, LruCache(0), "a")


@pytest.fixture
def submit(database):
    def submit(tenant="a", quota=100, kind="toy", **fields):
        return JobRecords(database, tenant).accept(NewJob(kind, b"{}", **fields), quota)["id"]

    return submit


def change(database, table, **values):
    with database.writing() as connection:
        connection.execute(table.update().values(values))


def count(database, table):
    with database.reading() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(table))


def test_racing_pools_take_each_part_once(queue, submit, records):
    id = submit(parts=30)

    def work(number):
        taken = []
        while claim := queue.claim(WorkerPool(str(number), 1)):
            taken.append(claim.step)
            if claim.step == FINISHING_STEP:
                queue.succeed(claim, Outcome({}))
            else:
                queue.save_part(claim, b"")
        return taken

    with ThreadPoolExecutor(5) as threads:
        taken = [step for steps in threads.map(work, range(5)) for step in steps]
    assert sorted(taken) == [FINISHING_STEP, *range(30)]
    assert records.get(id)["status"] == "succeeded"


def test_only_the_present_holder_of_a_lease_can_finish(queue, submit, records, store, database):
    id = submit()
    stale = queue.claim(WIDE)
    assert queue.claim(WIDE) is None
    change(database, tables.job_steps, leased_until=1)
    fresh = queue.claim(WIDE)
    assert (stale.attempt, fresh.attempt) == (1, 2)

    def finish(claim):
        queue.succeed(claim, Outcome(claim.attempt, creates=[(TOYS, Draft({}))]))

    with pytest.raises(LeaseLost):
        finish(stale)
    finish(fresh)
    with pytest.raises(LeaseLost):
        finish(fresh)
    assert records.file(id, "result") == b"2"
    assert count(database, tables.resources) == 1


@pytest.mark.parametrize("ending", ["cancel", "delete"])
def test_a_stopped_job_stores_nothing(queue, submit, records, database, ending):
    id = submit()
    claim = queue.claim(WIDE)
    getattr(records, ending)(id)
    with pytest.raises(LeaseLost):
        queue.succeed(claim, Outcome({}, creates=[(TOYS, Draft({}))]))
    assert count(database, tables.resources) == count(database, tables.job_steps) == 0


def test_handing_back_costs_no_attempt_but_dying_does(queue, submit):
    submit()
    queue.hand_back(queue.claim(WIDE))
    assert queue.claim(WIDE).attempt == 1
    queue.sweep(WIDE, alive=[os.getpid()])
    queue.sweep(WorkerPool("another", 1), alive=[])
    assert queue.claim(WIDE) is None
    queue.sweep(WIDE, alive=[])
    assert queue.claim(WIDE).attempt == 2


def test_progress_counts_running_parts_and_never_falls(queue, submit, records):
    id = submit(parts=2)
    first, second = queue.claim(WIDE), queue.claim(WIDE)
    queue.save_part(first, b"")
    queue.renew(second, 0.5)
    assert records.get(id)["progress"] == pytest.approx(0.95 * 0.75)
    queue.hand_back(second)
    queue.renew(queue.claim(WIDE), 0.1)
    assert records.get(id)["progress"] == pytest.approx(0.95 * 0.75)


def test_long_jobs_leave_room_for_short_ones(queue, submit):
    pool = WorkerPool("small", 1)
    first_fit, _ = submit(), submit()
    assert queue.claim(pool).job_id == first_fit
    assert queue.claim(pool) is None
    simulation = submit(parts=2)
    assert queue.claim(pool).job_id == simulation
    assert queue.claim(pool) is None


def test_a_small_job_overtakes_its_tenant_s_large_one(queue, submit):
    submit(parts=50)
    queue.save_part(queue.claim(WIDE), b"")
    small = submit(parts=2)
    assert queue.claim(WIDE).job_id == small


def test_tenants_take_turns_whoever_came_first(queue, submit):
    for tenant in "aaaaab":
        submit(tenant, parts=5)
    served = []
    for _ in range(6):
        claim = queue.claim(WIDE)
        served.append(claim.tenant)
        queue.save_part(claim, b"")
    assert "".join(served) in ("ababab", "bababa")


def test_the_tenant_with_fewer_workers_goes_first(queue, submit):
    for tenant in "aaaa":
        submit(tenant)
    assert [queue.claim(WIDE).tenant for _ in range(3)] == ["a"] * 3
    for tenant in "bbb":
        submit(tenant)
    assert [queue.claim(WIDE).tenant for _ in range(3)] == ["b"] * 3


def test_the_quota_holds_in_a_race_and_for_one_tenant_only(submit):
    def attempt(_):
        try:
            return submit(quota=3)
        except Busy:
            return None

    with ThreadPoolExecutor(10) as threads:
        assert len(set(threads.map(attempt, range(10))) - {None}) == 3
    assert submit("b", quota=3)


def test_an_idempotency_key_belongs_to_one_tenant_and_one_request(submit):
    sent = Idempotency("key", "fingerprint")
    assert submit(idempotency=sent) == submit(idempotency=sent, quota=1)
    assert submit("b", idempotency=sent) != submit(idempotency=sent)
    with pytest.raises(InvalidInput, match="different request"):
        submit(idempotency=Idempotency("key", "another"))


def test_a_deleted_input_lasts_exactly_as_long_as_its_job(submit, records, store, database):
    stored = store.add(TOYS, Draft({}, b"data"))
    id = submit(inputs=[stored.id])
    store.delete(TOYS, stored.id)
    with pytest.raises(NotFound):
        store.get(TOYS, stored.id)
    with pytest.raises(InvalidInput, match="just been deleted"):
        submit(inputs=[stored.id])
    assert store.payload(stored) == b"data"
    records.cancel(id)
    assert count(database, tables.resources) == count(database, tables.payload_chunks) == 0


def test_old_results_expire_only_if_asked(submit, records, database, settings, queue):
    records.cancel(submit())
    change(database, tables.jobs, finished_at=datetime.now(UTC) - timedelta(days=8))
    recent, waiting = submit(), submit()
    records.cancel(recent)
    queue.sweep(WIDE, alive=[])
    assert count(database, tables.jobs) == 3
    Queue(database, settings.model_copy(update={"result_retention_days": 7})).sweep(WIDE, alive=[])
    assert [job["id"] for job in records.page(None, 10)] == [waiting, recent]


def test_a_short_whole_job_gets_one_trial_beside_long_ones(queue, submit, records):
    pool = WorkerPool("small", 1)
    submit(), submit()
    long = queue.claim(pool)
    other_kind, other_tenant = submit(kind="stress"), submit("b")
    tried = []
    while trial := queue.claim(pool):
        assert trial.on_trial
        assert queue.is_crowded(pool)
        tried.append(trial.job_id)
        queue.hand_back(trial)
    assert tried == [other_tenant, other_kind]
    assert records.get(other_kind)["status"] == "queued"
    queue.succeed(long, Outcome({}))
    kept = queue.claim(pool)
    assert (kept.on_trial, kept.attempt) == (False, 1)


def test_a_pool_with_every_process_busy_asks_for_no_work(queue, submit):
    pool = WorkerPool("small", 2)
    submit(), submit(), submit(parts=5)
    assert all(queue.claim(pool) for _ in range(pool.processes))
    assert not queue.has_work_for(pool)


@pytest.mark.parametrize("settings", ["postgres"], indirect=True)
def test_a_lease_that_ran_out_in_an_outage_stays_with_its_holder(queue, submit, records, database):
    id = submit()
    claim = queue.claim(WIDE)
    change(database, tables.job_steps, leased_until=1)
    with pytest.raises(Unavailable), database.reading() as connection:
        connection.exec_driver_sql("SELECT pg_terminate_backend(pg_backend_pid())")
    assert queue.claim(WIDE) is None
    queue.succeed(claim, Outcome({}))
    assert records.get(id)["status"] == "succeeded"


@pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
def test_cancelling_does_not_rewrite_the_parts_that_it_drops(
    queue, submit, records, database, settings
):
    id = submit(parts=2)
    queue.save_part(queue.claim(WIDE), b"x" * 2_000_000)
    with database.reading() as connection:
        connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
    records.cancel(id)
    assert (settings.data_dir / "creditloss.db-wal").stat().st_size < 200_000


def test_a_short_step_that_combines_parts_leaves_room_for_a_long_job(queue, submit):
    pool = WorkerPool("one", 1)
    for _ in range(2):
        submit(parts=1)
        queue.save_part(queue.claim(WIDE), b"")
        finishing = queue.claim(pool) or queue.claim(WIDE)
        assert finishing.step == FINISHING_STEP
    fit = submit("b")
    claim = queue.claim(pool)
    assert (claim.job_id, claim.on_trial) == (fit, False)


def test_a_long_step_that_combines_parts_leaves_room_for_other_jobs_parts(queue, submit):
    pool = WorkerPool("one", 1)
    submit(parts=1, finish_may_wait=True)
    queue.save_part(queue.claim(pool), b"")
    finishing = queue.claim(pool)
    assert (finishing.step, finishing.on_trial) == (FINISHING_STEP, False)
    other = submit("b", parts=1)
    assert queue.claim(pool).job_id == other


def test_a_slow_step_that_combines_parts_waits_its_turn_after_a_trial(queue, submit, records):
    pool = WorkerPool("one", 1)
    submit()
    long, id = queue.claim(pool), submit(parts=1, finish_may_wait=True)
    queue.save_part(queue.claim(pool), b"")
    trial = queue.claim(pool)
    assert (trial.job_id, trial.on_trial) == (id, True)
    queue.hand_back(trial)
    assert (records.get(id)["status"], queue.claim(pool)) == ("queued", None)
    queue.succeed(long, Outcome({}))
    again = queue.claim(pool)
    assert (again.job_id, again.step, again.on_trial) == (id, FINISHING_STEP, False)
