from datetime import date

import numpy as np
import pytest
from statsmodels.tsa.api import VAR

from app.core.problems import InvalidInput
from app.risk.scenarios.interface import FixedScenario
from app.risk.scenarios.macro_paths import MacroDriver, forecast_start
from app.risk.scenarios.macro_paths.paths import principal_loadings
from app.risk.scenarios.macro_series import Covariate, MacroSeries

FIRST, END = 12 * 1980, 12 * 2020
GROWTH, SPREAD = Covariate("growth"), Covariate("spread")


def quarterly(first_month, **columns):
    return MacroSeries(first_month, 3, {k: np.array(v, dtype=float) for k, v in columns.items()})


@pytest.fixture(scope="module")
def history():
    rng = np.random.default_rng(1)
    states = np.zeros((160, 2))
    for t in range(1, 160):
        states[t] = [[0.6, -0.2], [-0.1, 0.7]] @ states[t - 1] + rng.normal(size=2) * [1, 0.3]
    index = 1e6 * np.exp(np.cumsum(rng.normal(0.02, 0.01, 160)))
    return quarterly(FIRST, growth=states[:, 0] + 2, spread=states[:, 1] + 1.5, index=index)


def fitted(history, *covariates, years=30):
    return MacroDriver.fit(history, covariates, FIRST + 24, years, 12)


def fixed(driver, scenario, steps, months=12, as_of=None):
    paths = driver.paths(FixedScenario(macro=scenario, as_of=as_of), steps, months)
    assert paths.dimension == 0
    return paths.values(np.zeros((1, 0)))[0], [warning.code for warning in paths.warnings]


def test_drawn_paths_have_the_moments_that_statsmodels_forecasts(history):
    driver = fitted(history, GROWTH, SPREAD)
    window = np.column_stack([history.column("growth"), history.column("spread")])[8:128]
    peer = VAR(window).fit(1)
    centre, loadings = driver.paths(FixedScenario(), 6, 3).linearised()
    np.testing.assert_allclose(centre, peer.forecast(window[-1:], 6), atol=1e-10)
    np.testing.assert_allclose(
        np.einsum("dta,dtb->tab", loadings, loadings), peer.mse(6), atol=1e-10
    )


def test_a_lag_that_was_observed_stays_known(history):
    driver = fitted(history, Covariate("growth", lag_months=12))
    centre, loadings = driver.paths(FixedScenario(), 2, 12).linearised()
    assert centre[0, 0] == pytest.approx(history.column("growth")[124:128].mean())
    assert not loadings[:, 0].any()
    assert loadings[:, 1].any()


def test_a_trending_index_is_explosive_as_a_level_and_harmless_as_growth(history):
    assert [warning.code for warning in fitted(history, Covariate("index")).warnings] == [
        "explosive_var"
    ]
    driver = fitted(history, Covariate("index", transform="growth"))
    assert not driver.warnings
    paths = driver.paths(FixedScenario(), 30, 12)
    shocks = np.random.default_rng(2).normal(size=(2000, paths.dimension))
    last = paths.values(shocks)[:, -1, 0]
    assert last.mean() == pytest.approx(np.exp(0.08) - 1, abs=0.01)
    centre, loadings = paths.linearised()
    assert np.abs(centre[-1, 0] + shocks @ loadings[:, -1, 0] - last).max() < 0.2 * last.std()


def test_a_scenario_that_the_forecast_does_not_reach_is_warned_of(history):
    scenario = quarterly(END, growth=[2] * 8)
    early = fixed(fitted(history, GROWTH), scenario, 2, as_of=date(2019, 1, 1))
    assert early[1] == ["scenario_not_reached"]
    assert early[0].ravel() == pytest.approx([history.column("growth")[-4:].mean(), 2])
    lagged = fitted(history, Covariate("growth", lag_months=12))
    assert fixed(lagged, scenario, 1)[1] == ["scenario_not_reached"]
    assert fixed(lagged, scenario, 2)[1] == []


def test_a_quarterly_scenario_serves_yearly_and_monthly_steps(history):
    scenario = quarterly(END, growth=[1, 2, 3, 4, 0, 0, 0, 0])
    driver = fitted(history, GROWTH)
    assert fixed(driver, scenario, 2)[0].ravel().tolist() == [2.5, 0]
    assert fixed(driver, scenario, 4, months=1)[0].ravel().tolist() == [1, 1, 1, 2]
    assert fixed(driver, scenario, 1, as_of=date(2020, 6, 30))[0].ravel().tolist() == [1.75]


def test_lags_reach_into_the_history_beyond_the_fitted_window(history):
    driver = fitted(history, Covariate("growth", lag_months=6))
    values, _ = fixed(driver, quarterly(END, growth=[1, 2, 3, 4]), 1)
    assert values[0, 0] == pytest.approx((history.column("growth")[-2:].sum() + 3) / 4)


@pytest.mark.parametrize(
    ("scenario", "complaint"),
    [
        (quarterly(END + 12, growth=[1] * 8), "'growth' has no value for 2020-07"),
        (quarterly(END, spread=[1] * 8), "no variable 'growth'"),
        (quarterly(END, growth=[1] * 7), "shorter than the horizon: 'growth' ends with 2021-09"),
        (quarterly(END, growth=[1, np.nan] + [1] * 6), "no value for 2020-04"),
    ],
)
def test_a_scenario_that_falls_short_is_refused_by_name(history, scenario, complaint):
    driver = fitted(history, Covariate("growth", lag_months=6))
    with pytest.raises(InvalidInput, match=complaint) as refusal:
        fixed(driver, scenario, 2)
    assert refusal.value.faults[0].pointer == "/scenario"


def test_a_value_far_outside_the_fitted_range_gets_a_warning(history):
    driver = fitted(history, GROWTH)
    assert fixed(driver, quarterly(END, growth=[2] * 4), 1)[1] == []
    assert fixed(driver, quarterly(END, growth=[-20] * 4), 1)[1] == ["outside_fitted_range"]


def test_a_forecast_starts_at_as_of_or_the_scenario_or_the_end_of_the_window():
    scenario = quarterly(END, growth=[1])
    assert forecast_start(FixedScenario(), 7) == 7
    assert forecast_start(FixedScenario(macro=scenario), 7) == END
    for day in (date(2020, 12, 31), date(2021, 1, 1)):
        assert forecast_start(FixedScenario(macro=scenario, as_of=day), 7) == END + 12


def test_the_var_bridges_to_an_as_of_beyond_the_data(history):
    driver = fitted(history, GROWTH)
    direct = driver.paths(FixedScenario(as_of=date(2020, 1, 1)), 3, 12).linearised()
    paths = driver.paths(FixedScenario(as_of=date(2022, 1, 1)), 1, 12)
    np.testing.assert_allclose(paths.linearised()[1][:, 0], direct[1][:, 2])
    assert "fills in from 2020-01" in paths.warnings[0].detail
    for year in (1900, 9000):
        with pytest.raises(InvalidInput) as refusal:
            driver.paths(FixedScenario(as_of=date(year, 1, 1)), 1, 12)
        assert refusal.value.faults[0].pointer == "/as_of"


def test_principal_loadings_keep_the_covariance_with_fewer_shocks():
    loadings = np.random.default_rng(3).normal(size=(12, 2)) @ [[1, 2, 3], [0, 1, 1]]
    principal = principal_loadings(loadings)
    assert principal.shape == (2, 3)
    np.testing.assert_allclose(principal.T @ principal, loadings.T @ loadings)
