"""Histories that are more than a row of obligor, date and rating under a header."""

from datetime import date

import pytest

from tests.support.files import workbook
from tests.support.uploads import fetched, refused, uploaded, warnings_of

B, D = 5, 7
KINDS = """
    Entity,Rating Type,Rating,Date
    X,Foreign,BB,2015-01-05
    X,Local,A,2015-02-05
    X,Foreign,BB,2016-01-05
    """
FLAGGED = "id,date,rating,Default flag\n1,2020-01-01,B,0\n1,2021-01-01,B,1\n2,2020-01-01,B,0\n"


@pytest.fixture
def client(module_client):
    return module_client


def cleaning_of(history):
    return {rule: count for rule, count in history["summary"]["cleaning"].items() if count}


def matrix_of(client, history, **query):
    return fetched(client, f"histories/{history['id']}/matrix", **query)


def test_kinds_of_rating_are_not_one_sequence_by_accident(client):
    (fault,) = refused(client, "histories", KINDS)["errors"]
    assert fault["choices"] == ["Rating Type:Foreign", "Rating Type:Local"]

    apart = uploaded(client, "histories", KINDS, column=["obligor:Entity", "obligor:Rating Type"])
    assert cleaning_of(apart) == {"first_ratings": 2, "affirmations": 1}
    merged = uploaded(client, "histories", KINDS, column="obligor:Entity")
    assert cleaning_of(merged)["migrations"] == 2
    assert "sequences_merged" in warnings_of(merged)


def test_a_country_is_not_the_obligor_of_its_firms(client):
    rows = "x,p,2010,A\nx,q,2011,B\ny,r,2011,B\nx,p,2012,A\n"
    assert "'org'" in refused(client, "histories", f"country,org,year,rating\n{rows}")["detail"]


def test_an_empty_column_does_not_hide_the_obligors(client):
    body = "obligor_identifier,issuer_identifier,date,rating\n,7,2020-01-01,B\n,8,2020-01-01,B\n"
    assert uploaded(client, "histories", body)["summary"]["obligors"] == 2


@pytest.mark.parametrize(
    ("body", "options"),
    [
        ("id,date,rating,Default date\n1,2020-01-01,B,2021-01-01\n2,2020-01-01,B,\n", {}),
        (FLAGGED, {"column": "defaulted:Default flag"}),
        ("ID,Time,State\n1,0,B\n1,1,D\n2,0,B\n", {}),
        ("ID,Time,State\n1,0.0,B\n1,0.73,D\n2,0.0,B\n2,1.0,B\n", {}),
        ("ID,Time,State\n1,0,B\n1,4,D\n2,0,B\n", {"period": 0.25}),
        ("ID,Month,State\n1,1,B\n1,13,D\n2,1,B\n", {}),
        ("ID,Time,State\n1,2020.25,B\n1,2021.25,D\n2,2020.25,B\n", {}),
        ("ID,Year,Quarter,Rating\n1,2020,Q2,B\n1,2021,Q2,D\n2,2020,Q2,B\n", {}),
        ("10283,10-Nov-1984,B\n10283,10-Nov-1985,D\n13326,10-Nov-1984,B\n", {}),
        ("Issuer,Rating_2020,Rating_2021\nx,B,D\ny,B,B\n", {}),
        ("Date,Acme,Beta\n2020-12-31,B,B\n2021-12-31,D,B\n", {}),
        (
            workbook(
                {"S": [["Name", date(2020, 1, 1), date(2021, 1, 1)], [*"xBD"], [*"yBB"]]},
            ),
            {},
        ),
    ],
    ids=lambda value: "xlsx" if isinstance(value, bytes) else None,
)
def test_one_of_two_obligors_defaults_within_a_year(client, body, options):
    answer = matrix_of(client, uploaded(client, "histories", body, **options))
    assert answer["matrix"][B][D] == 0.5
    assert answer["at_risk"][B] == 2


@pytest.mark.parametrize(
    ("body", "option"),
    [
        (FLAGGED, "column"),
        ("id,time,rating\n1,0,A\n1,730,B\n", "period"),
        ("id,year,rating\n1,99,A\n1,01,B\n", "period"),
    ],
)
def test_what_the_file_does_not_date_is_asked_about(client, body, option):
    assert refused(client, "histories", body)["errors"][0]["option"] == option


def test_a_rating_that_ends_is_censored_unless_another_takes_over(client):
    history = uploaded(
        client,
        "histories",
        """
        Obligor,Valid from,Valid to,Rating
        renewed,2009-12-31,2011-12-30,B
        renewed,2011-12-31,9999-12-31,B
        gapped,2009-12-31,2010-12-30,B
        gapped,2013-12-31,,A
        """,
    )
    assert cleaning_of(history) == {
        "first_ratings": 2,
        "affirmations": 1,
        "withdrawals": 1,
        "re_entries": 1,
    }
    assert history["summary"]["rows"] == 5
    assert matrix_of(client, history, estimator="duration")["at_risk"][B] == pytest.approx(4 + 1)


def test_an_action_withdraws_the_rating_beside_it(client):
    body = "id,date,rating,Rating Action\n1,2020-01-01,B,New\n1,2021-01-01,B,Withdrawn\n"
    history = uploaded(client, "histories", body)
    assert cleaning_of(history) == {"first_ratings": 1, "withdrawals": 1}
    assert "exits_read" in warnings_of(history)


def test_a_slip_among_a_covariates_numbers_is_reported(client):
    rows = "1,2020,B,1.5,Oil\n2,2020,B,#REF!,Oil.\n3,2020,B,２．５,oil\n"
    history = uploaded(client, "histories", f"id,year,rating,leverage,sector\n{rows}")
    assert "Row 3" in warnings_of(history)["covariate_as_text"]
    assert history["sectors"] == ["Oil"]


def test_headings_that_are_years_are_the_periods_of_counts(client):
    body = "2019\nFrom,A,B,D\nA,90,9,3\nB,5,185,10\n\n2020\nFrom,A,B,D\nA,70,20,5\nB,10,165,25\n"
    history = uploaded(client, "histories", body)
    counts = fetched(client, f"histories/{history['id']}/counts")
    assert counts["periods"] == ["2019-01-01", "2020-01-01"]
    assert [period[0][B][D] for period in counts["counts"]] == [10, 25]
