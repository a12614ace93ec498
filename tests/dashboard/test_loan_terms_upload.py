"""Loan terms in the data view: the question about hedges, the column chooser and the contents."""

from playwright.sync_api import expect

TAPE = """Borrower,Rating,Drawn,Rahmen,Currency,Stage,EIR
Alder,BB,1000,3000,EUR,1,4.5%
Alder,BB,-400,,EUR,1,
Birch,B,500,600,USD,2,6%
"""


def test_a_tape_with_a_hedge_and_a_limit_is_read_in_place(dashboard):
    dashboard.open("data")
    dashboard.shows("Bring your data")
    dashboard.upload("tape.csv", TAPE)
    dashboard.shows("tape.csv needs an answer")
    dashboard.set({"Negative exposures": "They are hedges"})
    dashboard.press("Read again")
    dashboard.shows("tape.csv")
    tiles = dashboard.tiles()
    assert (tiles["Exposure"], tiles["Hedges"], "Undrawn" in tiles) == ("1,500", "400", False)
    expect(dashboard.page.locator(".tiles")).to_contain_text("currencies unconverted")
    assert dashboard.rows("Exposure by currency") == {"EUR": ["2", "1,000"], "USD": ["1", "500"]}
    assert dashboard.rows("Exposure by stage")["2"][:2] == ["1", "500"]
    expect(dashboard.field("Interest rate")).to_have_value("EIR")

    dashboard.page.get_by_text("Loan terms", exact=True).click()
    dashboard.set({"Credit limit": "Rahmen", "Currency": "None"})
    dashboard.press("Read again")
    dashboard.shows("tape.csv")
    assert dashboard.tiles()["Undrawn"] == "2,100"
    assert dashboard.rows("First positions")["Birch"][:5] == ["B", "500", "100", "6.0%", "2"]
    expect(dashboard.card("Exposure by currency")).to_have_count(0)
