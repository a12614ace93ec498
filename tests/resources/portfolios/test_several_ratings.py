"""One rating out of several: among agencies, within a cell, or among an obligor's positions."""

import pytest

from tests.support.losses import SP_PD, ask, refusal
from tests.support.uploads import refused, uploaded, warnings_of

AGENCIES = (
    "Issuer,S&P LT Rating,RTG_MOODY,Fitch,Moody's outlook,EAD\n"
    "a,BBB,Ba1,A-,Stable,1\nb,NR,B2,BB,Stable,2\nc,,,CCC,,4\nd,,WR,,,8\ne,D,Caa1,,Negative,16\n"
)
ONE_CELL = "Issuer,Rating,EAD\na,BBB/Ba1/A-,1\nb,NR / B2 / BB,2\nc,CCC,4\nd,-/WR/-,8\ne,D/Caa1,16\n"
FACILITIES = (
    "Issuer,Rating,PD,EAD\nx,BB,0.03,10\nx,,,90\nx,B2,0.01,30\nx,A,,20\ny,BBB,,1\ny,Baa2,,1\n"
)


def field(stored, name):
    return [position[name] for position in stored["summary"]["preview"]]


@pytest.mark.parametrize("text", [AGENCIES, ONE_CELL])
@pytest.mark.parametrize(
    ("rule", "ratings"),
    [
        ("worst", ["Ba1", "B2", "CCC", "WR", "D"]),
        ("best", ["A-", "BB", "CCC", "WR", "Caa1"]),
        ("second_best", ["BBB", "B2", "CCC", "WR", "D"]),
        ("first", ["BBB", "B2", "CCC", "WR", "D"]),
    ],
)
def test_a_rule_combines_the_agencies(module_client, text, rule, ratings):
    assert field(uploaded(module_client, "portfolios", text, rating_rule=rule), "rating") == ratings


def test_the_named_columns_are_combined_in_their_order(module_client):
    columns = ["rating:Fitch", "rating:RTG_MOODY"]
    (cause,) = refused(module_client, "portfolios", AGENCIES, column=columns)["errors"]
    assert cause["option"] == "rating_rule"
    stored = uploaded(module_client, "portfolios", AGENCIES, column=columns, rating_rule="first")
    assert field(stored, "rating") == ["A-", "BB", "CCC", "WR", "Caa1"]
    assert "'S&P LT Rating' holds ratings" in warnings_of(stored)["column_not_read"]


def test_one_complete_agency_is_read_as_before(module_client):
    stored = uploaded(module_client, "portfolios", "S&P,Moody's LT,EAD\nA,Baa1,1\nB,B1,2\n")
    assert field(stored, "rating") == ["A", "B"]
    assert "Moody's LT" in warnings_of(stored)["column_not_read"]


@pytest.mark.parametrize(
    ("rule", "rating", "pd"), [("worst", "B2", 0.03), ("best", "A", 0.01), ("largest", "B2", 0.01)]
)
def test_a_rule_settles_an_obligor_and_leaves_the_others(module_client, rule, rating, pd):
    stored = uploaded(module_client, "portfolios", FACILITIES, obligor_rating=rule)
    assert field(stored, "rating") == [rating] * 4 + ["BBB", "Baa2"]
    assert field(stored, "pd") == [pd] * 4 + [None] * 2


@pytest.mark.parametrize(
    ("labels", "worst"),
    [
        (("2", "10"), "10"),
        (("B-", "B", "C+", "A"), "C+"),
        (("E", "D"), "E"),
        (("Default", "E", "A"), "Default"),
        (("Doubtful", "Pass", "Substandard"), "Doubtful"),
    ],
)
def test_own_grades_are_ranked_as_people_count_and_the_order_is_shown(module_client, labels, worst):
    text = "Borrower,Grade,EAD\n" + "".join(f"x,{label},1\n" for label in labels)
    stored = uploaded(module_client, "portfolios", text, obligor_rating="worst")
    assert set(field(stored, "rating")) == {worst}
    assert warnings_of(stored)["grades_assumed"].endswith(f"{worst!r}, best first.")


def test_own_grades_are_ranked_by_their_pds_where_the_file_has_them(module_client):
    text = "Borrower,Grade,PD,EAD\nx,9,0.001,1\nx,2,0.2,1\n"
    stored = uploaded(module_client, "portfolios", text, obligor_rating="worst")
    assert (field(stored, "rating"), field(stored, "pd")) == (["2", "2"], [0.2, 0.2])


