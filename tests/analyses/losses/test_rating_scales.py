"""A bank's own grades and national ratings never pass in silence for the agencies' global ones."""

import pytest

from tests.support.losses import (
    FACTOR,
    SP_PD,
    analysed,
    ask,
    codes,
    fallbacks,
    left_out,
    of,
    questions,
    refusal,
    severities,
)
from tests.support.uploads import case, uploaded

OWN = {"A": "BBB", "B": "BB", "C": "B", "D": "CCC"}
OWN_LOSS = sum(
    exposure * SP_PD[rating]
    for exposure, rating in zip((1000, 1100, 1200, 2700), OWN.values(), strict=True)
)
NATIONAL = ["CRISIL AA", "[ICRA]A+", "CARE - AA-", "FITCH AA", "SOV"]


def request_for(client, name, **options):
    portfolio = uploaded(client, "portfolios", case(f"portfolios/{name}.csv"), **options)
    return {"portfolio": portfolio["id"], "model": "sp-factor", "lgd": 1, "confidence": [0.9]}


@pytest.mark.parametrize("route", ["/v1/losses", "/v1/simulations"])
def test_where_one_grade_has_no_place_all_are_asked_for(module_client, route):
    request = request_for(module_client, "own_grades_a_to_g")
    problem = refusal(module_client, route, **request)
    assert questions(problem, "rating_map") == {grade: [*SP_PD, "D"] for grade in "ABCDEF"}
    assert [cause["row"] for cause in problem["errors"]] == [2, 3, 4, 5, 7, 8]
    assert "rating_scale" in problem["detail"]
    problem = refusal(module_client, route, **request, rating_map={"A": "BBB", "E": "B"})
    assert list(questions(problem, "rating_map")) == list("BCDF")


@pytest.mark.parametrize("as_job", [False, True])
def test_the_warning_stays_until_every_grade_is_mapped(module_client, as_job):
    request = request_for(module_client, "own_grades_a_to_d")
    result = analysed(module_client, "losses", as_job, **request)
    assert (result["warnings"][0]["code"], result["warnings"][0]["severity"]) == (
        "grades_look_own",
        "high",
    )
    taken_as = {"A": "A", "B": "B", "C": "CCC", "D": "D"}
    assert fallbacks(result)["ratings_by_letter"] == (taken_as, 5, 6000)
    assert left_out(result) == {"already_defaulted": (2, 2700)}
    partly = {grade: OWN[grade] for grade in "ABC"}
    assert "grades_look_own" in codes(ask(module_client, **request, rating_map=partly))
    mapped = analysed(module_client, "losses", as_job, **request, rating_map=OWN)
    assert not codes(mapped)
    assert mapped["expected_loss"] == pytest.approx(OWN_LOSS)
    assert fallbacks(mapped)["rating_map"] == (OWN, 5, 6000)


def test_with_own_no_grade_matches_by_its_letter(module_client):
    request = request_for(module_client, "own_grades_a_to_d", rating_scale="own")
    problem = refusal(module_client, **request)
    assert questions(problem, "rating_map") == {grade: [*SP_PD, "D"] for grade in "ABCD"}
    assert ask(module_client, **request, rating_map=OWN)["expected_loss"] == pytest.approx(OWN_LOSS)
    result = ask(module_client, **request, rating_map=OWN | {"D": "D"})
    assert result["already_defaulted"] == {"positions": 2, "exposure": 2700}
    assert result["assumptions"]["rating_scale"] == "own"


def test_with_agency_the_letters_are_the_agencies(module_client):
    request = request_for(module_client, "own_grades_a_to_d", rating_scale="agency")
    result = ask(module_client, **request)
    assert codes(result) == {"ratings_merged"}
    assert fallbacks(result)["ratings_merged"] == ({"C": "CCC"}, 1, 1200)
    expected = 1000 * SP_PD["A"] + 1100 * SP_PD["B"] + 1200 * SP_PD["CCC"]
    assert result["expected_loss"] == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"rating_scale": "own"}])
@pytest.mark.parametrize(
    "scale",
    [
        {"ratings": ["a", "b", "c", "D"]},
        {
            "ratings": list("1234"),
            "rating_groups": dict(zip("1234", map(list, "ABCD"), strict=True)),
        },
    ],
)
def test_a_model_with_the_same_grades_matches_by_name(module_client, options, scale):
    pds = [0.01, 0.02, 0.05, 0.1]
    matrix = [[(1 - pd) * (to == at) for to in range(4)] + [pd] for at, pd in enumerate(pds)]
    request = request_for(module_client, "own_grades_a_to_d", **options)
    result = ask(module_client, **request | {"model": FACTOR | scale | {"matrix": matrix}})
    assert result["expected_loss"] == pytest.approx(10 + 22 + 60 + 270)
    assert not codes(result)


def test_d_is_the_default_of_a_model_with_the_other_grades_unless_declared_own(module_client):
    model = {"model": FACTOR | {"ratings": ["A", "B", "C"]}}
    result = ask(module_client, **request_for(module_client, "own_grades_a_to_d") | model)
    assert (codes(result), left_out(result)) == (set(), {"already_defaulted": (2, 2700)})
    own = request_for(module_client, "own_grades_a_to_d", rating_scale="own") | model
    assert questions(refusal(module_client, **own), "rating_map") == {"D": ["A", "B", "C", "D"]}


