"""CreditRisk+ distributions against closed forms, Panjer's recursion and a plain simulation."""

import numpy as np
import pytest
from scipy import stats

from tests.support.gamma_poisson import default_counts, recursion, var_and_shortfall
from tests.support.losses import (
    FACTOR,
    MATRIX,
    RATINGS,
    ask,
    codes,
    figures,
    figures_apart,
    of,
    severities,
    small_book,
    with_terms,
)
from tests.support.uploads import uploaded

LEVELS = [0.5, 0.95, 0.999, 0.999999]
VARIANCES = {"north": 0.4, "south": 1.5}


def model(**variances):
    return {"kind": "creditrisk_plus", "sector_variances": variances or VARIANCES}


def loss(client, positions, variances=VARIANCES, **options):
    options = {"lgd": 1, "confidence": LEVELS} | options
    return ask(client, portfolio=of(*positions), model=model(**variances), **options)


def book(exposures, pds, weights):
    return [
        {"exposure": float(x), "pd": float(p), "loadings": dict(zip(VARIANCES, w, strict=True))}
        for x, p, w in zip(exposures, pds, weights.tolist(), strict=True)
    ]


def random_book(size, seed):
    rng = np.random.default_rng(seed)
    return (
        rng.integers(1, 30, size),
        rng.uniform(0, 0.05, size),
        rng.dirichlet([1] * 3, size)[:, :2],
    )


def count_law(mean, variance):
    if variance < 1e-11:
        return stats.poisson(mean)
    return stats.nbinom(1 / variance, 1 / (1 + variance * mean))


def count_measures(mean, variance, level):
    """VaR and shortfall of a count. Weighted by its size, it has a shape that is higher by 1."""
    law = count_law(mean, variance)
    var = law.ppf(level)
    if variance < 1e-11:
        # SciPy's Poisson `sf` is too rough in the far tail of a large mean.
        excess = np.arange(20 * np.sqrt(mean) + 20)
        return var, var + law.pmf(var + excess) @ excess / (1 - level)
    biased = stats.nbinom(1 / variance + 1, 1 / (1 + variance * mean))
    return var, var + (mean * biased.sf(var - 1) - var * law.sf(var)) / (1 - level)


@pytest.mark.parametrize("variance", [0, 1e-300, 1e-15, 1e-4, 0.3, 4, 100, 1000])
@pytest.mark.parametrize(("count", "pd"), [(1, 1e-12), (10, 0.001), (1000, 0.02), (10**7, 0.3)])
def test_equal_obligors_have_a_negative_binomial_count(module_client, variance, count, pd):
    position = {"exposure": 0.7, "pd": pd, "count": count, "sector": "all"}
    result = loss(module_client, [position], {"all": variance})
    mean = count * pd
    assert result["expected_loss"] == pytest.approx(0.7 * mean, rel=1e-12, abs=0)
    deviation = 0.7 * np.sqrt(mean + variance * mean**2)
    assert result["standard_deviation"] == pytest.approx(deviation, rel=1e-12, abs=0)
    var, shortfall = 0.7 * np.transpose([count_measures(mean, variance, at) for at in LEVELS])
    close = 4e-4 if result["accuracy"]["losses_rounded"] else 1e-6
    assert figures(result, "var") == pytest.approx(var, rel=close)
    assert figures(result, "expected_shortfall") == pytest.approx(shortfall, rel=close, abs=0)
    assert "coarse_loss_grid" not in codes(result)


def test_losses_on_a_common_unit_match_the_recursion(module_client):
    units, pds, weights = random_book(200, 1)
    result = loss(module_client, book(units * 2500, pds, weights), lgd=0.45)
    mass = recursion(units, pds, weights, VARIANCES.values(), 3000)
    var, shortfall = 1125 * np.transpose(
        [var_and_shortfall(mass, units @ pds, at) for at in LEVELS]
    )
    assert result["accuracy"]["losses_rounded"] is False
    assert result["accuracy"]["loss_step"] == pytest.approx(1125)
    assert figures(result, "var") == pytest.approx(var, rel=1e-12)
    assert figures(result, "expected_shortfall") == pytest.approx(shortfall, rel=1e-7)


