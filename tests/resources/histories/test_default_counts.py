"""Histories of obligors and defaults alone, in every layout."""

import pytest

from tests.support.files import workbook
from tests.support.histories import first_choices, tallies_of
from tests.support.uploads import case, fetched, refused, uploaded, warnings_of

COHORTS = {(2011, "BB"): (400, 2), (2011, "B"): (200, 6), (2012, "BB"): (500, 10)}
COHORTS[2012, "B"] = (250, 20)
WIDE = "2011,400,2,200,6\n2012,500,10,250,20\n"
BY_MEASURE = "2011,400,200,2,6\n2012,500,250,10,20\n"
LONG = "2011,BB,400,2\n2011,B,200,6\n2012,BB,500,10\n2012,B,250,20\n"
HEADER = "year,rating,obligors,defaults\n"
RATES = "Year,BB,B\n2011,0.5,3\n2012,2,8\n"

LAYOUTS = {
    "long": HEADER + LONG,
    "other words": "Cohort,Grade,No. of issuers,No. of defaults\n" + LONG,
    "short words": "year,rating,n,d\n" + LONG,
    "snake case": "year,rating_bucket,n_obligors,n_defaults\n" + LONG,
    "German": "Jahr;Ratingklasse;Anzahl Kunden;Ausfälle\n" + LONG.replace(",", ";"),
    "financial years": HEADER + LONG.replace("2012", "2012/13").replace("2011", "2011/12"),
    "keys by content": ",x,Total,Defaulted\n" + LONG,
    "a column that could be the obligor": "country,"
    + HEADER
    + "".join(f"XB,{row}\n" for row in LONG.split()),
    "spaced": "Year,BB obligors,BB defaults,B obligors,B defaults\n" + WIDE,
    "rating last": "Year,Obligors BB,Defaults BB,Obligors B,Defaults B\n" + WIDE,
    "brackets": "Year,Issuers (BB),Defaults (BB),Issuers (B),Defaults (B)\n" + WIDE,
    "prefixes": "year,n_BB,d_BB,n_B,d_B\n" + WIDE,
    "suffixes": "year,BB_n,BB_def,B_n,B_def\n" + WIDE,
    "ratings over measures": ",BB,,B,\nYear,Obligors,Defaults,Obligors,Defaults\n" + WIDE,
    "a remark beside the ratings": ",BB,,B,,Remarks\nYear,Obligors,Defaults,Obligors,Defaults,\n"
    + WIDE,
    "the corner above": "Year,BB,,B,\n,Obligors,Defaults,Obligors,Defaults\n" + WIDE,
    "each rating twice": "Year,BB,BB,B,B\n,Obligors,Defaults,Obligors,Defaults\n" + WIDE,
    "measures over ratings": ",Obligors,,Defaults,\nYear,BB,B,BB,B\n" + BY_MEASURE,
    "measures in the corner's row": "Year,Number of issuers,,Defaults,\n,BB,B,BB,B\n" + BY_MEASURE,
    "years across": """
        Rating,Obligors 2011,Defaults 2011,Obligors 2012,Defaults 2012
        BB,400,2,500,10
        B,200,6,250,20
        """,
    "years over measures": """
        ,2011,,2012,
        Rating,Obligors,Defaults,Obligors,Defaults
        BB,400,2,500,10
        B,200,6,250,20
        """,
    "a row for each measure": """
        Rating,Item,2011,2012
        BB,Obligors,400,500
        ,Defaults,2,10
        B,Obligors,200,250
        ,Defaults,6,20
        """,
    "a block for each measure": """
        Number of obligors
        Rating,2011,2012
        BB,400,500
        B,200,250

        Number of defaults
        Rating,2011,2012
        BB,2,10
        B,6,20
        """,
    "one figure a row": "year,rating,variable,value\n"
    + "".join(
        f"{year},{rating},{name},{value}\n"
        for (year, rating), values in COHORTS.items()
        for name, value in zip(("obligors", "defaults"), values, strict=True)
    ),
    "rates with signs": """
        Year,Rating,Issuers,Default rate
        2011,BB,400,0.5%
        ,B,200,3%
        2012,BB,500,2%
        ,B,250,8%
        """,
    "fractions": "year,BB n,BB DR,B n,B DR\n2011,400,.005,200,.03\n2012,500,.02,250,.08\n",
    "rates and defaults": """
        Year,BB defaults,B defaults,BB default rate (%),B default rate (%)
        2011,2,6,0.5,3
        2012,10,20,2,8
        """,
    "survivors": """
        year,rating,non-defaults,defaults
        2011,BB,398,2
        2011,B,194,6
        2012,BB,490,10
        2012,B,230,20
        """,
    "total rows": """
        Year,Rating,Obligors,Defaults,Default rate,PD
        2011,BB,400,2,0.5%,1%
        2011,B,200,6,3%,5%
        2011,Speculative grade,600,8,1.33%,2%
        2011,All rated,600,8,1.33%,2%
        2012,BB,500,10,2%,1%
        2012,B,250,20,8%,5%
        2012,Total,750,30,4%,2%
        2011-2013,BB,900,12,1.33%,1%
        """,
    "total columns": """
        Year,BB obligors,BB defaults,B obligors,B defaults,Total obligors,Total defaults
        2011,400,2,200,6,600,8
        2012,500,10,250,20,750,30
        Total,900,12,450,26,1350,38
        """,
    "a workbook": workbook(
        {
            "Defaults": [
                ["Annual default study"],
                [None, "BB", None, "B", None],
                ["Year", "Obligors", "Defaults", "Obligors", "Defaults"],
                *([int(cell) for cell in row.split(",")] for row in WIDE.split()),
            ]
        }
    ),
    "JSON": {
        "defaults": [
            {"period": year, "rating": rating, "obligors": obligors, "defaults": defaults}
            for (year, rating), (obligors, defaults) in COHORTS.items()
        ]
    },
}


