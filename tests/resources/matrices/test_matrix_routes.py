import csv
import io

import numpy as np
import pytest
import xlsxwriter

from app.resources.matrices.schemas import MatrixBody
from tests.support.uploads import fetched, records_in, refused, uploaded, warnings_of

MATRIX = [[0.9, 0.08, 0.02], [0.1, 0.8, 0.1]]
FORMS = {
    "fractions": ",A,B,D\nA,.9,.08,.02\nB,.1,.8,.1\n",
    "percent, with a default row": "From/To,A,B,D\nA,90,8,2\nB,10,80,10\nD,0,0,100\n",
    "percent signs, decimal commas": "Von;A;B;D\nA;90,0 %;8,0 %;2,0 %\nB;10,0 %;80,0 %;10,0 %\n",
    "counts and totals": "rating,A,B,D,Total\nA,45,4,1,50\nB,3,24,3,30\nTotal,48,28,4,80\n",
    "an all-zero default row": ",A,B,D\nA,45,4,1\nB,3,24,3\nD,0,0,0\n",
    "withdrawals": "x,A,B,D,NR\nA,45,4,1,50\nB,8,64,8,20\nNR,0,0,0,100\n",
    "two kinds of default": "x,A,B,SD,D\nA,.9,.08,.02,-\nB,.1,.8,.05,.05\n",
    "worst first": "x,D,B,A\nB,.1,.8,.1\nA,.02,.08,.9\n",
    "prefixed headers": "from,to_A,to_B,to_D\nA,.9,.08,.02\nB,.1,.8,.1\n",
    "deviations in brackets": ",A,B,D\nA,90,8,2\n,(1.5),(1.2),(0.4)\nB,10,80,10\n,(3),(4),(2)\n",
    "a subtitle and remarks": "x,A,B,D,Remark\nOne-year,,,,new\nA,90,8,2,\nB,10,80,10,thin\n",
    "no row labels": "A,B,D\n.9,.08,.02\n.1,.8,.1\n0,0,1\n",
    "no header": "A,.9,.08,.02\nB,.1,.8,.1\n",
    "a list of probabilities": "from,to,probability\n"
    + "".join(f"{'AB'[i]},{'ABD'[j]},{p}\n" for (i, j), p in np.ndenumerate(MATRIX)),
    "JSON": {"ratings": ["A", "B"], "matrix": MATRIX},
    "square JSON": {"ratings": ["A", "B", "D"], "matrix": [*MATRIX, [0, 0, 1]]},
}


@pytest.fixture
def client(module_client):
    return module_client


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_matrix(client, form):
    answer = fetched(client, f"matrices/{uploaded(client, 'matrices', FORMS[form])['id']}")
    assert (answer["ratings"], answer["horizon"], answer["generator"]) == (["A", "B"], 1, None)
    np.testing.assert_allclose(answer["matrix"], MATRIX)


def test_a_workbook_with_cells_formatted_as_percentages(client):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet, percent = book.add_worksheet(), book.add_format({"num_format": "0.0%"})
        sheet.write_row(1, 1, ["A", "B", "D"])
        for index, row in enumerate(MATRIX):
            sheet.write(2 + index, 0, "AB"[index])
            sheet.write_row(2 + index, 1, row, percent)
    np.testing.assert_allclose(uploaded(client, "matrices", file.getvalue())["matrix"], MATRIX)


@pytest.mark.parametrize(
    ("body", "options", "ratings"),
    [
        ("x,Good,Weak,Default\nWeak,.1,.8,.1\nGood,.9,.08,.02\n", {}, ["Good", "Weak"]),
        (",1,2,3\n1,.9,.08,.02\n2,.1,.8,.1\n3,0,0,1\n", {"default": "3"}, ["1", "2"]),
        ("0,1,2\n.9,.08,.02\n.1,.8,.1\n0,0,1\n", {"default": "2"}, ["0", "1"]),
        ("0.9,0.08,0.02\n0.1,0.8,0.1\n", {"grades": "hi,lo"}, ["hi", "lo"]),
        (",C,D,E\nC,.9,.08,.02\nD,.1,.8,.1\n", {"grades": "C,D", "default": "E"}, ["C", "D"]),
    ],
)
def test_own_grades(client, body, options, ratings):
    answer = uploaded(client, "matrices", body, **options)
    assert answer["ratings"] == ratings
    np.testing.assert_allclose(answer["matrix"], MATRIX)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (",A,B,D\nA,.9,.08,.02\nB,.1,.7,.1\n", "Row 'B' sums to 0.9,"),
        (",A,B,D\nA,70.5,8,2\nB,10,60.5,10\n", "Row 'A' sums to 0.805,"),
        (",A,B,D\nA,.9,.12,-.02\nB,.1,.8,.1\n", "negative"),
        (",A,B,D\nA,.9,.08,x\nB,.1,.8,.1\n", "not a number"),
        (",A,B,D\nA,,8,0\nB,1,8,1\n", "empty cell is not a number"),
        (",A,B\nA,.9,.1\nB,.2,.8\n", "default="),
        (",A,B,D\nA,.9,.08,.02\nB,.1,.8,.1\nCCC,0,.5,.5\n", "no column"),
        ("From,Count\nA,9\nDefault,1\n", "no column"),
        ("Region,x,A,D\n1,A,.9,.1\n2,A,.8,.2\n", "where="),
        ("Year,x,A,D\n1,A,9,1\n2,A,8,2\n", "where="),
        ("x,y\n10,25\n30,45\n", "column=from:"),
        ({"ratings": ["A", "B"], "matrix": [[90, 8, 2], [10, 80, 10]]}, "sums to 100"),
    ],
)
def test_what_is_no_matrix_is_refused_with_the_cause(client, body, cause):
    assert cause in refused(client, "matrices", body)["detail"]


