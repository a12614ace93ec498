"""Next and prior ratings, ends of spells, action codes, and the columns that nothing reads."""

import numpy as np
import pytest

from tests.support.histories import first_choices, tallies_of
from tests.support.uploads import fetched, refused, uploaded, warnings_of

DISCLOSURE = """\
rating_agency_name,file_creating_date,issuer_name,legal_entity_identifier,object_type_rated,\
instrument_name,maturity_date,rating,rating_action_date,rating_action_class,rating_type,\
obligor_identifier,obligor_name
Acme Ratings,2020-01-01,,L1,,,,B,2015-01-01,HS,Long Term,1,Ash
Acme Ratings,2020-01-01,,L1,,,,F3,2015-01-01,HS,Short Term,1,Ash
Acme Ratings,2020-01-01,,L1,,,,C,2015-03-01,DG,Short Term,1,Ash
Acme Ratings,2020-01-01,,L1,,,,WD,2015-06-01,WD,Long Term,1,Ash
Acme Ratings,2020-01-01,,,,,,B,2015-01-01,NW,Long Term,,Box
Acme Ratings,2020-01-01,,,,,,,2015-07-01,WO,Long Term,,Box
Acme Ratings,2020-01-01,,,,,,B,2015-01-01,NW,Long Term,3,Fir
Acme Ratings,2020-01-01,,,,,,BB,2016-01-01,UP,Long Term,3,Fir
Acme Ratings,2020-01-01,Elm,L4,Instrument,Notes,2030-01-01,A,2015-01-01,NW,Senior,,
"""


@pytest.fixture
def client(module_client):
    return module_client


@pytest.fixture(scope="module")
def panel():
    """Rows of obligor, year, rating and the next rating. Obligors come late, leave and return."""
    rng, rows = np.random.default_rng(5), []
    for obligor in range(150):
        rating = rng.choice(["BB", "B"])
        for year in range(rng.integers(2010, 2014), 2016):
            later = rng.choice([rating, "BB", "B", "D"], p=[0.6, 0.15, 0.15, 0.1])
            if rng.random() < 0.85:
                rows.append((obligor, year, str(rating), str(later)))
            if later == "D" or rng.random() < 0.1:
                break
            rating = later
    return rows


def counted(panel):
    tallies = {}
    for _, year, rating, later in panel:
        key = (f"{year}-01-01", rating, later.replace("D", "default"))
        tallies[key] = tallies.get(key, 0) + 1
    return tallies


def without_single_gaps(panel):
    """Where one row is missing, the rows around it still tell both ends of its year."""
    present = {row[:2] for row in panel}
    gaps = {o for o, year in present if (o, year + 2) in present and (o, year + 1) not in present}
    return [row for row in panel if row[0] not in gaps]


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("id,year,rating,next rating", "{0},{1},{2},{3}"),
        ("id,year,rating,rating_t+1", "{0},{1},{2},{3}"),
        ("id,year,rating,outcome", "{0},{1},{2},{3}"),
        ("id,year,previous rating,rating", "{0},{4},{2},{3}"),
        ("id,year,was,rating", "{0},{4},{2},{3}"),
        ("year,rating,next rating", "{1},{2},{3}"),
    ],
)
def test_each_row_of_a_panel_counts_as_one_move(client, panel, header, line):
    rows = without_single_gaps(panel)
    body = "\n".join([header, *(line.format(*row, row[1] + 1) for row in rows)])
    assert tallies_of(client, uploaded(client, "histories", body)) == counted(rows)


def test_own_grades_that_only_the_next_column_has_are_on_the_scale(client):
    body = "id,year,grade,next grade\na,2020,1,2.0\na,2021,2,3\nb,2020,2,Default\nc,2020,1,\n"
    history, _ = first_choices(client, body)
    assert tallies_of(client, history) == {
        ("2020-01-01", "1", "2"): 1,
        ("2020-01-01", "2", "default"): 1,
        ("2021-01-01", "2", "3"): 1,
    }


