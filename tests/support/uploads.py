"""Uploading a dataset, and reading the answer or the refusal."""

import csv
import textwrap
from itertools import islice, product
from pathlib import Path

REPEATABLE = {"column", "where", "where_not", "unit"}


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


def previewed(portfolio, field):
    """A field of an uploaded portfolio's first positions, as they were understood."""
    return [position[field] for position in portfolio["summary"]["preview"]]


def records_in(path, delimiter=","):
    """A file's rows by the standard library, to work figures out without the service's reader."""
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


def case(name):
    """The bytes of an invented file in tests/cases, such as `portfolios/cash_lines.csv`."""
    return (Path(__file__).parents[1] / "cases" / name).read_bytes()


def outcomes(client, collection, body, trips=4, **params):
    """Every upload that following the errors' `choices` alone reaches within so many trips.

    Each trip answers all the questions of the last refusal. Yields the options and the answer.
    """
    start = frozenset((name, value) for name, value in params.items())
    frontier, seen = [start], {start}
    for _ in range(trips):
        following = []
        for options in frontier:
            response = _posted(client, collection, body, sorted(options))
            if response.status_code == 201:
                yield options, response.json()
                continue
            assert response.status_code == 422, response.text
            questions = dict.fromkeys(
                tuple((cause["option"], choice) for choice in cause["choices"])
                for cause in response.json()["errors"]
                if cause.get("choices")
            )
            for answers in islice(product(*questions), 50):
                asked = {name for name, _ in answers} - REPEATABLE
                kept = {pair for pair in options if pair[0] not in asked}
                if (answered := frozenset(kept.union(answers))) not in seen:
                    seen.add(answered)
                    following.append(answered)
        frontier = following