def test_rows_that_miss_one_are_rescaled_on_request(client):
    answer = uploaded(client, "matrices", ",A,D\nA,.45,.05\nD,.1,.9\n", normalize=True)
    assert answer["matrix"] == [[0.9, 0.1]]
    assert set(warnings_of(answer)) == {"rows_rescaled", "default_made_absorbing"}


@pytest.mark.parametrize("last_row", ["", "CCC,0,0,0,0\n", "CCC,,,,\n"])
def test_a_rating_nobody_held_is_kept_flagged_and_not_riskless(client, last_row):
    answer = uploaded(client, "matrices", ",A,B,CCC,D\nA,8,2,0,0\nB,1,6,1,2\n" + last_row)
    assert answer["matrix"][2] == [0, 0, 0.8, 0.2]
    assert "'CCC'" in warnings_of(answer)["rating_never_held"]


def test_a_title_that_names_another_period_is_pointed_out(client):
    body = "Average five-year transition rates,,,\n" + FORMS["fractions"]
    assert "five-year" in warnings_of(uploaded(client, "matrices", body))["period_assumed"]
    stored = uploaded(client, "matrices", body, period=5)
    assert fetched(client, f"matrices/{stored['id']}", horizon=10)["matrix"][0][0] == pytest.approx(
        0.9 * 0.9 + 0.08 * 0.1
    )


def test_pd_curves_of_one_rating_are_exponential(client):
    path = (
        f"matrices/{uploaded(client, 'matrices', {'ratings': ['A'], 'matrix': [[0.9, 0.1]]})['id']}"
    )
    for step, years in ((1, [1, 2]), (0.75, [0.75, 1.5, 2])):
        curves = fetched(client, f"{path}/pd-curves", horizon=2, step=step)
        assert curves["years"] == years
        assert curves["cumulative_pd"][0] == pytest.approx(1 - 0.9 ** np.array(years))
        assert sum(curves["marginal_pd"][0]) == pytest.approx(0.19)
    assert fetched(client, f"{path}/generator")["rates"][0][0] == pytest.approx(np.log(0.9))
    assert "longer step" in fetched(client, f"{path}/pd-curves", 422, step=0.001)["detail"]


def test_the_documented_example_is_listed_and_deleted(client):
    stored = uploaded(client, "matrices", MatrixBody.model_json_schema()["examples"][0])
    assert fetched(client, "matrices")["items"][0]["id"] == stored["id"]
    assert client.delete(f"/v1/matrices/{stored['id']}").status_code == 204
    fetched(client, f"matrices/{stored['id']}", 404)


@pytest.mark.parametrize(
    ("name", "rows", "columns", "size"),
    [
        ("sp_counts_2000_cerep", slice(1, 8), slice(1, 9), 7),
        ("average_percent_signs", slice(3, 10), slice(2, 10), 7),
        ("sp_nrsro_2025_1y", slice(1, 21), slice(2, 24), 21),
    ],
)
def test_public_matrices_and_their_monthly_roots(client, shared_data, name, rows, columns, size):
    file = shared_data / "matrices" / f"{name}.csv"
    lines = list(csv.reader(file.read_text().replace("%", "").splitlines()))
    numbers = np.array([line[columns] for line in lines[rows]], dtype=float)
    stored = uploaded(client, "matrices", file.read_bytes())
    assert len(stored["ratings"]) == size
    yearly = np.array(stored["matrix"])
    np.testing.assert_allclose(yearly[: len(numbers)], numbers / numbers.sum(axis=1, keepdims=True))

    monthly = fetched(client, f"matrices/{stored['id']}", horizon=0.0833)
    square = np.vstack([monthly["matrix"], np.eye(size + 1)[-1]])
    assert square.min() >= 0
    np.testing.assert_allclose(square.sum(axis=1), 1)
    error = np.abs(np.linalg.matrix_power(square, 12)[:-1] - yearly).max()
    assert error == pytest.approx(monthly["generator"]["error"], abs=1e-9)
    assert ("generator_repaired" in warnings_of(monthly)) == (error > 1e-9)
    # Among the notches nobody stays in CCC- or CC, and no generator can say that.
    assert error < (0.001 if size == 7 else 0.3)


def test_one_year_of_moodys_or_all_pooled(client, shared_data):
    file = shared_data / "matrices/moodys_yearly_1998_2016.csv"
    records = [record for record in records_in(file) if record["Rating"] == "Baa"]
    one = uploaded(client, "matrices", file.read_bytes(), where="Year:2008")
    assert one["matrix"][3][-1] == pytest.approx(float(records[10]["Default"]), rel=1e-3)
    pooled = uploaded(client, "matrices", file.read_bytes(), normalize=True)
    defaults, held = (
        sum(float(record[key]) for record in records) for key in ("Default_cnt", "Cnt")
    )
    assert pooled["matrix"][3][-1] == pytest.approx(defaults / held, rel=1e-3)
    assert "matrices_pooled" in warnings_of(pooled)
