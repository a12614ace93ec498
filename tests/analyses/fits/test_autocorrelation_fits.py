"""Factor fits with an autocorrelation, over HTTP."""

import numpy as np
import pytest

from tests.support.losses import ask, codes, of
from tests.support.macro import GRADES, fitted, quarterly_series, refused, uploaded, yearly_counts
from tests.support.probit import THREE_GRADES, autoregression, factor_counts

FACTOR = {"kind": "factor", "scale": {grade: [grade] for grade in GRADES}}


def counts(periods, persistence=0.6):
    rng = np.random.default_rng(1)
    return factor_counts(rng, THREE_GRADES, 0.15, autoregression(rng, persistence, periods), 500)


@pytest.fixture(scope="module")
def history(module_client):
    return yearly_counts(module_client, 1980, counts(40))


@pytest.mark.parametrize("method", ["maximum_likelihood", "belkin"])
def test_the_fitted_cycle_lasts_and_its_uncertainty_reaches_the_losses(
    module_client, history, method
):
    request = FACTOR | {"history": history, "method": method}
    fit, plain = (
        fitted(module_client, **request, autocorrelation=True),
        fitted(module_client, **request),
    )
    found = fit["diagnostics"]["autocorrelation"]
    assert fit["converged"]
    assert fit["model"]["autocorrelation"] == found["estimate"] == found["per_period"]
    assert found["interval"][0] < 0.6 < found["interval"][1]
    assert found["p_value"] < 0.05
    assert 0.05 < fit["diagnostics"]["standard_errors"]["autocorrelation"] < 0.2
    assert fit["diagnostics"]["parameters"] == plain["diagnostics"]["parameters"] + 1
    assert "autocorrelation" not in plain["diagnostics"]
    assert not plain["model"].get("autocorrelation")

    book = {"portfolio": of({"rating": "BBB", "exposure": 1, "lgd": 1, "count": 500}), "horizon": 3}
    lasting, independent = (
        ask(module_client, **book, model=one["model_id"]) for one in (fit, plain)
    )
    assert lasting["standard_deviation"] > 1.1 * independent["standard_deviation"]
    assert codes(lasting) - codes(independent) == {"autocorrelation_uncertain"}


def test_a_quarterly_history_with_a_gap_gives_a_yearly_autocorrelation(module_client):
    rows = [
        f"{1990 + step // 4} Q{step % 4 + 1},{GRADES[origin]},{(*GRADES, 'D')[end]},{count}"
        for (step, origin, end), count in np.ndenumerate(counts(80, 0.5**0.25))
        if not 30 <= step < 40
    ]
    history = uploaded(module_client, "histories", "\n".join(["period,from,to,count", *rows]))
    fit = fitted(module_client, **FACTOR, history=history, autocorrelation=True)
    found = fit["diagnostics"]["autocorrelation"]
    assert fit["model"]["period"] == 0.25
    assert fit["model"]["autocorrelation"] == pytest.approx(found["per_period"] ** 4)
    assert found["interval"][0] < 0.5 < found["interval"][1]
    assert any("extrapolated" in warning["detail"] for warning in fit["warnings"])


def test_a_macro_regression_or_a_short_window_is_refused(module_client, history):
    request = FACTOR | {"history": history, "autocorrelation": True}
    macro = quarterly_series(module_client, 1980, growth=np.sin(np.arange(160)))
    pointer, detail = refused(module_client, "fits", **request, macro=macro, covariates=["growth"])
    assert pointer == "/autocorrelation"
    assert "either `autocorrelation` or `macro`" in detail
    assert "at least 5 periods" in refused(module_client, "fits", **request, end="1983-12-31")[1]


def test_moodys_nineteen_years_cannot_pin_it_down(module_client, shared_data):
    file = shared_data / "matrices/moodys_yearly_1998_2016.csv"
    history = uploaded(module_client, "histories", file.read_bytes(), normalize=True)
    fit = fitted(module_client, kind="factor", history=history, autocorrelation=True)
    low, high = fit["diagnostics"]["autocorrelation"]["interval"]
    assert fit["converged"]
    assert high - low > 0.5
    assert "autocorrelation_uncertain" in codes(fit)
