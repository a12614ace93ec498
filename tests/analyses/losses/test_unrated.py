"""Positions without a rating are given one, or are left out of every figure."""

import csv
import io

import numpy as np
import pytest

from tests.support.losses import (
    COUPLED,
    FACTOR,
    METHODS,
    SP_PD,
    analysed,
    ask,
    codes,
    fallbacks,
    figures,
    left_out,
    of,
    questions,
    refusal,
    severities,
    small_book,
)
from tests.support.uploads import case, uploaded

RATED = small_book(9, maturity=[0.5, 3, None])
CASH = [
    {"id": "cash", "exposure": 70, "lgd": 0.5},
    {"id": "gone", "rating": "WR", "sector": "elsewhere", "exposure": 10, "count": 3},
]
MIXED = of(CASH[0], *RATED[:4], CASH[1], *RATED[4:])
CHAIN = {
    "kind": "multivariate_chain",
    "ratings": ["A", "B"],
    "series": ["x", "y"],
    "matrices": dict.fromkeys("xy", ((0.9, 0.08, 0.02), (0.1, 0.8, 0.1), (0, 0, 1))),
    "positive_weights": [[1, 0], [0, 1]],
    "state": {"x": "A", "y": "A"},
}


@pytest.fixture(scope="module")
def blank(module_client):
    portfolio = uploaded(module_client, "portfolios", case("portfolios/unrated_blank.csv"))
    return {"portfolio": portfolio["id"], "model": "sp-factor"}


@pytest.mark.parametrize("route", ["/v1/losses", "/v1/simulations"])
def test_the_refusal_says_how_much_is_unrated_and_each_choice_leads_on(module_client, blank, route):
    problem = refusal(module_client, route, **blank)
    (cause,) = problem["errors"]
    assert (cause["row"], cause["column"], cause["option"]) == (4, "Rating", "unrated")
    assert cause["choices"] == [*SP_PD, "exclude"]
    assert "200, or 9.5%" in problem["detail"]
    for choice in cause["choices"]:
        result = ask(module_client, **blank, unrated=choice)
        assert result["expected_loss"] == pytest.approx(
            31.1626 + 200 * SP_PD.get(choice, 0), abs=1e-4
        )


@pytest.mark.parametrize("as_job", [False, True])
def test_the_result_says_what_became_of_them(module_client, blank, as_job):
    rated = analysed(module_client, "losses", as_job, **blank, unrated="B2", lgd=1)
    assert rated["expected_loss"] == pytest.approx(41.5636, abs=1e-4)
    assert severities(rated) == {"unrated_assumed": "high"}
    assert fallbacks(rated)["unrated"] == ("B", 1, 200)
    excluded = analysed(module_client, "losses", as_job, **blank, unrated="exclude", lgd=1)
    assert excluded["expected_loss"] == pytest.approx(31.1626, abs=1e-4)
    assert severities(excluded) == {"unrated_excluded": "high"}
    assert left_out(excluded) == {"unrated": (1, 200)}
    assert excluded["assumptions"]["exposure"] == 1900
    assert excluded["already_defaulted"] == {"positions": 0, "exposure": 0}


@pytest.mark.parametrize(("choice", "code"), [("B", "assumed"), ("exclude", "excluded")])
def test_a_little_cash_is_no_grave_matter(module_client, choice, code):
    portfolio = of({"rating": "BB", "exposure": 1000}, {"exposure": 3})
    result = ask(module_client, portfolio=portfolio, model="sp-factor", unrated=choice, lgd=1)
    assert severities(result)[f"unrated_{code}"] == "medium"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("loss", [{}, {"loss": "migration", "rating_values": [1, 0.9, 0.8]}])