@pytest.mark.parametrize("huge", [1e4 * np.pi, 1e9 * np.pi, 1e15 * np.pi])
@pytest.mark.parametrize("jitter", [0, 1e-7])
def test_one_huge_name_leaves_the_lower_levels_sharp(module_client, huge, jitter):
    units, pds, weights = random_book(200, 2)
    exposures = units * (1 + jitter * np.sin(np.arange(200)))
    positions = [*book(exposures, pds, weights), {"exposure": huge, "pd": 2e-4, "loadings": {}}]
    result = loss(module_client, positions, confidence=[0.5, 0.99, 0.999, 0.9999])
    mass = np.exp(-2e-4) * recursion(units, pds, weights, VARIANCES.values(), 2000)
    mean = units @ pds + 2e-4 * huge
    var, shortfall = np.transpose([var_and_shortfall(mass, mean, at) for at in (0.5, 0.99, 0.999)])
    assert figures(result, "var")[:3] == pytest.approx(var, rel=1e-3)
    assert figures(result, "expected_shortfall")[:3] == pytest.approx(shortfall, rel=1e-5)
    # The last level needs the huge name's default, and a quantile of the others.
    others, _ = var_and_shortfall(mass, 0, (0.9999 - np.exp(-2e-4)) / 2e-4)
    assert figures(result, "var")[3] == pytest.approx(huge + others, rel=3e-4)


def test_a_huge_name_beside_a_fine_grained_book(module_client):
    positions = [
        {"exposure": 1, "pd": 0.02, "count": 10**7, "sector": "all"},
        {"exposure": np.e * 1e7, "pd": 1e-5, "loadings": {}},
    ]
    result = loss(module_client, positions, {"all": 0.002}, confidence=[0.9, 0.999])
    var = count_law(2e5, 0.002).ppf(np.array([0.9, 0.999]) * np.exp(1e-5))
    assert figures(result, "var") == pytest.approx(var, rel=4e-4)


@pytest.mark.parametrize("size", [1, 1 + 1e-7 * np.pi])
def test_a_hedge_gives_a_difference_of_two_counts(module_client, size):
    positions = [
        {"exposure": 1, "pd": 0.05, "count": 400, "loadings": {}},
        {"exposure": size, "pd": 0.1, "count": 250, "side": "short", "loadings": {}},
    ]
    result = loss(module_client, positions)
    law, points = stats.skellam(20, 25), np.arange(-200, 200)
    var = law.ppf(LEVELS)
    excess = [law.pmf(points) @ np.maximum(points - one, 0) for one in var]
    assert figures(result, "var") == pytest.approx(var, abs=0.02)
    shortfall = var + excess / (1 - np.array(LEVELS))
    assert figures(result, "expected_shortfall") == pytest.approx(shortfall, abs=0.02)


def test_a_huge_name_and_a_small_hedge(module_client):
    positions = [
        {"exposure": 1, "pd": 0.05, "count": 400, "loadings": {}},
        {"exposure": 1, "pd": 0.1, "count": 50, "side": "short", "loadings": {}},
        {"exposure": 1e9 * np.pi, "pd": 1e-5, "loadings": {}},
    ]
    result = loss(module_client, positions, confidence=[0.5, 0.999])
    var = stats.skellam(20, 5).ppf(np.array([0.5, 0.999]) * np.exp(1e-5))
    assert figures(result, "var") == pytest.approx(var)


def test_a_huge_hedge_warns_of_a_coarse_grid(module_client):
    positions = [
        {"exposure": 1, "pd": 0.05, "count": 400, "loadings": {}},
        {"exposure": 1e9 * np.pi, "pd": 1e-9, "side": "short", "loadings": {}},
    ]
    assert severities(loss(module_client, positions))["coarse_loss_grid"] == "high"


@pytest.mark.parametrize("rows", [1, 3000])
def test_a_rare_default_shows_the_beta_law_of_its_lgd(module_client, rows):
    position = {"exposure": 100, "pd": 1e-4 / rows, "lgd": 0.4, "lgd_sd": 0.2, "loadings": {}}
    result = loss(module_client, [position] * rows, confidence=[0.99999])
    law = stats.beta(2, 3, scale=100)
    assert figures(result, "var") == pytest.approx([law.ppf(0.9)], rel=2e-3)
    shortfall = law.expect(lb=law.ppf(0.9), conditional=True)
    assert figures(result, "expected_shortfall") == pytest.approx([shortfall], rel=2e-3)


@pytest.mark.parametrize(("size", "paths"), [(12, 300_000), (1500, 20_000)])
def test_random_lgds_and_repayment_agree_with_a_simulation(module_client, size, paths):
    rng = np.random.default_rng(size)
    exposures, pds = rng.lognormal(size=size), rng.uniform(0.02, 0.2, size)
    weights, months = rng.dirichlet([1] * 3, size)[:, :2], rng.integers(3, 30, size)
    signs = np.where(np.arange(size) % 6 == 5, -1, 1)
    positions = [
        one
        | {"lgd": 0.4, "lgd_sd": 0.2, "maturity": month / 12, "repayment": "linear"}
        | {"side": "long" if sign > 0 else "short"}
        for one, month, sign in zip(book(exposures, pds, weights), months, signs, strict=True)
    ]
    result = loss(module_client, positions, horizon=2)
    both = 1 - (1 - pds) ** 2
    counts = default_counts(rng, both, weights, list(VARIANCES.values()), paths)
    path, name = (np.repeat(index, counts[counts > 0]) for index in counts.nonzero())
    month = rng.integers(0, 12, len(name)) + 12 * (rng.random(len(name)) > (pds / both)[name])
    owed = (signs * exposures)[name] * np.maximum(1 - (month + 0.5) / months[name], 0)
    plain = np.bincount(path, owed * rng.beta(2, 3, len(name)), paths)
    assert not list(figures_apart(result, plain, is_normal=False))


