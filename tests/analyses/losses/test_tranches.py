"""Tranches over HTTP, against sums over a binomial mixture and over every outcome."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import binom, norm

from tests.support.losses import (
    COUPLED,
    FACTOR,
    METHODS,
    analysed,
    ask,
    codes,
    of,
    refusal,
    small_book,
)

PD, RHO = 0.03, 0.2
MODEL = {"kind": "factor", "ratings": ["A"], "matrix": [[1 - PD, PD]], "asset_correlation": RHO}
LOAN = {"rating": "A", "exposure": 1, "lgd": 0.6}
POOL = {"portfolio": of(LOAN | {"count": 100}), "model": MODEL}
BOUNDS = [(0, 0.03), (0.03, 0.06), (0.06, 0.12), (0.12, 1)]
FIGURES = ("expected_loss", "hit_probability")
Z = np.linspace(-9, 9, 1801)


def layers(*bounds):
    return [{"attachment": low, "detachment": high} for low, high in bounds]


def table(measures):
    return np.array([[each[name] for name in FIGURES] for each in measures["tranches"]])


def plain(names=100, factor=Z, bounds=BOUNDS):
    """The figures of `names` like loans. Losses are whole thousandths, so ties are exact."""
    chance = norm.cdf((norm.ppf(PD) + RHO**0.5 * np.asarray(factor)) / (1 - RHO) ** 0.5)
    defaults = np.arange(names + 1)
    mass = np.average(binom.pmf(defaults, names, chance[:, None]), 0, norm.pdf(factor))
    amounts = np.rint(1000 * names * np.array(bounds))
    return np.array(
        [
            (mass @ np.clip((600 * defaults - a) / (d - a), 0, 1), mass @ (600 * defaults > a))
            for a, d in amounts
        ]
    )


def about_tranches(result):
    return {one["code"]: one["detail"] for one in result["warnings"] if "tranche" in one["detail"]}


def assert_within_intervals(result, expected):
    for found, row in zip(result["tranches"], expected, strict=True):
        for name, value in zip(FIGURES, row, strict=True):
            low, high = found[f"{name}_interval"]
            assert 0 <= low <= found[name] <= high <= 1
            # The whole width is about four standard errors.
            assert abs(found[name] - value) < high - low < 0.02


def test_exact_tranches_are_those_of_a_binomial_mixture(module_client):
    result = ask(module_client, **POOL, tranches=layers(*BOUNDS))
    np.testing.assert_allclose(table(result), plain(), rtol=1e-6)
    assert result["warnings"] == []
    assert {
        name: value for name, value in result["tranches"][1].items() if name not in FIGURES
    } == {
        "attachment": 0.03,
        "detachment": 0.06,
        "total_exposure": 100,
        "attachment_amount": 3,
        "detachment_amount": 6,
    }
    assert "tranches" not in ask(module_client, **POOL)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "monte_carlo"},
        {"method": "monte_carlo", "importance_sampling": True},
        {"method": "conditional_multinomial"},
    ],
)
@pytest.mark.parametrize("exposure", [1, 0.1, 1234567.89])
def test_a_simulated_loss_at_the_attachment_is_no_hit(module_client, options, exposure):
    portfolio = of(*[LOAN | {"exposure": exposure}] * 100)
    result = ask(
        module_client, portfolio=portfolio, model=MODEL, tranches=layers(*BOUNDS), **options
    )
    assert_within_intervals(result, plain())


@pytest.mark.parametrize("method", ["exact", "conditional_normal"])
def test_sampled_scenarios_give_intervals(module_client, method):
    sectors = list("abcdef")
    model = MODEL | {"sectors": sectors, "sector_correlation": 0.999999}
    names, bounds = 600 if method == "exact" else 600_000, BOUNDS[1:]
    portfolio = of(*(LOAN | {"sector": name, "count": names // 6} for name in sectors))
    result = ask(
        module_client, portfolio=portfolio, model=model, method=method, tranches=layers(*bounds)
    )
    assert result["accuracy"]["scenarios"] == "sampled"
    if method == "exact":
        assert_within_intervals(result, plain(names, bounds=bounds))
        return
    factor = np.linspace(-9, 9, 400_001)
    loss = 0.6 * norm.cdf((norm.ppf(PD) + RHO**0.5 * factor) / (1 - RHO) ** 0.5)
    limit = [
        np.average([np.clip((loss - a) / (d - a), 0, 1), loss > a], 1, norm.pdf(factor))
        for a, d in bounds
    ]
    assert_within_intervals(result, limit)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [FACTOR, COUPLED], ids=["factor", "coupled"])
def test_tranches_that_cover_everything_share_out_the_loss(module_client, model, method):
    result = ask(
        module_client,
        portfolio=of(*small_book(240)),
        model=model,
        method=method,
        horizon=2,
        term_structure=True,
        tranches=layers(*BOUNDS),
    )
    assert result["term_structure"][-1]["tranches"] == result["tranches"]
    for year in result["term_structure"]:
        sizes = [one["detachment_amount"] - one["attachment_amount"] for one in year["tranches"]]
        mean, deviation = year["expected_loss"], year["standard_deviation"]
        if method == "normal":  # Its negative losses reach no tranche.
            mean = mean * norm.cdf(mean / deviation) + deviation * norm.pdf(mean / deviation)
        assert sizes @ table(year)[:, 0] == pytest.approx(mean, rel=0.005)


def test_a_model_with_its_own_law_has_tranches(module_client):
    chain = {
        "kind": "multivariate_chain",
        "ratings": ["A", "B"],
        "series": ["x", "y"],
        "matrices": {name: [[0.8, 0.1, 0.1], [0.2, 0.5, 0.3], [0, 0, 1]] for name in "xy"},
        "positive_weights": [[1, 0], [0, 1]],
        "state": {"x": "A", "y": "B"},
    }
    portfolio = of(
        {"id": "x", "rating": "A", "exposure": 70, "lgd": 1},
        {"id": "y", "rating": "B", "exposure": 30, "lgd": 1},
    )
    request = {"portfolio": portfolio, "model": chain, "tranches": layers((0, 0.3), (0.3, 1))}
    # Nothing defaults with 0.9 × 0.7. Beyond 30, x alone loses 40 of 70, and both lose all.
    expected = [(0.37, 0.37), (0.07 * 4 / 7 + 0.03, 0.1)]
    np.testing.assert_allclose(table(ask(module_client, **request)), expected)
    assert_within_intervals(ask(module_client, **request, method="monte_carlo"), expected)


def test_the_total_is_the_long_exposure_at_risk_and_gains_are_no_loss(module_client):
    portfolio = of(
        {"rating": "A", "exposure": 60, "lgd": 1, "obligor": "x"},
        {"rating": "A", "exposure": 10, "lgd": 1, "obligor": "x"},
        {"rating": "A", "exposure": 20, "lgd": 1, "undrawn": 20, "ccf": 0.5},
        {"rating": "A", "exposure": 50, "lgd": 1, "side": "short"},
        {"rating": "D", "exposure": 500, "lgd": 1},
        {"rating": "NR", "exposure": 700, "lgd": 1},
    )
    request = {
        "portfolio": portfolio,
        "model": MODEL | {"asset_correlation": 0},
        "unrated": "exclude",
        "tranches": layers((0, 0.2), (0.2, 0.5), (0.5, 1)),
    }
    outcomes = np.array(list(product([0, 1], repeat=3)))
    mass = np.where(outcomes, PD, 1 - PD).prod(axis=1)
    for loss, amounts, total in (("default", [70, 30, -50], 100), ("count", [1, 1, 0], 2)):
        result = ask(module_client, **request, loss=loss)
        assert {each["total_exposure"] for each in result["tranches"]} == {total}
        share = outcomes @ amounts / total
        expected = [
            (mass @ np.clip((share - a) / (d - a), 0, 1), mass @ (share > a))
            for a, d in ((0, 0.2), (0.2, 0.5), (0.5, 1))
        ]
        np.testing.assert_allclose(table(result), expected, rtol=1e-8)


@pytest.mark.parametrize("method", ["monte_carlo", "exact"])
def test_a_remote_tranche_is_told_from_one_out_of_reach(module_client, method):
    request = POOL | {"method": method, "paths": 10_000, "confidence": [0.9]}
    result = ask(module_client, **request, tranches=layers((0.59, 0.6), (0.6, 1)))
    remote, beyond = result["tranches"]
    ((code, detail),) = about_tranches(result).items()
    assert "the tranche 59–60%" in detail
    assert [beyond[name] for name in FIGURES] == [0, 0]
    assert code == ("rare_losses" if method == "exact" else "too_few_paths")
    if method == "monte_carlo":
        assert beyond["hit_probability_interval"] == [0, 0]
        for name in FIGURES:
            assert remote[f"{name}_interval"] == pytest.approx([0, 1 - 0.025**1e-4], rel=1e-3)


def test_a_warning_names_the_years_in_which_a_tranche_is_out_of_the_paths_reach(module_client):
    request = POOL | {"method": "monte_carlo", "paths": 5000, "confidence": [0.9], "horizon": 6}
    result = ask(module_client, **request, term_structure=True, tranches=layers((0.25, 1)))
    assert "25–100% (year 1" in about_tranches(result)["too_few_paths"]


def test_a_grid_too_coarse_for_an_attachment_is_warned_of(module_client):
    sizes = [1e6 * np.pi, 1e6 * np.e, 1e6 * 2**0.5]
    portfolio = of(*({"rating": "A", "exposure": size, "lgd": 1} for size in sizes))
    at_a_loss = sizes[1] / sum(sizes)
    bounds = layers((0, 0.1), (0.3, 0.5), (at_a_loss, 1))
    result = ask(module_client, portfolio=portfolio, model=MODEL, method="exact", tranches=bounds)
    assert result["accuracy"]["losses_rounded"]
    assert f"the tranche {100 * at_a_loss:.6g}–100%" in about_tranches(result)["coarse_loss_grid"]


def test_a_normal_law_across_single_defaults_is_warned_of(module_client):
    result = ask(module_client, **POOL, method="conditional_normal", tranches=layers((0, 0.03)))
    assert "normal_approximation" in about_tranches(result)


@pytest.mark.parametrize("position", [{"rating": "D"}, {"side": "short"}, {"exposure": 0}])
def test_without_long_exposure_tranches_have_no_size(module_client, position):
    result = ask(module_client, portfolio=of(LOAN | position), model=MODEL, tranches=layers((0, 1)))
    assert table(result).tolist() == [[0, 0]]
    assert result["tranches"][0]["total_exposure"] == 0
    assert "nothing_at_risk" in codes(result)


@pytest.mark.parametrize("loss", ["default", "count"])
def test_each_side_of_a_what_if_has_its_own_total(module_client, loss):
    added = [LOAN | {"count": 50}]
    answer = analysed(
        module_client, "what-ifs", **POOL, add=added, loss=loss, tranches=layers((0, 1))
    )
    for side, names in (("before", 100), ("after", 150)):
        (whole,) = answer[side]["tranches"]
        assert whole["total_exposure"] == names
        assert whole["expected_loss"] == pytest.approx(PD * (1 if loss == "count" else 0.6))
        assert whole["hit_probability"] == pytest.approx(plain(names)[0, 1])


def test_each_model_of_a_comparison_has_tranches(module_client):
    models = {"own": MODEL, "none": MODEL | {"asset_correlation": 0}}
    answer = analysed(
        module_client,
        "comparisons",
        portfolio=POOL["portfolio"],
        models=models,
        tranches=layers(*BOUNDS),
    )
    np.testing.assert_allclose(table(answer["results"]["own"]), plain(), rtol=1e-6)
    assert table(answer["results"]["none"])[1, 1] == pytest.approx(binom.sf(5, 100, PD))


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_a_stress_test_has_tranches_by_scenario_and_mixed(module_client, method):
    answer = analysed(
        module_client,
        "stress-tests",
        as_job=method == "monte_carlo",
        **POOL,
        method=method,
        seed=1,
        scenario_set={"any": None, "bad": {"factor": [2.5]}},
        weights={"any": 0.8, "bad": 0.2},
        tranches=layers(*BOUNDS),
    )
    bad = plain(factor=[2.5])
    mixed = 0.8 * plain() + 0.2 * bad
    for found, expected in ((answer["results"]["bad"], bad), (answer["weighted"], mixed)):
        if method == "exact":
            np.testing.assert_allclose(table(found), expected, rtol=1e-6)
        else:
            assert_within_intervals(found, expected)


@pytest.mark.parametrize(
    ("bounds", "field", "words"),
    [
        ((3, 7), "attachment", "For 3%, give 0.03"),
        ((0, 3), "detachment", "For 3%, give 0.03"),
        ((0.07, 0.03), "detachment", "must be above `attachment`"),
        ((0.03, 0.03), "detachment", "must be above `attachment`"),
        ((-0.1, 0.03), "attachment", "0"),
    ],
)
def test_bad_bounds_are_refused(module_client, bounds, field, words):
    (error,) = refusal(module_client, **POOL, tranches=layers((0, 1), bounds))["errors"]
    assert error["pointer"] == f"/tranches/1/{field}"
    assert words in error["detail"]
