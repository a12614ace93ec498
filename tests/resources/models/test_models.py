import numpy as np
import pytest

from app.resources.models.built_in import BUILT_IN
from tests.analyses.losses.reference import OECD_TENDENCY_LAW
from tests.support.losses import COUPLED, FACTOR, MATRIX, SECTORS, ask, codes, refusal, small_book

PORTFOLIO = {"positions": small_book()}
WITHOUT_MATRIX = {name: value for name, value in COUPLED.items() if name != "matrix"}
STEEPER = [[0.7, 0.2, 0.05, 0.05], *MATRIX[1:]]


def stored(client, model, **options):
    response = client.post("/v1/models", json=model, params=options)
    assert response.status_code == 201, response.text
    return response.json()


def test_a_model_is_stored_listed_and_deleted(client):
    response = client.post("/v1/models", json=FACTOR | {"name": "mine"})
    place = response.headers["Location"]
    assert client.get(place).json().items() >= FACTOR.items()
    listed = client.get("/v1/models").json()["items"]
    assert [item["id"] for item in listed] == [*BUILT_IN, response.json()["id"]]
    assert client.delete(place).status_code == 204
    assert client.get(place).status_code == 404


@pytest.mark.parametrize("id", BUILT_IN)
def test_built_in_models_name_their_source_and_stay(module_client, id):
    assert "Boreiko" in module_client.get(f"/v1/models/{id}").json()["description"]
    assert module_client.delete(f"/v1/models/{id}").status_code == 403


def test_the_law_from_correlations_is_the_papers(module_client):
    law = module_client.get("/v1/models/oecd-coupled").json()["tendency_law"]
    assert law == pytest.approx(OECD_TENDENCY_LAW, abs=5e-5)


@pytest.mark.parametrize(
    ("model", "pointer", "words"),
    [
        (FACTOR | {"matrix": [[0.8, 0.1, 0.04, 0.01], *MATRIX[1:]]}, "/matrix/0", "sums to 0.95"),
        (FACTOR | {"matrix": [[1.1, -0.1, 0, 0], *MATRIX[1:]]}, "/matrix/0/1", "-0.1"),
        (FACTOR | {"matrix": MATRIX[:2]}, "/matrix", "3 rows"),
        (FACTOR | {"matrix": [row[:3] for row in MATRIX]}, "/matrix/0", "4 entries"),
        (FACTOR | {"matrix": [*MATRIX, [0, 0, 0.5, 0.5]]}, "/matrix/3", "absorbing"),
        (FACTOR | {"matrix": "nothing"}, "/matrix", "no matrix"),
        (FACTOR | {"ratings": ["A", "A", "B"]}, "/ratings", "once"),
        (FACTOR | {"ratings": ["A", "B", "C", "D"]}, "/ratings", "non-default"),
        (FACTOR | {"asset_correlation": 1.2}, "/asset_correlation", "less than"),
        (FACTOR | {"asset_correlation": [0.1, 0.2]}, "/asset_correlation", "3 ratings"),
        (FACTOR | {"sectors": SECTORS}, "/sector_correlation", "together"),
        (FACTOR | {"copula": "t"}, "/degrees_of_freedom", "together"),
        (
            FACTOR | {"sectors": ["a", "b", "c"], "sector_correlation": -0.9},
            "/sector_correlation",
            "semi-definite",
        ),
        (FACTOR | {"kind": "other"}, "/kind", "factor"),
        (FACTOR | {"colour": "red"}, "/colour", "no such field"),
        (COUPLED | {"common_weight": [[0.1]] * 3}, "/common_weight/0", "2 entries"),
        (COUPLED | {"common_weight": [[0.1, 1.1]] * 3}, "/common_weight/0/1", "less than"),
        (
            COUPLED | {"tendency": {"correlation": [[1, 1.5, 0], [1.5, 1, 0], [0, 0, 1]]}},
            "/tendency/correlation/0/1",
            "outside",
        ),
        (
            COUPLED | {"tendency": {"correlation": [[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]]}},
            "/tendency/correlation/0/1",
            "mirror",
        ),
        (COUPLED | {"tendency": {"distribution": {"11": 1}}}, "/tendency/distribution", "3 or 6"),
        (COUPLED | {"tendency": {"distribution": {"111": 1}}}, "/tendency/distribution", "0.8500"),
        (COUPLED | {"tendency": {}}, "/tendency", "either"),
        (WITHOUT_MATRIX | {"matrices": {"north": MATRIX}}, "/matrices", "south"),
        (
            WITHOUT_MATRIX | {"matrices": {"north": MATRIX, "south": STEEPER}},
            "/tendency/correlation",
            "synchronous",
        ),
        (
            COUPLED | {"coupling": "class", "tendency": {"correlation": np.eye(6).tolist()}},
            "/coupling",
            "synchronous",
        ),
    ],
)
def test_a_bad_model_is_refused_by_place_and_cause(module_client, model, pointer, words):
    before = module_client.get("/v1/models").json()
    error = refusal(module_client, "/v1/models", **model)["errors"][0]
    assert error["pointer"] == pointer
    assert words in error["detail"]
    assert module_client.get("/v1/models").json() == before
    inline = refusal(module_client, portfolio=PORTFOLIO, model=model)["errors"][0]
    assert inline["pointer"] == "/model" + pointer


