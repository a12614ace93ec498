from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.stats import chi2

from app.core.problems import InvalidInput
from app.core.progress import unobserved
from app.risk.history.observations import CENSORED, Selection
from app.risk.models.intensity.fit.estimator import IntensityEstimator
from app.risk.models.intensity.fit.likelihood import with_frailty
from app.risk.models.intensity.fit.problem import IntensityFitOptions, IntensityFitProblem
from app.risk.models.intensity.fit.run import fit_intensity
from app.risk.models.intensity.transitions import (
    BY_DIRECTION,
    PAPER_COEFFICIENTS,
    PAPER_FRAILTY,
    PAPER_REMAINDER,
    pairs_of,
    transition_masks,
)
from app.risk.ratings.scale import LETTERS, NOTCHES
from app.risk.scenarios.macro_series import Covariate, MacroSeries
from tests.support.histories import history_of
from tests.support.intensity import (
    BASELINE,
    FIRST_MONTH,
    Truth,
    frailty_history,
    macro_series,
    simulated_spells,
)

TRUE_SLOPES = {
    "downgrade": {"assets": -2e-7, "kind=bank": 0, "up": -0.9, "down": 1.1, "x0": -0.3},
    "upgrade": {"assets": 1e-7, "kind=bank": 0.4, "up": -0.5, "down": -0.5, "x0": 0.2},
}


def problem_of(spells, series=None, **options):
    covariates = [Covariate(name) for name in series.columns] if series else []
    usual = {"macro": series, "covariates": covariates, "coefficient_groups": BY_DIRECTION}
    return IntensityFitProblem.of(spells, IntensityFitOptions(**usual | options))


def fitted(spells, series=None, **options):
    return fit_intensity(problem_of(spells, series, **options))


def codes(fit):
    return [warning.code for warning in fit.warnings]


def terms_of(fit, group):
    return {term.covariate: term for term in fit.coefficients[group].terms}


def rich_history(obligors, years, baseline=BASELINE):
    """Spells and their macro series, with withdrawals, rating momentum, a categorical obligor
    covariate and a numeric one in the millions."""
    rng = np.random.default_rng(7)
    series = macro_series(rng, years, 1)
    assets, bank = rng.uniform(0, 4e6, obligors), rng.random(obligors) < 0.3
    slopes = {
        name: [group[name] for group in TRUE_SLOPES.values()] for name in TRUE_SLOPES["upgrade"]
    }
    truth = Truth(
        np.outer(series.columns["x0"][36:], slopes["x0"]),
        np.outer(assets, slopes["assets"]) + np.outer(bank, slopes["kind=bank"]),
        slopes["up"],
        slopes["down"],
        baseline,
        withdrawal=0.05,
    )
    covariates = {"assets": assets, "kind": np.where(bank, "bank", "firm").astype(object)}
    return simulated_spells(rng, truth, None, covariates, LETTERS[: len(baseline)]), series


def poisson_rows(spells, series):
    """The spells as data for a Poisson regression: a row per spell, month and momentum state."""
    rows = []
    for index in range(len(spells)):
        start, end, lapse = spells.start[index], spells.end[index], spells.start[index] + 12
        inner = [cut for cut in (*range(int(start), int(end) + 1), lapse) if start < cut < end]
        cuts = sorted({start, end, *inner})
        for low, high in pairwise(cuts):
            recent = spells.previous_move[index] * (high <= lapse)
            rows.append(
                {
                    "origin": spells.origin[index],
                    "to": spells.destination[index] if high == end else CENSORED,
                    "years": (high - low) / 12,
                    "assets": spells.covariates["assets"][index],
                    "kind=bank": float(spells.covariates["kind"][index] == "bank"),
                    "up": float(recent == -1),
                    "down": float(recent == 1),
                    "x0": series.columns["x0"][int(low) - series.first_month],
                }
            )
    return pl.DataFrame(rows)


