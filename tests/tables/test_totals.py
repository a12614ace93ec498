"""Detection of total rows, on random portfolio files whose true positions are known."""

import random

import pytest

from tests.support.files import codes, delimited, table_of

HEADER = ["Name", "ISIN", "Rating", "Market value"]
STYLES = ["heading", "nested headings", "bare footer", "named footer", "labelled footer"]


def statement(rng, style, *, cents, grand_total):
    """The rows, and the names of the positions among them."""
    names = []

    def position(rated=True):
        names.append(name := f"Issuer {len(names)}")
        amount = rng.uniform(1, 9000) if cents else 100 * rng.randint(1, 30)
        return [name, f"XX{len(names):010}", rng.choice(["A", "BB"]) if rated else "", amount]

    def block(title, rows, total):
        if "heading" in style:
            return [[title, "", "", total], *rows]
        label = {"bare footer": "", "named footer": title, "labelled footer": "Sub Total"}[style]
        return [[title, "", "", ""], *rows, [label, "", "", total]]

    rows, whole = [], 0
    for part in "ABC"[: rng.randint(2, 3)]:
        inner, subtotal = [], 0
        for section in "xyz"[: rng.randint(1, 3)]:
            size = rng.randint(1 if inner else 2, 6)
            held = [position(rated=not place or rng.random() < 0.85) for place in range(size)]
            subtotal += sum(row[3] for row in held)
            inner += block(f"Notes {part}{section}", held, sum(row[3] for row in held))
            inner += [["Unlisted", "", "", "Nil"]] * (rng.random() < 0.3)
        rows += block(f"Part {part}", inner, subtotal) if style == "nested headings" else inner
        whole += subtotal
    if grand_total:
        names.append("Cash")
        rows += [["Cash", "", "", 37], ["Total net assets", "", "", whole + 37]]
    # Each amount is rounded on its own, as in print.
    return [
        [*row[:3], round(row[3], 2) if isinstance(row[3], float) else row[3]] for row in rows
    ], names


@pytest.mark.parametrize("grand_total", [True, False])
@pytest.mark.parametrize("cents", [True, False])
@pytest.mark.parametrize("style", STYLES)
def test_a_statements_positions_are_read_and_nothing_else(style, cents, grand_total):
    rng = random.Random(f"{style}{cents}{grand_total}")
    for _ in range(25):
        rows, names = statement(rng, style, cents=cents, grand_total=grand_total)
        table = table_of(text := delimited([HEADER, *rows]))
        assert (table.cells["Name"].to_list(), table.checks.errors) == (names, []), text


@pytest.mark.parametrize("size", [6, 12, 40, 400])
@pytest.mark.parametrize("sizes_of_loan", [1, 3, 20])
def test_an_unrated_loan_that_equals_its_neighbours_by_chance_is_never_dropped_unasked(
    size, sizes_of_loan
):
    rng, asked = random.Random(size + sizes_of_loan), 0
    for _ in range(50):
        rows = [
            [f"Firm {n}", "" if rng.random() < 0.2 else "BB", 1000 * rng.randint(1, sizes_of_loan)]
            for n in range(size)
        ]
        table = table_of(text := delimited([["Borrower", "Rating", "EAD"], *rows]))
        asked += bool(table.checks.errors)
        assert table.checks.errors or (len(table), codes(table)) == (size, []), text
    assert asked <= 5


AMBIGUOUS = "Borrower,Rating,EAD\nAlder,A,1000\nBirch,B,500\nNorth,,1500\n"
OFF_BY_A_LOAN = (
    "Name,ISIN,Rating,EAD\nBonds,,,300\na,X1,A,100\nb,X2,B,200\nNotes,,,900\nc,X3,A,400\n"
    "d,X4,B,500\nPaper,,,1800\ne,X5,A,700\nf,X6,B,600\n"
)


@pytest.mark.parametrize(
    ("text", "dropped", "kept"),
    [
        (AMBIGUOUS, 2, 3),
        (OFF_BY_A_LOAN, 6, 9),
        (
            "Desk,Name,Rating,EAD\nx,a,A,1\nx,b,B,2\nx,,,3\ny,c,A,4\ny,d,B,8\ny,,,12\nTotal,,,30",
            4,
            6,
        ),
        (
            "Name,Rating,Sector,EAD\na,A,x,100\nb,B,y,100\nc,,,200\nd,B,x,50\ne,A,y,50\nf,,,100",
            4,
            6,
        ),
        ("Borrower,Rating,EAD\nAlder,A,1000\nBirch,B,500\nTotal Gabon,,1700\n", 2, 3),
    ],
)
def test_an_ambiguous_row_is_asked_about(text, dropped, kept):
    (question,) = table_of(text).checks.errors
    assert (question.faults[0].option, question.faults[0].choices) == (
        "subtotals",
        ("drop", "keep"),
    )
    for answer, rows in (("drop", dropped), ("keep", kept)):
        table = table_of(text, subtotals=answer)
        assert (len(table), table.checks.errors) == (rows, [])


