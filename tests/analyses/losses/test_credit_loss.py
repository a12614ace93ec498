"""The expected credit loss and the allowance, against references and a month-by-month sum."""

import io
import itertools
from functools import cache

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from app.risk.analytics import ecl
from tests.support.jobs import job_result
from tests.support.losses import (
    COUPLED,
    FACTOR,
    MATRIX,
    RATINGS,
    analysed,
    ask,
    codes,
    fallbacks,
    left_out,
    of,
    refusal,
    severities,
)
from tests.support.plain_credit_loss import credit_loss

FIGURES = ("twelve_month", "lifetime", "allowance")
ASKED = {"model": "sp-factor", "expected_credit_loss": True}
STAGED = [
    {"id": "1", "stage": 1, "pd": 0.01, "lgd": 0.5, "exposure": 1000},
    {"id": "2", "stage": 2, "pd": 0.05, "lgd": 0.5, "exposure": 500},
    {"id": "3", "stage": 3, "pd": 0.2, "lgd": 0.5, "exposure": 800},
]


@cache
def rated_pd(rating, periods):
    square = np.array([*MATRIX, [0, 0, 0, 1]])
    return np.linalg.matrix_power(square, periods)[RATINGS.index(rating), -1]


def every_combination():
    plans = [
        {},
        {"repayment": "bullet"},
        {"repayment": "linear"},
        {"repayment": "annuity"},
        {"schedule": [[0.3, 150], [1.75, 40]]},
        {"schedule": [[0, 80], [2.5, 0]]},
    ]
    lives = [{}, {"maturity": 0}, {"maturity": 0.4}, {"maturity": 3}, {"maturity": 7.55}]
    undrawn = [{}, {"undrawn": 60}, {"undrawn": 90, "ccf": 0.75}]
    sides = [{}, {"side": "short"}]
    stages = [{}, {"stage": 2}, {"stage": 3}]
    rng, positions = np.random.default_rng(3), []
    for parts in itertools.product(plans, lives, undrawn, sides, stages):
        extras = [
            [{"rating": "high"}, {"rating": "low"}, {"pd": 0.03}, {"pd": 0.3}],
            [{}, {"lgd": 0.3}],
            [{}, {"count": 3}],
            [{"interest_rate": rate} for rate in (0, -0.01, 0.04, 0.25)],
            [{"currency": "EUR"}, {"currency": "JPY", "exchange_rate": 0.007}],
        ]
        position = {"id": str(len(positions)), "exposure": 100}
        for part in (*parts, *(each[rng.integers(len(each))] for each in extras)):
            position |= part
        if "maturity" in position or position.get("repayment", "bullet") == "bullet":
            positions.append(position)
    return positions


@pytest.mark.parametrize("months", [12, 3, 1, 24])
@pytest.mark.parametrize(
    "options",
    [
        {"expected_credit_loss": True},
        {"discount_rate": 0.06, "ccf": 0.4, "repayment": "linear", "exchange_rates": "position"},
        {"discount_rate": "position", "repayment": "annuity", "exchange_rates": {"JPY": 0.005}},
    ],
)
def test_every_combination_of_terms_agrees_with_a_sum_over_months(
    module_client, monkeypatch, options, months
):
    monkeypatch.setattr(ecl, "ROWS_AT_A_TIME", 100)
    positions, request = every_combination(), options | {"horizon": 2, "lgd": 0.6}

    def pd(position, periods):
        if "pd" in position:
            return 1 - (1 - position["pd"]) ** (periods * months / 12)
        return rated_pd(position["rating"], periods)

    result = ask(
        module_client,
        portfolio=of(*positions),
        model=FACTOR | {"period": months / 12},
        method="normal",
        currency="EUR",
        contributions=["position"],
        **request,
    )
    expected = {one["id"]: credit_loss(one, request, pd, months) for one in positions}
    rows = {row["key"]: row for row in result["contributions"]["position"]}
    assert rows.keys() == expected.keys()
    for key, figures in expected.items():
        found = {name: rows[key][name] for name in figures}
        assert found == pytest.approx(figures, rel=1e-9), positions[int(key)]
    total = result["expected_credit_loss"]
    for name in FIGURES:
        assert total[name] == pytest.approx(sum(one[name] for one in expected.values()))
        for stage in total["by_stage"]:
            members = [one for one in expected.values() if one["stage"] == stage["stage"]]
            assert stage[name] == pytest.approx(sum(one[name] for one in members))


