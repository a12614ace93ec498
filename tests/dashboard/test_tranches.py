"""Tranches are typed in per cent, and read at the horizon and by year."""

import csv
import re

import pytest

from tests.dashboard.driver import figure

FIELD = "Tranches, % of exposure"


def test_tranches_are_shown_with_intervals_and_by_year(dashboard):
    dashboard.open("losses?portfolio=oecd-1200&model=oecd-coupled")
    dashboard.shows("Default loss")
    dashboard.set({FIELD: "0-3, 3 to 7.1%;7.1-100", "Horizon, years": "3", "Method": "Monte Carlo"})
    request, job = dashboard.ask("Compute", "simulations")
    dashboard.shows("Default loss")
    assert request["tranches"][1] == {"attachment": 0.03, "detachment": 0.071}
    result = dashboard.api.get(f"/v1/jobs/{job['id']}/result").json()
    rows = dashboard.rows(re.compile("Tranches$"))
    assert list(rows) == ["0% to 3%", "3% to 7.1%", "7.1% to 100%"]
    keys = ("attachment_amount", "detachment_amount", "expected_loss", "hit_probability")
    middle = result["tranches"][1]
    shown = list(map(figure, rows["3% to 7.1%"]))
    assert shown == pytest.approx([middle[key] for key in keys], rel=0.005)
    interval = dashboard.card("Tranches").locator("td small").nth(2).inner_text().split(" to ")
    assert list(map(figure, interval)) == pytest.approx(middle["expected_loss_interval"], rel=0.005)

    dashboard.page.get_by_role("radio", name="Probability of a hit").check()
    hits = [year["tranches"][1]["hit_probability"] for year in result["term_structure"]]
    shown = list(map(figure, dashboard.rows("Tranches by year")["3% to 7.1%"]))
    assert shown == pytest.approx(hits, rel=0.005)
    with dashboard.export("Tranches (CSV)").open(encoding="utf-8-sig") as file:
        exported = [row for row in csv.DictReader(file) if row["attachment"] == "0.03"]
    assert [float(row["hit_probability"]) for row in exported] == hits


def test_a_stress_test_shows_each_scenarios_tranches_and_their_mixture(dashboard):
    dashboard.open("stress")
    dashboard.shows("Stress test")
    dashboard.set({FIELD: "2-5"})
    for weight, value in zip(dashboard.field("Weight, %").all(), ("60", "30", "10"), strict=True):
        weight.fill(value)
    _, answer = dashboard.ask("Run the stress test", "stress-tests")
    dashboard.shows("Stress test")
    cells = dashboard.card("Tranches").locator("td:last-child").all_inner_texts()
    results = [*answer["results"].values(), answer["weighted"]]
    expected = [result["tranches"][0]["hit_probability"] for result in results]
    assert [figure(cell.split("\n")[0]) for cell in cells] == pytest.approx(expected, rel=0.005)


def test_wrong_bounds_are_refused_in_the_form(dashboard):
    dashboard.open()
    dashboard.shows("Default loss")
    typed = {"7-3": False, "50-120": False, "3": False, "0,5-3": False, "0-3,3-7": True, "": True}
    for text, is_valid in typed.items():
        dashboard.set({FIELD: text})
        assert dashboard.field(FIELD).evaluate("input => input.checkValidity()") == is_valid, text
