import numpy as np
import pytest

from app.resources.macro_series.schemas import MacroSeriesBody, Values
from tests.support.uploads import fetched, records_in, refused, uploaded, warnings_of

QUARTERS = {
    "FRED's first days": "observation_date,x\n2020-01-01,1\n2020-04-01,2\n2020-10-01,4\n",
    "FRED's full stops": "DATE,x\n2020-01-01,1\n2020-04-01,2\n2020-07-01,.\n2020-10-01,4\n",
    "last days, newest first": "Date;x\n31.12.2020;4,0\n30.06.2020;2,0\n31.03.2020;1,0\n",
    "FRED-QD": "sasdate,x\nfactors,0\ntransform,5\n2020-03-01,1\n2020-06-01,2\n2020-12-01,4\n",
    "years beside quarters": "Year,Quarter,x\n2020,1,1\n2020,2,2\n2020,4,4\n",
    "an unnamed index": ",x\n2020Q1,1\n2020Q2,2\n2020Q4,4\n",
    "a list": "series,date,value\nx,2020Q1,1\nx,2020Q2,2\nx,2020Q4,4\n",
    "a row repeated": "date,x\n2020Q1,1\n2020Q2,2\n2020Q2,2\n2020Q4,4\n",
    "JSON": {"dates": ["2020 Q1", "2020 Q2", "2020 Q4"], "columns": {"x": [1, 2, 4]}},
}


@pytest.fixture
def client(module_client):
    return module_client


def values_of(client, series, **query):
    answer = fetched(client, f"macro-series/{series['id']}/values", **query)
    Values.model_validate(answer)
    return answer


@pytest.mark.parametrize("form", QUARTERS)
def test_every_form_gives_the_same_quarters(client, form):
    series = uploaded(client, "macro-series", QUARTERS[form])
    assert series["frequency"] == "quarterly"
    assert series["variables"] == [
        {"name": "x", "start": "2020-01-01", "end": "2020-12-31", "observations": 3, "gaps": 1}
    ]
    assert values_of(client, series)["columns"] == {"x": [1, 2, None, 4]}


@pytest.mark.parametrize(
    ("dates", "start"),
    [
        (["2019", "2020"], "2019-01-01"),
        (["2019-12-31", "2020-12-31"], "2019-01-01"),
        (["2019-06-30", "2020-06-30"], "2018-07-01"),
        (["2019-04-01", "2020-04-01"], "2019-04-01"),
    ],
)
def test_a_year_is_dated_by_its_start_or_its_end(client, dates, start):
    series = uploaded(client, "macro-series", {"dates": dates, "columns": {"x": [1, 2]}})
    assert (series["frequency"], series["start"]) == ("yearly", start)


def test_days_are_averaged_and_slower_columns_fill_their_span(client):
    body = "DATE,daily,quarterly\n" + "".join(
        f"2020-{month:02}-01,{month},{month if month % 3 == 1 else ''}\n2020-{month:02}-15,0,\n"
        for month in range(1, 10)
    )
    series = uploaded(client, "macro-series", body)
    assert set(warnings_of(series)) == {"averaged_to_months", "mixed_frequencies"}
    assert values_of(client, series)["columns"] == {
        "daily": [month / 2 for month in range(1, 10)],
        "quarterly": [1, 1, 1, 4, 4, 4, 7, 7, 7],
    }


def test_two_scenarios_in_one_file_are_a_question(client):
    body = "Scenario,Date,x\nbase,2025 Q1,1\nbad,2025 Q1,5\n"
    assert refused(client, "macro-series", body)["errors"][0]["choices"] == [
        "Scenario:base",
        "Scenario:bad",
    ]
    series = uploaded(client, "macro-series", body, where="Scenario:bad")
    assert values_of(client, series)["columns"] == {"x": [5]}


@pytest.mark.parametrize(
    ("body", "place"),
    [
        ("date,x\n2020Q1,1\n2020Q2,1..5\n2020Q3,2\n", {"row": 3, "column": "x"}),
        ("date,x\n2020Q5,1\n2020Q2,1\n", {"row": 2, "column": "date"}),
        ("a,b\n1,2\n", {"option": "column"}),
        ({"dates": ["2020", "soon"], "columns": {"x": [1, 2]}}, {"pointer": "/dates/1"}),
        ({"dates": ["2020"], "columns": {"x": [1, 2]}}, {"pointer": "/columns"}),
    ],
)
def test_faults_are_placed(client, body, place):
    assert refused(client, "macro-series", body)["errors"][0].items() >= place.items()


def test_the_documented_example_is_resampled_both_ways(client):
    series = uploaded(client, "macro-series", MacroSeriesBody.model_json_schema()["examples"][0])
    name = "Unemployment rate"
    assert values_of(client, series, period=1)["columns"][name] == pytest.approx([6.15])
    monthly = values_of(client, series, period=0.0833, start="2025-03-01", end="2025-04-30")
    assert (monthly["dates"], monthly["columns"][name]) == (
        ["2025-03-01", "2025-04-01"],
        [4.1, 5.6],
    )
    problem = fetched(client, f"macro-series/{series['id']}/values", 422, name="VIX")
    assert "no variable 'VIX'" in problem["detail"]


@pytest.mark.parametrize(
    ("name", "code_rows", "start", "end"),
    [
        ("fed2022_historic", 0, "1976-01-01", "2021-12-31"),
        ("fed2022_baseline", 0, "2022-01-01", "2025-03-31"),
        ("fed2022_severely_adverse", 0, "2022-01-01", "2025-03-31"),
        ("fred_md_monthly", 1, "1959-01-01", "2024-07-31"),
    ],
)
def test_public_files_are_read_cell_for_cell(client, shared_data, name, code_rows, start, end):
    file = shared_data / "macro" / f"{name}.csv"
    records = records_in(file)[code_rows:]
    series = uploaded(client, "macro-series", file.read_bytes())
    assert (series["start"], series["end"]) == (start, end)
    assert values_of(client, series)["columns"] == {
        variable: [float(record[variable]) if record[variable] else None for record in records]
        for variable in records[0]
        if variable not in ("Scenario Name", "Date", "sasdate")
    }


def test_a_lagged_spread_and_a_growth_rate_from_fred_md(client, shared_data):
    file = shared_data / "macro/fred_md_monthly.csv"
    records = {record["sasdate"]: record for record in records_in(file)}

    def mean(variable, year):
        return np.mean([float(records[f"{month}/1/{year}"][variable]) for month in range(1, 13)])

    series = uploaded(client, "macro-series", file.read_bytes())
    in_2009 = {"period": 1, "start": "2009-01-01", "end": "2009-12-31"}
    spread = values_of(client, series, name="BAA", minus="GS10", lag_months=12, **in_2009)
    expected = mean("BAA", 2008) - mean("GS10", 2008)
    assert spread["columns"] == {"BAA - GS10 (lag 12)": [pytest.approx(expected)]}
    growth = values_of(client, series, name="INDPRO", transform="growth", **in_2009)
    expected = mean("INDPRO", 2009) / mean("INDPRO", 2008) - 1
    assert growth["columns"] == {"INDPRO (growth)": [pytest.approx(expected)]}
