"""LGDs that rise with defaults, against closed forms and a plain simulation."""

from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

from tests.analyses.losses.test_against_plain_simulation import CHAIN, MODELS
from tests.support.losses import (
    FACTOR,
    MATRIX,
    RATINGS,
    analysed,
    ask,
    codes,
    figures,
    figures_apart,
    of,
    refusal,
    small_book,
    with_terms,
)
from tests.support.plain_simulation import exposure_at

CYCLICAL = {"lgd_model": "frye_jacobs"}
METHODS = ["auto", "monte_carlo"]
ONE_FACTOR = FACTOR | {"asset_correlation": 0.2}


def gaussian_lgd(chance, pd, lgd, rho):
    return ndtr(ndtri(chance) - (ndtri(pd) - ndtri(pd * lgd)) / np.sqrt(1 - rho)) / chance


def conditional_pd(pd, rho, factor):
    return ndtr((ndtri(pd) + np.sqrt(rho) * factor) / np.sqrt(1 - rho))


def plain_losses(positions, years, paths, factors=None, freedom=None, lasting=0):
    """Losses by (path, position) under `FACTOR`, drawing each obligor in each year.

    A rating's shift is the one that keeps its expected loss, here on a fine sample of the factor.
    """
    rng, rho = np.random.default_rng(11), FACTOR["asset_correlation"]
    quantile = stats.t(freedom).ppf if freedom else ndtri
    factor = rng.standard_normal((years, paths))
    for year in range(1, years):
        factor[year] = lasting * factor[year - 1] + np.sqrt(1 - lasting**2) * factor[year]
    factor = factor if factors is None else np.repeat([factors], paths, axis=0).T
    scale = np.sqrt(rng.chisquare(freedom, factor.shape) / freedom) if freedom else 1 + 0 * factor
    usual = stats.qmc.Sobol(2, seed=1).random(2**14).T
    usual = ndtri(usual[0]), np.sqrt(stats.chi2.ppf(usual[1], freedom) / freedom) if freedom else 1

    def score(threshold, factor, scale):
        return (threshold * scale + np.sqrt(rho) * factor) / np.sqrt(1 - rho)

    @cache
    def shift(threshold, lgd):
        scores = score(threshold, *usual)
        return optimize.brentq(lambda k: (ndtr(scores - k) - lgd * ndtr(scores)).sum(), 0, 9)

    losses, fates = np.zeros((paths, len(positions))), {}
    for index, position in enumerate(positions):
        own, lgd, sd = "pd" in position, position["lgd"], position.get("lgd_sd")
        rows = np.array([[1 - position["pd"], position["pd"]]] if own else MATRIX)
        or_worse = quantile(np.cumsum(rows[:, :0:-1], axis=1)[:, ::-1])
        shifts = np.array([shift(threshold, lgd) for threshold in or_worse[:, -1]])
        draws = fates.setdefault(position.get("obligor", index), rng.random((2, years, paths)))
        alive, rating = (
            np.arange(paths),
            np.full(paths, 0 if own else RATINGS.index(position["rating"])),
        )
        for year, (draw, time) in enumerate(zip(*draws, strict=True)):
            scores = score(or_worse[rating], factor[year, alive, None], scale[year, alive, None])
            moved = (ndtri(draw[alive, None]) < scores).sum(axis=1)
            ends = moved == len(rows)
            hit, scores = alive[ends], scores[ends, -1]
            lost = ndtr(scores - shifts[rating[ends]]) / ndtr(scores)
            alive, rating = alive[~ends], moved[~ends]
            if sd:
                size = lgd * (1 - lgd) / sd**2 - 1
                lost = rng.beta(lost * size, (1 - lost) * size + 1e-12)
            sign = -1 if position.get("side") == "short" else 1
            losses[hit, index] = sign * lost * exposure_at(position, year + time[hit])
    return losses


def with_own_pds(positions):
    rng = np.random.default_rng(0)
    return [
        {name: value for name, value in one.items() if name != "rating"}
        | {"pd": rng.uniform(0.01, 0.2)}
        for one in positions
    ]


PAIRS = [one | {"obligor": f"o{index % 12}"} for index, one in enumerate(small_book(24))]
BOOKS = {
    "one LGD": [one | {"lgd": 0.3} for one in small_book()],
    "own PDs": with_own_pds(small_book()),
    "screened": [one | {"asset_correlation": 0.25} for one in with_own_pds(small_book())],
    "rated, with own correlations": small_book(asset_correlation=[0.25]),
    "random LGDs": small_book(lgd_sd=[0.2, None, 0.1, 0.35]),
    "loan terms": with_terms(PAIRS),
}


