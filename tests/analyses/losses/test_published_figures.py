"""The factor model over HTTP, against figures that others have published."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import binom, norm

from tests.support.losses import ask, figures, of

# CCruncher's manual, test05: figures and their standard errors at 95%, 99% and 99.9%.
CCRUNCHER = {
    "var": ([252, 338, 442], [1.1, 2.2, 5.4]),
    "expected_shortfall": ([304.63, 383.82, 480.98], [0.5, 1.0, 2.7]),
}
# Hull and White (2004), "Valuation of a CDO and an nth to default CDS without Monte Carlo
# simulation", table 7, as in QuantLib's tests: spreads in basis points, by correlation.
HULL_WHITE = {0.1: [2279, 450, 89, 1], 0.3: [1487, 472, 203, 7]}
TRANCHES = list(pairwise([0, 0.03, 0.06, 0.1, 1]))
QUARTERS = np.arange(1, 21) / 4


def ccruncher_test05(client):
    pds = {"A": 0.05, "B": 0.1, "C": 0.2}
    counts = {"S1": [167, 166, 167], "S2": [167, 167, 166]}
    model = {
        "kind": "factor",
        "ratings": list(pds),
        "matrix": np.column_stack(
            [np.diag([1 - pd for pd in pds.values()]), [*pds.values()]]
        ).tolist(),
        "sectors": list(counts),
        "asset_correlation": {"S1": 0.16, "S2": 0.1225},
        "sector_correlation": 0.25,
        "copula": "t",
        "degrees_of_freedom": 15,
    }
    positions = [
        {"rating": rating, "sector": sector, "count": count, "exposure": 1, "lgd": 1}
        for sector, row in counts.items()
        for rating, count in zip(pds, row, strict=True)
    ]
    return ask(client, portfolio=of(*positions), model=model, method="exact")


def served_tranche_losses(client, pd, correlation):
    model = {
        "kind": "factor",
        "ratings": ["A"],
        "matrix": [[1 - pd, pd]],
        "asset_correlation": correlation,
    }
    portfolio = of({"rating": "A", "exposure": 100, "lgd": 0.6, "count": 100})
    tranches = [{"attachment": low, "detachment": high} for low, high in TRANCHES]
    result = ask(client, portfolio=portfolio, model=model, tranches=tranches)
    return [each["expected_loss"] for each in result["tranches"]]


def plain_tranche_losses(pd, correlation):
    factor, defaults = np.linspace(-9, 9, 721), np.arange(101)
    chance = norm.cdf((norm.ppf(pd) + correlation**0.5 * factor) / (1 - correlation) ** 0.5)
    mass = np.average(binom.pmf(defaults, 100, chance[:, None]), 0, norm.pdf(factor))
    return [mass @ np.clip((0.006 * defaults - a) / (d - a), 0, 1) for a, d in TRANCHES]


def spreads(lost):
    """Break-even spreads in basis points, from each tranche's expected loss by each quarter's end.

    Premiums are paid on the notional that is left. Defaults fall in the middle of their quarter,
    and pay the premium accrued until then.
    """
    protection = np.exp(-0.05 * (QUARTERS - 1 / 8)) @ np.diff(lost, axis=0, prepend=0)
    premiums = np.exp(-0.05 * QUARTERS) @ (1 - np.array(lost)) / 4 + protection / 8
    return (1e4 * protection / premiums).tolist()


def test_ccruncher_test05(module_client):
    result = ccruncher_test05(module_client)
    for name, (published, errors) in CCRUNCHER.items():
        assert (np.abs(np.subtract(figures(result, name), published)) < 3 * np.array(errors)).all()


@pytest.mark.parametrize("correlation", HULL_WHITE)
def test_hull_and_whites_table_7(module_client, correlation):
    # One draw serves the whole term, so each date is a single period with that date's PD.
    pds = 1 - np.exp(-0.01 * QUARTERS)
    found = spreads([served_tranche_losses(module_client, pd, correlation) for pd in pds])
    plain = spreads([plain_tranche_losses(pd, correlation) for pd in pds])
    assert found == pytest.approx(plain, rel=1e-6)
    # This is the tolerance that QuantLib's own test gives its exact models.
    assert found == pytest.approx(HULL_WHITE[correlation], rel=0.04, abs=1)
