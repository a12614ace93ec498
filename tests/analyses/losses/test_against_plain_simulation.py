"""Every engine against a simulation of each obligor in each period."""

import numpy as np
import pytest

from tests.support.losses import COUPLED, FACTOR, MATRIX, SECTORS, ask, cdf_at, small_book
from tests.support.plain_simulation import position_losses

PATHS = 50_000
VALUES = [1.04, 1.0, 0.9]
SOUTH = [[0.75, 0.15, 0.07, 0.03], [0.1, 0.7, 0.1, 0.1], [0.0, 0.2, 0.6, 0.2]]
ASYNCHRONOUS = {name: value for name, value in COUPLED.items() if name != "matrix"} | {
    "matrices": {"north": MATRIX, "south": SOUTH},
    "tendency": {"correlation": (0.3 + 0.7 * np.eye(6)).tolist()},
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
}
SHARED = small_book()
for twin, position in zip(small_book(6, seed=9), SHARED, strict=False):
    position["obligor"] = twin["obligor"] = position["id"]
    SHARED.append(twin | {"id": twin["id"] + "b"})
MATURITIES = [0.5, 1, 1.75, 4, None]
BOOKS = {
    "random LGD": (small_book(lgd_sd=[0.2, 0.1, None, 0.3]), None),
    "maturities": ([one | {"maturity": MATURITIES[i % 5]} for i, one in enumerate(SHARED)], None),
    "migration": (SHARED, VALUES),
    "all at once": (small_book(lgd_sd=[0.2, None], maturity=MATURITIES), VALUES),
}


def check_engines(client, model, positions, years, values=None):
    stored = client.post("/v1/models", json=model).json()
    plain = position_losses(model, positions, years, PATHS, 7, stored.get("tendency_law"), values)
    plain = plain.sum(axis=1)
    request = {"portfolio": {"positions": positions}, "model": stored["id"], "horizon": years}
    request |= {"loss": "migration", "rating_values": values} if values else {}
    # Errors of the plain simulation, which a sampled engine adds to.
    mean_error = plain.std() / np.sqrt(PATHS)
    deviation_error = ((plain - plain.mean()) ** 2).std() / (2 * plain.std() * np.sqrt(PATHS))
    levels = np.array([0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 0.99, 0.997])
    points = np.quantile(plain, levels, method="inverted_cdf")
    for method in (
        "normal",
        "conditional_normal",
        "conditional_multinomial",
        "exact",
        "monte_carlo",
    ):
        result = ask(client, **request, method=method)
        assert result["expected_loss"] == pytest.approx(plain.mean(), abs=5 * mean_error), method
        deviation = pytest.approx(plain.std(), abs=5 * deviation_error)
        assert result["standard_deviation"] == deviation, method
        if "normal" not in method:
            # An atom may be rounded or thinned to a neighbouring point of the curve.
            reach = 0.003 * np.ptp(plain) * (len(np.unique(plain)) > 500)
            for point in points:
                seen = np.mean(plain <= point + 1e-9)
                error = 5 * np.sqrt(seen * (1 - seen) / PATHS)
                low, high = cdf_at(result, [point - reach, point + reach])
                assert low - error <= seen <= high + error, (method, point)


@pytest.mark.parametrize("years", [1, 3])
@pytest.mark.parametrize("name", MODELS)
def test_default_losses(module_client, name, years):
    check_engines(module_client, MODELS[name], SHARED, years)


@pytest.mark.parametrize("name", ["class", "factor"])
@pytest.mark.parametrize("book", BOOKS)
def test_other_losses(module_client, name, book):
    positions, values = BOOKS[book]
    check_engines(module_client, MODELS[name], positions, 2, values)
