"""Labels that a file uses as different grades stay different, in matrices and in histories."""

import pytest

from app.risk.ratings.grade_order import likely_order
from tests.support.uploads import case, refused, uploaded, warnings_of


@pytest.fixture
def client(module_client):
    return module_client


def pds_of(answer):
    return dict(zip(answer["ratings"], (row[-1] for row in answer["matrix"]), strict=True))


def test_c_plus_and_c_keep_their_own_pds(client):
    body = case("matrices/c_plus_merged_list.csv")
    answer = uploaded(client, "matrices", body)
    assert pds_of(answer) == {"B": 0.02, "C+": 0.05, "C": 0.25}
    assert "grades_assumed" in warnings_of(answer)
    merged = uploaded(client, "matrices", body, rating_scale="agency")
    assert list(pds_of(merged).values()) == [0.02, 0.15]
    assert "spellings_merged" in warnings_of(merged)


def test_a_history_keeps_the_signs_of_c(client):
    answer = uploaded(client, "histories", case("histories/c_plus_merged_history.csv"))
    assert answer["ratings"] == ["B", "C+", "C", "C-"]


def test_signs_of_cc_are_kept_among_agency_ratings(client):
    body = "x,BB,CC+,CC,D\nBB,90,5,3,2\nCC+,5,70,5,20\nCC,0,10,50,40\n"
    assert pds_of(uploaded(client, "matrices", body)) == {"BB": 0.02, "CC+": 0.2, "CC": 0.4}


def test_spellings_of_one_rating_merge_unless_the_scale_is_own(client):
    body = "from,to\nBBB,BBB *-\nBaa2,Baa2\nBaa2,BBB\nBBB,D\n"
    answer = uploaded(client, "matrices", body)
    assert pds_of(answer) == {"BBB": 0.25}
    assert "'BBB = Baa2'" in warnings_of(answer)["spellings_merged"]
    body = "from,to,n\nA,A,9\nA,A2,1\nA2,A2,8\nA2,D,2\n"
    assert pds_of(uploaded(client, "matrices", body, rating_scale="own")) == {"A": 0, "A2": 0.2}


def test_d_is_a_grade_in_a_list_that_also_has_default(client):
    body = "from,to,n\nC,C,9\nC,D,1\nD,D,8\nD,Default,2\n"
    assert pds_of(uploaded(client, "matrices", body)) == {"C": 0, "D": 0.2}


@pytest.mark.parametrize(
    ("body", "option", "choice"),
    [
        ("from,to,n\n10,10,8\n10,D,2\n2,2,9\n2,10,1\n", "grades", "2,10,D"),
        ("from,to,n\nA--,A--,8\nA--,D,2\nA,A,9\nA,A--,1\n", "grades", "A,A--,D"),
        ("from,to,n\nBB,BB,8\nBB,Bust,2\n", "default", "Bust"),
        ("from,to,n\nBB,BB,8\nBB,D,2\nBB,Repaid,1\nBB,Sold,1\n", "withdrawn", "Repaid,Sold"),
    ],
)
def test_unknown_labels_are_refused_with_a_way_on(client, body, option, choice):
    cause = refused(client, "matrices", body)["errors"][0]
    assert (cause["option"], cause["choices"]) == (option, [choice])
    assert uploaded(client, "matrices", body, **{option: choice})["matrix"][-1][-1] == 0.2


@pytest.mark.parametrize(
    "order",
    [
        "1,2+,2,2-,3a,3b,10",
        "AAA,AA,A++,A+,A,A-,A--,B,C+,C,E",
        "A1,A2,A10,B1,E5",
        "Grade 2,Grade 10",
        "I,II,IV,V,IX",
        "Pass,Watch,Substandard,Doubtful,Loss",
        "Low risk,Medium risk,High risk",
    ],
)
def test_the_likely_order(order):
    assert likely_order(sorted(order.split(","), reverse=True)) == order.split(",")
