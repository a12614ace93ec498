"""Tapes that would give a wrong portfolio if they were read as they stand."""

import pytest

from tests.support.uploads import refused, uploaded, warnings_of

SNAPSHOTS = "As of,Loan ID,Rating,EAD\n2023,1,A,100\n2023,2,B,50\n2024,1,A,90\n2024,2,B,45\n"
AVERAGES = "EAD,Number of obligors,Average PD (%)\n1000,20,0.5\n300,10,2\n"
MONTHS = "Rating,EAD,Remaining term\nA,1,36\nB,1,240\n"


@pytest.mark.parametrize(
    ("body", "option", "choice", "exposure"),
    [
        (SNAPSHOTS, "where", "As of:2024", 135),
        (AVERAGES, "unit", "exposure:total", 1300),
        (AVERAGES, "unit", "exposure:each", 23_000),
        (MONTHS, "unit", "maturity:months", 2),
    ],
)
def test_the_question_offers_what_mends_the_file(module_client, body, option, choice, exposure):
    (fault,) = refused(module_client, "portfolios", body)["errors"]
    assert fault["option"] == option
    assert choice in fault["choices"]
    answer = uploaded(module_client, "portfolios", body, **{option: choice})
    assert answer["summary"]["exposure"] == exposure


def test_an_obligors_loans_may_date_from_different_days(module_client):
    body = "Date,Issuer,Rating,EAD\n2020-01-05,X,A,1\n2021-03-04,X,A,2\n2022-07-09,X,A,4\n"
    assert uploaded(module_client, "portfolios", body)["summary"]["exposure"] == 7


@pytest.mark.parametrize(
    ("body", "options", "years"),
    [
        (MONTHS, {"unit": "maturity:months"}, [3, 20]),
        (MONTHS, {"unit": "maturity:years"}, [36, 240]),
        ("Rating,EAD,Maturity\nA,1,5Y\nA,1,18 months\nA,1,2\n", {}, [5, 1.5, 2]),
    ],
)
def test_maturities_in_other_units(module_client, body, options, years):
    preview = uploaded(module_client, "portfolios", body, **options)["summary"]["preview"]
    assert [position["maturity"] for position in preview] == pytest.approx(years)


@pytest.mark.parametrize(
    ("body", "code", "named"),
    [
        ("Rating,EAD,Default flag\nA,1,N\nD,1,Y\nB,5,Y\n", "column_not_read", "row 4"),
        ("Rating,Drawn,Undrawn\nA,1,2\n", "undrawn_without_ccf", "Undrawn"),
        ("Rating,EAD,Borrower group\nA,1,X\n", "column_not_read", "Borrower group"),
        ("Grade,EAD\nA,1\nB,1\nC,1\nD,1\n", "grades_look_own", "rating_map"),
    ],
)
def test_what_may_bear_on_the_loss_is_pointed_out(module_client, body, code, named):
    assert named in warnings_of(uploaded(module_client, "portfolios", body))[code]


BESIDE_A_PIVOT = (
    "Rating,EAD,,Seniority,LGD\nA,1,,Senior,0.2\nB,2,,Junior,0.7\nA,4,,Grand Total,0.9\n"
    "B,8,,,\nA,16,,,\n"
)


def test_a_short_block_beside_the_tape_is_asked_about(module_client):
    (fault,) = refused(module_client, "portfolios", BESIDE_A_PIVOT)["errors"]
    assert fault["choices"] == ["lgd:LGD", "lgd:"]
    answer = uploaded(module_client, "portfolios", BESIDE_A_PIVOT, column="lgd:")
    assert answer["summary"]["columns"] == {"rating": "Rating", "exposure": "EAD"}
    assert answer["summary"]["exposure"] == 31
    assert "'Seniority', 'LGD'" in warnings_of(answer)["side_table_dropped"]


@pytest.mark.parametrize(
    "body",
    [
        "Rating,EAD,,Grade,PD,LGD\nA,1,,A,0.01,0.4\nB,2,,B,0.02,0.5\nB,4,,,,\n",
        "Rating,EAD,,Grade,PD,LGD\nA,3,,A,0.01,0.4\nB,4,,B,0.02,0.5\n,,,C,0.1,0.6\n",
        "Rating,EAD,,Row labels,Sum of EAD\nA,1,,A,7\nA,2,,Grand Total,7\nA,4,,,\n",
    ],
    ids=["a shorter scale", "a longer scale", "a pivot table"],
)
def test_a_table_that_repeats_a_key_of_the_tape_is_left_out(module_client, body):
    answer = uploaded(module_client, "portfolios", body)
    assert answer["summary"]["columns"] == {"rating": "Rating", "exposure": "EAD"}
    assert answer["summary"]["exposure"] == 7
    assert "side_table_dropped" in warnings_of(answer)


@pytest.mark.parametrize(
    ("body", "options"),
    [
        ("Rating,EAD,,LGD\nA,1,,0.2\nB,2,,0.2\nTotal,3,,\nSource: risk\nNote: in EUR\n", {}),
        ("Rating,EAD,,LGD\nA,1,,\nB,2,,0.2\nB,4,,\nB,9,,\n", {}),
        ("Rating,,EAD,LGD\nA,,1,0.2\nB,,2,0.2\nSource: risk\nNote: in EUR\n", {}),
        ("Rating,EAD,LGD\nA,1,0.2\nB,2,\nB,4,\n", {}),
        ("Rating,EAD,,LGD\nA,1,,0.2\nB,2,,\nB,4,,\n", {"column": "lgd:LGD"}),
        ("Rating,EAD,,Watch,LGD\nA,1,,Y,0.2\nB,2,,,\nB,4,,,\n", {"where": "Watch:Y"}),
        ("Rating,EAD,LGD\uff08net\uff09\nA,1,0.2\n".encode(), {}),
    ],
    ids=["footers", "sparse", "essential", "not set apart", "chosen", "filtered", "full width"],
)
def test_a_column_of_the_tape_is_kept(module_client, body, options):
    summary = uploaded(module_client, "portfolios", body, **options)["summary"]
    assert summary["average_lgd"] == pytest.approx(0.2)
