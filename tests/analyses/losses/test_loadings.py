"""Obligors with loadings and asset correlations of their own, and factors that last."""

import numpy as np
import pytest
from scipy import stats

from tests.support.losses import (
    COUPLED,
    FACTOR,
    MATRIX,
    RATINGS,
    SECTORS,
    analysed,
    ask,
    codes,
    figures,
    figures_apart,
    of,
    refusal,
    severities,
    small_book,
    with_terms,
)
from tests.support.plain_simulation import position_losses

NAMES = [*SECTORS, "east", "west"]
BETWEEN = [[1, 0.5, 0.2, -0.3], [0.5, 1, 0.4, 0], [0.2, 0.4, 1, 0.1], [-0.3, 0, 0.1, 1]]
SCALED = FACTOR | {"factors": NAMES, "factor_correlation": BETWEEN}
UNSCALED = {name: value for name, value in SCALED.items() if name != "asset_correlation"}
TAGGED = SCALED | {"factor_tags": {"sector": 0.8, "region": 0.5}}
T_COPULA = {"copula": "t", "degrees_of_freedom": 4}
VALUES = [1.04, 1.0, 0.9]


def loaded_book(size=30, own_pds=True, correlations=False):
    """Every obligor has loadings of its own, and with `own_pds` every other one a PD."""
    rng, positions = np.random.default_rng(size), small_book(size)
    for index, one in enumerate(positions):
        one["loadings"] = dict(zip(NAMES, rng.uniform(-0.15, 0.38, 4).tolist(), strict=True))
        if own_pds and index % 2:
            del one["rating"]
            one["pd"] = rng.uniform(0.005, 0.15)
        if correlations and index % 3:
            one["asset_correlation"] = rng.uniform(0.05, 0.6)
    return positions


def without_loadings(positions):
    return [{name: value for name, value in one.items() if name != "loadings"} for one in positions]


TAGS = [
    {"region": "east"},
    {"region": "west"},
    {"region": "west"},
    {"region": "east"},
    {"region": "east"},
]
CASES = {
    "as they are": (UNSCALED, loaded_book(), None),
    "scaled to the model": (SCALED | {"asset_correlation": "basel"}, loaded_book(), None),
    "scaled to the obligor": (UNSCALED, loaded_book(correlations=True), None),
    "t copula": (UNSCALED | T_COPULA, loaded_book(correlations=True), None),
    "lasting": (SCALED | {"autocorrelation": 0.7}, loaded_book(), None),
    "tags": (TAGGED, small_book(30, tags=TAGS), None),
    "one factor": (FACTOR, without_loadings(loaded_book(correlations=True)), None),
    "sectors": (
        FACTOR | {"sectors": SECTORS, "sector_correlation": 0.3},
        without_loadings(loaded_book(correlations=True)),
        None,
    ),
    "loan terms": (UNSCALED, with_terms(loaded_book()), None),
    "migration under a t copula": (
        TAGGED | T_COPULA | {"asset_correlation": [0.3, 0.2, 0.1]},
        small_book(30, tags=TAGS),
        VALUES,
    ),
    "migration": (UNSCALED, loaded_book(own_pds=False, correlations=True), VALUES),
}


@pytest.mark.parametrize("years", [1, 3])
@pytest.mark.parametrize("name", CASES)
def test_every_method_agrees_with_a_plain_simulation(module_client, name, years):
    model, positions, values = CASES[name]
    plain = position_losses(model, positions, years, 50_000, 3, values).sum(axis=1)
    request = {"portfolio": of(*positions), "model": model, "horizon": years}
    request |= {"loss": "migration", "rating_values": values} if values else {}
    for method in ("conditional_normal", "conditional_multinomial", "monte_carlo"):
        result = ask(module_client, **request, method=method)
        assert not list(figures_apart(result, plain, "normal" in method)), method
    if years == 1:
        result = analysed(module_client, "losses", True, **request, method="exact")
        assert not list(figures_apart(result, plain, is_normal=False))


