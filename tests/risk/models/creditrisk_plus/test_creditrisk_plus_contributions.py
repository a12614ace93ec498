"""CreditRisk+ contributions against their definition, and against a plain simulation."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from tests.support.contributions import column
from tests.support.gamma_poisson import default_counts
from tests.support.losses import MATRIX, RATINGS, ask, figures, of, small_book, with_terms

VARIANCES = {"north": 0.4, "south": 1.5}
MODEL = {"kind": "creditrisk_plus", "sector_variances": VARIANCES}
LEVELS = [0.3, 0.9, 0.999]


def contributions(client, positions, model=MODEL, **options):
    options = {"lgd": 1, "confidence": LEVELS, "contributions": ["position", "factor"]} | options
    return ask(client, portfolio=of(*positions), model=model, **options)


def by_factor(result, name):
    rows = {row["key"]: row[name] for row in result["contributions"]["factor"]}
    return np.array([rows[key] for key in (*VARIANCES, None)])


def by_definition(losses, chances, level):
    """Contributions to VaR and shortfall, from each outcome's losses by part."""
    total = losses.sum(axis=1).round(9)
    order = np.argsort(total)
    var = total[order][np.searchsorted(np.cumsum(chances[order]), level)]
    at, beyond = chances * (total == var), chances * (total > var)
    tail = beyond + at * (1 - level - beyond.sum()) / at.sum()
    return at @ losses / at.sum(), tail @ losses / (1 - level)


def assert_sums(result, close=1e-7):
    for rows in result["contributions"].values():
        for name in ("expected_loss", "standard_deviation"):
            assert sum(row[name] for row in rows) == pytest.approx(result[name], rel=1e-9)
        for name in ("var", "expected_shortfall"):
            total = np.sum([row[name] for row in rows], axis=0)
            assert total == pytest.approx(figures(result, name), rel=close, abs=1e-9)


def test_contributions_by_position_and_sector_are_those_of_all_outcomes(module_client):
    # Four streams of defaults: a and b in the north, b in the south, and a specific hedge c.
    positions = [
        {"id": "a1", "obligor": "a", "exposure": 5, "pd": 0.3, "sector": "north"},
        {"id": "a2", "obligor": "a", "exposure": 2, "pd": 0.3, "side": "short"},
        {"id": "b", "exposure": 2, "pd": 0.2, "count": 2, "loadings": {"north": 0.5, "south": 0.5}},
        {"id": "c", "exposure": 1, "pd": 0.1, "side": "short", "loadings": {}},
    ]
    result = contributions(module_client, positions)
    a, b, south, c = np.array(list(product(range(18), range(18), range(20), range(9)))).T
    chances = stats.nbinom(1 / 0.4, 1 / (1 + 0.4 * 0.5)).pmf(a + b) * stats.binom.pmf(a, a + b, 0.6)
    chances *= stats.nbinom(1 / 1.5, 1 / (1 + 1.5 * 0.2)).pmf(south) * stats.poisson(0.1).pmf(c)
    views = [
        (lambda name: column(result, name, positions), [5 * a, -2 * a, 2 * (b + south), -c]),
        (lambda name: by_factor(result, name), [3 * a + 2 * b, 2 * south, -c]),
    ]
    for found, parts in views:
        losses = np.transpose(parts)
        centred = losses.sum(axis=1) - chances @ losses.sum(axis=1)
        deviation = (chances * centred) @ losses / np.sqrt(chances @ centred**2)
        assert found("expected_loss") == pytest.approx(chances @ losses, rel=1e-8)
        assert found("standard_deviation") == pytest.approx(deviation, rel=1e-8)
        for index, level in enumerate(LEVELS):
            var, shortfall = by_definition(losses, chances, level)
            assert found("var")[:, index] == pytest.approx(var, rel=1e-6)
            assert found("expected_shortfall")[:, index] == pytest.approx(shortfall, rel=1e-6)
    assert by_factor(result, "exposure") == pytest.approx([5, 2, -1])