@pytest.fixture
def client(module_client):
    return module_client


def cohorts_of(client, history, **query):
    """{(year, rating): (obligors, defaults)}"""
    cohorts = {}
    for (period, rating, end), count in tallies_of(client, history, **query).items():
        obligors, defaults = cohorts.get(key := (int(period[:4]), rating), (0, 0))
        cohorts[key] = round(obligors + count, 5), defaults + count * (end == "default")
    return cohorts


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_cohorts(client, layout):
    history = uploaded(client, "histories", LAYOUTS[layout])
    assert (history["kind"], history["end"]) == ("defaults", "2012-12-31")
    assert cohorts_of(client, history) == COHORTS
    unexpected = {"column_not_read", "total_differs", "rates_differ", "cohorts_dropped"}
    assert unexpected.isdisjoint(warnings_of(history))


def test_no_view_passes_survival_off_as_staying(client):
    path = f"histories/{uploaded(client, 'histories', HEADER + LONG)['id']}"
    matrix = fetched(client, f"{path}/matrix")
    assert matrix["ratings"] == ["BB", "B"]
    assert [row[-1] for row in matrix["matrix"]] == pytest.approx([12 / 900, 26 / 450])
    assert (matrix["lower"][0][1], matrix["upper"][0][1]) == (0, pytest.approx(1 - 12 / 900))
    for answer in (matrix, fetched(client, f"{path}/counts")):
        assert answer["defaults_only"]
        assert [one["code"] for one in answer["warnings"]].count("no_migration") == 1
    assert (
        "only counts of defaults"
        in (fetched(client, f"{path}/matrix", 422, estimator="duration")["detail"])
    )
    for query in ({"event": "downgrade"}, {"other_event": "upgrade"}):
        assert "defaults alone" in fetched(client, f"{path}/correlations", 422, **query)["detail"]

    joint, rate = (6 * 5 + 20 * 19) / (200 * 199 + 250 * 249), 26 / 450
    correlation = fetched(client, f"{path}/correlations")["correlation"][1][1]
    assert correlation == pytest.approx((joint - rate**2) / (rate * (1 - rate)))


