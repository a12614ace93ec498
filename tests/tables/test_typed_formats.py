import io
from datetime import date, datetime
from decimal import Decimal

import polars as pl
import pytest

from app.core.problems import InvalidInput
from app.tables import read_dates, read_fractions, read_numbers
from tests.support.files import codes, table_of, workbook

PORTFOLIO = [["id", "rating", "ead"], [1, "AA", 10], [2, "B", 20]]


def test_a_workbooks_cells_keep_their_values_and_places():
    rows = [
        [],
        [None, "Loan book"],
        [None, "id", "ead", "PD (%)", "date"],
        [None, 123456789012, 1.234, (0.005, "0.0%"), date(2020, 1, 2)],
        [None, "007", "1.234,5", (1.25e-11, "0%"), datetime(2020, 3, 4, 17, 30)],
        [None, 3, 1 / 3, (0.5, '0.0"%"'), 43831],
    ]
    table = table_of(workbook({"Data": rows}))
    assert (table.header_row, table.rows.to_list()) == (3, [4, 5, 6])
    assert table.cells["id"].to_list() == ["123456789012", "007", "3"]
    assert read_numbers(table, "ead").to_list() == [1.234, 1234.5, 1 / 3]
    assert read_fractions(table, "PD (%)").to_list() == pytest.approx(
        [0.005, 1.25e-11, 0.005], abs=0
    )
    days = [date(2020, 1, 2), date(2020, 3, 4), date(2020, 1, 1)]
    assert read_dates(table, "date").values.to_list() == days


def test_a_formula_gives_its_value_and_an_error_is_no_blank():
    def finish(book):
        book.worksheets()[0].write_formula("C2", "=5*2.5", None, 12.5)
        book.worksheets()[0].write_formula("C3", "=1/0", None, "#DIV/0!")

    table = table_of(workbook({"Data": PORTFOLIO}, finish))
    assert table.cells["ead"][0] == "12.5"
    with pytest.raises(InvalidInput, match="Row 3, column 'ead': '#DIV/0!'"):
        read_numbers(table, "ead")


def test_a_formula_that_was_never_calculated_is_no_blank():
    data = workbook(
        {"Data": PORTFOLIO}, lambda book: book.worksheets()[0].write("C3", "=2*5", None, "")
    )
    with pytest.raises(InvalidInput, match="never calculated"):
        read_numbers(table_of(data), "ead")


def test_hidden_rows_are_read_and_reported():
    hide = {"options": {"hidden": True}}
    table = table_of(
        workbook({"Data": PORTFOLIO}, lambda book: book.worksheets()[0].set_row(1, **hide))
    )
    assert (len(table), codes(table)) == (2, ["hidden_rows"])


def test_a_label_merged_over_rows_belongs_to_each():
    data = workbook(
        {"Data": PORTFOLIO}, lambda book: book.worksheets()[0].merge_range("B2:B3", "BB")
    )
    assert table_of(data).cells["rating"].to_list() == ["BB", "BB"]


def test_the_sheet_with_the_data_is_found():
    sheets = {
        "Read me": [["Rating", "The agency's"], ["EAD", "In euros"]],
        "Empty": [],
        "Q4": PORTFOLIO,
    }
    table = table_of(
        workbook(sheets | {"Old": PORTFOLIO}, lambda book: book.worksheets()[3].hide())
    )
    assert (table.source.sheet, codes(table)) == ("Q4", ["sheet_chosen"])


def test_two_sheets_of_data_are_asked_about():
    data = workbook({"2023": PORTFOLIO[:2], "2024": PORTFOLIO})
    with pytest.raises(InvalidInput) as refusal:
        table_of(data)
    assert (refusal.value.faults[0].option, refusal.value.faults[0].choices) == (
        "sheet",
        ("2023", "2024"),
    )
    assert [len(table_of(data, sheet=sheet)) for sheet in ("2023", "2")] == [1, 2]
    with pytest.raises(InvalidInput, match="no sheet '2025'"):
        table_of(data, sheet="2025")


def test_a_far_off_cell_is_refused_before_the_space_up_to_it_is_allocated():
    data = workbook({"Data": PORTFOLIO}, lambda book: book.worksheets()[0].write("BXX200000", "x"))
    with pytest.raises(InvalidInput, match="CREDITLOSS_MAX_CELLS"):
        table_of(data)


def test_parquet_columns_of_any_type():
    frame = pl.DataFrame(
        {
            "id": [7.0, None],
            "ead": [Decimal("1.234"), Decimal("2.500")],
            "lgd": pl.Series([0.45, float("nan")], dtype=pl.Float32),
            "date": [datetime(2020, 1, 2, 3), datetime(2021, 1, 2)],
            "rating": pl.Series(["AA", "B"], dtype=pl.Categorical),
            "nested": [[1], [2]],
        }
    )
    frame.write_parquet(output := io.BytesIO())
    table = table_of(output.getvalue())
    assert table.cells.select("id", "rating").rows() == [("7", "AA"), (None, "B")]
    assert read_numbers(table, "ead").to_list() == [1.234, 2.5]
    assert read_fractions(table, "lgd").to_list() == [0.45, None]
    assert read_dates(table, "date").values.to_list() == [date(2020, 1, 2), date(2021, 1, 2)]
    with pytest.raises(InvalidInput, match="CREDITLOSS_MAX_ROWS"):
        table_of(output.getvalue(), limits={"max_rows": 1})
