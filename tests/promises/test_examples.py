"""Every operation in the served document is described, and works as `/docs` fills it in."""

import re

import pytest

from app.examples import FOLDER
from app.examples.generate import MATRIX, example_tables
from tests.promises.openapi import present_document
from tests.support.jobs import finished_job, job_result

OPERATIONS = [
    (method, path) for path, methods in present_document()["paths"].items() for method in methods
]


@pytest.fixture(scope="module")
def document(module_client):
    return module_client.get("/openapi.json").json()


def example_bodies(document, operation):
    """Those of the first media type, which is the one that `/docs` opens on."""
    if "requestBody" not in operation:
        return [None]
    media = next(iter(operation["requestBody"]["content"].values()))
    if "examples" in media:
        return [example["value"] for example in media["examples"].values()]
    name = media["schema"].get("$ref", "").rpartition("/")[2]
    return document["components"]["schemas"].get(name, media["schema"])["examples"]


def example_values(operation, place):
    values = {
        parameter["name"]: parameter.get("example", parameter["schema"].get("default"))
        for parameter in operation.get("parameters", [])
        if parameter["in"] == place
    }
    return {name: value for name, value in values.items() if value is not None}


def example_id(client, document, operation):
    """The example's own, or one from the operation that the parameter's description names."""
    (parameter,) = (one for one in operation["parameters"] if one["in"] == "path")
    if "example" in parameter:
        return parameter["example"]
    source = re.search(r"`POST (\S+)`", parameter["description"])[1]
    body = example_bodies(document, document["paths"][source]["post"])[0]
    answer = client.post(source, json=body)
    if answer.status_code == 202 and client.app.state.services.settings.workers:
        finished_job(client, answer)
    return answer.json()["id"]


@pytest.mark.parametrize(("method", "path"), OPERATIONS)
def test_the_operation_is_described_and_its_examples_work(
    module_client, make_client, document, method, path
):
    operation = document["paths"][path][method]
    assert operation["description"]
    assert [
        one["name"] for one in operation.get("parameters", []) if "description" not in one
    ] == []

    # Without workers, a job is sure to be still there to cancel.
    client = make_client(workers=0) if path.endswith("/cancel") else module_client
    url = path.format(id=example_id(client, document, operation)) if "{" in path else path
    bodies = example_bodies(document, operation)
    assert bodies
    for body in bodies:
        answer = client.request(method, url, params=example_values(operation, "query"), json=body)
        assert answer.is_success, answer.text
        if answer.status_code == 202:
            assert job_result(client, answer).get("converged", True)


@pytest.mark.parametrize("path", ["/v1/models", "/v1/fits"])
def test_every_kind_has_an_example(document, path):
    media = document["paths"][path]["post"]["requestBody"]["content"]["application/json"]
    assert set(media["examples"]) == set(media["schema"]["discriminator"]["mapping"])


def test_example_datasets_are_read_only_and_stay_out_of_a_tenant_s_lists(client):
    assert client.get("/v1/matrices/example-matrix").json()["matrix"] == pytest.approx(MATRIX)
    for name, id in [("histories", "history"), ("matrices", "matrix"), ("macro-series", "adverse")]:
        assert client.get(f"/v1/{name}/example-{id}").json()["warnings"] == []
        assert client.delete(f"/v1/{name}/example-{id}").status_code == 403
        assert client.get(f"/v1/{name}").json()["items"] == []


def test_the_example_files_are_what_their_generator_writes():
    written = {name: table.write_csv() for name, table in example_tables().items()}
    assert written == {path.name: path.read_text() for path in FOLDER.glob("*.csv")}