@pytest.mark.parametrize(
    ("body", "ratings"),
    [
        ("year,obligors,defaults\n2011,400,2\n2012,2000,10\n", ["All"]),
        (HEADER + "2011,10,50,9\n2011,2,90,2\n2011,1,80,0\n", ["1", "2", "10"]),
        (HEADER + "2011,A,90,0\n2011,B,90,1\n2011,C,90,4\n2011,D,90,9\n", [*"ABCD"]),
        (HEADER + "2011,BB,90,0\n2011,B,90,1\n2011,D,7,7\n2011,NR,30,1\n", ["BB", "B"]),
        ("year,Grade 1 loans,Grade 1 defaults,Grade 2 loans,Grade 2 defaults\n" + WIDE, [*"12"]),
        ("year,BB- obligors,BB- defaults,B+ obligors,B+ defaults\n" + WIDE, ["BB-", "B+"]),
        ("year,BBobligors,BBdefaults,CCC/Cobligors,CCC/Cdefaults\n" + WIDE, ["BB", "CCC+ to C"]),
    ],
)
def test_the_grades(client, body, ratings):
    assert uploaded(client, "histories", body)["ratings"] == ratings


def test_sectors_are_kept_apart_and_their_total_is_left_out(client):
    rows = "2011,Oil,B,100,2\n2011,Retail,B,50,5\n2011,All,B,150,7\n2012,Oil,B,100,3\n"
    history = uploaded(client, "histories", "year,industry,rating,obligors,defaults\n" + rows)
    assert history["sectors"] == ["Oil", "Retail"]
    assert cohorts_of(client, history, sector="Retail") == {(2011, "B"): (50, 5)}

    unnamed, options = first_choices(client, "year,desk,rating,obligors,defaults\n" + rows)
    assert (options, unnamed["sectors"]) == ([("column", "sector:desk")], ["Oil", "Retail"])


@pytest.mark.parametrize(
    "body",
    [
        RATES,
        "Rating,2011,2012\nBB,0.5%,2%\nB,3%,8%\n",
        "year,rating,default rate\n2011,BB,.005\n2011,B,.03\n2012,BB,.02\n2012,B,.08\n",
        "Number of defaults\nYear,BB,B\n2011,5,30\n2012,20,80\n",
    ],
)
def test_a_file_without_cohort_sizes_says_so_and_leads_on(client, body):
    assert "not the numbers of obligors" in refused(client, "histories", body)["detail"]
    history, _ = first_choices(client, body, trips=2)
    assert cohorts_of(client, history) == {
        key: (1000, 1000 * defaults / obligors) for key, (obligors, defaults) in COHORTS.items()
    }
    assert "cohort_size_assumed" in warnings_of(history)


def test_a_year_without_defaults_keeps_its_place_where_sizes_are_inferred(client):
    body = "Year,Defaults,Default rate (%)\n2011,2,1\n2012,0,0\n2013,12,3\n"
    cohorts = cohorts_of(client, uploaded(client, "histories", body))
    assert list(cohorts.values()) == [(200, 2), (300, 0), (400, 12)]


@pytest.mark.parametrize(
    ("body", "code", "cohort"),
    [
        (HEADER + "2011,B,200,-\n2012,B,100,3\n", "blanks_as_zeros", (200, 0)),
        (HEADER + "2011,B,200,30\n2012,B,100,\n", "cohorts_dropped", (200, 30)),
        (HEADER + "2011,B,200,0\n2012,B,100,\n", "cohorts_dropped", (200, 0)),
        (f"{HEADER[:-1]},withdrawn\n2011,B,200,6,20\n", "withdrawals_removed", (180, 6)),
        (f"{HEADER[:-1]},default rate\n2011,B,200,6,0.07\n", "rates_differ", (200, 6)),
        (f"{HEADER[:-1]},obligors at end\n2011,B,200,6,170\n", "column_not_read", (200, 6)),
        (
            "year,B obligors,B defaults,All obligors,All defaults\n2011,200,6,230,7\n",
            "total_differs",
            (200, 6),
        ),
    ],
)
def test_what_is_assumed_or_does_not_add_up_is_warned_of(client, body, code, cohort):
    history = uploaded(client, "histories", body)
    assert code in warnings_of(history)
    assert cohorts_of(client, history)[2011, "B"] == cohort