@pytest.mark.parametrize("lgd_sd", [0, 0.2])
def test_contributions_agree_with_a_plain_simulation(module_client, lgd_sd):
    rng, size, paths = np.random.default_rng(4), 20, 400_000
    exposures, pds = rng.lognormal(size=size), rng.uniform(0.05, 0.5, size)
    weights = rng.dirichlet([0.5] * 3, size)[:, :2]
    positions = [
        {"id": str(at), "exposure": exposures[at], "pd": pds[at], "lgd": 0.4, "lgd_sd": lgd_sd}
        | {"loadings": dict(zip(VARIANCES, weights[at], strict=True))}
        for at in range(size)
    ]
    result = contributions(module_client, positions, confidence=[0.95])
    counts = default_counts(rng, pds, weights, list(VARIANCES.values()), paths)
    which = np.repeat(np.arange(counts.size), counts.ravel())
    lgds = rng.beta(2, 3, len(which)) if lgd_sd else np.full(len(which), 0.4)
    losses = np.bincount(which, lgds, counts.size).reshape(counts.shape) * exposures
    total, (var,) = losses.sum(axis=1), figures(result, "var")
    assert np.mean(total > var) == pytest.approx(0.05, abs=4 * np.sqrt(0.05 / paths))
    for name, chosen in (
        ("var", np.abs(total / var - 1) < 0.01),
        ("expected_shortfall", total > var),
    ):
        error = losses[chosen].std(axis=0) / np.sqrt(chosen.sum())
        apart = column(result, name, positions)[:, 0] - losses[chosen].mean(axis=0)
        assert (np.abs(apart) < 4.5 * error).all()
    assert_sums(result)


def test_like_obligors_with_random_lgds_share_a_var_of_one_default_evenly(module_client):
    position = {"exposure": 10, "pd": 1e-4, "lgd": 0.4, "lgd_sd": 0.2, "sector": "north"}
    positions = [position | {"id": str(at)} for at in range(200)]
    result = contributions(module_client, positions, confidence=[0.99])
    assert column(result, "var", positions) == pytest.approx(result["risk"][0]["var"] / 200, 0.02)
    assert_sums(result)


@pytest.mark.parametrize("huge", [0, 1e9 * np.pi])
@pytest.mark.parametrize("loss", ["default", "count"])
def test_contributions_add_up_with_every_loan_term(module_client, huge, loss):
    positions = with_terms(small_book(96))
    positions = [one | {"obligor": str(at % 24)} for at, one in enumerate(positions)]
    positions += [{"exposure": huge, "pd": 2e-4, "lgd": 1, "sector": "south"}]
    positions += [{"exposure": 7, "rating": "D", "lgd": 1}]
    result = contributions(
        module_client,
        positions,
        MODEL | {"ratings": RATINGS, "matrix": MATRIX},
        horizon=2,
        loss=loss,
        confidence=[0.5, 0.99, 0.999999, 0.5],
        contributions=["position", "obligor", "rating", "factor"],
    )
    assert_sums(result, 1e-6)


def test_contributions_by_factor_are_paged_and_exported(module_client):
    positions = [{"exposure": 3, "pd": 0.1, "loadings": {"north": 0.5, "south": 0.25}}]
    request = {"portfolio": of(*positions), "model": MODEL, "lgd": 0.5}
    route = "/v1/losses/contributions?by=factor"
    page = module_client.post(f"{route}&limit=2", json=request).json()
    rest = module_client.post(page["next"], json=request).json()
    means = {row["key"]: row["expected_loss"] for row in page["items"] + rest["items"]}
    assert means == pytest.approx({"north": 0.075, "south": 0.0375, None: 0.0375})
    assert len(module_client.post(f"{route}&format=csv", json=request).text.splitlines()) == 4
    assert module_client.post(f"{route}&format=xlsx", json=request).content.startswith(b"PK")