def test_monthly_rows_may_look_a_year_ahead(client):
    ratings = ["BB"] * 14 + ["B"] * 4 + ["D"] * 12
    rows = [f"a,{2020 + m // 12}-{m % 12 + 1:02},{ratings[m]},{ratings[m + 12]}" for m in range(13)]
    history = uploaded(client, "histories", "\n".join(["id,month,rating,next rating", *rows]))
    assert "12 months after" in warnings_of(history)["neighbours_read"]
    cleaning = history["summary"]["cleaning"]
    assert (cleaning["migrations"], cleaning["defaults"], cleaning["withdrawals"]) == (1, 1, 0)


def test_a_default_counts_although_the_next_row_has_a_rating(client):
    body = "id,year,rating,next rating\na,2020,B,D\na,2021,B,B\nb,2020,B,B\nb,2021,B,B\n"
    assert tallies_of(client, uploaded(client, "histories", body)) == {
        ("2020-01-01", "B", "default"): 1,
        ("2020-01-01", "B", "B"): 1,
        ("2021-01-01", "B", "B"): 2,
    }


def test_next_ratings_at_irregular_dates_are_asked_about_unless_they_add_nothing(client):
    body = "id,date,rating,next rating\na,2020-01-09,BB,B\na,2021-05-20,B,{}\nb,2020-03-02,B,\n"
    assert uploaded(client, "histories", body.format(""))["summary"]["events"] == 3
    assert refused(client, "histories", body.format("D"))["errors"][0]["option"] == "period"
    assert uploaded(client, "histories", body.format("D"), period=1)["end"] == "2022-05-20"


def test_a_flag_that_looks_ahead_counts_the_survivors_too(client):
    body = "id,year,rating,default\na,2020,B,0\na,2021,B,1\nb,2020,BB,0\nb,2021,B,0\nc,2020,B,0\n"
    assert "next:default" in refused(client, "histories", body)["errors"][0]["choices"]
    assert tallies_of(client, uploaded(client, "histories", body, column="next:default")) == {
        ("2020-01-01", "B", "B"): 2,
        ("2020-01-01", "BB", "B"): 1,
        ("2021-01-01", "B", "B"): 1,
        ("2021-01-01", "B", "default"): 1,
    }


SPELLS = "a,BB,{0},{1}\na,B,{2},{5}\nb,B,{0},{1}\nc,B,{0},{3}\nc,D,{4},{5}\n"
DAYS = ("2010-01-01", "2011-12-31", "2012-01-01", "2013-12-31", "2014-01-01", "")


@pytest.mark.parametrize(
    "body",
    [
        "id,rating,start date,end date\n" + SPELLS.format(*DAYS),
        "id,rating,From,To\n" + SPELLS.format(*DAYS[:5], "9999-12-31"),
        "id,rating,date,x\n" + SPELLS.format(*DAYS),
        "id,rating,start_dt,end_dt\n" + SPELLS.format(*DAYS[:5], "open"),
        "id,rating,start year,end year\n" + SPELLS.format(*(day[:4] for day in DAYS)),
        "id,rating,time,stop\n" + SPELLS.format(0, 1.99, 2, 3.99, 4, ""),
    ],
)
def test_a_spell_ends_under_any_header(client, body):
    history = uploaded(client, "histories", body)
    answer = fetched(client, f"histories/{history['id']}/matrix", estimator="duration")
    assert answer["at_risk"][4:6] == pytest.approx([2, 2 + 2 + 4], abs=0.02)
    assert answer["counts"][5][-1] == 1


@pytest.mark.parametrize(
    ("header", "outcomes"), [("default", "1,0,0"), ("end rating", "D,NR,BB"), ("next", "D,,")]
)
def test_a_spells_outcome_comes_at_its_end(client, header, outcomes):
    spells = ["a,B,2010-01-01,2014-01-01", "b,B,2010-01-01,2011-01-01", "c,B,2012-01-01,2013-01-01"]
    rows = map(",".join, zip(spells, outcomes.split(","), strict=True))
    history, _ = first_choices(
        client, "\n".join([f"id,rating,start date,end date,{header}", *rows])
    )
    answer = fetched(client, f"histories/{history['id']}/matrix", estimator="duration")
    assert answer["generator"][5][-1] == pytest.approx(1 / 6, rel=0.002)
    assert answer["at_risk"][4] < 0.01


