"""When ratings end: by a column of dates, by an action, or with the last reporting date."""

import pytest

from tests.support.histories import tallies_of
from tests.support.uploads import case, fetched, uploaded, warnings_of

SPELLS = "id,rating,start date,end date\n"


@pytest.fixture
def client(module_client):
    return module_client


def defaults_of_b(client, history, **query):
    """The number of defaults from the rating B, and the obligor-years that started in it."""
    answer = fetched(client, f"histories/{history['id']}/matrix", **query)
    row = answer["counts"][answer["ratings"].index("B")]
    return row[-1], sum(row)


@pytest.mark.parametrize(
    "header",
    [
        *("Watch end date", "Outlook end date", "Month end", "Quarter end", "Reporting end date"),
        *("End of month", "Contract end", "Close date", "Guarantee valid to"),
    ],
)
def test_the_end_of_something_else_ends_no_rating(client, header):
    rows = "a,B,2015-01-01,2015-04-01\na,D,2016-01-01,\nb,B,2015-01-01,\n"
    history = uploaded(client, "histories", f"id,rating,date,{header}\n{rows}")
    assert defaults_of_b(client, history) == (1, 2)
    assert f"column=until:{header}" in warnings_of(history)["column_not_read"]


@pytest.mark.parametrize("header", ["End date", "Valid to", "Rating end", "ENDDATE", "valid_thru"])
def test_a_plain_header_is_believed(client, header):
    rows = "a,B,2015-01-01,2015-04-01\na,D,2016-01-01,\nb,B,2015-01-01,\n"
    history = uploaded(client, "histories", f"id,rating,date,{header}\n{rows}")
    assert defaults_of_b(client, history) == (0, 1)


def test_an_end_that_only_the_rows_suggest_warns_in_every_estimate(client):
    rows = "a,B,2015-01-01,2015-12-31\na,D,2016-01-01,\nb,B,2015-01-01,2015-03-31\n"
    history = uploaded(client, "histories", f"id,rating,date,Contract end\n{rows}")
    assert defaults_of_b(client, history) == (1, 1)
    assert "column_assumed" in warnings_of(fetched(client, f"histories/{history['id']}/matrix"))


def test_a_watch_that_ends_in_a_downgrade_ends_no_other_rating(client):
    rows = "a,B,2015-01-01,2016-01-01\na,D,2016-01-01,\nb,B,2015-01-01,2015-03-31\n"
    history = uploaded(client, "histories", f"id,rating,date,Watch end\n{rows}")
    assert defaults_of_b(client, history) == (1, 2)


def test_ends_after_the_last_new_rating_count_in_a_longer_window(client):
    rows = "a,B,2010-01-01,2018-12-31\nb,B,2010-01-01,2010-05-31\nb,D,2010-06-01,2010-06-01\n"
    history = uploaded(client, "histories", SPELLS + rows + "c,B,2011-01-01,2011-06-30\n")
    assert (history["end"], history["summary"]["rows"]) == ("2011-01-01", 4)
    assert defaults_of_b(client, history) == (1, 2)
    for end in ("2018-12-31", "2025-01-01"):
        assert defaults_of_b(client, history, end=end) == (1, 10)
    path = f"histories/{history['id']}/matrix"
    answer = fetched(client, path, end="2025-01-01", estimator="duration")
    assert answer["at_risk"][5] == pytest.approx(9 + 5 / 12 + 1 / 2, abs=0.002)

    history = uploaded(client, "histories", case("histories/end_date_ignored.csv"))
    assert defaults_of_b(client, history, end="2025-01-01") == (1, 4 + 6)


@pytest.mark.parametrize(
    "body",
    [
        SPELLS + "a,B,2010-01-01,2010-12-31\nb,B,2010-01-01,2010-12-31\nc,B,2010-01-01,2010-05-31\n"
        "c,D,2010-06-01,\nd,B,2010-01-01,2010-12-31\nd,B,2011-01-01,\n",
        "id,rating,start year,end year\na,B,2010,2011\nb,B,2010,2011\nb,D,2012,\n",
    ],
)
def test_a_spell_to_the_years_last_day_has_lasted_that_year_and_no_more(client, body):
    assert defaults_of_b(client, uploaded(client, "histories", body)) == (1, 4)


@pytest.mark.parametrize(
    "days",
    [
        ("2016-12-30", "2017-12-29", "2018-12-31"),
        ("2021-12-31", "2022-12-30", "2023-12-29"),
        ("2016-01-04", "2017-01-03", "2018-01-02"),
        ("2018-01-02", "2019-01-02", "2020-01-03"),
    ],
)
def test_business_days_lose_no_year(client, days):
    rows = "a,{},B,B\na,{},B,B\na,{},B,D\n".format(*days)
    history = uploaded(client, "histories", f"id,date,rating,next rating\n{rows}")
    assert defaults_of_b(client, history) == (1, 3)
    assert "dates_snapped" in warnings_of(history)


def test_snapshots_on_business_days_are_told_the_window_that_meets_them_all(client):
    body = "id,date,rating\na,2016-12-30,B\na,2017-12-29,B\na,2018-12-31,D\n"
    history = uploaded(client, "histories", body)
    assert "start=2016-12-31 and end=2018-12-31" in warnings_of(history)["dates_off_grid"]
    assert tallies_of(client, history, start="2016-12-31", end="2018-12-31") == {
        ("2016-12-31", "B", "B"): 1,
        ("2017-12-31", "B", "default"): 1,
    }


@pytest.mark.parametrize(
    ("action", "defaults"),
    [
        ("Watch withdrawn", 1),
        ("Outlook withdrawn", 1),
        ("Affirmed; Rating Watch Negative withdrawn", 1),
        ("Withdrawal of the negative outlook", 1),
        ("Rating and outlook withdrawn", 0),
        ("Withdrawn, off watch", 0),
        ("Outlook withdrawn; rating withdrawn", 0),
    ],
)
def test_a_rating_outlasts_its_watch_or_outlook(client, action, defaults):
    rows = f'a,2015-01-01,B,New\na,2015-06-01,B,"{action}"\na,2016-01-01,D,Downgrade\n'
    history = uploaded(client, "histories", f"id,date,rating,Rating action\n{rows}")
    assert history["summary"]["cleaning"]["defaults"] == defaults
