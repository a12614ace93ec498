import pytest

from tests.support.losses import ask, codes, refusal
from tests.support.uploads import uploaded

FILE = ",Baa,Ba,Default,WR\nBaa,45,4,1,50\nBa,10,80,10,0\n"
PORTFOLIO = {"positions": [{"rating": "BB", "exposure": 100, "lgd": 1}]}


@pytest.fixture(scope="module")
def model(module_client):
    matrix = uploaded(module_client, "matrices", FILE)["id"]
    return {"kind": "factor", "ratings": ["BBB", "BB"], "matrix": matrix, "asset_correlation": 0.2}


def test_a_model_takes_a_stored_matrix_in_any_notation_and_repeats_its_warnings(
    module_client, model
):
    result = ask(module_client, portfolio=PORTFOLIO, model=model)
    assert result["expected_loss"] == pytest.approx(10)
    assert "withdrawals_removed" in codes(result)


def test_the_matrix_is_converted_to_the_models_period(module_client, model):
    result = ask(module_client, portfolio=PORTFOLIO, model=model | {"period": 0.5}, horizon=1)
    assert result["expected_loss"] == pytest.approx(10, rel=1e-3)
    assert "period_converted" in codes(result)


def test_a_stored_model_outlives_its_matrix(module_client, model):
    matrix = uploaded(module_client, "matrices", FILE)["id"]
    stored = uploaded(module_client, "models", model | {"matrix": matrix})
    module_client.delete(f"/v1/matrices/{matrix}")
    result = ask(module_client, portfolio=PORTFOLIO, model=stored["id"])
    assert result["expected_loss"] == pytest.approx(10)


@pytest.mark.parametrize(
    "change", [{"ratings": ["BB", "BBB"]}, {"ratings": ["A", "BBB", "BB"]}, {"matrix": "none"}]
)
def test_other_ratings_or_an_unknown_id_are_refused(module_client, model, change):
    problem = refusal(module_client, portfolio=PORTFOLIO, model=model | change)
    assert problem["errors"][0]["pointer"] == "/model/matrix"
