import re

import numpy as np
import pytest

from app.resources.models.examples import EXAMPLES
from app.risk.ratings.scale import LETTERS
from tests.support.intensity import BASELINE, Truth, simulated_spells
from tests.support.losses import METHODS, ask, cdf_at, codes, figures
from tests.support.macro import quarterly_series, refused
from tests.support.uploads import warnings_of

PLAIN = {"kind": "intensity", "ratings": LETTERS, "baseline": BASELINE.tolist()}
FRAIL = PLAIN | {"frailty": {"downgrade": {"alpha": 23.6}, "upgrade": {"alpha": 52}}}
SMALL = {"kind": "intensity", "ratings": ["A", "B"], "baseline": [[0, 0.1, 0], [0.1, 0, 0.2]]}
ONE = {"kind": "intensity", "ratings": ["B"], "baseline": [[-0.1, 0.1], [0, 0]]}


def portfolio_of(**counts):
    return {"positions": [{"rating": name, "count": n, "lgd": 1} for name, n in counts.items()]}


def test_the_documented_example_is_stored_and_used(module_client):
    example = EXAMPLES["intensity"]["value"]
    stored = module_client.post("/v1/models", json=example).json()
    result = ask(module_client, model=stored["id"], portfolio=portfolio_of(BBB=100, B=50))
    assert result["method"] == "exact" and result["expected_loss"] == pytest.approx(1.56, abs=0.05)


def test_frailty_fattens_the_tail_and_lowers_the_long_run_mean(module_client):
    request = {
        "portfolio": portfolio_of(AAA=5, AA=8, A=12, BBB=12, BB=7, B=4, CCC=2),
        "horizon": 30,
    }
    plain, frail = (ask(module_client, model=model, **request) for model in (PLAIN, FRAIL))
    assert frail["standard_deviation"] > 2.5 * plain["standard_deviation"]
    assert figures(frail, "var")[1] > figures(plain, "var")[2] + 10
    assert frail["expected_loss"] < plain["expected_loss"]


