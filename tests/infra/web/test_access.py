import pytest

from app.infra.storage.tables import api_keys


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Host": "127.0.0.1:8000", "Origin": "http://127.0.0.1:8000"}, 200),
        ({"Sec-Fetch-Site": "same-origin"}, 200),
        ({"Host": "rebound.example"}, 403),
        ({"Host": "127.0.0.1.example"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:3000"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        (bearer("made-up"), 401),
    ],
)
def test_without_keys_only_local_callers_are_served(module_client, headers, status):
    assert module_client.get("/v1/jobs", headers=headers).status_code == status


def test_more_names_can_be_opened_but_not_to_other_sites(make_client):
    client = make_client(open_hosts="Risk.example, other.example")
    named = {"Host": "risk.example:8000"}
    assert client.get("/v1/jobs", headers=named).status_code == 200
    assert client.get("/v1/jobs", headers={"Host": "third.example"}).status_code == 403
    foreign = named | {"Origin": "https://elsewhere.example"}
    assert client.get("/v1/jobs", headers=foreign).status_code == 403


def test_the_first_key_closes_the_service_for_good(client):
    keys = client.app.state.services.keys
    key = keys.create("bank")
    refused = client.get("/v1/jobs")
    assert (refused.status_code, refused.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert client.get("/v1/jobs", headers=bearer(key) | {"Host": "any.example"}).status_code == 200
    assert client.get("/v1/jobs", headers=bearer(key[:-1])).status_code == 401
    keys.revoke(key)
    assert client.get("/v1/jobs", headers=bearer(key)).status_code == 401
    assert client.get("/v1/jobs").status_code == 401
    assert client.get("/readyz").status_code == 200


def test_a_key_for_the_default_tenant_finds_what_was_stored_without_one(toy_client):
    toy = toy_client.post("/v1/toys", json={}).headers["Location"]
    key = toy_client.app.state.services.keys.create("default")
    assert toy_client.get(toy, headers=bearer(key)).status_code == 200


def test_a_key_s_secret_is_not_stored(client):
    services = client.app.state.services
    secret = services.keys.create("bank").rpartition("_")[2]
    with services.database.reading() as connection:
        (row,) = connection.execute(api_keys.select())
    assert secret not in str(row)