def test_rows_that_miss_one_are_rescaled_with_a_warning(module_client):
    def missing_by(gap):
        return FACTOR | {"matrix": [[0.85 - gap, 0.10, 0.04, 0.01], *MATRIX[1:]]}

    assert not stored(module_client, missing_by(1e-13))["warnings"]
    assert codes(stored(module_client, missing_by(0.004))) == {"rows_rescaled"}
    model = stored(module_client, missing_by(0.5), normalize=True)
    one = {"positions": [{"rating": "high", "lgd": 1}]}
    result = ask(module_client, portfolio=one, model=model["id"])
    assert result["expected_loss"] == pytest.approx(0.02)
    assert codes(result) == {"rows_rescaled"}


@pytest.mark.parametrize("last", [[0, 0, 0, 1], [0, 0, 0, 0]])
def test_a_default_row_may_be_given(module_client, last):
    with_row = ask(module_client, portfolio=PORTFOLIO, model=FACTOR | {"matrix": [*MATRIX, last]})
    assert with_row["risk"] == ask(module_client, portfolio=PORTFOLIO, model=FACTOR)["risk"]


def test_unreachable_correlations_leave_only_the_normal_method(module_client):
    tendency = {"correlation": [[1, -0.5, 0], [-0.5, 1, 0], [0, 0, 1]]}
    model = stored(module_client, COUPLED | {"tendency": tendency})
    assert codes(model) == {"tendency_infeasible"}
    request = {"portfolio": PORTFOLIO, "model": model["id"], "horizon": 2}
    result = ask(module_client, **request, method="normal")
    feasible = ask(module_client, **request | {"model": COUPLED}, method="normal")
    assert result["expected_loss"] == pytest.approx(feasible["expected_loss"], rel=1e-7)
    assert 0 < result["standard_deviation"] < feasible["standard_deviation"]
    for route in ("/v1/losses", "/v1/simulations"):
        detail = refusal(module_client, route, **request)["detail"]
        # Two events of probability 0.15 can be correlated no less than −0.15 / 0.85.
        assert "'high' and 'mid' is -0.5" in detail
        assert "-0.17647" in detail


def test_a_row_with_one_direction_leaves_its_tendency_no_choice(module_client):
    matrix = [[1, 0, 0, 0], MATRIX[1], [0, 0, 0, 1]]
    model = stored(module_client, COUPLED | {"matrix": matrix, "coupling": "cell"})
    assert model["tendency_law"] == pytest.approx({"110": 0.85, "100": 0.15})
    positions = [{"rating": name, "sector": "north"} for name in COUPLED["ratings"]]
    result = ask(module_client, portfolio={"positions": positions}, model=model["id"], loss="count")
    assert result["distribution"] == {"loss": [1, 2], "cdf": pytest.approx([0.96, 1])}