def test_dates_may_end_their_periods(client):
    body = "date,obligors,defaults\n2011-12-31,400,2\n2012-12-31,400,9\n"
    history = uploaded(client, "histories", body)
    assert history["start"] == "2012-01-01"
    assert "period_dates=end" in warnings_of(history)["period_assumed"]
    assert uploaded(client, "histories", body, period_dates="end")["start"] == "2011-01-01"


def test_rows_of_single_obligors_with_a_flag_are_counted_on_request(client):
    body = "year,rating,default\n2011,B,0\n2011,B,1\n2011,B,0\n2012,B,0\n2012,BB,0\n"
    history, options = first_choices(client, body)
    assert options == [("column", "defaults:default")]
    assert cohorts_of(client, history) == {
        (2011, "B"): (3, 1),
        (2012, "B"): (1, 0),
        (2012, "BB"): (1, 0),
    }


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2013,B,10,11", "11 defaults in 'B', of only 10"),
        ("2013,B,10,-1", "negative"),
        ("2013,B,ten,1", "not a number"),
        ("2013,XYZ,10,1", "not a rating"),
        ("soon,B,10,1", "not a date"),
    ],
)
def test_a_faulty_row_is_named_and_can_be_left_out(client, row, cause):
    body = f"{HEADER}{row}\n{LONG}"
    problem = refused(client, "histories", body)
    assert cause in problem["detail"]
    assert problem["errors"][0]["row"] == 2
    assert cohorts_of(client, first_choices(client, body, trips=2)[0]) == COHORTS


def test_a_fault_in_json_is_placed_by_its_pointer(client):
    records = [{"period": 2011, "obligors": 5, "defaults": count} for count in (1, 2)]
    assert refused(client, "histories", {"defaults": records})["errors"][0]["pointer"] == (
        "/defaults/1"
    )


def test_the_long_and_the_wide_case_are_one_history(client):
    long, wide = (
        cohorts_of(client, uploaded(client, "histories", case(f"histories/{name}.csv")))
        for name in ("default_counts_long", "default_counts_wide")
    )
    assert long == wide
    assert (len(long), long[2012, "B"], long[2015, "BB"]) == (12, (200, 21), (400, 0))


def test_rates_under_the_header_pd_are_offered(client):
    history, options = first_choices(client, "year,rating,PD\n2011,B,3%\n2012,B,8%\n")
    assert options == [("column", "default_rate:PD"), ("cohort_size", "1000")]
    assert cohorts_of(client, history) == {(2011, "B"): (1000, 30), (2012, "B"): (1000, 80)}


def test_a_table_without_periods_is_told_so_at_once(client):
    problem = refused(client, "histories", "Industry,firms,PD\nOil,301,2.08%\nRetail,355,2.37%\n")
    assert "periods" in problem["detail"]


@pytest.mark.parametrize(
    ("body", "kind"),
    [
        ("Year,From,1,2,Default\n2011,1,90,9,1\n2011,2,9,90,3\n", "counts"),
        ("Year,Rating,Issuers,IG,SG,Default\n2011,IG,100,90,9,1\n", "counts"),
        ("Year,Rating,Aaa_n,Ba_n,Default_n\n2011,Aaa,90,9,1\n2011,Ba,9,90,3\n", "counts"),
        ("id,year,rating,loans,defaults\nx,2020,BB,3,0\nx,2021,B,4,2\n", "events"),
        ("loan_id,year,rating,size,default\nx,2020,BB,3,0\nx,2021,B,4,0\n", "events"),
    ],
)
def test_other_histories_with_a_column_of_defaults_keep_their_migrations(client, body, kind):
    assert uploaded(client, "histories", body)["kind"] == kind
