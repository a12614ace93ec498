"""The grouping `factor`: a model's named factors where it has any, and otherwise a tag."""

import pytest

from tests.support.losses import FACTOR, ask, of, refusal

LOAN = {"exposure": 10, "lgd": 1, "pd": 0.1, "sector": "north"}
TAGGED = of(LOAN | {"tags": {"factor": "size"}})


def means(client, model):
    result = ask(client, portfolio=TAGGED, model=model, contributions=["factor"])
    return {row["key"]: row["expected_loss"] for row in result["contributions"]["factor"]}


def test_named_factors_come_before_a_tag(module_client):
    assert means(module_client, FACTOR) == pytest.approx({"size": 1})
    named = {"kind": "creditrisk_plus", "sector_variances": {"north": 1, "south": 1}}
    assert means(module_client, named) == pytest.approx({"north": 1})


def test_without_either_the_error_says_so(module_client):
    problem = refusal(module_client, portfolio=of(LOAN), model=FACTOR, contributions=["factor"])
    assert "The model has no named factors" in problem["detail"]
    assert problem["errors"][0]["pointer"] == "/contributions/0"
