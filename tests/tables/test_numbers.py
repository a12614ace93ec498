from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.core.problems import InvalidInput
from app.tables import read_fractions, read_numbers
from tests.support.files import codes, column_of, table_of


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    units=st.lists(st.integers(-(10**10), 10**10) | st.integers(0, 10**6), min_size=1, max_size=4),
    places=st.integers(0, 4),
    marks=st.sampled_from([".", ",", ".,", ",.", ", ", ",\u202f", ".'", ".’"]),
    dress=st.sampled_from(["{}", "${}", "{} €", "EUR {}", "{}\u00a0CHF"]),
    negative=st.sampled_from(["-{}", "({})", "{}-", "−{}"]),
)
def test_numbers_are_read_right_or_asked_about(units, places, marks, dress, negative):
    values = [Decimal(unit).scaleb(-places) for unit in units]
    local = str.maketrans({".": marks[0], ",": marks[1:]})
    cells = [dress.format(f"{abs(value):,.{places}f}".translate(local)) for value in values]
    cells = [negative.format(c) if value < 0 else c for c, value in zip(cells, values, strict=True)]
    try:
        numbers = read_numbers(column_of(cells, "ead"), "ead")
    except InvalidInput as refusal:
        assert refusal.faults[0].option == "decimal"
        numbers = read_numbers(column_of(cells, "ead", decimal=marks[0]), "ead")
    assert numbers.to_list() == [float(value) for value in values]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.234", "0.5"], [1.234, 0.5]),
        (["1.234", "0,5"], [1234, 0.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["12,34,567", "1e3", "+.5"], [1234567, 1000, 0.5]),
        (["1,5E-3", "NA", "n/a", ""], [0.0015, None, None, None]),
        (["89.856%"], [89.856]),
        (["１２", "'7"], [12, 7]),
    ],
)
def test_the_column_settles_its_decimal_mark(cells, numbers):
    assert read_numbers(column_of(cells, "ead"), "ead").to_list() == numbers


def test_other_columns_settle_it_with_a_notice():
    table = table_of("ead;lgd\n1.234;0,45\n")
    assert (read_numbers(table, "ead")[0], codes(table)) == (1234, ["decimal_assumed"])


@pytest.mark.parametrize(
    "cell", ["abc", "1.5m", "inf", "1e999", "1,23,4", "1-2", "0x10", "2,5", "-(5)"]
)
def test_a_cell_that_is_no_number_is_named(cell):
    with pytest.raises(InvalidInput) as refusal:
        read_numbers(column_of(["1.5", cell, "2.5"], "ead"), "ead")
    (fault,) = refusal.value.faults
    assert (fault.row, fault.column) == (3, "ead")
    assert cell in fault.detail


def test_mixed_currencies_are_reported():
    table = column_of(["$5", "€7"], "ead")
    assert (read_numbers(table, "ead").sum(), codes(table)) == (12, ["mixed_currencies"])


@pytest.mark.parametrize(
    ("header", "cells", "units"),
    [
        ("pd", ["0.005", "0"], {}),
        ("pd", ["0,5 %", "0"], {}),
        ("pd", ["50 bps", "0%"], {}),
        ("PD (%)", ["0.5", "0"], {}),
        ("PD (%)", ["0.5%", "0"], {}),
        ("pd_bps", ["50", "0"], {}),
        ("pd", ["0.5", "0"], {"pd": "percent"}),
        ("PD (%)", ["0.005", "0"], {"pd": "fraction"}),
    ],
)
def test_fractions_take_their_unit_from_cell_option_or_header(header, cells, units):
    table = column_of(cells, header, units=units)
    assert read_fractions(table, header, "pd").to_list() == [0.005, 0]


def test_a_bare_value_among_percentages_is_asked_about():
    with pytest.raises(InvalidInput, match="unit=pd:percent"):
        read_fractions(column_of(["0.5%", "0.3"], "pd"), "pd")
