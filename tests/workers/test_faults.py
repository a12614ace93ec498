"""No accepted job is lost, and none finishes twice: shown on real processes and servers."""

import os
import shutil
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa

from app.infra.jobs.broker import Notifier
from app.infra.jobs.records import FINISHING_STEP
from app.infra.storage.tables import job_steps
from tests.support.deployments import embedded, production
from tests.support.jobs import eventually, finished_job, job_result
from tests.support.servers import PrivatePostgres, PrivateRedis, postgres_programs

INLINE = {"portfolio": "example-loan-book", "model": "sp-factor", "method": "conditional_normal"}
SHORT = INLINE | {"method": "monte_carlo", "seed": 1, "paths": 5000}
LONG = SHORT | {"paths": 1_800_000}
ENDLESS = SHORT | {"paths": 20_000_000}
SETTINGS = {"lease_seconds": 3}


@pytest.fixture(scope="module")
def servers(require, postgres_url):
    require(postgres_programs() and shutil.which("redis-server"), "initdb and redis-server")
    with PrivatePostgres() as postgres, PrivateRedis() as redis:
        yield postgres, redis


@pytest.fixture(scope="module")
def deployments(request, tmp_path_factory):
    """Each deployment by name, started when first wanted."""
    started = {}
    with ExitStack() as stack:

        def deployment(name):
            if name not in started:
                urls = (
                    [s.url for s in request.getfixturevalue("servers")]
                    if name != "embedded"
                    else []
                )
                start = production if urls else embedded
                folder = tmp_path_factory.mktemp(name)
                started[name] = stack.enter_context(start(folder, *urls, **SETTINGS))
            return mended(started[name], name)

        yield deployment


def mended(service, name):
    """Bring back what an earlier test ended, and stop the jobs that it left."""
    if name == "production" and not any(worker.family() for worker in service.workers):
        service.start_worker()
    if not service.api.family():
        service.start_api()
    for job in service.client.get("/v1/jobs").json()["items"]:
        service.client.delete(f"/v1/jobs/{job['id']}")
    return service


@pytest.fixture(params=["embedded", "production"])
def service(request, deployments):
    return deployments(request.param)


@pytest.fixture
def cluster(servers, deployments):
    for server in servers:
        server.start()
    return deployments("production")


@pytest.fixture(scope="module")
def check_digits(module_client):
    """Hold a job's result against the same request's, run undisturbed on one worker."""
    expected = {
        request["paths"]: job_result(
            module_client, module_client.post("/v1/simulations", json=request)
        )
        for request in (SHORT, LONG)
    }

    def check(service, accepted, request=LONG):
        assert job_result(service.client, accepted) == expected[request["paths"]]
        finishes = lambda: steps(service, accepted, "done", step=FINISHING_STEP)  # noqa: E731
        assert len(eventually(finishes)) == 1

    return check


def submit(service, request=LONG, **options):
    accepted = service.client.post("/v1/simulations", json=request, **options)
    assert accepted.status_code == 202, accepted.text
    return accepted


def steps(service, accepted, ending, **facts):
    return service.events(f"step {ending}", job_id=accepted.json()["id"], **facts)


def busy_worker(service, accepted, other_than=()):
    """The id of a process that holds one of the job's leases, if any."""
    query = sa.select(job_steps.c.process).where(
        job_steps.c.job_id == accepted.json()["id"],
        job_steps.c.leased_until > service.database.clock,
        job_steps.c.process.not_in(other_than),
    )
    with service.database.reading() as connection:
        return connection.scalar(query)


def frozen_mid_step(service, accepted, other_than=()):
    def freeze():
        if pid := busy_worker(service, accepted, other_than):
            os.kill(pid, signal.SIGSTOP)
            if busy_worker(service, accepted, other_than) == pid and not locked(service.database):
                return pid
            os.kill(pid, signal.SIGCONT)
        return None

    return eventually(freeze)


def locked(database):
    """SQLite, unlike Postgres, cannot take a lock away from a frozen process."""
    if database.is_sqlite:
        with closing(sqlite3.connect(database.engine.url.database, timeout=0.2)) as connection:
            try:
                connection.execute("BEGIN IMMEDIATE")
            except sqlite3.OperationalError:
                return True
    return False


def test_a_killed_worker_s_job_resumes(service, check_digits):
    accepted = submit(service)
    eventually(lambda: steps(service, accepted, "done", step=0))
    os.kill(frozen_mid_step(service, accepted), signal.SIGKILL)
    check_digits(service, accepted)
    assert len(steps(service, accepted, "started", attempt=2)) == 1
    assert len(steps(service, accepted, "started", step=0)) == 1


def test_a_stale_worker_wakes_up_and_changes_nothing(service, check_digits):
    accepted = submit(service)
    stale = frozen_mid_step(service, accepted)
    try:
        job = finished_job(service.client, accepted)
    finally:
        os.kill(stale, signal.SIGCONT)
    eventually(lambda: steps(service, accepted, "abandoned", pid=stale))
    assert finished_job(service.client, accepted) == job
    check_digits(service, accepted)


def test_a_job_that_always_kills_its_worker_fails_and_blocks_nothing(service, check_digits):
    poison, killed = submit(service), []
    for _ in range(3):
        killed.append(frozen_mid_step(service, poison, other_than=killed))
        os.kill(killed[-1], signal.SIGKILL)
    innocent = submit(service, SHORT)
    job = finished_job(service.client, poison)
    assert job["status"] == "failed"
    assert "lost its worker 3 times" in job["error"]["detail"]
    check_digits(service, innocent, SHORT)


