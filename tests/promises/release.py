"""Keep this release's database, and what it answered: `python -m tests.promises.release`."""

import json
import tempfile
from pathlib import Path

from app.infra.settings import Settings
from app.release import VERSION
from tests.promises import tour
from tests.support.in_process import in_process_client

RELEASES = Path(__file__).with_name("releases")
COUNTS = "period,from,to,count\n2020,A,A,90\n2020,A,BB,10\n2020,BB,BB,45\n2020,BB,D,5\n"
DEFAULTS = "year,rating,obligors,defaults\n" + "".join(
    f"{2010 + year},B,200,{defaults}\n" for year, defaults in enumerate([6, 21, 4, 11, 3, 16])
)
MASTER_SCALE = "Grade,PD\nA,0.004\nB,0.025\nD,0.11\n"
STATEMENT = (
    "Borrower,Grade,EAD (EUR m)\nAlder,A,100\nAlder,B,40\nBirch,D,25\nCash,,10\nForward,,-5\n"
    "Total,,170\n"
)
LOANS = (
    "Loan;PD;Exposure;LGD;Undrawn;Maturity;Repayment;Asset correlation;North;South\n"
    "L1;0,02;100;0,4;50;3;linear;0,2;0,6;0,1\nL2;0,01;80;0,6;0;0,5;bullet;;0,1;0,4\n"
)


def fill(client, ids):
    """Add a model of every kind. Returns the expected loss of the portfolio under each."""
    tour.created(client.post("/v1/histories", content=COUNTS))
    losses = []
    for fit in tour.requests(ids)["/v1/fits"]:
        job = tour.succeeded(client, client.post("/v1/fits", json=fit))
        model = client.get(f"/v1/jobs/{job}/result").json()["model_id"]
        request = {"portfolio": ids["portfolios"], "model": model}
        if fit["kind"] == "multivariate_chain":
            request["portfolio"] = {
                "positions": [{"id": o, "rating": "BB"} for o in fit["obligors"]]
            }
        losses.append({"request": request, "expected_loss": expected_loss(client, request)})
    return losses


def fill_own_grades(client):
    """Add a statement on a bank's own scale, its master scale, and a history of defaults alone."""
    options = {"rating_scale": "own", "obligor_rating": "worst", "negative": "drop"}
    book = tour.created(client.post("/v1/portfolios", content=STATEMENT, params=options))
    matrix = tour.created(client.post("/v1/matrices", content=MASTER_SCALE))
    model = {"kind": "factor", "matrix": matrix, "asset_correlation": 0.2}
    history = tour.created(client.post("/v1/histories", content=DEFAULTS))
    job = tour.succeeded(
        client, client.post("/v1/fits", json={"kind": "factor", "history": history})
    )
    fitted = client.get(f"/v1/jobs/{job}/result").json()["model_id"]
    requests = [
        {"model": tour.created(client.post("/v1/models", json=model)), "unrated": "exclude"},
        {"model": fitted, "unrated": "B", "rating_map": {"B": "B", "D": "B"}},
    ]
    return [
        {"request": request, "expected_loss": expected_loss(client, request)}
        for request in (one | {"portfolio": book} for one in requests)
    ]


def fill_dependence(client, ids):
    """Add loans with terms and loadings, models of named factors, and a result with tranches."""
    book = tour.created(client.post("/v1/portfolios", content=LOANS))
    models = [
        {"kind": "factor", "factor_correlation": ids["correlations"], "autocorrelation": 0.4},
        {"kind": "creditrisk_plus", "sector_variances": {"North": 0.3, "South": 0.5}},
    ]
    requests = [
        {
            "portfolio": book,
            "model": tour.created(client.post("/v1/models", json=model)),
            "ccf": 0.5,
        }
        for model in models
    ]
    more = {"lgd_model": "frye_jacobs", "contributions": ["factor"], "paths": 2000, "seed": 1}
    more |= {"tranches": [{"attachment": 0, "detachment": 0.1}]}
    tour.succeeded(client, client.post("/v1/simulations", json=requests[0] | more))
    return [{"request": one, "expected_loss": expected_loss(client, one)} for one in requests]


def leave_jobs(client, ids):
    """A cancelled job, and a queued one whose portfolio has been deleted."""
    portfolio = tour.created(client.post("/v1/portfolios", content=tour.TAPE))
    request = tour.requests(ids | {"portfolios": portfolio})["/v1/simulations"][0]
    cancelled, queued = (client.post("/v1/simulations", json=request) for _ in range(2))
    client.post(f"{cancelled.headers['Location']}/cancel")
    client.delete(f"/v1/portfolios/{portfolio}")
    return queued.headers["Location"]


def readable(client, ids):
    """The URL of all that is stored, and of views that need the payloads."""
    urls = [
        f"/v1/jobs/{ids['jobs']}/contributions",
        f"/v1/macro-series/{ids['macro-series']}/values?name=stress",
    ]
    for collection in [name for name in ids if name != "fits"]:
        for item in client.get(f"/v1/{collection}").json()["items"]:
            url = f"/v1/{collection}/{item['id']}"
            if not item.get("built_in") and item.get("status") != "queued":
                urls.append(url)
            if item.get("status") == "succeeded":
                urls += [f"{url}/request", f"{url}/result"]
            if collection == "histories":
                urls.append(f"{url}/counts")
    return urls


def expected_loss(client, request):
    response = client.post("/v1/losses", json=request)
    assert response.status_code == 200, response.text
    return response.json()["expected_loss"]


def record(folder):
    settings = Settings(data_dir=folder, database_url=None, redis_url=None)
    with in_process_client(settings) as client:
        keys = client.app.state.services.keys
        key, revoked = keys.create("bank"), keys.create("bank")
        keys.revoke(revoked)
        client.headers["Authorization"] = f"Bearer {key}"
        ids = tour.store_everything(client)
        losses = fill(client, ids) + fill_own_grades(client) + fill_dependence(client, ids)
    with in_process_client(settings.model_copy(update={"workers": 0})) as client:
        client.headers["Authorization"] = f"Bearer {key}"
        queued = leave_jobs(client, ids)
        answers = {url: client.get(url).raise_for_status().json() for url in readable(client, ids)}
        kept = RELEASES / f"{VERSION}.db"
        kept.unlink(missing_ok=True)
        with client.app.state.services.database.reading() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(kept),))
    facts = {"key": key, "revoked": revoked, "queued": queued, "losses": losses, "answers": answers}
    kept.with_suffix(".json").write_text(json.dumps(facts) + "\n")


if __name__ == "__main__":
    RELEASES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        record(scratch)
