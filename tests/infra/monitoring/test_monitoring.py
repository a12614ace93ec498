import json
import logging
import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.infra.logs import JsonFormatter
from tests.support.jobs import eventually, finished_job, job_result


def metric(client, name, **labels):
    families = text_string_to_metric_families(client.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples]
    (value,) = [s.value for s in samples if s.name == name and s.labels == labels]
    return value


@pytest.fixture
def logged(caplog):
    """What the service has logged, as it would print it."""
    caplog.set_level(logging.INFO, logger="app")
    caplog.handler.setFormatter(JsonFormatter())
    return lambda: [json.loads(line) for line in caplog.text.splitlines()]


def test_latency_is_by_route_and_cache_hits_are_counted(toy_client):
    for id in "abc":
        toy_client.get(f"/v1/toys/{id}")
        toy_client.post("/v1/toys/shouts", json={})
    labels = {"method": "GET", "route": "/v1/toys/{id}", "status": "404"}
    assert metric(toy_client, "creditloss_request_seconds_count", **labels) == 3
    assert metric(toy_client, "creditloss_cache_lookups_total", outcome="hit") == 2
    assert metric(toy_client, "creditloss_cache_lookups_total", outcome="miss") == 1


def test_queue_depth(make_toy_client):
    client = make_toy_client(workers=0)
    for _ in range(2):
        client.post("/v1/toys/orders", json={})
    assert metric(client, "creditloss_queue_depth", status="queued") == 2
    assert metric(client, "creditloss_queue_depth", status="running") == 0


def test_job_times_outlast_their_jobs(toy_client):
    for _ in range(2):
        job = finished_job(toy_client, toy_client.post("/v1/toys/orders", json={}))
        toy_client.delete(f"/v1/jobs/{job['id']}")
    labels = {"kind": "craft", "status": "succeeded"}
    assert metric(toy_client, "creditloss_job_seconds_count", **labels) == 2
    assert metric(toy_client, "creditloss_job_seconds_sum", **labels) > 0


def test_readiness_names_the_part_that_is_down(client):
    assert client.get("/readyz").json() == {"status": "ok", "parts": {"database": "up"}}
    client.app.state.services.readiness_checks["redis"] = lambda: False
    response = client.get("/readyz")
    assert (response.status_code, response.json()["detail"]) == (503, "Down: redis.")
    assert client.get("/healthz").status_code == 200


def test_a_request_s_id_follows_it_into_its_job(toy_client, logged):
    accepted = toy_client.post("/v1/toys/orders", json={}, headers={"X-Request-ID": "trace-1"})
    assert accepted.headers["X-Request-ID"] == "trace-1"
    job_result(toy_client, accepted)
    expected = {"request", "step started", "step done"}
    assert eventually(
        lambda: {e["message"] for e in logged() if e["request_id"] == "trace-1"} == expected, 5
    )


def test_an_odd_request_id_is_replaced(client):
    response = client.get("/healthz", headers={"X-Request-ID": '"; forged'})
    assert re.fullmatch("[0-9a-f]{16}", response.headers["X-Request-ID"])


def test_logs_hold_no_key_and_no_data_even_when_a_bug_quotes_it(toy_client, logged):
    key, secret = toy_client.app.state.services.keys.create("bank"), "Obligor-é"
    toy_client.headers["Authorization"] = f"Bearer {key}"
    toy = toy_client.post("/v1/toys", json={"text": secret}, params={"where": secret}).json()["id"]
    toy_client.get(f"/v1/toys/{secret}")
    toy_client.post("/v1/toys/shouts", json={"text": secret})
    finished_job(toy_client, toy_client.post("/v1/toys/orders", json={"toy": toy, "then": "crash"}))
    raised = {entry.get("exception") for entry in logged()}
    assert raised == {None, "UnicodeEncodeError", "ZeroDivisionError"}
    assert not re.search(f"{key[-20:]}|Obligor|{toy}", str(logged()))


def test_the_docs_page_loads_nothing_from_elsewhere(client):
    assets = re.findall(r'(?:src|href)="([^"]+)"', client.get("/docs").text)
    assert len(assets) >= 2
    for asset in assets:
        assert re.match("/[^/]", asset)
        assert client.get(asset).status_code == 200
