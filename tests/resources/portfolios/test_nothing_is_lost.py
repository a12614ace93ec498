"""Uploads lose nothing silently: errors offer a fix, totals reconcile, unread columns warn."""

import re

import pytest

from tests.support.losses import questions, severities
from tests.support.uploads import outcomes, refused, uploaded, warnings_of

PORTFOLIO = "Desk,Borrower,Rating,EAD\nNorth,Alder,A,1000\nNorth,Birch,B,500\nSouth,Elm,BB,300\n"


def test_all_that_is_wrong_is_asked_at_once(module_client):
    text = "Borrower,Rating,EAD,LGD,Maturity\nx,A,100,45,2\nx,B,50,45,3\ny,B,-5,45,tba\nz,B,,45,1\n"
    problem = refused(module_client, "portfolios", text)
    asked = {cause["option"] for cause in problem["errors"] if "option" in cause}
    assert asked == {"unit", "column", "negative", "obligor_rating", "where_not"}
    reached = [stored for _, stored in outcomes(module_client, "portfolios", text, trips=2)]
    assert {stored["summary"]["exposure"] for stored in reached} == {150}


@pytest.mark.parametrize("cell", ["", "n/a", "tba", "#REF!", "*", "a: b", "NaN"])
def test_a_row_that_cannot_be_read_can_be_left_out(module_client, cell):
    ((_, stored),) = outcomes(
        module_client, "portfolios", f"{PORTFOLIO}South,Fir,B,{cell}\n", trips=2
    )
    assert stored["summary"]["exposure"] == 1800
    assert stored["summary"]["left_out"] == [{"cause": "filtered", "positions": 1, "exposure": 0}]


def test_many_different_bad_cells_take_one_trip(module_client):
    text = (
        PORTFOLIO + "South,Fir,B,tba\n" * 30 + "".join(f"South,Fir,B,note {n}\n" for n in range(30))
    )
    ((_, stored),) = outcomes(module_client, "portfolios", text, trips=2)
    assert stored["summary"]["positions"] == 3


def test_a_ledger_may_write_every_loan_below_zero(module_client):
    ((options, stored),) = outcomes(module_client, "portfolios", "Rating,EAD\nA,-10\nB,(5)\n")
    assert (dict(options), stored["summary"]["exposure"]) == ({"negative": "absolute"}, 15)


def test_where_not_leaves_rows_out_and_the_total_still_reconciles(module_client):
    conditions = ["desk:SOUTH", "Borrower:Elm", "Borrower:Oak"]
    stored = uploaded(
        module_client, "portfolios", f"{PORTFOLIO}Total,,,1800\n", where_not=conditions
    )
    found = stored["summary"]["reconciliation"]
    assert (found["read"], found["left_out"], found["agrees"]) == (1500, 300, True)
    assert "'Oak'" in warnings_of(stored)["filter_unused"]
    everything = refused(
        module_client, "portfolios", PORTFOLIO, where_not=["Desk:North", "Desk:South"]
    )
    assert "every row" in everything["detail"]


@pytest.mark.parametrize(
    ("text", "stated", "severity"),
    [
        (f"{PORTFOLIO}Total,,,2400\n", 2400, "high"),
        (f"{PORTFOLIO}Total net assets,,,1803\n", 1803, "medium"),
        (f"{PORTFOLIO}Total,,,1801\n", 1801, None),
        (f"Total exposure: 2400\n\n{PORTFOLIO}", 2400, "high"),
        (f"Total EAD,1800\n{PORTFOLIO}", 1800, None),
        (PORTFOLIO.replace("South", "Subtotal,,,1500\nSouth") + "Subtotal,,,700\n", 2200, "high"),
        (PORTFOLIO.replace("South", "Total,,,1500\nSouth") + "Total,,,300\n", 1800, None),
    ],
)
def test_a_total_that_differs_is_a_warning(module_client, text, stated, severity):
    stored = uploaded(module_client, "portfolios", text)
    found = stored["summary"]["reconciliation"]
    assert (found["stated"], found["read"], found["difference"]) == (stated, 1800, stated - 1800)
    assert (severities(stored).get("total_differs"), found["agrees"]) == (severity, not severity)