def test_excluding_is_the_same_as_not_holding(module_client, method, loss):
    request = {"model": COUPLED, "method": method, "horizon": 2, "paths": 4000, **loss}
    request |= {"term_structure": True, "discount_rate": 0.03}
    request |= {"contributions": ["position", "obligor", "rating", "sector"]}
    excluded = ask(module_client, portfolio=MIXED, unrated="exclude", **request)
    absent = ask(module_client, portfolio=of(*RATED), **request)
    for field in absent.keys() - {"warnings", "assumptions", "provenance", "contributions"}:
        assert excluded[field] == absent[field], field
    for grouping, rows in absent["contributions"].items():
        others = excluded["contributions"][grouping]
        # Rows that tie but for their last digit may come in either order.
        leading = [[row["expected_shortfall"][-1] for row in each] for each in (rows, others)]
        assert leading[1] == pytest.approx(leading[0], rel=1e-9)
        assert {row.pop("key"): row for row in others} == {
            row.pop("key"): {
                name: pytest.approx(np.array(value), rel=1e-9) for name, value in row.items()
            }
            for row in rows
        }
    assert left_out(excluded) == {"unrated": (4, 100)}


def test_an_export_lacks_the_excluded(module_client):
    request = {"portfolio": MIXED, "model": FACTOR, "unrated": "exclude"}
    file = module_client.post("/v1/losses/contributions?format=csv", json=request).content
    keys = {row["key"] for row in csv.DictReader(io.StringIO(file.decode("utf-8-sig")))}
    assert keys == {position["id"] for position in RATED}


@pytest.mark.parametrize("method", METHODS)
def test_a_book_that_is_all_excluded_says_so(module_client, method):
    request = {"portfolio": of(*CASH), "model": COUPLED, "unrated": "exclude", "method": method}
    result = ask(module_client, **request, contributions=["position"], expected_credit_loss=True)
    assert figures(result, "var") == [0, 0, 0]
    assert severities(result) == {"nothing_at_risk": "high", "unrated_excluded": "high"}
    assert "`unrated`" in result["warnings"][0]["detail"]
    assert result["contributions"] == {"position": []}


def test_a_map_and_a_scale_that_name_the_unrated_still_place_them(module_client, blank):
    mapped = ask(module_client, **blank, rating_map={"NR": "B"}, unrated="exclude")
    assert mapped["expected_loss"] == pytest.approx(41.5636, abs=1e-4)
    request = {"portfolio": of({"exposure": 100}), "model": FACTOR | {"ratings": ["1", "NR", "3"]}}
    assert ask(module_client, **request)["expected_loss"] == pytest.approx(4)
    assert ask(module_client, **request, unrated="3")["expected_loss"] == pytest.approx(15)


def test_a_label_can_be_mapped_onto_the_unrated(module_client):
    portfolio = of({"rating": "B", "exposure": 10}, {"rating": "SOV", "exposure": 5})
    request = {"portfolio": portfolio, "model": "sp-factor", "rating_map": {"SOV": "NR"}}
    assert left_out(ask(module_client, **request, unrated="exclude")) == {"unrated": (1, 5)}


def test_a_pd_serves_only_where_the_model_takes_one(module_client):
    positions = [{"rating": "NR", "pd": 0.3, "sector": "north"}, {"pd": 0.2, "sector": "north"}]
    request = {"portfolio": of(*positions), "unrated": "mid"}
    own = ask(module_client, **request, model=FACTOR)
    assert own["expected_loss"] == pytest.approx(0.5)
    assert fallbacks(own).keys() == {"lgd", "own_pd"}
    assert ask(module_client, **request, model=COUPLED)["expected_loss"] == pytest.approx(0.08)


def test_a_rating_that_the_model_lacks_is_refused_where_it_was_given(module_client, blank):
    (cause,) = refusal(module_client, **blank, unrated="junk")["errors"]
    assert (cause["pointer"], cause["choices"]) == ("/unrated", [*SP_PD, "exclude"])


def test_one_refusal_asks_everything(module_client):
    portfolio = of(
        {"rating": "G7", "sector": "north"},
        {"sector": "north"},
        {"rating": "mid", "sector": "east"},
        {"rating": "mid"},
    )
    problem = refusal(module_client, portfolio=portfolio, model=COUPLED)
    assert questions(problem, "rating_map") == {"G7": ["high", "mid", "low", "D"]}
    assert questions(problem, "unrated") == {None: ["high", "mid", "low", "exclude"]}
    assert questions(problem, "sector_map") == dict.fromkeys(["east", ""], COUPLED["sectors"])
    answers = {"rating_map": {"G7": "low"}, "sector_map": {"east": "south", "": "north"}}
    result = ask(module_client, portfolio=portfolio, model=COUPLED, unrated="high", **answers)
    assert result["expected_loss"] == pytest.approx(0.15 + 0.01 + 2 * 0.04)
    assert fallbacks(result)["sector_map"] == (answers["sector_map"], 2, 2)


