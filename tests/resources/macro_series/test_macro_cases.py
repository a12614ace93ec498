"""Invented files in the manner of central banks and statistical offices."""

import pytest

from tests.support.files import workbook
from tests.support.uploads import case, fetched, outcomes, refused, uploaded, warnings_of

PATHS = {"Output": [500, 503, 490, 482], "Jobless rate": [4.0, 4.1, 5.5, 6.9]}
CASES = {
    "section_rows.csv": ("2030-07-01", PATHS),
    "section_rows_and_footer.csv": ("2030-07-01", PATHS),
    "eurostat_flags.tsv": (
        "2018-01-01",
        {"PC,XA": [6.3, 6.1, 5.8, 5.2], "PC,XB": [7.0, 7.4, None, 6.6]},
    ),
    "eurostat_first_row_flagged.tsv": (
        "2018-01-01",
        {"PC,XA": [None, 6.1, 5.8, 5.2], "PC,XB": [7.0, 7.4, 7.1, 6.6]},
    ),
    "databank_first_row_empty.csv": (
        "2019-01-01",
        {
            "Output growth, Northland": [1.5, -3.2, 4.1],
            "Output growth, Southland": [2.5, -1.2, 3.1],
        },
    ),
    "two_row_header_scenarios.csv": (
        "2025-01-01",
        {
            "Baseline growth (%), Northland": [0.4, 1.1, 1.3],
            "Baseline growth (%), Southland": [0.9, 1.5, 1.6],
            "Adverse growth (%), Northland": [-2.5, -3.1, 0.2],
            "Adverse growth (%), Southland": [-1.9, -2.7, 0.1],
        },
    ),
    "two_year_wide.csv": (
        "2026-01-01",
        {"Output growth": [-2.5, -1.1], "Jobless rate": [7.5, 9.2]},
    ),
    "notes_in_names.tsv": (
        "2018-01-01",
        {
            "Output growth, Northland": [1.5, 2.25, 1.1],
            "Jobless rate, Northland": [5.5, 5.25, 5.1],
            "Output growth, Southland": [0.5, 1.75, 0.3],
            "Jobless rate, Southland": [8.5, 8.25, 8.1],
        },
    ),
    "headerless.csv": ("2030-01-01", {"value": [0.5, 0.75, -0.25, 0.4]}),
    "zero_padding.csv": ("2030-01-01", {"Output": [1.5, 0.5, 0.7]}),
}
SDMX = "DATAFLOW,LAST UPDATE,freq,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n" + "".join(
    f"X:Y(1.0),08/01/31 11:00:00,A,PC,{rest}\n"
    for rest in ("XA,2029,1.5,", "XA,2030,-2,p", "XB,2029,4,b", "XB,2030,5,")
)
BROWSER = {
    "Summary": [["Output growth"], ["Last change of data:", "14/12/2031 23:00"]],
    "Sheet 1": [
        ["Data extracted on 01/02/2032 10:00:00"],
        ["Dataset:", "Output growth"],
        ["Last updated:", "14/12/2031 23:00"],
        [],
        ["Time frequency", None, "Annual"],
        [],
        ["TIME", "2029", None, "2030", None],
        ["GEO (Labels)"],
        ["Northland", 1.5, None, -2, "p"],
        ["Southland", ":", "u", 5, None],
        [],
        ["Special value"],
        [":", "not available"],
        ["Available flags:"],
        ["p", "provisional"],
    ],
}
SCENARIOS = [
    ["Output"],
    [None, None, "Past (%)", "Baseline (%)", None, "Adverse (%)", None, "Cumulative (%)"],
    [None, None, 2028, 2029, 2030, 2029, 2030],
    ["Northland", "XN", 3, 2, 2.1, 1.5, -2, -0.5],
    ["Southland", "XS", 1, 2, 2.2, 0.5, -1, -0.5],
    ["Notes: the baseline comes from the national banks."],
]
LAYOUTS = {
    "SDMX": (SDMX, "XA"),
    "a data browser's workbook": (workbook(BROWSER), "Northland"),
    "a scenario workbook": (workbook({"GDP": SCENARIOS}), "Adverse (%), Northland"),
    "labels that name a field": ("series,geo\\time\t2030 \t2029 \nG,XA\t-2 p\t1.5 \n", "G,XA"),
    "title lines and a trailing comma": (
        '"Data Source","Indicators",\n\n"Last Updated Date","2031-03-01",\n\n"Country Name",'
        '"Indicator Name","2029","2030",\n"A","Output","","",\n"B","Output","1.5","-2",\n'
        '"C","Output","","3",\n',
        "Output, B",
    ),
    "headings over variables": (
        "x,2029,2030\nBase,,\nGDP,2,2\nAdverse,,\nGDP,1.5,-2\n",
        "GDP, Adverse",
    ),
    "a label over several rows": (
        "Land,Series,2029,2030\nA,U,4,5\n,GDP,2,2\nB,U,6,7\n,GDP,1.5,-2\n",
        "GDP, B",
    ),
    "the same labels twice": ("x,2029,2030\nGDP,2,2\nGDP,1.5,-2\n", "GDP (2)"),
    "and the second repeated": ("x,2029,2030\nGDP,2,2\nGDP,1.5,-2\nGDP,1.5,-2\n", "GDP (2)"),
    "no labels": ("2029,2030\n1.5,-2\n", "value"),
    "dates twice without captions": ("x,2029,2030,2029,2030\nGDP,2,2,1.5,-2\n", "GDP (2)"),
    "no header, and no first value": ("2028;n/a\n2029;1.5\n2030;-2\n", "value"),
    "years as amounts": ('Year,GDP\n"2,029",1.5\n"2,030",-2\n', "GDP"),
    "captions in two rows": (
        ",Base,,Adverse,\n,growth,,growth,\n,2029,2030,2029,2030\nXA,2,2,1.5,-2\n",
        "Adverse growth, XA",
    ),
    "marks on dates and values": ("Year,GDP\n2029,1.5*\n2030*,-2 (p)\n2031,no data\n", "GDP"),
    "a list with dimensions": (
        "LOCATION,INDICATOR,TIME,Value,Flag Codes\nXA,G,2029,1.5,\nXA,G,2030,-2,E\nXB,G,2029,3,\n",
        "G, XA",
    ),
}


