"""Loan terms in JSON: the values that are refused, how they are stored, and their summary."""

import json

import pytest

from app.resources.portfolios.schemas import PortfolioIn
from app.resources.portfolios.service import resolve_portfolio
from tests.support.losses import ask, of, refusal, severities
from tests.support.uploads import previewed, refused, uploaded

PLAIN = {"rating": "BB", "exposure": 100, "lgd": 0.5}
WRONG = [
    ({"exchange_rate": 0}, "exchange_rate", "at least"),
    ({"exchange_rate": 1e300}, "exchange_rate", "from 1e-12 to"),
    ({"undrawn": -1}, "undrawn", "negative"),
    ({"ccf": 50}, "ccf", "from 0 to 1, and is 50"),
    ({"interest_rate": 5}, "interest_rate", "from -0.1 to 1"),
    ({"interest_rate": -0.2}, "interest_rate", "at least -0.1"),
    ({"stage": 4}, "stage", "3"),
    ({"side": "buy"}, "side", "'long' or 'short'"),
    ({"rating_values": []}, "rating_values", "empty"),
    ({"rating_values": {}}, "rating_values", "empty"),
    ({"rating_values": [1, -0.5]}, "rating_values", "from 0 to 1000"),
    ({"rating_values": {'A", 1:': 1, "B": 1001}}, "rating_values", "from 0 to 1000"),
    ({"schedule": [[-1, 5]]}, "schedule", "times"),
    ({"schedule": [[1, 5], [1001, 0]]}, "schedule", "times"),
    ({"schedule": [[1, 5], [1, 4]]}, "schedule", "increase"),
    ({"schedule": [[2, 5], [1, 4]]}, "schedule", "increase"),
    ({"schedule": [[1, -5]]}, "schedule", "exposures"),
    ({"schedule": [[step / 12, 5] for step in range(1201)]}, "schedule", "1,200 steps"),
    ({"schedule": [[1, 5]], "repayment": "linear", "maturity": 2}, "repayment", "only one"),
    ({"repayment": "annuity", "maturity": 2}, "repayment", "needs an interest_rate"),
    ({"repayment": "linear"}, "repayment", "needs a maturity"),
]


@pytest.mark.parametrize(("terms", "field", "cause"), WRONG)
def test_a_wrong_term_is_pointed_at_wherever_it_is_given(module_client, terms, field, cause):
    portfolio, request = of(PLAIN, PLAIN | terms), {"model": "sp-factor"}
    change = {"portfolio": of(PLAIN), "add": portfolio["positions"]}
    problems = {
        "/positions": refused(module_client, "portfolios", portfolio),
        "/portfolio/positions": refusal(module_client, portfolio=portfolio, **request),
        "/add": refusal(module_client, "/v1/what-ifs", **change, **request),
    }
    for place, problem in problems.items():
        (error,) = problem["errors"]
        assert error["pointer"] == f"{place}/1/{field}"
        assert cause in error["detail"]


@pytest.mark.parametrize("terms", [{"undrawn": 7}, {"schedule": [[1, 7]]}, {"rating_values": [7]}])
def test_a_term_must_be_finite(module_client, terms):
    body = json.dumps(of(PLAIN | terms)).replace("7", "1e999")
    assert "finite" in refused(module_client, "portfolios", body)["detail"]


def test_terms_are_stored_in_one_form(module_client):
    stored = uploaded(
        module_client,
        "portfolios",
        of(
            PLAIN | {"currency": " eur ", "schedule": [[0.5, 80], [2, 1e-320]]},
            PLAIN | {"currency": "EUR", "schedule": [], "repayment": "linear", "maturity": 3},
            PLAIN | {"currency": "Eur", "rating_values": {"A": 1.02, "B": 0.9}},
        ),
    )
    assert previewed(stored, "schedule") == ["0.5: 80; 2: 0", None, None]
    assert json.loads(previewed(stored, "rating_values")[2]) == {"A": 1.02, "B": 0.9}
    assert (stored["summary"]["currency"], stored["warnings"]) == ("EUR", [])


def test_an_empty_term_is_none(module_client):
    stored = uploaded(module_client, "portfolios", of(PLAIN | {"schedule": [], "currency": " "}))
    assert stored["summary"] == uploaded(module_client, "portfolios", of(PLAIN))["summary"]


@pytest.mark.parametrize("field", ["exposure", "lgd"])
@pytest.mark.parametrize("tiny", [1e-320, 1e-200, 1e-31])
def test_an_amount_too_small_to_compute_with_is_zero(module_client, field, tiny):
    alone = ask(module_client, portfolio=of(PLAIN | {field: tiny}), model="sp-factor")
    assert alone["expected_loss"] == 0


def test_the_smallest_amounts_that_are_kept_have_a_loss(module_client):
    small = {"pd": 0.01, "exposure": 1e-30, "lgd": 1e-30}
    result = ask(module_client, portfolio=of(small, small), model="sp-factor")
    assert result["expected_loss"] == pytest.approx(2e-62, rel=1e-6, abs=0)


def test_the_summary_keeps_hedges_and_undrawn_amounts_apart(module_client):
    stored = uploaded(
        module_client,
        "portfolios",
        of(
            PLAIN | {"obligor": "a", "currency": "EUR", "stage": 2, "undrawn": 30, "ccf": 1},
            PLAIN | {"obligor": "a", "currency": "EUR", "side": "short", "exposure": 40, "lgd": 1},
            PLAIN | {"id": "b", "currency": "USD", "stage": 1, "count": 3, "undrawn": 10},
        ),
    )
    summary = stored["summary"]

    def shares(name):
        return [(one["key"], one["positions"], one["exposure"]) for one in summary[name]]

    assert (summary["exposure"], summary["hedged_exposure"], summary["undrawn"]) == (400, 40, 60)
    assert (summary["average_lgd"], summary["currency"]) == (0.5, None)
    assert shares("by_rating") == [("BB", 3, 400)]
    assert shares("by_currency") == [("USD", 1, 300), ("EUR", 2, 100)]
    assert shares("by_stage") == [("1", 1, 300), ("2", 1, 100), (None, 1, 0)]
    assert shares("largest_obligors") == [("a", 2, 100), ("b", 1, 100)]
    assert previewed(stored, "exposure") == [100, 40, 100]
    assert summary["fields"][-5:] == ["currency", "undrawn", "ccf", "stage", "side"]
    assert severities(stored) == {"mixed_currencies": "high", "undrawn_without_ccf": "high"}


def test_a_portfolio_without_terms_keeps_the_hash_that_it_had_before_them():
    handle = resolve_portfolio(None, PortfolioIn(**of(PLAIN)))
    assert handle.content_hash == "a9868e87c542b3ffcae855faf5569fbcf8c7ab3e3aade7c99af83a81ac582955"
    staged = resolve_portfolio(None, PortfolioIn(**of(PLAIN | {"stage": 1})))
    assert staged.content_hash != handle.content_hash
