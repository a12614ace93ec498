"""The loss and stress views show the API's own figures."""

import csv
import json
import os
import shutil
import subprocess
import zipfile

import pytest
from playwright.sync_api import expect

from tests.dashboard.driver import figure
from tests.support.jobs import job_result

OECD = "losses?portfolio=oecd-1200&model=oecd-coupled"


def test_the_first_screen_is_a_computed_example_that_fits_a_laptop(dashboard):
    with dashboard.page.expect_response("**/v1/losses") as asked:
        dashboard.open()
    result = asked.value.json()
    dashboard.shows("Default loss")
    tiles = dashboard.tiles()
    assert figure(tiles["Expected loss"]) == pytest.approx(result["expected_loss"], abs=0.05e6)
    assert figure(tiles["VaR 99%"]) == pytest.approx(result["risk"][1]["var"], abs=0.05e6)
    for title in ("Distribution", "Tail"):
        expect(dashboard.card(title).locator("canvas")).to_be_in_viewport(ratio=1)
    assert dashboard.page.evaluate("document.documentElement.scrollWidth") == 1366

    dashboard.field("99.9%").check()
    dashboard.page.get_by_role("radio", name="Sector").check()
    shortfall = result["risk"][2]["expected_shortfall"]
    shown = figure(dashboard.tiles()["Expected shortfall 99.9%"])
    assert shown == pytest.approx(shortfall, abs=0.05e6)
    shares = {name: figure(row[-1]) for name, row in dashboard.rows("Largest contributors").items()}
    sectors = result["contributions"]["sector"]
    expected = {row["key"]: row["expected_shortfall"][2] / shortfall for row in sectors}
    assert shares == pytest.approx(expected, abs=0.0005)


def test_methods_are_overlaid_exported_and_reopened(dashboard):
    dashboard.open(OECD)
    dashboard.shows("Default loss")
    dashboard.set({"Horizon, years": "7"})
    dashboard.press("Compute")
    dashboard.shows("Default loss")
    assert dashboard.read_chart("Term structure", "End")[:5] == [
        *("7 years", "Expected loss", "88.8", "VaR 99%", "220.0")
    ]
    for method in ("Normal", "Monte Carlo"):
        dashboard.set({"Method": method})
        dashboard.press("Overlay")
        dashboard.shows("Default loss")
    rows = dashboard.rows("Results side by side")
    assert list(rows) == ["Exact", "Normal", "Monte Carlo"]
    assert rows["Exact"] == ["88.8", "35.7", "220.0", "248.4", "131.2"]
    assert rows["Normal"][2] == "171.9"
    expect(dashboard.field("Warnings")).to_contain_text("Normal approximation (Normal)")

    with dashboard.export("Risk measures (CSV)").open(encoding="utf-8-sig") as file:
        *_, last = csv.DictReader(file)
    assert (last["result"], last["horizon"], last["confidence"]) == ("Monte Carlo", "7", "0.999")
    assert float(last["var_low"]) <= float(last["var"]) <= float(last["var_high"])

    dashboard.follow("Jobs")
    dashboard.follow("Simulation")
    dashboard.page.reload()
    dashboard.shows("Simulation")
    assert dashboard.tiles()["VaR 99%"] == rows["Monte Carlo"][2]
    assert zipfile.is_zipfile(dashboard.export("Contributions: Sector (Excel)"))


def test_the_copied_command_gives_the_same_result_and_hides_the_key(dashboard, require):
    require(shutil.which("curl"), "curl")
    book = {"positions": [{"rating": "it's $(junk)", "count": 50, "lgd": 1}]}
    portfolio = dashboard.api.post("/v1/portfolios", json=book).json()["id"]
    dashboard.open(f"losses?portfolio={portfolio}")
    dashboard.set({"Rating it's $(junk)": "B"})
    dashboard.press("Map and compute")
    shown = json.loads(dashboard.export("Everything (JSON)").read_text())
    dashboard.press("Copy as curl")
    expect(dashboard.page.get_by_role("dialog")).to_contain_text("Copied")
    command = dashboard.page.evaluate("navigator.clipboard.readText()")
    assert dashboard.key not in command
    variables = os.environ | {"API_KEY": dashboard.key, "no_proxy": "*"}
    assert json.loads(subprocess.check_output(["sh", "-c", command], env=variables)) == shown