@pytest.mark.parametrize(
    ("header", "cells", "severity"),
    [
        ("IFRS 9 stage", ["Stage 1", "Stage 4", "Stage 3"], "high"),
        ("Prior stage", ["1", "2", "1"], "medium"),
        ("DPD", ["0", "120", "0"], "high"),
        ("Original commitment", ["1000", "900", "300"], "medium"),
        ("Closed date", ["", "2026-03-31", ""], "high"),
        ("loan_status", ["Current", "Charged Off", "Current"], "high"),
        ("Shadow", ["BBB", "BB-", "B+"], "medium"),
        ("Ultimate parent", ["Ash Group", "Ash Group", "Elm"], "medium"),
        ("Commitment", ["1000", "500", "300"], None),
        ("Closed date", ["", "9999-12-31", ""], None),
        ("loan_status", ["Current", "Current", "Late"], None),
        ("Country", ["France", "France", "Spain"], None),
        ("Share class", ["A", "B", "C"], None),
    ],
)
def test_an_unread_column_that_may_matter_is_pointed_out(module_client, header, cells, severity):
    lines = PORTFOLIO.replace("EAD", "Exposure").splitlines()
    text = "".join(f"{line},{cell}\n" for line, cell in zip(lines, [header, *cells], strict=True))
    warnings = uploaded(module_client, "portfolios", text)["warnings"]
    assert [(header in one["detail"], one["severity"]) for one in warnings] == (
        [(True, severity)] if severity else []
    )


SECURITIES = [
    "7.18% Quillon Finance Ltd. **",
    "QUILLON FINANCE LIMITED 4.25 03/15/2031",
    "Quillon Finance Ltd (MD 12/03/2027)",
    "3M Company 3 1/2 2029",
    "3M Company 144A",
    "Route 66 Holdings",
]


def test_the_issuer_is_found_within_the_names_of_its_securities(module_client):
    text = "Security name,Rating,EAD\n" + "".join(f"{name},BB,1\n" for name in SECURITIES)
    assert severities(uploaded(module_client, "portfolios", text))["obligors_not_read"] == "high"
    merged = uploaded(module_client, "portfolios", text, obligor_names="issuer")["summary"]
    largest = {one["key"]: one["positions"] for one in merged["largest_obligors"]}
    assert largest == {"Quillon Finance Ltd.": 3, "3M Company": 2, "Route 66 Holdings": 1}
    apart = uploaded(module_client, "portfolios", text, obligor_names="as_written")
    assert (apart["summary"]["obligors"], apart["warnings"]) == (6, [])


def test_kinds_of_instrument_are_no_issuers(module_client):
    text = "Instrument name,Rating,EAD\nTerm loan,A,1\nTerm loan,B,2\nOverdraft,B,4\n"
    assert uploaded(module_client, "portfolios", text)["summary"]["obligors"] == 3


@pytest.mark.parametrize(
    ("top", "columns"),
    [
        (",Credit,Exposure\nIssuer,rating,at default", ("rating", "Exposure (at default)")),
        ("Issuer,Rating,\n,,EAD", ("Rating", "EAD")),
        (",Risk,Exposure\nIssuer,Rating,2026", ("Rating", "Exposure (2026)")),
        ("Report,,\nIssuer,Rating,EAD", ("Rating", "EAD")),
    ],
)
def test_a_header_may_take_two_rows(module_client, top, columns):
    summary = uploaded(module_client, "portfolios", f"{top}\nx,A,10\ny,B,5\n")["summary"]
    assert (summary["columns"]["rating"], summary["columns"]["exposure"]) == columns
    assert summary["exposure"] == 15


def test_a_missing_column_is_asked_for_with_the_likeliest_first(module_client):
    text = "Klasse,Land,Zins,Amount due\nA,DE,4.5,10\nBB,FR,5.5,20\n"
    causes = refused(module_client, "portfolios", text)["errors"]
    assert [cause["choices"][0] for cause in causes] == ["rating:Klasse", "exposure:Amount due"]
    assert "exposure:Land" not in questions({"errors": causes}, "column")[None]


