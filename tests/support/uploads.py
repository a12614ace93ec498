"""Uploading a dataset, and reading the answer or the refusal."""

import csv
import textwrap


def _posted(client, collection, body, params):
    if isinstance(body, dict):
        return client.post(f"/v1/{collection}", json=body, params=params)
    content = textwrap.dedent(body).lstrip("\n") if isinstance(body, str) else body
    return client.post(f"/v1/{collection}", content=content, params=params)


def uploaded(client, collection, body, **params):
    """The body is a JSON object, a file's bytes, or its text, which may be indented."""
    response = _posted(client, collection, body, params)
    assert response.status_code == 201, response.text
    return response.json()


def refused(client, collection, body, **params):
    response = _posted(client, collection, body, params)
    assert response.status_code == 422, response.text
    return response.json()


def fetched(client, path, status=200, **params):
    response = client.get(f"/v1/{path}", params=params)
    assert response.status_code == status, response.text
    return response.json()


def warnings_of(answer):
    return {warning["code"]: warning["detail"] for warning in answer["warnings"]}


def records_in(path, delimiter=","):
    """A file's rows by the standard library, to work figures out without the service's reader."""
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter=delimiter))
