"""Contributions of positions with loan terms, against a plain loan-by-loan simulation."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from tests.support.contributions import column, euler_contributions
from tests.support.losses import (
    COUPLED,
    FACTOR,
    METHODS,
    SP_PD,
    ask,
    figures,
    of,
    small_book,
    with_terms,
)
from tests.support.plain_simulation import position_losses

PATHS, LEVEL, YEARS = 200_000, 0.95, 2
VALUES = [1.05, 1, 0.8]
LOAN = {"obligor": "o", "rating": "low", "sector": "north", "lgd": 0.5}
BOOKS = {
    "every term": with_terms(small_book(48, obligor=[f"o{index}" for index in range(24)])),
    "one obligor's amortising loans": [
        LOAN | {"id": "early", "exposure": 200, "repayment": "linear", "maturity": 0.75},
        LOAN | {"id": "late", "exposure": 80, "repayment": "linear", "maturity": 5, "lgd_sd": 0.3},
        LOAN | {"id": "line", "exposure": 0, "undrawn": 60, "ccf": 0.5, "maturity": 1.5},
        LOAN | {"id": "swap", "exposure": 50, "side": "short", "maturity": 1},
        *small_book(12, lgd_sd=[0.2]),
    ],
}


@cache
def reference(book, migration):
    """The plain simulation's contributions, and their standard errors by ten batches."""
    losses = position_losses(COUPLED, BOOKS[book], YEARS, PATHS, 3, VALUES if migration else None)

    def shares(losses):
        found = euler_contributions(losses, np.full(len(losses), 1 / len(losses)), LEVEL)
        total = losses.sum(axis=1)
        low, var, high = np.quantile(total, [LEVEL - 0.01, LEVEL, LEVEL + 0.01])
        near = losses[(total >= low) & (total <= high)].mean(axis=0)
        return {name: each.ravel() for name, each in found.items()} | {
            "var": near * var / near.sum()
        }

    whole, batches = shares(losses), [shares(each) for each in np.split(losses, 10)]
    errors = {name: np.std([one[name] for one in batches], axis=0, ddof=1) for name in whole}
    return whole, {name: each / np.sqrt(10) for name, each in errors.items()}


@pytest.mark.parametrize("method", [each for each in METHODS if each != "auto"])
@pytest.mark.parametrize(
    ("book", "migration"), [*((book, False) for book in BOOKS), ("every term", True)]
)
def test_each_position_has_its_share_of_a_plain_simulation(module_client, book, migration, method):
    positions, (expected, errors) = BOOKS[book], reference(book, migration)
    request = {"portfolio": of(*positions), "model": COUPLED, "confidence": [LEVEL]}
    request |= {"loss": "migration", "rating_values": VALUES} if migration else {}
    request |= {"horizon": YEARS, "contributions": ["position"], "paths": PATHS}
    result = ask(module_client, **request, method=method)
    for name in list(expected)[: 2 if "normal" in method else 4]:
        found = column(result, name, positions).ravel()
        # Our own sampling error is about that of the plain run, or a quarter of our interval.
        own_error = errors[name]
        if f"{name}_interval" in result["contributions"]["position"][0]:
            widths = np.ptp(column(result, f"{name}_interval", positions), axis=-1).ravel()
            own_error = np.maximum(own_error, widths / 4)
        apart = np.abs(found - expected[name]) > 5 * np.hypot(errors[name], own_error) + 1e-9
        assert not apart.any(), (name, found[apart], expected[name][apart])
    is_short = np.array([one.get("side") == "short" for one in positions])
    if not migration:
        assert (column(result, "expected_loss", positions)[is_short] < 0).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("terms", [{}, {"repayment": "linear", "maturity": 3}])
def test_a_perfectly_hedged_obligor_takes_none_of_the_residual(module_client, method, terms):
    bond = LOAN | {"exposure": 100} | terms
    positions = [bond | {"id": "bond"}, bond | {"id": "swap", "side": "short"}, *small_book(6)]
    request = {"portfolio": of(*positions), "model": FACTOR, "confidence": [0.5, 0.99]}
    request |= {"contributions": ["position", "obligor"], "paths": 5000}
    result = ask(module_client, **request, method=method)
    for name in ("expected_loss", "standard_deviation", "var", "expected_shortfall"):
        long, short = column(result, name, positions[:2])
        assert long == pytest.approx(-short, rel=1e-9), name
    # The legs are not zero, even at a level where VaR is.
    assert (column(result, "var", positions)[0] > 1).all()
    assert "normal" in method or figures(result, "var")[0] == 0
    (hedged,) = (row for row in result["contributions"]["obligor"] if row["key"] == "o")
    assert np.abs(hedged.get("expected_shortfall_interval", 0)).max() < 1e-9