def test_without_frailty_it_is_a_poisson_regression():
    restless = np.array([[0, 0.5, 0.1, 0], [0.7, 0, 0.5, 0.1], [0.1, 0.9, 0, 0.3]])
    spells, series = rich_history(300, 4, restless)
    fit, rows = fitted(spells, series, momentum=True), poisson_rows(spells, series)
    labels, states, total = list(fit.model.terms.labels), (*spells.ratings, "D"), 0
    for group in fit.model.coefficient_groups:
        pairs = np.argwhere(group.transitions & (fit.model.baseline > 0))
        stacked = pl.concat(
            rows.filter(origin=origin).with_columns(event=pl.col("to") == to, pair=index)
            for index, (origin, to) in enumerate(pairs)
        )
        units = np.array([1e6, 1, 1, 1, 1])
        covariates = (stacked[labels].to_numpy() - fit.model.centres) / units
        design = np.hstack([np.eye(len(pairs))[stacked["pair"]], covariates])
        events, years = stacked["event"].to_numpy(), stacked["years"].to_numpy()
        peer = sm.GLM(events * 1.0, design, sm.families.Poisson(), exposure=years).fit(tol=1e-12)
        terms, cut = fit.coefficients[group.name].terms, len(pairs)
        assert_allclose(group.coefficients * units, peer.params[cut:], atol=1e-6)
        assert_allclose([t.standard_error for t in terms] * units, peer.bse[cut:], rtol=1e-5)
        assert_allclose([t.p_value for t in terms], peer.pvalues[cut:], rtol=1e-3)
        assert_allclose(np.log(fit.model.baseline[*pairs.T]), peer.params[:cut], atol=1e-6)
        errors = {(b.origin, b.destination): b.log_standard_error for b in fit.baselines}
        assert_allclose([errors[states[h], states[j]] for h, j in pairs], peer.bse[:cut], rtol=1e-5)
        joint = peer.wald_test(np.eye(design.shape[1])[cut:], scalar=True)
        assert fit.coefficients[group.name].wald_test.statistic == pytest.approx(
            joint.statistic, 1e-4
        )
        total += peer.llf - np.log(years[events]).sum()
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(total, abs=1e-6)


def test_without_covariates_it_is_events_over_time_at_risk():
    spells, _ = frailty_history(8, 200, years=3)
    moved, counts = spells.destination != CENSORED, np.zeros((7, 8))
    np.add.at(counts, (spells.origin[moved], spells.destination[moved]), 1)
    years = np.bincount(spells.origin, spells.years)
    assert_allclose(fitted(spells).model.baseline, counts / years[:, None])


def test_the_frailty_likelihood_has_exact_derivatives():
    problem = problem_of(*rich_history(150, 4), momentum=True, frailty_groups=PAPER_FRAILTY)
    likelihood, terms = problem.likelihood(), [with_frailty] * 2
    start = likelihood.start() + np.random.default_rng(9).normal(0, 0.2, likelihood.size)
    start[likelihood.alphas] = 2
    point = likelihood.at(start, terms)

    def value_and_gradient(parameters):
        moved = likelihood.at(parameters, terms)
        return np.append(moved.value, moved.gradient)

    numerical = approx_fprime(start, value_and_gradient, 1e-6)
    assert_allclose(numerical, np.vstack([point.gradient, point.hessian]), atol=2e-4)


def test_known_slopes_and_baselines_are_recovered():
    fit = fitted(*rich_history(8000, 10), momentum=True)
    misses = [
        (term.estimate - slopes[label]) / term.standard_error
        for group, slopes in TRUE_SLOPES.items()
        for label, term in terms_of(fit, group).items()
    ]
    assert chi2.sf(np.square(misses).sum(), len(misses)) > 0.001
    at_centres = np.exp(np.dot(list(TRUE_SLOPES["downgrade"].values()), fit.model.centres))
    assert_allclose(np.diag(fit.model.baseline, 1), np.diag(BASELINE, 1) * at_centres, rtol=0.12)


def test_frailty_is_recovered_over_thirty_histories():
    ratios, slopes, contrasts = [], [], []
    for seed in range(30):
        problem = problem_of(*frailty_history(seed, 3000), frailty_groups={"d": "downgrades"})
        estimator = IntensityEstimator(likelihood := problem.likelihood(), unobserved)
        estimator.add_frailty()
        parameters = estimator.point.parameters
        ratios.append(np.exp(parameters[likelihood.alphas[0]]) / 23.6)
        slopes.append(parameters[likelihood.slopes[0, 0]] / likelihood.scales[0])
        one_down = parameters[likelihood.baselines][likelihood.destination == likelihood.origin + 1]
        contrasts.append(one_down - one_down.mean())
    assert 0.9 < np.median(ratios) < 1.5
    assert np.mean(slopes) == pytest.approx(-0.3, abs=0.015)
    true_logs = np.log(np.diag(BASELINE, 1))
    assert_allclose(np.mean(contrasts, axis=0), true_logs - true_logs.mean(), atol=0.03)