@pytest.mark.parametrize(
    ("text", "currency"),
    [
        ("Rating,ead_eur_m\nA,1\n", "EUR"),
        ("Rating,EAD\nA,£1\nB,£2\n", "GBP"),
        ("Rating,EAD,Currency\nA,1,chf\nB,2,CHF\n", "CHF"),
        ("Rating,EAD,Currency\nA,1,JPY\nB,2,CHF\n", None),
    ],
)
def test_the_currency_is_told_where_the_file_has_one(module_client, text, currency):
    assert uploaded(module_client, "portfolios", text.encode())["summary"]["currency"] == currency


LOOK_THROUGH = (
    "Holdings as of,2026-12-31\nName,Rating,Market value,Weight (%)\nBond fund,BBB,100,100\n\n"
    "Holdings as of,2026-12-31\nName,Rating,Market value,Weight (%)\nAlder,A,60,60\nElm,B,40,40\n"
)


def test_a_fund_that_is_listed_again_by_its_holdings_is_pointed_out(module_client):
    stored = uploaded(module_client, "portfolios", LOOK_THROUGH)
    assert (stored["summary"]["exposure"], severities(stored)["tables_stacked"]) == (200, "high")
    for number, positions in ((1, 1), (2, 2)):
        summary = uploaded(module_client, "portfolios", LOOK_THROUGH, where=f"table:{number}")[
            "summary"
        ]
        assert (summary["positions"], summary["exposure"]) == (positions, 100)


@pytest.mark.parametrize(
    "names",
    [
        ["ALDER INC", "ALDER INC (FXD-FRN)", "ALDER INC/THE", "The Alder Corp."],
        ["TREASURY NOTE 3.75 12/31/2028", "TREASURY NOTE (OLD) 3 08/15/2028"],
        ["BIRCH BREWERS NV", "BIRCH BREWERS N.V./S.A.", "BIRCH BREWERS"],
        ["NORTHLAND REPUBLIC OF (GOV", "NORTHLAND REPUBLIC OF (GO"],
    ],
)
@pytest.mark.parametrize("header", ["Name", "Instrument", "Investment in"])
def test_following_the_warning_brings_an_issuers_securities_together(module_client, header, names):
    text = f"{header},Rating,EAD\n" + "".join(f"{name},BB,1\n" for name in [*names, "Elm Ltd"])
    advice = warnings_of(uploaded(module_client, "portfolios", text))["obligors_not_read"]
    options = dict(re.findall(r"(obligor_names|column)=(issuer|obligor:[\w ]+)", advice))
    assert uploaded(module_client, "portfolios", text, **options)["summary"]["obligors"] == 2


@pytest.mark.parametrize(
    ("text", "options", "warnings"),
    [
        ("Grade,EAD\nAA,1\nB,1\nD,9\nE,1\nHR,1", {}, {"grades_look_own": "high"}),
        ("Rating,EAD\nAA,1\nBBB,1\nD,9\nF1,1", {}, {"unknown_ratings": "medium"}),
        ("Rating,Principal amount,Fair value\nB,900,5", {}, {"column_not_read": "medium"}),
        ("Rating,Principal amount,Fair value\nB,900,880", {}, {}),
        ("Rating,EAD,Closed date\nB,1,2031-12-31\nB,2,2030-12-31", {}, {"column_not_read": "low"}),
        ("Rating,EAD,Loan status\nB,1,Repaying\nB,0,Fully Repaid", {}, {}),
        ("Rating,EAD,LoanStatus\nB,1,Current\nB,1,Chargedoff", {}, {"column_not_read": "high"}),
        (
            "Rating,EAD,Ends\nB,1,2030-12-31",
            {"as_of": "2026-12-31"},
            {"maturity_ignored": "medium"},
        ),
        ("Rating,EAD,BorrowerRate,IsBorrowerHomeowner\nB,1,0.06,TRUE\nB,2,0.06,TRUE", {}, {}),
        ("Rating,EAD,Member key\nB,1,77\nB,2,77\nB,4,78", {}, {"obligors_not_read": "high"}),
        ("Name,Rating,EAD\nFirm 1 Ltd,B,1\nFirm 2 Ltd,B,2\nFirm (3) Ltd,B,4", {}, {}),
        (
            "Borrower,Country,Rating,EAD\nMinistry of Finance,X,A,6\nMinistry of Finance,Y,A,4",
            {},
            {"obligors_merged": "medium"},
        ),
    ],
)
def test_a_warning_s_severity_follows_the_risk_of_a_misreading(
    module_client, text, options, warnings
):
    assert severities(uploaded(module_client, "portfolios", text, **options)) == warnings