def test_positions_in_default_are_named_beside_the_figures(dashboard):
    positions = [{"rating": rating, "exposure": 70, "lgd": 1} for rating in ("B", "D", "D")]
    portfolio = dashboard.api.post("/v1/portfolios", json={"positions": positions}).json()["id"]
    dashboard.open(f"losses?portfolio={portfolio}")
    expect(dashboard.field("Warnings")).to_contain_text(
        "leave out 2 positions, with an exposure of 140."
    )
    expect(dashboard.page.locator(".heading")).to_contain_text(f"Unnamed …{portfolio[-6:]}")


def test_a_migration_loss_takes_its_spreads_in_basis_points(dashboard):
    book = {"positions": [{"rating": "IG", "sector": "trade", "exposure": 1000, "duration": 4}]}
    portfolio = dashboard.api.post("/v1/portfolios", json=book).json()["id"]
    dashboard.open(f"losses?portfolio={portfolio}&model=oecd-coupled")
    dashboard.shows("Default loss")
    dashboard.set({"Loss": "Migration loss", "IG": "100", "SG": "450"})
    with dashboard.page.expect_request("**/v1/losses") as asked:
        dashboard.press("Compute")
    dashboard.shows("Migration loss")
    assert asked.value.post_data_json["spreads"] == [0.01, 0.045]

    dashboard.set({"Model": "itraxx-synchronous"})
    expect(dashboard.page.get_by_text("5 sectors")).to_be_visible()
    expect(dashboard.field("SG")).to_have_value("450")


def test_the_stress_view_opens_on_what_was_last_computed(dashboard):
    dashboard.open(OECD)
    dashboard.shows("Default loss")
    dashboard.set({"LGD where a position has none, %": "45"})
    dashboard.press("Compute")
    dashboard.shows("Default loss")
    with dashboard.page.expect_request("**/v1/stress-tests") as asked:
        dashboard.follow("Stress test")
    chosen = {"portfolio": "oecd-1200", "model": "oecd-coupled", "lgd": 0.45}
    assert asked.value.post_data_json.items() >= chosen.items()


def test_weighted_scenarios_are_shown_side_by_side(dashboard):
    dashboard.open("stress?portfolio=oecd-1200")
    dashboard.set({"Rating IG": "BBB", "Rating SG": "B"})
    dashboard.press("Map and compute")
    dashboard.shows("Stress test")
    dashboard.press("Remove this scenario")
    for weight, value in zip(dashboard.field("Weight, %").all(), ("70", "30"), strict=True):
        weight.fill(value)
    with dashboard.page.expect_request("**/v1/stress-tests") as asked:
        dashboard.press("Run the stress test")
    dashboard.shows("Stress test")
    assert asked.value.post_data_json["scenario_set"] == {
        "Baseline": None,
        "Adverse": {"factor": [1.5, 1, 0]},
    }
    rows = dashboard.rows("Results side by side")
    assert list(rows) == ["Baseline (70%)", "Adverse (30%)", "Weighted"]
    baseline, adverse, weighted = (figure(row[1]) for row in rows.values())
    assert adverse > 1.3 * baseline
    assert weighted == pytest.approx(0.7 * baseline + 0.3 * adverse, abs=0.1)


@pytest.mark.parametrize(
    ("route", "change", "title", "names"),
    [
        ("comparisons", {"models": ["oecd-coupled", "sp-factor"]}, "Comparison", None),
        ("what-ifs", {"model": "sp-factor", "remove": ["a"]}, "What-if", ["Before", "After"]),
    ],
)
def test_jobs_from_other_clients_reopen(dashboard, route, change, title, names):
    positions = [{"id": name, "rating": "B", "sector": "trade", "count": 20} for name in "ab"]
    request = {"portfolio": {"positions": positions}, "method": "exact"} | change
    job = dashboard.api.post(f"/v1/simulations/{route}", json=request).json()
    dashboard.open(f"jobs/{job['id']}")
    dashboard.shows(title)
    assert list(dashboard.rows("Results side by side")) == (names or change["models"])


def test_a_result_without_severities_or_assumptions_still_opens(dashboard):
    request = {"portfolio": "oecd-1200", "model": "oecd-coupled", "method": "normal"}
    accepted = dashboard.api.post("/v1/simulations", json=request)
    result = job_result(dashboard.api, accepted)
    # As the first release stored it.
    del result["assumptions"]
    for warning in result["warnings"]:
        del warning["severity"]
    dashboard.page.route("**/result", lambda route: route.fulfill(json=result))
    dashboard.open(f"jobs/{accepted.json()['id']}")
    dashboard.shows("Simulation")
    expect(dashboard.field("Warnings")).to_contain_text("Normal approximation")
    expect(dashboard.card("Assumptions")).to_have_count(0)
