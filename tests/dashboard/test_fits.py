"""From the example files to a fit and on, and jobs that are followed and cancelled."""

import json

import pytest
from playwright.sync_api import expect

from app.examples.generate import ASSET_CORRELATION, MATRIX
from tests.dashboard.driver import figure


def test_a_newcomer_fits_the_example_and_stresses_the_model(dashboard):
    dashboard.open("fit")
    dashboard.shows("There is no rating history yet")
    dashboard.press("Fit the synthetic example")
    dashboard.shows("One-factor fit of synthetic-rating-history.csv")
    # The files were drawn with these parameters.
    correlation = figure(dashboard.tiles()["Asset correlation"])
    assert correlation == pytest.approx(ASSET_CORRELATION, abs=0.02)
    row = [figure(cell) / 100 for cell in dashboard.rows("Transition matrix")["BB"]]
    assert row == pytest.approx(MATRIX[4], abs=0.015)
    worst_year = ["Home", *["ArrowRight"] * 8]
    year, name, z, *_ = dashboard.read_chart("Credit cycle", *worst_year)
    assert (year, name) == ("2009", "Z")
    assert figure(z.split()[0]) > 2.5
    _, _, observed, _, fitted, *_ = dashboard.read_chart("Default rates", *worst_year)
    assert figure(fitted) == pytest.approx(figure(observed), rel=0.2)

    # Newer, but without the model's variables, so it must not be suggested.
    other = {"name": "other adverse", "dates": [2026, 2027], "columns": {"Oil": [60, 90]}}
    dashboard.api.post("/v1/macro-series", json=other).raise_for_status()
    dashboard.follow("Run a stress test")
    dashboard.shows("Stress test")
    rows = dashboard.rows("Results side by side")
    assert figure(rows["Adverse"][1]) > 3 * figure(rows["Baseline"][1])

    dashboard.press("Remove this scenario")
    dashboard.page.get_by_text("More options").click()
    dashboard.set({"Held fixed": "synthetic-macro-history.csv", "Start date": "2008-01-01"})
    dashboard.press("Run the stress test")
    dashboard.shows("Stress test")
    replayed = figure(dashboard.tiles()["Expected loss"])
    assert replayed > 2 * figure(rows["Baseline"][1])


def test_every_kind_of_fit_has_its_pictures(dashboard):
    dashboard.open("data")
    dashboard.shows("Bring your data")
    dashboard.press("Load the example files")
    dashboard.shows("synthetic-loans.csv")
    dashboard.press("synthetic-macro-history.csv")
    dashboard.shows("synthetic-macro-history.csv")
    assert dashboard.read_chart("Values", "End")[:2] == ["2025-10-01", "GDP growth"]
    dashboard.press("synthetic-rating-history.csv")
    dashboard.follow("Fit a model")
    dashboard.shows("Choose a history and a model")
    dashboard.page.get_by_text("More options").click()
    dashboard.set({"Macro history": "synthetic-macro-history.csv"})
    dashboard.set({"Rating scale": "Investment and speculative grade"})
    dashboard.set({"Covariate": "GDP growth"})
    estimates = {
        "Coupled Markov chains": ("Common weights", "Trade"),
        "Macro probit": ("What drives the ratings", "SG"),
        "Intensity": ("What drives the rates", "Default: GDP growth"),
    }
    for kind, (table, term) in estimates.items():
        dashboard.set({"Model": kind})
        dashboard.press("Fit")
        dashboard.shows(f"{kind} fit of synthetic-rating-history.csv")
        for row in dashboard.rows("Transition matrix").values():
            assert sum(map(figure, row)) == pytest.approx(100, abs=0.02)
        for title in ("Credit cycle", "Default rates"):
            assert dashboard.read_chart(title, "End")[0] == "2025"
        # Weights are positive, and growth lowers the risk.
        assert (figure(dashboard.rows(table)[term][0]) > 0) == (table == "Common weights")

    job = dashboard.api.get("/v1/jobs").json()["items"][0]
    frailty = dashboard.api.get(f"/v1/fits/{job['id']}").json()["model"]["frailty"]
    shown = figure(dashboard.tiles()["Downgrade frailty α"])
    assert shown == pytest.approx(frailty["downgrade"]["alpha"], abs=0.05)


