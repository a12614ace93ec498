"""One of everything that the service stores, and a sound request for each route that uses them."""

import numpy as np

from tests.support.jobs import finished_job

RATINGS = ["IG", "SG"]
MATRIX = [[0.88, 0.1, 0.02], [0.12, 0.76, 0.12]]
YEARS = range(2005, 2021)
CYCLE = np.sin(np.arange(len(YEARS) + 3))
TAPE = """id,obligor,rating,sector,exposure,lgd,region
L1,Acme,A-,industry,120.5,45%,north
L2,Acme,A-,industry,30,60%,north
L3,Żuraw,Ba2,finance,75,40%,south
L4,Kite,B+,industry,20,55%,south
"""


def store_inputs(client):
    """The ids of a dataset of each kind and a model, by collection."""
    quarters = [f"{year}Q{quarter}" for year in range(2004, 2023) for quarter in range(1, 5)]
    stress = np.repeat(CYCLE, 4) + np.random.default_rng(0).normal(0, 0.1, len(quarters))
    bodies = {
        "portfolios": {"content": TAPE, "params": {"name": "Loan tape"}},
        "histories": {"json": {"events": list(_events())}},
        "matrices": {"json": {"ratings": RATINGS, "matrix": MATRIX}},
        "correlations": {"json": {"factors": ["North", "South"], "matrix": [[1], [0.4, 1]]}},
        "macro-series": {"json": {"dates": quarters, "columns": {"stress": list(stress.round(3))}}},
        "models": {"json": _factor_model(MATRIX)},
    }
    return {name: created(client.post(f"/v1/{name}", **body)) for name, body in bodies.items()}


def store_everything(client):
    """Also a simulation and a fit, both finished, as `jobs` and `fits`."""
    ids = store_inputs(client)
    for name, path in {"jobs": "/v1/simulations", "fits": "/v1/fits"}.items():
        ids[name] = succeeded(client, client.post(path, json=requests(ids)[path][0]))
    return ids


def requests(ids):
    """By path, bodies that between them put a stored id wherever one can go."""
    macro = {"macro": ids["macro-series"], "covariates": ["stress"]}
    fit = {"history": ids["histories"], "scale": "investment_speculative"}
    book = {"portfolio": ids["portfolios"], "paths": 2000, "seed": 1}
    on_matrix = _factor_model(ids["matrices"])
    losses = [
        book | {"model": ids["models"], "contributions": ["position"]},
        book | {"model": on_matrix},
    ]
    studies = {
        "comparisons": [book | {"models": {"stored": ids["models"], "given": on_matrix}}],
        "what-ifs": [losses[0] | {"remove": ["L4"]}],
        "stress-tests": [losses[1] | {"scenario_set": {"bad": {"factor": [2]}}}],
    }
    return {
        "/v1/models": [on_matrix, on_matrix | {"factor_correlation": ids["correlations"]}],
        "/v1/losses": losses,
        "/v1/losses/contributions": losses,
        "/v1/simulations": losses,
        "/v1/forecasts": [{"model": ids["models"]}],
        "/v1/fits": [
            fit | macro | {"kind": "macro_probit"},
            fit | macro | {"kind": "factor"},
            fit | macro | {"kind": "intensity"},
            fit | {"kind": "coupled", "matrix": ids["matrices"]},
            fit | {"kind": "multivariate_chain", "obligors": ["0", "1", "2"]},
        ],
    } | {f"/v1/{way}{name}": studies[name] for name in studies for way in ("", "simulations/")}


def created(response):
    assert response.status_code == 201, response.text
    return response.json()["id"]


def succeeded(client, accepted):
    job = finished_job(client, accepted)
    assert job["status"] == "succeeded", job
    return job["id"]


def _factor_model(matrix):
    return {"kind": "factor", "ratings": RATINGS, "matrix": matrix, "asset_correlation": 0.2}


def _events():
    """Yearly ratings of 150 obligors, which worsen when the cycle is high."""
    chance = np.random.default_rng(1)
    for obligor in range(150):
        state = obligor % 2
        for year, stress in zip(YEARS, CYCLE[1:], strict=False):
            rating = ["A", "BB", "D"][state]
            day = f"{year}-01-01" if year == YEARS[0] else f"{year - 1}-{1 + obligor % 12:02}-15"
            yield {"obligor": str(obligor), "date": day, "rating": rating}
            if state == 2:
                break
            weights = MATRIX[state] * np.exp(0.5 * stress * np.arange(3))
            state = chance.choice(3, p=weights / weights.sum())
