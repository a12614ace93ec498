"""The multivariate chain over HTTP, from a history to its losses and forecasts."""

import numpy as np
import pytest

from tests.support.chain_examples import SERIES, wandering_panel
from tests.support.jobs import job_result
from tests.support.losses import ask, codes, figures, refusal

LABELS = {"1": "A", "2": "BBB", "3": "BB", "4": "D", "-": "NR"}
MIDDLE = {"positions": [{"id": name, "rating": "BBB"} for name in SERIES]}
BY_GRADE = {"A": 0, "BBB": 1, "BB": 5}

# Two independent series that may default, as a model written by hand.
PAIR = {
    "kind": "multivariate_chain",
    "ratings": ["A", "B"],
    "series": ["x", "y"],
    "matrices": {name: [[0.8, 0.1, 0.1], [0.2, 0.5, 0.3], [0, 0, 1]] for name in "xy"},
    "positive_weights": [[1, 0], [0, 1]],
    "state": {"x": "A", "y": "B"},
}
LOANS = {
    "positions": [
        {"obligor": "x", "rating": "A", "exposure": 60, "lgd": 0.5, "duration": 2},
        {"obligor": "x", "rating": "A", "exposure": 40, "lgd": 0.25, "duration": 5},
        {"id": "y", "rating": "B", "exposure": 10, "lgd": 0.8, "duration": 1},
    ]
}


def request_for(client, series=SERIES):
    events = [
        {"obligor": name, "date": f"{2000 + year}-12-31", "rating": LABELS[grade]}
        for name, path in series.items()
        for year, grade in enumerate(path)
        if grade != " "
    ]
    response = client.post("/v1/histories", json={"events": events})
    return {"kind": "multivariate_chain", "history": response.json()["id"]}


def fit(client, request, **fields):
    return job_result(client, client.post("/v1/fits", json=request | fields))


@pytest.fixture(scope="module")
def example(module_client):
    return request_for(module_client)


@pytest.fixture(scope="module")
def fitted(module_client, example):
    return fit(module_client, example)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"method": "linear_program", "norm_bound": 1}, (-53.4746, 204.116, 5.1204, 11, 12.0866)),
        ({"norm_bound": 1}, (-49.4099, 195.986, 5.6390, 11, 12.9734)),
        ({}, (-48.0968, 193.360, 5.3429, 11, 12.4628)),
    ],
)
def test_the_reference_values(module_client, example, fields, expected):
    result = fit(module_client, example, **fields)
    loss = ask(module_client, portfolio=MIDDLE, model=result["model_id"], grade_losses=BY_GRADE)
    risk = loss["risk"][0]
    assert result["converged"]
    assert (loss["method"], loss["loss"]) == ("exact", "migration")
    found = (result["log_likelihood"], result["bic"], loss["expected_loss"])
    assert (*found, risk["var"], risk["expected_shortfall"]) == pytest.approx(expected, abs=1e-3)
    assert "no_observed_default" in codes(loss)


@pytest.mark.parametrize("variant", ["parsimonious", "siu", "independent"])
def test_the_model_as_json_is_the_fitted_chain(module_client, example, variant):
    result = fit(module_client, example, variant=variant)
    assert module_client.post("/v1/models", json=result["model"]).status_code == 201
    answer = module_client.post("/v1/forecasts", json={"model": result["model"], "horizon": 100})
    for name, series in answer.json()["by_series"].items():
        assert series["start"] == LABELS[SERIES[name][-1]]
        stationary = result["diagnostics"]["stationary"][name]
        assert series["distributions"][-1] == pytest.approx(stationary)
        assert series["stationary"] == pytest.approx(stationary)


def test_bic_chooses_the_variant_and_the_bound(module_client, example):
    result = fit(module_client, example, variant="auto", norm_bound="auto")
    assert result["diagnostics"]["variant"] == "independent"
    assert len(result["diagnostics"]["candidates"]) == 13
    assert result["bic"] == pytest.approx(155.586, abs=1e-3)
    # The paper's Table 4.1 chooses this bound too.
    result = fit(module_client, example, method="linear_program", norm_bound="auto")
    assert result["diagnostics"]["norm_bound"] == 1


def test_the_cycle_is_the_share_downgraded(fitted):
    cycle = fitted["diagnostics"]["cycle"]
    assert cycle["periods"][:2] == ["2000-12-31", "2001-12-31"]
    assert cycle["series"][0]["values"][:3] == pytest.approx([1 / 3, 0, 1 / 3])


def test_what_the_series_leave_open_is_warned_of(module_client, example):
    assert "rating_never_held" in codes(fit(module_client, example, grades="scale"))
    unbounded = fit(module_client, example, method="linear_program")
    assert "observed_moves_ruled_out" in codes(unbounded)
    short = request_for(module_client, {"x": "11214", "y": "22122", "late": "  121"})
    result = fit(module_client, short, obligors=["y", "x"])
    assert result["model"]["series"] == ["y", "x"]
    assert {"few_periods", "rows_not_identified", "default_not_absorbing"} <= codes(result)
    details = {warning["code"]: warning["detail"] for warning in result["warnings"]}
    assert details["no_observed_default"].startswith("'y' never defaulted")