def test_a_grand_total_settles_an_ambiguous_row_either_way():
    for total, rows in ((1500, 2), (3000, 3)):
        table = table_of(f"{AMBIGUOUS}Total,,{total}\n")
        assert (len(table), table.checks.errors) == (rows, [])


@pytest.mark.parametrize(
    ("tail", "rows"),
    [
        ("Grand Total,,1500\nYield,,7.25\nAverage maturity,,2.3", 2),
        ("Total,,1500\n\nYield,,7.25", 2),
        ("Total,,1500\nNotes\nClass,Opening,Closing\nGrowth,10.1,10.2\nTotal,10.1,10.2", 2),
        ("\nUnit prices\nClass,Opening,Closing\nGrowth,10.1,10.2", 2),
        ("Total investments,,1500\nCash,,40", 3),
        ("Repo,,Nil.\nElm,BB,300", 3),
        ("Total investments,,1500\nCash,,40\nNet assets,,1540", 3),
        ("Total,,1500\n\nSecond fund\nElm,BB,300\nFir,A,200\nTotal,,500", 4),
        ("Total,,1500\n\nClass,Price,Units\nGrowth,10.1,7\n\nBorrower,Rating,EAD\nElm,BB,300", 3),
    ],
)
def test_what_follows_a_total_is_read_only_if_it_is_held(tail, rows):
    assert len(table_of(f"Borrower,Rating,EAD\nAlder,A,1000\nBirch,B,500\n{tail}\n")) == rows


def test_a_heading_that_carries_its_subtotal_names_a_section():
    text = OFF_BY_A_LOAN.replace("1800", "1300")
    assert table_of(text, where=("section:notes",)).cells["Name"].to_list() == ["c", "d"]
    assert len(table_of(text, where_not=("section:Notes", "section:Bonds"))) == 2


@pytest.mark.parametrize(
    "text",
    [
        "id,Rating,LGD,EAD\n1,A,.4,100\n2,B,.4,200\n3,B,,300\n4,B,.4,250\n5,A,.4,250\n6,B,,500",
        "id,Rating,LGD,EAD\n1,A,.4,100\n2,B,.4,200\n3,,,300\n4,B,.4,250\n5,A,.4,250\n6,,,500",
        "Issuer,Rating,Sector,EAD\nAsh,A,Retail,100\nElm,B,,100\nTotal SA,AA,,200\nFir,B,Oil,70",
        "id,Borrower,Rating,Risk,EAD\nL1,Ash,A,Low,100\nL2,Elm,,Average,100\nL3,Fir,B,High,70",
        "Borrower,Rating,Region,EAD\nAsh,A,North,100\nElm,,All,100\nFir,B,South,70",
        "id,Borrower,Rating,Sector,EAD\nL1,Ash,A,Oil,100\nL2,Total,,Oil,250\nL3,Fir,B,Oil,70",
        "Issuer,ISIN,Rating,EAD\nAsh,X1,A,100\nElm,X2,,100\nFir,X3,B,70",
        "Issuer,Rating,Sector,EAD\nAsh,A,Oil,100\nTotal Gabon,BB,,100\nFir,B,Oil,70",
    ],
)
def test_a_row_with_an_id_or_a_rating_is_a_position_whatever_it_equals(text):
    table = table_of(text)
    assert (len(table), codes(table), table.checks.errors) == (text.count("\n"), [], [])


