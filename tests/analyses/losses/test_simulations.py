"""Monte Carlo as a job: seeds, importance sampling, target precision, and own PDs."""

import numpy as np
import polars as pl
import pytest
from scipy import special

from app.infra.jobs.kinds import MoreParts
from tests.support.jobs import job_result
from tests.support.losses import COUPLED, FACTOR, ask, codes, figures, refusal, small_book

OECD = {"portfolio": "oecd-1200", "model": "oecd-coupled", "method": "monte_carlo"}
LOANS = {"portfolio": "example-loan-book", "model": "sp-factor", "method": "monte_carlo"}


def width(result):
    return float(np.diff(result["risk"][-1]["expected_shortfall_interval"])[0])


def test_a_drawn_seed_is_reported_and_repeats_the_digits(module_client):
    request = {"portfolio": "oecd-1200", "model": "oecd-coupled", "paths": 10_000}
    first, second = (
        job_result(module_client, module_client.post("/v1/simulations", json=request)) for _ in "ab"
    )
    assert first["method"] == "monte_carlo"
    assert first["accuracy"]["paths"] == 10_000
    assert first["distribution"] != second["distribution"]
    assert ask(module_client, **OECD, paths=10_000, seed=first["provenance"]["seed"]) == first


def test_the_digits_do_not_depend_on_how_the_job_is_cut(module_client, monkeypatch):
    whole = ask(module_client, **LOANS, paths=20_000, contributions=["sector"])
    monkeypatch.setattr("app.risk.analytics.simulation_rounds.MAX_BLOCKS_IN_A_PART", 2)
    assert ask(module_client, **LOANS, paths=20_000, contributions=["sector"]) == whole


@pytest.mark.parametrize("parts", [0, 1, 9])
def test_a_job_that_another_release_cut_otherwise_keeps_its_paths(
    module_client, monkeypatch, parts
):
    monkeypatch.setattr("app.risk.analytics.simulation_rounds.MAX_BLOCKS_IN_A_PART", 2)
    expected = ask(module_client, **LOANS, paths=20_000)
    monkeypatch.setattr("app.analyses.runner.job._first_parts", lambda *_: MoreParts(parts))
    assert ask(module_client, **LOANS, paths=20_000) == expected


def test_an_inline_method_gives_the_same_as_a_job(module_client):
    request = OECD | {"method": "exact", "seed": 0}
    job = job_result(module_client, module_client.post("/v1/simulations", json=request))
    assert job == ask(module_client, **request)


@pytest.mark.parametrize(
    ("request_", "gain"),
    [
        (LOANS, 3),
        (OECD | {"horizon": 3}, 2),
        (
            OECD
            | {
                "portfolio": {"positions": small_book(count=[50])},
                "model": COUPLED | {"coupling": "cell"},
            },
            1.5,
        ),
    ],
)
def test_importance_sampling_narrows_the_far_tail_around_the_exact_answer(
    module_client, request_, gain
):
    exact = ask(module_client, **request_ | {"method": "exact"})
    plain = ask(module_client, **request_, paths=40_000)
    tilted = ask(module_client, **request_, paths=40_000, importance_sampling=True)
    assert tilted["accuracy"]["importance_sampling"]
    assert gain * width(tilted) < width(plain)
    for level, truth in zip(tilted["risk"], exact["risk"], strict=True):
        low, high = level["expected_shortfall_interval"]
        assert abs(level["expected_shortfall"] - truth["expected_shortfall"]) < high - low
    low, high = tilted["expected_loss_interval"]
    assert abs(tilted["expected_loss"] - exact["expected_loss"]) < high - low


