import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

from tests.support.uploads import fetched, refused, uploaded, warnings_of

COUNTS = [[[[90, 8, 2], [10, 70, 20]]], [[[95, 5, 0], [5, 85, 10]]]]
LISTED = "period,from,to,count\n" + "".join(
    f"{2001 + period},{['IG', 'SG'][origin]},{['IG', 'SG', 'D'][end]},{count}\n"
    for (period, _, origin, end), count in np.ndenumerate(COUNTS)
)
LAYOUTS = {
    "a list": LISTED,
    "stacked counts, the year given once": """
        Year,From,IG,SG,D,NR
        2001,IG,90,8,2,7
        ,SG,10,70,20,0
        2002,IG,95,5,0,0
        ,SG,5,85,10,3
    """,
    "stacked percentages with cohort sizes": """
        Cohort;Rating;Issuers;IG;SG;Default;WR
        2001-2002;IG;200;45%;4%;1%;50%
        2001-2002;SG;100;10%;70%;20%;0%
        2002-2003;IG;100;95%;5%;0%;0%
        2002-2003;SG;125;4%;68%;8%;20%
    """,
    "JSON": {
        "counts": [
            dict(zip(["period", "from", "to", "count"], line.split(","), strict=True))
            for line in LISTED.split()[1:]
        ]
    },
}


@pytest.fixture
def client(module_client):
    return module_client


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_counts(client, layout):
    history = uploaded(client, "histories", LAYOUTS[layout])
    assert [history[key] for key in ("kind", "start", "end")] == [
        "counts",
        "2001-01-01",
        "2002-12-31",
    ]
    counts = fetched(client, f"histories/{history['id']}/counts")
    assert counts["ratings"] == ["IG", "SG"]
    np.testing.assert_allclose(counts["counts"], COUNTS)


def test_counts_are_windowed_and_converted_but_have_no_dates(client):
    path = f"histories/{uploaded(client, 'histories', LISTED)['id']}/matrix"
    assert fetched(client, path, start="2002-01-01")["counts"] == COUNTS[1][0]
    yearly = np.vstack([np.sum(COUNTS, axis=(0, 1)) / 200, [0, 0, 1]])
    for horizon in (0.5, 3):
        answer = fetched(client, path, horizon=horizon)
        expected = fractional_matrix_power(yearly, horizon)[:-1]
        np.testing.assert_allclose(answer["matrix"], expected, atol=1e-9)
        assert "horizon_converted" in warnings_of(answer)
    assert "exact dates" in fetched(client, path, 422, estimator="duration")["detail"]


def test_numbered_periods_sectors_and_notches(client):
    body = """
        period,sector,from,to,count
        10,x,A+,A-,3
        2,x,A-,BBB+,1
        2,X,A-,A-,4
        2,y,A,D,2
    """
    history = uploaded(client, "histories", body)
    assert (history["start"], history["sectors"]) == (None, ["x", "y"])
    path = f"histories/{history['id']}"
    counts = fetched(client, f"{path}/counts", by_sector=True)
    assert counts["periods"] == ["2", "10"]
    assert counts["counts"][0][0][2] == [0, 0, 4, 1, 0, 0, 0, 0]
    assert fetched(client, f"{path}/matrix", sector="y")["matrix"][2][-1] == 1
    assert "numbered" in fetched(client, f"{path}/matrix", 422, start="2001-01-01")["detail"]


@pytest.mark.parametrize(
    ("periods", "options", "length", "end"),
    [
        (["2001Q1", "2001Q3"], {}, 0.25, "2001-09-30"),
        (["2000-12-31", "2001-12-31"], {}, 1, "2002-12-31"),
        (["2001-01", "2001-02"], {"period": 1}, 1, "2002-01-31"),
    ],
)
def test_the_length_of_a_period(client, periods, options, length, end):
    body = "period,from,to,count\n" + "".join(f"{period},A,B,1\n" for period in periods)
    history = uploaded(client, "histories", body, **options)
    assert (history["summary"]["period"], history["start"], history["end"]) == (
        length,
        "2001-01-01",
        end,
    )


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("Year,From,A,D\n2001,A,0.9,0.1\n2002,A,0.8,0.2\n", "column=count:"),
        ("Year,From,A,D\n2001,A,9,1\n2001,A,8,2\n", "second row"),
        ("period,from,to,count\n2001,A,B,-1\n", "negative"),
        ("period,from,to,count\n2001,A,Z,1\n", "not a rating"),
    ],
)
def test_counts_that_cannot_be_read(client, body, cause):
    assert cause in refused(client, "histories", body)["detail"]


def test_a_period_column_that_grades_turn_into_a_rating_is_no_crash(client):
    text = "cohort,N,D,B\n2011,2010,2020-01-01,x\n2012,1990,2020-01-01,y\n2013,2005,2020-01-01,z"
    assert refused(client, "histories", text, grades="x,y,z")["errors"]


@pytest.mark.parametrize(
    "title", ["Default rates: 10-year history", "Monthly report on default rates"]
)
def test_a_span_in_a_title_is_not_always_the_cohorts(client, title):
    text = f"{title}\n\nyear,rating,obligors,defaults\n2011,B,200,8\n2012,B,200,10\n"
    assert uploaded(client, "histories", text)["summary"]["period"] == 1