@pytest.fixture
def client(module_client):
    return module_client


def values_of(client, series):
    return fetched(client, f"macro-series/{series['id']}/values")


@pytest.mark.parametrize("name", CASES)
def test_every_case_is_read_at_the_first_trip(client, name):
    ((options, series),) = outcomes(client, "macro-series", case(f"macro/{name}"))
    assert not options
    assert (series["start"], values_of(client, series)["columns"]) == CASES[name]


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("section_rows.csv", "headings_dropped", "rows 2, 5 ('Past figures', 'Outlook')"),
        ("section_rows_and_footer.csv", "footnotes_dropped", "rows 8, 9, 10"),
        ("eurostat_flags.tsv", "values_flagged", "1 × 'b' (break in the series)"),
        ("databank_first_row_empty.csv", "empty_rows_dropped", "row 2"),
        ("zero_padding.csv", "empty_rows_dropped", "rows 5, 6, 7, 8"),
        ("headerless.csv", "labels_assumed", "'value'"),
    ],
)
def test_what_is_set_aside_is_reported(client, name, code, words):
    assert words in warnings_of(uploaded(client, "macro-series", case(f"macro/{name}")))[code]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_two_years_in_many_layouts(client, layout):
    body, name = LAYOUTS[layout]
    values = values_of(client, uploaded(client, "macro-series", body))
    found = dict(zip(values["dates"], values["columns"][name], strict=True))
    assert (found["2029-01-01"], found["2030-01-01"]) == (1.5, -2)


@pytest.mark.parametrize("body", [SDMX, workbook(BROWSER)], ids=["SDMX", "xlsx"])
def test_a_column_of_flags_is_reported(client, body):
    assert "provisional" in warnings_of(uploaded(client, "macro-series", body))["values_flagged"]


@pytest.mark.parametrize(
    ("body", "frequency", "end"),
    [
        ("x,2029,,2030\n,Q3,Q4,Q1\nGDP,1,2,3\n", "quarterly", "2030-03-31"),
        ("Variable,2030\nGDP,-2.5\nU,7\n", "yearly", "2030-12-31"),
        ("time,x\n2029-S2,1\n2030-S1,2\n", "half_yearly", "2030-06-30"),
        ("time,x\n2030-W01,1\n2030-W02,2\n2030-W06,2\n", "monthly", "2030-02-28"),
    ],
)
def test_other_spans(client, body, frequency, end):
    series = uploaded(client, "macro-series", body)
    assert (series["frequency"], series["end"]) == (frequency, end)


@pytest.mark.parametrize(
    "body",
    [
        "Year,GDP\nBase,\n2029,2\n2030,2\nAdverse,\n2029,1.5\n2030,-2\n",
        "Scenario,Variable,Year,Value\nb,GDP,2029,2\nb,GDP,2030,2\na,GDP,2029,1.5\na,GDP,2030,-2\n",
        "Path,Year,GDP\n1,2029,2\n1,2030,2\n2,2029,1.5\n2,2030,-2\n",
        "Land,Case,Year,GDP\nA,b,2029,2\nA,a,2029,3\nB,b,2029,2\nB,a,2029,1.5\nB,a,2030,-2\n",
        "Year,GDP\n2029,1.5\nAverage so far,1.4\n2030,-2\n",
        "x,2029,2030\nGDP,1.5,-2\nU,#REF!,7\n",
        "Period,When,GDP\n1,2029,1.5\n2,2030,-2\n",
        "Year,GDP\n2029,1.5\n2030,-2\n20311,4\n",
        "GDP,When\n1.5,2029\n-2,2030\n",
    ],
)
def test_choices_alone_reach_the_series(client, body):
    refused(client, "macro-series", body)
    found = [values_of(client, one)["columns"] for _, one in outcomes(client, "macro-series", body)]
    assert [1.5, -2] in [columns["GDP"] for columns in found]


def test_a_list_of_rate_changes_is_pointed_out(client):
    body = "Date Changed,Rate\n2031-11-07,4.75\n2031-03-14,5\n2029-08-03,5.25\n"
    assert "sparse_dates" in warnings_of(uploaded(client, "macro-series", body))


def test_slips_in_several_columns_are_reported_together(client):
    problem = refused(client, "macro-series", "Year,a,b\n2028,1,1\n2029,1..5,2\n2030,2,2..5\n")
    assert [cause["column"] for cause in problem["errors"]] == ["a", "b"]
