"""The loss and stress views take loan terms, and show the allowance by stage."""

import pytest
from playwright.sync_api import expect

from tests.dashboard.driver import figure

LOAN = {"rating": "BB", "lgd": 0.5, "currency": "EUR", "maturity": 5, "interest_rate": 0.05}
BOOK = [
    LOAN | {"exposure": 1000, "undrawn": 400},
    LOAN | {"exposure": 80_000, "currency": "JPY", "exchange_rate": 0.00625, "stage": 2},
    LOAN | {"exposure": 800, "stage": 3},
    LOAN | {"exposure": 300, "side": "short"},
]
TITLE = "Allowance by stage"


def open_with_terms(dashboard, view, title):
    portfolio = dashboard.api.post("/v1/portfolios", json={"positions": BOOK}).json()["id"]
    dashboard.open(f"{view}?portfolio={portfolio}&model=sp-factor")
    dashboard.shows(title)
    expect(dashboard.field("Warnings")).to_contain_text("were added up as they stand")
    dashboard.page.get_by_text("Loan terms and allowance").click()
    dashboard.set({"Reporting currency": "EUR"})


def test_loan_terms_reach_the_request_and_the_assumptions(dashboard):
    open_with_terms(dashboard, "losses", "Default loss")
    expect(dashboard.card(TITLE)).to_have_count(0)
    expect(dashboard.field("Exchange rates")).to_be_hidden()
    dashboard.set(
        {
            "Convert amounts": "At the rates below",
            "Exchange rates": "JPY 0.00625, USD=0.9",
            "CCF where a position has none, %": "50",
            "Repayment where a position has none": "Annuity",
            "Expected credit loss": "At each position's interest rate",
        }
    )
    with dashboard.page.expect_response("**/v1/losses") as asked:
        dashboard.press("Compute")
    assert asked.value.request.post_data_json["exchange_rates"] == {"JPY": 0.00625, "USD": 0.9}
    loss = asked.value.json()["expected_credit_loss"]
    shown = [figure(row[-1]) for row in dashboard.rows(TITLE).values()]
    assert shown == pytest.approx([one["allowance"] for one in (*loss["by_stage"], loss)], abs=0.05)
    facts = dashboard.facts("Assumptions")
    assert facts["Currency"] == "EUR"
    assert facts["At risk"] == "3 positions, exposure 1,500, undrawn × CCF 200, hedged 300"
    assert facts["Exchange rates"] == "JPY → 0.00625 · 1 position, exposure 500"
    assert facts["Discount rate"] == "Each position's own"
    assert facts["CCF where none is given"].startswith("50%")
    assert facts["Repayment where none is given"].startswith("Annuity")


def test_a_portfolio_without_stages_is_all_in_the_first(dashboard):
    dashboard.open()
    dashboard.shows("Default loss")
    dashboard.page.get_by_text("Loan terms and allowance").click()
    dashboard.set({"Expected credit loss": "At one discount rate", "Discount rate, %": "3"})
    dashboard.press("Compute")
    rows = dashboard.rows(TITLE)
    assert rows == {"Stage 1: twelve months": rows["Total"], "Total": rows["Total"]}
    assert dashboard.facts("Assumptions")["Discount rate"] == "3%"


def test_a_stress_test_shows_each_scenarios_allowance(dashboard):
    open_with_terms(dashboard, "stress", "Stress test")
    dashboard.set(
        {
            "Convert amounts": "At each position's rate",
            "Expected credit loss": "At one discount rate",
        }
    )
    for weight, value in zip(dashboard.field("Weight, %").all(), ("60", "30", "10"), strict=True):
        weight.fill(value)
    with dashboard.page.expect_response("**/v1/stress-tests") as asked:
        dashboard.press("Run the stress test")
    answer = asked.value.json()
    dashboard.shows("Stress test")
    results = [*answer["results"].values(), answer["weighted"]]
    for row, result in zip(dashboard.rows(TITLE).values(), results, strict=True):
        loss = result["expected_credit_loss"]
        expected = [one["allowance"] for one in (*loss["by_stage"], loss)]
        assert list(map(figure, row)) == pytest.approx(expected, abs=0.05)
