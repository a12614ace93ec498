import numpy as np
import pytest

from app.risk.ratings.scale import LETTERS
from tests.support.coupled_histories import TWO_RATINGS, Truth, banded_matrix, count_records
from tests.support.jobs import eventually, finished_job, job_result
from tests.support.losses import METHODS, ask, codes, refusal

MATRICES = np.array([TWO_RATINGS] * 2)
TRUTH = Truth.drawn(MATRICES, True, np.random.default_rng(0))
HISTORY, ADVERSE = TRUTH.history(40, 300, "obligor", np.random.default_rng(1))
PORTFOLIO = {
    "positions": [
        {"rating": rating, "sector": sector, "count": 20, "lgd": 0.5}
        for rating in ("BBB", "B")
        for sector in HISTORY.sectors
    ]
}


def stored(client, collection, **body):
    response = client.post(f"/v1/{collection}", **body)
    assert response.status_code == 201, response.text
    return response.json()["id"]


def request_for(client, history=HISTORY):
    records = count_records(history, ("BBB", "B"))
    id = stored(client, "histories", json={"counts": records})
    return {"kind": "coupled", "history": id, "scale": "investment_speculative"}


def fit(client, request, **fields):
    return job_result(client, client.post("/v1/fits", json=request | fields))


@pytest.fixture(scope="module")
def basic(module_client):
    return request_for(module_client) | {"starts": 3}


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"method": "moments"},
        {"method": "moments", "moves": "defaults", "de_servigny_renault": True},
        {"coupling": "cell"},
        {"synchronous": False},
        {"sector_matrices": True},
        {"matrix": TWO_RATINGS.tolist()},
        {"matrices": dict(zip(HISTORY.sectors, MATRICES.tolist(), strict=True))},
        {"pool_sectors": True},
        {"scale": {"good": ["BBB"], "bad": ["B"]}},
    ],
    ids=lambda fields: "-".join(fields),
)
def test_a_fitted_model_is_stored_and_is_valid_input(module_client, basic, fields):
    result = fit(module_client, basic, **fields)
    assert result["converged"]
    assert result["bic"] < result["diagnostics"]["independent"]["bic"]
    asynchronous = {"synchronous", "sector_matrices", "matrices"} & set(fields)
    keys = result["model"]["tendency"]["distribution"]
    assert {len(key) for key in keys} == {4 if asynchronous else 2}

    again = module_client.post("/v1/models", json=result["model"])
    assert again.status_code == 201, again.text
    assert again.json()["warnings"] == result["warnings"]
    assert not codes(result) & {"tendency_marginals_differ", "tendency_rescaled", "rows_rescaled"}
    by_id, inline = (
        ask(module_client, portfolio=PORTFOLIO, model=model, method="normal")
        for model in (result["model_id"], result["model"])
    )
    assert by_id["standard_deviation"] == inline["standard_deviation"]
    assert by_id["expected_loss"] == pytest.approx(20 * (0.03 + 0.2), rel=0.15)


def test_the_diagnostics_show_which_periods_were_bad(module_client, basic):
    result = fit(module_client, basic, matrix=TWO_RATINGS.tolist(), bootstrap=30, name="Cycle")
    figures = result["diagnostics"]
    assert result["model"]["name"] == "Cycle"
    assert np.array(result["model"]["common_weight"]) == pytest.approx(TRUTH.weights.T, abs=0.04)
    posterior = np.array(figures["posterior_adverse"])
    assert ((posterior > 0.5) == ADVERSE.transpose(0, 2, 1)).all()
    assert len(figures["cycle"]["periods"]) == 40
    assert figures["cycle"]["series"][1]["values"] == pytest.approx(posterior[:, 1, 0])
    assert figures["optimum"]["tendency_law"] == "proven"
    assert figures["optimum"]["common_weight"] == "local"
    assert figures["sector_correlations"]["IG"] == pytest.approx(np.ones((2, 2)))
    band = figures["bootstrap"]["common_weight"]
    assert (np.array(band["low"]) < result["model"]["common_weight"]).all()
    assert (np.array(band["high"]) > result["model"]["common_weight"]).all()


def test_a_fit_is_read_under_its_own_route_too(module_client, basic):
    accepted = module_client.post("/v1/fits", json=basic | {"method": "moments"})
    result = job_result(module_client, accepted)
    assert module_client.get(f"/v1/fits/{accepted.json()['id']}").json() == result
    other = module_client.post(
        "/v1/simulations", json={"portfolio": PORTFOLIO, "model": "sp-factor"}
    )
    assert module_client.get(f"/v1/fits/{other.json()['id']}").status_code == 404


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"history": "unknown"}, "/history"),
        ({"coupling": "class"}, "/coupling"),
        ({"method": "moments", "coupling": "cell"}, "/coupling"),
        ({"method": "moments", "synchronous": False}, "/method"),
        ({"method": "moments", "scale": "notched"}, "/scale"),
        ({"de_servigny_renault": True}, "/method"),
        ({"sector_matrices": True, "synchronous": True}, "/synchronous"),
        ({"sector_matrices": True, "matrix": TWO_RATINGS.tolist()}, "/matrix"),
        ({"sector_matrices": True, "pool_sectors": True}, "/pool_sectors"),
        ({"matrix": [[0.9, 0.1]]}, "/matrix"),
        ({"matrix": []}, "/matrix"),
        ({"matrix": [[0.9, 0.2, 0.1], [0.1, 0.8, 0.1]]}, "/matrix/0"),
        ({"matrix": "unknown"}, "/matrix"),
        ({"matrices": {"elsewhere": TWO_RATINGS.tolist()}}, "/matrices"),
        ({"matrices": {"S0": TWO_RATINGS.tolist()}, "synchronous": True}, "/synchronous"),
        ({"start": "2039-01-01"}, "/history"),
        ({"period": 0.25}, "/period"),
    ],
)
def test_a_bad_request_is_refused_before_the_job(module_client, basic, fields, pointer):
    problem = refusal(module_client, "/v1/fits", **basic | fields)
    assert problem["errors"][0]["pointer"] == pointer


