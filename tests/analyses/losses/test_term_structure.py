"""Measures over time, maturities, expected credit loss and migration."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.support.losses import (
    COUPLED,
    FACTOR,
    MATRIX,
    METHODS,
    RATINGS,
    ask,
    codes,
    figures,
    small_book,
)

SQUARE = np.vstack([MATRIX, [0, 0, 0, 1]])
MID_PD = [np.linalg.matrix_power(SQUARE, years)[1, -1] for years in range(6)]
LOAN = {"rating": "mid", "exposure": 100, "lgd": 0.5}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("values", [None, [1.05, 1, 0.9]])
def test_each_year_agrees_with_a_run_of_its_own(module_client, method, values):
    request = {"portfolio": {"positions": small_book(9, maturity=[None, 1.5])}, "model": COUPLED}
    request |= {"loss": "migration", "rating_values": values} if values else {}
    request |= {"confidence": [0.95], "paths": 30_000}
    result = ask(module_client, **request, method=method, horizon=3, term_structure=True)
    assert [year["horizon"] for year in result["term_structure"]] == [1, 2, 3]
    assert result["term_structure"][-1]["risk"] == result["risk"]
    for year in result["term_structure"][:2]:
        reference = method if "normal" in method else "exact"
        alone = ask(module_client, **request, method=reference, horizon=year["horizon"])
        low, high = year["risk"][0].get("expected_shortfall_interval", (0, 0))
        expected = pytest.approx(figures(alone, "expected_shortfall"), abs=high - low, rel=2e-3)
        assert figures(year, "expected_shortfall") == expected


def test_a_quarterly_model_reports_year_ends_and_the_horizon(module_client):
    request = {"portfolio": {"positions": [LOAN]}, "model": FACTOR | {"period": 0.25}}
    result = ask(module_client, **request, horizon=1.25, term_structure=True, method="normal")
    years = {year["horizon"]: year["expected_loss"] for year in result["term_structure"]}
    assert years == pytest.approx({1: 50 * MID_PD[4], 1.25: 50 * MID_PD[5]})


@pytest.mark.parametrize(
    ("maturity", "pd"),
    [(0.25, MID_PD[1] / 4), (1, MID_PD[1]), (1.5, np.mean(MID_PD[1:3])), (9, MID_PD[2])],
)
def test_maturity_ends_a_positions_risk(module_client, maturity, pd):
    portfolio = {"positions": [LOAN | {"maturity": maturity}]}
    curve = ask(module_client, portfolio=portfolio, model=FACTOR, horizon=2)["distribution"]
    assert curve == {"loss": [0, 50], "cdf": pytest.approx([1 - pd, 1])}


def test_expected_credit_loss_by_hand(module_client):
    positions = [LOAN | {"maturity": 2.5}, LOAN | {"maturity": 0.5, "count": 2}, LOAN]
    result = ask(module_client, portfolio={"positions": positions}, model=FACTOR, discount_rate=0.1)
    steps = np.diff(MID_PD)
    short, one_year = 2 * steps[0] / 2 / 1.1**0.5, steps[0] / 1.1
    long = one_year + steps[1] / 1.1**2 + steps[2] / 2 / 1.1**2.5
    assert result["expected_credit_loss"] == pytest.approx(
        {
            "twelve_month": 50 * (one_year + short + one_year),
            "lifetime": 50 * (long + short + one_year),
            "discount_rate": 0.1,
            "defaulted": 0,
            "allowance": 50 * (one_year + short + one_year),
        }
    )
    assert codes(result) == {"lifetime_assumed", "defaults_spread_evenly"}


def matrix_given(factor):
    """The factor model's conditional matrix, from its definition."""
    or_worse = np.cumsum(np.array(MATRIX)[:, ::-1], axis=1)[:, ::-1].clip(0, 1)
    given = norm.cdf((norm.ppf(or_worse) + 0.5 * factor) / np.sqrt(0.75))
    return np.vstack([-np.diff(given, append=0), [0, 0, 0, 1]])


@pytest.mark.parametrize("factors", [[2], [2, 1, 0.5], [2, 1, 0.5, 1, 1, 3]])
def test_a_scenario_holds_while_it_runs_and_the_lifetime_goes_on(module_client, factors):
    own = {"pd": 0.04, "exposure": 10, "lgd": 1}
    portfolio = {"positions": [LOAN | {"maturity": 5}, own | {"maturity": 5}]}
    request = {"portfolio": portfolio, "model": FACTOR, "scenario": {"factor": factors}}
    result = ask(module_client, **request, expected_credit_loss=True)
    years = [*map(matrix_given, factors), *[SQUARE] * 5][:5]
    survival = np.prod([1 - year[1, -1] for year in years])
    expected = 50 * np.linalg.multi_dot(years)[1, -1] + 10 * (1 - survival)
    assert result["expected_credit_loss"]["lifetime"] == pytest.approx(expected)
    ended = {"scenario_ended"} if len(factors) < 5 else set()
    assert codes(result) == {"own_pd_without_migration", *ended}


@pytest.mark.parametrize(
    ("valuation", "losses"),
    [
        ({"rating_values": {"low": 0.8, "mid": 0.95, "high": 1.0}}, [-5, 0, 15, 45]),
        ({"spreads": [0.01, 0.02, 0.06]}, [*(100 - 100 * np.exp([0.04, 0, -0.16])), 50]),
    ],
)
def test_one_bond_marked_to_market(module_client, valuation, losses):
    portfolio = {"positions": [LOAN | {"duration": 4}]}
    result = ask(module_client, portfolio=portfolio, model=FACTOR, loss="migration", **valuation)
    assert result["expected_loss"] == pytest.approx(np.dot(losses, MATRIX[1]))
    step = result["accuracy"]["loss_step"] * result["accuracy"]["losses_rounded"]
    assert result["distribution"]["loss"][0] == pytest.approx(losses[0], abs=step + 1e-9)
    assert figures(result, "var") == pytest.approx(
        [losses[2], losses[3], losses[3]], abs=step + 1e-9
    )
    mix = {share["rating"]: share["exposure"] for share in result["rating_mix"]}
    assert mix == pytest.approx(dict(zip([*RATINGS, "D"], 100 * np.array(MATRIX[1]), strict=True)))
