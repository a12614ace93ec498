import csv

import pytest


@pytest.fixture
def upload(module_client):
    def post(data, query="", status=201):
        answer = module_client.post(f"/v1/portfolios?{query}", content=data)
        assert answer.status_code == status, answer.text
        return answer.json()

    return post


def field(stored, name):
    return [position.get(name) for position in stored["summary"]["preview"]]


def codes(stored):
    return [warning["code"] for warning in stored["warnings"]]


def test_the_loan_tape_as_it_stands(upload, shared_data):
    path = shared_data / "portfolios" / "loan_tape_1000_sic.csv"
    rows = list(csv.DictReader(path.read_text().splitlines()))
    stored = upload(path.read_bytes())
    summary = stored["summary"]
    assert (summary["obligors"], summary["tags"], codes(stored)) == (1000, ["sic_range"], [])
    assert summary["exposure"] == pytest.approx(49_700.74)
    for name in ("rating", "sector"):
        for share in summary[f"by_{name}"]:
            exposures = [float(row["ead_eur_m"]) for row in rows if row[name] == share["key"]]
            assert share["exposure"] == pytest.approx(sum(exposures))
        assert sum(share["positions"] for share in summary[f"by_{name}"]) == 1000


def test_the_gcpm_portfolio_as_it_stands(upload, shared_data):
    path = shared_data / "portfolios" / "gcpm_portfolio_pois.csv"
    rows = list(csv.DictReader(path.read_text().replace(",", ".").splitlines(), delimiter=";"))
    stored = upload(path.read_bytes())
    summary = stored["summary"]
    assert summary["columns"] == {
        "id": "Number",
        "obligor": "Name",
        "sector": "Business",
        "exposure": "EAD",
        "lgd": "LGD",
        "pd": "PD",
    }
    assert (summary["obligors"], codes(stored)) == (3000, [])
    exposure = sum(float(row["EAD"]) for row in rows)
    at_risk = sum(float(row["EAD"]) * float(row["LGD"]) for row in rows)
    assert (summary["exposure"], summary["average_lgd"]) == pytest.approx(
        (exposure, at_risk / exposure)
    )
    assert field(stored, "pd") == [float(row["PD"]) for row in rows[:10]]


@pytest.mark.parametrize(
    ("text", "name", "choice", "values"),
    [
        ("rating,ead,lgd\nA,1,45\nB,2,1", "lgd", "unit=lgd:percent", [0.45, 0.01]),
        ("rating,ead,LGD (%)\nA,1,0.45", "lgd", "unit=lgd:fraction", [0.45]),
        ("pd,ead\n5,1\n250,1", "pd", "unit=pd:bps", [0.0005, 0.025]),
        ("rating;ead\nA;1.250\nB;900", "exposure", "decimal=comma", [1250, 900]),
        ("rating,EAD,Market Value\nA,1,2", "exposure", "column=exposure:Market Value", [2]),
        ("rating,limit\nA,3", "exposure", "column=exposure:limit", [3]),
        ("rating,ead,maturity\nA,3,To be agreed", "maturity", "column=maturity:", [None]),
        ("klasse,ead\nA,3", "rating", "column=rating:klasse", ["A"]),
        ("rating,number,ead\nA,40,1\nB,25,1", "count", "column=count:number", [40, 25]),
    ],
)
def test_an_ambiguity_is_refused_and_the_offered_option_mends_it(
    upload, text, name, choice, values
):
    (error,) = upload(text, status=422)["errors"]
    assert choice in [f"{error['option']}={value}" for value in error["choices"]]
    assert field(upload(text, choice), name) == values


@pytest.mark.parametrize(
    ("row", "column", "cause"),
    [
        ("y,B,(5),0.4,0.01", "EAD", "negative"),
        ("y,B,,0.4,0.01", "EAD", "missing"),
        (",B,,,\nz,B,5,0.4,0.01", "EAD", "missing"),
        ("y,B,NaN,0.4,0.01", "EAD", "not a number"),
        ("y,B,5,0.4,NaN", "PD", "not a number"),
        ("y,B,5,-0.4,0.01", "LGD", "negative"),
        ("y,B,5,1.4,0.01", "LGD", "from 0 to 1"),
        ("x,B,5,0.4,0.01", "Grade", "two ratings: 'B' here and 'A' in row 4"),
    ],
)
def test_a_bad_cell_is_named_by_row_and_header(upload, row, column, cause):
    text = f"Book\n\nIssuer,Grade,EAD,LGD,PD\nx,A,1,0.4,0.001\n{row}\n"
    (error,) = upload(text, status=422)["errors"]
    assert (error["row"], error["column"]) == (5, column)
    assert cause in error["detail"]


