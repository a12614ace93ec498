from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from app.core.progress import unobserved
from app.risk.models.coupled.fit import diagnostics, maximum_likelihood
from app.risk.models.coupled.fit.calibration import CoupledFitOptions, bootstrap, calibrate
from app.risk.models.coupled.fit.likelihood import Law
from app.risk.models.coupled.fit.moments import Moments, loadings, solve_moments, within_range
from app.risk.models.coupled.fit.tendency_law import every_state
from app.risk.models.coupled.fit.warnings import fit_warnings
from app.risk.models.coupled.model import CoupledModel
from app.risk.models.coupled.parameters import steady_probability
from app.risk.models.coupled.tendency import TendencyLaw
from tests.support.coupled_histories import TWO_RATINGS, Truth, banded_matrix, counted

COMMON = np.array([TWO_RATINGS] * 2)
BY_SECTOR = np.array([TWO_RATINGS, [[0.75, 0.2, 0.05], [0.2, 0.65, 0.15]]])


def simulated(matrices, periods, obligors, coupling="obligor", synchronous=True, seed=0, **more):
    rng = np.random.default_rng(seed)
    truth = Truth.drawn(matrices, synchronous, rng, **more)
    return truth, *truth.history(periods, obligors, coupling, rng)


def true_correlation(truth):
    covariance = np.cov(truth.law.adverse.T, aweights=truth.law.probabilities, bias=True)
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def warnings_of(fit):
    return {warning.code: warning.detail for warning in fit_warnings(fit)}


@pytest.mark.parametrize("coupling", ["obligor", "cell"])
@pytest.mark.parametrize("matrices", [COMMON, BY_SECTOR], ids=["synchronous", "asynchronous"])
def test_maximum_likelihood_recovers_known_parameters(coupling, matrices):
    synchronous = matrices is COMMON
    truth, history, adverse = simulated(matrices, 250, 400, coupling, synchronous)
    options = CoupledFitOptions(
        coupling=coupling, synchronous=synchronous, fixed_matrices=matrices, starts=2
    )
    fit = calibrate(history, options)
    assert fit.converged
    assert fit.search.law_proven
    assert fit.model.common_weight == pytest.approx(truth.weights, abs=0.02)
    # A correlation read off 250 periods has a standard error of about 0.06.
    assert diagnostics.tendency_correlation(fit.model) == pytest.approx(
        true_correlation(truth), abs=0.18
    )
    guessed = diagnostics.posterior_adverse(fit).transpose(0, 2, 1) > 0.5
    assert (guessed == adverse).mean() > 0.98
    assert fit.bic < fit.independent_bic


