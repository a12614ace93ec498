"""Asking for losses over HTTP, and small inputs to ask about."""

from itertools import product

import numpy as np
import pytest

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

LOAN_TERMS = [
    repayment | limit | side | recovery
    for repayment, limit, side, recovery in product(
        [
            {},
            {"maturity": 1.25},
            {"repayment": "linear", "maturity": 1.5},
            {"repayment": "annuity", "maturity": 4, "interest_rate": 0.3},
            {"schedule": [[0.25, 50], [1.5, 10], [1.75, 0]]},
            {"schedule": [[0, 5], [0.5, 30]], "maturity": 1.75},
        ],
        [{}, {"undrawn": 20, "ccf": 0.75}],
        [{}, {"side": "short"}],
        [{}, {"lgd_sd": 0.25}],
    )
]
"""Every combination of a position's terms."""

# One-year default rates of the CreditMetrics technical document, whose rows miss 100% by rounding.
SP_PD = {
    "AAA": 0,
    "AA": 0,
    "A": 6 / 10_000,
    "BBB": 18 / 10_000,
    "BB": 106 / 10_000,
    "B": 520 / 9_999,
    "CCC": 1979 / 10_001,
}


def of(*positions, **fields):
    return {"positions": list(positions), **fields}


def analysed(client, route, as_job=False, **request):
    """The answer of an analysis such as `what-ifs`, inline or as a job with the same method."""
    if as_job:
        path = "/v1/simulations" + (f"/{route}" if route != "losses" else "")
        return job_result(client, client.post(path, json={"method": "auto"} | request))
    response = client.post(f"/v1/{route}", json=request)
    assert response.status_code == 200, response.text
    return response.json()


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


def severities(result):
    return {warning["code"]: warning["severity"] for warning in result["warnings"]}


def questions(problem, option):
    """The choices that a refusal offers for each value of an option."""
    causes = [cause for cause in problem["errors"] if cause.get("option") == option]
    return {cause.get("value"): cause["choices"] for cause in causes}


def fallbacks(result):
    used = result["assumptions"]["fallbacks"]
    return {one["kind"]: (one.get("value"), one["positions"], one["exposure"]) for one in used}


def left_out(result):
    parts = result["assumptions"]["left_out"]
    return {part["cause"]: (part["positions"], part["exposure"]) for part in parts}


def figures(result, name):
    return [level[name] for level in result["risk"]]


def cdf_at(result, losses):
    curve = result["distribution"]
    below = np.searchsorted(curve["loss"], np.asarray(losses) + 1e-9, side="right")
    return np.append(0, curve["cdf"])[below]


def with_terms(positions):
    """The positions, each with another combination of loan terms."""
    order = np.random.default_rng(0).permutation(len(LOAN_TERMS))
    return [one | LOAN_TERMS[order[index % len(order)]] for index, one in enumerate(positions)]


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


def figures_apart(result, plain, is_normal):
    """Describe each figure that is over five standard errors from the plain simulation's."""
    mean_error = plain.std() / np.sqrt(len(plain))
    deviation_error = ((plain - plain.mean()) ** 2).std() / (2 * plain.std() * np.sqrt(len(plain)))
    for name, seen, error in (
        ("expected_loss", plain.mean(), mean_error),
        ("standard_deviation", plain.std(), deviation_error),
    ):
        if result[name] != pytest.approx(seen, abs=5 * error):
            yield f"{name} is {result[name]}, not {seen} ± {error}"
    if is_normal:
        return
    # An atom may be rounded or thinned to a neighbouring point of the curve.
    reach = 0.003 * np.ptp(plain) * (len(np.unique(plain)) > 500)
    levels = [0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 0.99, 0.997]
    for point in np.quantile(plain, levels, method="inverted_cdf"):
        seen = np.mean(plain <= point + 1e-9)
        error = np.sqrt(seen * (1 - seen) / len(plain))
        low, high = cdf_at(result, [point - reach, point + reach])
        if not low - 5 * error <= seen <= high + 5 * error:
            yield f"P(loss ≤ {point}) is {low} to {high}, not {seen} ± {error}"