@pytest.mark.parametrize("route", ["/v1/simulations", "/v1/simulations/what-ifs"])
def test_a_target_precision_adds_paths_until_it_is_met_or_capped(module_client, route):
    def run(**changes):
        request = OECD | {"paths": 5000, "confidence": [0.99], "seed": 1} | changes
        request |= {"remove": ["0"]} if "what" in route else {}
        request |= {"portfolio": {"positions": small_book(id=list("0123456789"))}, "model": FACTOR}
        result = job_result(module_client, module_client.post(route, json=request))
        return result.get("after", result)

    met = run(target_precision=0.015)
    assert met["accuracy"]["target_precision_met"]
    assert met["accuracy"]["paths"] > 20_000
    assert width(met) / 2 <= 0.015 * met["risk"][0]["expected_shortfall"]
    assert run(paths=met["accuracy"]["paths"])["risk"] == met["risk"]

    capped = run(target_precision=0.001, max_paths=30_000)
    assert capped["accuracy"]["target_precision_met"] is False
    assert capped["accuracy"]["paths"] == 30_000
    assert "precision_missed" in codes(capped)


@pytest.mark.parametrize("paths", [1, 200])
def test_too_few_paths_for_the_level(module_client, paths):
    result = ask(module_client, **OECD, paths=paths, contributions=["rating"])
    assert "too_few_paths" in codes(result)
    assert result["risk"][2]["expected_shortfall_interval"][1] == 1200


def test_total_work_is_limited_before_the_job_starts(make_client):
    detail = refusal(make_client(max_work=1e6), "/v1/simulations", **LOANS)["detail"]
    assert "paths here" in detail


def test_a_positions_own_pd_counts_where_asked(module_client):
    positions = [
        {"rating": "low", "pd": 0.3},
        {"pd": 0.02},
        {"rating": "high"},
        {"rating": "D", "pd": 0.5},
    ]
    request = {"portfolio": {"positions": positions}, "model": FACTOR, "lgd": 1}
    by_rating = ask(module_client, **request)
    assert by_rating["expected_loss"] == pytest.approx(0.15 + 0.02 + 0.01)
    assert codes(by_rating) == {"pd_ignored"}
    own = ask(module_client, **request, pd_source="position", horizon=2)
    two_years_high = 0.01 + 0.85 * 0.01 + 0.1 * 0.04 + 0.04 * 0.15
    assert own["expected_loss"] == pytest.approx(2 - 0.7**2 - 0.98**2 + two_years_high)
    assert own["already_defaulted"]["positions"] == 1


def test_unrated_obligors_with_sector_factors_against_a_plain_simulation(
    module_client, shared_data
):
    path = shared_data / "portfolios" / "gcpm_portfolio_pois.csv"
    table = pl.read_csv(path, separator=";", decimal_comma=True)
    losses, pds = (table["EAD"] * table["LGD"]).to_numpy(), table["PD"].to_numpy()
    rng, paths = np.random.default_rng(6), 6000
    factors = rng.multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), paths)
    shocks = factors @ table.select("A", "B", "C").to_numpy().T
    plain = (
        0.5 * shocks + 0.75**0.5 * rng.standard_normal(shocks.shape) < special.ndtri(pds)
    ) @ losses

    portfolio = module_client.post("/v1/portfolios", content=path.read_bytes()).json()["id"]
    model = FACTOR | {"sectors": list("ABC"), "sector_correlation": 0.5}
    request = {"portfolio": portfolio, "model": model, "confidence": [0.9]}
    for method in ("auto", "monte_carlo"):
        result = ask(
            module_client, **request, method=method, paths=20_000, contributions=["position"]
        )
        assert "pds_pooled" in codes(result)
        error = plain.std() / np.sqrt(paths)
        assert result["standard_deviation"] == pytest.approx(plain.std(), abs=4 * error)
        assert figures(result, "var") == pytest.approx([np.quantile(plain, 0.9)], abs=8 * error)
        means = {row["key"]: row["expected_loss"] for row in result["contributions"]["position"]}
        scale = 1 if method == "auto" else result["expected_loss"] / (losses @ pds)
        assert [means[str(n)] for n in table["Number"]] == pytest.approx(scale * losses * pds)
