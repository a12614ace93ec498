"""Requests generated from the API document get no 500, and no answer outside the document."""

import os

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.promises import tour
from tests.promises.openapi import present_document
from tests.support.in_process import in_process_client

EXAMPLES = int(os.getenv("FUZZ_EXAMPLES", "8"))
CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_schema_conformance,
]
DOCUMENT = present_document()
OPERATIONS = [(method, path) for path, methods in DOCUMENT["paths"].items() for method in methods]


@pytest.fixture(scope="module")
def api(module_client):
    """The schema of a service that has one of everything, but runs no further job."""
    ids, services = tour.store_everything(module_client), module_client.app.state.services
    limits = {"workers": 0, "max_inline_seconds": 0.5}
    with in_process_client(services.settings.model_copy(update=limits)) as client:
        schema = schemathesis.openapi.from_asgi("/openapi.json", client.app)
        yield schema, ids, {"Authorization": f"Bearer {services.keys.create('default')}"}


def ground(case, ids, draw):
    """Made-up ids are refused at the door, so most cases get real ones, or a sound body."""
    if "{id}" in case.path and case.method != "DELETE":
        case.path_parameters["id"] = ids[case.path.split("/")[2]]
    if isinstance(case.body, dict) and (bodies := tour.requests(ids).get(case.path)):
        sound = draw(st.sampled_from(bodies))
        wild = draw(st.sets(st.sampled_from(list(case.body) or [None]), max_size=2))
        case.body = sound | {name: value for name, value in case.body.items() if name in wild}


@pytest.mark.parametrize(("method", "path"), OPERATIONS)
def test_generated_requests_are_answered_as_documented(api, method, path):
    schema, ids, headers = api

    operation = schema[path][method]
    cases = st.one_of(operation.as_strategy(generation_mode=mode) for mode in GenerationMode)

    @given(cases, st.data())
    @settings(
        max_examples=EXAMPLES,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    def check(case, data):
        case.call_and_validate(headers=headers, checks=CHECKS)
        ground(case, ids, data.draw)
        case.call_and_validate(headers=headers, checks=CHECKS)

    check()