def test_what_is_not_identified_is_named_in_every_result(module_client):
    history = TRUTH.history(4, 30, "obligor", np.random.default_rng(2))[0]
    history.counts[:, 0, 1] = 0
    history.counts[:, 1] = np.tril(history.counts[:, 1])
    history.counts[..., -1] = 0
    result = fit(module_client, request_for(module_client, history), sector_matrices=True)
    expected = {"few_periods", "empty_cells", "no_downgrades", "no_observed_default"}
    expected |= {"few_adverse_periods", "few_defaults"}
    assert expected <= codes(result)
    assert expected <= codes(ask(module_client, portfolio=PORTFOLIO, model=result["model_id"]))


def test_a_fit_reports_progress_and_can_be_cancelled(module_client, basic):
    models = len(module_client.get("/v1/models?limit=100").json()["items"])
    slow = {"synchronous": False, "starts": 200, "bootstrap": 2000}
    accepted = module_client.post("/v1/fits", json=basic | slow)
    job = accepted.headers["Location"]
    eventually(lambda: module_client.get(job).json()["progress"] > 0)
    module_client.post(f"{job}/cancel")
    assert finished_job(module_client, accepted)["status"] == "cancelled"
    assert len(module_client.get("/v1/models?limit=100").json()["items"]) == models


def test_both_deployments_fit_the_same_model(live_client, module_client, basic):
    there = fit(live_client, request_for(live_client), starts=3)
    assert there["model"] == fit(module_client, basic)["model"]
    assert ask(live_client, portfolio=PORTFOLIO, model=there["model_id"])["expected_loss"] > 0


@pytest.fixture(scope="module")
def uploaded(module_client, shared_data):
    def upload(collection, path, **options):
        content = (shared_data / path).read_bytes()
        return stored(module_client, collection, content=content, params=options)

    return {
        "tape": upload("portfolios", "portfolios/loan_tape_1000_sic.csv"),
        "fitch": upload("histories", "histories/fitch_letters_derived.csv"),
        "moodys": upload("histories", "matrices/moodys_yearly_1998_2016.csv", normalize=True),
        "agency": upload("matrices", "matrices/average_percent_signs.csv"),
    }


def tape_loss(client, uploaded, result, **fields):
    return ask(client, portfolio=uploaded["tape"], model=result["model_id"], lgd=0.45, **fields)


def test_from_the_fitch_history_to_the_loan_tapes_losses(module_client, uploaded):
    request = {"kind": "coupled", "history": uploaded["fitch"], "starts": 3}
    counted, fixed = (
        fit(module_client, request, **fields) for fields in ({}, {"matrix": uploaded["agency"]})
    )
    assert counted["converged"]
    assert fixed["converged"]
    assert len(counted["model"]["sectors"]) == 12
    understated, anchored = (tape_loss(module_client, uploaded, each) for each in (counted, fixed))
    for result in (counted, understated):
        warnings = {warning["code"]: warning["detail"] for warning in result["warnings"]}
        assert "'AAA', 'AA', 'A', 'BBB', 'BB'," in warnings["no_observed_default"]
    assert "no_observed_default" not in codes(anchored)
    assert "matrix_far_from_history" in codes(anchored)
    assert anchored["expected_loss"] > 50 * understated["expected_loss"] > 0


def test_from_moodys_matrices_to_the_loan_tapes_losses(module_client, uploaded):
    result = fit(module_client, {"kind": "coupled", "history": uploaded["moodys"], "starts": 4})
    assert result["converged"]
    assert result["bic"] < result["diagnostics"]["independent"]["bic"]
    loss = tape_loss(module_client, uploaded, result)
    assert loss["already_defaulted"]["positions"] == 3
    assert loss["risk"][-1]["var"] > 2 * loss["expected_loss"] > 200


def test_every_engine_takes_an_asynchronous_fit_of_seven_ratings_by_six_sectors(module_client):
    rng = np.random.default_rng(3)
    history = Truth.drawn(np.array([banded_matrix(7)] * 6), False, rng).history(
        23, 200, "obligor", rng
    )[0]
    id = stored(module_client, "histories", json={"counts": count_records(history, LETTERS)})
    result = fit(module_client, {"kind": "coupled", "history": id}, synchronous=False, starts=1)
    assert result["converged"]
    positions = [
        {"rating": rating, "sector": sector, "count": 5, "lgd": 1}
        for rating in LETTERS
        for sector in history.sectors
    ]
    request = {"portfolio": {"positions": positions}, "model": result["model_id"], "horizon": 2}
    losses = [ask(module_client, **request, method=method, paths=20_000) for method in METHODS]
    for name in ("expected_loss", "standard_deviation"):
        assert [loss[name] for loss in losses] == pytest.approx([losses[0][name]] * 6, rel=0.03)