@pytest.mark.parametrize(
    ("repayment", "expected"),
    [("bullet", (4.770, 88.531)), ("linear", (4.532, 40.539)), ("annuity", (4.582, 44.317))],
)
def test_a_ten_year_loan_has_its_reference_values(module_client, repayment, expected):
    loan = {"rating": "BB", "exposure": 1000, "lgd": 0.45, "maturity": 10, "interest_rate": 0.05}
    own = ask(module_client, portfolio=of(loan | {"repayment": repayment}), **ASKED)
    loss = own["expected_credit_loss"]
    assert (loss["twelve_month"], loss["lifetime"]) == pytest.approx(expected, rel=1e-3)
    given = ask(module_client, portfolio=of(loan), repayment=repayment, **ASKED)
    assert given["expected_credit_loss"] == loss


def test_the_allowance_follows_the_stages(module_client):
    result = ask(module_client, portfolio=of(*STAGED), **ASKED)
    loss = result["expected_credit_loss"]
    assert result["expected_loss"] == pytest.approx(17.5)
    assert result["already_defaulted"] == {"positions": 1, "exposure": 800}
    assert (loss["twelve_month"], loss["defaulted"]) == pytest.approx((17.5, 400))
    assert loss["allowance"] == pytest.approx(417.5)
    stages = [(one["positions"], one["exposure"], one["allowance"]) for one in loss["by_stage"]]
    assert np.array(stages) == pytest.approx(
        np.array([(1, 1000, 5), (1, 500, 12.5), (1, 800, 400)])
    )


@pytest.mark.parametrize("method", ["auto", "monte_carlo"])
def test_a_portfolio_all_in_default_has_its_allowance_by_position(module_client, method):
    loans = [
        {"id": "a", "rating": "D", "exposure": 1000, "lgd": 0.45},
        {"id": "b", "stage": 3, "exposure": 0, "undrawn": 100, "ccf": 0.5, "lgd": 0.2},
    ]
    request = ASKED | {"method": method, "contributions": ["position"]}
    result = ask(module_client, portfolio=of(*loans), **request)
    loss = result["expected_credit_loss"]
    assert [loss[name] for name in (*FIGURES, "defaulted")] == [0, 0, 460, 460]
    rows = result["contributions"]["position"]
    assert {row["key"]: row["allowance"] for row in rows} == {"a": 450, "b": 10}


def test_hedges_alone_have_a_negative_allowance_under_any_kind_of_loss(module_client):
    hedge = {"pd": 0.02, "exposure": 100, "lgd": 0.5, "side": "short"}
    for loss in ("default", "count"):
        result = ask(module_client, portfolio=of(hedge), loss=loss, **ASKED)
        assert result["expected_credit_loss"]["allowance"] == pytest.approx(-1)


def test_an_lgd_assumed_for_a_defaulted_loan_is_reported_with_the_allowance(module_client):
    portfolio = of({"rating": "BBB", "exposure": 1000, "lgd": 0.4}, {"stage": 3, "exposure": 10})
    assert "lgd" not in fallbacks(ask(module_client, portfolio=portfolio, model="sp-factor"))
    result = ask(module_client, portfolio=portfolio, **ASKED)
    assert fallbacks(result)["lgd"] == (1, 1, 10)
    assert severities(result)["lgd_assumed"] == "high"
    result = ask(module_client, portfolio=portfolio, lgd=0.3, **ASKED)
    assert result["expected_credit_loss"]["defaulted"] == pytest.approx(3)


