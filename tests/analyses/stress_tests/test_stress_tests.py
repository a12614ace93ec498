import numpy as np
import pytest
from scipy.stats import binom, norm

from app.analyses.stress_tests.schemas import StressTestRequest
from app.resources.models.examples import EXAMPLES
from tests.support.jobs import job_result
from tests.support.losses import codes
from tests.support.macro import answered, quarterly_series, refused

PROBIT = EXAMPLES["macro_probit"]["value"]
LOSSES = {
    "portfolio": {"positions": [{"rating": "B", "count": 200, "lgd": 1}]},
    "model": {
        "kind": "factor",
        "ratings": ["B"],
        "matrix": [[0.98, 0.02]],
        "asset_correlation": 0.2,
    },
}
SCENARIOS = {"calm": {"factor": [0]}, "storm": {"factor": [2.5]}}
WEIGHTED = LOSSES | {"scenario_set": SCENARIOS, "weights": {"storm": 0.1, "calm": 0.9}}
DEFAULT_RATES = norm.cdf((norm.ppf(0.02) + np.sqrt(0.2) * np.array([0, 2.5])) / np.sqrt(0.8))
MIXED = binom.pmf(np.arange(201)[:, None], 200, DEFAULT_RATES) @ [0.9, 0.1]


def test_each_result_is_that_of_a_loss_request_and_a_forecast(module_client):
    scenarios = SCENARIOS | {"any": None}
    answer = answered(module_client, "stress-tests", **LOSSES, scenario_set=scenarios)
    assert list(answer["results"]) == list(scenarios)
    assert "weighted" not in answer
    for name, scenario in scenarios.items():
        alone = answered(module_client, "losses", **LOSSES, scenario=scenario)
        forecast = answered(module_client, "forecasts", model=LOSSES["model"], scenario=scenario)
        result = answer["results"][name]
        assert {field: result[field] for field in alone} == alone
        assert all(result[field] == forecast[field] for field in ("matrices", "pd_curves"))


def test_weights_give_the_mixture_of_two_binomials(module_client):
    weighted = answered(module_client, "stress-tests", **WEIGHTED)["weighted"]
    losses = np.arange(201)
    assert weighted["expected_loss"] == pytest.approx(MIXED @ losses)
    assert weighted["standard_deviation"] ** 2 == pytest.approx(
        np.cov(losses, aweights=MIXED, ddof=0)
    )
    for risk in weighted["risk"]:
        var = np.searchsorted(MIXED.cumsum(), risk["confidence"])
        shortfall = var + MIXED @ np.maximum(losses - var, 0) / (1 - risk["confidence"])
        assert (risk["var"], risk["expected_shortfall"]) == pytest.approx((var, shortfall))
    assert weighted["expected_credit_loss"]["twelve_month"] == pytest.approx(MIXED @ losses)


def test_a_job_simulates_the_same_mixture(module_client):
    body = WEIGHTED | {"seed": 1, "paths": 50_000, "confidence": [0.99]}
    simulated = job_result(
        module_client, module_client.post("/v1/simulations/stress-tests", json=body)
    )
    assert simulated["results"]["storm"]["method"] == "monte_carlo"
    (exact,) = answered(module_client, "stress-tests", **body)["weighted"]["risk"]
    low, high = simulated["weighted"]["risk"][0]["expected_shortfall_interval"]
    assert low < exact["expected_shortfall"] < high < 1.01 * low


def test_what_a_macro_scenario_leaves_unexplained_keeps_the_tail(module_client):
    slump = quarterly_series(module_client, 2025, **{"GDP growth": [-3] * 4})
    book = {"positions": [{"rating": "SG", "count": 5000, "lgd": 1}]}
    request = {"portfolio": book, "scenario_set": {"slump": slump}}
    ours, papers = (
        answered(module_client, "stress-tests", model=model, **request)["results"]["slump"]
        for model in (PROBIT, PROBIT | {"residual_sd": 0})
    )
    rate = norm.cdf(norm.ppf(0.04) + 0.5)
    assert papers["standard_deviation"] == pytest.approx(np.sqrt(5000 * rate * (1 - rate)))
    assert ours["standard_deviation"] > 5 * papers["standard_deviation"]
    assert ours["expected_loss"] == pytest.approx(5000 * ours["matrices"][0][1][-1])


def test_scenarios_that_start_apart_get_a_warning(module_client):
    scenarios = {
        str(year): quarterly_series(module_client, year, **{"GDP growth": [1] * 8})
        for year in (2025, 2026)
    }
    request = LOSSES | {"model": PROBIT, "scenario_set": scenarios}
    assert "different_starts" in codes(answered(module_client, "stress-tests", **request))
    together = answered(module_client, "stress-tests", **request, as_of="2026-01-01")
    assert "different_starts" not in codes(together)