@pytest.mark.parametrize("method", ["conditional_multinomial", "monte_carlo"])
def test_a_name_that_is_surely_in_the_tail_keeps_its_whole_loss(module_client, method):
    giant = {"id": "giant", "rating": "mid", "exposure": 1000, "lgd": 0.5}
    positions = [giant, *small_book(12, lgd_sd=[0.2], side=["long", "long", "short"])]
    request = {"portfolio": of(*positions), "model": FACTOR, "confidence": [0.99], "paths": 5000}
    result = ask(module_client, **request, method=method, contributions=["position"])
    assert column(result, "expected_shortfall", positions)[0] == pytest.approx([500], rel=0.003)


@pytest.mark.parametrize("method", ["exact", "conditional_normal", "monte_carlo"])
def test_pooled_pds_keep_their_own_shares(module_client, method):
    pds = np.geomspace(0.001, 0.05, 600)
    positions = [
        {"id": str(index), "pd": pd, "exposure": 1, "lgd": 1, "count": 20}
        for index, pd in enumerate(pds)
    ]
    request = {"portfolio": of(*positions), "model": FACTOR, "confidence": [0.999]}
    request |= {"importance_sampling": True} if method == "monte_carlo" else {}
    result = ask(module_client, **request, method=method, contributions=["position"], paths=20_000)
    # So many small loans lose their conditional PDs, given a factor in its own tail.
    factors = stats.norm.isf(0.001 * (np.arange(2000) + 0.5) / 2000)[:, None]
    expected = stats.norm.cdf((stats.norm.ppf(pds) + 0.5 * factors) / np.sqrt(0.75)).mean(axis=0)
    found = column(result, "expected_shortfall", positions).ravel()
    ratios = found / found.sum() / (expected / expected.sum())
    assert ratios == pytest.approx(1, abs=0.015)
    # In proportion to their PDs, neighbours in different pools would be about 3% out of step.
    assert np.abs(np.diff(ratios)).max() < 0.01


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_a_hedge_that_expires_is_divided_from_an_amortising_loan_by_month(module_client, method):
    loan = {"obligor": "o", "rating": "B", "lgd": 1}
    positions = [
        loan | {"id": "loan", "exposure": 100, "maturity": 1, "repayment": "linear"},
        loan | {"id": "hedge", "exposure": 60, "maturity": 0.5, "side": "short"},
    ]
    middle = (np.arange(12) + 0.5) / 12
    by_month = np.array([100 * (1 - middle), -60.0 * (middle < 0.5)])
    worst_first = np.argsort(-by_month.sum(axis=0))
    in_tail = np.diff(np.minimum(np.arange(13) * SP_PD["B"] / 12, 0.01)) / 0.01
    request = {"portfolio": of(*positions), "model": "sp-factor", "confidence": [0.99]}
    result = ask(module_client, **request, method=method, contributions=["position"], paths=10**6)
    found = column(result, "expected_shortfall", positions).ravel()
    assert found == pytest.approx(by_month[:, worst_first] @ in_tail, abs=0.5)


def test_a_large_name_with_a_short_amortising_loan_and_a_random_lgd(module_client):
    giant = {"id": "giant", "rating": "low", "exposure": 900, "lgd": 0.5, "lgd_sd": 0.1}
    positions = [giant | {"repayment": "linear", "maturity": 0.25}, *small_book()]
    request = {"portfolio": of(*positions), "model": FACTOR, "confidence": [0.95]}
    exact, simulated = (
        column(
            ask(module_client, **request, method=method, contributions=["position"], paths=10**6),
            "expected_shortfall",
            positions,
        )[0]
        for method in ("exact", "monte_carlo")
    )
    assert simulated == pytest.approx(exact, rel=0.02)


def test_contributions_say_where_their_intervals_do_not_tell_all(module_client):
    def doubts(positions, **options):
        request = {"portfolio": of(*positions), "model": FACTOR, "confidence": [0.99]} | options
        warnings = ask(module_client, **request, contributions=["position"])["warnings"]
        return "".join(one["detail"] for one in warnings if one["code"] == "contributions_rough")

    assert "Few losses" in doubts(small_book(12), method="monte_carlo")
    assert not doubts(small_book(12), method="exact")
    assert not doubts(small_book(200), method="monte_carlo")
    long_loan = LOAN | {"exposure": 1000, "repayment": "linear", "maturity": 20}
    hedged = [long_loan, LOAN | {"exposure": 900, "side": "short", "maturity": 0.5}]
    assert "division among its positions" in doubts(hedged, horizon=20, method="monte_carlo")
    assert "division among its positions" not in doubts(hedged, method="exact")