@pytest.mark.parametrize(
    "text",
    [
        "Row Labels,EAD\nOil,300.75\nA,100.5\nB,200.25\nRetail,450.3\nA,330.1\nB,120.2\n"
        "Grand Total,751.05",
        "Rating,Issuer,EAD\nA,Ash,100.5\nA,Elm,200.25\nA,Total A,300.75\nB,Fir,330.1\nB,Oak,120.2\n"
        "B,Total B,450.3",
        "Issuer,EAD\nAsh,100.5\nElm,200.25\nFir,330.1\nTotal bonds,630.85\nOak,120.2\n"
        "Total money market funds,120.2",
        "Fund,Issuer,Rating,EAD\n"
        + "".join(f"Total Return Fund,{row}\n" for row in ("a,A,100.5", "b,B,200.25", "c,B,330.1"))
        + "Total Return Fund,Total bonds,,630.85\nTotal Return Fund,Cash,,120.2",
        "Class,Rating,EAD\nFirms,A,100.5\nof which: SME,B,40\nBanks,A,200.25\nx,A,330.1\ny,B,120.2",
        "Name,Rating,Units,EAD\nAsh,A,1,100.5\nElm,B,2,200.25\nTotal,,,300.75\nDeposits,,Days,\n"
        "Fir,,91,330.1\nOak,,30,120.2\nTotal,,,450.3\nGrand Total,,,751.05",
        "Name,Rating,EAD\nAsh,A,100.5\nElm,B,200.25\nTotal,,300.75\n\nLoans\nFir,,330.1\n"
        "Oak,,120.2\nTotal,,450.3",
        "Company,Facility,EAD\nAsh,Term,100.5\nElm,Term,200.25\n,Revolver,330.1\n,,530.35\n"
        "Oak,Term,120.2\nTotal first lien,,751.05",
        "Range,PD,EAD\n0-1,.005,300.75\n0-.5,.002,100.5\n.5-1,.007,200.25\n1-2,.015,330.1\n"
        "2-5,.03,120.2\nSubtotal,.01,751.05",
        "Name,Facility,Rating,EAD\nAsh Ltd,TL,A,100.5\nAsh Ltd,RCF,A,200.25\n"
        "Total Ash Ltd,,A,300.75\nFir plc,TL,B,330.1\nFir plc,RCF,B,120.2\nTotal Fir plc,,B,450.3",
        "ID,PD,EAD\nL1,.01,100.5\nL2,.02,200.25\nL3,.03,330.1\nL4,.01,120.2\n,.02,751.05",
        "Name,Rating,EAD\nAsh,A,100.5\nElm,B,200.25\nFir,A,330.1\nOak,B,120.2\nTotal,,751.05\n\n"
        "By sector,,\nRetail,,700\nOil,,51.05\nTotal,,751.05",
    ],
    ids=range(12),
)
def test_four_positions_are_found_among_their_totals(text):
    table = table_of(text)
    assert sorted(map(float, table.cells["EAD"])) == [100.5, 120.2, 200.25, 330.1]
    assert table.checks.errors == []


def test_rated_subtotals_without_a_grand_total_are_pointed_out():
    text = "Rating,EAD\nA,30076.75\nA+,10051.5\nA-,20025.25\nB,45030.3\nB+,33010.1\nB-,12020.2\n"
    assert (len(table_of(text)), codes(table_of(text))) == (6, ["totals_kept"])
    assert len(table_of(text, subtotals="drop")) == 4


def test_much_below_the_total_is_asked_about_or_warned_of():
    portfolio = "Borrower,Rating,EAD\nAsh,A,1005\nElm,B,2002\nTotal loans,,3007\n"
    net = f"{portfolio}Less: allowance,,120\nLoans net of allowance,,2887\n"
    assert table_of(net).checks.errors[0].faults[0].option == "later_rows"
    assert [len(table_of(net, later_rows=answer)) for answer in ("drop", "keep")] == [2, 4]
    again = f"{portfolio}\nLargest,,\nElm,B,2002\n"
    assert ("later_rows_read", "high") in [
        (one.code, one.severity) for one in table_of(again).warnings
    ]
    assert len(table_of(again, later_rows="drop")) == 2


def test_rated_rows_under_another_header_are_not_dropped_lightly():
    text = "Name,ISIN,Rating,EAD\nAsh,X1,A,10\nElm,X2,B,20\n\nBorrower,Grade,Loan\nFir,B,30\n"
    (warning,) = table_of(text).warnings
    assert (warning.code, warning.severity) == ("later_table_dropped", "high")


def test_round_subtotals_that_lack_no_cell_are_weighed_together():
    text = "Name,Loan,Rating,EAD\na,TL,A,1000\na,RCF,A,500\na,Total,A,1500\n"
    text += "b,TL,B,300\nb,RCF,B,200\nb,Total,B,500\n"
    assert table_of(text).rows.to_list() == [2, 3, 5, 6]


def test_only_what_follows_the_last_section_is_in_question():
    text = "Name,Rating,EAD\na,A,1000\nb,B,500\nTotal bonds,,1500\nc,B,300\nd,B,200\n"
    text += "Total loans,,500\nLimit,,5000\n"
    assert table_of(text).checks.errors[0].faults[0].row == 8
    assert table_of(text, later_rows="drop").rows.to_list() == [2, 3, 5, 6]
