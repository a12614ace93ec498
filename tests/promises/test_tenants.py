"""A tenant can neither see, use, change nor infer another's, on any route of the API document."""

import json

import pytest

from tests.promises.openapi import present_document
from tests.promises.tour import requests, store_everything, store_inputs
from tests.support.jobs import job_result

UNKNOWN = "0" * 32
OPERATIONS = [
    (method, path)
    for path, operations in present_document()["paths"].items()
    for method in operations
    if path.startswith("/v1/")
]
UPLOADS = [
    f"/v1/{name}"
    for name in ("portfolios", "histories", "matrices", "correlations", "macro-series")
]
BY_ID = [(method, path) for method, path in OPERATIONS if "{" in path]
LISTS = [path for method, path in OPERATIONS if method == "get" and "{" not in path]
WITH_IDS_IN_THE_BODY = [
    path
    for method, path in OPERATIONS
    if method != "get" and "{" not in path and path not in UPLOADS
]


@pytest.fixture(scope="module")
def acting(module_client):
    """The client, with the key of the named tenant."""
    keys = module_client.app.state.services.keys
    issued = {name: keys.create(name) for name in ("owner", "other", "revoked")}
    keys.revoke(issued["revoked"])

    def acting(name):
        module_client.headers["Authorization"] = f"Bearer {issued[name]}" if name else ""
        return module_client

    return acting


@pytest.fixture(scope="module")
def owned(acting):
    return store_everything(acting("owner"))


@pytest.fixture(scope="module")
def twins(acting):
    """The other tenant's own inputs, equal in content to the owner's."""
    return store_inputs(acting("other"))


def assert_as_if_unknown(ask, id, status):
    foreign, unknown = ask(id), ask(UNKNOWN)
    assert foreign.status_code == status, foreign.text
    assert foreign.text.replace(id, UNKNOWN) == unknown.text


@pytest.mark.parametrize(("method", "path"), OPERATIONS)
def test_every_route_needs_a_valid_key(acting, method, path):
    for name in (None, "revoked"):
        assert acting(name).request(method, path.format(id=UNKNOWN)).status_code == 401


@pytest.mark.parametrize(("method", "path"), BY_ID)
def test_another_s_id_in_the_url_is_an_unknown_one(acting, owned, method, path):
    collection = path.split("/")[2]
    id, query = owned[collection], "?name=stress" if path.endswith("/values") else ""
    ask = lambda id: acting("other").request(method, path.format(id=id) + query)  # noqa: E731
    if method == "get":
        assert acting("owner").get(path.format(id=id) + query).status_code == 200
    assert_as_if_unknown(ask, id, 404)
    assert acting("owner").get(f"/v1/{collection}/{id}").status_code == 200


@pytest.mark.parametrize("path", LISTS)
def test_lists_hold_only_one_s_own(acting, owned, path):
    id = owned[path.split("/")[2]]
    assert id in acting("owner").get(path).text
    assert id not in acting("other").get(path).text


@pytest.mark.parametrize("path", WITH_IDS_IN_THE_BODY)
def test_another_s_id_in_a_body_is_an_unknown_one(acting, owned, twins, path):
    """A new route fails here until tour.py has a request for it."""
    for body, owner_s in zip(requests(twins)[path], requests(owned)[path], strict=True):
        answer = acting("owner").post(path, json=owner_s)
        assert answer.is_success, answer.text
        if answer.status_code == 202:
            acting("owner").delete(answer.headers["Location"])
        text = json.dumps(body)
        for collection in [name for name, id in twins.items() if id in text]:

            def ask(id, text=text, own=twins[collection]):
                return acting("other").post(path, content=text.replace(own, id))

            assert_as_if_unknown(ask, owned[collection], 422)


def test_another_s_macro_series_is_no_scenario(acting, owned, twins):
    fit = requests(twins)["/v1/fits"][0]
    model = job_result(acting("other"), acting("other").post("/v1/fits", json=fit))["model_id"]
    book = {"portfolio": twins["portfolios"], "model": model}
    bodies = {
        "/v1/losses": lambda id: book | {"scenario": id},
        "/v1/forecasts": lambda id: {"model": model, "scenario": id},
        "/v1/stress-tests": lambda id: book | {"scenario_set": {"theirs": id}},
    }
    for path, body in bodies.items():

        def ask(id, path=path, body=body):
            return acting("other").post(path, json=body(id))

        own = ask(twins["macro-series"])
        assert own.is_success, own.text
        assert_as_if_unknown(ask, owned["macro-series"], 422)


def test_the_cache_does_not_tell_what_another_has_asked(acting):
    body = {"portfolio": "oecd-1200", "model": "oecd-coupled", "method": "normal"}
    asked = [acting(name).post("/v1/losses", json=body) for name in ("owner", "owner", "other")]
    assert [answer.headers["X-Cache"] for answer in asked] == ["miss", "hit", "miss"]
