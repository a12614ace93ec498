import pytest

from app.core.problems import InvalidInput
from app.tables import Field, match_columns, read_ratings, read_text
from tests.support.files import LIMITS, codes, table_of

PORTFOLIO = "name,rating,ead\nAcme,AA,100\nBeta,B,250\nGamma,B,50\n"


@pytest.mark.parametrize(
    ("text", "headers", "first_row"),
    [
        ("Title,,,\n,From/to,A,D\n,A,90%,10%\n", ["From/to", "A", "D"], 3),
        (",A,B,D\nA,9,1,0\nB,1,8,1\n", ["column 1", "A", "B", "D"], 2),
        ("A,B,D\nA,9,1,0\nB,1,8,1\n", ["column 1", "A", "B", "D"], 2),
        (",To,,\nFrom,A,B,D\nA,9,1,0\nB,1,8,1\n", ["From", "A", "B", "D"], 3),
        (",1,2,3\n1,0.9,0.1,0\n2,0.1,0.8,0.1\n", ["column 1", "1", "2", "3"], 2),
        (",x\n2020Q1,1\n2020Q2,2\n", ["column 1", "x"], 2),
        ("Rates, S&P, global, yearly\n,A,B,D\nA,9,1,0\n", ["column 1", "A", "B", "D"], 3),
        (",A,D\n,-,%\nA,9,1\n", ["column 1", "A", "D (%)"], 3),
        ("Matrix\n0.9,0.1,0\n0.1,0.8,0.1\n", ["column 1", "column 2", "column 3"], 2),
        ("A,0.9,0.1\nB,0.1,0.9\n", ["column 1", "column 2", "column 3"], 1),
        ("Date:,2024-01-31\nWhen,GDP\n2020 Q1,1.5\n2020 Q2,2\n", ["When", "GDP"], 3),
        ("Grade,EAD,LGD\n,EUR m,%\nA,1,45\n", ["Grade", "EAD (EUR m)", "LGD (%)"], 3),
        ('"Market\nValue",x,x,^x$\n1,2,4,8\n', ["Market Value", "x", "x (2)", "x$"], 2),
    ],
)
def test_the_header_is_found_by_shape_alone(text, headers, first_row):
    table = table_of(text, fields=())
    assert (table.headers, table.rows[0]) == (headers, first_row)


def test_known_headers_beat_a_block_of_titles():
    table = table_of("Portfolio,Corporates,x\nCurrency,EUR,y\nRun,17,4\n\n" + PORTFOLIO)
    assert (table.header_row, len(table), table.titles[0]) == (5, 3, "Portfolio Corporates x")


@pytest.mark.parametrize(
    ("tail", "code"),
    [
        ("Total,,400", "totals_dropped"),
        ("TOTAL:,,999", "totals_dropped"),
        (",Total,400", "totals_dropped"),
        ("Grand Total,B,1", "totals_dropped"),
        ("Total (3 loans),,400", "totals_dropped"),
        ("Corporates total,,400.1", "totals_dropped"),
        ("Summe,,400", "totals_dropped"),
        ("Total,-,999", "totals_dropped"),
        ("Total / weighted average,BB,400", "totals_dropped"),
        (",,400", "totals_dropped"),
        ("Total,,400\nAverage,,133", "totals_dropped"),
        ("Source: risk, March 2024", "footnotes_dropped"),
        ("* estimated\nunaudited", "footnotes_dropped"),
        ("\nInternal", "footnotes_dropped"),
        ("All amounts are in millions of euros", "footnotes_dropped"),
        ("(3 rows)", "footnotes_dropped"),
        ("Exported,2024-12-31", "footnotes_dropped"),
        ("name,rating,ead", "repeated_headers"),
    ],
)
def test_rows_that_are_not_data_are_dropped_and_reported(tail, code):
    table = table_of(PORTFOLIO + tail)
    assert (table.rows.to_list(), codes(table)) == ([2, 3, 4], [code])


def test_subtotals_are_dropped():
    text = "sector,rating,ead\nx,A,1\nx,B,2\nx Total,,3\ny,A,5\ny Total,,5\nTotal,,8\nSource: us"
    assert table_of(text).rows.to_list() == [2, 3, 5]


