"""What a loss request may say, and how each mistake is answered."""

import numpy as np
import pytest

from tests.support.losses import (
    COUPLED,
    FACTOR,
    INLINE_METHODS,
    METHODS,
    ask,
    codes,
    figures,
    of,
    refusal,
    small_book,
)

BOOK = {"positions": small_book()}
OECD = {"portfolio": "oecd-1200", "model": "oecd-coupled"}


@pytest.mark.parametrize(
    ("changes", "pointer", "words"),
    [
        ({"portfolio": "nothing"}, "/portfolio", "oecd-1200"),
        ({"model": "nothing"}, "/model", "sp-factor"),
        ({"horizon": 1.5}, "/horizon", "whole number"),
        ({"horizon": 0}, "/horizon", "greater than"),
        ({"horizon": 1000}, "/horizon", "limit"),
        ({"confidence": [0.9, 1]}, "/confidence/1", "less than"),
        ({"lgd": 45}, "/lgd", "less than"),
        ({"paths": 10**12}, "/paths", "limit"),
        ({"horizont": 1}, "/horizont", "no such field"),
        ({"contributions": ["desk"]}, "/contributions/0", "'sector'"),
        ({"loss": "migration"}, "/rating_values", "`spreads`"),
        ({"spreads": [0.01] * 3}, "/spreads", "migration"),
        ({"loss": "migration", "rating_values": {"high": 1}}, "/rating_values", "'low'"),
        ({"loss": "migration", "spreads": [0.01] * 3}, "/portfolio/positions/0/duration", "each"),
        ({"scenario": {"factor": [1]}}, "/scenario", "tendency"),
        ({"scenario": {"tendency": ["111"]}, "horizon": 2}, "/scenario/tendency", "2 periods"),
        ({"scenario": {"tendency": ["1x1"]}}, "/scenario/tendency/0", "0 or 1"),
        ({"model": FACTOR, "scenario": {"factor": [1]}, "horizon": 2}, "/scenario/factor", "2"),
        (
            {"portfolio": of({"rating": "mid", "sector": "north"}, {"rating": "ZZ"})},
            "/portfolio/positions/1/rating",
            "`rating_map`",
        ),
        (
            {"portfolio": of({"rating": "mid", "sector": "east"})},
            "/portfolio/positions/0/sector",
            "`sector_map`",
        ),
        ({"portfolio": of({"rating": "mid"})}, "/portfolio/positions/0/sector", "'north'"),
        ({"portfolio": of({"pd": 0.1})}, "/portfolio/positions/0/rating", "factor"),
        (
            {"portfolio": of({"rating": "mid", "sector": "north", "exposure": -1})},
            "/portfolio/positions/0/exposure",
            "negative",
        ),
        (
            {"portfolio": of({"rating": "mid", "sector": "north", "lgd_sd": 0.4}), "lgd": 0.1},
            "/portfolio/positions/0/lgd_sd",
            "beta",
        ),
        (
            {
                "portfolio": of(
                    *({"obligor": "x", "rating": "mid", "sector": s} for s in COUPLED["sectors"])
                )
            },
            "/portfolio/positions/1/sector",
            "agree",
        ),
    ],
)
@pytest.mark.parametrize("route", ["/v1/losses", "/v1/simulations"])
def test_bad_requests_are_refused_by_place_and_cause(module_client, route, changes, pointer, words):
    request = {"portfolio": BOOK, "model": COUPLED} | changes
    error = refusal(module_client, route, **request)["errors"][0]
    assert error["pointer"] == pointer
    assert words in error["detail"]


def test_unknown_labels_of_a_file_are_listed_with_their_rows_and_mended_by_maps(module_client):
    file = b"Grade,Industry,EAD\nG1,N,10\nG2,N,20\nG1,S,30\nDefault,elsewhere,5\n"
    request = {"portfolio": module_client.post("/v1/portfolios", content=file).json()["id"]}
    request |= {"model": COUPLED, "lgd": 0.5}
    problem = refusal(module_client, **request)
    assert "'G1', 'G2'" in problem["detail"]
    assert "'N', 'S'" in problem["detail"]
    assert {(each["row"], each["column"], each["value"]) for each in problem["errors"]} == {
        (2, "Grade", "G1"),
        (3, "Grade", "G2"),
        (2, "Industry", "N"),
        (4, "Industry", "S"),
    }
    request |= {"rating_map": {"G1": "high", "G2": "low"}}
    assert "'N', 'S'" in refusal(module_client, **request)["detail"]
    result = ask(module_client, **request, sector_map={"N": "north", "S": "South"})
    assert result["expected_loss"] == pytest.approx(0.5 * (40 * 0.01 + 20 * 0.15))
    assert result["already_defaulted"] == {"positions": 1, "exposure": 5}


def test_agencies_notations_give_the_same_answer(module_client):
    results = [
        ask(module_client, portfolio=of(*({"rating": r} for r in ratings)), model="sp-factor")
        for ratings in (["BBB", "B", "CCC"], ["Baa3", "B1", "Caa2"], ["BBB+", "b-", "CCC+"])
    ]
    assert results[0]["distribution"] == results[1]["distribution"] == results[2]["distribution"]
    assert codes(results[0]) == {"lgd_assumed"}


def test_an_obligors_positions_default_together(module_client):
    positions = [{"obligor": "x", "rating": "low", "exposure": size, "lgd": 1} for size in (3, 4)]
    request = {"portfolio": of(*positions), "model": FACTOR}
    for loss, total in (("default", 7), ("count", 1)):
        curve = ask(module_client, **request, loss=loss)["distribution"]
        assert curve == {"loss": [0, total], "cdf": pytest.approx([0.85, 1])}


