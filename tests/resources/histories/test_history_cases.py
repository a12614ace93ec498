"""Sample history files, and refusals that can be fixed with only the options they offer."""

from pathlib import Path

import pytest

from app.core.warning_codes import Severity
from tests.support.histories import first_choices, tallies_of
from tests.support.uploads import case, fetched, outcomes, refused, uploaded, warnings_of

HEADER = "id,date,rating\n"
SOUND = "a,2020-01-01,BB\na,2021-01-01,B\nb,2020-01-01,B\nb,2020-06-01,D\n"
NAMED = SOUND.replace("a,", "Ash,").replace("b,", "Box,")
MOVES = {("2020-01-01", "BB", "B"): 1, ("2020-01-01", "B", "default"): 1}


@pytest.fixture
def client(module_client):
    return module_client


def default_rate_of_b(client, history):
    answer = fetched(client, f"histories/{history['id']}/matrix")
    return answer["matrix"][answer["ratings"].index("B")][-1]


def cleaning_of(*rules):
    return lambda _, history: [history["summary"]["cleaning"][rule] for rule in rules]


CASES = {
    "c_plus_merged_history": (cleaning_of("migrations", "affirmations"), [2, 1]),
    "next_rating_ignored": (default_rate_of_b, 2 / 5),
    "end_date_ignored": (default_rate_of_b, 1 / 4),
    "17g7_action_codes": (cleaning_of("withdrawals", "defaults", "affirmations"), [1, 1, 0]),
    "default_counts_long": (default_rate_of_b, 61 / 1200),
    "default_counts_wide": (default_rate_of_b, 61 / 1200),
}


@pytest.mark.parametrize(
    "name", sorted(path.stem for path in (Path(__file__).parents[2] / "cases/histories").iterdir())
)
def test_following_the_choices_reaches_each_cases_right_result(client, name):
    figure, right = CASES[name]
    _, history = next(outcomes(client, "histories", case(f"histories/{name}.csv")))
    assert figure(client, history) == pytest.approx(right)


@pytest.mark.parametrize(("scale", "migrations"), [("own", 2), ("agency", 0)])
def test_the_user_may_say_whose_scale_it_is(client, scale, migrations):
    body = case("histories/c_plus_merged_history.csv")
    history = uploaded(client, "histories", body, rating_scale=scale)
    assert history["summary"]["cleaning"]["migrations"] == migrations


@pytest.mark.parametrize(
    "body",
    [
        HEADER + SOUND + "c,2020-01-01,XYZ\n",
        HEADER + SOUND.replace(",D", ",Bankrupt"),
        HEADER + SOUND + "c,2020-01-01,B\nc,2020-03-01,Matured\n",
        HEADER + ",2020-01-01,A\nc,,A\nd,someday,A\ne,2020-01-01,??\n" + SOUND,
        "who,when,what\n" + NAMED,
        "loan_id,when,what\n" + NAMED,
        "id,date,rating,valid to\nc,2020-01-01,B,2019-01-01\n" + SOUND,
        "issuer,date,rating,isin\n" + "".join(f"x,{row[2:]},{row[0]}\n" for row in SOUND.split()),
        "issuer id,date,rating,issuer name\n"
        + "".join(f"{row.replace('b,', ',')},{row[0]}\n" for row in SOUND.split()),
    ],
)
def test_the_first_choices_lead_to_the_sound_rows(client, body):
    assert tallies_of(client, first_choices(client, body)[0]) == MOVES


def test_all_that_is_wrong_is_reported_at_once(client):
    body = HEADER + ",2020-01-01,A\nd,someday,A\ne,2020-01-01,??\n" + SOUND
    faults = refused(client, "histories", body)["errors"]
    assert {(fault["row"], fault["option"]) for fault in faults} == {
        (2, "where_not"),
        (3, "where_not"),
        (4, "unknown_ratings"),
    }


def test_own_grades_are_offered_in_order_and_a_last_one_that_nobody_leaves_is_pointed_out(client):
    body = HEADER + "a,2020,2\na,2021,10\nb,2020,1\nb,2021,2\n"
    history, options = first_choices(client, body)
    assert options == [("grades", "1,2,10")]
    assert "default=10" in warnings_of(history)["default_not_named"]


def test_matrices_of_rates_lead_on_without_their_cohort_sizes(client):
    history, _ = first_choices(client, "Year,From,A,D\n2001,A,0.9,0.1\n2002,A,0.8,0.2\n")
    assert tallies_of(client, history)["2002-01-01", "A", "default"] == 200
    assert "cohort_size_assumed" in warnings_of(history)


@pytest.mark.parametrize(
    "body",
    [
        "obligor,rating,exposure,lgd\na,BB,100,0.4\nb,B,50,0.4\n",
        "obligor,pd,ead,maturity date\na,0.01,100,2030-01-01\nb,0.02,50,2031-01-01\n",
        "as of,obligor,rating,market value\n2024-12-31,a,BB,100\n2024-12-31,b,B,50\n",
    ],
)
def test_a_portfolio_is_recognised(client, body):
    assert "/v1/portfolios" in refused(client, "histories", body)["detail"]


def test_labels_that_are_read_as_one_are_named(client):
    rows = "a,2020,B,Oil,Fitch\na,2021,B,OIL,Fitch National\n"
    warnings = warnings_of(uploaded(client, "histories", f"id,year,rating,sector,agency\n{rows}"))
    assert "OIL = Oil" in warnings["sectors_merged"]
    assert "Fitch = Fitch National" in warnings["agencies_merged"]


@pytest.mark.parametrize("view", ["matrix", "counts", "correlations"])
def test_the_uploads_warnings_follow_every_estimate(client, view):
    body = HEADER + SOUND + "a,2020-01-01,BB\nc,2020-01-01,XYZ\n"
    history = uploaded(client, "histories", body, unknown_ratings="skip")
    answer = fetched(client, f"histories/{history['id']}/{view}")
    assert warnings_of(answer)["unknown_ratings"].startswith("History: ")
    assert "duplicates" in warnings_of(history).keys() - warnings_of(answer).keys()
    severities = [warning["severity"] for warning in answer["warnings"]]
    assert severities == sorted(severities, key=list(Severity).index)
