import numpy as np
import pytest

from app.resources.histories.schemas import (
    Correlations,
    EstimatedMatrixAnswer,
    HistoryBody,
    PeriodCounts,
)
from tests.support.uploads import fetched, refused, uploaded, warnings_of

BBB, BB, B, D = 3, 4, 5, 7
HEADER = "obligor,date,rating\n"


@pytest.fixture
def client(module_client):
    return module_client


def matrix_of(client, body, upload=None, **query):
    history = uploaded(client, "histories", body, **upload or {})
    answer = fetched(client, f"histories/{history['id']}/matrix", **query)
    EstimatedMatrixAnswer.model_validate(answer)
    return answer


def four_obligors(default_date):
    return HEADER + "".join(f"{n},2020-01-01,B\n" for n in range(4)) + f"0,{default_date},D\n"


@pytest.mark.parametrize("estimator", ["cohort", "aalen_johansen"])
@pytest.mark.parametrize(
    ("default_date", "end"),
    [("2020-06-30", "2021-01-01"), ("2021-01-01", ""), ("2020-12-31", "2020-12-31")],
)
def test_one_default_in_four_is_a_quarter_even_on_the_last_day(
    client, estimator, default_date, end
):
    answer = matrix_of(client, four_obligors(default_date), estimator=estimator, end=end)
    assert answer["matrix"][B] == [0, 0, 0, 0, 0, 0.75, 0, 0.25]


def test_the_duration_estimator_divides_by_the_years_at_risk(client):
    answer = matrix_of(
        client, four_obligors("2020-07-01"), estimator="duration", end="2021-01-01", horizon=2.5
    )
    assert answer["generator"][B][D] == pytest.approx(1 / 3.5)
    assert answer["matrix"][B][D] == pytest.approx(1 - np.exp(-2.5 / 3.5))


@pytest.mark.parametrize("estimator", ["cohort", "duration", "aalen_johansen"])
def test_unheld_ratings_are_flagged_and_empty_cells_have_a_positive_bound(client, estimator):
    answer = matrix_of(client, four_obligors("2021-01-01"), estimator=estimator)
    assert answer["ratings"] == ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"]
    assert answer["matrix"][0] == [1, 0, 0, 0, 0, 0, 0, 0]
    assert "'AAA'" in warnings_of(answer)["rating_never_held"]
    assert answer["upper"][B][BB] == pytest.approx(1 - 0.025 ** (1 / 4))


@pytest.mark.parametrize("estimator", ["cohort", "duration", "aalen_johansen"])
def test_no_transition_is_counted_across_a_withdrawal(client, estimator):
    body = HEADER + "a,2020-01-01,BBB\na,2020-03-01,NR\na,2020-09-01,B\nb,2020-01-01,BBB\n"
    answer = matrix_of(client, body, estimator=estimator, end="2021-01-01")
    assert answer["matrix"][BBB][BBB] == 1
    assert answer["counts"][BBB][B] == 0


def test_a_default_counts_although_the_obligor_is_rated_again_within_the_year(client):
    body = HEADER + "a,2020-01-01,B\na,2020-03-01,SD\na,2020-04-01,B\na,2022-01-01,BB\n"
    assert matrix_of(client, body)["counts"][B] == [0, 0, 0, 0, 1, 0, 0, 1]


def test_tied_dates_give_one_answer_in_any_order(client):
    rows = ["a,2020-01-01,A\n", "a,2020-05-01,BB\n", "a,2020-05-01,BBB\n", "b,2020-01-01,BB\n"]
    rows += ["b,2020-05-01,D\n"]
    answers = [
        matrix_of(client, HEADER + "".join(order), estimator="aalen_johansen", end="2021-01-01")
        for order in (rows, rows[::-1])
    ]
    assert answers[0] == answers[1]
    assert answers[0]["matrix"][2][BB] == 1


@pytest.mark.parametrize("header", ["Agency", "Source"])
def test_agencies_are_kept_apart(client, header):
    body = f"""
        Issuer,{header},Rating Date,Rating
        a,S&P,2020-01-01,BBB
        a,Fitch,2020-06-01,BB
        a,Standard & Poor's,2021-01-01,BBB
    """
    history = uploaded(client, "histories", body)
    assert history["summary"]["obligors"] == 2
    assert history["summary"]["cleaning"]["migrations"] == 0
    assert f"where={header}:" in warnings_of(history)["agencies_kept_apart"]
    merged = uploaded(client, "histories", body, column="agency:")
    assert merged["summary"]["cleaning"]["migrations"] == 2


def test_two_notations_without_a_column_of_agencies_are_refused(client):
    body = HEADER + "a,2020-01-01,BBB-\na,2020-06-01,Ba1\n"
    problem = refused(client, "histories", body)
    assert "Moody's" in problem["detail"]
    assert problem["errors"][0]["row"] == 3
    assert uploaded(client, "histories", body, column="agency:")["summary"]["obligors"] == 1
    assert uploaded(client, "histories", body.replace("a,2020-06", "b,2020-06"))["ratings"] == [
        "BBB-",
        "BB+",
    ]


def test_a_column_for_each_agency_is_a_question(client):
    problem = refused(client, "histories", "Issuer,Date,S&P,Moody's\na,2020-01-01,A,Baa1\n")
    assert problem["errors"][0]["choices"] == ["rating:S&P", "rating:Moody's"]


def test_own_grades_need_their_order(client):
    body = HEADER + "a,2020-01-01,1\na,2021-01-01,2\nb,2020-01-01,2\nb,2020-05-01,8\n"
    body += "c,2020-01-01,2\nc,2020-05-01,0\n"
    assert "grades=" in refused(client, "histories", body)["detail"]
    answer = matrix_of(client, body, {"grades": "1,2,3", "default": "8", "withdrawn": "0"})
    assert answer["ratings"] == ["1", "2", "3"]
    assert answer["counts"] == [[0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]]