def test_a_count_is_so_many_like_obligors(module_client):
    position = {"rating": "mid", "exposure": 2.5, "lgd": 0.4}
    counted = ask(module_client, portfolio=of(position | {"count": 30}), model=FACTOR)
    listed = ask(module_client, portfolio=of(*[position] * 30), model=FACTOR)
    assert counted["distribution"]["cdf"] == pytest.approx(listed["distribution"]["cdf"], abs=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "changes",
    [
        {"portfolio": of({"rating": "D", "exposure": 5})},
        {"portfolio": of({"rating": "B", "stage": 3})},
        {"portfolio": of({"rating": "AAA"}, {"rating": "AA"})},
        {"portfolio": of({"rating": "B", "exposure": 0})},
        {"portfolio": of({"rating": "B"}), "lgd": 0},
    ],
)
def test_a_book_that_can_lose_nothing(module_client, method, changes):
    result = ask(
        module_client, model="sp-factor", method=method, contributions=["position"], **changes
    )
    assert figures(result, "expected_shortfall") == pytest.approx([0, 0, 0], abs=1e-50)
    assert result["expected_loss"] == result["standard_deviation"] == 0
    assert result["distribution"] == {"loss": [0], "cdf": [1]}


@pytest.mark.parametrize("method", METHODS)
def test_the_shape_of_a_result(module_client, method):
    request = {"portfolio": "example-loan-book", "model": "sp-factor", "confidence": [0.99, 0.9]}
    result = ask(module_client, **request, method=method)
    assert result["method"] == method.replace("auto", "exact")
    assert figures(result, "confidence") == [0.99, 0.9]
    losses, cdf = result["distribution"].values()
    assert 100 < len(losses) == len(cdf) <= 2048
    assert (np.diff(losses) > 0).all()
    assert (np.diff(cdf) >= 0).all()
    assert cdf[-1] == 1
    assert sum(value > 0.99 for value in cdf) > 200
    for level in result["risk"]:
        assert level["economic_capital"] == pytest.approx(level["var"] - result["expected_loss"])
        below, above = np.interp([0.995 * level["var"], 1.005 * level["var"]], losses, cdf)
        assert below < level["confidence"] < above
        assert ("var_interval" in level) == (method in ("monte_carlo", "conditional_multinomial"))
    provenance = result["provenance"]
    assert provenance["model_hash"] != provenance["portfolio_hash"]
    assert provenance["versions"]["numpy"] == np.__version__


def test_exact_says_when_it_had_to_sample(module_client):
    request = {"portfolio": {"positions": small_book(15)}, "model": FACTOR, "horizon": 6}
    result = ask(module_client, **request, method="exact")
    assert "scenarios_sampled" in codes(result)
    assert result["accuracy"]["scenarios"] == "sampled"
    low, high = result["risk"][2]["expected_shortfall_interval"]
    assert low < result["risk"][2]["expected_shortfall"] < high
    assert ask(module_client, **request)["method"] == "conditional_multinomial"


def test_work_beyond_the_inline_budget_is_sent_to_a_job(make_client):
    client = make_client(max_inline_seconds=0.02)
    for method in ("exact", "conditional_multinomial", "monte_carlo"):
        assert "/v1/simulations" in refusal(client, **OECD, horizon=7, method=method)["detail"]
    assert ask(client, **OECD, horizon=7, method="normal")["expected_loss"] > 88


@pytest.mark.parametrize("method", INLINE_METHODS)
def test_a_fixed_factor_leaves_independent_obligors(module_client, method):
    model = FACTOR | {"ratings": ["A", "B"], "asset_correlation": 0.1}
    model["matrix"] = [[0.9, 0.08, 0.02], [0.1, 0.8, 0.1]]
    portfolio = of({"rating": "A", "count": 200}, {"rating": "B", "count": 100})
    result = ask(
        module_client, portfolio=portfolio, model=model, scenario={"factor": [1]}, method=method
    )
    pds, counts = np.array([0.033512, 0.154448]), np.array([200, 100])
    sampled = method == "conditional_multinomial"
    assert result["expected_loss"] == pytest.approx(counts @ pds, abs=0.06 if sampled else 2e-4)
    deviation = np.sqrt(counts @ (pds * (1 - pds)))
    assert result["standard_deviation"] == pytest.approx(deviation, abs=0.04 if sampled else 1e-4)


def test_fixed_tendencies_mix_into_the_unconditional_answer(module_client):
    law = module_client.get("/v1/models/oecd-coupled").json()["tendency_law"]
    given = {key: ask(module_client, **OECD, scenario={"tendency": [key]}) for key in law}
    mixed = sum(law[key] * result["expected_loss"] for key, result in given.items())
    assert mixed == pytest.approx(15.84)
    assert given["00"]["expected_loss"] > 7 * given["11"]["expected_loss"]


def test_a_quarterly_model_takes_whole_quarters(module_client):
    yearly = ask(module_client, portfolio=BOOK, model=COUPLED, horizon=3)
    quarterly = ask(module_client, portfolio=BOOK, model=COUPLED | {"period": 0.25}, horizon=0.75)
    assert quarterly["risk"] == yearly["risk"]


def test_a_level_at_a_large_names_pd_is_flagged(module_client):
    portfolio = of({"rating": "high", "exposure": 1000}, {"rating": "low", "count": 20})
    request = {"portfolio": portfolio, "model": FACTOR, "lgd": 1}
    assert codes(ask(module_client, **request, confidence=[0.99])) == {"var_at_gap"}
    assert not codes(ask(module_client, **request, confidence=[0.98, 0.995]))
