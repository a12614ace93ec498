"""Settling a portfolio's loan terms."""

import polars as pl
import pytest

from app.risk.portfolio.currencies import CurrencyRules
from app.risk.portfolio.positions import TERMS, Portfolio, Repayment
from app.risk.portfolio.terms import SettledTerms, TermRules


def portfolio_of(**columns):
    series = [pl.Series(name, values, TERMS.get(name)) for name, values in columns.items()]
    return Portfolio.of(pl.DataFrame(series))


def test_a_portfolio_with_nothing_to_settle_is_not_copied():
    portfolio = portfolio_of(
        maturity=[1.0, None], currency=["EUR", None], repayment=["linear", None]
    )
    for rules in (TermRules(), TermRules(CurrencyRules("EUR", (("USD", 0.9),)), ccf=0.5)):
        assert SettledTerms.of(portfolio, rules).applied_to(portfolio) is portfolio


def test_settled_columns_keep_their_types_and_order():
    portfolio = portfolio_of(
        exposure=[10.0, 20.0, 30.0],
        maturity=[0.0, 2.0, 3.0],
        currency=["USD", "USD", "GBP"],
        undrawn=[None, 5.0, 1.0],
        schedule=[[[1.0, 8.0], [2.0, 4.0]], None, [[0.5, 6.0]]],
    )
    rules = TermRules(CurrencyRules("EUR", (("USD", 2), ("GBP", 3))), 0.5, Repayment.LINEAR)
    settled = SettledTerms.of(portfolio, rules).applied_to(portfolio).positions
    expected = {
        "exposure": [20, 40, 90],
        "maturity": [None, 2, 3],
        "undrawn": [None, 10, 3],
        "ccf": [None, 0.5, 0.5],
        "repayment": [None, "linear", None],
        "schedule": [[[1, 16], [2, 8]], None, [[0.5, 18]]],
    }
    assert settled.select(*expected).to_dict(as_series=False) == expected
    assert all(settled[name].dtype == TERMS[name] for name in TERMS.keys() & settled.columns)


@pytest.mark.parametrize(
    ("rates", "warned"),
    [(None, "mixed_currencies medium"), ((("JPY", 0.1),), "converted_twice high")],
)
def test_amounts_that_the_file_states_in_one_currency(rates, warned):
    portfolio = portfolio_of(currency=["EUR", "JPY"])
    terms = SettledTerms.of(portfolio, TermRules(CurrencyRules(rates=rates, stated="EUR")))
    currency = terms.currency_of(portfolio, None)
    assert currency.code == "EUR"
    assert [f"{each.code} {each.severity}" for each in currency.warnings] == [warned]