@pytest.mark.parametrize("years", [1, 3])
@pytest.mark.parametrize("name", BOOKS)
def test_the_distribution_is_that_of_a_plain_simulation(module_client, name, years):
    plain = plain_losses(BOOKS[name], years, 60_000).sum(axis=1)
    request = {"portfolio": of(*BOOKS[name]), "model": FACTOR, "horizon": years}
    for method in METHODS:
        result = ask(module_client, **request, **CYCLICAL, method=method)
        assert not list(figures_apart(result, plain, is_normal=False)), method
    if name != "loan terms":  # Half of that book hedges the rest, which hides the difference.
        independent = ask(module_client, **request, method="monte_carlo")
        assert list(figures_apart(independent, plain, is_normal=False))


@pytest.mark.parametrize(("freedom", "factors"), [(5, None), (None, [2.5, 1]), (5, [1.5, 2])])
def test_t_copulas_and_stresses_against_a_plain_simulation(module_client, freedom, factors):
    positions = BOOKS["random LGDs"][:12] + BOOKS["own PDs"][12:]
    plain = plain_losses(positions, 2, 60_000, factors, freedom).sum(axis=1)
    model = FACTOR | ({"copula": "t", "degrees_of_freedom": freedom} if freedom else {})
    request = {"portfolio": of(*positions), "model": model, "horizon": 2, **CYCLICAL}
    request |= {"scenario": factors and {"factor": factors}, "expected_credit_loss": True}
    for method in METHODS:
        result = ask(module_client, **request, method=method)
        assert not list(figures_apart(result, plain, is_normal=False)), method
    error = plain.std() / np.sqrt(len(plain))
    assert result["expected_credit_loss"]["lifetime"] == pytest.approx(plain.mean(), abs=5 * error)


@pytest.mark.parametrize(("factors", "freedom"), [(None, None), (None, 5), ([2.5, 2.5], None)])
def test_a_lasting_cycle_against_a_plain_simulation(module_client, factors, freedom):
    positions = BOOKS["random LGDs"][:6] + BOOKS["own PDs"][6:9]
    plain = plain_losses(positions, 2 if factors else 4, 150_000, factors, freedom, 0.7).sum(axis=1)
    model = (
        FACTOR
        | {"autocorrelation": 0.7}
        | ({"copula": "t", "degrees_of_freedom": 5} if freedom else {})
    )
    request = {"portfolio": of(*positions), "model": model, "horizon": 2 if factors else 4}
    result = ask(
        module_client,
        **request,
        **CYCLICAL,
        scenario=factors and {"factor": factors},
        discount_rate=0,
    )
    assert not list(figures_apart(result, plain, is_normal=False))
    error = plain.std() / np.sqrt(len(plain))
    assert result["expected_credit_loss"]["lifetime"] == pytest.approx(plain.mean(), abs=4 * error)


@pytest.mark.parametrize(
    "position", [{"count": 10**6}, {"count": 20}, {"count": 20, "asset_correlation": 0.25}]
)
def test_each_period_takes_the_lgd_of_the_rating_held_then(module_client, position):
    """Counts of a cell, single obligors of a cell, and walked obligors, against two matrices."""
    factors, pds, held, mean = [3, 0], np.array(MATRIX)[:, -1], np.eye(3)[0], 0
    for factor in factors:
        worse = conditional_pd(np.cumsum(np.array(MATRIX)[:, :0:-1], axis=1)[:, ::-1], 0.25, factor)
        mean += held @ (worse[:, -1] * gaussian_lgd(worse[:, -1], pds, 0.3, 0.25))
        held = held @ -np.diff(worse, prepend=1)
    book = of({"rating": "high", "lgd": 0.3, "exposure": 1 / position["count"]} | position)
    request = {"portfolio": book, "model": FACTOR, "horizon": 2, "scenario": {"factor": factors}}
    result = ask(module_client, **request, **CYCLICAL, discount_rate=0)
    for found in (result["expected_loss"], result["expected_credit_loss"]["lifetime"]):
        assert found == pytest.approx(mean, rel=1e-4)
    drawn = ask(module_client, **request, **CYCLICAL, method="monte_carlo", paths=400_000)
    assert drawn["expected_loss"] == pytest.approx(mean, rel=3e-3)


def test_the_credit_loss_does_not_jump_at_a_tiny_autocorrelation(module_client):
    request = {"portfolio": of({"rating": "mid", "lgd": 0.3, "maturity": 10}), "discount_rate": 0}
    request |= {"scenario": {"factor": [2.5, 2.5]}, **CYCLICAL}
    without, tiny = (
        ask(module_client, **request, model=FACTOR | {"autocorrelation": each})[
            "expected_credit_loss"
        ]
        for each in (0, 1e-6)
    )
    assert tiny["lifetime"] == pytest.approx(without["lifetime"], rel=2e-3)


