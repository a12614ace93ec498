"""Every method, under every kind of model, against a simulation of each obligor in each period."""

from functools import partial

import numpy as np
import pytest
from pydantic import TypeAdapter

from app.resources.models.kinds import ModelIn
from tests.support.losses import (
    COUPLED,
    FACTOR,
    MATRIX,
    METHODS,
    RATINGS,
    SECTORS,
    analysed,
    ask,
    figures_apart,
    refusal,
    small_book,
    with_terms,
)
from tests.support.plain_simulation import position_losses

PATHS = 50_000
NAMED_METHODS = [method for method in METHODS if method != "auto"]
REFUSED_METHODS = {
    "multivariate_chain": ["normal", "conditional_normal", "conditional_multinomial"]
}

POSITIONS = small_book()
"""24 obligors, of which the first six have a second loan."""
for twin, position in zip(small_book(6, seed=9), POSITIONS, strict=False):
    position["obligor"] = twin["obligor"] = position["id"]
    POSITIONS.append(twin | {"id": twin["id"] + "b"})
SERIES = [position["id"] for position in POSITIONS[:6]]

SOUTH = [[0.75, 0.15, 0.07, 0.03], [0.1, 0.7, 0.1, 0.1], [0.0, 0.2, 0.6, 0.2]]
ASYNCHRONOUS = {name: value for name, value in COUPLED.items() if name != "matrix"} | {
    "matrices": {"north": MATRIX, "south": SOUTH},
    "tendency": {"correlation": (0.3 + 0.7 * np.eye(6)).tolist()},
}
MACRO_PROBIT = {
    "kind": "macro_probit",
    "ratings": RATINGS,
    "matrix": MATRIX,
    "centre": [2, 5],
    "slopes": [[-0.05, 0.2], [-0.1, 0.1], [-0.15, 0.05]],
    "residual_sd": 0.25,
    "macro": {
        "covariates": ["growth", "jobless"],
        "history": {
            "start": "2020-01-01",
            "months_per_step": 12,
            "values": {"growth": [3, 2, 0.5], "jobless": [4.5, 5, 6]},
        },
        "autoregression": {
            "components": ["growth", "jobless"],
            "intercept": [0.5, 2],
            "coefficients": [[0.5, 0.1], [-0.2, 0.7]],
            "covariance": [[4, -1], [-1, 1]],
        },
    },
}
INTENSITY = {
    "kind": "intensity",
    "ratings": RATINGS,
    "baseline": [[0, 0.12, 0.04, 0.01], [0.1, 0, 0.15, 0.04], [0.02, 0.18, 0, 0.17]],
    "frailty": {"downgrade": {"alpha": 4}, "upgrade": {"alpha": 8}},
}
WITH_COVARIATES = INTENSITY | {
    "obligor_covariates": [{"name": "sector", "labels": SECTORS}],
    "coefficients": {
        "downgrade": {"values": {"down": 0.8, "up": -0.6, "sector=south": 0.4}},
        "upgrade": {"values": {"down": -0.5, "sector=south": -0.3}},
    },
}
OWN, NEXT = np.eye(6), np.roll(np.eye(6), 1, axis=1)
CHAIN = {
    "kind": "multivariate_chain",
    "ratings": RATINGS,
    "series": SERIES,
    "matrices": {
        name: [*(SOUTH if index % 2 else MATRIX), [0, 0, 0, 1]] for index, name in enumerate(SERIES)
    },
    "positive_weights": (0.6 * OWN + 0.25 * NEXT).tolist(),
    "negative_weights": (0.05 * OWN + 0.1 * NEXT.T).tolist(),
    "state": dict.fromkeys(SERIES, "mid"),
}
MODELS = {
    "obligor": COUPLED,
    "cell": COUPLED | {"coupling": "cell"},
    "class": COUPLED | {"coupling": "class"},
    "asynchronous": ASYNCHRONOUS,
    "asynchronous cell": ASYNCHRONOUS | {"coupling": "cell"},
    "factor": FACTOR | {"asset_correlation": [0.3, 0.2, 0.1]},
    "sector factors": FACTOR | {"sectors": SECTORS, "sector_correlation": 0.4},
    "t copula": FACTOR | {"copula": "t", "degrees_of_freedom": 4},
    "lasting factors": FACTOR
    | {"sectors": SECTORS, "sector_correlation": 0.4, "autocorrelation": 0.8},
    "macro probit": MACRO_PROBIT,
    "intensity": INTENSITY,
    "intensity with covariates": WITH_COVARIATES,
    "chain": CHAIN,
}
PERTURBATIONS = {
    "class": {"common_weight": (1.2 * np.array(COUPLED["common_weight"])).tolist()},
    "factor": {"asset_correlation": [0.36, 0.24, 0.12]},
    "macro probit": {"residual_sd": 0.35},
    "intensity": {"frailty": {"downgrade": {"alpha": 3}, "upgrade": {"alpha": 8}}},
    "chain": {"positive_weights": (0.65 * OWN + 0.2 * NEXT).tolist()},
}
"""For one model of each kind, a modest change in how its obligors depend on each other."""

