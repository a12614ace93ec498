"""Loan terms in files: their headers and spellings, and the columns that must stay unread."""

import io
import json

import polars as pl
import pytest
from xlsxwriter import Workbook

from tests.support.losses import ask, codes, questions, severities
from tests.support.uploads import outcomes, previewed, refused, uploaded, warnings_of

BASE = {"Rating": ["A", "BB", "B"], "Balance": ["1000", "500", "300"]}
TERM_LOANS = {"Maturity": ["5", "3", "2"], "Interest rate": ["4%", "5%", "6%"]}
EURO_BOOK = {"Currency": ["EUR", "JPY", "GBP"]}
STEPS = ["1: 800; 2.5: 500", None, "0.5: 0"]


def tape(columns, exposure="Balance", separator=","):
    frame = pl.DataFrame(BASE | columns).rename({"Balance": exposure})
    return frame.write_csv(separator=separator)


def upload(client, columns, exposure="Balance", **options):
    return uploaded(client, "portfolios", tape(columns, exposure), **options)


READABLE = [
    ("currency", "CCY", ["eur", " Euro", "€"], ["EUR"] * 3),
    ("undrawn", "Unfunded commitment", ["1,200.5", None, "0"], [1200.5, None, 0]),
    ("undrawn", "Limit (unused)", ["5", "6", "7"], [5, 6, 7]),
    ("undrawn", "Credit limit", ["1500", "0", None], [500, 0, None]),
    ("interest_rate", "EIR", ["0.045", "0", "-0.005"], [0.045, 0, -0.005]),
    ("interest_rate", "Coupon", ["4.5", "0.125", "0"], [0.045, 0.00125, 0]),
    ("interest_rate", "Coupon (%)", ["0.5", "0.125", "0"], [0.005, 0.00125, 0]),
    ("interest_rate", "Rate", ["4.5%", "25 bp", None], [0.045, 0.0025, None]),
    ("stage", "IFRS9_Stage", ["Stage 2", "S1", "3.0"], [2, 1, 3]),
    ("stage", "Stage", ["II", "Stage 1 - performing", None], [2, 1, None]),
    ("stage", "Staging", ["12-month ECL", "Underperforming", "POCI"], [1, 2, 3]),
    ("side", "Long/Short", ["L", "s", None], ["long", "short", None]),
    ("side", "Position", ["Long", "SHORT", "Long"], ["long", "short", "long"]),
    ("side", "Side", ["Protection sold", "Buy protection", "Long"], ["long", "short", "long"]),
    ("side", "Protection", ["Sold", "Bought", None], ["long", "short", None]),
    ("side", "Protection", ["S", "B", None], ["long", "short", None]),
    ("schedule", "Schedule", ["1:800; 2.5:500", None, "0.5:0"], STEPS),
    ("schedule", "Schedule", ["[[1, 800], [2.500, 500]]", "[]", '{"0.5": 0}'], STEPS),
    ("schedule", "Schedule", ["1:800, 2.5:500", None, "6M=0"], STEPS),
    ("schedule", "Schedule", ["1:800|2,5:500", None, "0,5:0;"], STEPS),
    ("schedule", "EAD schedule (months)", ["12:800 30:500", None, "6:0"], STEPS),
    ("rating_values", "Rating values", ["[1.02, 1]", None, None], ["[1.02, 1.0]", None, None]),
]


@pytest.mark.parametrize(("field", "header", "cells", "read"), READABLE)
def test_a_term_is_found_by_its_header_and_stays_a_tag(module_client, field, header, cells, read):
    stored = upload(module_client, {header: cells})
    assert previewed(stored, field) == pytest.approx(read)
    summary = stored["summary"]
    assert header in summary["columns"].values()
    assert (summary["tags"], summary["other_columns"]) == ([header], [])