@pytest.fixture(scope="module")
def frail():
    return problem_of(*frailty_history(1, 3000), frailty_groups=BY_DIRECTION)


@pytest.fixture(scope="module")
def exact(frail):
    return fit_intensity(frail)


def test_frailty_is_reported_with_its_interval_path_and_test(exact):
    for name, alpha in {"downgrade": 23.6, "upgrade": 52}.items():
        group = exact.frailty[name]
        assert group.alpha_interval[0] < alpha < group.alpha_interval[1]
        assert group.test.p_value < 0.01
        assert group.years == list(range(1982, 2005))
        assert (np.diff([group.low, group.mean, group.high], axis=0) > 0).all()
        assert group.mean[0] == pytest.approx(1, abs=1e-6)
    assert exact.frailty_test.statistic > exact.frailty["downgrade"].test.statistic


def test_the_interval_ends_where_the_profile_likelihood_has_fallen_by_half_a_chi_square(
    frail, exact
):
    likelihood = frail.likelihood()
    free = IntensityEstimator(likelihood, unobserved).free
    free[likelihood.alphas[1]] = True
    for end in exact.frailty["downgrade"].alpha_interval:
        start = likelihood.start()
        start[likelihood.alphas] = np.log([end, 50])
        profile = likelihood.maximum(start, free, [with_frailty] * 2).value
        assert exact.log_likelihood - profile == pytest.approx(3.8415 / 2, abs=0.005)


def test_stochastic_em_agrees_with_the_exact_maximum(frail, exact):
    fractions = []
    sem = fit_intensity(
        replace(frail, options=replace(frail.options, method="sem")), fractions.append
    )
    assert sem.converged and 0 < exact.log_likelihood - sem.log_likelihood < 0.002
    for name, group in sem.sem.groups.items():
        assert sem.frailty[name].alpha == pytest.approx(exact.frailty[name].alpha, rel=0.015)
        assert group.acceptance_rate > 0.8 and group.r_hat < 1.01
        assert group.effective_sample_size > group.draws / 4
        term, reference = terms_of(sem, name)["x0"], terms_of(exact, name)["x0"]
        assert abs(term.estimate - reference.estimate) < 0.02 * reference.standard_error
    assert sem.frailty["downgrade"].alpha == pytest.approx(exact.frailty["downgrade"].alpha, 0.005)
    assert fractions == sorted(fractions)


def test_data_without_frailty_send_alpha_to_its_bound():
    fit = fitted(*frailty_history(4, 1500, years=10, alphas=None), frailty_groups=BY_DIRECTION)
    assert fit.converged and fit.frailty_test.p_value == 1
    for group in fit.frailty.values():
        assert (group.alpha, group.at_bound, group.alpha_interval[1]) == (1e5, True, None)
    assert codes(fit).count("frailty_at_bound") == 2


def test_insignificant_terms_are_removed_and_the_rest_refitted():
    spells, series = frailty_history(10, 2000, 10, slopes=((-0.3, 0), (0, 0.3)), alphas=None)
    fit = fitted(spells, series, significance=0.01)
    statuses = [[term.status for term in group.terms] for group in fit.coefficients.values()]
    assert statuses == [["estimated", "insignificant"], ["insignificant", "estimated"]]
    alone = fitted(spells, series.only(["x0"])).model.coefficient_groups[0].coefficients
    assert_allclose(fit.model.coefficient_groups[0].coefficients, [alone[0], 0], atol=1e-6)


def test_the_lag_search_finds_the_true_lag():
    spells, series = frailty_history(11, 4000, 12, ((-0.4, 0.2), (0.3, 0)), alphas=None, lag=5)
    fit = fitted(spells, series, lags=range(9))
    assert [covariate.lag_months for covariate in fit.model.macro.covariates] == [5, 5]
    for profile in fit.lag_search:
        assert max(profile.log_likelihoods) == pytest.approx(fit.log_likelihood, abs=1e-6)


