"""Matrices that are stacked, transposed, or name no default."""

import numpy as np
import pytest

from tests.support.files import workbook
from tests.support.uploads import refused, uploaded, warnings_of

SHORT, LONG = "A,90,9,1\nB,5,85,10\n", "A,75,20,5\nB,10,65,25\n"
HEADER = "From,A,B,D\n"
BY_HORIZON = f"Average transition rates\n{HEADER}One-year,,,\n{SHORT}Three-year,,,\n{LONG}"
REGIONS = f"North\n{HEADER}{SHORT}\nSouth\n{HEADER}{LONG}"
BY_COLUMN = f"Horizon,{HEADER}12,A,90,9,1\n12,B,5,85,10\n36,A,75,20,5\n36,B,10,65,25\n"


@pytest.fixture
def client(module_client):
    return module_client


@pytest.mark.parametrize(
    ("body", "options", "code"),
    [
        (BY_HORIZON, {}, "horizon_chosen"),
        (BY_COLUMN, {}, "horizon_chosen"),
        (REGIONS, {"where": "section:north"}, "rows_filtered"),
        (",A,B,D\nA,.9,.05,0\nB,.09,.85,0\nD,.01,.1,1\n", {}, "matrix_transposed"),
        ("To/From,A,B\nA,180,10\nB,18,170\nD,2,20\n", {}, "matrix_transposed"),
        ("0,1,2\n.9,.09,.01\n.05,.85,.1\n0,0,1\n", {}, "default_assumed"),
        ("From,A,B,R,SD,NR\nA,90,9,1,0,7\nB,5,85,4,6,30\n", {}, "withdrawals_removed"),
    ],
)
def test_one_matrix_in_many_layouts(client, body, options, code):
    answer = uploaded(client, "matrices", body, **options)
    np.testing.assert_allclose(answer["matrix"], [[0.9, 0.09, 0.01], [0.05, 0.85, 0.1]])
    assert answer["period"] == 1
    assert code in warnings_of(answer)


@pytest.mark.parametrize(
    ("body", "options"),
    [
        (BY_HORIZON, {"period": 3}),
        (BY_HORIZON, {"where": "section:Three-year"}),
        (BY_COLUMN, {"where": "Horizon:36"}),
    ],
)
def test_a_longer_horizon_keeps_its_period(client, body, options):
    answer = uploaded(client, "matrices", body, **options)
    assert (answer["period"], answer["matrix"][1][-1]) == (3, 0.25)


@pytest.mark.parametrize(
    ("body", "options", "choices"),
    [
        (BY_HORIZON, {"period": 2}, ["1", "3"]),
        (REGIONS, {}, ["section:North", "section:South"]),
        ("By,From,To,P\nx,A,A,.9\nx,A,D,.1\ny,A,A,.8\ny,A,D,.2\n", {}, ["By:x", "By:y"]),
        ("From,To,Count\nA,B,9\nA,D,1\nB,A,5\nB,D,10\n", {}, ["count", "percent"]),
    ],
)
def test_what_is_not_one_whole_matrix_is_asked_about(client, body, options, choices):
    assert refused(client, "matrices", body, **options)["errors"][0]["choices"] == choices


def test_d_is_a_grade_beside_a_column_of_defaults(client):
    rows = "A,90,10,0,0,0\nB,5,85,9,0,1\nC,0,5,85,8,2\nD,0,0,5,85,10\n"
    answer = uploaded(client, "matrices", f"From,A,B,C,D,Default\n{rows}")
    assert answer["ratings"] == ["A", "B", "C", "D"]
    assert [row[-1] for row in answer["matrix"]] == pytest.approx([0, 0.01, 0.02, 0.1])


def test_suspicious_matrices_warn(client):
    for body, code in (
        ("By,From,To,Count\nx,A,A,9\nx,A,D,1\ny,A,A,8\ny,A,D,2\n", "matrices_pooled"),
        ("From,To,Count\nA,A,9\nA,B,1\nB,B,8\n", "no_observed_default"),
        (workbook({"5Y": [["From", "A", "D"], ["A", 0.9, 0.1]]}), "period_assumed"),
    ):
        assert code in warnings_of(uploaded(client, "matrices", body))


def test_a_label_that_looks_like_a_pattern_heads_a_column(client):
    answer = uploaded(client, "matrices", "good,90,8,2\n^poor$,5,90,5\n")
    assert [row[-1] for row in answer["matrix"]] == pytest.approx([0.02, 0.05])