@pytest.mark.parametrize("model", [FACTOR, COUPLED])
@pytest.mark.parametrize("own", [{}, {"rating": "NPL"}, {"rating": "high"}, {"pd": 1}])
def test_stage_3_is_in_default_beside_its_obligors_other_positions(module_client, model, own):
    performing = {"obligor": "A", "rating": "low", "sector": "north", "exposure": 100, "lgd": 1}
    impaired = {"obligor": "A", "stage": 3, "exposure": 40, "lgd": 0.5} | own
    for rule in (None, "worst", "best"):
        portfolio = of(impaired, performing, performing, obligor_rating=rule)
        stored = module_client.post("/v1/portfolios", json=portfolio).json()
        assert stored["summary"]["obligors"] == 1
        result = ask(module_client, portfolio=stored["id"], model=model, discount_rate=0)
        assert result["distribution"] == {"loss": [0, 200], "cdf": pytest.approx([0.85, 1])}
        assert left_out(result) == {"already_defaulted": (1, 40)}
        assert result["expected_credit_loss"]["allowance"] == pytest.approx(50)
        assert codes(result) == {"obligor_partly_defaulted", "lifetime_assumed"}


def test_the_performing_positions_of_an_obligor_must_still_agree(module_client):
    loans = [{"stage": 3}, {"rating": "B"}, {"rating": "BB"}]
    problem = refusal(
        module_client, portfolio=of(*(one | {"obligor": "A"} for one in loans)), **ASKED
    )
    assert [one["pointer"] for one in problem["errors"]] == ["/portfolio/positions/2/rating"]


def test_a_pd_of_1_is_a_certain_default_and_is_warned_of(module_client):
    result = ask(module_client, portfolio=of({"pd": 1, "exposure": 100, "lgd": 0.5}), **ASKED)
    loss = result["expected_credit_loss"]
    assert (loss["allowance"], loss["defaulted"]) == pytest.approx((50, 0))
    assert "certain_default" in codes(result)


def test_own_discount_rates_are_needed_only_for_positions_at_risk(module_client):
    loan = {"pd": 0.1, "exposure": 100, "lgd": 1}
    loans = [loan | {"interest_rate": 0.1}, {"rating": "D"}, loan | {"id": "L3", "exposure": 300}]
    request = {"model": "sp-factor", "discount_rate": "position"}
    for route in ("/v1/losses", "/v1/simulations"):
        problem = refusal(module_client, route, portfolio=of(*loans), **request)
        assert [one["pointer"] for one in problem["errors"]] == [
            "/portfolio/positions/2/interest_rate"
        ]
        assert "'L3'" in problem["detail"]
    loans[2]["interest_rate"] = 0.02
    loss = ask(module_client, portfolio=of(*loans), **request)["expected_credit_loss"]
    assert loss["lifetime"] == pytest.approx(10 / 1.1 + 30 / 1.02)
    assert loss["discount_rate"] == pytest.approx(0.04)