def test_twenty_requests_with_one_idempotency_key_make_one_job(service):
    seedless, key = SHORT | {"seed": None}, {"Idempotency-Key": "race"}
    with ThreadPoolExecutor(20) as threads:
        answers = list(threads.map(lambda _: submit(service, seedless, headers=key), range(20)))
    (job,) = service.client.get("/v1/jobs").json()["items"]
    assert {answer.json()["id"] for answer in answers} == {job["id"]}


def test_cancelling_stops_the_work_within_two_seconds(service, check_digits):
    accepted = submit(service, ENDLESS)
    eventually(lambda: steps(service, accepted, "started"))
    deadline = datetime.now(UTC) + timedelta(seconds=2)
    job = service.client.post(f"{accepted.headers['Location']}/cancel").json()
    assert job["status"] == "cancelled"
    check_digits(service, submit(service, SHORT), SHORT)
    events = lambda: service.events(job_id=job["id"])  # noqa: E731
    eventually(lambda: events()[-1]["message"] in ("step abandoned", "step done"))
    assert datetime.fromisoformat(events()[-1]["time"]) < deadline


def test_the_service_is_killed_after_the_202(service, check_digits):
    """Embedded, this kills the workers too."""
    accepted = submit(service)
    service.api.kill()
    service.start_api()
    check_digits(service, accepted)


def test_sigterm_hands_work_back_and_leaves_no_process(service, check_digits):
    accepted = submit(service)
    eventually(lambda: busy_worker(service, accepted))
    process = service.workers[-1] if service.workers else service.api
    assert process.stop() == 0
    eventually(lambda: not process.family(), 5)
    assert busy_worker(service, accepted) is None
    (service.start_worker if service.workers else service.start_api)()
    check_digits(service, accepted)
    assert not steps(service, accepted, "started", attempt=2)


def test_sigterm_to_one_of_a_worker_s_processes_hands_its_step_back(service):
    """As systemd sends it. Raising from the signal's handler could break into any library."""
    accepted = submit(service, ENDLESS)
    pid = frozen_mid_step(service, accepted)
    os.kill(pid, signal.SIGTERM)
    os.kill(pid, signal.SIGCONT)
    eventually(lambda: not any(pid in process.family() for process in service.processes))
    last = service.events(job_id=accepted.json()["id"], pid=pid)[-1]
    assert last["message"] in ("step handed back", "step done")


def test_workers_do_not_outlive_a_killed_parent(service):
    process = service.workers[-1] if service.workers else service.api
    service.await_workers()
    process.stop(signal.SIGKILL)
    assert eventually(lambda: not process.family(), 10)


def test_queued_jobs_survive_an_emptied_and_a_restarted_redis(cluster, servers, check_digits):
    _, redis = servers
    cluster.workers[-1].kill()
    queued = []
    for lose_messages in (redis.client.flushall, lambda: (redis.stop(), redis.start())):
        queued.append(submit(cluster, SHORT))
        eventually(lambda: redis.client.llen("creditloss"))
        lose_messages()
    assert redis.client.llen("creditloss") == 0
    cluster.start_worker()
    for accepted in queued:
        check_digits(cluster, accepted, SHORT)


def test_api_processes_share_answers_through_redis(cluster, make_client, servers):
    _, redis = servers
    other, request = make_client(redis_url=redis.url), INLINE | {"confidence": [0.9]}
    first, second = (client.post("/v1/losses", json=request) for client in (other, cluster.client))
    assert [answer.headers["X-Cache"] for answer in (first, second)] == ["miss", "hit"]
    assert first.json() == second.json()


def test_redis_is_down_at_submission(cluster, servers, check_digits, module_client):
    _, redis = servers
    redis.stop()
    accepted, inline = submit(cluster, SHORT), cluster.client.post("/v1/losses", json=INLINE)
    assert inline.headers["X-Cache"] == "miss"
    assert inline.json() == module_client.post("/v1/losses", json=INLINE).json()
    assert cluster.client.get("/readyz").json()["parts"] == {"database": "up", "redis": "down"}
    redis.start()
    check_digits(cluster, accepted, SHORT)
    assert cluster.client.get("/readyz").status_code == 200


def test_messages_that_arrive_again_repeat_no_work(cluster, servers, check_digits):
    _, redis = servers
    accepted = submit(cluster)
    for _ in range(2):
        Notifier(redis.url).notify(10)
        check_digits(cluster, accepted)
    eventually(lambda: not redis.client.llen("creditloss"))
    started = [event["step"] for event in steps(cluster, accepted, "started")]
    assert len(started) == len(set(started))


def test_postgres_restarts_under_a_running_job(cluster, servers, check_digits):
    postgres, _ = servers
    accepted = submit(cluster)
    eventually(lambda: busy_worker(cluster, accepted))
    postgres.stop()
    refused = cluster.client.post("/v1/simulations", json=SHORT, timeout=5)
    assert (refused.status_code, refused.headers["Retry-After"]) == (503, "2")
    assert cluster.client.get("/readyz").json()["detail"] == "Down: database."
    assert cluster.client.get("/healthz").status_code == 200
    eventually(
        lambda: any(e["pid"] != cluster.api.pid for e in cluster.events("database unavailable"))
    )
    postgres.start()
    check_digits(cluster, accepted)


def test_two_workers_share_a_simulation_and_its_request_id(cluster, check_digits):
    second = cluster.start_worker()
    cluster.await_workers()
    accepted = submit(cluster, headers={"X-Request-ID": "shared"})
    check_digits(cluster, accepted)
    done = steps(cluster, accepted, "done", request_id="shared")
    assert {event["pid"] in second.family() for event in done} == {True, False}
    second.stop()
    cluster.workers.remove(second)
