"""Uploading a file, changing how it is read, and keeping its text as text."""

import csv

import numpy as np
from playwright.sync_api import expect

from tests.dashboard.driver import figure

TAPE = """Name;Grade;Branch;Gezogen;Limit;Ausfall
Alpha;R1;Steel;1.200,50;2000;45%
Beta;R2;Steel;799,50;900;40%
"""
HOSTILE = "<img src=//example.invalid/x onerror=alert(1)>"
FORMULA = "=HYPERLINK(1)"
DROP = """(view, text) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], "tape.csv"));
  view.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


def uploads(dashboard):
    return [
        item for item in dashboard.api.get("/v1/portfolios").json()["items"] if item["created_at"]
    ]


def test_a_dropped_file_is_mended_in_place_until_it_has_a_loss(dashboard):
    dashboard.open("jobs")
    dashboard.shows("No jobs yet")
    dashboard.page.locator(".stage").evaluate(DROP, TAPE)
    dashboard.shows("tape.csv needs an answer")
    dashboard.set({"Exposure column": "Gezogen"})
    dashboard.press("Read again")
    dashboard.shows("tape.csv")
    assert dashboard.tiles()["Exposure"] == "2,000"
    expect(dashboard.field("Warnings")).to_contain_text("'R1', 'R2'")

    dashboard.set({"LGD": "Ausfall", "Sector": "Branch"})
    dashboard.press("Read again")
    dashboard.shows("tape.csv")
    assert dashboard.rows("First positions")["Alpha"] == ["R1", "Steel", "1,200.5", "45%", "799.5"]
    assert len(uploads(dashboard)) == 1

    dashboard.follow("Compute its losses")
    dashboard.set({"Rating R1": "BB", "Rating R2": "B"})
    dashboard.press("Map and compute")
    dashboard.shows("Default loss")
    # 1,200.5 × 45% × 1.06% + 799.5 × 40% × 5.2%
    assert dashboard.tiles()["Expected loss"] == "22.4"

    dashboard.set({"Model": "oecd-coupled"})
    dashboard.press("Compute")
    dashboard.set({"Rating R1": "IG", "Rating R2": "SG", "Sector Steel": "manufacturing"})
    dashboard.press("Map and compute")
    dashboard.shows("Default loss")
    # 1,200.5 × 45% × 0.1% + 799.5 × 40% × 2.54%
    assert dashboard.tiles()["Expected loss"] == "8.7"


def test_bad_cells_are_named_and_another_column_can_be_typed(dashboard):
    dashboard.open("data")
    dashboard.shows("Bring your data")
    dashboard.upload("bad.csv", "rating,exposure,spare\nA,1,5\nBB,abc,6\nB,x7,7\n")
    dashboard.shows("bad.csv needs an answer")
    causes = dashboard.page.get_by_role("alert").get_by_role("listitem")
    expect(causes).to_contain_text(["Row 3, exposure", "Row 4, exposure"])
    dashboard.page.get_by_text("Name the columns").click()
    dashboard.set({"Exposure": "spare"})
    dashboard.press("Read again")
    dashboard.shows("bad.csv")
    assert dashboard.tiles()["Exposure"] == "18"

    dashboard.press("Delete")
    dashboard.press("Delete")
    expect(dashboard.page.get_by_role("heading", name="Bring your data")).to_be_visible()
    assert uploads(dashboard) == []


def test_a_file_dropped_as_the_wrong_kind_is_read_as_the_right_one(dashboard):
    dashboard.open("data")
    dashboard.shows("Bring your data")
    dashboard.upload("actions.csv", "obligor,date,rating\na,2020-01-01,A\na,2022-01-01,BB\n")
    dashboard.shows("actions.csv cannot be read")
    dashboard.press("Read it as a rating history")
    dashboard.shows("actions.csv")
    assert dashboard.tiles()["Rating actions"] == "2"
    expect(dashboard.page.get_by_role("radio", name="History")).to_be_checked()


def test_the_fit_view_leads_to_a_history_whose_warnings_can_be_acted_on(dashboard):
    dashboard.open("fit")
    dashboard.follow("Upload a history")
    dashboard.shows("Bring your data")
    rows = ["a,2020-01-01,A,", "a,2020-01-01,BB,", "a,2020-06-01,AAA,", "b,2020-01-01,B,2021-05-01"]
    dashboard.upload("actions.csv", "\n".join(["obligor,date,rating,Default date", *rows]))
    dashboard.shows("actions.csv")
    expect(dashboard.field("Defaulted")).to_have_value("Default date")
    assert dashboard.rows("Transition matrix")["BB"][0] == "100.00"
    dashboard.set({"Of ratings on one day": "The first"})
    dashboard.press("Read again")
    dashboard.shows("actions.csv")
    assert dashboard.rows("Transition matrix")["A"][0] == "100.00"


def test_a_matrix_becomes_a_model_that_can_be_looked_at_and_deleted(dashboard):
    page = dashboard.page
    dashboard.open("losses?portfolio=oecd-1200&model=oecd-coupled")
    dashboard.shows("Default loss")
    dashboard.follow("Data")
    page.get_by_role("radio", name="Matrix").check()
    dashboard.upload("agency.csv", "From,IG,SG,D,NR\nIG,76,3.2,0.8,20\nSG,10,85,5,0\n")
    dashboard.shows("agency.csv")
    assert dashboard.rows("Transition matrix")["IG"] == ["95.00", "4.00", "1.00"]

    dashboard.follow("Make a model of it")
    dashboard.set({"Asset correlation from": "One number", "Asset correlation": "0.15"})
    with page.expect_response("**/v1/losses"):
        dashboard.press("Store it and compute losses")
    dashboard.shows("Default loss")
    # 600 × 1% + 600 × 5%
    assert figure(dashboard.tiles()["Expected loss"]) == 36

    dashboard.follow("Data")
    dashboard.press("agency.csv, correlation 0.15")
    dashboard.shows("agency.csv, correlation 0.15")
    assert dashboard.tiles()["Asset correlation"] == "0.150"
    dashboard.press("Delete")
    dashboard.press("Delete")
    expect(page.get_by_role("heading", name="Bring your data")).to_be_visible()
    assert all(model["built_in"] for model in dashboard.api.get("/v1/models").json()["items"])


def test_a_notched_matrix_fits_a_laptop_with_its_default_column(dashboard):
    notches = [letter + sign for letter in ("AA", "A", "BBB", "BB", "B", "CCC") for sign in "+ -"]
    ratings = ["AAA", *map(str.strip, notches), "CC", "C"]
    matrix = {"name": "notched", "ratings": ratings, "matrix": np.eye(21, 22).tolist()}
    dashboard.api.post("/v1/matrices", json=matrix).raise_for_status()
    dashboard.open("data")
    dashboard.press("notched")
    dashboard.shows("notched")
    expect(dashboard.page.get_by_role("columnheader", name="Default")).to_be_in_viewport(ratio=1)


def test_a_question_with_one_choice_is_put_in_words(dashboard):
    dashboard.open("data")
    dashboard.shows("Bring your data")
    dashboard.page.get_by_role("radio", name="History").check()
    rows = ["year,rating,obligors,A,B,D", "2020,A,100,0.9,0.1,0", "2020,B,100,0.1,0.7,0.1"]
    dashboard.upload("rates.csv", "\n".join(rows))
    dashboard.shows("rates.csv needs an answer")
    dashboard.set({"Rows that miss 100%": "Rescale them"})
    dashboard.press("Read again")
    dashboard.shows("rates.csv")
    row = dashboard.rows("Transition matrix")["B"]
    assert row == ["0", "0", "11.11", "0", "0", "77.78", "0", "11.11"]


def test_hostile_text_is_only_ever_text(dashboard):
    page = dashboard.page
    dashboard.open("data")
    dashboard.shows("Bring your data")
    header = f"obligor,rating,sector,exposure,lgd,{HOSTILE}"
    rows = [f"{HOSTILE},{HOSTILE},{HOSTILE},5,1,{HOSTILE}", "b,__proto__,s,3,1,t"]
    dashboard.upload(HOSTILE, "\n".join([header, *rows]))
    dashboard.shows(HOSTILE)
    assert dashboard.rows("First positions")[HOSTILE][:2] == [HOSTILE, HOSTILE]

    dashboard.follow("Compute its losses")
    dashboard.set({f"Rating {HOSTILE}": "B", "Rating __proto__": "BB"})
    dashboard.press("Map and compute")
    dashboard.shows("Default loss")
    page.get_by_role("radio", name=HOSTILE).check()
    assert HOSTILE in dashboard.rows("Largest contributors")

    dashboard.follow("Stress test")
    dashboard.shows("Stress test")
    dashboard.set({"Portfolio": HOSTILE})
    names = page.get_by_role("textbox", name="Scenario")
    names.nth(0).fill(HOSTILE)
    names.nth(1).fill(FORMULA)
    dashboard.press("Run the stress test")
    dashboard.shows("Stress test")
    assert HOSTILE in dashboard.read_chart("Tail", "Home")
    assert page.locator("main img").count() == 0
    with dashboard.export("Distribution (CSV)").open(encoding="utf-8-sig") as file:
        assert {row["result"] for row in csv.DictReader(file)} == {HOSTILE, f"'{FORMULA}", "Severe"}
