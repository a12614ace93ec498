import pytest

from app.core.refusals import NotFound
from app.infra.jobs.records import JobRecords
from tests.support.jobs import eventually, finished_job, job_result


def order(client, headers=None, **body):
    return client.post("/v1/toys/orders", json=body, headers=headers)


def test_an_accepted_job_can_be_followed_before_it_runs(make_toy_client):
    client = make_toy_client(workers=0)
    accepted = order(client, parts=2)
    job = accepted.json()
    assert accepted.headers["Retry-After"] == "1"
    assert client.get(accepted.headers["Location"]).json() == job
    assert (job["kind"], job["status"], job["progress"]) == ("spell", "queued", 0)
    assert job["started_at"] is job["finished_at"] is job["error"] is None
    assert client.get(f"/v1/jobs/{job['id']}/result").status_code == 409
    assert client.get(f"/v1/jobs/{job['id']}/request").json()["toy"] == "teddy"


def test_the_finishing_step_gets_parts_in_order_and_may_ask_for_more(toy_client):
    accepted = order(toy_client, parts=9, at_least=12)
    assert job_result(toy_client, accepted) == {"parts": [f"bear{n}" for n in range(13)]}
    records = JobRecords(toy_client.app.state.services.database, "default")
    assert records.attachment(accepted.json()["id"], "last") == b"bear12"
    with pytest.raises(NotFound):
        records.file(accepted.json()["id"], "part/0")


def test_a_job_outlives_its_input(toy_client):
    blocker = order(toy_client, then="linger").headers["Location"]
    toy = toy_client.post("/v1/toys", json={"text": "doll"})
    accepted = order(toy_client, toy=toy.json()["id"], parts=1)
    assert toy_client.delete(toy.headers["Location"]).status_code == 204
    toy_client.delete(blocker)
    assert job_result(toy_client, accepted) == {"parts": ["doll0"]}


def test_a_result_is_cached_and_goes_with_its_job_but_what_it_stored_stays(toy_client):
    accepted = order(toy_client)
    toy_id, job = job_result(toy_client, accepted)["toy_id"], accepted.headers["Location"]
    assert toy_client.get(f"{job}/result").headers["X-Cache"] == "hit"
    assert toy_client.post(f"{job}/cancel").status_code == 409
    assert toy_client.delete(job).status_code == 204
    assert toy_client.get(f"{job}/result").status_code == 404
    assert toy_client.get(f"/v1/toys/{toy_id}").json()["text"] == "crafted"


def test_a_refusal_in_a_job_reads_like_one_in_a_request(toy_client):
    job = finished_job(toy_client, order(toy_client, then="refuse"))
    assert (job["status"], job["error"]["status"]) == ("failed", 422)
    assert job["error"]["errors"][0]["pointer"] == "/toy"
    assert "No wood." in toy_client.get(f"/v1/jobs/{job['id']}/result").json()["detail"]


def test_a_bug_fails_its_job_and_no_other(toy_client):
    job = finished_job(toy_client, order(toy_client, {"X-Request-ID": "mine"}, then="crash"))
    assert job["status"] == "failed"
    assert "request id mine" in job["error"]["detail"]
    assert job_result(toy_client, order(toy_client, parts=1))


def test_cancelling_frees_the_worker(toy_client):
    job = order(toy_client, then="linger").headers["Location"]
    eventually(lambda: toy_client.get(job).json()["progress"] == 0.25)
    for _ in range(2):
        assert toy_client.post(f"{job}/cancel").json()["status"] == "cancelled"
    assert job_result(toy_client, order(toy_client, parts=1))


def test_a_repeated_request_gets_its_job_even_after_the_input_is_gone(toy_client):
    toy, key = toy_client.post("/v1/toys", json={}).json()["id"], {"Idempotency-Key": "k"}
    first = order(toy_client, key, toy=toy)
    assert order(toy_client, key, toy=toy, parts=1).status_code == 422
    toy_client.delete(f"/v1/toys/{toy}")
    again = order(toy_client, key, toy=toy)
    assert (again.status_code, again.json()["id"]) == (202, first.json()["id"])
    assert again.headers["Location"] == first.headers["Location"]


def test_past_the_quota_comes_a_429(make_toy_client):
    client = make_toy_client(workers=0, max_queued_jobs=1)
    job = order(client).headers["Location"]
    refused = order(client)
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "1")
    client.post(f"{job}/cancel")
    assert order(client).status_code == 202


def test_the_list_pages_newest_first_and_keeps_its_filter(make_toy_client):
    client = make_toy_client(workers=0)
    ids = [order(client, parts=number % 2).json()["id"] for number in range(6)]
    first = client.get("/v1/jobs?kind=spell&status=queued&limit=2").json()
    second = client.get(first["next"]).json()
    assert [job["id"] for job in first["items"] + second["items"]] == ids[::-2]
    assert second["next"] is None
