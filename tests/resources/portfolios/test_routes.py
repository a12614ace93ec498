import json

import pytest

PORTFOLIO = {
    "positions": [
        {"id": 1, "obligor": "acme", "rating": "BBB", "exposure": 100, "lgd": 0.4},
        {"id": 2, "obligor": "acme", "rating": "Baa2", "exposure": 300, "lgd": 0.6},
        {"rating": "AA-", "sector": "trade", "count": 5, "tags": {"desk": "north"}},
    ]
}
CSV = b"Loan ID,Rating,EAD,LGD,Desk\n007,BBB,100,0.4,north\n008,B+,50,0.6,south\n"


def test_a_portfolio_is_stored_listed_and_deleted(client):
    answer = client.post("/v1/portfolios?name=book", json=PORTFOLIO)
    assert answer.status_code == 201
    stored, location = answer.json(), answer.headers["Location"]
    summary = stored["summary"]
    assert (summary["positions"], summary["obligors"], summary["exposure"]) == (3, 6, 405)
    assert summary["average_lgd"] == pytest.approx(0.55)
    assert [share["key"] for share in summary["by_rating"]] == ["AA-", "BBB", "Baa2"]
    assert summary["largest_obligors"][0] == {"key": "acme", "positions": 2, "exposure": 400}
    assert (stored["name"], stored["warnings"], summary["tags"]) == ("book", [], ["desk"])
    assert client.get(location).json() == stored
    assert stored["id"] in [item["id"] for item in client.get("/v1/portfolios").json()["items"]]
    assert client.delete(location).status_code == 204
    assert client.get(location).status_code == 404


@pytest.mark.parametrize(
    "sent",
    [
        {"files": {"file": ("book.csv", CSV)}},
        {"content": CSV},
        {"content": CSV, "headers": {"Content-Type": "text/csv"}},
        {"content": CSV, "headers": {"Content-Type": "application/x-www-form-urlencoded"}},
    ],
)
def test_a_file_arrives_in_a_form_or_bare(module_client, sent):
    summary = module_client.post("/v1/portfolios", **sent).json()["summary"]
    read_as = {"id": "Loan ID", "rating": "Rating", "exposure": "EAD", "lgd": "LGD"}
    assert (summary["columns"], summary["other_columns"]) == (read_as, ["Desk"])
    assert summary["preview"][0] == {
        "row": 2,
        "id": "007",
        "rating": "BBB",
        "exposure": 100,
        "lgd": 0.4,
        "count": 1,
        "tags": {"Desk": "north"},
    }


def test_json_is_known_under_curls_content_type(module_client):
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    answer = module_client.post("/v1/portfolios", content=json.dumps(PORTFOLIO), headers=headers)
    assert answer.json()["summary"]["exposure"] == 405


def test_options_may_come_as_form_fields(module_client):
    form = {"files": {"file": ("book.csv", CSV)}, "data": {"where": "desk:South"}}
    stored = module_client.post("/v1/portfolios", **form).json()
    assert (stored["name"], stored["summary"]["exposure"]) == ("book.csv", 50)


@pytest.mark.parametrize(
    ("position", "field", "cause"),
    [
        ({"exposure": -1}, "exposure", "negative"),
        ({"exposure": float("nan")}, "exposure", "finite"),
        ({"exposure": 1e300}, "exposure", "from 0 to"),
        ({"exposure": True}, "exposure", "number"),
        ({"lgd": 45}, "lgd", "from 0 to 1"),
        ({"lgd": 0.1, "lgd_sd": 0.31}, "lgd_sd", "beta"),
        ({"pd": 1.5}, "pd", "from 0 to 1"),
        ({"count": 0}, "count", "1"),
        ({"maturity": -1}, "maturity", "negative"),
        ({"obligor": "x", "rating": "B"}, "rating", "two ratings: 'B' here and 'A' in position 0"),
        ({"obligor": "x", "count": 2}, "count", "two counts"),
        ({"ead": 5}, "ead", "no such field"),
    ],
)
def test_a_bad_position_is_pointed_at_and_nothing_is_stored(module_client, position, field, cause):
    before = module_client.get("/v1/portfolios").json()
    portfolio = {"positions": [{"rating": "A", "obligor": "x"}, {"rating": "A"} | position]}
    answer = module_client.post("/v1/portfolios", content=json.dumps(portfolio))
    assert answer.status_code == 422
    (error,) = answer.json()["errors"]
    assert error["pointer"] == f"/positions/1/{field}"
    assert cause in error["detail"]
    assert module_client.get("/v1/portfolios").json() == before


@pytest.mark.parametrize(
    ("query", "sent"),
    [
        ("", {"content": b""}),
        ("", {"content": b'{"positions": ['}),
        ("", {"json": {"positions": []}}),
        ("", {"json": [{"rating": "A"}]}),
        ("", {"files": {"upload": ("book.csv", CSV)}}),
        ("?decimals=comma", {"content": CSV}),
        ("?column=EAD", {"content": CSV}),
        ("?column=size:EAD", {"content": CSV}),
        ("?unit=lgd:permille", {"content": CSV}),
        ("?unit=exposure:percent", {"content": CSV}),
        ("?where=rating:A", {"json": PORTFOLIO}),
    ],
)
def test_a_malformed_upload_is_a_422(module_client, query, sent):
    assert module_client.post(f"/v1/portfolios{query}", **sent).status_code == 422


def test_ratings_of_no_agency_are_kept_with_a_warning(module_client):
    portfolio = {"positions": [{"rating": 3}, {"rating": "NR"}, {"rating": "IG"}]}
    warnings = module_client.post("/v1/portfolios", json=portfolio).json()["warnings"]
    assert [warning["code"] for warning in warnings] == ["unknown_ratings", "unrated_positions"]
    assert warnings[0]["detail"].startswith("'3':")


def test_built_in_portfolios(module_client):
    def summary(id):
        return module_client.get(f"/v1/portfolios/{id}").json()["summary"]

    oecd, itraxx, loans = map(summary, ("oecd-1200", "itraxx-125", "example-loan-book"))
    assert (oecd["obligors"], oecd["exposure"], oecd["average_lgd"]) == (1200, 1200, 1)
    assert [share["exposure"] for share in itraxx["by_sector"]] == [30, 30, 25, 20, 20]
    assert loans["obligors"] == 1500
    assert 1900 < loans["positions"] < 2100
    assert {share["key"] for share in loans["by_sector"]} == {s["key"] for s in oecd["by_sector"]}
    assert "synthetic" in loans["description"]
    assert module_client.delete("/v1/portfolios/oecd-1200").status_code == 403
