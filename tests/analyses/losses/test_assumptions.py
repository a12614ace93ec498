"""A result says what it rests on, and repeats the doubts about its inputs."""

import json

import pytest

from app.core.warning_codes import Severity
from tests.support.losses import (
    COUPLED,
    FACTOR,
    analysed,
    ask,
    codes,
    fallbacks,
    left_out,
    of,
    severities,
    small_book,
)
from tests.support.uploads import case, uploaded

PROBIT = json.loads(case("macro/scenario_other_name.model.json"))
DOUBTFUL = "Loan id,Rating,Exposure,Currency\nx,BBB,100,EUR\nx,B,200,JPY\ny,CC,350,EUR\n"
ANALYSES = {
    "losses": {"model": "sp-factor"},
    "what-ifs": {"model": "sp-factor", "add": [{"rating": "B", "lgd": 0.5}]},
    "comparisons": {"models": {"one": "sp-factor", "two": "sp-factor"}},
    "stress-tests": {"model": "sp-factor", "scenario_set": {"bad": {"factor": [2]}, "free": None}},
}


def results_in(answer):
    if "results" in answer:
        return list(answer["results"].values())
    return [answer["before"], answer["after"]] if "change" in answer else [answer]


@pytest.mark.parametrize("as_job", [False, True])
@pytest.mark.parametrize("route", ANALYSES)
def test_a_portfolio_s_doubts_are_in_every_result_once_and_in_order(module_client, route, as_job):
    portfolio = uploaded(module_client, "portfolios", DOUBTFUL, name="Tape", encoding="utf-8")
    answer = analysed(module_client, route, as_job, portfolio=portfolio["id"], **ANALYSES[route])
    for part in (answer, *results_in(answer)):
        listed = [warning["code"] for warning in part["warnings"]]
        assert listed.count("mixed_currencies") == listed.count("repeated_ids") == 1
        assert severities(part)["mixed_currencies"] == "high"
        ranks = [list(Severity).index(warning["severity"]) for warning in part["warnings"]]
        assert ranks == sorted(ranks)
    assert {result["assumptions"]["portfolio"] for result in results_in(answer)} == {"Tape"}


@pytest.fixture(scope="module")
def doubtful_series(module_client):
    rows = [f"2026-{month:02},-2.5,{month if month % 3 == 1 else ''}" for month in range(1, 13)]
    file = "\n".join(["Date,GDP growth,Quarterly rate", *rows])
    series = uploaded(module_client, "macro-series", file, name="Slump")
    doubts = {one["code"] for one in series["warnings"] if one["severity"] != "low"}
    assert doubts
    return series["id"], doubts


@pytest.mark.parametrize("as_job", [False, True])
def test_a_scenario_s_doubts_follow_it(module_client, doubtful_series, as_job):
    series, doubts = doubtful_series
    clean = uploaded(module_client, "macro-series", "Date,GDP growth\n2026,1\n2027,1\n")["id"]
    request = {"portfolio": of({"rating": "B"}), "model": PROBIT}
    loss = analysed(module_client, "losses", as_job, **request, scenario=series)
    forecast = analysed(module_client, "forecasts", model=PROBIT, scenario=series)
    for answer in (loss, forecast):
        assert doubts <= codes(answer)
        assert answer["assumptions"]["scenario"] == "Slump"
    scenarios = {"bad": series, "good": clean}
    test = analysed(module_client, "stress-tests", as_job, **request, scenario_set=scenarios)
    assert not doubts & codes(test["results"]["good"])
    repeated = [one["detail"] for one in test["warnings"] if one["code"] in doubts]
    assert repeated
    assert all(detail.startswith("Scenario 'bad': Macro series: ") for detail in repeated)


@pytest.mark.parametrize(("exposure", "severity"), [(1, "medium"), (100, "high")])
def test_a_missing_lgd_is_as_grave_as_its_share_in_every_list(module_client, exposure, severity):
    known = {"rating": "mid", "sector": "north", "exposure": 1000, "lgd": 0.4}
    portfolio = of(known, known | {"exposure": exposure, "lgd": None})
    result = ask(module_client, portfolio=portfolio, model=FACTOR)
    assert severities(result)["lgd_assumed"] == severity
    assert fallbacks(result) == {"lgd": (1, 1, exposure)}
    # Only the second holding has the warning, so the what-if's list rewords it.
    add = [portfolio["positions"][1]]
    what_if = analysed(module_client, "what-ifs", portfolio=of(known), model=FACTOR, add=add)
    (warning,) = [one for one in what_if["warnings"] if one["code"] == "lgd_assumed"]
    assert (warning["detail"][:7], warning["severity"]) == ("After: ", severity)


def test_a_model_without_migration_is_doubted_where_migration_counts(module_client):
    scale = uploaded(module_client, "matrices", case("matrices/master_scale_pds.csv"))
    book = uploaded(module_client, "portfolios", case("portfolios/master_scale_book.csv"))
    model = FACTOR | {"ratings": scale["ratings"], "matrix": scale["id"]}
    request = {"portfolio": book["id"], "model": model}
    result = ask(module_client, **request)
    assert result["expected_loss"] == pytest.approx(33.25)
    assert severities(result)["no_migration"] == "medium"
    for answer in (
        ask(module_client, **request, horizon=3),
        ask(module_client, **request, loss="migration", rating_values=[1, 0.9, 0.8]),
        analysed(module_client, "forecasts", model=model, horizon=3),
    ):
        assert severities(answer)["no_migration"] == "high"