@pytest.mark.parametrize("kind", ["default", "count"])
@pytest.mark.parametrize("period", [1, 0.25])
def test_expected_losses_by_year_are_those_of_a_factor_model(module_client, kind, period):
    positions = with_terms(small_book(96))
    positions[::4] = [one | {"rating": None, "pd": 0.07} for one in positions[::4]]
    rated = model() | {"ratings": RATINGS, "matrix": MATRIX}
    options = {"portfolio": of(*positions), "horizon": 3, "term_structure": True, "loss": kind}
    ours, theirs = (
        ask(module_client, model=one | {"period": period}, method=method, **options)
        for one, method in ((rated, "exact"), (FACTOR, "normal"))
    )
    means = [[year["expected_loss"] for year in one["term_structure"]] for one in (ours, theirs)]
    assert means[0] == pytest.approx(means[1], rel=1e-7)


def test_one_draw_of_the_factor_lasts_for_the_horizon(module_client):
    position = {"exposure": 1, "pd": 0.02, "count": 500, "sector": "north"}
    result = loss(module_client, [position], horizon=3, term_structure=True, loss="count")
    for year in result["term_structure"]:
        law = count_law(500 * (1 - 0.98 ** year["horizon"]), 0.4)
        assert figures(year, "var") == list(law.ppf(LEVELS))
    assert any("drawn once" in warning["detail"] for warning in result["warnings"])


def test_tranches_are_those_of_the_negative_binomial_law(module_client):
    position = {"exposure": 1, "pd": 0.02, "count": 1000, "sector": "north"}
    tranches = [{"attachment": 0.015, "detachment": 0.035}]
    (found,) = loss(module_client, [position], lgd=0.5, tranches=tranches)["tranches"]
    law, counts = count_law(20, 0.4), np.arange(1000)
    assert found["hit_probability"] == pytest.approx(law.sf(30))
    assert found["expected_loss"] == pytest.approx(
        law.pmf(counts) @ ((counts - 30) / 40).clip(0, 1)
    )


def test_an_obligors_positions_default_together(module_client):
    parts = [{"obligor": "x", "exposure": size, "pd": 0.03} for size in (3, 4)]
    parts[1]["sector"] = "south"
    other = {"exposure": 2, "pd": 0.1, "count": 9, "sector": "south"}
    whole = {"exposure": 7, "pd": 0.03, "sector": "south"}
    split, joined = (loss(module_client, [*some, other]) for some in (parts, [whole]))
    for name in ("var", "expected_shortfall"):
        assert figures(split, name) == pytest.approx(figures(joined, name))


def test_each_of_many_distinct_pds_is_used_as_it_is(module_client):
    units, pds, weights = random_book(2000, 3)
    result = loss(module_client, book(units, pds, weights))
    variance = units**2 @ pds + list(VARIANCES.values()) @ ((units * pds) @ weights) ** 2
    assert result["standard_deviation"] == pytest.approx(np.sqrt(variance), rel=1e-12)
    assert "pds_pooled" not in codes(result)


@pytest.mark.parametrize("position", [{"pd": 0}, {"pd": 0.1, "lgd": 0}, {"rating": "D"}])
def test_nothing_to_lose(module_client, position):
    positions = [{"exposure": 5, "sector": "north"} | position]
    result = loss(module_client, positions, contributions=["position", "factor"])
    assert result["expected_loss"] == result["standard_deviation"] == 0
    assert figures(result, "var") == figures(result, "expected_shortfall") == [0] * 4
    assert ("nothing_at_risk" in codes(result)) == ("rating" in position)


def test_the_portfolio_of_the_r_package_gcpm(module_client, shared_data):
    content = (shared_data / "portfolios" / "gcpm_portfolio_pois.csv").read_bytes()
    id = uploaded(module_client, "portfolios", content)["id"]
    result = ask(
        module_client, portfolio=id, model=model(A=0.2, B=0.3, C=0.4), confidence=[0.99, 0.999]
    )
    assert result["expected_loss"] == pytest.approx(130.689e6, rel=1e-5)
    assert result["standard_deviation"] == pytest.approx(42.11e6, rel=3e-4)
    assert figures(result, "var") == pytest.approx([249.22e6, 303.34e6], rel=3e-4)
    assert figures(result, "expected_shortfall") == pytest.approx([272.94e6, 325.29e6], rel=3e-4)
    assert "poisson_defaults" in codes(result)