@pytest.mark.parametrize(
    ("text", "name", "values", "warnings"),
    [
        ("rating,ead,LGD (%)\nA,1,45", "lgd", [0.45], []),
        ("rating,ead,Recovery rate\nA,1,25%", "lgd", [0.75], ["lgd_from_recovery"]),
        ("rating,ead,lgd_final\nA,1,0.4", "lgd", [None], ["column_not_read"]),
        ("rating,ead,Maturity (months)\nA,1,18", "maturity", [1.5], []),
        ("rating,ead,maturity\nA,1,2030", "maturity", [None], ["maturity_ignored"]),
        ("rating,count\nA,10\nB,0", "count", [10], ["empty_rows_dropped"]),
        ("rating,count,ead\nA,10,50", "exposure", [50], ["exposure_per_obligor"]),
        ("rating,count,Total EAD\nA,10,50", "exposure", [5], ["exposure_shared"]),
        ("obligor,rating,ead\nNA,A,1\nNA,A,2", "obligor", [None, None], ["obligor_missing"]),
        ("Issuer,Issuer ID,rating,ead\nx,01,A,1", "obligor", ["01"], []),
        ("id,rating,ead\n1,A,1\n1,A,1", "id", ["1", "1"], ["repeated_ids"]),
        ("rating,ead,pd\nBBB,1,0.2", "pd", [0.2], ["pd_implausible"]),
        ("rating,ead,PD %\nB,1,0.04", "pd", [0.0004], ["pd_implausible"]),
        ("Rating,EADAmount,LGDPct\nA,$ -,45", "lgd", [0.45], []),
        ("rating,ead\nBanks,\nA,1\nRetail,\nB,2", "exposure", [1, 2], ["headings_dropped"]),
        ("id,pd,ead\na,0,1\nb,0,2\nc,0,4\nBook,0,7", "exposure", [1, 2, 4, 7], ["totals_kept"]),
        ("ead,PD (5y)\n1,0.1", "pd", [0.1], ["pd_horizon_assumed"]),
        ("entity,pd,ead" + "\nUs,0.1,1" * 30, "obligor", ["Us"] * 10, ["few_obligors"]),
        ("rating,ead,ccy\nA,1,EUR\nA,150,JPY", "exposure", [1, 150], ["mixed_currencies"]),
    ],
)
def test_what_is_assumed_shows_in_the_warnings(upload, text, name, values, warnings):
    stored = upload(text)
    assert (field(stored, name), codes(stored)) == (values, warnings)


def test_maturity_dates_count_from_as_of(upload):
    text = "rating,ead,Maturity Date\nA,1,31/12/2029\nA,1,31/03/2025"
    assert field(upload(text, "as_of=2024-12-31"), "maturity") == [5, 0.25]
    later = upload(text, "as_of=2025-12-31")
    assert (field(later, "maturity"), codes(later)) == ([4, None], ["past_maturity"])


def test_an_obligor_may_be_composite_or_left_out(upload):
    text = "name,country,rating,ead\nx,DE,A,1\nx,FR,B,1\nx,FR,B,1"
    assert upload(text, "column=obligor:name&column=obligor:country")["summary"]["obligors"] == 2
    assert upload(text, "column=obligor:")["summary"]["obligors"] == 3


def test_limits_come_from_the_settings(make_client):
    client = make_client(max_rows=3, max_upload_bytes=200, max_json_bytes=40)
    assert client.post("/v1/portfolios", content="rating,ead\n" + "A,1\n" * 3).status_code == 422
    assert client.post("/v1/portfolios", content="rating,ead\n" + "A,1\n" * 50).status_code == 413
    portfolio = {"positions": [{"rating": "A"}] * 3}
    assert client.post("/v1/portfolios", json=portfolio).status_code == 413
