"""Matrix uploads: generators, rounding, totals, and refusals fixed by the options they offer."""

from math import factorial

import numpy as np
import pytest

from tests.support.uploads import case, fetched, outcomes, refused, uploaded, warnings_of

RATES = np.array([[-0.11, 0.1, 0.01], [0.05, -0.15, 0.1], [0, 0, 0]])
MATRIX = [[0.9, 0.09, 0.01], [0.05, 0.85, 0.1]]
MOVES = "A,B,.1\nA,D,.01\nB,A,.05\nB,D,.1\n"
GENERATORS = {
    "the case": (case("matrices/generator.csv"), {}),
    "percent signs": (",A,B,D\nA,-11%,10%,1%\nB,5%,-15%,10%\n", {}),
    "percent": (",A,B,D\nA,-11,10,1\nB,5,-15,10\n", {"values": "percent"}),
    "withdrawals": (",A,B,D,NR\nA,-.31,.1,.01,.2\nB,.05,-.25,.1,.1\n", {}),
    "transposed": (",A,B,D\nA,-.11,.05,0\nB,.1,-.15,0\nD,.01,.1,0\n", {}),
    "own grades": ("1,2,3\n-.11,.1,.01\n.05,-.15,.1\n0,0,0\n", {}),
    "a list": (f"from,to,rate\nA,A,-.11\nB,B,-.15\n{MOVES}", {}),
    "a list without its diagonal": (f"from,to,intensity\n{MOVES}", {"values": "generator"}),
    "JSON": ({"ratings": ["A", "B", "D"], "matrix": RATES.tolist()}, {}),
}
LIST = "A,A,90\nA,B,9\nA,D,1\nB,A,5\nB,B,85\nB,D,10\n"
ASKED = {
    "sides with other names": f"Then,Now,N\n{LIST}",
    "only the final side named": f"Then,To,N\n{LIST}",
    "a measure with another name": f"From,To,Volume\n{LIST}",
    "a count that is missing": f"From,To,N\n{LIST}B,NR,\n",
    "own grades in a list": "From,To,N\n" + LIST.translate(str.maketrans("ABD", "123")),
    "a lost column": ",A,B,D\nA,81,8.1,.9\nB,4.5,76.5,9\n",
    "a lost column, in JSON": {"ratings": ["A", "B"], "matrix": [[90, 9, 1], [5, 85, 10]]},
    "default under another name": ",A,B,Loss\nA,90,9,1\nB,5,85,10\n",
    "a row for a group": ",AA,BB,D\nAA,90,9,1\nBB,5,85,10\nIG,80,19,1\n",
    "rows named otherwise": "x,c1,c2,c3\nGood,90,9,1\nWeak,5,85,10\n",
    "a class named otherwise": ",BB,CCC,D\nBB,90,9,1\nCCC/C,5,85,10\n",
    "two spellings of one rating": ",A,A2,D\nA,90,9,1\nA2,5,85,10\n",
    "no labels": ".9,.09,.01\n.05,.85,.1\n",
    "no header, and withdrawals": "A,90,9,7,1\nB,5,85,11,10\n",
    "side by side": "x,A,B,D,,x,A,B,D\nA,70,20,10,,A,90,9,1\nB,0,50,50,,B,5,85,10\n",
    "side by side, one label": "x,A,B,D,A,B,D\nA,70,20,10,90,9,1\nB,0,50,50,5,85,10\n",
    "side by side, no corner": ",A,B,D,,,A,B,D\nA,70,20,10,,A,90,9,1\nB,0,50,50,,B,5,85,10\n",
    "stacked": "x,A,B,D\nA,70,20,10\nB,0,50,50\n\nx,A,B,D\nA,90,9,1\nB,5,85,10\n",
}


@pytest.fixture
def client(module_client):
    return module_client


def exponential(years):
    """The matrix exponential by its power series, as a check independent of SciPy."""
    return sum(np.linalg.matrix_power(years * RATES, n) / factorial(n) for n in range(20))[:-1]


def severities(answer):
    return {warning["code"]: warning["severity"] for warning in answer["warnings"]}


