"""At the edges a figure is right, or the result says that it may not be."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from tests.support.losses import FACTOR, ask, codes, figures, refusal, small_book

SECTOR_FACTORS = FACTOR | {"sectors": ["north", "south"], "sector_correlation": 0.5}


def one_rating(pd, correlation):
    matrix = [[1 - pd, pd]]
    return {"kind": "factor", "ratings": ["A"], "matrix": matrix, "asset_correlation": correlation}


def book(*positions):
    return {"positions": [{"lgd": 1} | position for position in positions]}


def test_quadrature_resolves_a_correlation_near_one(module_client):
    model = FACTOR | {"asset_correlation": 0.999}
    matrix = np.array(model["matrix"])
    pd = matrix[1, -1] + matrix[1, :-1] @ matrix[:, -1]
    request = {"portfolio": book({"rating": "mid"}), "horizon": 2, "confidence": [0.5]}
    (level,) = ask(module_client, model=model, **request)["risk"]
    low, high = level.get("expected_shortfall_interval") or [level["expected_shortfall"]] * 2
    assert low - 1e-5 < 2 * pd < high + 1e-5


def test_no_correlation_needs_no_scenarios(module_client):
    portfolio = book({"rating": "A", "count": 10})
    result = ask(module_client, portfolio=portfolio, model=one_rating(0.01, 0), horizon=30)
    assert (result["method"], result["accuracy"]["scenario_count"]) == ("exact", 1)
    assert result["standard_deviation"] ** 2 == pytest.approx(10 * 0.99**30 * (1 - 0.99**30))


def test_a_billion_obligors_are_the_vasicek_limit(module_client):
    portfolio = book({"rating": "A", "count": 10**9, "exposure": 1e-9})
    result = ask(module_client, portfolio=portfolio, model=one_rating(0.02, 0.2))
    limit = ndtr((ndtri(0.02) + 0.2**0.5 * ndtri([0.95, 0.99, 0.999])) / 0.8**0.5)
    assert figures(result, "var") == pytest.approx(limit, rel=0.002)


def test_a_huge_name_with_two_maturities_leaves_the_low_levels_sharp(module_client):
    small = {"rating": "low", "count": 20}
    huge = {"rating": "high", "obligor": "huge", "exposure": 1e7}
    request = {"model": FACTOR, "confidence": [0.9]}
    split = ask(module_client, portfolio=book(small, huge, huge | {"maturity": 0.5}), **request)
    whole = ask(module_client, portfolio=book(small, huge | {"exposure": 21}), **request)
    assert figures(split, "var") == pytest.approx(figures(whole, "var"))
    assert codes(split) == {"defaults_spread_evenly"}


def test_a_var_that_rounds_to_zero_is_flagged(module_client):
    huge = {"rating": "high", "exposure": 1e9, "lgd": 0.5, "lgd_sd": 0.1}
    portfolio = book({"rating": "low", "count": 20}, huge)
    result = ask(module_client, portfolio=portfolio, model=FACTOR, confidence=[0.9])
    assert figures(result, "var") == [0]
    assert "coarse_loss_grid" in codes(result)


def test_a_var_on_the_books_own_unit_is_not_called_coarse(module_client):
    portfolio = book({"rating": "A", "count": 100_000})
    request = {"model": one_rating(1e-4, 0.2), "confidence": [0.95, 0.999999]}
    assert not codes(ask(module_client, portfolio=portfolio, **request))


def test_a_normal_law_is_doubted_where_var_is_a_few_defaults(module_client):
    portfolio = book({"rating": "A", "count": 10**6})
    request = {"model": one_rating(0.05, 0.9), "method": "conditional_normal", "confidence": [0.5]}
    assert "normal_approximation" in codes(ask(module_client, portfolio=portfolio, **request))


@pytest.mark.parametrize("method", ["conditional_multinomial", "monte_carlo"])
def test_a_large_name_that_no_path_met_is_flagged(module_client, method):
    crowd = {"pd": 0.05, "count": 100}
    request = {"model": FACTOR, "method": method, "paths": 4000, "confidence": [0.95]}
    rare = book(crowd, {"pd": 1e-7, "exposure": 1e7})
    assert "rare_losses" in codes(ask(module_client, portfolio=rare, **request))
    harmless = book(crowd, {"pd": 1e-7, "exposure": 1000})
    assert not codes(ask(module_client, portfolio=harmless, **request))


def test_a_rare_tendency_that_no_path_met_is_flagged(module_client):
    model = {
        "kind": "coupled",
        "ratings": ["A", "B"],
        "matrix": [[1 - 1e-7, 0, 1e-7], [0, 0.9, 0.1]],
        "common_weight": [[1], [0]],
        "tendency": {"distribution": {"11": 0.9, "10": 0.1 - 1e-7, "00": 1e-7}},
    }
    portfolio = book({"rating": "A", "count": 10**6}, {"rating": "B", "count": 100})
    request = {"method": "monte_carlo", "paths": 4000, "confidence": [0.95]}
    assert "rare_losses" in codes(ask(module_client, portfolio=portfolio, model=model, **request))


def test_a_sampled_deviation_has_an_interval_that_covers_it(module_client):
    request = {"portfolio": {"positions": small_book()}, "model": SECTOR_FACTORS}
    truth = ask(module_client, **request, method="normal")["standard_deviation"]
    sampling = {"method": "conditional_multinomial", "paths": 2000}
    results = [ask(module_client, **request, **sampling, seed=seed) for seed in range(40)]
    low, high = np.array([result["standard_deviation_interval"] for result in results]).T
    assert np.mean((low < truth) & (truth < high)) >= 0.85
    assert np.median(high - low) < 0.2 * truth
    assert "expected_loss_interval" not in results[0]


def test_a_curves_losses_rise_strictly(module_client):
    portfolio = book(*({"rating": "low", "exposure": tenths / 10} for tenths in range(1, 9)))
    result = ask(module_client, portfolio=portfolio, model=FACTOR, method="conditional_multinomial")
    assert np.diff(result["distribution"]["loss"]).min() == pytest.approx(0.1)


def test_an_earlier_years_warning_is_kept(module_client):
    request = {"portfolio": book({"rating": "high"}), "model": FACTOR, "confidence": [0.99]}
    (warning,) = ask(module_client, **request, horizon=2, term_structure=True)["warnings"]
    assert (warning["code"], warning["detail"][:7]) == ("var_at_gap", "Year 1:")


def test_auto_draws_fewer_paths_rather_than_refuse(make_client):
    request = {"portfolio": {"positions": small_book(lgd_sd=[0.2])}, "model": SECTOR_FACTORS}
    result = ask(make_client(max_inline_seconds=0.03), **request, horizon=100)
    assert result["accuracy"]["paths"] < 4096


def test_a_credit_loss_needs_a_year_of_scenario(module_client):
    request = {"portfolio": book({"rating": "mid"}), "model": FACTOR | {"period": 0.25}}
    options = {"horizon": 0.5, "scenario": {"factor": [1, 1]}, "expected_credit_loss": True}
    problem = refusal(module_client, "/v1/simulations", **request, **options)
    assert "at least a year" in problem["detail"]


@pytest.mark.parametrize(
    ("route", "pointer"), [("losses", "/method"), ("simulations", "/importance_sampling")]
)
def test_a_pilot_beyond_the_budget_is_refused_before_it_runs(make_client, route, pointer):
    request = {"portfolio": "example-loan-book", "model": "sp-factor", "horizon": 100}
    client = make_client(max_inline_seconds=0.005)
    response = client.post(f"/v1/{route}", json=request | {"importance_sampling": True})
    assert (response.status_code, response.json()["errors"][0]["pointer"]) == (422, pointer)


def test_small_losses_count_beside_one_of_fifteen_digits(module_client):
    small, giant = {"rating": "B", "exposure": 1.3, "count": 100}, {"rating": "A", "exposure": 1e15}
    request = {"model": "sp-factor", "lgd": 1, "confidence": [0.9]}
    alone, beside = (
        ask(module_client, portfolio={"positions": each}, **request)
        for each in ([small], [small, giant])
    )
    assert figures(beside, "var") == pytest.approx(figures(alone, "var"), abs=1.31)


@pytest.mark.parametrize(
    ("position", "options", "code"),
    [
        ({"lgd": 0.05}, {"loss": "migration", "rating_values": [1, 0.9, 0.8]}, "default_is_gain"),
        ({"duration": 5}, {"loss": "migration", "spreads": [0.4, 1, 1.8]}, "spreads_large"),
        ({"maturity": 0.5}, {}, "defaults_spread_evenly"),
        ({"maturity": 2.5}, {"expected_credit_loss": True}, "defaults_spread_evenly"),
        ({}, {"rating_map": {"mud": "low"}}, "map_key_unused"),
        ({}, {"as_of": "2030-01-01"}, "as_of_ignored"),
    ],
)
def test_what_is_doubtful_or_unused_is_warned_of(module_client, position, options, code):
    portfolio = {"positions": [{"rating": "mid", "lgd": 0.5} | position]}
    assert codes(ask(module_client, portfolio=portfolio, model=FACTOR, **options)) == {code}


def test_a_lifetime_without_maturity_lasts_at_least_twelve_months(module_client):
    request = {"portfolio": book({"rating": "mid"}), "model": FACTOR | {"period": 0.25}}
    result = ask(module_client, **request, horizon=0.25, expected_credit_loss=True)
    credit_loss = result["expected_credit_loss"]
    assert credit_loss["lifetime"] == credit_loss["twelve_month"] > 3 * result["expected_loss"]