def test_an_own_grade_called_d_is_no_default(client):
    body = HEADER + "a,2020-01-01,C\na,2021-01-01,D\na,2022-01-01,Default\n"
    answer = matrix_of(client, body, {"grades": "C,D,E"})
    assert answer["counts"] == [[0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]]


def test_an_unknown_rating_is_refused_by_row_or_skipped_on_request(client):
    body = HEADER + "a,2020-01-01,A\na,2021-01-01,AAB\n"
    fault = refused(client, "histories", body)["errors"][0]
    assert (fault["row"], fault["column"]) == (3, "rating")
    history = uploaded(client, "histories", body, unknown_ratings="skip")
    assert history["summary"]["cleaning"]["unknown_ratings"] == 1


def test_an_id_column_taken_for_ratings_is_a_quick_error(client):
    body = "obligor,date,loan\n" + "".join(f"a,2020-01-01,L{n}\n" for n in range(3000))
    assert "3,000 different" in refused(client, "histories", body, column="rating:loan")["detail"]


@pytest.mark.parametrize(("row", "column"), [(",2021-01-01,A", "obligor"), ("a,,A", "date")])
def test_a_rating_without_an_obligor_or_a_date_is_refused(client, row, column):
    body = f"{HEADER}a,2020-01-01,A\n{row}\nb,2020-01-01,A\n"
    fault = refused(client, "histories", body)["errors"][0]
    assert (fault["row"], fault["column"]) == (3, column)


def test_obligors_spelled_almost_alike_are_pointed_out(client):
    body = HEADER + "Acme Inc,2020-01-01,A\nACME Inc.,2021-01-01,B\n"
    assert "'ACME Inc.'" in warnings_of(uploaded(client, "histories", body))["similar_names"]


def test_a_panel_with_a_column_per_date(client):
    body = """
        Company,Sector,2019,2020,2021
        a,x,BBB,BB,D
        b,x,,BBB,BBB
        c,y,BB,,
    """
    answer = matrix_of(client, body, scale="investment_speculative")
    assert answer["counts"] == [[1, 1, 0], [0, 0, 1]]


def test_a_log_of_old_and_new_ratings_is_events(client):
    body = "Issuer,Date,Old rating,New rating\na,2020-01-01,,BBB\na,2021-01-01,BBB,BB\n"
    assert matrix_of(client, body)["counts"][BBB][BB] == 1
    assert "old_ratings_unused" in warnings_of(uploaded(client, "histories", body))


def test_json_events_with_covariates_and_their_faults(client):
    events = [
        {"obligor": 7, "date": "2020-01", "rating": "A", "covariates": {"size": 1.234, "to": "x"}},
        {"obligor": 7, "date": "2021-01", "rating": "BB", "sector": "Energy"},
    ]
    history = uploaded(client, "histories", {"name": "mine", "events": events})
    assert (history["name"], history["sectors"]) == ("mine", ["Energy"])
    assert history["summary"]["covariates"] == {"size": "number", "to": "text"}
    assert fetched(client, f"histories/{history['id']}") == history
    for field, value in (("rating", "Z"), ("date", "2021-13-01"), ("secter", "x")):
        problem = refused(client, "histories", {"events": [events[0], events[1] | {field: value}]})
        assert problem["errors"][0]["pointer"] == f"/events/1/{field}"


def test_the_documented_example_works_on_every_route(client):
    example = HistoryBody.model_json_schema()["examples"][0]
    path = f"histories/{uploaded(client, 'histories', example)['id']}"
    assert fetched(client, f"{path}/matrix")["matrix"][B][D] == 0.5
    counts = PeriodCounts.model_validate(fetched(client, f"{path}/counts"))
    assert counts.periods == ["2020-01-01", "2021-01-01"]
    correlations = Correlations.model_validate(fetched(client, f"{path}/correlations"))
    assert correlations.correlation == [[None, None], [None, None]]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ({}, "shorter than one period"),
        ({"start": "2021-01-01"}, "is empty"),
        ({"start": "2010-01-01", "end": "2015-01-01"}, "No obligor"),
        ({"horizon": 0.1}, "whole number of months"),
        ({"horizon": 0.25, "sector": "Energy"}, "no sector 'Energy'"),
        ({"horizen": 1}, "no such"),
    ],
)
def test_a_question_that_the_history_cannot_answer(client, query, cause):
    history = uploaded(client, "histories", four_obligors("2020-06-30"))
    assert cause in fetched(client, f"histories/{history['id']}/matrix", 422, **query)["detail"]


def test_a_grade_d_that_obligors_leave_may_be_no_default(client):
    text = "id,year,rating\nx,2020,A\nx,2021,B\ny,2020,C\ny,2021,D\n"
    assert "grades_look_own" not in warnings_of(uploaded(client, "histories", text))
    text += "y,2022,C\n"
    assert "rating_scale=own" in warnings_of(uploaded(client, "histories", text))["grades_look_own"]
    own = uploaded(client, "histories", text, rating_scale="own")
    assert (own["ratings"], "grades_look_own" in warnings_of(own)) == (list("ABCD"), False)


def test_snapshots_that_drift_within_the_month_warn(client):
    days = ["2019-12-27", "2020-12-25", "2021-12-31", "2022-12-30"]
    text = "id,date,rating,next rating\n" + "".join(f"a,{day},B,B\n" for day in days)
    assert "dates_off_grid" in warnings_of(uploaded(client, "histories", text))
