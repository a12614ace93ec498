from datetime import date

import numpy as np
import pytest
from scipy.linalg import expm, expm_frechet
from scipy.stats import binomtest
from statsmodels.duration.survfunc import SurvfuncRight

from app.risk.history.counts import CountHistory
from app.risk.history.estimators.cohort import cohort_estimate
from app.risk.history.estimators.duration import exponential_variance
from app.risk.history.estimators.generators import with_default_row
from app.risk.history.estimators.matrix import estimate_matrix
from app.risk.history.grades import Grades
from app.risk.history.observations import CENSORED, Selection
from tests.support.histories import START, history_of, simulated_actions

ESTIMATORS = ["cohort", "duration", "aalen_johansen"]
RATES = np.array([[-0.102, 0.1, 0.002], [0.15, -0.25, 0.1]])


def simulated(obligors, years, rng, rates=RATES, withdrawal_rate=0.0):
    ratings = ["A", "B"][-len(rates) :]
    actions = simulated_actions(rates, ratings, obligors, years, rng, withdrawal_rate)
    selection = Selection({rating: [rating] for rating in ratings}, START, date(2000 + years, 1, 1))
    return history_of(actions.rows()), selection


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_true_matrix_is_recovered(estimator):
    history, selection = simulated(12_000, 6, np.random.default_rng(1), withdrawal_rate=0.05)
    estimate = estimate_matrix(history, selection, estimator, 2).estimate
    truth = expm(2 * with_default_row(RATES, 0))[:-1]
    # Cohorts leave out the withdrawn but not those who default first, which adds about 0.007.
    np.testing.assert_allclose(
        estimate.matrix, truth, atol=0.018 if estimator == "cohort" else 0.01
    )


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_intervals_cover_the_truth_without_being_wide(estimator):
    rng = np.random.default_rng(2)
    truth = expm(with_default_row(RATES, 0))[:-1]
    estimates = [estimate_matrix(*simulated(80, 3, rng), estimator, 1).estimate for _ in range(200)]
    lower, upper = np.swapaxes([estimate.interval(0.9) for estimate in estimates], 0, 1)
    # Two standard errors of a share of 200 below the nominal 0.9.
    assert ((lower <= truth) & (truth <= upper)).mean(axis=0).min() > 0.86
    spread = np.std([estimate.matrix for estimate in estimates], axis=0)
    common = truth > 0.05
    assert ((upper - lower).mean(axis=0) < 1.4 * 2 * 1.645 * spread)[common].all()


@pytest.mark.parametrize("horizon", [0.5, 5])
def test_intervals_cover_the_truth_when_counts_are_converted(horizon):
    rng, square = np.random.default_rng(4), with_default_row(RATES, 0)
    truth, covered = expm(horizon * square)[:-1], []
    for counts in rng.multinomial(150, expm(square)[:-1], (200, 2)):
        tallies = np.pad(counts, [(0, 0), (0, 1)])[None, None].astype(float)
        history = CountHistory(tallies, Grades(("1", "2"), own=True), ("1",), None, 12)
        lower, upper = estimate_matrix(history, Selection(), "cohort", horizon).estimate.interval(
            0.9
        )
        covered.append((lower <= truth) & (truth <= upper))
    assert np.mean(covered, axis=0).min() > 0.86


def test_cohort_intervals_are_clopper_and_pearsons():
    lower, upper = cohort_estimate(np.array([[7.0, 3, 0], [0, 0, 0]])).interval(0.95)
    for column, hits in enumerate([7, 3, 0]):
        exact = binomtest(hits, 10).proportion_ci(0.95)
        assert (lower[0, column], upper[0, column]) == pytest.approx(exact)
    assert (lower[1].tolist(), upper[1].tolist()) == ([0, 0, 0], [1, 1, 1])


def test_with_one_rating_aalen_johansen_is_kaplan_meier():
    history, selection = simulated(300, 1, np.random.default_rng(3), np.array([[-0.4, 0.4]]), 0.5)
    estimate = estimate_matrix(history, selection, "aalen_johansen", 1).estimate
    spells = history.spells(selection)
    survival = SurvfuncRight(spells.years, spells.destination != CENSORED)
    assert estimate.matrix[0, 0] == pytest.approx(survival.surv_prob[-1])
    assert np.sqrt(estimate.variance[0, 1]) == pytest.approx(survival.surv_prob_se[-1])


def test_aalen_johansen_lays_the_periods_on_top_of_each_other():
    rows = [(n, "2000-12-31", "A") for n in range(3)]
    rows += [(0, "2001-03-31", "B"), (0, "2002-09-30", "D"), (3, "2002-06-30", "B")]
    selection = Selection("investment_speculative", end=date(2002, 12, 31))
    estimate = estimate_matrix(history_of(rows), selection, "aalen_johansen", 1).estimate
    # In March 3 + 2 obligors hold A and one moves. In September 1 + 2 hold B and one defaults.
    np.testing.assert_allclose(estimate.matrix, [[4 / 5, 2 / 15, 1 / 15], [0, 2 / 3, 1 / 3]])


def test_the_duration_variance_matches_exact_derivatives():
    years, square = np.array([300.0, 80.0]), with_default_row(RATES, 0)
    expected = np.zeros((3, 3))
    for origin, destination in zip(*np.nonzero(RATES > 0), strict=True):
        direction = np.zeros((3, 3))
        direction[origin, [destination, origin]] = 1, -1
        slope = expm_frechet(5 * square, 5 * direction)[1]
        expected += slope**2 * RATES[origin, destination] / years[origin]
    np.testing.assert_allclose(exponential_variance(RATES, years, 5), expected[:-1])
