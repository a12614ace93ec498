import json

import pytest

from app.jobs.kinds import Outcome, PartedJob, WholeJob
from app.jobs.queue import Pool
from app.jobs.records import JobRecords, NewJob
from app.jobs.runner import Runner


@pytest.fixture
def records(database):
    return JobRecords(database, "a")


@pytest.fixture
def drain(settings):
    def drain(kind, stopping=lambda: False):
        runner = Runner(settings, [kind], Pool("test", 1), stopping=stopping)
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
    monkeypatch.setattr("app.jobs.runner.engine_version", lambda: "old")
    drain(spelling(b"a"), stopping=lambda: len(computed) == 2)
    monkeypatch.setattr("app.jobs.runner.engine_version", lambda: release)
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