def test_constant_and_repeated_covariates_are_named():
    spells, series = frailty_history(12, 500, years=5, alphas=None)
    x = series.columns["x0"]
    columns = {"x0": x, "flat": np.full(len(x), 0.1), "twin": 1e6 * x + 3}
    fit = fitted(spells, MacroSeries(series.first_month, 1, columns))
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(fitted(spells, series).log_likelihood)
    assert "'flat', 'twin' in the group 'downgrade'" in str(fit.warnings)


@pytest.mark.parametrize("seed", range(6))
def test_a_tiny_sample_converges_and_says_what_it_cannot_tell(seed):
    spells, series = frailty_history(seed, 8, years=4, slopes=((0.1, 0.1),) * 3)
    fit = fitted(
        spells, series, momentum=True, frailty_groups=BY_DIRECTION, coefficient_groups=None
    )
    assert fit.converged and "unidentified_parameters" in codes(fit)
    assert all(np.abs(group.coefficients).max() < 50 for group in fit.model.coefficient_groups)


def test_ratings_that_cannot_default_are_named():
    history = history_of(
        [
            *[("a", "2000-01-01", "A"), ("a", "2003-01-01", "AA")],
            *[("b", "2000-01-01", "BB"), ("b", "2001-01-01", "B"), ("b", "2002-01-01", "D")],
        ]
    )
    details = {
        warning.code: warning.detail for warning in fitted(history.spells(Selection())).warnings
    }
    assert "from 'A' to default" in details["default_unreachable"]
    # AA is entered on the window's last day, so nobody was at risk in it.
    assert "held 'AAA', 'AA', 'BBB', 'CCC' within" in details["rating_never_held"]


def test_macro_slopes_that_rest_on_a_few_moves_are_called_imprecise():
    few, many = (fitted(*frailty_history(2, size, years=4, alphas=None)) for size in (8, 500))
    assert "imprecise_slopes" in codes(few) and "imprecise_slopes" not in codes(many)


def test_unknown_covariate_values_take_the_mean():
    spells, series = rich_history(300, 3)
    assets = np.where(spells.obligor % 4, spells.covariates["assets"], np.nan)
    fit = fitted(replace(spells, covariates={"assets": assets}), series)
    filled = {"assets": np.nan_to_num(assets, nan=fit.model.centres[0])}
    assert "covariate_imputed" in codes(fit)
    other = fitted(replace(spells, covariates=filled), series)
    assert fit.log_likelihood == pytest.approx(other.log_likelihood)


def test_a_move_at_the_last_instant_counts_in_the_last_month():
    spells, series = frailty_history(13, 300, years=2)
    at_end = (spells.end == FIRST_MONTH + 24) & (spells.origin == 6)
    moved = replace(spells, destination=np.where(at_end, 7, spells.destination))
    before, after = (
        problem_of(each, series, frailty_groups=BY_DIRECTION) for each in (spells, moved)
    )
    assert_allclose((after.likelihood().events - before.likelihood().events)[0], [0, at_end.sum()])


def test_the_papers_groups_cover_every_transition_once():
    for ratings in (("IG", "SG"), NOTCHES, ("1", "2", "3"), ("only",), LETTERS):
        masks = transition_masks({**PAPER_COEFFICIENTS, **PAPER_REMAINDER}, ratings)
        assert (sum(masks.values()) == 1 - np.eye(len(ratings), len(ratings) + 1)).all()
    assert pairs_of(masks["default"], LETTERS) == [("CCC", "D")]
    assert pairs_of(masks["speculative_downgrade"], LETTERS) == [("BB", "B"), ("B", "CCC")]
    assert pairs_of(masks["investment_downgrade"], LETTERS)[-1] == ("BBB", "BB")


@pytest.mark.parametrize(
    ("groups", "complaint"),
    [
        ({"a": "downgrades", "b/c": [("B", "D")]}, "share 'B to D'"),
        ({"b/c": [("B", "B")]}, "no transition"),
        ({"b/c": [("D", "B")]}, "no transition"),
        ({"b/c": [("B", "Z")]}, "no transition"),
    ],
)
def test_bad_groups_are_refused_where_they_stand(groups, complaint):
    with pytest.raises(InvalidInput, match=complaint) as raised:
        problem_of(frailty_history(14, 50, years=2)[0], frailty_groups=groups)
    assert raised.value.faults[0].pointer == "/frailty_groups/b~1c"