@pytest.fixture(scope="module")
def plainly_simulated():
    """Defaults within a year among 10 BB and 10 CCC obligors, each followed move by move."""
    rng, paths = np.random.default_rng(1), 10_000
    frailty = np.log(rng.gamma([3, 5], [1 / 3, 1 / 5], (paths, 2)))
    truth = Truth(np.zeros((12, 2)), np.repeat(frailty, 20, axis=0), (-1, 0), (1.2, 0))
    spells = simulated_spells(rng, truth, np.tile([4, 6], 10 * paths))
    return np.bincount(spells.obligor[spells.destination == 7] // 20, minlength=paths)


@pytest.mark.parametrize("method", METHODS)
def test_every_engine_agrees_with_a_plain_simulation(module_client, plainly_simulated, method):
    model = PLAIN | {
        "frailty": {"downgrade": {"alpha": 3}, "upgrade": {"alpha": 5}},
        "coefficients": {"downgrade": {"values": {"up": -1, "down": 1.2}}},
    }
    request = {"portfolio": portfolio_of(BB=10, CCC=10), "method": method, "paths": 20_000}
    result = ask(module_client, model=model, **request)
    assert result["expected_loss"] == pytest.approx(plainly_simulated.mean(), rel=0.025)
    assert result["standard_deviation"] == pytest.approx(plainly_simulated.std(), rel=0.025)
    if "normal" not in method:
        observed = np.bincount(plainly_simulated, minlength=21).cumsum() / len(plainly_simulated)
        assert cdf_at(result, range(21)) == pytest.approx(observed, abs=0.02)


def test_a_quarterly_scenario_drives_monthly_intensities(module_client):
    model = ONE | {
        "macro": {"covariates": ["jobless"]},
        "centres": {"jobless": 5},
        "coefficients": {"all": {"transitions": [["B", "D"]], "values": {"jobless": 0.5}}},
    }
    path = np.array([5, 7, 9, 6])
    scenario = quarterly_series(module_client, 2030, jobless=path)
    request = {"model": model, "portfolio": portfolio_of(B=1)}
    result = ask(module_client, scenario=scenario, **request)
    assert result["expected_loss"] == pytest.approx(-np.expm1(-0.1 * np.exp((path - 5) / 2).mean()))
    assert "shorter" in refused(module_client, "losses", scenario=scenario, horizon=2, **request)[1]
    assert refused(module_client, "losses", **request)[0] == "/scenario"


def test_a_portfolios_sector_and_tags_are_covariates(module_client):
    model = ONE | {
        "obligor_covariates": [{"name": "sector", "labels": ["firm", "bank"]}, {"name": "debt"}],
        "coefficients": {"downgrade": {"values": {"sector=bank": -1, "debt": 2}}},
    }
    positions = [
        {"rating": "B", "lgd": 1, "sector": "Bank", "tags": {"Debt": "0.25"}},
        {"rating": "B", "lgd": 1, "sector": "firm"},
    ]
    result = ask(module_client, model=model, portfolio={"positions": positions})
    assert result["expected_loss"] == pytest.approx(-np.expm1(-0.1 * np.exp([-0.5, 0])).sum())
    assert "covariate_assumed" in codes(result)


def test_a_shorter_period_allows_shorter_horizons(module_client):
    result = ask(
        module_client, model=ONE | {"period": 0.0833}, portfolio=portfolio_of(B=1), horizon=1.25
    )
    assert result["expected_loss"] == pytest.approx(-np.expm1(-0.125))


def record(events, expected):
    seen = {"first_year": 2020, "events": events, "expected": expected}
    return {"frailty": {"downgrade": {"alpha": 10, "record": seen}}}


@pytest.mark.parametrize(("last", "code"), [(100, "frailty_start"), (5, "frailty_start_unusual")])
def test_a_result_says_where_frailty_starts(module_client, last, code):
    model = ONE | record([100, 100, last], [100, 100, 100])
    result = ask(module_client, model=model, portfolio=portfolio_of(B=1000))
    detail = warnings_of(result)[code]
    stated = float(re.search(r"2023-01 .* is ([\d.]+) times for 'downgrade'", detail)[1])
    average = (200 + last) / 300
    assert stated == pytest.approx(result["expected_loss"] / (100 * average), rel=0.08)


def test_as_of_carries_the_frailty_forward(module_client):
    request = {"model": ONE | record([300], [100]), "portfolio": portfolio_of(B=1000)}
    soon, later = (ask(module_client, as_of=day, **request) for day in (None, "2026-01-01"))
    assert soon["expected_loss"] == pytest.approx(1000 * (1 - (1 + 0.031 / 1.1) ** -10), rel=1e-3)
    assert codes(later) - codes(soon) == {"frailty_carried_forward"}
    assert later["standard_deviation"] > 1.8 * soon["standard_deviation"]
    assert refused(module_client, "losses", as_of="9000-01-01", **request)[0] == "/as_of"


@pytest.mark.parametrize(
    ("change", "pointer", "complaint"),
    [
        ({"baseline": [[0.9, 0.1, 0], [0.1, 0.7, 0.2]]}, "/baseline/0/0", "not probabilities"),
        ({"baseline": [[0, -0.1, 0], [0.1, 0, 0.2]]}, "/baseline/0/1", "negative"),
        ({"baseline": [[0, 0.1], [0.1, 0]]}, "/baseline/0", "3 entries"),
        ({"baseline": [[0, 0, 0], [0, 0, 0]]}, "/baseline", "positive"),
        ({"period": 0.1}, "/period", "whole number of months"),
        ({"frailty": {"mine": {"alpha": 9}}}, "/frailty/mine/transitions", "may leave out"),
        ({"frailty": {"upgrade": {"alpha": 0.1}}}, "/frailty/upgrade/alpha", "1"),
        (record([1, 2], [1]), "/frailty/downgrade/record/expected", "as many years"),
        (record([1], [0]), "/frailty/downgrade/record/expected/0", "must expect"),
        (
            {"coefficients": {"upgrade": {"values": {"gdp": 1}}}},
            "/coefficients/upgrade/values/gdp",
            "not among this model's terms",
        ),
        ({"centres": {"gdp": 1}}, "/centres/gdp", "not among"),
        ({"macro": {"covariates": ["x", "x"]}}, "/macro", "More than one"),
        ({"recent_moves": [[0.7, 0.7], [0, 0]]}, "/recent_moves/0", "more than 1"),
    ],
)
def test_a_bad_model_is_refused_at_its_fault(module_client, change, pointer, complaint):
    found, detail = refused(module_client, "models", **SMALL | change)
    assert (found, complaint in detail) == (pointer, True), detail


@pytest.mark.parametrize(
    "change",
    [
        {"coefficients": {"downgrade": {"values": {"x": 1e-9, "down": 1.5}}}},
        {"frailty": {"downgrade": {"alpha": 5}}},
    ],
    ids=["momentum", "frailty"],
)
def test_a_scenario_without_effect_leaves_the_lifetime_as_it_is(module_client, change):
    values = {"x": np.random.default_rng(0).normal(size=40).tolist()}
    history = {"start": "2012-01-01", "months_per_step": 3, "values": values}
    model = {
        "kind": "intensity",
        "ratings": ["IG", "SG"],
        "baseline": [[0, 0.06, 0.001], [0.09, 0, 0.04]],
        "macro": {"covariates": ["x"], "history": history},
        "coefficients": {"downgrade": {"values": {"x": 1e-9}}},
    } | change
    loan = {"rating": "IG", "lgd": 1, "maturity": 5, "tags": {"last_move": "down"}}
    request = {"model": model, "portfolio": {"positions": [loan]}, "method": "normal"}
    free, ended = (
        ask(module_client, **request, expected_credit_loss=True, scenario=scenario)
        for scenario in (None, quarterly_series(module_client, 2022, x=[0] * 13))
    )
    assert "scenario_ended" in codes(ended)
    assert ended["expected_credit_loss"] == pytest.approx(free["expected_credit_loss"], rel=0.02)