@pytest.mark.parametrize("form", GENERATORS)
@pytest.mark.parametrize("period", [1, 0.25])
def test_a_generator_becomes_its_exponential(client, form, period):
    body, options = GENERATORS[form]
    answer = uploaded(client, "matrices", body, period=period, **options)
    np.testing.assert_allclose(answer["matrix"], exponential(period), atol=1e-14)
    assert "generator_read" in warnings_of(answer)
    rates = fetched(client, f"matrices/{answer['id']}/generator")["rates"]
    np.testing.assert_allclose(rates, RATES[:-1], atol=1e-12)


@pytest.mark.parametrize(
    "body",
    [
        GENERATORS["percent"][0],
        GENERATORS["a list without its diagonal"][0],
        ",A,B,D\nA,-.2,.1,.01\nB,.05,-.15,.1\n",
        {"ratings": ["A", "B"], "matrix": [[-0.2, 0.1, 0.01], [0.05, -0.15, 0.1]]},
    ],
)
def test_an_ambiguous_generator_is_asked_about(client, body):
    options, answer = next(outcomes(client, "matrices", body))
    assert options
    np.testing.assert_allclose(answer["matrix"], exponential(1), atol=1e-14)


def test_one_negative_probability_makes_no_generator(client):
    problem = refused(client, "matrices", ",A,B,D\nA,-.9,.09,.01\nB,.05,.85,.1\n")
    assert (problem["errors"][0]["row"], "-0.9 for 'A'" in problem["detail"]) == (2, True)


@pytest.mark.parametrize(
    ("first", "severity"),
    [("0.9000001", None), ("0.9001", "low"), ("0.9031", "medium"), ("0.8", "high")],
)
def test_rescaling_is_as_severe_as_the_gap(client, first, severity):
    body = case("matrices/rescale_message.csv").replace(b"0.9000001", first.encode())
    given = {"ratings": ["A", "B"], "matrix": [[float(first), 0.09, 0.01], MATRIX[1]]}
    model = given | {"kind": "factor", "asset_correlation": 0.2}
    for collection, sent in (("matrices", body), ("matrices", given), ("models", model)):
        answer = uploaded(client, collection, sent, normalize=True)
        assert severities(answer) == ({"rows_rescaled": severity} if severity else {})


@pytest.mark.parametrize("form", ASKED)
def test_choices_alone_reach_the_matrix(client, form):
    refused(client, "matrices", ASKED[form])
    found = [answer["matrix"] for _, answer in outcomes(client, "matrices", ASKED[form])]
    assert any(np.shape(one) == (2, 3) and np.allclose(one, MATRIX) for one in found)


@pytest.mark.parametrize(
    ("name", "pds"),
    [
        ("c_plus_merged_list", [0.02, 0.05, 0.25]),
        ("generator", exponential(1)[:, -1]),
        ("list_message_misleads", [0.01, 0.08]),
        ("master_scale_pds", [0.004, 0.025, 0.11]),
        ("rescale_message", [0.01 / 1.0000001, 0.1]),
        ("two_blocks_no_header", [0.005, 0.02, 0.08]),
    ],
)
def test_every_path_of_choices_gives_a_cases_pds(client, name, pds):
    answers = [answer for _, answer in outcomes(client, "matrices", case(f"matrices/{name}.csv"))]
    assert answers
    for answer in answers:
        assert [row[-1] for row in answer["matrix"]] == pytest.approx(pds)


def test_a_count_marked_as_missing_is_a_zero_with_a_warning(client):
    answer = uploaded(client, "matrices", f"From,To,N\n{LIST}B,NR,NA\n")
    assert (answer["matrix"], severities(answer)) == (MATRIX, {"blanks_as_zeros": "medium"})


def test_both_sides_of_a_list_are_asked_for_at_once(client):
    body = case("matrices/list_message_misleads.csv")
    asked = [cause["choices"] for cause in refused(client, "matrices", body)["errors"]]
    assert asked == [["from:Rating"], ["to:Rating12"]]
    (cause,) = refused(client, "matrices", body, column="from:Rating")["errors"]
    assert cause["choices"] == ["to:Rating12"]


