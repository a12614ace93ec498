import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln
from scipy.stats import gamma, norm

from app.risk.models.intensity.fit.sem import FrailtySampler, mixing
from app.risk.models.intensity.frailty import FrailtyPosterior
from app.risk.models.intensity.parameters import FrailtyGroup, FrailtyRecord

EVENTS = np.array([18.0, 25, 41, 30, 12])
EXPECTED = np.array([20.0, 22, 24, 23, 21])
SCORES = np.linspace(-5, 5, 21)


def group_with(events, expected, alpha=23.6):
    return FrailtyGroup("g", None, alpha, FrailtyRecord(2000, tuple(events), tuple(expected)))


def mean_and_variance(law):
    scores = np.linspace(-8, 8, 4001)
    weights, values = norm.pdf(scores) / norm.pdf(scores).sum(), np.exp(law.log_frailty(scores))
    return weights @ values, weights @ (values - weights @ values) ** 2


def test_reference_values_of_an_independent_prototype():
    posterior = FrailtyPosterior(EVENTS, EXPECTED, 23.6)
    assert posterior.log_likelihood == pytest.approx(-107.980506, abs=1e-6)
    assert_allclose(posterior.means, [1.0351, 1.1781, 1.3858, 1.1803, 0.8641], atol=5e-5)
    first_year = FrailtyPosterior(EVENTS[:1], EXPECTED[:1], 23.6)
    assert first_year.log_likelihood == pytest.approx(-20.238365, abs=1e-6)


@pytest.mark.parametrize("alpha", [1, 23.6, 1e5])
@pytest.mark.parametrize(("events", "expected"), [(0, 0.3), (0, 40), (3, 0.01), (9000, 2500)])
def test_one_year_is_the_conjugate_gamma(alpha, events, expected):
    posterior = FrailtyPosterior(np.array([events], float), np.array([expected], float), alpha)
    shape, rate = alpha + events, alpha + expected
    exact = gammaln(shape) - gammaln(alpha) + alpha * np.log(alpha) - shape * np.log(rate)
    assert posterior.log_likelihood == pytest.approx(exact, abs=1e-7)
    quantiles = gamma.isf(norm.sf(SCORES), shape, scale=1 / rate)
    assert_allclose(np.exp(posterior.marginal(0).log_frailty(SCORES)), quantiles, rtol=1e-4)


def test_sparse_years_agree_with_plain_simulation():
    events, expected, alpha = np.array([0.0, 2, 0, 0, 1, 0]), np.array([1, 0.5, 0, 2, 0.4, 1]), 1.5
    paths = np.random.default_rng(1).gamma(alpha, 1 / alpha, (1_000_000, 6)).cumprod(axis=1)
    weights = np.exp(np.log(paths) @ events - paths @ expected)
    posterior = FrailtyPosterior(events, expected, alpha)
    assert posterior.log_likelihood == pytest.approx(np.log(weights.mean()), abs=0.008)
    assert_allclose(posterior.means, weights @ paths / weights.sum(), rtol=0.015)


def test_a_huge_alpha_is_no_frailty():
    events = np.tile(EVENTS, 8)
    posterior = FrailtyPosterior(events / 100, events / 100, 1e5)
    assert posterior.log_likelihood == pytest.approx(-events.sum() / 100, abs=0.01)


@pytest.mark.parametrize("alpha", [1.2, 23.6, 5e4])
def test_derivatives_match_finite_differences(alpha):
    def at(values):
        return FrailtyPosterior(EVENTS, values[:-1], np.exp(values[-1]))

    centre, step = np.append(EXPECTED, np.log(alpha)), 1e-3
    pairs = [(at(centre + shift), at(centre - shift)) for shift in step * np.eye(6)]
    gradient, hessian = at(centre).derivatives()
    slopes = [up.log_likelihood - down.log_likelihood for up, down in pairs]
    assert_allclose(gradient, np.array(slopes) / (2 * step), atol=1e-5)
    curvatures = [up.derivatives()[0] - down.derivatives()[0] for up, down in pairs]
    assert_allclose(hessian, np.array(curvatures) / (2 * step), atol=1e-5)


@pytest.mark.parametrize(("years", "deviation"), [(10, 0.7172), (20, 1.1372), (30, 1.5725)])
def test_unobserved_frailty_spreads_as_its_formula_says(years, deviation):
    mean, variance = mean_and_variance(
        group_with([], []).law_in(1999 + years, including_own_year=True)
    )
    assert mean == pytest.approx(1, abs=1e-5)
    assert np.sqrt(variance) == pytest.approx(deviation, abs=1e-4)


def test_carrying_forward_keeps_the_posterior_mean_and_widens_it():
    group = group_with(EVENTS, EXPECTED)
    mean, variance = mean_and_variance(group.law_in(2004, including_own_year=True))
    later_mean, later_variance = mean_and_variance(group.law_in(2007, including_own_year=True))
    assert mean == pytest.approx(0.8641, abs=1e-4) == later_mean
    assert later_variance + mean**2 == pytest.approx(
        (variance + mean**2) * (1 + 1 / 23.6) ** 3, 1e-4
    )


def test_a_start_inside_the_record_does_not_see_its_own_year():
    mean, _ = mean_and_variance(group_with(EVENTS, EXPECTED).law_in(2001, including_own_year=False))
    assert mean == pytest.approx((23.6 + 18) / (23.6 + 20), abs=1e-5)


@pytest.mark.parametrize(("scale", "alpha"), [(1, 23.6), (0, 1.5)])
def test_the_sampler_draws_from_the_exact_posterior(scale, alpha):
    events, expected = EVENTS * scale, EXPECTED * max(scale, 0.05)
    sampler = FrailtySampler(events, np.random.default_rng(2))
    draws = sampler.draw(expected, alpha, 1200)[200:]
    exact = FrailtyPosterior(events, expected, alpha)
    logs = [weights @ grid for weights, grid in zip(exact.weights, exact.grids, strict=True)]
    error = draws.mean(axis=0).std(axis=0) / np.sqrt(draws.shape[1])
    assert (np.abs(draws.mean(axis=(0, 1)) - logs) < 4 * error).all()


def test_mixing_knows_an_autoregression_and_stuck_chains():
    noise = np.random.default_rng(3).standard_normal((2000, 256, 1))
    draws = noise.copy()
    for step in range(1, len(draws)):
        draws[step] = 0.8 * draws[step - 1] + 0.6 * noise[step]
    size, r_hat = mixing(draws)
    assert size == pytest.approx(draws.size * (1 - 0.8) / (1 + 0.8), rel=0.15)
    assert r_hat < 1.01 < 1.3 < mixing(draws + noise[0])[1]
