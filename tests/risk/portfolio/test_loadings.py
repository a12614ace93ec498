"""Positions' weights on named factors, from each of their sources."""

from dataclasses import replace

import numpy as np
import pytest

from app.core.problems import InvalidInput
from app.resources.portfolios.schemas import PortfolioIn
from app.risk.portfolio.loadings import obligor_correlations, position_loadings

FACTORS = ("Energy", "Real Estate", "DE")


def book(*positions):
    return PortfolioIn(positions=[{"pd": 0.01, **one} for one in positions]).build()


def loaded(portfolio, tags=(), live=None):
    live = np.ones(len(portfolio.positions), bool) if live is None else np.array(live)
    found = position_loadings(portfolio, FACTORS, tags, live)
    assert found.weights.has_sorted_indices
    assert found.weights.data.all()
    return found


def test_own_loadings_come_before_columns_and_columns_before_tags():
    found = loaded(
        book(
            {"loadings": {"DE": 0.1, "real_estate": 0.2}, "tags": {"Energy": "0.9"}},
            {"sector": "Energy", "tags": {"Energy": "0", "Real Estate": "0.3", "country": "DE"}},
            {"sector": "ENERGY", "tags": {"country": "de"}},
            {"loadings": {}, "sector": "Mining"},
            {},
        ),
        (("sector", 0.4), ("Country", 0.5)),
    )
    expected = [[0, 0.2, 0.1], [0, 0.3, 0], [0.4, 0, 0.5], [0, 0, 0], [0, 0, 0]]
    assert found.weights.toarray().tolist() == expected
    assert found.given.tolist() == [True, True, True, True, False]
    assert found.warnings == ()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["0,3", "1,125", "(0,2)", "1E-3"], [0.3, 1.125, -0.2, 0.001]),
        (["30%", "(12,5%)", "0.3", "NA"], [0.3, -0.125, 0.3, 0]),
        (["1,250", "0.5", "−0.1", "0"], [1250, 0.5, -0.1, 0]),
        (["1,000", "(1)"], [1, -1]),
    ],
)
def test_columns_are_read_as_they_were_written(cells, expected):
    found = loaded(book(*({"tags": {"DE": cell}} for cell in cells)))
    assert found.weights.toarray()[:, 2] == pytest.approx(expected)
    assert "'Energy', 'Real Estate'" in found.warnings[0].detail


def test_a_number_that_hides_its_decimal_mark_needs_the_files():
    portfolio = book({"tags": {"DE": "1.250", "Energy": "800"}})
    with pytest.raises(InvalidInput, match="decimals or thousands"):
        loaded(portfolio)
    assert loaded(replace(portfolio, decimal_mark=",")).weights[0, 2] == 1250


def test_a_position_takes_what_its_obligor_states():
    portfolio = book(
        {"obligor": "a"},
        {"obligor": "a", "loadings": {"DE": 0.3}, "asset_correlation": 0.2},
        {"obligor": "b", "sector": "Energy"},
        {"obligor": "b", "tags": {"country": "DE"}},
        {"sector": "Energy"},
    )
    found = loaded(portfolio, (("sector", 0.4), ("country", 0.5)))
    assert found.weights.toarray().tolist() == [[0, 0, 0.3]] * 2 + [[0.4, 0, 0.5]] * 2 + [
        [0.4, 0, 0]
    ]
    assert ["'country' is blank for 1 position" in one.detail for one in found.warnings] == [True]
    own = obligor_correlations(portfolio, np.ones(5, bool))
    np.testing.assert_array_equal(own, [0.2, 0.2, np.nan, np.nan, np.nan])


@pytest.mark.parametrize(
    ("second", "pointer", "cause"),
    [
        ({"loadings": {"FR": 0.1}}, "loadings", "no factor 'FR'. It has 'Energy'"),
        ({"loadings": {"DE": 0.1, "de": 0.1}}, "loadings", "twice"),
        ({"tags": {"DE": "high"}}, "tags/DE", "'high' is not a number"),
        ({"tags": {"DE": "inf"}}, "tags/DE", "not a number"),
        ({"tags": {"country": "FR"}}, "tags/country", "no factor for the 'country' 'FR'"),
        ({}, "tags/country", "need the tag or column 'country'"),
        ({"obligor": "a", "loadings": {}}, "loadings", "0 here and 0.3 in position 0"),
        ({"obligor": "a", "tags": {"DE": "0.2"}}, "tags/DE", "0.2 here and 0.3"),
        ({"obligor": "a", "tags": {"country": "DE"}}, "tags/country", "0.5 here and 0.3"),
    ],
)
def test_only_positions_at_risk_are_refused(second, pointer, cause):
    portfolio = book({"obligor": "a", "loadings": {"DE": 0.3}}, second)
    with pytest.raises(InvalidInput, match=cause) as caught:
        loaded(portfolio, (("country", 0.5),))
    assert caught.value.faults[0].pointer == f"/positions/1/{pointer}"
    assert loaded(portfolio, (("country", 0.5),), [True, False]).weights[0, 2] == 0.3


def test_an_obligor_has_one_asset_correlation():
    portfolio = book(*({"obligor": "a", "asset_correlation": one} for one in (0.1, 0.2)))
    with pytest.raises(InvalidInput, match=r"0\.2 here and 0\.1 in position 0"):
        obligor_correlations(portfolio, np.ones(2, bool))
    with pytest.raises(InvalidInput, match=r"from 0 to 0\.999"):
        book({"asset_correlation": 1})
