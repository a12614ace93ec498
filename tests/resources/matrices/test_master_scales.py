"""Tables of grades and PDs, posted as matrices."""

import numpy as np
import pytest

from tests.support.files import workbook
from tests.support.losses import ask, codes, refusal
from tests.support.uploads import case, outcomes, refused, uploaded, warnings_of

MATRIX = [[0.996, 0, 0, 0.004], [0, 0.975, 0, 0.025], [0, 0, 0.89, 0.11]]
FORMS = {
    "the case": case("matrices/master_scale_pds.csv"),
    "percent in the header": "Grade,PD (%)\n1,0.4\n2,2.5\n3,11\n",
    "percent signs": "Ratingklasse;Ausfallwahrscheinlichkeit\n1;0,4 %\n2;2,5 %\n3;11 %\n",
    "percent by size": "Grade,PD\n1,0.4\n2,2.5\n3,11\n4,100\n",
    "basis points": "Grade,PD (bps)\n1,40\n2,250\n3,1100\n",
    "a default grade": "Grade,PD\n1,.004\n2,.025\n3,.11\n4,1\n",
    "default without a PD": "Grade,PD\n1,.004\n2,.025\n3,.11\nDefault,\n",
    "any order": "Grade,1-year PD\n3.0,.11\n1.0,.004\n2.0,.025\n",
    "bounds, words and equivalents": "S&P equivalent,Internal grade,Description,PD low,PD mid,"
    "PD high\nBBB,1,Good,0,.004,.01\nB+,2,Fair,.01,.025,.05\nCCC,3,Weak,.05,.11,.99\n",
    "bounds called from and to": "Grade,From,To,PD\n1,0,.01,.004\n2,.01,.05,.025\n3,.05,1,.11\n",
    "bounds alone": "Grade,Min PD,Max PD\n1,0,.008\n2,.008,.042\n3,.042,.178\n",
    "across the columns": "Grade,1,2,3\nName,Good,Fair,Weak\nPD,0.4%,2.5%,11%\n",
    "a workbook, across": workbook({"S": [["Grade", 1, 2, 3], ["PD", 0.004, 0.025, 0.11]]}),
    "several horizons": "Grade,PD 1Y,PD 3Y\n1,.004,.02\n2,.025,.08\n3,.11,.3\n",
}


@pytest.fixture
def client(module_client):
    return module_client


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_matrix(client, form):
    answer = uploaded(client, "matrices", FORMS[form])
    assert (answer["ratings"], answer["period"]) == (["1", "2", "3"], 1)
    np.testing.assert_allclose(answer["matrix"], MATRIX)
    assert "no_migration" in warnings_of(answer)


@pytest.mark.parametrize("ratings", [{}, {"ratings": [1, 2, 3]}])
def test_a_portfolio_on_the_scale_reaches_its_loss(client, ratings):
    matrix = uploaded(client, "matrices", FORMS["the case"])["id"]
    portfolio = uploaded(client, "portfolios", case("portfolios/master_scale_book.csv"))["id"]
    model = {"kind": "factor", "matrix": matrix, "asset_correlation": 0.2, **ratings}
    for given in (model, uploaded(client, "models", model)["id"]):
        result = ask(client, portfolio=portfolio, model=given)
        assert result["expected_loss"] == pytest.approx(33.25)
        assert "no_migration" in codes(result)


def test_a_position_in_the_default_grade_is_mapped_as_the_warning_says(client):
    matrix = uploaded(client, "matrices", FORMS["a default grade"])
    assert "'default'" in warnings_of(matrix)["default_grade"]
    model = {"kind": "factor", "matrix": matrix["id"], "asset_correlation": 0.2}
    portfolio = {"positions": [{"rating": grade, "exposure": 100, "lgd": 1} for grade in "34"]}
    result = ask(client, portfolio=portfolio, model=model, rating_map={"4": "default"})
    assert result["expected_loss"] == pytest.approx(11)


def test_only_a_stored_matrix_brings_its_ratings(client):
    model = {"kind": "factor", "matrix": MATRIX, "asset_correlation": 0.2}
    assert refused(client, "models", model)["errors"][0]["pointer"] == "/ratings"
    model |= {"matrix": uploaded(client, "matrices", FORMS["the case"])["id"]}
    portfolio = {"positions": [{"rating": "1", "exposure": 1}]}
    problem = refusal(client, portfolio=portfolio, model=model | {"rating_groups": {"9": ["x"]}})
    assert problem["errors"][0]["pointer"] == "/model/rating_groups"


def test_an_agencys_table_is_read_without_its_groups_and_in_its_titles_unit(client):
    rows = "AA,0.02,0.06\nBBB,0.16,0.4\nInvestment grade,0.09,0.2\nAll rated,0.9,1\n"
    answer = uploaded(client, "matrices", f"Default rates (%)\nRating,Year 1,Year 2\n{rows}")
    assert answer["ratings"] == ["AA", "BBB"]
    assert [row[-1] for row in answer["matrix"]] == pytest.approx([0.0002, 0.0016])


