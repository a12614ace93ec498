"""Macro tables as statistical offices and planning teams lay them out."""

from datetime import date

import pytest

from tests.support.files import workbook
from tests.support.uploads import fetched, uploaded

QUARTER_ENDS = [date(2020, 3, 31), date(2020, 6, 30), date(2020, 9, 30)]
SIDE_BY_SIDE = zip(QUARTER_ENDS[::-1], [4, 5, 6], QUARTER_ENDS, [1.5, -2, 3], strict=True)


@pytest.mark.parametrize(
    ("body", "name"),
    [
        ("Variable,2020 Q1,2020 Q2,2020 Q3\nGDP,1.5,-2,3\nJobless,4,5,6\n", "GDP"),
        (workbook({"S": [["Plan"], [None, *QUARTER_ENDS], ["GDP", 1.5, -2, 3]]}), "GDP"),
        ("Case,Variable,1Q20,2Q20,3Q20\nLow,GDP,1.5,-2,3\nHigh,GDP,4,5,6\n", "GDP, Low"),
        ("Date,High,,Low,\n,U,GDP,U,GDP\n1Q20,0,0,0,1.5\n2Q20,0,0,0,-2\n3Q20,0,0,0,3", "GDP, Low"),
        ("Year,Q1,Q2,Q3,Q4,Annual\n2020,1.5,-2,3,:,0.8\n", "value"),
        ("year,quarter,GDP\n2020.0,1.0,1.5\n2020.0,2.0,-2\n2020.0,3.0,3\n", "GDP"),
        ("time,GDP\n2020,1.5\n2020.25,-2\n2020.5,3\n", "GDP"),
        ("Date,GDP\n2019,9\n2020,9\n2020 Q1,1.5\n2020 Q2,-2\n2020 Q3,3\n", "GDP"),
        (
            "DATE,TIME PERIOD,GDP\n2020-03-31,2020Mar,1.5\n2020-06-30,2020Jun,-2\n2020-09-30,,3",
            "GDP",
        ),
        ("Date,U,,Date,GDP\n2Q20,4,,1Q20,1.5\n3Q20,5,,2Q20,-2\n,,,3Q20,3\n", "GDP"),
        (workbook({"S": [["Date", "U", "Date", "GDP"], *SIDE_BY_SIDE]}), "GDP"),
        (
            "Title:  Output, real\nUnits:  Percent\nNotes:  See table 3, line 1.\n\nDATE VALUE\n"
            "2020-01-01    1.5\n2020-04-01   -2.0\n2020-07-01    3.0\n",
            "VALUE",
        ),
        ("Month,U,,Quarter,GDP\n2020-04,4,,1Q20,1.5\n2020-07,5,,2Q20,-2\n,,,3Q20,3\n", "GDP"),
        ("Unit:,Rate\nMultiplier:,1\nTime Period,GDP\n2020Q1,1.5\n2020Q2,-2\n2020Q3,3\n", "GDP"),
    ],
    ids=lambda value: "xlsx" if isinstance(value, bytes) else None,
)
def test_three_quarters_in_many_layouts(module_client, body, name):
    series = uploaded(module_client, "macro-series", body)
    values = fetched(module_client, f"macro-series/{series['id']}/values", name=name)
    assert values["dates"][:3] == ["2020-01-01", "2020-04-01", "2020-07-01"]
    assert values["columns"][name][:3] == [1.5, -2, 3]


@pytest.mark.parametrize(
    ("body", "span"),
    [
        ("Date,P\n1990.09,1\n1990.1,2\n1990.11,3\n", ("1990-09-01", "1990-11-30")),
        ("Year,Month,Day,P\n2020,1,2,1\n2020,1,3,2\n2020,2,3,3\n", ("2020-01-01", "2020-02-29")),
        ("Year,P\n2022,1\n2023e,2\n2024 (f),3\n", ("2022-01-01", "2024-12-31")),
        (
            "Source,Bank\n\nCountry Name,Indicator Name,2019,2020,2021,\nX,P,1,2,3,\n",
            ("2019-01-01", "2021-12-31"),
        ),
    ],
)
def test_dates_in_other_spellings(module_client, body, span):
    (variable,) = uploaded(module_client, "macro-series", body)["variables"]
    assert (variable["name"], variable["start"], variable["end"]) == ("P", *span)
    assert variable["gaps"] == 0