def test_wrong_correlations_between_factors_would_be_noticed(module_client):
    plain = position_losses(SCALED, loaded_book(), 1, 50_000, 3).sum(axis=1)
    model = SCALED | {"factor_correlation": 0.6}
    result = ask(module_client, portfolio=of(*loaded_book()), model=model)
    assert list(figures_apart(result, plain, is_normal=False))


def test_a_large_book_with_many_factors_has_the_exact_mean_and_deviation(module_client):
    """The deviation follows from each pair's bivariate normal probability, by Mehler's series."""
    rng, size, names = np.random.default_rng(1), 1500, [f"f{number}" for number in range(300)]
    pd, exposure = rng.uniform(0.001, 0.05, size), rng.lognormal(size=size)
    weights = np.zeros((size, len(names)))
    for row in weights:
        row[rng.choice(len(names), 3, replace=False)] = rng.uniform(0.05, 0.3, 3)
    positions = [
        {"pd": p, "exposure": e, "loadings": {names[k]: row[k] for k in np.flatnonzero(row)}}
        for p, e, row in zip(pd, exposure, weights, strict=True)
    ]
    pairwise = weights @ (0.4 + 0.6 * np.eye(len(names))) @ weights.T
    np.fill_diagonal(pairwise, 0)
    point, variance = stats.norm.isf(pd), exposure**2 @ (pd * (1 - pd))
    before, hermite = np.zeros(size), np.ones(size)
    for order in range(1, 20):
        term = exposure * stats.norm.pdf(point) * hermite
        variance += term @ pairwise**order @ term / order
        before, hermite = hermite, (point * hermite - np.sqrt(order - 1) * before) / np.sqrt(order)
    model = UNSCALED | {"factors": names, "factor_correlation": 0.4}
    request = {"portfolio": of(*positions), "model": model, "lgd": 1}
    plain = ask(module_client, **request, method="monte_carlo")
    tilted = ask(module_client, **request, method="monte_carlo", importance_sampling=True)
    for result in (plain, tilted, ask(module_client, **request)):
        assert result["expected_loss"] == pytest.approx(pd @ exposure, rel=0.012)
        assert result["standard_deviation"] == pytest.approx(np.sqrt(variance), rel=0.025)
    low, high = plain["risk"][-1]["var_interval"]
    assert low < tilted["risk"][-1]["var"] < high
    assert tilted["accuracy"]["relative_error"] < plain["accuracy"]["relative_error"] / 3


@pytest.mark.parametrize("count", [1, 2000])
def test_rated_obligors_give_one_answer_walked_or_by_cell(module_client, count):
    """A simulation walks few obligors through the periods, and draws many by cell. `normal` has
    the moments from the cells' probabilities, either way.
    """
    book = of(
        *(one | {"count": count} for one in loaded_book(1200 if count == 1 else 30, own_pds=False))
    )
    request = {"portfolio": book, "model": UNSCALED, "horizon": 2}
    expected = ask(module_client, **request, method="normal")
    found = ask(module_client, **request, method="monte_carlo", importance_sampling=True)
    assert found["expected_loss"] == pytest.approx(expected["expected_loss"], rel=0.01)
    assert found["standard_deviation"] == pytest.approx(expected["standard_deviation"], rel=0.015)


def test_pooled_own_pds_keep_their_loadings(module_client):
    rng = np.random.default_rng(2)
    positions = [
        one
        | {"rating": None, "pd": rng.uniform(0.02, 0.04), "asset_correlation": 0.1 + index % 2 / 4}
        for index, one in enumerate(small_book(2400, tags=TAGS))
    ]
    positions = [{name: value for name, value in one.items() if value} for one in positions]
    plain = position_losses(TAGGED, positions, 1, 8000, 3).sum(axis=1)
    request = {"portfolio": of(*positions), "model": TAGGED, "expected_credit_loss": True}
    for method in ("conditional_normal", "monte_carlo"):
        result = ask(module_client, **request, method=method)
        assert not list(figures_apart(result, plain, "normal" in method)), method
        assert ("pds_pooled" in codes(result)) == ("normal" in method)
        mean = sum(one["pd"] * one["exposure"] * one["lgd"] for one in positions)
        assert result["expected_credit_loss"]["twelve_month"] == pytest.approx(mean, rel=1e-6)