@pytest.mark.parametrize("sector_matrices", [False, True])
def test_counted_matrices_recover_known_parameters(sector_matrices):
    matrices = BY_SECTOR if sector_matrices else COMMON
    truth, history, _ = simulated(matrices, 300, 300, synchronous=not sector_matrices)
    options = CoupledFitOptions(
        synchronous=not sector_matrices, sector_matrices=sector_matrices, starts=1
    )
    model = calibrate(history, options).model
    assert model.matrices == pytest.approx(matrices, abs=0.02)
    assert model.common_weight == pytest.approx(truth.weights, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("coupling", ["obligor", "cell"])
@pytest.mark.parametrize("synchronous", [True, False])
def test_the_fit_is_never_less_likely_than_the_truth(seed, coupling, synchronous):
    matrices = np.array([banded_matrix(2 + seed)] * 3)
    truth, history, _ = simulated(
        matrices, 6 + 8 * seed, 30 * 3**seed, coupling, synchronous, seed, weights=(0, 0.15)
    )
    options = CoupledFitOptions(
        coupling=coupling, synchronous=synchronous, fixed_matrices=matrices, starts=4
    )
    fit = calibrate(history, options)
    assert fit.converged
    assert fit.log_likelihood >= fit.likelihood.log_likelihood(truth.estimate)
    assert fit.log_likelihood >= fit.likelihood.independent


def test_agrees_with_a_general_solver_over_all_states():
    truth, history, _ = simulated(BY_SECTOR, 15, 60, synchronous=False)
    fit = calibrate(history, CoupledFitOptions(synchronous=False, fixed_matrices=BY_SECTOR))
    states, marginals = every_state(4), fit.likelihood.marginals
    rows = np.hstack([np.zeros((5, 4)), np.vstack([np.ones(16), states.T])])
    other = minimize(
        lambda x: -fit.likelihood.value_and_gradient(x[:4], Law(states, x[4:]))[0],
        [*truth.weights.ravel(), *np.where(states, marginals, 1 - marginals).prod(axis=1)],
        method="SLSQP",
        bounds=[(1e-12, 0.99)] * 20,
        constraints=LinearConstraint(rows, [1, *marginals], [1, *marginals]),
        tol=1e-10,
    )
    assert fit.log_likelihood - fit.likelihood.independent == pytest.approx(-other.fun, abs=1e-4)


def test_generating_states_finds_what_listing_them_finds(monkeypatch):
    matrices = np.array([TWO_RATINGS] * 5)
    history = simulated(matrices, 23, 100, synchronous=False)[1]
    options = CoupledFitOptions(synchronous=False, starts=2)
    generated = calibrate(history, options)
    monkeypatch.setattr(maximum_likelihood, "anchor_states", lambda _: every_state(10))
    assert generated.log_likelihood == pytest.approx(
        calibrate(history, options).log_likelihood, abs=1e-3
    )


def test_seven_ratings_by_six_sectors():
    matrices = np.array([banded_matrix(7)] * 6)
    truth, history, _ = simulated(matrices, 23, 200, synchronous=False)
    fit = calibrate(
        history, CoupledFitOptions(synchronous=False, fixed_matrices=matrices, starts=1)
    )
    assert fit.converged
    assert fit.log_likelihood > fit.likelihood.log_likelihood(truth.estimate)
    assert len(fit.model.tendency.states) <= 23 + 42 + 1
    assert fit.model.tendency.marginals == pytest.approx(steady_probability(matrices).ravel())
    assert np.median(np.abs(fit.model.common_weight - truth.weights)) < 0.03
    assert "tendency_law_overfits" in warnings_of(fit)


def test_a_search_cut_short_says_so(monkeypatch):
    history = simulated(np.array([banded_matrix(3)] * 4), 12, 80, synchronous=False)[1]
    options = CoupledFitOptions(synchronous=False, starts=1)
    monkeypatch.setattr(maximum_likelihood, "PROOF_WORK", 200)
    unproven = calibrate(history, options)
    assert unproven.converged
    assert "tendency_law_not_proven" in warnings_of(unproven)
    monkeypatch.setattr(maximum_likelihood, "MAX_ROUNDS", 1)
    assert not calibrate(history, options).converged


def test_loadings_give_the_papers_factors():
    loads = loadings(np.array([[0.9732, 0.0258, 0.0010], [0.0881, 0.8865, 0.0254]]))[:, 2]
    # The paper prints 0.1940 for the mixed pair, which is not the root of 0.0364.
    assert np.outer(loads, loads) == pytest.approx(
        np.array([[0.0364, 0.1907], [0.1907, 1]]), abs=1e-4
    )


def test_moment_equations_invert_exact_correlations():
    weights = np.array([[0.1, 0.2, 0.05], [0.3, 0.15, 0.25]])
    correlation = np.array([[1, 0.6, -0.1], [0.6, 1, 0.3], [-0.1, 0.3, 1]])
    moments = solve_moments(np.einsum("ki,lj,ij->kilj", weights, weights, correlation))
    assert moments.weights == pytest.approx(weights)
    assert moments.correlation == pytest.approx(correlation)


@pytest.mark.parametrize("moves", ["all", "defaults"])
@pytest.mark.parametrize("self_pairs", [False, True])
def test_moments_recover_known_parameters(moves, self_pairs):
    truth, history, _ = simulated(COMMON, 4000, 5000)
    fit = calibrate(history, CoupledFitOptions("moments", moves=moves, self_pairs=self_pairs))
    assert fit.model.common_weight == pytest.approx(truth.weights, abs=0.015)
    assert diagnostics.tendency_correlation(fit.model) == pytest.approx(
        true_correlation(truth), abs=0.05
    )
    assert warnings_of(fit) == {}


def test_self_pairs_raise_the_weights_of_small_cells():
    truth, history, _ = simulated(COMMON, 4000, 20)
    plain, corrected = (
        calibrate(history, CoupledFitOptions("moments", self_pairs=choice)).model.common_weight
        for choice in (False, True)
    )
    assert plain == pytest.approx(truth.weights, abs=0.04)
    assert (corrected > plain + 0.02).all()


def test_a_correlation_out_of_reach_moves_to_the_edge():
    law = within_range(Moments(np.full((1, 2), 0.2), np.ones((2, 2))), TWO_RATINGS).law
    assert law.probabilities @ law.adverse == pytest.approx([0.15, 0.2], abs=1e-9)
    assert law.probabilities @ law.adverse.all(axis=1) == pytest.approx(0.15, abs=1e-9)


def test_estimates_out_of_range_are_repaired_with_a_warning():
    calm, bad = [[90, 10, 0], [0, 80, 20]], [[60, 40, 0], [0, 40, 60]]
    steady = calibrate(counted([[calm]] * 6), CoupledFitOptions("moments"))
    assert not steady.model.common_weight.any()
    assert "R0" in warnings_of(steady)["weights_out_of_range"]
    lockstep = calibrate(counted([[calm]] * 5 + [[bad]]), CoupledFitOptions("moments"))
    assert "R0 and R1" in warnings_of(lockstep)["correlations_out_of_range"]


FIT_OPTIONS = [
    CoupledFitOptions("moments"),
    CoupledFitOptions("moments", moves="defaults"),
    CoupledFitOptions(starts=2),
    CoupledFitOptions(coupling="cell", synchronous=False, starts=2),
    CoupledFitOptions(synchronous=False, sector_matrices=True, starts=2),
]


@pytest.mark.parametrize("options", FIT_OPTIONS)
def test_an_empty_cell_and_a_sector_without_downgrades_are_named(options):
    history = simulated(np.array([TWO_RATINGS] * 3), 12, 100)[1]
    history.counts[:, 0, 1] = 0
    history.counts[:, 2] = np.tril(history.counts[:, 2])
    fit = calibrate(history, options)
    warnings = warnings_of(fit)
    assert "'R1 in S0'" in warnings["empty_cells"]
    assert "'R0 in S2', 'R1 in S2'" in warnings["no_downgrades"]
    assert np.isfinite([fit.log_likelihood, fit.bic, *fit.model.common_weight.ravel()]).all()
    others = fit.model.common_weight[1:, 1][fit.estimate.identified[[3, 5]]]
    assert min(others) - 1e-12 <= fit.model.common_weight[0, 1] <= max(others) + 1e-12
    expected = steady_probability(fit.model.matrices).ravel()
    assert np.resize(fit.model.tendency.marginals, 6) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("options", FIT_OPTIONS)
@pytest.mark.parametrize("period", [[[9, 0, 0], [0, 9, 0]], [[0, 5, 4], [0, 0, 0]]])
def test_rows_that_never_or_always_downgrade_have_constant_tendencies(options, period):
    fit = calibrate(counted([[period]] * 3), options)
    assert fit.converged
    assert len(fit.model.tendency.states) == 1
    assert fit.log_likelihood == pytest.approx(fit.likelihood.independent)


def test_a_supplied_matrix_at_odds_with_the_history():
    history = simulated(COMMON, 12, 200, weights=(0, 0.01))[1]
    supplied = np.array([[[0.85, 0.15, 0.0], [0.1, 0.3, 0.6]]])
    fit = calibrate(history, CoupledFitOptions(fixed_matrices=supplied, starts=2))
    warnings = warnings_of(fit)
    assert "R0 to default" in warnings["impossible_moves_dropped"]
    assert "R1" in warnings["matrix_far_from_history"]
    assert "R0" not in warnings["matrix_far_from_history"]
    assert np.isfinite(fit.log_likelihood)


@pytest.mark.parametrize(
    "options", [CoupledFitOptions("moments"), CoupledFitOptions(fixed_matrices=COMMON, starts=2)]
)
def test_the_bootstrap_spreads_like_independent_histories(options):
    truth, history, _ = simulated(COMMON, 60, 200)
    fit = calibrate(history, options)
    spread = np.std([model.common_weight for model in bootstrap(fit, 40, unobserved)], axis=0)
    rng = np.random.default_rng(5)
    others = [truth.history(60, 200, "obligor", rng)[0] for _ in range(40)]
    fresh = [calibrate(other, replace(options, starts=1)).model.common_weight for other in others]
    assert spread.mean() == pytest.approx(np.std(fresh, axis=0).mean(), rel=0.3)


def test_probability_changes_match_the_papers_table_2():
    matrices = np.array([[[0.9417, 0.0571, 0.0012], [0.0238, 0.9186, 0.0577]]])
    law = TendencyLaw.on(every_state(2), np.ones(4))
    model = CoupledModel(("IG", "SG"), (), 1, matrices, 1 - np.array([[0.9847, 0.9725]]), law)
    changes = diagnostics.probability_changes(model)
    assert changes["favourable"]["downgrade"].ravel() == pytest.approx([-0.0153, -0.0275])
    assert changes["adverse"]["downgrade"].ravel() == pytest.approx([0.2471, 0.4491], abs=1e-4)
    assert changes["favourable"]["upgrade"][1, 0] == pytest.approx(0.0275 * 0.0577 / 0.9423)


def test_sector_correlations_pair_like_ratings():
    truth = Truth.drawn(BY_SECTOR, False, np.random.default_rng(6))
    law = TendencyLaw.on(~truth.law.adverse, truth.law.probabilities)
    model = CoupledModel(("IG", "SG"), ("a", "b"), 1, BY_SECTOR, truth.weights, law)
    between = diagnostics.sector_correlations(model)[:, 0, 1]
    assert between == pytest.approx(true_correlation(truth)[[0, 1], [2, 3]])