def test_a_fit_takes_transformed_covariates_or_a_fixed_matrix(dashboard):
    page = dashboard.page
    dashboard.open("fit")
    dashboard.press("Fit the synthetic example")
    dashboard.shows("One-factor fit of synthetic-rating-history.csv")
    dashboard.press("Remove this covariate")
    page.get_by_text("Transform or lag").click()
    dashboard.set({"Minus": "Credit spread", "Transform": "Change", "Lag, months": "999"})
    dashboard.press("Fit")
    dashboard.shows("The input cannot be used")
    expect(page.get_by_role("alert")).to_contain_text("Covariates 1 lag months")

    dashboard.set({"Lag, months": "3"})
    dashboard.press("Add a covariate")
    dashboard.field("Covariate").last.select_option("Credit spread")
    dashboard.press("Fit")
    dashboard.shows("One-factor fit of synthetic-rating-history.csv")
    model = json.loads(dashboard.export("Model (JSON)").read_text())
    steps = {"minus": "Credit spread", "transform": "difference", "lag_months": 3}
    first, _ = model["macro"]["covariates"]
    assert first.items() >= {"name": "GDP growth", **steps}.items()

    # An unfinished covariate must not hold up a kind of model that takes none.
    dashboard.press("Add a covariate")
    dashboard.set({"Model": "Coupled Markov chains"})
    page.get_by_role("combobox", name="Transition matrix").select_option("synthetic-matrix.csv")
    dashboard.field("A tendency for each sector").check()
    dashboard.press("Fit")
    dashboard.shows("Coupled Markov chains fit of synthetic-rating-history.csv")
    model = json.loads(dashboard.export("Model (JSON)").read_text())
    assert model["matrix"][4] == pytest.approx(MATRIX[4])
    tendencies = len(model["ratings"]) * len(model["sectors"])
    assert set(map(len, model["tendency"]["distribution"])) == {tendencies}


def test_many_tendencies_and_many_warnings_leave_the_pictures_on_the_screen(dashboard):
    request = {"kind": "coupled", "history": "example-history", "start": "2005-01-01"}
    job = dashboard.api.post("/v1/fits", json=request | {"end": "2012-06-30"}).json()
    dashboard.open(f"jobs/{job['id']}")
    dashboard.shows("Coupled Markov chains model")
    cycle = dashboard.page.get_by_role("table", name="Credit cycle")
    expect(cycle).to_be_in_viewport(ratio=1)
    expect(cycle.get_by_role("row", name="BBB").get_by_title("2009: 100%")).to_be_visible()

    warnings = dashboard.api.get(f"/v1/fits/{job['id']}").json()["warnings"]
    shown = dashboard.field("Warnings")
    shown.get_by_text(f"{len(warnings) - 2} more warnings").click()
    text = shown.inner_text()
    assert all(warning["detail"].replace("`", "") in text for warning in warnings)


def test_a_multivariate_chain_has_a_matrix_for_each_series(dashboard):
    paths = {"X": "A A BB BB A A BB A A A", "Y": "BB A A BB BB A A BB A BB", "Z": "B BB B"}
    events = [
        {"obligor": name, "date": f"{year}-01-01", "rating": rating}
        for name, path in paths.items()
        for year, rating in enumerate(path.split(), 2010)
    ]
    dashboard.api.post("/v1/histories", json={"name": "two names", "events": events})
    dashboard.open("fit")
    dashboard.shows("Choose a history and a model")
    dashboard.set({"Model": "Multivariate chain", "Obligors, separated by semicolons": "X; Y"})
    dashboard.press("Fit")
    dashboard.shows("Multivariate chain fit of two names")
    assert dashboard.rows("Transition matrix")["A"] == ["66.67", "33.33"]
    # Y has the grade that X had a year before, in all years but the last.
    leader, towards, _ = dashboard.rows("Who follows whom")["Y"]
    assert leader == "X"
    assert figure(towards) > 0.7
    expect(dashboard.page.get_by_role("link", name="Run a stress test")).to_have_count(0)


def test_a_running_job_shows_its_progress_and_is_cancelled(dashboard):
    page = dashboard.page
    dashboard.open("jobs")
    dashboard.shows("No jobs yet")
    request = {"portfolio": "example-loan-book", "model": "sp-factor", "horizon": 5}
    job = dashboard.api.post("/v1/simulations", json=request | {"paths": 5_000_000}).json()
    page.reload()
    dashboard.follow("Simulation")
    expect(page.get_by_role("progressbar")).not_to_have_js_property("value", 0)
    dashboard.press("Cancel")
    dashboard.shows("The job was cancelled")
    assert dashboard.api.get(f"/v1/jobs/{job['id']}").json()["status"] == "cancelled"

    dashboard.follow("Jobs")
    described, status, *_ = dashboard.rows("Jobs")["Simulation"]
    assert described == "example-loan-book · sp-factor · 5 years · Monte Carlo"
    assert status == "Cancelled"
    dashboard.press("Delete")
    dashboard.press("Delete")
    expect(page.get_by_role("heading", name="No jobs yet")).to_be_visible()