def test_one_named_factor_is_the_single_factor_model(module_client):
    book = of(*small_book())
    named = ask(module_client, portfolio=book, model=FACTOR | {"factors": ["all"]})
    loaded = of(*small_book(loadings=[{"all": 0.5}]))
    unscaled = ask(
        module_client,
        portfolio=loaded,
        model=UNSCALED | {"factors": ["all"], "factor_correlation": None},
    )
    for result in (named, unscaled):
        assert result["method"] == "exact"
        expected = figures(ask(module_client, portfolio=book, model=FACTOR), "expected_shortfall")
        assert figures(result, "expected_shortfall") == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("model", "position", "words"),
    [
        (UNSCALED, {"loadings": {"north": 0.7, "south": 0.6}}, "127.0% of the obligor's variance"),
        (UNSCALED, {"loadings": {"north": 1}}, "set an `asset_correlation`"),
        (UNSCALED, {}, "needs its `loadings`"),
        (SCALED, {}, "needs its `loadings`"),
        (SCALED, {"loadings": {}}, "zero or cancel out"),
        (SCALED | {"factor_correlation": 1}, {"loadings": {"north": 1, "east": -1}}, "cancel out"),
    ],
)
def test_unfit_loadings_are_refused_at_their_position(module_client, model, position, words):
    good = {"rating": "mid", "loadings": {"west": 0.3}}
    problem = refusal(module_client, portfolio=of(good, {"rating": "mid"} | position), model=model)
    assert words in problem["detail"]
    assert [each["pointer"] for each in problem["errors"]] == ["/portfolio/positions/1/loadings"]


@pytest.mark.parametrize("own", [{"loadings": {}}, {"asset_correlation": 0}])
def test_obligors_without_systematic_risk_are_binomial(module_client, own):
    book = of({"pd": 0.1, "count": 50} | own)
    result = ask(module_client, portfolio=book, model=UNSCALED, lgd=1, contributions=["factor"])
    assert figures(result, "var") == stats.binom.ppf([0.95, 0.99, 0.999], 50, 0.1).tolist()
    assert [row["key"] for row in result["contributions"]["factor"]] == [None]


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"factor_correlation": -0.5}, "/factor_correlation", "positive semi"),
        ({"factor_correlation": [[1, 0], [0, 1]]}, "/factor_correlation", "per factor"),
        ({"sectors": SECTORS}, "/factors", "either"),
        ({"factors": None}, "/factor_correlation", "needs the names"),
        ({"factors": ["a", "a"]}, "/factors", "once"),
        ({"autocorrelation": 1}, "/autocorrelation", "0.999"),
    ],
)
def test_bad_models_are_refused(module_client, change, pointer, words):
    (error,) = refusal(module_client, "/v1/models", **SCALED | change)["errors"]
    assert error["pointer"] == pointer
    assert words in error["detail"]


def test_dependence_that_a_model_cannot_take_is_reported(module_client):
    for model, field in ((FACTOR, "loadings"), (COUPLED, "asset_correlation")):
        book = of(*loaded_book(own_pds=False, correlations=True))
        result = ask(module_client, portfolio=book, model=model, method="normal")
        ignored = [each for each in result["warnings"] if each["code"] == "dependence_ignored"]
        assert any(field in each["detail"] for each in ignored)
    independent = SCALED | {"factor_correlation": None}
    assert "factors_independent" in codes(ask(module_client, portfolio=book, model=independent))