def test_bands_of_pds_are_grades(client):
    body = "PD scale,Exposure,Average PD (%)\n0 to <1,900,0.5\n1 to <9,40,3\n"
    assert uploaded(client, "matrices", body)["ratings"] == ["0 to <1", "1 to <9"]


def test_d_with_a_pd_below_one_is_a_grade(client):
    answer = uploaded(client, "matrices", "Rating,PD\nA,.01\nB,.02\nC,.05\nD,.2\n")
    assert answer["ratings"] == list("ABCD")


def test_agency_ratings_keep_their_order_against_their_default_rates(client):
    body = "Rating,1,2,3\nAA,0.02,0.05,0.1\nA,0.01,0.1,0.2\nB,3.5,8,12\n"
    answer = uploaded(client, "matrices", body)
    assert answer["ratings"] == ["AA", "A", "B"]
    assert [row[-1] for row in answer["matrix"]] == pytest.approx([0.0002, 0.0001, 0.035])
    assert {"pds_out_of_order", "horizon_chosen", "unit_assumed"} <= set(warnings_of(answer))
    assert uploaded(client, "matrices", body, period=3)["matrix"][2][-1] == pytest.approx(0.12)


@pytest.mark.parametrize(
    "body",
    [
        "Grade,PD\nx,4\ny,25\n",
        "Book,Grade,PD\nRetail,x,.1\nRetail,y,.3\nFirms,x,.04\nFirms,y,.25\n",
        "Grade,PD TTC,PD PIT\nx,.04,.1\ny,.25,.3\n",
        "Grade,PD\nx,.04\ny,.25\nz,\n",
        "x,.04\ny,.25\n",
    ],
)
def test_what_a_scale_leaves_open_is_asked(client, body):
    found = [[row[-1] for row in one["matrix"]] for _, one in outcomes(client, "matrices", body)]
    assert [0.04, 0.25] in found


def pds_of(answer):
    return pytest.approx([row[-1] for row in answer["matrix"]])


def test_pds_far_from_their_ratings_are_warned_of(client):
    body = "Rating,PD\nAAA,0.01\nAA,0.02\nA,0.06\nBBB,0.18\nBB,0.72\n"
    assert "pd_implausible" in warnings_of(uploaded(client, "matrices", body))
    assert "pd_implausible" not in warnings_of(uploaded(client, "matrices", body, values="percent"))
    body = "Rating,PD (%)\nBBB,0.002\nB,0.04\n"
    assert "pd_implausible" in warnings_of(uploaded(client, "matrices", body))


def test_a_sign_on_some_pds_says_nothing_of_the_others(client):
    body = "Grade,PD\n1,0.0003\n2,0.005\n3,4%\n"
    (cause,) = refused(client, "matrices", body)["errors"]
    assert (cause["row"], cause["option"], cause["choices"][0]) == (2, "values", "fraction")
    assert pds_of(uploaded(client, "matrices", body, values="fraction")) == [0.0003, 0.005, 0.04]
    assert pds_of(uploaded(client, "matrices", "Grade,PD\n1,0\n2,4%\n")) == [0, 0.04]


@pytest.mark.parametrize(
    ("head", "per_unit"),
    [
        ("Master scale (basis points)\nGrade,PD", 10_000),
        ("Master scale in per mille\nGrade,PD", 1000),
        ("Grade,PD (‰)", 1000),
    ],
)
def test_units_other_than_percent(client, head, per_unit):
    answer = uploaded(client, "matrices", f"{head}\n1,3\n2,5.5\n3,40\n")
    assert pds_of(answer) == [3 / per_unit, 5.5 / per_unit, 40 / per_unit]


@pytest.mark.parametrize(
    ("header", "period", "code"),
    [
        ("Monthly PD", 1 / 12, "period_assumed"),
        ("PD_quarterly", 0.25, "period_assumed"),
        ("Lifetime PD", 1, "pd_horizon_assumed"),
    ],
)
def test_another_horizon_does_not_pass_for_a_year(client, header, period, code):
    body = f"Grade,{header}\n1,0.001\n2,0.01\n"
    answer = uploaded(client, "matrices", body)
    assert answer["period"] == pytest.approx(period)
    assert code in warnings_of(answer)
    assert code not in warnings_of(uploaded(client, "matrices", body, period=5))


@pytest.mark.parametrize(
    ("text", "pds"),
    [
        ("PD in %, spreads in bps\n\nGrade,PD,Spread\n1,0.04,50\n2,0.9,300\n", [0.0004, 0.009]),
        ("Scale (spreads in bps)\n\nGrade,PD,Spread\n1,0.5,50\n2,2.5,300\n", [0.005, 0.025]),
        ("Grade,PD lower (bps),PD upper (%)\n1,0,0.1\n2,10,1\n", [0.0005, 0.0055]),
    ],
)
def test_the_pds_take_no_unit_from_another_column(module_client, text, pds):
    matrix = uploaded(module_client, "matrices", text)["matrix"]
    assert [row[-1] for row in matrix] == pytest.approx(pds)
