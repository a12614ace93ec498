import json
import threading
import time

import pytest

from app.infra.jobs.kinds import Outcome, PartedJob, WholeJob
from app.infra.jobs.queue import Queue, WorkerPool
from app.infra.jobs.records import JobRecords, NewJob
from app.infra.jobs.runner import Runner

POOL = WorkerPool("test", 1)


@pytest.fixture
def records(database):
    return JobRecords(database, "a")


@pytest.fixture
def drain(settings):
    def drain(kind, stopping=lambda: False, **options):
        runner = Runner(settings, [kind], POOL, stopping=stopping, **options)
        try:
            runner.drain()
        finally:
            runner.database.close()

    return drain


@pytest.mark.parametrize(("release", "parts"), [("old", "aabb"), ("new", "bbbb")])
def test_a_job_resumes_but_never_mixes_two_releases(records, drain, monkeypatch, release, parts):
    computed = []

    def spelling(letter):
        return PartedJob(
            "spell",
            lambda job, index, progress: computed.append(index) or letter,
            lambda job, parts, progress: Outcome(b"".join(parts)),
        )

    id = records.accept(NewJob("spell", b"{}", parts=4), quota=1)["id"]
    monkeypatch.setattr("app.infra.jobs.runner.engine_version", lambda: "old")
    drain(spelling(b"a"), stopping=lambda: len(computed) == 2)
    monkeypatch.setattr("app.infra.jobs.runner.engine_version", lambda: release)
    drain(spelling(b"b"))
    assert json.loads(records.file(id, "result")) == parts


def test_a_result_that_cannot_be_stored_fails_its_job(records, drain):
    id = records.accept(NewJob("odd", b"{}"), quota=1)["id"]
    drain(WholeJob("odd", lambda job, progress: Outcome(object())))
    assert "internal error" in records.get(id)["error"]["detail"]


def test_a_process_told_to_exit_hands_its_step_back(records, drain):
    def interrupted(job, progress):
        raise SystemExit

    id = records.accept(NewJob("fit", b"{}"), quota=1)["id"]
    with pytest.raises(SystemExit):
        drain(WholeJob("fit", interrupted))
    drain(WholeJob("fit", lambda job, progress: Outcome({})))
    assert records.get(id)["status"] == "succeeded"


@pytest.fixture
def quick_heartbeat(monkeypatch):
    for name in ("BEAT_SECONDS", "_TRIAL_SECONDS", "_STOP_GRACE_SECONDS"):
        monkeypatch.setattr(f"app.infra.jobs.heartbeat.{name}", 0.02)


@pytest.mark.usefixtures("quick_heartbeat")
@pytest.mark.parametrize(("reason", "status"), [("cancel", "cancelled"), ("sigterm", "running")])
def test_a_step_that_will_not_stop_ends_its_process(records, drain, reason, status):
    sigterm, ended = threading.Event(), threading.Event()

    def deaf(job, progress):
        records.cancel(job.id) if reason == "cancel" else sigterm.set()
        ended.wait(10)
        return Outcome({})

    id = records.accept(NewJob("fit", b"{}"), quota=1)["id"]
    drain(WholeJob("fit", deaf), sigterm.is_set, end_process=ended.set)
    assert ended.is_set()
    assert records.get(id)["status"] == status


@pytest.mark.usefixtures("quick_heartbeat")
@pytest.mark.parametrize(("room_comes", "status"), [(False, "queued"), (True, "succeeded")])
def test_a_job_outlasts_its_trial_only_if_room_has_come(
    records, drain, database, settings, monkeypatch, room_comes, status
):
    monkeypatch.setattr("app.infra.jobs.heartbeat._TRIAL_SECONDS", 0.2)
    long = records.accept(NewJob("fit", b"{}"), quota=2)["id"]
    Queue(database, settings).claim(POOL)

    def slow(job, progress):
        if room_comes:
            records.cancel(long)
        for _ in range(50 if room_comes else 1000):
            progress(0.5)
            time.sleep(0.01)
        return Outcome({})

    id = records.accept(NewJob("stress", b"{}"), quota=2)["id"]
    drain(WholeJob("stress", slow))
    job = records.get(id)
    assert (job["status"], job["progress"] > 0) == (status, True)


@pytest.mark.usefixtures("quick_heartbeat")
@pytest.mark.parametrize(("may_wait", "status"), [(True, "queued"), (False, "succeeded")])
def test_combining_parts_gives_way_to_long_jobs_only_if_its_kind_allows(
    records, drain, database, settings, may_wait, status
):
    records.accept(NewJob("fit", b"{}"), quota=2)
    Queue(database, settings).claim(POOL)

    def slow(job, parts, progress):
        for _ in range(1000 if may_wait else 50):
            progress(0.5)
            time.sleep(0.01)
        return Outcome({})

    id = records.accept(NewJob("stress", b"{}", parts=1, finish_may_wait=may_wait), quota=2)["id"]
    drain(PartedJob("stress", lambda job, number, progress: b"", slow))
    assert records.get(id)["status"] == status
