"""A scenario whose variables have other names than the model's."""

import json

import numpy as np
import pytest
from scipy.stats import norm

from tests.support.losses import analysed, ask, codes, of, questions, refusal
from tests.support.uploads import case, uploaded

MODEL = json.loads(case("macro/scenario_other_name.model.json"))
TWO = MODEL | {
    "centre": [2, 5],
    "slopes": [[-0.05, 0.02], [-0.1, 0.04]],
    "macro": {"covariates": ["GDP growth", "Unemployment"]},
}
BOOK = of({"rating": "SG", "exposure": 1000, "lgd": 1})
RENAMED = {"GDP_Growth_Rate": "GDP growth"}


def speculative_pd(shift):
    """The probit's threshold, moved by the covariates, with the residual integrated out."""
    return norm.cdf(norm.ppf(0.04) + shift / np.hypot(1, MODEL["residual_sd"]))


def series(client, **columns):
    rows = [["Date", *columns], *([year, *columns.values()] for year in (2026, 2027))]
    file = "\n".join(",".join(map(str, row)) for row in rows)
    return uploaded(client, "macro-series", file)["id"]


@pytest.fixture(scope="module")
def other_name(module_client):
    return uploaded(module_client, "macro-series", case("macro/scenario_other_name.csv"))["id"]


@pytest.mark.parametrize("as_job", [False, True])
def test_the_refusal_leads_to_the_scenario_s_loss(module_client, other_name, as_job):
    request = {"portfolio": BOOK, "model": MODEL, "scenario": other_name}
    problem = refusal(module_client, "/v1/simulations" if as_job else "/v1/losses", **request)
    assert questions(problem, "variable_map") == {"GDP_Growth_Rate": ["GDP growth"]}
    assert problem["errors"][0]["pointer"] == "/scenario"
    result = analysed(module_client, "losses", as_job, **request, variable_map=RENAMED)
    assert result["expected_loss"] == pytest.approx(1000 * speculative_pd(0.45), rel=1e-6)
    assert result["assumptions"]["options"]["variable_map"] == RENAMED
    assert "map_key_unused" not in codes(result)


def test_forecasts_and_what_ifs_take_the_map(module_client, other_name):
    request = {"model": MODEL, "scenario": other_name}
    assert questions(refusal(module_client, "/v1/forecasts", **request), "variable_map")
    request |= {"variable_map": RENAMED}
    forecast = analysed(module_client, "forecasts", **request)
    assert forecast["pd_curves"]["cumulative_pd"][1] == pytest.approx([speculative_pd(0.45)])
    what_if = analysed(module_client, "what-ifs", **request, portfolio=BOOK, add=[{"rating": "B"}])
    assert what_if["change"]["expected_loss"] == pytest.approx(speculative_pd(0.45), rel=1e-6)


def test_the_lifetime_follows_the_mapped_scenario(module_client, other_name):
    same = uploaded(module_client, "macro-series", "Date,GDP growth\n2026,-2.5\n2027,0.5")["id"]
    request = {"portfolio": of({"rating": "B", "maturity": 2}), "model": MODEL, "discount_rate": 0}
    mapped = ask(module_client, **request, scenario=other_name, variable_map=RENAMED)
    named = ask(module_client, **request, scenario=same)
    assert mapped["expected_credit_loss"] == named["expected_credit_loss"]


def test_each_missing_variable_is_one_question_about_its_likeliest_name(module_client):
    scenario = series(module_client, Oil=80, Unemployment_rate=9, Real_GDP_growth=-1)
    request = {"portfolio": BOOK, "model": TWO, "scenario": scenario}
    asked = questions(refusal(module_client, **request), "variable_map")
    assert asked == {
        "Real_GDP_growth": ["GDP growth", "Unemployment"],
        "Unemployment_rate": ["Unemployment", "GDP growth"],
    }
    result = ask(module_client, **request, variable_map={key: asked[key][0] for key in asked})
    assert result["expected_loss"] == pytest.approx(1000 * speculative_pd(0.3 + 0.16), rel=1e-6)


def test_a_scenario_with_nothing_to_spare_offers_no_map(module_client):
    scenario = series(module_client, gdp_growth=1)
    problem = refusal(module_client, portfolio=BOOK, model=TWO, scenario=scenario)
    assert "'Unemployment'" in problem["detail"]
    assert not questions(problem, "variable_map")


def test_the_map_comes_before_a_variable_of_the_same_name_and_must_be_clear(module_client):
    scenario = series(module_client, gdp_growth=2, Severe=-3, Mild=1)
    request = {"portfolio": BOOK, "model": MODEL, "scenario": scenario}
    result = ask(module_client, **request, variable_map={"severe": "gdp growth"})
    assert result["expected_loss"] == pytest.approx(1000 * speculative_pd(0.5), rel=1e-6)
    both = dict.fromkeys(["Severe", "Mild"], "GDP growth")
    (cause,) = refusal(module_client, **request, variable_map=both)["errors"]
    assert cause["pointer"] == "/variable_map"


@pytest.mark.parametrize("route", ["losses", "forecasts"])
def test_keys_without_effect_are_warned_of(module_client, other_name, route):
    book = {"portfolio": BOOK} if route == "losses" else {}
    request = {"model": MODEL, "scenario": other_name, "variable_map": RENAMED | {"CPI": "Prices"}}
    warnings = analysed(module_client, route, **book, **request)["warnings"]
    (detail,) = [one["detail"] for one in warnings if one["code"] == "map_key_unused"]
    assert "'CPI'" in detail
    assert "GDP" not in detail
    book = {"portfolio": of({"rating": "B"})} if book else {}
    free = analysed(module_client, route, **book, model="sp-factor", variable_map=RENAMED)
    assert "map_key_unused" in codes(free)


@pytest.mark.parametrize("as_job", [False, True])
def test_a_stress_test_s_scenarios_may_each_have_a_name(module_client, other_name, as_job):
    scenarios = {"bad": other_name, "good": series(module_client, Output=3)}
    request = {"portfolio": BOOK, "model": MODEL, "scenario_set": scenarios}
    problem = refusal(module_client, "/v1/stress-tests", **request)
    assert [(cause["pointer"], cause["value"]) for cause in problem["errors"]] == [
        ("/scenario_set/bad", "GDP_Growth_Rate"),
        ("/scenario_set/good", "Output"),
    ]
    names = RENAMED | {"Output": "GDP growth"}
    answer = analysed(module_client, "stress-tests", as_job, **request, variable_map=names)
    losses = [result["expected_loss"] for result in answer["results"].values()]
    assert losses == pytest.approx(1000 * speculative_pd(np.array([0.45, -0.1])), rel=1e-6)
    assert all("map_key_unused" not in codes(one) for one in (answer, *answer["results"].values()))


@pytest.mark.parametrize("as_job", [False, True])
def test_a_comparison_s_models_may_each_have_a_name(module_client, other_name, as_job):
    models = {"one": MODEL, "two": MODEL | {"macro": {"covariates": ["Output"]}}}
    request = {"portfolio": BOOK, "models": models, "scenario": other_name}
    request |= {"variable_map": RENAMED, "variable_maps": {"two": {"GDP_Growth_Rate": "Output"}}}
    spread = analysed(module_client, "comparisons", as_job, **request)["spread"]["expected_loss"]
    assert spread["low"] == spread["high"] == pytest.approx(1000 * speculative_pd(0.45), rel=1e-6)