@pytest.mark.parametrize("months", [12, 1])
@pytest.mark.parametrize("factors", [None, [2.5, 1]])
def test_pooled_positions_keep_their_own_pd(module_client, factors, months):
    pds = np.append(np.geomspace(1e-7, 0.999, 600), [0, 1])
    sectors = ["north", "south"]
    loans = [
        {"id": str(at), "pd": pd, "sector": sectors[at % 2], "lgd": 1, "maturity": 30}
        for at, pd in enumerate(pds)
    ]
    loans.append({"id": "rated", "rating": "mid", "sector": "south", "lgd": 1})
    model = FACTOR | {"period": months / 12, "sectors": sectors, "sector_correlation": 1}
    path = np.repeat(factors or [], 12 // months)
    request = {"scenario": {"factor": path.tolist()}} if factors else {}
    request |= {"contributions": ["position"], "method": "normal", "discount_rate": 0}
    result = ask(module_client, portfolio=of(*loans), model=model, **request)
    rows = {row["key"]: row["lifetime"] for row in result["contributions"]["position"]}
    period_pd = 1 - (1 - pds) ** (months / 12)
    survival = (1 - pds) ** (30 - len(factors or []))
    for factor in path:
        survival *= norm.sf((norm.ppf(period_pd) + 0.5 * factor) / np.sqrt(0.75))
    assert [rows[str(at)] for at in range(len(pds))] == pytest.approx(1 - survival, rel=1e-5)
    alone = ask(module_client, portfolio=of(loans[-1]), model=model, **request)
    assert rows["rated"] == pytest.approx(alone["expected_credit_loss"]["lifetime"])


def test_a_stress_test_weights_the_allowance_of_each_stage(module_client):
    loans = [one | {"maturity": 4, "repayment": "linear"} for one in STAGED]
    request = {
        "scenario_set": {"mild": {"factor": [0]}, "bad": {"factor": [2]}},
        "weights": {"mild": 0.7, "bad": 0.3},
    }
    answer = analysed(module_client, "stress-tests", portfolio=of(*loans), model=FACTOR, **request)
    mild, bad = (one["expected_credit_loss"] for one in answer["results"].values())
    weighted = answer["weighted"]["expected_credit_loss"]
    assert bad["allowance"] > mild["allowance"] > weighted["defaulted"] == 400
    stages = zip(mild["by_stage"], bad["by_stage"], weighted["by_stage"], strict=True)
    for first, second, mean in [(mild, bad, weighted), *stages]:
        for name in FIGURES:
            assert mean[name] == pytest.approx(0.7 * first[name] + 0.3 * second[name])


@pytest.mark.parametrize("default", [{"rating": "D"}, {"rating": "BB", "stage": 3}])
def test_a_what_if_that_defaults_a_loan_raises_the_allowance(module_client, default):
    loan = {"id": "a", "obligor": "A", "rating": "BB", "exposure": 1000, "lgd": 0.45}
    old = {"id": "old", "obligor": "A", "stage": 3, "exposure": 10, "lgd": 1}
    request = ASKED | {"portfolio": of(loan, old), "contributions": ["position"]}
    added = loan | default | {"id": "b"}
    answer = analysed(module_client, "what-ifs", remove=["a"], add=[added], **request)
    assert answer["change"]["expected_credit_loss"] == pytest.approx(
        {"twelve_month": -4.77, "lifetime": -4.77, "defaulted": 450, "allowance": 445.23}
    )
    for side, keys in (("before", {"a", "old"}), ("after", {"b", "old"})):
        assert {row["key"] for row in answer[side]["contributions"]["position"]} == keys
    assert "obligor_partly_defaulted" in codes(answer["before"]) - codes(answer["after"])
    sold = analysed(module_client, "what-ifs", remove=["old"], **request)
    assert sold["change"]["expected_credit_loss"]["allowance"] == pytest.approx(-10)


@pytest.mark.parametrize("by", ["position", "obligor", "sector"])
def test_the_exports_add_up_to_the_allowance(module_client, by):
    hedge = {"id": "4", "pd": 0.01, "exposure": 200, "lgd": 0.5, "side": "short"}
    loans = [one | {"maturity": 3, "sector": "x"} for one in (*STAGED, hedge)]
    unrated = {"id": "5", "exposure": 999}
    body = ASKED | {"portfolio": of(*loans, unrated), "unrated": "exclude", "contributions": [by]}
    total = ask(module_client, **body)["expected_credit_loss"]
    job = module_client.post("/v1/simulations", json=body | {"method": "auto"})
    assert job_result(module_client, job)["expected_credit_loss"] == total
    readers = {
        "json": lambda answer: pl.DataFrame(answer.json()["items"]),
        "csv": lambda answer: pl.read_csv(answer.content),
        "xlsx": lambda answer: pl.read_excel(io.BytesIO(answer.content)),
    }
    for form, read in readers.items():
        query = {"by": by, "format": form}
        for answer in (
            module_client.post("/v1/losses/contributions", json=body, params=query),
            module_client.get(f"/v1/jobs/{job.json()['id']}/contributions", params=query),
        ):
            table = read(answer)
            assert [table[name].sum() for name in FIGURES] == pytest.approx(
                [total[name] for name in FIGURES]
            )
            assert table["exposure"].sum() == 2100
            assert ("stage" in table.columns) == (by == "position")
            if by == "position":
                (row,) = table.filter(pl.col("stage") == 3).to_dicts()
                assert (row["allowance"], row["expected_loss"], row["lifetime"]) == (400, 0, 0)


def test_without_the_credit_loss_the_contributions_list_only_what_is_at_risk(module_client):
    result = ask(module_client, portfolio=of(*STAGED), model=FACTOR, contributions=["position"])
    rows = result["contributions"]["position"]
    assert {row["key"]: "allowance" in row for row in rows} == {"1": False, "2": False}