def test_rated_positions_may_differ_in_a_pd_that_is_not_used(module_client):
    text = "Borrower,Rating,PD,EAD\nx,B,0.04,1\nx,B,0.06,1\n"
    assert field(uploaded(module_client, "portfolios", text), "pd") == [0.04, 0.06]


def test_json_takes_the_rule_as_an_option_or_as_a_field(module_client):
    portfolio = {
        "positions": [{"obligor": "x", "rating": "A"}, {"obligor": "x", "rating": "B"}, {}]
    }
    stored = uploaded(module_client, "portfolios", portfolio, obligor_rating="best")
    assert field(stored, "rating") == ["A", "A", "NR"]
    request = {"model": "sp-factor", "unrated": "exclude"}
    (cause,) = refusal(module_client, portfolio=portfolio, **request)["errors"]
    assert cause["option"] == "obligor_rating"
    for rule, rating in (("worst", "B"), ("best", "A")):
        result = ask(module_client, portfolio=portfolio | {"obligor_rating": rule}, **request)
        assert result["expected_loss"] == pytest.approx(2 * SP_PD[rating])
        assert "obligor_ratings_settled" in warnings_of(result)


@pytest.mark.parametrize("labels", [("BBB", "NPL", "BB"), ("Green", "Amber", "Red")])
def test_a_label_without_a_rank_is_never_overruled_unasked(module_client, labels):
    text = "Borrower,Rating,EAD\na,{},10\na,{},100\nb,{},100\n".format(*labels)
    (cause,) = refused(module_client, "portfolios", text, obligor_rating="worst")["errors"]
    assert (cause["option"], cause["choices"]) == ("obligor_rating", ["largest"])
    stored = uploaded(module_client, "portfolios", text, obligor_rating="largest")
    assert field(stored, "rating") == [labels[1], labels[1], labels[2]]


def test_a_short_term_rating_is_ignored_but_an_unknown_one_warns(module_client):
    text = "S&P,Fitch,EAD\nA-1+,AA,1\nBB,B,1\nB,BB,1\n"
    stored = uploaded(module_client, "portfolios", text, rating_rule="worst")
    assert (field(stored, "rating"), stored["warnings"][0]["severity"]) == (
        ["AA", "B", "B"],
        "medium",
    )
    stored = uploaded(module_client, "portfolios", text.replace("A-1+", "NPL"), rating_rule="worst")
    assert ("NPL" in stored["warnings"][0]["detail"], stored["warnings"][0]["severity"]) == (
        True,
        "high",
    )


def test_a_pd_that_a_rating_overrules_warns(module_client):
    text = "Borrower,Rating,PD,EAD\na,BB,,100\na,,0.2,100\n"
    first = uploaded(module_client, "portfolios", text, obligor_rating="worst")["warnings"][0]
    assert (first["severity"], "pd_source" in first["detail"]) == ("high", True)


def test_grades_still_look_own_when_a_rule_has_overruled_one(module_client):
    text = "Borrower,Rating,EAD\na,A,100\na,B,10\nb,C,100\nc,D,100\n"
    stored = uploaded(module_client, "portfolios", text, obligor_rating="worst")
    result = ask(module_client, portfolio=stored["id"], model="sp-factor")
    assert "grades_look_own" in warnings_of(stored).keys() & warnings_of(result).keys()


def test_a_what_if_offers_no_option_of_an_upload(module_client):
    portfolio = {"positions": [{"obligor": "x", "rating": "A"}]}
    added = [{"obligor": "x", "rating": "B"}]
    problem = refusal(
        module_client, "/v1/what-ifs", portfolio=portfolio, model="sp-factor", add=added
    )
    assert "remove_obligors" in problem["detail"]
    assert "option" not in problem["errors"][0]


@pytest.mark.parametrize("placeholder", ["#N/A N/A", "Not covered"])
def test_an_agency_that_rates_few_positions_has_its_say(module_client, placeholder):
    text = "S&P,Moody's,EAD\n" + f"BBB,{placeholder},1\n" * 6 + "BB,B2,1\nBB,Caa1,1\n"
    stored = uploaded(module_client, "portfolios", text, rating_rule="worst")
    assert field(stored, "rating") == ["BBB"] * 6 + ["B2", "Caa1"]
