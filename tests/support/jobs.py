"""Waiting for jobs over HTTP."""

import time


def eventually(probe, timeout=60):
    """The first true value of `probe()`."""
    deadline, pause = time.monotonic() + timeout, 0.005
    while not (value := probe()):
        assert time.monotonic() < deadline, f"Still waiting after {timeout} s"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.2)
    return value


def finished_job(client, accepted, timeout=120):
    """The job of a 202, once it has ended in any way."""
    assert accepted.status_code == 202, accepted.text

    def finished():
        job = client.get(accepted.headers["Location"]).json()
        return job.get("finished_at") and job

    return eventually(finished, timeout)


def job_result(client, accepted, timeout=120):
    """The result of a 202's job, which must succeed."""
    job = finished_job(client, accepted, timeout)
    assert job["status"] == "succeeded", job
    return client.get(f"/v1/jobs/{job['id']}/result").json()