def test_matlabs_documented_lgd(module_client):
    factor = (ndtri(0.05) * np.sqrt(0.8) - ndtri(0.08)) / np.sqrt(0.2)
    request = {"portfolio": of({"pd": 0.08, "lgd": 0.4}), "model": ONE_FACTOR, **CYCLICAL}
    result = ask(module_client, **request, scenario={"factor": [factor]}, discount_rate=0)
    assert result["risk"][-1]["var"] == pytest.approx(0.3197, abs=5e-5)
    assert result["expected_loss"] == pytest.approx(0.05 * 0.3197, rel=2e-4)
    assert result["expected_credit_loss"]["allowance"] == pytest.approx(0.05 * 0.3197, rel=2e-4)


@pytest.mark.parametrize(
    ("lgd_model", "expected"),
    [
        ("independent", [4.5, 7.095, 34.2, 66.15, 47.89, 82.47]),
        ("frye_jacobs", [4.5, 8.324, 39.91, 85.30, 59.09, 110.96]),
    ],
)
def test_reference_values(module_client, lgd_model, expected):
    request = {"portfolio": of({"pd": 0.01, "count": 1000}), "model": ONE_FACTOR, "lgd": 0.45}
    request |= {"lgd_model": lgd_model, "confidence": [0.99, 0.999]}
    for options, tolerance in (({"paths": 2_000_000}, 3e-3), ({}, 1e-2)):
        result = analysed(
            module_client,
            "losses",
            bool(options),
            **request,
            **options,
            seed=0,
            method="conditional_multinomial" if options else "auto",
        )
        found = [result["expected_loss"], result["standard_deviation"], *figures(result, "var")]
        assert found + figures(result, "expected_shortfall") == pytest.approx(
            expected, rel=tolerance
        )


@pytest.mark.parametrize("method", METHODS)
def test_a_fine_grained_book_has_the_closed_form_tail(module_client, method):
    rows = [(0.002, 0.05), (0.002, 0.9), (0.03, 0.2), (0.03, 0.45), (0.03, 1), (0.1, 0)]
    book = of(*({"pd": pd, "lgd": lgd, "count": 10**7} for pd, lgd in rows))
    request = {"portfolio": book, "model": ONE_FACTOR, "confidence": [0.999], **CYCLICAL}
    request |= {"contributions": ["position"], "importance_sampling": method != "auto"}
    result = ask(module_client, **request, method=method)
    pd, lgd = np.array(rows).T
    chance = conditional_pd(pd, 0.2, ndtri(0.999))
    parts = 1e7 * chance * gaussian_lgd(chance, pd, lgd, 0.2)
    assert result["risk"][0]["var"] == pytest.approx(parts.sum(), rel=5e-3)
    by_key = {int(row["key"]): row["var"][0] for row in result["contributions"]["position"]}
    assert [by_key[index] for index in range(len(rows))] == pytest.approx(parts, rel=1e-2)


@pytest.mark.parametrize("method", METHODS)
def test_many_random_lgds_keep_their_beta_size_under_stress(module_client, method):
    """Small loans draw from tables or in pools. Given the factor, the moments are plain sums."""
    rng = np.random.default_rng(5)
    exposure, lgd = rng.uniform(1, 2, 3000), rng.uniform(0.08, 0.3, 3000)
    book = of(
        *(
            {"pd": 0.02, "exposure": e, "lgd": m, "lgd_sd": 0.18}
            for e, m in zip(exposure, lgd, strict=True)
        )
    )
    request = {"portfolio": book, "model": ONE_FACTOR, "scenario": {"factor": [3]}, **CYCLICAL}
    result = ask(module_client, **request, method=method)
    chance = conditional_pd(0.02, 0.2, 3)
    mean = gaussian_lgd(chance, 0.02, lgd, 0.2)
    square = mean**2 + mean * (1 - mean) * 0.18**2 / (lgd * (1 - lgd))
    assert result["expected_loss"] == pytest.approx(chance * exposure @ mean, rel=1e-3)
    deviation = np.sqrt(exposure**2 @ (chance * square - (chance * mean) ** 2))
    assert result["standard_deviation"] == pytest.approx(deviation, rel=0.012)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "chain"])
def test_every_model_keeps_its_expected_loss_and_gains_a_tail(module_client, name):
    book = of(*small_book(count=[20_000], maturity=[None, 1.5, 2.5]))
    request = {"portfolio": book, "model": MODELS[name], "horizon": 3, "term_structure": True}
    usual, cyclical = (
        ask(module_client, **request, method="monte_carlo", paths=30_000, lgd_model=each)
        for each in ("independent", "frye_jacobs")
    )
    for before, after in zip(usual["term_structure"], cyclical["term_structure"], strict=True):
        assert after["expected_loss"] == pytest.approx(before["expected_loss"], rel=6e-3)
        assert after["risk"][1]["var"] > 1.02 * before["risk"][1]["var"]