@pytest.mark.parametrize("scenario", [{"north": [2.5]}, [{"west": -1, "north": 2.5}]])
def test_a_scenario_leaves_the_other_factors_conditional(module_client, scenario):
    """The expected loss has a closed form, since each latent variable stays normal."""
    positions, between = loaded_book(), np.array(BETWEEN)
    fixed = scenario[0] if isinstance(scenario, list) else {"north": 2.5}
    named = [NAMES.index(name) for name in fixed]
    weights = np.array([list(one["loadings"].values()) for one in positions])
    slopes = np.linalg.solve(between[np.ix_(named, named)], between[named] @ weights.T).T
    variance = 1 - np.einsum("on,nk,ok->o", slopes, between[named], weights)
    pd = [one.get("pd") or MATRIX[RATINGS.index(one["rating"])][-1] for one in positions]
    stressed = stats.norm.cdf((slopes @ [*fixed.values()] + stats.norm.ppf(pd)) / np.sqrt(variance))
    mean = stressed @ [one["exposure"] * one["lgd"] for one in positions]
    request = {"portfolio": of(*positions), "model": UNSCALED, "scenario": {"factor": scenario}}
    result = ask(module_client, **request, expected_credit_loss=True)
    assert result["expected_credit_loss"]["twelve_month"] == pytest.approx(mean, rel=1e-8)
    assert result["expected_loss"] == pytest.approx(mean, rel=3e-3)
    low, high = ask(module_client, **request, method="monte_carlo")["expected_loss_interval"]
    assert 2 * low - high < mean < 2 * high - low


def test_sectors_can_be_fixed_by_name(module_client):
    model = FACTOR | {"sectors": SECTORS, "sector_correlation": 0.5}
    request = {"portfolio": of({"rating": "mid", "sector": "south"}), "model": model, "lgd": 1}
    result = ask(module_client, **request, scenario={"factor": {"north": [2]}})
    expected = stats.norm.cdf((0.5 * 0.5 * 2 + stats.norm.ppf(0.04)) / np.sqrt(1 - 0.25**2))
    assert result["expected_loss"] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("model", "factor", "words"),
    [
        (SCALED, {"nowhere": [1]}, "no factor 'nowhere'"),
        (FACTOR, {"north": [1]}, "as a list"),
        (SCALED, {"north": [1], "east": [1, 2]}, "as many factors"),
        (SCALED, [{"north": 1}, {"east": 1}], "the same ones"),
        (SCALED, [[1, 2]], "each of 4 factors"),
        (SCALED | {"factor_correlation": 1}, {"north": [1], "east": [2]}, "determine each other"),
    ],
)
def test_bad_scenarios_are_refused(module_client, model, factor, words):
    book = of(*loaded_book())
    problem = refusal(module_client, portfolio=book, model=model, scenario={"factor": factor})
    assert any(words in each["detail"] for each in problem["errors"])
    assert problem["errors"][0]["pointer"].startswith("/scenario")


def test_a_stress_test_gives_the_matrices_of_the_portfolios_obligors(module_client):
    book = of(
        {"rating": "mid", "exposure": 3, "loadings": {"north": 0.6}},
        {"rating": "mid", "loadings": {"south": 0.2}},
    )
    scenarios = {"north": {"factor": {"north": [2]}}, "usual": None}
    answer = analysed(
        module_client, "stress-tests", portfolio=book, model=UNSCALED, lgd=1, scenario_set=scenarios
    )
    stressed, usual = answer["results"].values()
    assert usual["matrices"][0] == pytest.approx(np.array(MATRIX))
    assert stressed["matrices"][0][1][-1] == pytest.approx(stressed["expected_loss"] / 4, rel=1e-6)


def test_a_forecast_says_which_obligor_it_is_for(module_client):
    assert "loadings_assumed" in codes(analysed(module_client, "forecasts", model=SCALED))
    assert "needs a portfolio" in refusal(module_client, "/v1/forecasts", model=UNSCALED)["detail"]


