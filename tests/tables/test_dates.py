from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.core.problems import InvalidInput
from app.tables import read_dates
from tests.support.files import codes, column_of

ORDERS = {
    **dict.fromkeys(["%d-%m-%Y", "%d.%m.%Y", "%d/%m/%y", "%d/%m/%Y %H:%M"], "dmy"),
    **dict.fromkeys(["%m/%d/%Y", "%m/%d/%Y %I:%M:%S %p"], "mdy"),
    **dict.fromkeys(["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT%H:%M:%S+01:00", "%d-%b-%Y"]),
    **dict.fromkeys(["%d-%b-%y", "%b %d %Y", "%B %d, %Y", "%A, %d %B %Y", "%d%b%Y:%H:%M:%S"]),
}


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    days=st.lists(st.dates(date(1950, 1, 1), date(2045, 1, 1)), min_size=1, max_size=4),
    form=st.sampled_from(list(ORDERS)),
)
def test_days_are_read_right_or_asked_about(days, form):
    cells = [day.strftime(form) for day in days]
    try:
        table = column_of(cells, "ead")
        dates = read_dates(table, "ead")
    except InvalidInput as refusal:
        assert refusal.faults[0].option == "date_order"
        assert all(day.day <= 12 for day in days)
        dates = read_dates(column_of(cells, "ead", date_order=ORDERS[form]), "ead")
    assert (dates.values.to_list(), dates.granularity) == (days, "day")


@pytest.mark.parametrize(
    ("cells", "start", "granularity"),
    [
        (["2012-06", "2012M06", "06/2012", "Jun-12", "juin 2012", "201206"], (2012, 6, 1), "month"),
        (["2022 Q3", "2022q3", "Q3 2022", "3Q22", "2022:Q3", "Q3-22"], (2022, 7, 1), "quarter"),
        (["1998", "FY1998"], (1998, 1, 1), "year"),
        (["45351", "45351.75", "29. Feb. 2024", "Feb 29th, 2024"], (2024, 2, 29), "day"),
    ],
)
def test_spans(cells, start, granularity):
    dates = read_dates(column_of([*cells, ""], "ead"), "ead")
    assert dates.values.to_list() == [date(*start)] * len(cells) + [None]
    assert dates.granularity == granularity


def test_firsts_of_months_over_several_years_tell_the_order():
    table = column_of([f"{month}/1/{year}" for year in (1959, 1960) for month in (1, 4, 7, 10)])
    assert read_dates(table, "x").values[1] == date(1959, 4, 1)
    assert codes(table) == ["date_order_assumed"]


@pytest.mark.parametrize("cell", ["31/02/2020", "02/25/2020", "2020-13", "soon", "7", "Jui 2020"])
def test_a_cell_that_is_no_date_is_named(cell):
    with pytest.raises(InvalidInput, match="not a date") as refusal:
        read_dates(column_of(["25/01/2020", cell, "26/01/2020"]), "x")
    assert [fault.row for fault in refusal.value.faults] == [3]