def test_a_siu_model_too_large_to_post_again_is_refused(module_client):
    request = request_for(module_client, {f"n{index}": "1234" for index in range(180)})
    problem = refusal(module_client, "/v1/fits", **request, variant="siu")
    assert "at most 700, not 180 × 4" in problem["detail"]


@pytest.mark.parametrize(
    ("series", "words"),
    [
        ({"x": "12122", "late": " 1221"}, "late on 2000-12-31"),
        ({"x": "12122", "short": "221"}, "short on 2003-12-31"),
        ({"x": "12122", "withdrawn": "2-122"}, "withdrawn on 2001-12-31"),
        ({"x": "12", "y": "21"}, "at least 2 periods"),
        ({"x": "222", "y": "222"}, "stays in 'BBB'"),
        ({f"n{index}": "121" for index in range(201)}, "at most 200 series"),
    ],
)
def test_unfit_series_are_refused_before_the_job(module_client, series, words):
    problem = refusal(module_client, "/v1/fits", **request_for(module_client, series))
    assert words in problem["detail"]


def test_a_history_of_changes_carries_its_ratings_forward(module_client):
    sparse = fit(module_client, request_for(module_client, {"x": "1 2 1", "y": "21   "}))
    full = fit(module_client, request_for(module_client, {"x": "11221", "y": "21111"}))
    assert sparse["model"] == full["model"]


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"variant": "siu", "norm_bound": 1}, "/norm_bound"),
        ({"norm_bound": 0}, "/norm_bound"),
        ({"obligors": ["A", "Z"]}, "/obligors"),
    ],
)
def test_bad_options_are_refused(module_client, example, fields, pointer):
    assert refusal(module_client, "/v1/fits", **example | fields)["errors"][0]["pointer"] == pointer


def test_losses_by_series_and_exposure(module_client, fitted):
    request = {"model": fitted["model_id"], "horizon": 3}
    plain = ask(module_client, **request, portfolio=MIDDLE, grade_losses=[0, 1, 5])
    doubled = {"positions": [each | {"exposure": 2} for each in MIDDLE["positions"]]}
    tables = {"A": [0, 1, 5], "B": BY_GRADE, "C": {"Ba2": 5, "A2": 0, "Baa2": 1}}
    scaled = ask(module_client, **request, portfolio=doubled, grade_losses=tables)
    assert figures(scaled, "var") == [2 * var for var in figures(plain, "var")]


def test_a_simulation_brackets_the_exact_answer(module_client, fitted):
    request = {"model": fitted["model_id"], "portfolio": MIDDLE, "grade_losses": BY_GRADE}
    request |= {"horizon": 3, "term_structure": True, "confidence": [0.9]}
    exact = ask(module_client, **request)
    sampled = ask(module_client, **request, method="monte_carlo")
    assert sampled["accuracy"]["paths"] == 100_000
    assert [year["horizon"] for year in exact["term_structure"]] == [1, 2, 3]
    assert exact["term_structure"][0]["expected_loss"] == pytest.approx(5.3429, abs=1e-3)
    low, high = sampled["risk"][0]["expected_shortfall_interval"]
    assert low < exact["risk"][0]["expected_shortfall"] < high
    assert ask(module_client, **request, method="monte_carlo")["risk"] == sampled["risk"]


def test_a_large_chain_is_simulated_beyond_one_period(module_client):
    paths = wandering_panel(20, 3, 25, np.random.default_rng(0)).paths + 1
    series = {f"n{index}": "".join(map(str, path)) for index, path in enumerate(paths.T)}
    model = fit(module_client, request_for(module_client, series))["model"]
    positions = [{"id": name, "rating": grade} for name, grade in model["state"].items()]
    request = {"model": model, "portfolio": {"positions": positions}, "grade_losses": [0, 1, 5]}
    assert ask(module_client, **request)["method"] == "exact"
    sampled = ask(module_client, **request, horizon=4, paths=20_000)
    assert sampled["method"] == "monte_carlo"
    forecast = module_client.post("/v1/forecasts", json={"model": model, "horizon": 4}).json()
    mean = sum(
        np.dot(one["distributions"][-1], [0, 1, 5]) for one in forecast["by_series"].values()
    )
    assert sampled["expected_loss"] == pytest.approx(mean, rel=0.01)
    assert "3^20" in refusal(module_client, **request, horizon=4, method="exact")["detail"]


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"loss": "count"},
        {"loss": "migration", "rating_values": {"A": 1, "B": 0.9}},
        {"loss": "migration", "spreads": [0.01, 0.04]},
    ],
)
def test_independent_series_lose_what_uncorrelated_obligors_lose(module_client, fields):
    matrix = PAIR["matrices"]["x"]
    factor = {"kind": "factor", "ratings": ["A", "B"], "matrix": matrix, "asset_correlation": 0}
    chain, other = (
        ask(module_client, portfolio=LOANS, model=model, horizon=3, method="exact", **fields)
        for model in (PAIR, factor)
    )
    assert chain["warnings"] == []
    for name in ("expected_loss", "standard_deviation"):
        assert chain[name] == pytest.approx(other[name])
    assert figures(chain, "var") == pytest.approx(figures(other, "var"), rel=1e-3)


