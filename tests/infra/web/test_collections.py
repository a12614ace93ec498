import pytest


def test_an_item_is_created_read_and_deleted(toy_client):
    created = toy_client.post("/v1/toys", json={"text": "doll"})
    location = created.headers["Location"]
    assert (created.status_code, created.json()["warnings"]) == (201, [])
    assert toy_client.get(location).json() == created.json()
    assert toy_client.delete(location).status_code == 204
    assert toy_client.get(location).status_code == toy_client.delete(location).status_code == 404


def test_a_built_in_is_read_only(toy_client):
    assert toy_client.delete("/v1/toys/teddy").status_code == 403
    assert toy_client.get("/v1/toys/teddy").json()["built_in"]


@pytest.mark.parametrize("limit", [1, 2, 3, 100])
def test_pages_hold_every_item_once(toy_client, limit):
    ids = [toy_client.post("/v1/toys", json={}).json()["id"] for _ in range(5)]
    seen, url = [], f"/v1/toys?limit={limit}"
    while url:
        page = toy_client.get(url).json()
        assert 0 < len(page["items"]) <= limit
        seen, url = seen + [item["id"] for item in page["items"]], page["next"]
    assert seen == ["teddy", *reversed(ids)]