@pytest.mark.parametrize(
    ("name", "cells", "field", "read"),
    [
        ("currency", ["Peso", "peso", "PESO"], "currency", ["PESO"] * 3),
        ("exchange_rate", ["1", "2", "0.5"], "exchange_rate", [1, 2, 0.5]),
        ("undrawn", ["1", "2", "3"], "undrawn", [1, 2, 3]),
        ("limit", ["1001", "502", "303"], "undrawn", [1, 2, 3]),
        ("ccf", ["20", "50", "100"], "ccf", [0.2, 0.5, 1]),
        ("interest_rate", ["0.01", "0.02", "0.03"], "interest_rate", [0.01, 0.02, 0.03]),
        ("repayment", ["bullet", "IO", None], "repayment", ["bullet", "bullet", None]),
        ("schedule", ["1:800; 2.5:500", None, "0.5:0"], "schedule", STEPS),
        ("stage", ["1", "2", "3"], "stage", [1, 2, 3]),
        ("side", ["short"] * 3, "side", ["short"] * 3),
        ("rating_values", ["{'A': 1}", None, None], "rating_values", ['{"A": 1.0}', None, None]),
    ],
)
def test_any_column_can_be_named_as_a_term(module_client, name, cells, field, read):
    stored = upload(module_client, {"X": cells}, column=f"{name}:X")
    assert previewed(stored, field) == pytest.approx(read)
    assert (stored["summary"]["columns"][name], stored["summary"]["tags"]) == ("X", ["X"])


@pytest.mark.parametrize(
    ("name", "header", "cells", "severity", "cause"),
    [
        ("exchange_rate", "FX rate", ["1", "0", "1.2"], "medium", "above zero"),
        ("undrawn", "Undrawn", ["5", "tba", "7"], "high", "not a number"),
        ("undrawn", "Undrawn", ["5%", "6%", "7%"], "high", "not an amount"),
        ("undrawn", "Undrawn", ["5", "1e30", "7"], "high", "from 0 to"),
        ("limit", "Limit", ["2000", "-5", "700"], "high", "negative"),
        ("ccf", "CCF", ["0.5", "1.2", "0.2"], "medium", "unit=ccf:percent"),
        ("ccf", "CCF (%)", ["0.5", "1", "0.2"], "medium", "unit=ccf:fraction"),
        ("ccf", "CCF", ["50%", "120%", "0%"], "medium", "from 0 to 1"),
        ("interest_rate", "Coupon", ["5%", "SOFR + 2%", "4%"], "low", "not a number"),
        ("interest_rate", "Coupon", ["0.5", "0.75", "0.125"], "low", "unit=interest_rate"),
        ("interest_rate", "Coupon", ["450", "300", "125"], "low", "unit=interest_rate"),
        ("repayment", "Repayment type", ["Bullet", "Sculpted", None], "medium", "'Sculpted'"),
        ("schedule", "Schedule", ["1:800", "monthly", None], "medium", "like 1:800"),
        ("schedule", "Schedule", ["2:800; 1:500", None, None], "medium", "increase"),
        ("schedule", "Schedule", ["1:80%", None, None], "medium", "like 1:800"),
        ("schedule", "Schedule", ["2027-06-30:800", None, None], "medium", "as_of"),
        ("stage", "Stage", ["Seed", "Series A", "Growth"], "low", "not a stage"),
        ("stage", "Stage", ["1", "3", "4"], "high", "'4' is not a stage"),
        ("stage", "Stage", ["1", "-1", "2.5"], "medium", "not a stage"),
        ("side", "Side", ["Asset", "Liability", "Asset"], "low", "neither long nor short"),
        ("side", "Side", ["Buy", "Sell", "Buy"], "medium", "bought=short"),
        ("side", "Side", ["Long", "Short", "Flat"], "high", "'Flat'"),
        ("rating_values", "Rating values", ["[1, x]", None, None], "medium", "JSON"),
        ("rating_values", "Rating values", ["[1, NaN]", None, None], "medium", "from 0 to"),
        ("rating_values", "Rating values", ["[101, 99]", None, None], "medium", "per hundred"),
    ],
)
def test_a_bad_column_stops_the_upload_only_if_it_was_named(
    module_client, name, header, cells, severity, cause
):
    beside = {"exchange_rate": {"CCY": ["EUR"] * 3}, "ccf": {"Undrawn": ["0"] * 3}}.get(name, {})
    stored = upload(module_client, beside | {header: cells})
    (warning,) = stored["warnings"]
    assert (warning["code"], warning["severity"]) == ("column_not_read", severity)
    assert cause in warning["detail"]
    assert header in stored["summary"]["other_columns"]
    text = tape(beside | {header: cells})
    problem = refused(module_client, "portfolios", text, column=f"{name}:{header}")
    assert cause in problem["detail"]
    assert problem["errors"][0]["column"] == header


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Position", ["1", "2", "3"]),
        ("Direction", ["N", "E", "W"]),
        ("Rate", ["1.1", "1.2", "1.3"]),
        ("Repayment", ["100", "50", "30"]),
        ("Schedule", ["12", "4", "1"]),
        ("Coupon (type)", ["1", "2", "3"]),
        ("Currency (reporting)", ["EUR", "EUR", "EUR"]),
    ],
)
def test_a_header_that_means_something_else_is_only_a_tag(module_client, header, cells):
    stored = upload(module_client, {header: cells})
    assert (stored["summary"]["other_columns"], stored["warnings"]) == ([header], [])


