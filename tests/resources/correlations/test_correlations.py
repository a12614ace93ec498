"""Uploading the correlation matrix of a model's factors."""

import io

import numpy as np
import polars as pl
import pytest

from app.core.problems import InvalidInput
from app.resources.correlations.service import StoredCorrelation
from app.risk.ratings.correlation_matrix import semidefinite
from tests.support.files import delimited, workbook
from tests.support.uploads import fetched, refused, uploaded, warnings_of

NAMES = ["All", "NA", "Real Estate"]
MATRIX = [[1, 0.3, -0.2], [0.3, 1, 0.45], [-0.2, 0.45, 1]]
FULL = ",All,NA,Real Estate\nAll,1,0.3,-0.2\nNA,0.3,1,0.45\nReal Estate,-0.2,0.45,1\n"
BARE = "1,0.3,-0.2\n0.3,1,0.45\n-0.2,0.45,1\n"
PAIRS = "All,NA,0.3\nAll,Real Estate,-0.2\nNA,Real Estate,0.45\n"
CONTRADICTORY = ",A,B,C,E\nA,1,0.9,0.1,0.9\nB,0.9,1,0.1,0.2\nC,0.1,0.1,1,0\nE,0.9,0.2,0,1"


def parquet(columns):
    file = io.BytesIO()
    pl.DataFrame(columns, strict=False).write_parquet(file)
    return file.getvalue()