@pytest.mark.parametrize(("years", "values"), [(1, None), (2, None), (1, VALUES)])
def test_contributions_by_position_and_by_factor(module_client, years, values):
    positions = loaded_book(40, own_pds=values is None)
    plain = position_losses(UNSCALED, positions, years, 150_000, 4, values)
    total = plain.sum(axis=1)
    tail = plain[np.argsort(total)[-len(total) // 20 :]]
    request = {"portfolio": of(*positions), "model": UNSCALED, "confidence": [0.95]}
    request |= {"horizon": years} | (
        {"loss": "migration", "rating_values": values} if values else {}
    )
    result = ask(
        module_client, **request, method="monte_carlo", contributions=["position", "factor"]
    )
    by_position, by_factor = (
        {row["key"]: row for row in rows} for rows in result["contributions"].values()
    )
    found = np.array([by_position[one["id"]]["expected_shortfall"][0] for one in positions])
    errors = tail.std(axis=0) / np.sqrt(len(tail))
    assert (np.abs(found - tail.mean(axis=0)) < 5 * errors + 0.02 * found).all()
    weights = np.array([list(one["loadings"].values()) for one in positions])
    shares = weights * (weights @ np.array(BETWEEN))
    expected = found @ (shares / shares.sum(axis=1, keepdims=True))
    assert [by_factor[name]["expected_shortfall"][0] for name in NAMES] == pytest.approx(expected)
    assert expected.sum() == pytest.approx(result["risk"][0]["expected_shortfall"])


def test_a_what_if_meets_the_same_random_numbers_on_both_sides(module_client):
    added = {"pd": 0.02, "exposure": 1, "lgd": 0.5, "loadings": {"east": 0.5}}
    request = {"portfolio": of(*loaded_book(200)), "model": UNSCALED, "add": [added]}
    change = analysed(module_client, "what-ifs", True, **request, method="monte_carlo")["change"]
    assert change["expected_loss"] == pytest.approx(0.01, rel=0.1)


FINE_GRAINED = {"portfolio": of({"pd": 0.01, "count": 10**8, "exposure": 1e-6}), "lgd": 1}


@pytest.mark.parametrize(
    ("autocorrelation", "expected"), [(0, [2.9701, 20.67, 24.37]), (0.5, [2.9479, 26.60, 31.47])]
)
def test_a_lasting_cycle_has_its_reference_values(module_client, autocorrelation, expected):
    model = FACTOR | {"asset_correlation": 0.2, "autocorrelation": autocorrelation}
    result = ask(module_client, **FINE_GRAINED, model=model, horizon=3)
    risk = result["risk"][-1]
    found = [result["expected_loss"], risk["var"], risk["expected_shortfall"]]
    assert found == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize("factor", [[2], {"north": [2]}])
def test_a_stress_fades_over_the_rest_of_a_loans_life(module_client, factor):
    """Given the first year's factor, the second year's latent variable is still normal."""
    model = FACTOR | {"sectors": SECTORS, "sector_correlation": 1, "autocorrelation": 0.6}
    book = of({"pd": 0.02, "maturity": 2, "sector": "south", "lgd": 1})
    result = ask(
        module_client, portfolio=book, model=model, scenario={"factor": factor}, discount_rate=0
    )
    first, second = (
        stats.norm.cdf((0.5 * kept * 2 + stats.norm.ppf(0.02)) / np.sqrt(1 - 0.25 * kept**2))
        for kept in (1, 0.6)
    )
    assert result["expected_credit_loss"]["lifetime"] == pytest.approx(first + (1 - first) * second)


def test_the_autocorrelation_is_that_over_a_year(module_client):
    model = FACTOR | {"period": 0.5, "autocorrelation": 0.36}
    result = ask(module_client, portfolio=of({"pd": 0.19, "lgd": 1}), model=model)
    point = stats.norm.ppf(0.9)
    survival = stats.multivariate_normal.cdf(
        [point, point], cov=[[1, 0.15], [0.15, 1]], abseps=1e-9
    )
    assert result["expected_loss"] == pytest.approx(1 - survival, rel=1e-6)


def test_short_periods_thin_the_tail_and_say_so(module_client):
    book = of({"pd": 0.01, "count": 1000, "lgd": 1})
    for period, var in ((1, 142), (0.25, 89), (1 / 12, 62)):
        model = FACTOR | {"asset_correlation": "basel", "period": period}
        result = ask(module_client, portfolio=book, model=model)
        assert result["risk"][-1]["var"] == pytest.approx(var, abs=1)
        assert severities(result).get("short_periods") == (None if period == 1 else "high")
    for autocorrelation in (0.01, 0.5):
        model = FACTOR | {"period": 0.25, "autocorrelation": autocorrelation}
        result = ask(module_client, portfolio=book, model=model, method="normal")
        assert ("short_periods" in codes(result)) == (autocorrelation < 0.1)
    result = ask(module_client, portfolio=of({"rating": "mid", "maturity": 0.5}), model=FACTOR)
    assert not any("shorter" in each["detail"] for each in result["warnings"])


def test_a_factor_of_zero_is_called_a_median_year(module_client):
    request = {"portfolio": of({"rating": "BBB", "lgd": 1}), "model": "sp-factor"}
    usual, median, bad = (
        ask(module_client, **request, scenario=each)
        for each in (None, {"factor": [0]}, {"factor": [1]})
    )
    assert median["expected_loss"] / usual["expected_loss"] == pytest.approx(1 / 3, abs=0.02)
    assert ["median_scenario" in codes(each) for each in (usual, median, bad)] == [
        False,
        True,
        False,
    ]


def test_a_book_of_own_pds_needs_no_ratings(module_client):
    book = of(*(one | {"maturity": 3} for one in loaded_book() if "pd" in one))
    scenarios = {"bad": {"factor": {"north": [2]}}, "usual": None}
    request = {"portfolio": book, "scenario_set": scenarios, "discount_rate": 0.02}
    for model in (SCALED, UNSCALED):
        bare = {name: value for name, value in model.items() if name not in ("ratings", "matrix")}
        with_ratings, without = (
            analysed(module_client, "stress-tests", **request, model=each)["results"]["bad"]
            for each in (model, bare)
        )
        for field in ("risk", "expected_credit_loss"):
            assert with_ratings[field] == without[field]
        assert "no ratings" in refusal(module_client, "/v1/forecasts", model=bare)["detail"]
    rated = of({"rating": "BBB", "loadings": {"east": 0.3}})
    assert "`pd`" in refusal(module_client, portfolio=rated, model=bare)["detail"]


def test_a_stored_correlation_matrix_brings_its_names(module_client):
    rows = [[name, *row] for name, row in zip(NAMES, BETWEEN, strict=True)]
    text = "\n".join(",".join(map(str, row)) for row in [["", *NAMES], *rows])
    stored = module_client.post("/v1/correlations", content=text).json()["id"]
    request = {"portfolio": of(*loaded_book()), "method": "normal"}
    expected = ask(module_client, **request, model=SCALED)["standard_deviation"]
    for names in (None, NAMES[::-1]):
        model = SCALED | {"factors": names, "factor_correlation": stored}
        kept = module_client.post("/v1/models", json=model).json()
        assert kept["factors"] == (names or NAMES)
        found = ask(module_client, **request, model=kept["id"])["standard_deviation"]
        assert found == pytest.approx(expected, rel=1e-3)
    lacking = SCALED | {"factors": ["north", "moon"], "factor_correlation": stored}
    assert "no factor 'moon'" in refusal(module_client, "/v1/models", **lacking)["detail"]


def test_importance_sampling_finds_the_tail_that_any_one_bad_year_makes(module_client):
    """Years are independent, so minus the logarithm of survival is a sum of three like terms."""
    edges = np.linspace(0, 3, 300_001)
    factor = (np.sqrt(0.8) * stats.norm.ppf(-np.expm1(-edges)) - stats.norm.ppf(0.01)) / np.sqrt(
        0.2
    )
    yearly = np.diff(stats.norm.cdf(factor))
    total = np.fft.irfft(np.fft.rfft(yearly, 2**20) ** 3)
    var = -100 * np.expm1(-(np.searchsorted(np.cumsum(total), 0.999) + 2) * edges[1])
    request = FINE_GRAINED | {"model": FACTOR | {"asset_correlation": 0.2}, "horizon": 3}
    result = ask(module_client, **request, method="monte_carlo", importance_sampling=True)
    low, high = result["risk"][-1]["var_interval"]
    assert 2 * low - high < var < 2 * high - low
    assert result["accuracy"]["relative_error"] < 0.007


@pytest.mark.parametrize(
    "other",
    [
        {"count": 100_000, "pd": 1e-5, "loadings": {"b": 0.85}},
        {"count": 200_000, "pd": 3e-5, "loadings": {"a": -0.65}},
        {"count": 50_000, "pd": 0.01, "loadings": {"a": -0.45}},
    ],
)
def test_importance_sampling_finds_a_second_tail(module_client, other):
    """The reference is the fine-grained loss on a grid of both factors."""
    rows = [{"count": 50_000, "pd": 0.01, "loadings": {"a": 0.45}}, other]
    axis = np.arange(-7.5, 7.5, 0.01)
    factors, losses = {"a": axis[:, None], "b": axis}, np.zeros((len(axis), len(axis)))
    for row in rows:
        ((name, weight),) = row["loadings"].items()
        score = (weight * factors[name] + stats.norm.ppf(row["pd"])) / np.sqrt(1 - weight**2)
        losses += row["count"] * stats.norm.cdf(score)
    order = np.argsort(-losses.ravel())
    masses = np.outer(*[0.01 * stats.norm.pdf(axis)] * 2).ravel()[order]
    shortfall = np.diff(np.cumsum(masses).clip(max=1e-3), prepend=0) @ losses.ravel()[order] / 1e-3
    request = {"portfolio": of(*rows), "model": {"kind": "factor", "factors": ["a", "b"]}, "lgd": 1}
    for seed in range(6):
        result = ask(
            module_client, **request, method="conditional_multinomial", seed=seed, paths=30_000
        )
        assert result["risk"][-1]["expected_shortfall"] == pytest.approx(shortfall, rel=5e-3)


def test_the_credit_loss_under_a_lasting_cycle_is_not_sampled(module_client):
    """Survival over three years is a trivariate normal probability."""
    book = of({"pd": 0.002, "maturity": 3, "lgd": 1})
    result = ask(
        module_client, portfolio=book, model=FACTOR | {"autocorrelation": 0.6}, discount_rate=0
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    first, second, third = np.meshgrid(nodes, nodes, nodes, indexing="ij")
    second = 0.6 * first + 0.8 * second
    survival = 1
    for factor in (first, second, 0.6 * second + 0.8 * third):
        survival = survival * stats.norm.cdf((stats.norm.isf(0.002) - 0.5 * factor) / np.sqrt(0.75))
    lifetime = 1 - survival @ weights @ weights @ weights / weights.sum() ** 3
    found = result["expected_credit_loss"]
    assert [found["twelve_month"], found["lifetime"]] == pytest.approx([0.002, lifetime], rel=1e-7)
    rated = {
        "portfolio": of(*small_book()),
        "model": FACTOR | {"autocorrelation": 0.6},
        "horizon": 2,
    }
    result = ask(module_client, **rated, discount_rate=0)
    assert result["expected_credit_loss"]["lifetime"] == pytest.approx(
        result["expected_loss"], rel=1e-7
    )


def test_sector_map_renames_the_sectors_that_factor_tags_go_by(module_client):
    model = SCALED | {"factor_tags": {"sector": 1}}
    mapped, direct = (
        ask(
            module_client,
            portfolio=of({"pd": 0.1, "sector": name}),
            model=model,
            sector_map={"x": "east"},
            scenario={"factor": {"EAST": [2]}},
        )
        for name in ("x", "east")
    )
    assert mapped["expected_loss"] == direct["expected_loss"] > 0.2