@pytest.mark.parametrize(
    "tail",
    [
        "Total,AA,70",
        "Total SA,AA,400",
        "Total Gabon,,70",
        "Sum Holdings,B,50",
        "Source Energy,B,",
        "Page 1 Media,B,5",
        "#7 Holdings,B,5",
        "Bank of the West Inc,B,",
        "Delta",
        "Delta,B,ALL 100",
        ",,70",
    ],
)
def test_rows_that_may_be_positions_are_kept(tail):
    assert len(table_of(PORTFOLIO + tail)) == 4


def test_a_position_is_not_dropped_for_matching_a_sum_by_chance():
    text = "name,rating,ead,lgd\na,A,1,.4\nTotal Return,A,1,\nb,A,1,.4\nTotal,A,2,.4\nc,A,1,.4"
    table = table_of(text)
    assert (len(table), codes(table)) == (5, ["totals_kept"])


def test_where_selects_by_any_of_its_values():
    table = table_of(PORTFOLIO, where=("Name:acme", "name:Gamma", "RATING:b"))
    assert table.rows.to_list() == [4]
    with pytest.raises(InvalidInput) as refusal:
        table_of(PORTFOLIO, where=("rating:CCC",))
    assert refusal.value.faults[0].choices == ("rating:AA", "rating:B")


EXPOSURE = Field("exposure", ["ead", "market value"], ["amount", "value"], required=True)


@pytest.mark.parametrize(
    "header",
    ["EAD", "ead_eur_m", "Market Value", "marketValue", "EAD (€ '000)", "Exposure*", "Amount"],
)
def test_a_header_matches_whatever_its_case_and_unit(header):
    table = table_of(f"exposure_id,value,{header}\n1,2,5\n")
    assert match_columns(table, [EXPOSURE]) == {"exposure": (header,)}


@pytest.mark.parametrize(
    ("headers", "choices"),
    [
        ("EAD,Market Value", ("exposure:EAD", "exposure:Market Value")),
        ("EAD,EAD", ("exposure:EAD", "exposure:EAD (2)")),
        ("EAD (drawn),EAD (undrawn)", ("exposure:EAD (drawn)", "exposure:EAD (undrawn)")),
        ("a,b", ("exposure:a", "exposure:b")),
    ],
)
def test_two_fitting_columns_or_none_are_asked_about(headers, choices):
    with pytest.raises(InvalidInput) as refusal:
        match_columns(table_of(f"{headers}\n5,7\n"), [EXPOSURE])
    assert (refusal.value.faults[0].option, refusal.value.faults[0].choices) == ("column", choices)
    header = choices[1].removeprefix("exposure:")
    table = table_of(f"{headers}\n5,7\n", columns={"exposure": (header.lower(),)})
    assert match_columns(table, [EXPOSURE]) == {"exposure": (header,)}


def test_composite_keys_never_collide():
    table = table_of("name,desk,ead\na | b,c,1\na,b | c,1\n")
    assert read_text(table, "name", "desk").n_unique() == 2


def test_names_that_look_alike_are_one_and_names_that_nearly_do_are_reported():
    table = table_of("name,ead\nCafé SA,1\nCafe\u0301\u00a0SA,2\nCAFÉ S.A.,3\n")
    assert (read_text(table, "name").n_unique(), codes(table)) == (2, ["similar_names"])


@pytest.mark.parametrize("damaged", ["1.23457E+11", "#REF!", "#####"])
def test_ids_that_excel_has_damaged_are_refused(damaged):
    with pytest.raises(InvalidInput, match=r"Row 3, .* spreadsheet"):
        read_text(table_of(f"obligor,ead\n1.234E+03,1\n{damaged},1\n"), "obligor")


def test_an_id_column_taken_for_ratings_is_refused():
    table = table_of("rating,ead\n" + "".join(f"R{number},1\n" for number in range(600)))
    with pytest.raises(InvalidInput, match="600 different values"):
        read_ratings(table, "rating", LIMITS)
