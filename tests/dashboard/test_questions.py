"""Each of the service's questions is answered in place, and the result says what it assumed."""

import io
import json

import pytest
from playwright.sync_api import expect
from xlsxwriter import Workbook

from tests.dashboard.driver import figure
from tests.support.uploads import case, uploaded

STATEMENT = """Issuer,S&P,Moody's,Market value,Currency
Alder Mills,BBB,Ba1,1000,EUR
Alder Mills,B,,200,EUR
Birch Foods,,B2,500,EUR
Cash,,,50,EUR
FX forward,,,-5,EUR
Total,,,1745,
"""


def drop(dashboard, name, content, kind=None):
    dashboard.open("data")
    dashboard.shows("Bring your data")
    if kind:
        dashboard.page.get_by_role("radio", name=kind).check()
    dashboard.upload(name, content)


def open_losses(dashboard, name, view="losses"):
    portfolio = uploaded(dashboard.api, "portfolios", case(f"portfolios/{name}.csv"), name=name)
    dashboard.open(f"{view}?portfolio={portfolio['id']}")


def test_a_statement_goes_from_its_questions_to_its_loss(dashboard):
    drop(dashboard, "fund.csv", STATEMENT)
    answers = {
        "Of several agencies' ratings": "The worst",
        "Negative exposures": "Leave them out",
        "Of an obligor's ratings or PDs": "That of the largest exposure",
    }
    # However the service groups its questions, each has its field.
    while answers:
        dashboard.shows("fund.csv needs an answer")
        asked = [label for label in answers if dashboard.field(label).is_visible()]
        assert asked
        dashboard.set({label: answers.pop(label) for label in asked})
        dashboard.press("Read again")
    dashboard.shows("fund.csv")
    expect(dashboard.page.locator(".tiles")).to_contain_text("1,750.00 · EUR")
    expect(dashboard.card("Against the file's total")).to_contain_text("They agree.")
    assert dashboard.rows("Against the file's total") == {
        "Read": ["1,750.00"],
        "Left out: negative exposures (1 position)": ["−5.00"],
        "The file's total, in row 7 (Total)": ["1,745.00"],
        "Difference": ["0.00"],
    }

    dashboard.follow("Compute its losses")
    expect(dashboard.page.get_by_role("alert")).to_contain_text("exposure is 50, or 2.9%")
    dashboard.set({"Unrated positions": "Leave them out"})
    dashboard.press("Map and compute")
    dashboard.shows("Default loss")
    # 1,200 × 1.06% + 500 × 5.2%
    assert figure(dashboard.tiles()["Expected loss"]) == 39
    said = dashboard.facts("Assumptions")
    assert (said["Portfolio"], said["Currency"]) == ("fund.csv", "EUR")
    assert said["Left out: unrated"] == "1 position, exposure 50"
    assert said["Left out: negative exposures"] == "1 position, exposure −5"


def test_rows_are_left_out_by_ticking_them_and_taken_back_in_the_options(dashboard):
    rows = ["a,A,100", "b,BB,tba", "c,B,see note", "d,B,7", "e,B,20", "f,A,3"]
    drop(dashboard, "tape.csv", "\n".join(["Issuer,Rating,Exposure", *rows]))
    dashboard.shows("tape.csv needs an answer")
    dashboard.press("All of these")
    expect(dashboard.field("Exposure is “tba”")).to_be_checked()
    dashboard.press("Read again")
    dashboard.shows("tape.csv")
    assert dashboard.tiles()["Exposure"] == "130"

    for label, value, exposure in (("3", "Issuer:a", "30"), ("3", "", "130")):
        dashboard.page.get_by_text("Reading options").click()
        dashboard.set({f"Without rows (Header:value), {label}": value})
        dashboard.press("Read again")
        dashboard.shows("tape.csv")
        assert dashboard.tiles()["Exposure"] == exposure


def test_a_file_without_ratings_is_given_one(dashboard):
    drop(dashboard, "book.csv", case("portfolios/no_rating_column.csv"))
    dashboard.set({"Rating column": "None"})
    dashboard.press("Read again")
    dashboard.shows("book.csv")
    dashboard.follow("Compute its losses")
    dashboard.set({"Unrated positions": "BBB"})
    dashboard.press("Map and compute")
    dashboard.shows("Default loss")
    result = json.loads(dashboard.export("Everything (JSON)").read_text())
    assert result["expected_loss"] == pytest.approx(2.7)


def test_a_sheet_is_chosen_and_then_given_up_for_another(dashboard):
    with Workbook(file := io.BytesIO()) as workbook:
        for name, exposures in (("Draft May", [5, -1, 9, 2]), ("Final", [10, 25])):
            sheet = workbook.add_worksheet(name)
            sheet.write_column(0, 0, ["Rating", *["B"] * len(exposures)])
            sheet.write_column(0, 1, ["Exposure", *exposures])
    drop(dashboard, "book.xlsx", file.getvalue())
    dashboard.shows("book.xlsx needs an answer")
    dashboard.set({"Sheet": "Draft May"})
    dashboard.press("Read again")
    expect(dashboard.field("Negative exposures")).to_be_visible()
    expect(dashboard.page.get_by_role("alert")).to_contain_text("Draft May")
    dashboard.page.get_by_text("Reading options").click()
    dashboard.set({"Sheet": "Final"})
    dashboard.press("Read again")
    dashboard.shows("book.xlsx")
    assert dashboard.tiles()["Exposure"] == "35"