def test_a_series_in_default_is_left_out_but_still_pulls_its_followers(module_client):
    model = PAIR | {"positive_weights": [[1, 0], [0.5, 0.5]]}
    positions = [{"id": "x", "rating": "D", "exposure": 7}, {"id": "y", "rating": "A"}]
    result = ask(module_client, portfolio={"positions": positions}, model=model, lgd=0.5)
    assert result["already_defaulted"] == {"positions": 1, "exposure": 7}
    assert result["expected_loss"] == pytest.approx(0.5 * (0.5 + 0.5 * 0.1))
    assert "default_not_absorbing" in codes(result)


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"method": "normal"}, "/method"),
        ({"contributions": ["position"]}, "/contributions"),
        ({"scenario": {"factor": [1]}}, "/scenario"),
        ({"grade_losses": [0, 1]}, "/grade_losses"),
        ({"grade_losses": {"x": [0, 1, 2]}}, "/grade_losses"),
        ({"grade_losses": [0, 1, 2], "loss": "count"}, "/grade_losses"),
        ({"grade_losses": [0, 1, 2], "model": "sp-factor"}, "/grade_losses"),
        ({"portfolio": {"positions": [{"id": "z", "rating": "A"}]}}, "/portfolio/positions/0/id"),
        ({"portfolio": {"positions": [{"rating": "A"}]}}, "/portfolio/positions/0/id"),
        (
            {"portfolio": {"positions": [{"id": "x", "rating": "A", "maturity": 0.5}]}},
            "/portfolio/positions/0/maturity",
        ),
        ({"model": PAIR | {"state": {"x": "A"}}}, "/model/state"),
        ({"model": PAIR | {"state": {"x": "A", "y": "CCC"}}}, "/model/state/y"),
        ({"model": PAIR | {"negative_weights": [[0, 1], [0, 0]]}}, "/model/positive_weights/0"),
        ({"model": PAIR | {"cross_matrices": {"x": {"y": [[1]]}}}}, "/model/cross_matrices/x/y"),
    ],
)
def test_what_the_chain_cannot_honour_is_refused(module_client, fields, pointer):
    for route in ("/v1/losses", "/v1/simulations"):
        problem = refusal(module_client, route, **{"portfolio": LOANS, "model": PAIR} | fields)
        assert problem["errors"][0]["pointer"] == pointer


def test_a_discount_rate_of_0_is_warned_of_since_it_gives_no_credit_loss(module_client):
    result = ask(module_client, portfolio=LOANS, model=PAIR, discount_rate=0)
    assert "expected_credit_loss" not in result
    assert codes(result) == {"discount_rate_ignored"}


def test_a_chain_without_default_has_no_default_loss(module_client, fitted):
    problem = refusal(module_client, portfolio=MIDDLE, model=fitted["model_id"])
    assert "grade_losses" in problem["detail"]


def test_a_chain_can_be_compared_but_not_stressed(module_client):
    compared = module_client.post(
        "/v1/comparisons",
        json={"portfolio": LOANS, "models": {"chain": PAIR, "other": "sp-factor"}},
    )
    assert compared.status_code == 200, compared.text
    request = {"portfolio": LOANS, "model": PAIR}
    refusal(module_client, "/v1/stress-tests", **request, scenario_set={"bad": {"factor": [1]}})
    assert (
        "depend on each other"
        in refusal(module_client, "/v1/what-ifs", **request, remove=["y"])["detail"]
    )


def test_a_default_that_is_cured_within_a_period_counts(module_client):
    body = (
        "obligor,date,rating\na,2000-01-01,B\na,2003-05-01,D\na,2003-07-01,B\na,2005-07-01,BB\n"
        "b,2000-01-01,BB\nb,2004-03-01,B\nb,2010-01-01,BB\n"
    )
    history = module_client.post("/v1/histories", content=body).json()["id"]
    result = fit(module_client, {"kind": "multivariate_chain", "history": history})
    # Five years begin in B: three stay, one defaults and one ends in BB.
    assert result["model"]["matrices"]["a"][1] == pytest.approx([0.2, 0.6, 0.2])
    assert "cured_within_period" in {warning["code"] for warning in result["warnings"]}
