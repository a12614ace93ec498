"""Asking for losses over HTTP, and small inputs to ask about."""

import numpy as np

from tests.support.jobs import job_result

INLINE_METHODS = ["normal", "conditional_normal", "conditional_multinomial", "exact", "auto"]
METHODS = [*INLINE_METHODS, "monte_carlo"]

RATINGS = ["high", "mid", "low"]
SECTORS = ["north", "south"]
MATRIX = [[0.85, 0.10, 0.04, 0.01], [0.08, 0.77, 0.11, 0.04], [0.02, 0.13, 0.70, 0.15]]
FACTOR = {"kind": "factor", "ratings": RATINGS, "matrix": MATRIX, "asset_correlation": 0.25}
COUPLED = {
    "kind": "coupled",
    "ratings": RATINGS,
    "sectors": SECTORS,
    "matrix": MATRIX,
    "common_weight": [[0.2, 0.5], [0.3, 0.4], [0.45, 0.25]],
    "tendency": {"correlation": [[1, 0.5, 0.3], [0.5, 1, 0.6], [0.3, 0.6, 1]]},
}


def ask(client, **request):
    """The result of a loss request: inline, or as a job for `monte_carlo`."""
    if request.get("method") == "monte_carlo":
        return job_result(client, client.post("/v1/simulations", json={"seed": 1} | request))
    response = client.post("/v1/losses", json=request)
    assert response.status_code == 200, response.text
    return response.json()


def refusal(client, route="/v1/losses", **request):
    response = client.post(route, json=request)
    assert response.status_code == 422, response.text
    return response.json()


def codes(result):
    return {warning["code"] for warning in result["warnings"]}


def figures(result, name):
    return [level[name] for level in result["risk"]]


def cdf_at(result, losses):
    curve = result["distribution"]
    below = np.searchsorted(curve["loss"], np.asarray(losses) + 1e-9, side="right")
    return np.append(0, curve["cdf"])[below]


def small_book(size=24, seed=5, **fields):
    """Unequal exposures and LGDs in every cell. `fields` maps a name to its values, in turn."""
    rng = np.random.default_rng(seed)
    return [
        {
            "id": f"p{index}",
            "rating": RATINGS[index % 3],
            "sector": SECTORS[index // 3 % 2],
            "exposure": float(rng.integers(1, 12) * 4),
            "lgd": float(rng.choice([0.25, 0.5, 0.75])),
            **{name: values[index % len(values)] for name, values in fields.items()},
        }
        for index in range(size)
    ]