VALUES = [1.04, 1.0, 0.9]
MATURITIES = [0.5, 1, 1.75, 4, None]
PORTFOLIOS = {
    "random LGD": (small_book(lgd_sd=[0.2, 0.1, None, 0.3]), None),
    "maturities": (
        [one | {"maturity": MATURITIES[i % 5]} for i, one in enumerate(POSITIONS)],
        None,
    ),
    "migration": (POSITIONS, VALUES),
    "loan terms": (with_terms(POSITIONS), None),
    "loan terms and migration": (with_terms(POSITIONS), VALUES),
    "all at once": (small_book(lgd_sd=[0.2, None], maturity=MATURITIES), VALUES),
}
# The chain takes neither random LGDs nor a maturity before the horizon.
OTHER_LOSSES = [
    (name, portfolio)
    for name in PERTURBATIONS
    for portfolio in PORTFOLIOS
    if name != "chain" or portfolio == "migration"
]


def disagreements(client, model, positions, years, values=None, perturbation=None):
    """By method that the model takes, the figures that are not those of the plain simulation."""
    if "series" in model:
        positions = [one for one in positions if one.get("obligor") in model["series"]]
    plain = position_losses(model, positions, years, PATHS, 7, values).sum(axis=1)
    stored = client.post("/v1/models", json=model | (perturbation or {}))
    assert stored.status_code == 201, stored.text
    request = {"portfolio": {"positions": positions}, "model": stored.json()["id"]}
    request |= {"horizon": years}
    request |= {"loss": "migration", "rating_values": values} if values else {}
    found = {}
    for method in NAMED_METHODS:
        if method in REFUSED_METHODS.get(model["kind"], ()):
            assert refusal(client, **request, method=method)["errors"][0]["pointer"] == "/method"
        else:
            # Some of these books take `exact` longer than an inline answer may.
            run = (
                partial(analysed, client, "losses", True)
                if method == "exact"
                else partial(ask, client)
            )
            result = run(**request, method=method)
            found[method] = list(figures_apart(result, plain, is_normal="normal" in method))
    return found


def test_every_kind_of_model_has_a_case():
    kinds = set(TypeAdapter(ModelIn).json_schema()["discriminator"]["mapping"])
    kinds -= {"creditrisk_plus"}  # Its defaults are Poisson, so it has a plain simulation apart.
    assert {model["kind"] for model in MODELS.values()} == kinds
    assert {MODELS[name]["kind"] for name in PERTURBATIONS} == kinds


@pytest.mark.parametrize("years", [1, 3])
@pytest.mark.parametrize("name", MODELS)
def test_default_losses(module_client, name, years):
    found = disagreements(module_client, MODELS[name], POSITIONS, years)
    assert not any(found.values()), found


@pytest.mark.parametrize(("name", "portfolio"), OTHER_LOSSES)
def test_other_losses(module_client, name, portfolio):
    positions, values = PORTFOLIOS[portfolio]
    found = disagreements(module_client, MODELS[name], positions, 2, values)
    assert not any(found.values()), found


@pytest.mark.parametrize("name", PERTURBATIONS)
def test_a_perturbed_model_fails_under_every_method(module_client, name):
    change = PERTURBATIONS[name]
    found = disagreements(module_client, MODELS[name], POSITIONS, 2, perturbation=change)
    assert all(found.values()), found
