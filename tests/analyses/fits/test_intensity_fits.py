from dataclasses import replace

import numpy as np
import pytest

from tests.support.intensity import frailty_history, history_csv, macro_csv
from tests.support.losses import ask, codes, figures
from tests.support.macro import fitted, refused, uploaded, yearly_counts

PORTFOLIO = {"positions": [{"rating": rating, "count": 200, "lgd": 0.5} for rating in ("BBB", "B")]}


@pytest.fixture(scope="module")
def request_body(module_client):
    spells, series = frailty_history(3, 1500, years=8, alphas=(8, 8))
    sector = np.array(["bank", "firm", "firm"], dtype=object)[spells.obligor % 3]
    spells = replace(spells, covariates={"sector": sector, "Size": 1e6 * (spells.obligor % 7)})
    return {
        "kind": "intensity",
        "history": uploaded(module_client, "histories", history_csv(spells)),
        "macro": uploaded(module_client, "macro-series", macro_csv(series)),
        "covariates": ["x0"],
        "end": "1989-12-31",
    }


@pytest.fixture(scope="module")
def full_fit(module_client, request_body):
    options = {"frailty": True, "momentum": True, "coefficient_groups": "direction"}
    return fitted(
        module_client, **request_body | options | {"covariates": ["x0", "sector", "size"]}
    )


def test_a_fit_reports_its_terms_frailty_and_cycle(full_fit):
    model, diagnostics = full_fit["model"], full_fit["diagnostics"]
    assert full_fit["converged"] and list(model["frailty"]) == ["downgrade", "upgrade"]
    terms = {term["covariate"]: term for term in diagnostics["coefficients"]["downgrade"]["terms"]}
    assert list(terms) == ["sector=bank", "Size", "up", "down", "x0"]
    assert terms["x0"]["estimate"] == model["coefficients"]["downgrade"]["values"]["x0"]
    assert abs(terms["x0"]["estimate"] + 0.3) < 3 * terms["x0"]["standard_error"] < 0.2
    low, high = diagnostics["frailty"]["downgrade"]["alpha_interval"]
    assert low < model["frailty"]["downgrade"]["alpha"] < high
    cycle = diagnostics["cycle"]
    assert cycle["periods"] == [f"{year}-01-01" for year in range(1982, 1990)]
    assert [("low" in line, len(line["values"])) for line in cycle["series"]] == [
        *[(True, 8)] * 2,
        *[(False, 8)] * 2,
    ]


def test_in_sample_the_model_follows_the_observed_defaults(full_fit):
    monthly, rates = (full_fit["diagnostics"][key] for key in ("monthly_defaults", "default_rates"))
    observed, expected = (
        np.reshape(monthly[key], (8, 12)).sum(1) for key in ("observed", "fitted")
    )
    assert expected.sum() == pytest.approx(observed.sum(), rel=1e-6)
    assert (np.abs(observed - expected) < 3 * np.sqrt(expected)).all()
    assert (monthly["first_month"], monthly["obligors"][0]) == (
        "1982-01",
        pytest.approx(1500, 0.01),
    )
    seen = np.array(rates["overall"]["observed"])
    misses = [np.abs(rates["overall"][side] - seen).mean() for side in ("fitted", "model")]
    assert misses[0] < misses[1] and misses[0] < 0.15 * seen.mean()


def test_the_fitted_model_is_valid_input_and_gives_the_same_losses(module_client, full_fit):
    copy = module_client.post("/v1/models", json=full_fit["model"])
    assert copy.status_code == 201, copy.text
    first, second = (
        ask(module_client, model=model, portfolio=PORTFOLIO, method="conditional_normal")
        for model in (full_fit["model_id"], copy.json()["id"])
    )
    assert first["risk"] == second["risk"]
    assert {"macro_paths_drawn", "covariate_assumed", "last_move_assumed"} <= codes(first)


def test_a_plain_fit_is_the_duration_estimator(module_client, request_body):
    history = request_body["history"]
    fit = fitted(module_client, kind="intensity", history=history)
    duration = module_client.get(f"/v1/histories/{history}/matrix?estimator=duration").json()
    positions = [{"rating": rating, "lgd": 1} for rating in duration["ratings"]]
    result = ask(module_client, model=fit["model_id"], portfolio={"positions": positions})
    assert result["expected_loss"] == pytest.approx(sum(row[-1] for row in duration["matrix"]))


def test_sem_reports_its_run_with_own_groups_and_scale(module_client, request_body):
    scale = {"good": ["AAA", "AA", "A", "BBB"], "weak": ["BB", "B", "CCC"]}
    options = {"frailty": True, "frailty_groups": {"bust": [["weak", "D"], ["good", "weak"]]}}
    fit = fitted(module_client, **request_body | options, scale=scale, method="sem", seed=7)
    run = fit["diagnostics"]["sem"]["groups"]["bust"]
    assert fit["converged"] and fit["model"]["rating_groups"] == scale
    assert fit["model"]["frailty"]["bust"]["alpha"] == pytest.approx(run["exact_alpha"], rel=0.01)
    assert len(run["alpha_trace"]) > fit["diagnostics"]["sem"]["burn_in"]
    assert run["acceptance_rate"] > 0.8 and run["r_hat"] < 1.01 < run["effective_sample_size"]