@pytest.mark.parametrize("as_job", [False, True])
def test_a_what_if_counts_them_before_and_after(module_client, as_job):
    request = {"portfolio": MIXED, "model": FACTOR, "remove": ["cash"], "lgd": 0.5}
    request |= {"add": [{"exposure": 8}, {"rating": "low", "exposure": 20}]}
    answer = analysed(module_client, "what-ifs", as_job, **request, unrated="exclude")
    assert answer["change"]["expected_loss"] == pytest.approx(0.5 * 20 * 0.15)
    assert left_out(answer["before"]) == {"unrated": (4, 100)}
    assert left_out(answer["after"]) == {"unrated": (4, 38)}
    answer = analysed(module_client, "what-ifs", as_job, **request, unrated="mid")
    assert answer["change"]["expected_loss"] == pytest.approx(0.5 * (20 * 0.15 - 62 * 0.04))


def test_an_added_position_without_a_rating_is_asked_about(module_client):
    request = {"portfolio": of(*RATED), "model": FACTOR, "add": [{"exposure": 8}]}
    (cause,) = refusal(module_client, "/v1/what-ifs", **request)["errors"]
    assert (cause["pointer"], cause["option"]) == ("/add/0/rating", "unrated")


@pytest.mark.parametrize("as_job", [False, True])
def test_a_stress_test_takes_the_choice_into_every_scenario(module_client, as_job):
    request = {"model": FACTOR, "scenario_set": {"bad": {"factor": [2]}, "free": None}}
    answer = analysed(
        module_client, "stress-tests", as_job, **request, portfolio=MIXED, unrated="exclude"
    )
    absent = analysed(module_client, "stress-tests", **request, portfolio=of(*RATED))
    for name, result in answer["results"].items():
        assert result["risk"] == absent["results"][name]["risk"]
    assert "unrated_excluded" in codes(answer)


@pytest.mark.parametrize("as_job", [False, True])
def test_a_comparison_offers_what_suits_every_scale_or_takes_one_for_each(module_client, as_job):
    position = {"exposure": 100, "sector": "trade"}
    request = {"portfolio": of(position), "models": ["oecd-coupled", "sp-factor"]}
    route = "/v1/simulations/comparisons" if as_job else "/v1/comparisons"
    problem = refusal(module_client, route, **request)
    assert {tuple(cause["choices"]) for cause in problem["errors"]} == {(*SP_PD, "exclude")}
    assert "`unrated_by_model`" in problem["errors"][1]["detail"]

    def losses(**choices):
        answer = analysed(module_client, "comparisons", as_job, **request, **choices)
        return [result["expected_loss"] for result in answer["results"].values()]

    assert losses(unrated="BB") == pytest.approx([2.54, 1.06])
    by_model = {"oecd-coupled": "IG"}
    assert losses(unrated="BB", unrated_by_model=by_model) == pytest.approx([0.1, 1.06])
    wrong = refusal(
        module_client, route, **request, unrated="B", unrated_by_model={"sp-factor": "?"}
    )
    assert questions(wrong, "unrated_by_model") == {"sp-factor": [*SP_PD, "exclude"]}


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_a_multivariate_chain_leaves_them_out_too(module_client, method):
    held = {"id": "x", "rating": "B", "exposure": 100}
    others = [{"id": "y", "exposure": 50}, {"id": "cash", "exposure": 5, "maturity": 0.1}]
    request = {"model": CHAIN, "method": method, "lgd": 1}
    result = ask(module_client, **request, portfolio=of(held, *others), unrated="exclude")
    assert result["risk"] == ask(module_client, **request, portfolio=of(held))["risk"]
    assert left_out(result) == {"unrated": (2, 55)}
    nothing = ask(module_client, **request, portfolio=of(*others), unrated="exclude")
    assert figures(nothing, "var") == [0, 0, 0]
    assert "nothing_at_risk" in codes(nothing)
    rated = ask(module_client, model=CHAIN, portfolio=of(held, others[0]), unrated="B")
    assert rated["expected_loss"] == pytest.approx(15)