def test_of_two_columns_for_one_term_neither_is_guessed(module_client):
    columns = {"Stage (2025)": ["1", "1", "1"], "Stage (2026)": ["1", "2", "3"]}
    stored = upload(module_client, columns)
    assert "stage" not in stored["summary"]["fields"]
    assert severities(stored) == {"column_not_read": "high"}
    chosen = upload(module_client, columns, column="stage:Stage (2026)")
    assert previewed(chosen, "stage") == [1, 2, 3]


@pytest.mark.parametrize(("unit", "offer"), [("ccf:months", "'percent'"), ("stage:bps", "'ccf'")])
def test_an_unknown_unit_is_refused_with_those_that_exist(module_client, unit, offer):
    assert offer in refused(module_client, "portfolios", tape({}), unit=unit)["detail"]


def test_terms_can_still_filter_and_group(module_client):
    columns = {"Stage": ["1", "2", "2"], "Currency": ["EUR", "EUR", "EUR"]}
    stored = upload(module_client, columns, where="Stage:2")
    result = ask(
        module_client, portfolio=stored["id"], model="sp-factor", contributions=["Currency"]
    )
    assert stored["summary"]["exposure"] == 800
    assert [one["key"] for one in result["contributions"]["Currency"]] == ["EUR"]


def test_days_past_due_warn_only_of_defaults_that_the_stage_misses(module_client):
    columns = {"Stage": ["1", "2", "3"], "DPD": ["0", "120", "200"], "Default": ["N", "N", "Y"]}
    (warning,) = upload(module_client, columns)["warnings"]
    assert (warning["severity"], "in row 3," in warning["detail"]) == ("high", True)


class TestUndrawn:
    @pytest.mark.parametrize("header", ["Undrawn", "Limit"])
    @pytest.mark.parametrize("exposure", ["EAD", "Exposure at default", "Exposure value"])
    def test_nothing_is_added_to_an_exposure_at_default(self, module_client, exposure, header):
        columns = {header: ["2000", "600", "400"], "CCF": ["0.5"] * 3}
        stored = upload(module_client, columns, exposure)
        assert not {"undrawn", "ccf"} & set(stored["summary"]["fields"])
        assert "already counts" in stored["warnings"][0]["detail"]
        assert set(severities(stored).values()) == {"low"}
        named = upload(module_client, columns, exposure, column=f"{header}:{header}")
        assert (severities(named), previewed(named, "ccf")) == (
            {"term_assumed": "medium"},
            [0.5] * 3,
        )

    @pytest.mark.parametrize(
        ("exposure", "columns", "cause"),
        [
            ("Total exposure", {"Undrawn": ["5", "6", "7"]}, "count twice"),
            ("Exposure", {"Undrawn": ["5", "6", "7"], "Utilised": ["9", "9", "9"]}, "count twice"),
            ("Notional", {"Undrawn": ["5", "6", "7"], "Limit": BASE["Balance"]}, "count twice"),
            ("Fair value", {"Commitment": ["1010", "505", "303"]}, "valuation"),
            ("Balance", {"Limit (m)": ["2", "1", "1"]}, "same unit"),
            ("Balance (EUR)", EURO_BOOK | {"Undrawn": ["5", "6", "7"]}, "only one seems converted"),
            ("Balance", {"Limit": ["2", "1", "1"]}, "Most exposures exceed"),
            ("Balance", {"Undrawn": ["-2", "-1", "0"]}, "negative"),
            (
                "Balance",
                {"Obligor": ["a", "a", "b"], "Rating": ["B"] * 3, "Limit": ["2000", "2000", "300"]},
                "share one limit",
            ),
        ],
    )
    def test_a_doubtful_amount_is_not_added(self, module_client, exposure, columns, cause):
        stored = upload(module_client, columns, exposure)
        assert not stored["summary"]["undrawn"]
        assert any(cause in warning["detail"] for warning in stored["warnings"])

    @pytest.mark.parametrize("drawn", ["Drawn", "Drawn balance", "Utilised amount"])
    def test_the_drawn_amount_is_the_exposure(self, module_client, drawn):
        stored = uploaded(module_client, "portfolios", f"Rating,Limit,{drawn}\nA,90,30\nB,10,12\n")
        assert (previewed(stored, "exposure"), previewed(stored, "undrawn")) == ([30, 12], [60, 0])
        assert "row 3" in warnings_of(stored)["overdrawn"]

    def test_undrawn_amounts_go_before_limits(self, module_client):
        columns = {"Limit": ["2000"] * 3, "Undrawn": ["1", "2", "3"], "CCF": ["75", "0", "100"]}
        stored = upload(module_client, columns)
        assert (stored["summary"]["undrawn"], severities(stored)) == (6, {"unit_assumed": "low"})
        assert upload(module_client, columns, column="limit:Limit")["summary"]["undrawn"] == 4200
        both = ["limit:Limit", "undrawn:Undrawn"]
        assert "both" in refused(module_client, "portfolios", tape(columns), column=both)["detail"]

    def test_a_row_s_total_is_shared_among_its_obligors(self, module_client):
        columns = {
            "Count": ["10", "5", "1"],
            "Limit": ["2000", "600", "300"],
            "Schedule": ["1:800; 2:500", None, "1:100"],
        }
        stored = upload(module_client, columns, unit="exposure:total")
        assert (previewed(stored, "undrawn"), stored["summary"]["undrawn"]) == ([100, 20, 0], 1100)
        assert previewed(stored, "schedule") == ["1: 80; 2: 50", None, "1: 100"]


