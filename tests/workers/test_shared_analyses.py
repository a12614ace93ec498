"""Two real Celery workers share the job of every analysis, with the digits of one worker."""

import shutil

import pytest

from app.infra.jobs.records import FINISHING_STEP
from tests.support.deployments import production, scratch_database
from tests.support.jobs import job_result
from tests.support.servers import PrivateRedis

COMMON = {"portfolio": "example-loan-book", "seed": 1, "paths": 1_000_000}
REQUESTS = {
    "what-ifs": {"model": "sp-factor", "add": [{"rating": "B", "exposure": 50, "lgd": 0.5}]},
    "comparisons": {"models": {"one": "sp-factor", "other": "sp-factor"}},
    "stress-tests": {"model": "sp-factor", "scenario_set": {"free": None, "bad": {"factor": [2]}}},
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, require, postgres_url):
    require(shutil.which("redis-server"), "redis-server")
    folder = tmp_path_factory.mktemp("shared")
    with (
        scratch_database(postgres_url) as url,
        PrivateRedis() as redis,
        production(folder, url, redis.url, celery_workers=2) as service,
    ):
        service.await_workers()
        yield service


@pytest.mark.parametrize("route", REQUESTS)
def test_two_workers_share_an_analysis(cluster, module_client, route):
    path, request = f"/v1/simulations/{route}", COMMON | REQUESTS[route]
    accepted = cluster.client.post(path, json=request)
    shared = job_result(cluster.client, accepted)
    assert shared == job_result(module_client, module_client.post(path, json=request))
    done = cluster.events("step done", job_id=accepted.json()["id"])
    of_parts = {event["pid"] for event in done if event["step"] != FINISHING_STEP}
    assert all(of_parts & set(worker.family()) for worker in cluster.workers)
