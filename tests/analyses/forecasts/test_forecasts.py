import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from app.analyses.forecasts.schemas import ForecastRequest
from app.resources.models.examples import EXAMPLES
from tests.support.losses import codes
from tests.support.macro import answered, quarterly_series, refused
from tests.support.probit import probit_matrices, probit_thresholds

PROBIT = EXAMPLES["macro_probit"]["value"]
MATRIX = [[0.9, 0.08, 0.02], [0.1, 0.8, 0.1]]
FACTOR = {"kind": "factor", "ratings": ["A", "B"], "matrix": MATRIX, "asset_correlation": 0.1}
LINK = {
    "macro": {"covariates": ["growth"]},
    "regression": {"intercept": 0.5, "slopes": [-0.4], "residual_sd": 0.7},
}


def squared(matrix):
    return np.vstack([matrix, [0, 0, 1]])


def test_a_factor_path_gives_each_periods_matrix_and_their_product(module_client):
    scenario = {"factor": [0, 1]}
    answer = answered(module_client, "forecasts", model=FACTOR, horizon=2, scenario=scenario)
    first, second = answer["matrices"]
    expected = [[0.845552, 0.120936, 0.033512], [0.046071, 0.799481, 0.154448]]
    np.testing.assert_allclose(second, expected, atol=1e-6)
    product = first @ squared(second)
    np.testing.assert_allclose(answer["cumulative_matrices"], [first, product])
    curves = answer["pd_curves"]
    np.testing.assert_allclose(np.array(curves["cumulative_pd"])[:, 1], product[:, -1])
    np.testing.assert_allclose(np.cumsum(curves["marginal_pd"], axis=1), curves["cumulative_pd"])
    np.testing.assert_allclose(answer["event_correlations"]["default"], 0, atol=1e-12)
    assert (answer["years"], answer["warnings"]) == ([1, 2], [])


def test_event_correlations_are_those_of_the_bivariate_normal(module_client):
    correlations = answered(module_client, "forecasts", model=FACTOR)["event_correlations"]
    for event, cell, chance in (("default", 0, 0.02), ("downgrade", 0, 0.1), ("upgrade", 1, 0.1)):
        joint = multivariate_normal(cov=[[1, 0.1], [0.1, 1]]).cdf(norm.ppf([chance, chance]))
        expected = (joint - chance**2) / (chance * (1 - chance))
        assert correlations[event][cell][cell] == pytest.approx(expected, abs=1e-5)
    assert correlations["upgrade"][0] == [None, None]


def test_a_coupled_models_correlation_follows_from_its_weights(module_client):
    model = module_client.get("/v1/models/oecd-coupled").json()
    sector = model["sectors"][1]
    answer = answered(module_client, "forecasts", model="oecd-coupled", sectors=[sector])
    assert answer["event_correlations"]["cells"] == [f"{sector}/IG", f"{sector}/SG"]
    assert list(answer["by_sector"]) == [sector]
    # Two downgrades are correlated only where both obligors follow the common component.
    within = np.diag(answer["event_correlations"]["downgrade"])
    np.testing.assert_allclose(within, np.array(model["common_weight"])[:, 1] ** 2, atol=1e-6)


def test_a_linked_factor_keeps_its_residual_random(module_client):
    scenario = quarterly_series(module_client, 2030, growth=[-1, -2, -3, -2])
    answer = answered(module_client, "forecasts", model=FACTOR | LINK, scenario=scenario)
    distance = norm.isf(0.02) - np.sqrt(0.1) * (0.5 + 0.4 * 2)
    assert answer["matrices"][0][0][-1] == pytest.approx(norm.sf(distance / np.sqrt(0.9 + 0.049)))
    assert answer["event_correlations"]["default"][0][0] > 0.005


def test_a_macro_probit_matches_a_plain_simulation_of_its_var(module_client):
    var = {
        "components": ["GDP growth"],
        "intercept": [0.4],
        "coefficients": [[0.8]],
        "covariance": [[4]],
    }
    model = PROBIT | {"macro": PROBIT["macro"] | {"autoregression": var}}
    answer = answered(module_client, "forecasts", model=model, horizon=3)

    rng, growth, product = np.random.default_rng(1), 2.8, np.eye(2, 3)
    thresholds = probit_thresholds(np.array(PROBIT["matrix"])) * np.hypot(1, 0.15)
    for _ in range(3):
        growth = 0.4 + 0.8 * growth + 2 * rng.normal(size=(200_000, 1))
        shifts = (growth - 2) * [-0.05, -0.1] + 0.15 * rng.normal(size=(200_000, 1))
        matrices = probit_matrices(thresholds, shifts)
        product = product[..., :2] @ matrices + product * [0, 0, 1]
    np.testing.assert_allclose(answer["matrices"][2], matrices.mean(axis=0), rtol=0.01)
    np.testing.assert_allclose(answer["cumulative_matrices"][2], product.mean(axis=0), rtol=0.01)
    rate = product[:, 1, 2]
    expected = rate.var() / (rate.mean() * (1 - rate.mean()))
    assert answer["event_correlations"]["default"][1][1] == pytest.approx(expected, rel=0.03)
    assert codes(answer) == {"macro_paths_drawn", "forecast_sampled"}


def test_the_documented_example_works(module_client):
    (example,) = ForecastRequest.model_config["json_schema_extra"]["examples"]
    marginal = answered(module_client, "forecasts", **example)["pd_curves"]["marginal_pd"][4]
    assert marginal[0] > marginal[1] > marginal[2]


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        ({"model": FACTOR, "horizon": 1.5}, "/horizon"),
        ({"model": FACTOR, "scenario": "nothing"}, "/scenario"),
        ({"model": FACTOR, "sectors": ["mining"]}, "/sectors"),
        ({"model": PROBIT, "scenario": {"factor": [1]}}, "/scenario"),
        ({"model": PROBIT, "as_of": "1990-01-01"}, "/as_of"),
        ({"model": PROBIT | {"macro": {"covariates": ["x"]}}}, "/scenario"),
        ({"model": PROBIT | {"centre": []}}, "/model/centre"),
        ({"model": PROBIT | {"slopes": [[1]]}}, "/model/slopes"),
        (
            {"model": PROBIT | {"macro": PROBIT["macro"] | {"covariates": ["x"]}}},
            "/model/macro/history",
        ),
        ({"model": FACTOR | {"macro": LINK["macro"]}}, "/model/regression"),
        (
            {"model": FACTOR | LINK | {"sectors": ["a", "b"], "sector_correlation": 0.5}},
            "/model/sector_correlation",
        ),
    ],
)
def test_a_bad_request_names_its_place(module_client, body, pointer):
    assert refused(module_client, "forecasts", **body)[0] == pointer