class TestCurrencies:
    @pytest.mark.parametrize("exposure", ["Balance (EUR)", "Base market value"])
    def test_converted_amounts_get_no_currency_to_convert_again(self, module_client, exposure):
        stored = upload(module_client, EURO_BOOK | {"FX rate": ["1", "0.00625", "1.17"]}, exposure)
        assert not {"currency", "exchange_rate"} & set(stored["summary"]["fields"])
        assert "converted" in warnings_of(stored)["column_not_read"]

    @pytest.mark.parametrize(
        ("currencies", "header", "rates"),
        [
            (["EUR", "JPY", "GBP"], "FX rate", [1, 160, 0.85]),
            (["EUR", "GBP", "GBP"], "FX rate", [1, 0.85, 0.85]),
            (["EUR", "SEK", "EUR"], "FX rate", [None, 11.2, None]),
            (["JPY", "JPY", "JPY"], "FX rate", [160, 160, 160]),
            (["EUR", "USD", "USD"], "FX rate (per EUR)", [1, 1.08, 1.08]),
        ],
    )
    def test_rates_quoted_the_other_way_are_asked_about(
        self, module_client, currencies, header, rates
    ):
        columns = {"Currency": currencies, header: [rate and str(rate) for rate in rates]}
        assert "other way round" in warnings_of(upload(module_client, columns))["column_not_read"]
        problem = refused(
            module_client, "portfolios", tape(columns), column=f"exchange_rate:{header}"
        )
        assert "exchange_rate:inverse" in questions(problem, "unit")[None]
        inverse = upload(module_client, columns, unit="exchange_rate:inverse")
        assert previewed(inverse, "exchange_rate") == [rate and 1 / rate for rate in rates]
        direct = upload(module_client, columns, unit="exchange_rate:direct")
        assert previewed(direct, "exchange_rate") == rates

    @pytest.mark.parametrize(
        ("currencies", "rates"),
        [
            (["EUR", "JPY", "GBP"], [1, 0.00625, 1.17]),
            (["JPY", "USD", "EUR"], [1, 150, 160]),
            (["EUR", "USD", "CHF"], [1, 1.2, 0.62]),
            (["USD", "USD", "USD"], [150, 150, 150]),
            (["XOF", "ARS", "TRY"], [1, 0.6, 17]),
        ],
    )
    def test_rates_that_may_be_right_are_taken(self, module_client, currencies, rates):
        stored = upload(module_client, {"Currency": currencies, "FX": list(map(str, rates))})
        assert previewed(stored, "exchange_rate") == rates

    def test_rates_per_hundred_units_are_not_taken(self, module_client):
        stored = upload(module_client, EURO_BOOK | {"FX rate": ["1", "0.625", "1.17"]})
        assert "far from" in warnings_of(stored)["column_not_read"]


