from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from app.core.problems import InvalidInput
from app.risk.models.intensity.model import IntensityModel
from app.risk.models.intensity.parameters import CoefficientGroup, FrailtyGroup, FrailtyRecord
from app.risk.models.intensity.terms import ObligorCovariate, Terms
from app.risk.models.intensity.transitions import BY_DIRECTION, transition_masks
from app.risk.ratings.scale import LETTERS
from app.risk.scenarios.cells import Cells
from app.risk.scenarios.interface import FixedScenario, ScenarioRequest
from app.risk.scenarios.macro_paths import MacroDriver
from app.risk.scenarios.macro_series import Covariate, MacroSeries
from tests.support.intensity import BASELINE, Truth, simulated_spells

DOWN, UP = transition_masks(BY_DIRECTION, LETTERS).values()
PLAIN = IntensityModel(ratings=LETTERS, baseline=BASELINE)
CYCLE = np.sin(np.arange(48) / 5)
SCENARIO = FixedScenario(macro=MacroSeries(12 * 2020, 1, {"x": CYCLE}))


def model_with(terms, on_downgrades, on_upgrades, **more):
    return replace(
        PLAIN,
        terms=terms,
        centres=np.zeros(len(terms.labels)),
        coefficient_groups=(
            CoefficientGroup("down", DOWN, np.array(on_downgrades, dtype=float)),
            CoefficientGroup("up", UP, np.array(on_upgrades, dtype=float)),
        ),
        macro=MacroDriver(terms.macro) if terms.macro else None,
        **more,
    )


def transition_matrix(on_downgrades, on_upgrades, years):
    rates = np.vstack([BASELINE * np.where(DOWN, on_downgrades, on_upgrades), np.zeros(8)])
    return expm(years * (rates - np.diag(rates.sum(axis=1))))


def cells_with(*obligor_covariates):
    return Cells(np.arange(7), np.zeros(7, dtype=int), np.full(7, np.nan), obligor_covariates)


def scenarios_of(model, dates, cells=None, **more):
    return model.scenario_generator(ScenarioRequest(cells or model.every_cell(), dates, **more))


def outcomes_of(model, dates, cells=None, paths=1, **more):
    scenario_generator = scenarios_of(model, dates, cells, **more)
    return scenario_generator.outcomes(
        np.random.default_rng(4).standard_normal((paths, scenario_generator.dimension))
    )


def test_constant_intensities_give_the_matrix_exponential():
    outcomes = outcomes_of(PLAIN, (1, 30), migration=True)[0]
    assert_allclose(outcomes, [transition_matrix(1, 1, years)[:7] for years in (1, 30)], atol=1e-11)


@pytest.mark.parametrize("slope", [0.7, 6.0])
@pytest.mark.parametrize("per_period", [False, True])
def test_a_scenario_multiplies_monthly_exponentials(slope, per_period):
    model = model_with(Terms(macro=(Covariate("x"),)), [slope], [-0.4])
    monthly = [transition_matrix(np.exp(slope * x), np.exp(-0.4 * x), 1 / 12) for x in CYCLE]
    spans = monthly[:12], monthly[12 if per_period else 0 : 48]
    expected = np.array([np.linalg.multi_dot(span)[:7] for span in spans])
    asked = {"fixed_scenario": SCENARIO, "per_period": per_period}
    assert_allclose(outcomes_of(model, (1, 4), migration=True, **asked)[0], expected, atol=1e-10)
    assert_allclose(outcomes_of(model, (1, 4), **asked)[0], expected[..., -1:], atol=1e-10)


def test_absurd_intensities_still_give_probabilities():
    model = model_with(Terms(macro=(Covariate("x"),), momentum=True), [1, 1, 5000], [1, 1, -5000])
    outcomes = outcomes_of(model, (1, 2), migration=True, fixed_scenario=SCENARIO)[0]
    assert_allclose(outcomes.sum(axis=-1), 1, atol=1e-9)
    assert_allclose(outcomes[..., -1], 1, atol=1e-9)


def test_up_and_down_states_agree_with_a_simulation_of_exact_twelve_months():
    up, down, each = (-0.9, -0.5), (1.3, -0.5), 40_000
    model = model_with(
        Terms(momentum=True, macro=(Covariate("x"),)), [up[0], down[0], 0.5], [up[1], down[1], -0.3]
    )
    first = np.repeat([3, 5], each)
    truth = Truth(np.outer(CYCLE, [0.5, -0.3]), np.zeros((2 * each, 2)), up, down)
    spells = simulated_spells(np.random.default_rng(5), truth, first)
    last = np.flatnonzero(np.diff(spells.obligor, append=-1))
    final = np.where(spells.destination[last] == 7, 7, spells.origin[last]).reshape(2, each)
    simulated = np.array([np.bincount(row, minlength=8) / each for row in final])
    computed = outcomes_of(model, (4,), migration=True, fixed_scenario=SCENARIO)[0, 0, [3, 5]]
    assert (np.abs(simulated - computed) < 3.5 * np.sqrt(computed * (1 - computed) / each)).all()