def test_the_documented_example_works(module_client):
    (example,) = StressTestRequest.model_config["json_schema_extra"]["examples"]
    answer = answered(module_client, "stress-tests", **example)
    baseline, adverse = (
        each["expected_credit_loss"]["lifetime"] for each in answer["results"].values()
    )
    lifetime = answer["weighted"]["expected_credit_loss"]["lifetime"]
    assert baseline < lifetime == pytest.approx(0.8 * baseline + 0.2 * adverse)


@pytest.mark.parametrize("route", ["stress-tests", "simulations/stress-tests"])
@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"weights": {"calm": 1}}, "/weights"),
        ({"weights": {"calm": 0.5, "storm": 0.4}}, "/weights"),
        ({"scenario": {"factor": [0]}}, "/scenario"),
        ({"scenario_set": {}}, "/scenario_set"),
        ({"horizon": 2}, "/scenario_set/calm/factor"),
        ({"scenario_set": {"up/down": "nothing"}}, "/scenario_set/up~1down"),
    ],
)
def test_a_bad_request_names_its_place(module_client, route, changes, pointer):
    body = LOSSES | {"scenario_set": SCENARIOS} | changes
    assert refused(module_client, route, **body)[0] == pointer


def test_too_much_for_an_inline_answer_points_to_the_job(module_client):
    _, detail = refused(module_client, "stress-tests", **WEIGHTED, method="monte_carlo")
    assert "/v1/simulations/stress-tests" in detail


def lifetimes(client, model, **quarters):
    """Of a four-year loan under flat scenarios so long, with each one's losses by year."""
    scenarios = {
        name: quarterly_series(client, 2025, **{"GDP growth": [-2] * length})
        for name, length in quarters.items()
    }
    loan = {"rating": model["ratings"][1], "lgd": 1, "maturity": 4}
    request = {"portfolio": {"positions": [loan]}, "model": model, "method": "normal"}
    answer = answered(
        client, "stress-tests", **request, scenario_set=scenarios, expected_credit_loss=True
    )
    by_year = answered(
        client, "losses", **request, scenario=scenarios["long"], horizon=4, term_structure=True
    )
    results = answer["results"].values()
    found = [result["expected_credit_loss"]["lifetime"] for result in results]
    return answer, found, [year["expected_loss"] for year in by_year["term_structure"]]


def test_a_lifetime_goes_on_after_a_macro_scenario(module_client):
    answer, (long, short), by_year = lifetimes(module_client, PROBIT, long=20, short=9)
    assert long == pytest.approx(by_year[3], rel=1e-3)
    assert 1.2 * by_year[1] < short < 0.95 * long
    assert "scenario_ended" in codes(answer["results"]["short"]) - codes(answer["results"]["long"])


def test_a_lifetime_that_one_scenario_cuts_short_is_warned_of_at_the_top(module_client):
    without_history = PROBIT | {"macro": {"covariates": PROBIT["macro"]["covariates"]}}
    answer, (_, short), by_year = lifetimes(module_client, without_history, long=20, short=9)
    assert short == pytest.approx(by_year[1], rel=1e-3)
    (warning,) = (each for each in answer["warnings"] if each["code"] == "lifetime_cut")
    assert "'short': The lifetime of 1 positions was cut to 2 years" in warning["detail"]


@pytest.mark.parametrize("quarters", [4, 3])
def test_a_lifetime_warns_of_a_wild_value_beyond_the_horizon(module_client, quarters):
    scenario = quarterly_series(module_client, 2025, **{"GDP growth": [2] * 4 + [-200] * quarters})
    loan = {"rating": "SG", "lgd": 1, "maturity": 2}
    values = {"GDP growth": np.random.default_rng(0).normal(2, 1, 40).tolist()}
    history = {"start": "2015-01-01", "months_per_step": 3, "values": values}
    model = PROBIT | {"macro": PROBIT["macro"] | {"ranges": [[-3, 4]], "history": history}}
    request = {"portfolio": {"positions": [loan]}, "model": model, "scenario": scenario}
    plain, with_lifetime = (
        codes(answered(module_client, "losses", **request, expected_credit_loss=wanted))
        for wanted in (False, True)
    )
    assert "outside_fitted_range" in with_lifetime - plain


def test_a_gap_in_a_scenario_beyond_the_horizon_is_refused_for_a_lifetime(module_client):
    scenario = quarterly_series(module_client, 2025, **{"GDP growth": [2] * 5 + [""] + [2] * 6})
    loan = {"rating": "SG", "lgd": 1, "maturity": 5}
    request = {"portfolio": {"positions": [loan]}, "model": PROBIT, "scenario": scenario}
    pointer, detail = refused(module_client, "losses", **request, expected_credit_loss=True)
    assert pointer == "/scenario"
    assert "GDP growth" in detail