@pytest.mark.parametrize(
    ("columns", "options", "code", "is_repeated"),
    [
        (EURO_BOOK, {}, "mixed_currencies", False),
        (EURO_BOOK, {"column": "currency:"}, "mixed_currencies", True),
        ({"Balance": ["€5", "£6", "€7"], "CCY": ["EUR"] * 3}, {}, "mixed_currencies", True),
        ({"Undrawn": ["1", "2", "3"]}, {}, "undrawn_without_ccf", False),
        ({"Undrawn": ["1", "2", "3"]}, {"column": "undrawn:"}, "column_not_read", True),
    ],
)
def test_results_repeat_only_the_warnings_that_no_request_can_settle(
    module_client, columns, options, code, is_repeated
):
    stored = upload(module_client, columns, **options)
    result = ask(module_client, portfolio=stored["id"], model="sp-factor")
    repeated = f"Portfolio: {warnings_of(stored)[code]}"
    assert (repeated in [warning["detail"] for warning in result["warnings"]]) == is_repeated


class TestRepayment:
    @pytest.mark.parametrize(
        "cells",
        [
            ["Bullet", "Linear", "Annuity"],
            ["Interest-only", "Straight-line", "Level payment"],
            ["At maturity", "EQUAL PRINCIPAL", "French"],
            ["Non-amortising", "Constant amortization", "Equal instalments"],
            ["endfällig", "Ratentilgung", "Annuität"],
        ],
    )
    def test_usual_spellings(self, module_client, cells):
        stored = upload(module_client, TERM_LOANS | {"Amortisation": cells})
        assert previewed(stored, "repayment") == ["bullet", "linear", "annuity"]
        assert stored["warnings"] == []

    def test_vague_words_are_given_a_stated_meaning(self, module_client):
        columns = TERM_LOANS | {"Repayment type": ["Amortising", "Balloon", "amortizing"]}
        stored = upload(module_client, columns)
        assert previewed(stored, "repayment") == ["linear", "bullet", "linear"]
        assert [warning["code"] for warning in stored["warnings"]] == ["term_assumed"] * 2
        told = upload(module_client, columns, amortising="annuity")
        assert previewed(told, "repayment") == ["annuity", "bullet", "annuity"]
        assert "'Balloon'" in told["warnings"][0]["detail"]

    @pytest.mark.parametrize("options", [{}, {"column": "repayment:Repayment"}])
    def test_without_a_maturity_ahead_a_loan_is_a_bullet(self, module_client, options):
        columns = TERM_LOANS | {"Maturity": ["-1", "On demand", "2"], "Repayment": ["annuity"] * 3}
        stored = upload(module_client, columns, **options)
        assert previewed(stored, "repayment") == ["bullet", "bullet", "annuity"]
        assert "rows 2, 3" in warnings_of(stored)["repayment_replaced"]

    def test_other_conflicts_are_mended_unless_the_column_was_named(self, module_client):
        columns = TERM_LOANS | {
            "Interest rate": [None, "5%", "6%"],
            "Schedule": [None, "1:100", None],
            "Repayment": ["annuity"] * 3,
        }
        stored = upload(module_client, columns)
        assert previewed(stored, "repayment") == ["linear", None, "annuity"]
        assert [warning["code"] for warning in stored["warnings"]] == ["repayment_replaced"] * 2
        problem = refused(module_client, "portfolios", tape(columns), column="repayment:Repayment")
        assert sorted(error["row"] for error in problem["errors"]) == [2, 3]

    def test_a_schedule_may_have_dates(self, module_client):
        columns = {"Schedule": ["2027-12-31:800; 2029-06-30:500", None, "2027-06-30:0"]}
        stored = upload(module_client, columns, as_of="2026-12-31")
        assert previewed(stored, "schedule")[0].startswith("1: 800; 2.497")

    @pytest.mark.parametrize(
        ("cells", "cause"),
        [
            (["1:400; 2:600", "3:500", None], "payments"),
            (["1:370; 2:370; 3:370", "1:270; 2:270", None], "payments"),
            (["1:0.8; 2:0.5", "1:0.5; 2:0", None], "shares"),
        ],
    )
    def test_only_balances_make_a_schedule(self, module_client, cells, cause):
        stored = upload(module_client, {"Repayment schedule": cells})
        assert cause in warnings_of(stored)["column_not_read"]
        assert "schedule" not in stored["summary"]["fields"]