def test_a_comparison_names_the_models_that_a_warning_concerns(module_client):
    doubted = FACTOR | {"warnings": [{"code": "mine", "detail": "A guess.", "severity": "high"}]}
    models = {"a": doubted, "b": COUPLED, "c": doubted | {"asset_correlation": 0.1}}
    answer = analysed(module_client, "comparisons", portfolio=of(*small_book()), models=models)
    assert answer["warnings"][0] == {
        "code": "mine",
        "detail": "Under 'a', 'c': A guess.",
        "severity": "high",
    }


def test_each_fallback_has_the_positions_and_exposure_that_it_touched(module_client):
    portfolio = of(
        {"rating": "BB", "exposure": 1, "lgd": 0.5, "pd": 0.01, "maturity": 2},
        {"rating": "CC", "exposure": 2, "maturity": 500},
        {"rating": "G4", "exposure": 4, "lgd": 0.5, "count": 2},
        {"pd": 0.03, "exposure": 16, "maturity": 1},
        {"exposure": 32, "lgd": 0.5, "maturity": 1},
        {"rating": "D", "exposure": 64},
        {"rating": "B", "exposure": 128, "maturity": 0},
        name="Mixed bag",
    )
    request = {"portfolio": portfolio, "model": "sp-factor", "lgd": 0.45, "horizon": 2}
    request |= {"rating_map": {"G4": "Ba1"}, "unrated": "B"}
    result = ask(module_client, **request, expected_credit_loss=True)
    used = fallbacks(result)
    assert used.pop("lifetime_cut")[1:] == (1, 2)
    assert used == {
        "lgd": (0.45, 4, 210),
        "rating_map": ({"G4": "BB"}, 2, 8),
        "ratings_merged": ({"CC": "CCC"}, 1, 2),
        "unrated": ("B", 1, 32),
        "own_pd": (None, 1, 16),
        "rating_over_pd": (None, 1, 1),
        "lifetime": (2, 3, 136),
        "past_maturity": (None, 1, 128),
    }
    assert left_out(result) == {"already_defaulted": (1, 64)}
    names = {name: result["assumptions"][name] for name in ("portfolio", "model", "scenario")}
    assert names == {"portfolio": "Mixed bag", "model": "sp-factor", "scenario": None}
    assert (result["assumptions"]["positions"], result["assumptions"]["exposure"]) == (7, 187)
    by_pd = fallbacks(ask(module_client, **request, pd_source="position", loss="count"))
    assert by_pd["own_pd"] == (None, 2, 17)
    assert by_pd["rating_for_missing_pd"] == (None, 4, 138)
    assert "lgd" not in by_pd


def test_what_the_upload_left_out_and_its_currency_are_told(module_client):
    file = (
        "Name,Rating,Exposure,Kind,Currency\na,B,100,bond,EUR\nb,B,-5,swap,EUR\nc,B,30,cash,EUR\n"
    )
    options = {"negative": "drop", "where_not": "Kind:cash"}
    request = {"portfolio": uploaded(module_client, "portfolios", file, **options)["id"]}
    what_if = analysed(module_client, "what-ifs", **request, **ANALYSES["what-ifs"])
    for result in (ask(module_client, **request, model="sp-factor"), what_if["after"]):
        assert left_out(result) == {"filtered": (1, 30), "negative": (1, -5)}
        assert result["assumptions"]["currency"] == "EUR"


def test_any_change_of_a_modelling_input_shows(module_client):
    book = small_book(6, lgd=[None, 0.5], pd=[0.02], duration=[3])
    request = {"portfolio": of(*book), "model": FACTOR}
    changes = [
        {},
        {"portfolio": of(*book[:5], book[5] | {"lgd": 0.6})},
        {"model": FACTOR | {"asset_correlation": 0.3}},
        {"horizon": 2},
        {"lgd": 0.4},
        {"lgd": 0.5},
        {"loss": "count"},
        {"pd_source": "position"},
        {"rating_map": {"mid": "low"}},
        {"scenario": {"factor": [1]}},
        {"scenario": {"factor": [2]}},
        {"as_of": "2030-01-01"},
        {"discount_rate": 0.02},
        {"currency": "EUR"},
        {"ccf": 0.5},
        {"repayment": "linear"},
        {"loss": "migration", "spreads": [0.01, 0.02, 0.03]},
        {"loss": "migration", "spreads": [0.01, 0.02, 0.04]},
    ]
    said = [ask(module_client, **request | change)["assumptions"] for change in changes]
    assert len({json.dumps(one) for one in said}) == len(changes)
    assert ask(module_client, **request, method="monte_carlo")["assumptions"] == said[0]


def test_a_cached_answer_is_not_given_under_another_name(module_client):
    for name in ("First", "Second"):
        portfolio = uploaded(module_client, "portfolios", "Rating,EAD\nB,1\n", name=name)
        series = uploaded(
            module_client, "macro-series", "Date,GDP growth\n2026,1\n2027,1", name=name
        )
        request = {"model": PROBIT, "scenario": series["id"]}
        said = ask(module_client, **request, portfolio=portfolio["id"])["assumptions"]
        assert (said["portfolio"], said["scenario"]) == (name, name)
        assert analysed(module_client, "forecasts", **request)["assumptions"]["scenario"] == name
        inline = ask(module_client, portfolio=of({"rating": "B"}, name=name), model="sp-factor")
        assert inline["assumptions"]["portfolio"] == name
