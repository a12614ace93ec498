import socket
from concurrent.futures import ThreadPoolExecutor, as_completed, wait

import anyio
import pytest
from starlette.requests import Request

from app.core.refusals import Busy
from app.infra.settings import Settings
from app.infra.web.bodies import BodyBudget
from app.infra.web.concurrency_limiter import ConcurrencyLimiter


def shout(client, text):
    return client.post("/v1/toys/shouts", json={"text": text})


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize(("route", "limit"), [("/v1/toys", 100), ("/v1/toys/files", 1000)])
def test_a_body_may_reach_its_limit_but_not_pass_it(make_toy_client, route, limit, declared):
    client = make_toy_client(max_json_bytes=100, max_upload_bytes=1000)

    def post(size):
        body = b"{}".ljust(size)
        return client.post(route, content=body if declared else iter([body]))

    assert post(limit).is_success
    refused = post(limit + 1)
    assert refused.status_code == 413
    assert f"{limit:,} bytes" in refused.json()["detail"]


def test_a_large_json_body_is_answered_like_a_small_one(toy_client):
    assert shout(toy_client, "a" * 200_000).json() == {"text": "A" * 200_000}


def test_large_bodies_share_a_budget_that_small_ones_escape():
    budget = BodyBudget(150_000)

    def arriving(size):
        async def receive():
            return {"type": "http.request", "body": bytes(size)}

        return budget.limited(Request({"type": "http", "headers": []}, receive), 10**6, "")

    with arriving(100_000) as first:
        anyio.run(first.body)
        with arriving(100_000) as second, pytest.raises(Busy):
            anyio.run(second.body)
        with arriving(60_000) as small:
            assert anyio.run(small.body)
    with arriving(150_000) as later:
        assert anyio.run(later.body)


def test_a_saturated_service_sheds_work_but_answers_probes_and_from_its_cache(make_toy_client):
    client = make_toy_client(inline_concurrency=1, inline_queue=50, inline_wait_seconds=60)
    shout(client, "cached")
    with ThreadPoolExecutor(51) as threads:
        with client.app.state.services.limiter.slot("default"):
            calls = [threads.submit(shout, client, str(number)) for number in range(51)]
            refused = next(as_completed(calls)).result()
            assert (refused.status_code, refused.headers["Retry-After"]) == (429, "1")
            assert shout(client, "cached").headers["X-Cache"] == "hit"
            for probe in ("/healthz", "/readyz", "/metrics", "/v1/jobs"):
                assert client.get(probe).status_code == 200
        assert sorted(call.result().status_code for call in calls) == [200] * 50 + [429]


def test_a_tenant_that_fills_its_share_of_the_line_leaves_room_for_another():
    limiter = ConcurrencyLimiter(
        Settings(inline_concurrency=1, inline_queue=1, inline_wait_seconds=60)
    )

    def compute(tenant):
        with limiter.slot(tenant):
            return tenant

    with ThreadPoolExecutor(3) as threads:
        with limiter.slot("greedy"):
            calls = [threads.submit(compute, "greedy") for _ in range(2)]
            assert isinstance(next(as_completed(calls)).exception(), Busy)
            modest = threads.submit(compute, "modest")
            assert not wait([modest], timeout=0.1).done
        assert modest.result() == "modest"


def test_nobody_waits_for_a_slot_for_ever(make_toy_client):
    client = make_toy_client(inline_concurrency=1, inline_wait_seconds=0.01)
    with client.app.state.services.limiter.slot("default"):
        assert shout(client, "a").status_code == 429
    assert shout(client, "a").status_code == 200


def test_a_freed_slot_goes_to_the_tenant_that_has_none():
    limiter, served = ConcurrencyLimiter(Settings(inline_concurrency=1, inline_wait_seconds=60)), []

    def compute(tenant):
        with limiter.slot(tenant):
            served.append(tenant)

    with ThreadPoolExecutor(4) as threads, limiter.slot("greedy"):
        for tenant in ("greedy", "greedy", "greedy", "modest"):
            wait([threads.submit(compute, tenant)], timeout=0.1)
    assert served == ["modest", "greedy", "greedy", "greedy"]


def test_a_large_body_does_not_wait_for_ever_either(make_toy_client):
    client = make_toy_client(inline_concurrency=1, inline_queue=0)
    with client.app.state.services.large_bodies.slot("default"):
        assert shout(client, "a" * 100_000).status_code == 429
    assert shout(client, "a" * 100_000).status_code == 200


def test_an_answer_cached_under_another_budget_is_not_reused(make_toy_client):
    clients = [make_toy_client(max_inline_seconds=seconds) for seconds in (1, 1, 9)]
    for client in clients:
        client.app.state.services.cache_backends = clients[0].app.state.services.cache_backends
    assert [shout(client, "a").headers["X-Cache"] for client in clients] == ["miss", "hit", "miss"]


def test_endless_headers_are_refused_but_a_long_body_is_not(embedded_service):
    client = embedded_service.client
    with socket.create_connection(("127.0.0.1", client.base_url.port), timeout=10) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nCookie: ".ljust(128 * 1024 + 1, b"a"))
        assert connection.recv(100).startswith(b"HTTP/1.1 400")
    assert client.post("/v1/losses", content=b"{}".ljust(10**6)).status_code == 422