@pytest.mark.parametrize(
    ("header", "actions", "defaults"),
    [
        ("rating_action_class", ("NW", "WD", "NW", "UP"), 1),
        ("code", ("HS", "WD", "NW", "UP"), 1),
        ("code", ("NW", "WD", "NW", "UP"), 0),
        ("Rating action", ("New", "Withdrawn due to default", "New", "Upgrade"), 1),
        ("Rating action", ("New", "Paid off", "New", "Upgrade"), 0),
    ],
)
def test_wd_is_a_default_only_where_the_file_follows_the_rule(client, header, actions, defaults):
    rows = "a,2015-01-01,B,{}\na,2015-06-01,B,{}\nb,2015-01-01,B,{}\nb,2016-01-01,BB,{}\n"
    history = uploaded(client, "histories", f"id,date,rating,{header}\n" + rows.format(*actions))
    cleaning = history["summary"]["cleaning"]
    assert (cleaning["defaults"], cleaning["withdrawals"]) == (defaults, 1 - defaults)


def test_a_disclosure_with_all_its_kinds_of_row_leads_to_the_long_term_ratings(client):
    history, options = first_choices(client, DISCLOSURE)
    assert ("where", "rating_type:Long Term") in options
    assert history["summary"]["obligors"] == 3
    assert tallies_of(client, history) == {
        ("2015-01-01", "B", "BB"): 1,
        ("2015-01-01", "B", "default"): 1,
    }


def test_a_disclosure_under_its_xbrl_tags(client):
    body = "OBNAME,R,RAD,RAC\nAsh,B,2015-01-01,NW\nAsh,B,2016-01-01,WD\n"
    assert uploaded(client, "histories", body)["summary"]["cleaning"]["defaults"] == 1


@pytest.mark.parametrize(
    ("header", "cells", "code"),
    [
        ("parent", ("A", "AA", "A", "BBB"), "column_not_read"),
        ("x", ("", "2018-02-03", "2019-04-01", "2030-01-01"), "column_not_read"),
        ("end date", ("2019-04-01", "2018-02-03", "", "2030-01-01"), "column_not_read"),
        ("parent", ("A", "AA", "A", "D"), "defaults_not_read"),
        ("status", ("Active", "Active", "Active", "Defaulted"), "defaults_not_read"),
        ("default_12m", ("0", "0", "0", "1"), "defaults_not_read"),
    ],
)
def test_an_unread_column_of_ratings_dates_or_defaults_is_warned_of(client, header, cells, code):
    rows = "a,2020-01-01,BB,{}\na,2021-01-01,B,{}\nb,2020-01-01,B,{}\nb,2021-01-01,B,{}\n"
    history = uploaded(client, "histories", f"id,date,rating,{header}\n" + rows.format(*cells))
    assert repr(header) in warnings_of(history)[code]
    assert code in warnings_of(fetched(client, f"histories/{history['id']}/matrix"))


def test_a_flag_that_the_next_rating_explains_is_no_question(client):
    body = "id,year,rating,next rating,default\nx,2020,B,D,1\ny,2020,B,B,0\n"
    assert tallies_of(client, uploaded(client, "histories", body)) == {
        ("2020-01-01", "B", "default"): 1,
        ("2020-01-01", "B", "B"): 1,
    }


def test_spells_with_the_rating_at_either_end(client):
    body = """
        firm,start,end,from,to
        x,2020-01-01,2020-07-01,BB,B
        x,2020-07-01,2022-01-01,B,D
        y,2020-01-01,2022-01-01,B,B
        """
    history = uploaded(client, "histories", body)
    answer = fetched(client, f"histories/{history['id']}/matrix", estimator="duration")
    assert answer["generator"][4][5] == pytest.approx(1 / 0.5)
    assert answer["generator"][5][-1] == pytest.approx(1 / 3.5)