def test_a_lag_search_keeps_one_window_for_all_lags(module_client, request_body):
    covariates = [{"name": "x0", "transform": "difference", "lag_months": 1}]
    options = {"covariates": covariates, "max_lag_months": 36, "scale": "investment_speculative"}
    fit = fitted(module_client, **request_body | options)
    (profile,) = fit["diagnostics"]["lag_search"]
    assert "window_cut" in codes(fit) and profile["lags"] == list(range(37))
    assert fit["model"]["macro"]["covariates"][0]["lag_months"] == profile["lag_months"]
    assert profile["lag_months"] == np.argmax(profile["log_likelihoods"])


@pytest.mark.parametrize(
    ("change", "pointer", "complaint"),
    [
        ({"covariates": ["x0", "gdp"]}, "/covariates/1", "'Size', 'sector'"),
        ({"covariates": ["x0", {"name": "Size", "lag_months": 3}]}, "/covariates/1", "no lag"),
        ({"covariates": ["x0", "x0"]}, "/covariates", "More than one"),
        ({"covariates": ["Size"]}, "/covariates", "need a macro variable"),
        ({"macro": None}, "/covariates/0", "needs a macro series"),
        ({"end": "1992-12-31"}, "/covariates", "no value for 1990-01"),
        ({"method": "sem"}, "/frailty", "need"),
        ({"coefficient_groups": {"a": [["B", "Q"]]}}, "/coefficient_groups/a", "no transition"),
        ({"period": 0.3}, "/period", "whole number of months"),
    ],
)
def test_a_bad_request_is_refused_before_the_job(
    module_client, request_body, change, pointer, complaint
):
    found, detail = refused(module_client, "fits", **request_body | change)
    assert (found, complaint in detail) == (pointer, True), detail


@pytest.mark.parametrize("period", [5 / 12, 2])
def test_default_rates_are_yearly_whatever_the_period(module_client, request_body, period):
    request = {"kind": "intensity", "history": request_body["history"]}
    yearly, other = (fitted(module_client, **request, period=each) for each in (1, period))
    assert other["model"]["period"] == period
    assert other["diagnostics"]["default_rates"] == yearly["diagnostics"]["default_rates"]


def test_a_window_may_start_before_the_history_and_its_covariates(module_client, request_body):
    fit = fitted(module_client, **request_body, start="1969-12-31", scale="investment_speculative")
    assert fit["diagnostics"]["default_rates"]["periods"][0] == "1981-12-31"


def test_momentum_survives_moves_too_rare_for_any_coefficient(module_client):
    rows = "id,date,rating\na,2020-01-01,A\na,2021-03-01,D\nb,2020-01-01,A\nb,2022-01-01,A"
    history = uploaded(module_client, "histories", rows)
    fit = fitted(module_client, kind="intensity", history=history, momentum=True)
    assert fit["model"]["coefficients"] == {} and "moves_without_coefficients" in codes(fit)


def test_yearly_snapshots_are_not_taken_for_exact_dates(module_client, full_fit):
    rng = np.random.default_rng(4)
    rows = [
        f"{obligor},{year}-12-31,{rng.choice(['A', 'BBB'])}"
        for obligor in range(30)
        for year in range(2015, 2020)
    ]
    history = uploaded(module_client, "histories", "\n".join(["id,date,rating", *rows]))
    assert "dates_not_exact" in codes(fitted(module_client, kind="intensity", history=history))
    assert "dates_not_exact" not in codes(full_fit)


def test_a_history_needs_dates_and_moves(module_client):
    counts = yearly_counts(module_client, 2000, np.ones((3, 3, 4), dtype=int))
    assert "exact dates" in refused(module_client, "fits", kind="intensity", history=counts)[1]
    still = uploaded(module_client, "histories", "id,date,rating\na,2020-01-01,A\nb,2022-01-01,B")
    assert "nothing to fit" in refused(module_client, "fits", kind="intensity", history=still)[1]


def test_sovereign_history_and_fred_md_give_a_loss_distribution(module_client, shared_data):
    actions = (shared_data / "histories/sovereign_tradingeconomics.csv").read_bytes()
    fred_md = (shared_data / "macro/fred_md_monthly.csv").read_bytes()
    fit = fitted(
        module_client,
        kind="intensity",
        history=uploaded(module_client, "histories", actions, where="Agency:S&P"),
        macro=uploaded(module_client, "macro-series", fred_md),
        covariates=[
            {"name": "INDPRO", "transform": "growth", "lag_months": 3},
            {"name": "BAA", "minus": "GS10"},
        ],
        frailty=True,
    )
    assert fit["converged"] and fit["diagnostics"]["frailty_test"]["p_value"] < 0.01
    assert all(2 < group["alpha"] < 200 for group in fit["model"]["frailty"].values())
    assert fit["diagnostics"]["cycle"]["periods"][-1] == "2022-01-01"

    tape = (shared_data / "portfolios/loan_tape_1000_sic.csv").read_bytes()
    portfolio = uploaded(module_client, "portfolios", tape)
    result = ask(module_client, model=fit["model_id"], portfolio=portfolio, lgd=0.45, horizon=3)
    assert 0 < result["expected_loss"] < figures(result, "var")[0] < figures(result, "var")[2]
    assert codes(fit) <= codes(result)