def test_a_refusal_says_what_the_file_lacks(client):
    problem = refused(client, "matrices", case("matrices/two_blocks_no_header.csv"))
    assert "lacks a header row" in problem["detail"]
    problem = refused(client, "matrices", case("matrices/unlabelled_multi_tenor.csv"))
    assert "no column of ratings" in problem["detail"]
    assert not any(cause.get("option") for cause in problem["errors"])


@pytest.mark.parametrize(
    ("body", "lack"),
    [
        (",A,B\nA,.9,.09\nB,.05,.85\n", "Add a column D"),
        ("Year,AA,BB,B\n2029,0,0.1,1.5\n2030,0,0,3.5\n2031,0,0,0.5\n", "no column of ratings"),
    ],
)
def test_no_option_is_offered_for_what_the_file_does_not_hold(client, body, lack):
    (cause,) = refused(client, "matrices", body)["errors"]
    assert lack in cause["detail"]
    assert not cause.get("option")


def test_a_later_block_is_not_taken_for_one_year_in_silence(client):
    body = f"One-year,,,,,Three-year,,,\n{ASKED['side by side']}"
    assert "period_assumed" not in warnings_of(uploaded(client, "matrices", body, block=1))
    assert (
        "Three-year" in warnings_of(uploaded(client, "matrices", body, block=2))["period_assumed"]
    )


def test_all_that_is_wrong_with_a_grid_is_reported_together(client):
    problem = refused(client, "matrices", ",AA,BB,Loss\nAA,x,9,1\nBB,5,y,10\nIG,1,1,1\n")
    assert [(cause.get("option"), cause.get("column")) for cause in problem["errors"]] == [
        ("where_not", "column 1"),
        ("default", None),
        (None, "AA"),
        (None, "BB"),
    ]


@pytest.mark.parametrize(
    ("name", "route"),
    [
        ("portfolios/master_scale_book.csv", "/v1/portfolios"),
        ("portfolios/facility_pds.csv", "/v1/portfolios"),
        ("portfolios/three_agencies.csv", "/v1/portfolios"),
        ("histories/c_plus_merged_history.csv", "/v1/histories"),
    ],
)
def test_another_kind_of_upload_is_sent_to_its_route(client, name, route):
    assert route in refused(client, "matrices", case(name))["detail"]


@pytest.mark.parametrize(
    ("rows", "stated", "read", "agrees"),
    [
        ("A,45,4,1,3,53\nB,3,24,3,0,30\n", 83, 83, True),
        ("A,45,4,1,3,50\nB,3,24,3,0,30\n", 80, 80, True),
        ("A,90.1,9,1,0,100\nB,5,85,10,0,100\n", 200, 200.1, True),
        ("A,45,4,1,3,53\nB,3,24,3,0,31\n", 84, 83, False),
    ],
)
def test_printed_row_totals_are_reconciled(client, rows, stated, read, agrees):
    answer = uploaded(client, "matrices", f"x,A,B,D,NR,Total\n{rows}")
    found = answer["summary"]["reconciliation"]
    assert (found["stated"], found["read"], found["agrees"]) == (
        stated,
        pytest.approx(read),
        agrees,
    )
    assert ("total_differs" in warnings_of(answer)) != agrees


def test_a_total_of_obligors_is_no_sum_of_shares(client):
    answer = uploaded(client, "matrices", "x,A,B,D,Total\nA,90,9,1,412\nB,5,85,10,57\n")
    assert answer["summary"]["reconciliation"] is None
    assert set(warnings_of(answer)) == {"column_not_read"}


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("list_message_misleads", ["from:Rating", "to:Rating"]),
        ("master_scale_pds", ["rating:PD", "pd:PD"]),
    ],
)
def test_one_column_cannot_hold_two_fields(client, name, columns):
    problem = refused(client, "matrices", case(f"matrices/{name}.csv"), column=columns)
    assert "two fields" in problem["detail"]