@pytest.mark.parametrize("name", ["loan terms", "screened"])
def test_contributions_against_a_plain_simulation(module_client, name):
    positions = [
        one | {"lgd": one["lgd"] ** 2, "lgd_sd": one.get("lgd_sd", 0) / 2} for one in BOOKS[name]
    ]
    plain = plain_losses(positions, 1, 400_000)
    total = plain.sum(axis=1)
    tail = plain[np.argsort(total)[-len(total) // 50 :]]
    request = {"portfolio": of(*positions), "model": FACTOR, "confidence": [0.98], **CYCLICAL}
    result = ask(
        module_client, **request, method="monte_carlo", paths=400_000, contributions=["position"]
    )
    rows = {row["key"]: row for row in result["contributions"]["position"]}
    centred = (plain - plain.mean(axis=0)) * ((total - total.mean()) / total.std())[:, None]
    for figure, draws in (
        ("expected_loss", plain),
        ("standard_deviation", centred),
        ("expected_shortfall", tail),
    ):
        found = np.array([rows[one["id"]][figure] for one in positions]).ravel()
        errors = draws.std(axis=0) / np.sqrt(len(draws))
        assert (np.abs(found - draws.mean(axis=0)) <= 5 * errors + 0.02 * np.abs(found)).all(), (
            figure
        )


def test_the_credit_loss_under_stress_takes_each_loans_own_lgd(module_client):
    """So many PDs are pooled. After the scenario's one year, LGDs are usual again on average."""
    rng = np.random.default_rng(3)
    pd, lgd = rng.uniform(0.001, 0.1, 400), rng.uniform(0.02, 1, 400)
    book = of(*({"pd": p, "lgd": m, "maturity": 2} for p, m in zip(pd, lgd, strict=True)))
    request = {"portfolio": book, "model": ONE_FACTOR, "discount_rate": 0, **CYCLICAL}
    result = ask(module_client, **request, scenario={"factor": [2.5]}, contributions=["position"])
    rows = sorted(result["contributions"]["position"], key=lambda row: int(row["key"]))
    chance = conditional_pd(pd, 0.2, 2.5)
    first = chance * gaussian_lgd(chance, pd, lgd, 0.2)
    assert [row["twelve_month"] for row in rows] == pytest.approx(first, rel=2e-4)
    assert [row["lifetime"] for row in rows] == pytest.approx(
        first + (1 - chance) * pd * lgd, rel=2e-4
    )
    usual = ask(module_client, **request)["expected_credit_loss"]
    assert usual["twelve_month"] == pytest.approx(pd @ lgd)


def test_a_migration_loss_takes_the_cyclical_lgd_in_default(module_client):
    request = {"portfolio": of({"rating": "mid", "lgd": 0.4}), "model": FACTOR, **CYCLICAL}
    request |= {"loss": "migration", "rating_values": [1.1, 1.05, 0.9], "scenario": {"factor": [2]}}
    lgd = gaussian_lgd(conditional_pd(0.04, 0.25, 2), 0.04, 0.4, 0.25)
    assert ask(module_client, **request)["risk"][-1]["var"] == pytest.approx(0.05 + lgd, rel=1e-4)


def test_extreme_pds_and_correlations_keep_the_expected_loss(module_client):
    for position, warns in (({"pd": 1}, False), ({"pd": 0.1, "asset_correlation": 0.995}, True)):
        book = of(position | {"lgd": 0.3, "count": 10}, {"pd": 0, "lgd": 0.5})
        result = ask(module_client, portfolio=book, model=FACTOR, method="monte_carlo", **CYCLICAL)
        assert result["expected_loss"] == pytest.approx(3 * position["pd"], rel=0.04)
        assert ("lgd_rise_limited" in codes(result)) == warns


def test_what_cannot_take_it_says_so(module_client):
    request = {"portfolio": of(*small_book()), **CYCLICAL}
    for method in ("exact", "normal", "conditional_normal"):
        problem = refusal(module_client, **request, model=FACTOR, method=method)
        assert problem["errors"][0]["pointer"] == "/method"
    assert refusal(module_client, **request, model=CHAIN)["errors"][0]["pointer"] == "/lgd_model"
    counted = ask(module_client, **request, model=FACTOR, loss="count")
    assert counted["method"] == "exact"
    assert counted["assumptions"]["options"]["lgd_model"] == "frye_jacobs"
