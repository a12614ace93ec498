"""The credit cycle: LGDs that follow it, scenarios that fix it, and a fit of how long it lasts."""

import pytest
from playwright.sync_api import expect

from tests.dashboard.driver import figure

RISING = "Rising with defaults (Frye–Jacobs)"


def test_rising_lgds_keep_the_mean_and_raise_the_tail(dashboard):
    dashboard.open()
    dashboard.shows("Default loss")
    dashboard.set({"Method": "Exact", "LGD model": RISING})
    assert dashboard.choices("Method") == ["Automatic", "Conditional multinomial", "Monte Carlo"]
    dashboard.ask("Overlay", "losses")
    dashboard.shows("Default loss")
    plain, rising = dashboard.rows("Results side by side").values()
    assert figure(rising[-5]) == pytest.approx(figure(plain[-5]), rel=0.01)
    assert figure(rising[-3]) > 1.05 * figure(plain[-3])
    assert dashboard.rows("How the results differ")["LGD model"][1] == RISING


def test_the_baseline_is_unconditional_and_a_zero_path_is_a_median_year(dashboard):
    dashboard.open()
    dashboard.set({"Horizon, years": "3"})
    dashboard.shows("Default loss")
    _, plain = dashboard.ask("Compute", "losses")
    dashboard.follow("Stress test")
    dashboard.shows("Stress test")
    baseline = figure(dashboard.rows("Results side by side")["Baseline"][1])
    assert baseline == pytest.approx(plain["expected_loss"], rel=0.005)

    dashboard.field("Held fixed").first.select_option(label="Median years: Z is 0")
    dashboard.field("Z in each period").nth(1).fill("2 1")
    dashboard.field("Z in each period").nth(2).fill("3 2 1 0.5")
    dashboard.set({"LGD model": RISING})
    request, _ = dashboard.ask("Run the stress test", "stress-tests")
    dashboard.shows("Stress test")
    assert request["scenario_set"] == {
        "Median year": {"factor": [0, 0, 0]},
        "Adverse": {"factor": [2, 1, 1]},
        "Severe": {"factor": [3, 2, 1]},
    }
    assert figure(dashboard.rows("Results side by side")["Median year"][-5]) < baseline
    expect(dashboard.field("Warnings")).to_contain_text("Median scenario (Median year)")
    assert dashboard.facts("Assumptions")["LGD model"] == RISING


def test_factors_are_fixed_by_name_under_a_model_without_ratings(dashboard):
    names = ["energy", "banks", "retail"]
    positions = [{"pd": 0.02, "lgd": 1, "count": 30, "loadings": {name: 0.4}} for name in names]
    portfolio = dashboard.store("portfolios", positions=positions)
    model = dashboard.store("models", kind="factor", factors=names, factor_correlation=0.3)
    dashboard.open(f"stress?portfolio={portfolio}&model={model}")
    dashboard.shows("Stress test")
    dashboard.press("Remove this scenario")
    dashboard.press("Fix another factor")
    second = (
        dashboard.field("Factor").locator("visible=true").and_(dashboard.page.locator("select"))
    )
    second.last.select_option("energy")
    assert not second.last.evaluate("select => select.checkValidity()")
    second.last.select_option("retail")
    dashboard.field("Its Z by period").last.fill("2.3")
    request, _ = dashboard.ask("Run the stress test", "stress-tests")
    dashboard.shows("Stress test")
    fixed = {"energy": [1.5, 1, 0], "retail": [2.3, 2.3, 2.3]}
    assert request["scenario_set"] == {"Baseline": None, "Adverse": {"factor": fixed}}
    paths = dashboard.rows("How the results differ")["Scenario's path"]
    assert paths == ["None", "energy: 1.5, 1, 0; retail: 2.3, 2.3, 2.3"]
    expect(dashboard.card("Probability of default")).to_have_count(0)


def test_a_fit_estimates_the_autocorrelation_in_place_of_a_regression(dashboard):
    dashboard.open("fit")
    dashboard.press("Fit the synthetic example")
    dashboard.shows("One-factor fit of synthetic-rating-history.csv")
    assert "Autocorrelation" not in dashboard.tiles()
    dashboard.field("Estimate the autocorrelation").check()
    expect(dashboard.field("Macro history")).to_be_hidden()
    _, job = dashboard.ask("Fit", "fits")
    dashboard.shows("One-factor fit of synthetic-rating-history.csv")
    result = dashboard.api.get(f"/v1/jobs/{job['id']}/result").json()
    found = result["diagnostics"]["autocorrelation"]
    assert dashboard.tiles()["Autocorrelation"] == f"{found['estimate']:.2f}"
    interval = "95% CI {:.2f} to {:.2f}".format(*found["interval"])
    expect(dashboard.page.locator(".tiles")).to_contain_text(interval)