def test_the_down_state_lasts_twelve_months():
    """A moves to B at the rate a. B defaults at the rate b for a year, and then never."""
    a, b, years = 0.4, 0.5, 3
    ratings, baseline = ("A", "B"), np.array([[0, a, 0], [0, 0, b * np.exp(-40)]])
    defaults = transition_masks({"d": "defaults"}, ratings)["d"]
    model = IntensityModel(
        ratings=ratings,
        baseline=baseline,
        terms=Terms(momentum=True),
        centres=np.zeros(2),
        coefficient_groups=(CoefficientGroup("d", defaults, np.array([0.0, 40])),),
    )
    moved = (np.arange(30_000) + 0.5) / 10_000
    exact = (a * np.exp(-a * moved) * -np.expm1(-b * np.minimum(years - moved, 1))).mean() * years
    assert outcomes_of(model, (years,))[0, 0, 0, 0] == pytest.approx(exact, rel=3e-4)


def test_the_backward_pass_is_the_transpose_of_the_forward_one():
    terms = Terms((ObligorCovariate("size"),), momentum=True)
    model = model_with(
        terms,
        [0.2, -0.9, 1.3],
        [-0.1, -0.5, -0.5],
        frailty_groups=(FrailtyGroup("down", DOWN, 5),),
        recent_moves=np.full((7, 2), 0.2),
    )
    cells = cells_with(("1", "2") * 3 + (None,), ("up", "Down", "none", None, "up", "down", None))
    forward = outcomes_of(model, (1, 3), cells, paths=150, migration=True)
    assert_allclose(forward.sum(axis=-1), 1, atol=1e-10)
    assert_allclose(outcomes_of(model, (1, 3), cells, paths=150), forward[..., -1:], atol=1e-10)


def test_an_obligors_last_move_is_read_or_else_mixed():
    model = model_with(
        Terms(momentum=True), [-1, 1], [0, 0], recent_moves=np.full((7, 2), [0.1, 0.3])
    )
    up, down, neither, unknown = (
        outcomes_of(model, (1,), cells_with((text,) * 7)) for text in ("up", "down", "none", None)
    )
    assert (up < neither).all() and (neither < down).all()
    assert_allclose(unknown, 0.1 * up + 0.3 * down + 0.6 * neither)
    assert [warning.code for warning in scenarios_of(model, (1,)).warnings] == ["last_move_assumed"]
    with pytest.raises(InvalidInput, match="not 'sideways'"):
        scenarios_of(model, (1,), cells_with(("sideways",) * 7))


def test_obligor_covariates_scale_their_own_intensities():
    size = ObligorCovariate("size", fitted_range=(0, 2))
    model = model_with(
        Terms((size, ObligorCovariate("kind", ("Firm", "Bank")))), [0.3, -1], [0, 0.4]
    )
    model = replace(model, centres=np.array([1, 0.25]))
    cells = cells_with(("9",) * 6 + (None,), ("bank", "Firm", "Fund", *[None] * 4))
    outcomes = outcomes_of(model, (1,), cells, migration=True)[0, 0]
    for cell, (size, bank) in {0: (8, 0.75), 1: (8, -0.25), 2: (8, 0), 6: (0, 0)}.items():
        matrix = transition_matrix(np.exp(0.3 * size - bank), np.exp(0.4 * bank), 1)
        assert_allclose(outcomes[cell], matrix[cell], atol=1e-11)
    warnings = scenarios_of(model, (1,), cells).warnings
    assert [w.code for w in warnings] == ["covariate_out_of_range", *["covariate_assumed"] * 2]
    assert "'Fund'" in warnings[2].detail
    with pytest.raises(InvalidInput, match=r"'size' as a number.*'nan'"):
        scenarios_of(model, (1,), cells_with(("nan",) * 7, (None,) * 7))


@pytest.mark.parametrize(
    ("as_of", "shares"), [(None, [1]), (date(2021, 10, 1), [0.25, 0.75]), (date(2020, 1, 1), [1])]
)
def test_frailty_starts_from_its_posterior_and_steps_each_january(as_of, shares):
    rate, alpha, rng = 0.3, 4, np.random.default_rng(6)
    record = FrailtyRecord(2020, (30,), (10,))
    model = IntensityModel(
        ratings=("A",),
        baseline=np.array([[0, rate]]),
        frailty_groups=(FrailtyGroup("g", np.array([[False, True]]), alpha, record),),
        end_month=12 * 2021,
    )
    has_seen = as_of != date(2020, 1, 1)
    last = rng.gamma(alpha + 30, 1 / (alpha + 10), (10**6, 1)) if has_seen else 1
    frailty = last * rng.gamma(alpha, 1 / alpha, (10**6, len(shares))).cumprod(axis=1)
    simulated = -np.expm1(-rate * frailty @ shares)
    scenario_generator = scenarios_of(model, (1,), fixed_scenario=FixedScenario(as_of=as_of))
    scenarios = scenario_generator.enumerate(10_000, 0.5)
    defaults = scenario_generator.outcomes(scenarios.paths).ravel()
    assert scenario_generator.dimension == len(shares)
    for power in (1, 2):
        assert scenarios.weights @ defaults**power == pytest.approx((simulated**power).mean(), 4e-3)


def test_a_scenario_that_the_model_cannot_use_is_refused():
    with pytest.raises(InvalidInput, match="not a macro one"):
        scenarios_of(PLAIN, (1,), fixed_scenario=SCENARIO)