def test_an_option_that_a_warning_names_is_in_sight(dashboard):
    drop(dashboard, "book.csv", case("portfolios/own_grades_a_to_d.csv"))
    dashboard.shows("book.csv")
    dashboard.set({"Ratings are": "Own grades"})
    dashboard.press("Read again")
    dashboard.shows("book.csv")
    dashboard.follow("Compute its losses")
    dashboard.set({"Rating A": "BBB", "Rating B": "BB", "Rating C": "B", "Rating D": "D"})
    dashboard.press("Map and compute")
    assert dashboard.facts("Assumptions")["Rating scale"] == "Own"


def test_an_old_workbook_is_read(dashboard):
    drop(dashboard, "book.xls", case("portfolios/old_format.xls"))
    dashboard.shows("book.xls")
    assert dashboard.tiles()["Exposure"] == "1,500"


def test_a_history_of_default_counts_shows_its_rates_and_is_fitted(dashboard):
    drop(dashboard, "counts.csv", case("histories/default_counts_long.csv"), "History")
    dashboard.shows("counts.csv")
    history = dashboard.api.get("/v1/histories").json()["items"][0]["id"]
    estimate = dashboard.api.get(f"/v1/histories/{history}/matrix").json()
    shown = {name: row[0] for name, row in dashboard.rows("Observed default rates").items()}
    rates = zip(estimate["ratings"], estimate["matrix"], strict=True)
    assert shown == {name: f"{row[-1]:.2%}" for name, row in rates}
    dashboard.follow("Fit a model")
    # The form cannot be sent until its list of histories has arrived.
    expect(dashboard.field("Rating history")).to_have_value(history)
    dashboard.press("Fit")
    expect(dashboard.card("Default rates")).to_be_visible()
    assert dashboard.tiles()["Asset correlation"] == "0.097"


def test_a_national_scale_is_filled_in_by_letter(dashboard):
    open_losses(dashboard, "national_prefix")
    dashboard.set({"Every AA": "BB", "Every A": "B", "Rating SOV": "BBB"})
    expect(dashboard.field("Rating FITCH AA")).to_have_value("BB")
    dashboard.set({"Rating CARE - AA-": "B"})
    dashboard.press("Map and compute")
    dashboard.shows("Default loss")
    # 1,200 × 1.06% + 800 × 5.2% + 400 × 0.18%
    assert figure(dashboard.tiles()["Expected loss"]) == 55


def test_high_warnings_stand_unfolded_above_the_figures_with_their_remedy(dashboard):
    open_losses(dashboard, "own_grades_a_to_d")
    dashboard.shows("Default loss")
    high = dashboard.field("Warnings").locator("> .high")
    expect(high).to_contain_text(["Grades look own", "LGD assumed"])
    lowest = high.last.bounding_box()
    assert lowest["y"] + lowest["height"] < dashboard.page.locator(".tiles").bounding_box()["y"]
    expect(dashboard.field("Warnings").get_by_text("The figures leave out")).to_be_hidden()

    dashboard.press("Map the ratings")
    dashboard.set({"Rating A": "BBB", "Rating B": "BB", "Rating C": "B", "Rating D": "CCC"})
    dashboard.press("Map and compute")
    dashboard.shows("Default loss")
    expect(high).to_have_count(1)
    # 1,000 × 0.18% + 1,100 × 1.06% + 1,200 × 5.2% + 2,700 × 19.79%
    assert figure(dashboard.tiles()["Expected loss"]) == 610


def test_overlaid_results_say_how_they_differ(dashboard):
    open_losses(dashboard, "unrated_blank")
    dashboard.set({"Unrated positions": "B"})
    dashboard.press("Map and compute")
    dashboard.shows("Default loss")
    dashboard.set({"Unrated positions": "Leave them out", "LGD where a position has none, %": "45"})
    dashboard.press("Overlay")
    dashboard.shows("Default loss")
    assert list(dashboard.rows("Results side by side")) == [
        "missing LGD 100% · unrated as B",
        "missing LGD 45% · unrated left out",
    ]
    assert dashboard.rows("How the results differ") == {
        "At risk": ["4 positions, exposure 2,100", "3 positions, exposure 1,900"],
        "LGD where none is given": [
            "100% · 4 positions, exposure 2,100",
            "45% · 3 positions, exposure 1,900",
        ],
        "Unrated taken as": ["B · 1 position, exposure 200", "None"],
        "Left out: unrated": ["None", "1 position, exposure 200"],
    }
    assert dashboard.facts("Assumptions")["Model"] == "sp-factor"


def test_a_scenario_s_variable_is_chosen_among_all_that_it_has(dashboard):
    api = dashboard.api
    model = uploaded(api, "models", json.loads(case("macro/scenario_other_name.model.json")))
    file = "Date,Growth of prices,Output\n2026,9,-2.5\n2027,9,0.5\n2028,9,1\n"
    uploaded(api, "macro-series", file, name="Slump")
    portfolio = uploaded(api, "portfolios", "Rating,Exposure,LGD\nSG,1000,1\n")
    dashboard.open(f"stress?portfolio={portfolio['id']}&model={model['id']}")
    dashboard.shows("The input cannot be used")
    dashboard.set({"Held fixed": "Slump", "Horizon, years": "1"})
    dashboard.press("Run the stress test")
    expect(dashboard.field("Variable GDP growth in Slump")).to_have_value("Growth of prices")
    dashboard.set({"Variable GDP growth in Slump": "Output"})
    dashboard.press("Map and compute")
    dashboard.shows("Stress test")
    # 1,000 × Φ(Φ⁻¹(0.04) + 0.1 × 4.5 / √(1 + 0.15²))
    assert figure(dashboard.tiles()["Expected loss"]) == 96
    assert dashboard.facts("Assumptions")["Variables mapped"] == "Output → GDP growth"
