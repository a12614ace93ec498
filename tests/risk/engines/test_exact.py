"""The convolution against closed forms and a direct one, obligor by obligor."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from tests.support.losses import ask, cdf_at, codes, figures


def model_of(pds, rho):
    matrix = np.column_stack([np.diag(1 - np.array(pds)), pds]).tolist()
    ratings = [f"r{index}" for index in range(len(pds))]
    return {"kind": "factor", "ratings": ratings, "matrix": matrix, "asset_correlation": rho}


def direct(amounts, pds):
    masses = np.zeros(sum(amounts) + 1)
    masses[0] = 1
    for amount, pd in zip(amounts, pds, strict=True):
        masses = (1 - pd) * masses + pd * np.roll(masses, amount)
    return masses


def measures(masses, level):
    losses = np.arange(len(masses))
    var = np.searchsorted(np.cumsum(masses), level)
    return var, var + np.maximum(losses - var, 0) @ masses / (1 - level)


@pytest.mark.parametrize("pds", [[1e-6, 0.03], [0.45, 0.5], [0.55, 0.97], [0, 1]])
def test_series_and_product_at_every_probability(module_client, pds):
    amounts = np.random.default_rng(2).integers(1, 40, 150).tolist()
    positions = [{"rating": f"r{i % 2}", "exposure": one} for i, one in enumerate(amounts)]
    result = ask(module_client, portfolio={"positions": positions}, model=model_of(pds, 0), lgd=1)
    assert result["accuracy"]["losses_rounded"] is False
    expected = np.cumsum(direct(amounts, np.tile(pds, 75)))
    losses = np.array(result["distribution"]["loss"], dtype=int)
    assert result["distribution"]["cdf"] == pytest.approx(expected[losses], abs=1e-10)


@pytest.mark.parametrize("rho", [0.01, 0.3, 0.95, 0.999])
def test_the_binomial_mixture_at_every_correlation(module_client, rho):
    portfolio = {"positions": [{"rating": "r0", "count": 40}]}
    result = ask(module_client, portfolio=portfolio, model=model_of([0.02], rho), loss="count")

    def given(factor):
        pd = special.ndtr((special.ndtri(0.02) + np.sqrt(rho) * factor) / np.sqrt(1 - rho))
        return stats.norm.pdf(factor) * special.bdtr(np.arange(41), 40, pd)

    expected, _ = integrate.quad_vec(given, -9, 9, epsabs=1e-11, points=[2])
    assert cdf_at(result, np.arange(41)) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("method", ["auto", "conditional_normal", "conditional_multinomial"])
@pytest.mark.parametrize("rho", [0.12, "basel"])
def test_a_fine_grained_portfolio_tends_to_the_vasicek_limit(module_client, method, rho):
    size, pd = 1_000_000, 0.01
    portfolio = {"positions": [{"pd": pd, "count": size, "lgd": 1}]}
    result = ask(module_client, portfolio=portfolio, model=model_of([0.1], rho), method=method)
    # The Basel formula's tabulated value at a PD of 1%.
    rho = 0.192784 if rho == "basel" else rho
    factor = special.ndtri(figures(result, "confidence"))
    limit = special.ndtr((special.ndtri(pd) + np.sqrt(rho) * factor) / np.sqrt(1 - rho))
    assert figures(result, "var") == pytest.approx(size * limit, rel=0.003)


def test_a_dominant_obligor_leaves_the_low_levels_sharp(module_client):
    amounts = np.random.default_rng(3).integers(1, 30, 400).tolist()
    giant = 10**7 + np.pi
    positions = [{"rating": "r0", "exposure": one} for one in amounts]
    positions.append({"rating": "r1", "exposure": giant})
    model = model_of([0.05, 0.004], 0)
    result = ask(module_client, portfolio={"positions": positions}, model=model, lgd=1)
    small = direct(amounts, [0.05] * 400)
    for level in result["risk"][:2]:
        assert level["var"] == measures(small, level["confidence"] / 0.996)[0]
    assert result["risk"][2]["var"] == pytest.approx(giant, rel=1e-3)
    assert not codes(result)


@pytest.mark.parametrize("size", [3000, 80_000])
def test_many_unequal_loans_against_their_cumulants(module_client, size):
    """With hundreds of defaults, the Cornish-Fisher expansion is sharp."""
    exposures, pd = np.random.default_rng(4).lognormal(0, 0.5, size), 0.2
    file = "rating,exposure\n" + "\n".join(f"r0,{one:.9f}" for one in exposures)
    portfolio = module_client.post("/v1/portfolios", content=file).json()["id"]
    result = ask(module_client, portfolio=portfolio, model=model_of([pd], 0), lgd=1)
    first, second, third = ((exposures**power).sum() for power in (1, 2, 3))
    score = special.ndtri(figures(result, "confidence"))
    skew = (1 - 2 * pd) * third / second * (score**2 - 1) / 6
    expected = pd * first + np.sqrt(pd * (1 - pd) * second) * score + skew
    assert figures(result, "var") == pytest.approx(expected, rel=5e-4)


def test_one_loan_with_a_beta_lgd(module_client):
    portfolio = {"positions": [{"rating": "r0", "exposure": 100, "lgd": 0.4, "lgd_sd": 0.2}]}
    result = ask(module_client, portfolio=portfolio, model=model_of([0.1], 0.2))
    levels = 1 - (1 - np.array(figures(result, "confidence"))) / 0.1
    assert figures(result, "var") == pytest.approx(100 * stats.beta.ppf(levels, 2, 3), abs=0.02)