LAYOUTS = {
    "full": FULL,
    "corner": "Factor" + FULL,
    "no corner": FULL[1:],
    "titles and notes": f"Factor correlations\nAs of,2024\n\n{FULL}\nSource: our own, 2024\n",
    "header only": "All,NA,Real Estate\n" + BARE,
    "first column only": FULL.partition("\n")[2],
    "numbered rows": ",All,NA,Real Estate\n1,1,0.3,-0.2\n2,0.3,1,0.45\n3,-0.2,0.45,1",
    "lower": ",All,NA,Real Estate\nAll,1\nNA,0.3,1\nReal Estate,-0.2,0.45,1",
    "lower, header only": "All,NA,Real Estate\n1\n0.3,1\n-0.2,0.45,1",
    "lower, no diagonal": ",All,NA,Real Estate\nAll\nNA,0.3\nReal Estate,-0.2,0.45",
    "lower, trimmed": ",All,NA\nNA,0.3\nReal Estate,-0.2,0.45",
    "upper": ",All,NA,Real Estate\nAll,1,0.3,-0.2\nNA,-,1,0.45\nReal Estate,NA,,1",
    "upper, flush left": "All,NA,Real Estate\n1,0.3,-0.2\n1,0.45\n1",
    "other order": ",All,NA,Real Estate\nreal_estate,-0.2,0.45,1\nAll,1,0.3,-0.2\nNA,0.3,1,0.45",
    "commas": ";All;NA;Real Estate\nAll;1,000\nNA;0,300;1,000\nReal Estate;(0,200);4,5E-1;1,000",
    "percent signs": ",All,NA,Real Estate\nAll,100%\nNA,30%,1\nReal Estate,-20%,45%,100%",
    "percent": ",All,NA,Real Estate\nAll,100,30,-20\nNA,30,100,45\nReal Estate,-20,45,100",
    "spaces": '"All" "NA" "Real Estate"\n"All" 1\n"NA" 0.3 1\n"Real Estate" -0.2 0.45 1',
    "numbered columns": ",1,2,3\nAll,1\nNA,0.3,1\nReal Estate,-0.2,0.45,1",
    "remarks": FULL.replace("\n", ",checked\n"),
    "averages": FULL + "Average,0.37,0.58,0.42",
    "pairs": "Factor 1,Factor 2,Correlation\n" + PAIRS,
    "pairs, any header": "x,y,z\n" + PAIRS + "NA,All,0.3\nNA,NA,1",
    "pairs, no header": PAIRS,
    "pairs in percent": "a,b,Corr (%)\nAll,NA,30\nAll,Real Estate,-20\nNA,Real Estate,45",
    "json": {"factors": NAMES, "matrix": MATRIX},
    "json triangle": {"factors": NAMES, "matrix": [[1], [0.3, 1], [-0.2, 0.45, 1]]},
    "workbook": workbook(
        {"C": [[None, *NAMES], *([name, *row] for name, row in zip(NAMES, MATRIX, strict=True))]}
    ),
    "parquet": parquet(dict(zip(NAMES, MATRIX, strict=True)) | {"__index_level_0__": NAMES}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_matrix(module_client, layout):
    stored = uploaded(module_client, "correlations", LAYOUTS[layout])
    assert (stored["factors"], stored["matrix"]) == (NAMES, MATRIX)
    assert warnings_of(stored).keys() <= {"footnotes_dropped"}


@pytest.mark.parametrize(
    ("file", "factors"),
    [
        (BARE, []),
        ("Correlations\n" + BARE.replace(",", " "), []),
        ("1\n0.3,1\n-0.2,0.45,1", []),
        ("100,30,-20\n30,100,45\n-20,45,100", []),
        ("1\n0.3 1\n-0.2 0.45 1", []),
        ("10,15,20\n" + BARE, ["10", "15", "20"]),
        (",0,1,2\n0,1,0.3,-0.2\n1,0.3,1,0.45\n2,-0.2,0.45,1", ["0", "1", "2"]),
        ("GICS,10,15,20\n10,100\n15,30,100\n20,-20,45,100", ["10", "15", "20"]),
        ("factor_1,factor_2,rho\n1,2,0.3\n1,3,-0.2\n2,3,0.45", ["1", "2", "3"]),
    ],
)
def test_factors_may_have_numbers_for_names_or_none(module_client, file, factors):
    stored = uploaded(module_client, "correlations", file)
    assert (stored["factors"], stored["matrix"]) == (factors, MATRIX)
    assert ("column_assumed" in warnings_of(stored)) == (not factors)


@pytest.mark.parametrize(
    ("old", "new", "row", "column", "cause"),
    [
        ("NA,0.3", "NA,0.35", 3, "All", "0.35 here, and 0.3 at row 2, column 'NA'"),
        ("NA,0.3", "NA,high", 3, "All", "'high' is not a number"),
        ("0.3,-0.2", "0.3**,-0.2*", 2, "NA", "'0.3**' is not a number"),
        ("0.45", "1.45", 3, "Real Estate", "outside −1 to 1"),
        ("0.3,1,", "0.3,0.9,", 3, "NA", "'NA' with itself must be 1"),
        ("\nNA,", "\nNAM,", 3, None, "No column is headed 'NAM'. No row is named 'NA'"),
        ("\nNA,", "\nAll,", 3, None, "'All' has a second row"),
        ("Real Estate,-0.2,0.45,1\n", "", 1, "Real Estate", "No row is named 'Real Estate'"),
        ("0.45", "", 4, None, "No correlation is given for 'NA' with 'Real Estate'"),
    ],
)
def test_an_error_names_the_cell_and_the_cause(module_client, old, new, row, column, cause):
    problem = refused(module_client, "correlations", FULL.replace(old, new))
    assert cause in problem["detail"]
    assert (problem["errors"][0]["row"], problem["errors"][0].get("column")) == (row, column)


@pytest.mark.parametrize(
    ("file", "cause", "correlation"),
    [
        (",A,B\nA,0.04,0.012\nB,0.012,0.09", "a covariance matrix", 0.2),
        ("a,b,rho\nA,B,30", "in percent", 0.3),
        ("a,b,rho\nA,B,0.3\nA,C,0.1", "'B' with 'C'", 0.3),
    ],
)
def test_the_option_that_an_error_offers_gets_past_it(module_client, file, cause, correlation):
    problem = refused(module_client, "correlations", file)
    assert cause in problem["detail"]
    fault = problem["errors"][0]
    stored = uploaded(module_client, "correlations", file, **{fault["option"]: fault["choices"][0]})
    assert stored["matrix"][1][0] == pytest.approx(correlation)


def test_a_factor_called_total_is_no_sum(module_client):
    stored = uploaded(module_client, "correlations", "a,b,rho\nA,B,0.1\nA,Total,0.2\nB,Total,0.3")
    assert stored["matrix"][2] == [0.2, 0.3, 1]


def test_fractions_under_a_diagonal_of_100_are_warned_of(module_client):
    stored = uploaded(module_client, "correlations", "A,B\n100,0.3\n0.3,100")
    assert (stored["matrix"][0], list(warnings_of(stored))) == ([1, 0.003], ["unit_assumed"])


def test_a_triangle_of_zeros_is_padding(module_client):
    stored = uploaded(module_client, "correlations", "x,y,z\n1,0,0\n0.3,1,0\n-0.2,0.45,1")
    assert stored["matrix"] == MATRIX
    assert "above the diagonal" in warnings_of(stored)["correlations_repaired"]


def test_contradictory_correlations_are_named_and_repaired_only_on_request(module_client):
    problem = refused(module_client, "correlations", CONTRADICTORY)
    assert "smallest eigenvalue is -0.177" in problem["detail"]
    assert "among 'A', 'B', 'E' contradict" in problem["detail"]
    assert "must be from 0.62 to 1, and is 0.2" in problem["detail"]
    assert (problem["errors"][0]["option"], problem["errors"][0]["choices"]) == (
        "repair",
        ["nearest"],
    )
    stored = uploaded(module_client, "correlations", CONTRADICTORY, repair="nearest")
    assert np.linalg.eigvalsh(stored["matrix"])[0] > -1e-12
    assert np.diag(stored["matrix"]).tolist() == [1] * 4
    assert [(one["code"], one["severity"]) for one in stored["warnings"]] == [
        ("correlations_repaired", "high")
    ]


def estimated(size, observations):
    """A singular matrix, as one estimated from a short history is."""
    random = np.random.default_rng(size)
    return np.corrcoef(random.normal(size=(size, observations)) + random.normal(size=observations))


@pytest.mark.parametrize(("size", "digits"), [(6, 2), (30, 4), (300, 2), (300, 6)])
def test_rounding_is_repaired_but_hides_no_contradiction(size, digits):
    exact = estimated(size, max(size // 5, 3))
    assert semidefinite(exact, [])[0] is exact
    rounded = exact.round(digits)
    repaired, (warning,) = semidefinite(rounded, [])
    assert f"more than {np.abs(repaired - rounded).max():.2g}" in warning.detail
    assert np.abs(repaired - exact).max() < 4 * 10.0**-digits
    assert semidefinite(repaired, [])[1] == []
    rounded[:3, :3] = [[1, 0.9, 0.9], [0.9, 1, 0.5], [0.9, 0.5, 1]]
    with pytest.raises(InvalidInput, match="contradict each other"):
        semidefinite(rounded, [])


def test_a_contradiction_that_takes_four_factors_names_those_four():
    matrix = np.eye(40)
    matrix[np.ix_([3, 9, 20, 31], [3, 9, 20, 31])] = 1.4 * np.eye(4) - 0.4
    with pytest.raises(InvalidInput, match="among 'F3', 'F9', 'F20', 'F31' contradict"):
        semidefinite(matrix, [f"F{number}" for number in range(40)])


def test_a_thousand_factors_are_the_most(module_client):
    def file(size):
        names = [f"F{number}" for number in range(size)]
        return delimited([names, *([0.25] * row + [1] for row in range(size))])

    stored = uploaded(module_client, "correlations", file(1000))
    np.testing.assert_array_equal(stored["matrix"], 0.25 + 0.75 * np.eye(1000))
    assert "1,000 factors" in refused(module_client, "correlations", file(1001))["detail"]


@pytest.mark.parametrize(
    ("route", "body", "options"),
    [
        ("matrices", FULL, {}),
        ("matrices", ",A,B,D\nA,100,30,20\nB,30,100,40\nD,20,40,100", {}),
        ("matrices", ",A,B,D\nA,1,0.3,0.2\nB,0.3,1,0.4\nD,0.2,0.4,1", {"normalize": True}),
        ("matrices", "from,to,correlation\n" + PAIRS, {}),
        ("matrices", {"factors": NAMES, "matrix": MATRIX}, {}),
        ("correlations", ",A,B,D\nA,0.9,0.08,0.02\nB,0.1,0.8,0.1", {}),
        ("correlations", ",A,B,D\nA,90,8,2\nB,10,80,10\nD,0,0,100", {}),
        ("correlations", ",A,B,D\nA,412,31,2\nB,17,230,11", {}),
        ("correlations", {"ratings": ["A"], "matrix": [[0.9, 0.1]]}, {}),
    ],
)
def test_a_matrix_of_the_other_kind_is_told_its_route(module_client, route, body, options):
    other = "matrices" if route == "correlations" else "correlations"
    assert f"Post it to /v1/{other}" in refused(module_client, route, body, **options)["detail"]


def test_a_stored_matrix_is_listed_read_and_deleted(client):
    stored = uploaded(client, "correlations", FULL, name="Regions")
    assert fetched(client, f"correlations/{stored['id']}") == stored
    (listed,) = fetched(client, "correlations")["items"]
    assert (listed["name"], listed["size"], "matrix" in listed) == ("Regions", 3, False)
    assert client.delete(f"/v1/correlations/{stored['id']}").status_code == 204
    assert fetched(client, "correlations")["items"] == []


def test_a_model_takes_its_own_factors_in_its_own_order():
    named = StoredCorrelation(tuple(NAMES), np.array(MATRIX), ())
    assert named.for_model(["real estate", "All"], "/c")[0].tolist() == [[1, -0.2], [-0.2, 1]]
    with pytest.raises(InvalidInput, match="no factor 'EU'"):
        named.for_model(["All", "EU"], "/c")
    unnamed = StoredCorrelation((), np.array(MATRIX), ())
    assert unnamed.for_model(["x", "y", "z"], "/c")[0].tolist() == MATRIX
    with pytest.raises(InvalidInput, match="3 rows without names"):
        unnamed.for_model(["x", "y"], "/c")