def test_a_column_that_is_read_as_a_last_resort_stays_a_tag(module_client):
    text = "Security name,Rating,EAD (EUR m)\nElm Ltd,A,1\nElm Ltd,A,2\n"
    summary = uploaded(module_client, "portfolios", text)["summary"]
    assert (summary["obligors"], summary["tags"]) == (1, ["Security name"])
    assert (summary["currency"], summary["amount_unit"]) == ("EUR", "millions")


def test_a_negative_duration_costs_no_position(module_client):
    ((_, stored),) = outcomes(module_client, "portfolios", "Rating,EAD,Duration\nA,6,3\nA,5,-2\n")
    assert stored["summary"]["exposure"] == 11


@pytest.mark.parametrize(("unit", "filtered", "negative"), [("each", 500, -50), ("total", 10, -10)])
def test_what_is_left_out_counts_every_obligor_of_a_row(module_client, unit, filtered, negative):
    text = "Rating,EAD,Count,Book\nBB,100,1,x\nB,10,50,y\nB,-10,5,x\n"
    options = {"where_not": "Book:y", "negative": "drop", "unit": f"exposure:{unit}"}
    parts = uploaded(module_client, "portfolios", text, **options)["summary"]["left_out"]
    assert {part["cause"]: (part["positions"], part["exposure"]) for part in parts} == {
        "filtered": (50, filtered),
        "negative": (5, negative),
    }


def test_kinds_of_loan_that_sound_like_firms_stay_apart(module_client):
    kinds = ["Term loan", "Working capital", "Trade finance", "Bank guarantee"] * 10
    text = "Description,PD,EAD\n" + "".join(f"{kind},0.01,100\n" for kind in kinds)
    stored = uploaded(module_client, "portfolios", text)
    assert (stored["summary"]["obligors"], "high" in severities(stored).values()) == (40, False)


def test_an_obligor_may_be_named_once_or_in_a_heading(module_client):
    ditto = "Borrower,Rating,EAD\nAlder,A,1\n,A,2\n,A,4\nBirch,B,8\n,B,16\n"
    assert (
        "fill_down"
        in warnings_of(uploaded(module_client, "portfolios", ditto))["obligors_not_read"]
    )
    headed = "Bond,Rating,EAD\nAlder,,\n5% 2031,A,3\n6% 2033,A,4\nBirch,,\n5% 2031,B,24\n"
    named = headed.replace("Alder", "Alder Inc.").replace("Birch", "Birch plc")
    assert (
        "obligor:section"
        in warnings_of(uploaded(module_client, "portfolios", named))["headings_dropped"]
    )
    for text, options in (
        (ditto, {"obligor_names": "fill_down"}),
        (headed, {"column": "obligor:section"}),
    ):
        largest = uploaded(module_client, "portfolios", text, **options)["summary"][
            "largest_obligors"
        ]
        assert {one["key"]: one["exposure"] for one in largest} == {"Alder": 7, "Birch": 24}


@pytest.mark.parametrize(
    ("text", "stated"),
    [
        ("Rating,Count,EAD\nA,10,5\nB,20,3\nTotal,30,110\n", 110),
        ("Rating,Count,EAD\nA,10,5\nB,20,3\nTotal,30,8\n", 8),
        (f"{PORTFOLIO}Total 2026,,,1800\nTotal 2025,,,1700\n", 1800),
    ],
)
def test_the_total_that_fits_is_the_one_that_counts(module_client, text, stated):
    found = uploaded(module_client, "portfolios", text, subtotals="drop")["summary"][
        "reconciliation"
    ]
    assert (found["stated"], found["agrees"]) == (stated, True)


def test_a_count_beside_an_unread_exposure_warns(module_client):
    text = "PD,Number of obligors,Exposure post CCF\n0.01,120,1210\n"
    assert severities(uploaded(module_client, "portfolios", text))["exposure_assumed"] == "high"