def test_plain_words_need_no_map_on_an_own_scale(module_client):
    positions = [{"rating": rating} for rating in ("A", "Defaulted", "not rated")]
    request = {"portfolio": of(*positions, rating_scale="own"), "model": "sp-factor"}
    result = ask(module_client, **request, rating_map={"A": "B"}, unrated="exclude")
    assert left_out(result) == {"unrated": (1, 1), "already_defaulted": (1, 1)}


def test_own_pds_leave_only_d_in_doubt(module_client):
    positions = [{"rating": grade, "pd": 0.1, "lgd": 1} for grade in "ABCE"]
    request = {"model": "sp-factor", "pd_source": "position"}
    assert not codes(ask(module_client, **request, portfolio=of(*positions)))
    positions.append({"rating": "D", "pd": 0.1, "lgd": 1})
    assert "grades_look_own" in codes(ask(module_client, **request, portfolio=of(*positions)))
    result = ask(module_client, **request, portfolio=of(*positions, rating_scale="own"))
    assert result["expected_loss"] == pytest.approx(0.5)


def test_a_what_if_keeps_the_doubt_and_the_declared_scale(module_client):
    add = {"add": [{"rating": "BB", "exposure": 10}]}
    request = request_for(module_client, "own_grades_a_to_d")
    assert "grades_look_own" in codes(analysed(module_client, "what-ifs", **request, **add))
    own = request_for(module_client, "own_grades_a_to_d", rating_scale="own")
    problem = refusal(module_client, "/v1/what-ifs", **own, add=[{"rating": "B"}])
    assert list(questions(problem, "rating_map")) == list("ABCD")


def test_one_question_covers_a_national_scale(module_client):
    request = request_for(module_client, "national_prefix")
    problem = refusal(module_client, **request)
    assert list(questions(problem, "rating_map")) == NATIONAL
    assert "rating_scale" in problem["detail"]
    assert "'AA' covers 'CRISIL AA'" in problem["detail"]


@pytest.mark.parametrize(
    ("keys", "ratings"),
    [
        ({}, ["BB", "B", "BB", "BB"]),
        ({"AA-": "B"}, ["BB", "B", "B", "BB"]),
        ({"AA-": "B", "care - aa-": "CCC", "FITCH AA": "A"}, ["BB", "B", "CCC", "A"]),
    ],
)
def test_a_key_covers_its_letters_unless_a_nearer_one_does(module_client, keys, ratings):
    request = request_for(module_client, "national_prefix")
    keys = {"AA": "BB", "A": "B", "SOV": "BBB"} | keys
    result = ask(module_client, **request, rating_map=keys)
    ratings = [*ratings, "BBB"]
    assert fallbacks(result)["rating_map"][0] == dict(zip(NATIONAL, ratings, strict=True))
    exposures = zip((1000, 500, 300, 200, 400), ratings, strict=True)
    assert result["expected_loss"] == pytest.approx(sum(x * SP_PD[r] for x, r in exposures))
    assert "national_ratings" not in codes(result)


def test_a_national_rating_that_passes_for_global_is_warned_of(module_client):
    mapped = {label: "BB" for label in NATIONAL if label != "FITCH AA"}
    result = ask(module_client, **request_for(module_client, "national_prefix"), rating_map=mapped)
    assert severities(result) == {"national_ratings": "high"}
    assert fallbacks(result)["ratings_by_letter"] == ({"FITCH AA": "AA"}, 1, 200)


def test_a_key_does_not_reach_the_notches_of_global_ratings(module_client):
    portfolio = of({"rating": "BB"}, {"rating": "BB-"}, {"rating": "Fitch BB"})
    result = ask(module_client, portfolio=portfolio, model="sp-factor", rating_map={"BB": "B"})
    assert result["expected_loss"] == pytest.approx(SP_PD["B"] + 2 * SP_PD["BB"])


def test_with_agency_national_ratings_go_by_their_letters(module_client):
    request = request_for(module_client, "national_prefix", rating_scale="agency")
    assert list(questions(refusal(module_client, **request), "rating_map")) == ["SOV"]
    result = ask(module_client, **request, rating_map={"SOV": "BBB"})
    assert result["expected_loss"] == pytest.approx(500 * SP_PD["A"] + 400 * SP_PD["BBB"])
    assert severities(result) == {"national_as_global": "medium"}


def test_a_grade_saved_as_a_float_is_that_grade(module_client):
    request = request_for(module_client, "grades_as_floats")
    by_name = ask(module_client, **request | {"model": FACTOR | {"ratings": [1, 2, 3]}})
    by_map = ask(
        module_client, **request | {"model": FACTOR}, rating_map={1: "high", 2: "mid", 3: "low"}
    )
    assert by_name["expected_loss"] == by_map["expected_loss"] == pytest.approx(10 + 75 + 12)
    assert not codes(by_map)


def test_an_obligor_whose_pds_differ_is_pointed_to_the_rule(module_client):
    positions = [{"obligor": "x", "rating": "B", "pd": pd} for pd in (0.02, 0.03)]
    request = {"model": "sp-factor", "pd_source": "position"}
    assert "obligor_rating" in refusal(module_client, **request, portfolio=of(*positions))["detail"]
    result = ask(module_client, **request, portfolio=of(*positions, obligor_rating="worst"))
    assert result["expected_loss"] == pytest.approx(0.06)