class TestHedges:
    BOOK = "Issuer,Rating,Par,Side\nAsh,BB,1000,{}\nAsh,BB,{},{}\nElm,B,500,{}\nTotal,,{},\n"

    @pytest.mark.parametrize(
        ("cells", "options"),
        [
            (("", -400, "", "", 1100), {"negative": "short"}),
            (("Long", -400, "Short", "Long", 1100), {}),
            (("Long", -400, "Short", "Long", 1100), {"negative": "short"}),
            (("Long", -400, "Short", "Long", 1100), {"negative": "absolute"}),
            (("Long", 400, "Short", "Long", 1900), {}),
            (("Long", 400, "Short", "Long", 1100), {}),
            (("Sell", 400, "Buy", "Sell", 1900), {"bought": "short"}),
            (("Buy", 400, "Sell", "Buy", 1900), {"bought": "long"}),
        ],
    )
    def test_a_hedge_is_no_exposure_and_the_total_agrees(self, module_client, cells, options):
        summary = uploaded(module_client, "portfolios", self.BOOK.format(*cells), **options)[
            "summary"
        ]
        assert (summary["exposure"], summary["hedged_exposure"]) == (1500, 400)
        assert (summary["reconciliation"]["agrees"], summary["left_out"]) == (True, [])

    def test_a_negative_long_position_is_asked_about(self, module_client):
        text = self.BOOK.format("Long", -400, "Long", "Long", 1100)
        reached = outcomes(module_client, "portfolios", text)
        hedged = {
            dict(asked)["negative"]: one["summary"]["hedged_exposure"] for asked, one in reached
        }
        assert hedged == {"drop": None, "short": 400}

    def test_the_terms_of_dropped_rows_do_not_matter(self, module_client):
        columns = {"Balance": ["10", "-5", "20"], "Stage": ["1", "swap", "2"]}
        assert previewed(upload(module_client, columns, negative="drop"), "stage") == [1, 2]

    def test_a_column_of_nothing_but_shorts_is_doubted(self, module_client):
        stored = upload(module_client, {"Long/short": ["Short"] * 3})
        assert (stored["summary"]["exposure"], codes(stored)) == (1800, {"column_not_read"})


class TestRatingValues:
    @pytest.mark.parametrize("form", ["Value {}", "value_if_{}", "{} value", "Price ({})"])
    def test_a_column_for_each_rating(self, module_client, form):
        values = {"AA+": ["1.02", None, "1.1"], "AA-": ["1", None, None], "B": ["0.8", None, "0.9"]}
        columns = {form.format(rating): cells for rating, cells in values.items()}
        stored = upload(module_client, columns | {form.format("D"): ["0.4"] * 3})
        read = [text and json.loads(text) for text in previewed(stored, "rating_values")]
        assert read == [{"AA+": 1.02, "AA-": 1, "B": 0.8}, None, {"AA+": 1.1, "B": 0.9}]
        assert "1 − its LGD" in warnings_of(stored)["column_not_read"]

    def test_own_grades_and_prices_per_hundred(self, module_client):
        columns = {"G1": ["102", "101", "100"], "G2": ["90", "91", "92"]}
        named = {"column": ["rating_values:G1", "rating_values:G2"]}
        problem = refused(module_client, "portfolios", tape(columns), **named)
        choice = questions(problem, "unit")[None][0]
        stored = upload(module_client, columns, unit=choice, **named)
        assert json.loads(previewed(stored, "rating_values")[0]) == {"G1": 1.02, "G2": 0.9}


def test_a_workbook_and_parquet_give_the_same_terms_as_text(module_client):
    frame = pl.DataFrame(
        {
            "Rating": ["A", "B"],
            "Drawn": [1000.5, 20.0],
            "Limit": [2000, 30],
            "CCF": [0.5, 0.75],
            "Stage": [1.0, None],
            "EIR": [0.045, 0.06],
            "Schedule": ["1:800", None],
        }
    )
    parquet, sheet = io.BytesIO(), io.BytesIO()
    frame.write_parquet(parquet)
    with Workbook(sheet) as book:
        frame.write_excel(book, column_formats={"CCF": "0%", "EIR": "0.00%"})
    files = (frame.write_csv(), parquet.getvalue(), sheet.getvalue())
    for stored in (uploaded(module_client, "portfolios", file) for file in files):
        read = [previewed(stored, name) for name in ("undrawn", "ccf", "stage", "interest_rate")]
        assert read == [[999.5, 10], [0.5, 0.75], [1, None], [0.045, 0.06]]
