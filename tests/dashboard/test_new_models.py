"""Correlation matrices, multi-factor models and CreditRisk+, made without writing any JSON."""

import pytest
from playwright.sync_api import expect

from tests.dashboard.driver import figure

STORE = "Store it and compute losses"
CORRELATIONS = ",Energy,Retail,<b>DE</b>\nEnergy,1,,\nRetail,-0.2,1,\n<b>DE</b>,0.5,0.3,1\n"
LOADED = "Name,EAD,PD,LGD,Sector,Energy,Retail\n" + "".join(
    f"N{at},{100 + at},0.02,0.5,{('Energy', 'Retail')[at % 2]},{('0.6,0.1', '0,0.5')[at % 2]}\n"
    for at in range(40)
)


def upload(dashboard, name, content, kind="Portfolio"):
    dashboard.page.get_by_role("radio", name=kind).check()
    dashboard.upload(name, content)
    dashboard.shows(name)


def store_and_compute(dashboard):
    """The model as it was posted, and the losses under it."""
    with dashboard.page.expect_response("**/v1/losses") as asked:
        model, _ = dashboard.ask(STORE, "models")
    dashboard.shows("Default loss")
    return model, asked.value.json()


def test_a_correlation_file_is_shown_and_becomes_a_model(dashboard):
    dashboard.open("data")
    upload(dashboard, "book.csv", LOADED)
    upload(dashboard, "factors.csv", CORRELATIONS, "Correlations")
    assert dashboard.rows("Correlations")["Energy"] == ["1.00", "−0.20", "0.50"]
    assert dashboard.tiles()["Mean correlation"] == "0.20"

    dashboard.follow("Make a model of it")
    expect(dashboard.field("Names")).to_have_value("Energy\nRetail\n<b>DE</b>")
    expect(dashboard.field("Names")).not_to_be_editable()
    dashboard.set({"Portfolio": "book.csv", "Copula": "Student's t"})
    dashboard.set({"Degrees of freedom": "8", "Autocorrelation": "0.4"})
    expect(dashboard.field("Ratings and their PDs")).to_have_value("")
    _, result = store_and_compute(dashboard)
    facts = dashboard.facts("Assumptions")
    assert facts["Factors"] == "Energy, Retail, <b>DE</b>"
    assert facts["Asset correlation"] == "What the loadings explain"
    assert facts["Autocorrelation"] == "0.4 from one year to the next"
    assert facts["Copula"] == "Student's t, 8 degrees of freedom"
    assert dashboard.choices("Loss") == ["Default loss", "Number of defaults"]

    assert list(result["contributions"]) == ["obligor", "factor", "sector"]
    dashboard.page.get_by_role("radio", name="Factor").check()
    shown = {name: figure(row[3]) for name, row in dashboard.rows("Largest contributors").items()}
    rows = result["contributions"]["factor"]
    expected = {row["key"] or "No factor": row["expected_shortfall"][1] for row in rows}
    assert shown == pytest.approx(expected, abs=0.06)

    dashboard.follow("Data")
    dashboard.press("3 factors of factors.csv")
    dashboard.shows("3 factors of factors.csv")
    assert dashboard.tiles().items() >= {"Kind": "Multi-factor", "Ratings": "None"}.items()
    assert dashboard.rows("Correlations")["<b>DE</b>"] == ["0.50", "0.30", "1.00"]
    expect(dashboard.card("Transition matrix")).to_have_count(0)


def test_correlations_that_contradict_each_other_can_be_mended(dashboard):
    dashboard.open("data?kind=correlations")
    dashboard.shows("Bring your data")
    dashboard.upload("odd.csv", ",A,B,C\nA,1,0.9,-0.9\nB,0.9,1,0.9\nC,-0.9,0.9,1\n")
    dashboard.shows("odd.csv needs an answer")
    dashboard.set({"Correlations that contradict each other": "Mend them"})
    dashboard.press("Read again")
    dashboard.shows("odd.csv")
    assert dashboard.rows("Correlations")["A"] == ["1.00", "0.50", "−0.50"]


def test_a_large_matrix_is_shown_a_block_at_a_time(dashboard):
    matrix = [[0.99 ** abs(row - column) for column in range(300)] for row in range(300)]
    dashboard.store("correlations", name="large", matrix=matrix)
    dashboard.open("data")
    dashboard.press("large")
    dashboard.shows("large")
    assert list(dashboard.rows("Correlations")) == [str(at) for at in range(1, 21)]
    dashboard.set({"Rows": "Rows 281 to 300", "Columns": "Columns 21 to 40"})
    assert dashboard.rows("Correlations")["300"][-1] == f"{0.99**260:.2f}"


def test_a_portfolios_columns_name_factors_beside_typed_names(dashboard):
    dashboard.open("data")
    upload(dashboard, "book.csv", LOADED)
    dashboard.follow("Make a model for it")
    dashboard.set({"Kind": "Multi-factor", "Names": "Oil\nretail"})
    dashboard.press("All of these")
    expect(dashboard.field("Names")).to_have_value("Oil\nretail\nEnergy")
    dashboard.field("Energy").uncheck()
    expect(dashboard.field("Names")).to_have_value("Oil\nretail")
    dashboard.field("Energy").check()

    # Three factors cannot all be this opposed. The refusal leaves the form as it was.
    dashboard.set({"Correlation of every pair": "-0.9"})
    dashboard.press(STORE)
    expect(dashboard.page.get_by_role("dialog")).to_contain_text("contradict each other")
    dashboard.press("Close")
    dashboard.set({"Correlation of every pair": "0.3", "Asset correlation from": "Basel's formula"})
    model, _ = store_and_compute(dashboard)
    assert model["factors"] == ["Oil", "retail", "Energy"]
    facts = dashboard.facts("Assumptions")
    assert facts["Correlation between factors"] == "0.3 for every pair"
    assert facts["Asset correlation"] == "Basel's formula"


@pytest.mark.parametrize("risk", [{"rating": "Ba2"}, {"pd": 0.02}])
def test_all_values_of_a_portfolios_tags_name_factors(dashboard, risk):
    # The last country is not among the ten positions of the preview.
    positions = [
        risk | {"sector": "AB"[at % 2], "lgd": 0.4, "tags": {"country": country}}
        for at, country in enumerate(["DE"] * 12 + ["FR"])
    ]
    dashboard.open(f"model?portfolio={dashboard.store('portfolios', positions=positions)}")
    dashboard.set({"Kind": "Multi-factor", "Correlation of every pair": "0.2"})
    dashboard.set({"Weight of sector": "0.4", "Weight of country": "0.2"})
    expect(dashboard.field("Names")).to_have_value("A\nB\nDE\nFR")
    model, _ = store_and_compute(dashboard)
    assert ("ratings" in model) == ("rating" in risk)
    assert dashboard.facts("Assumptions")["Loadings by tag"] == "sector 0.4, country 0.2"


def test_creditrisk_plus_is_made_and_offers_only_what_it_takes(dashboard):
    dashboard.open()
    dashboard.shows("Default loss")
    dashboard.page.get_by_text("Loan terms and allowance").click()
    dashboard.set({"LGD model": "Rising with defaults (Frye–Jacobs)", "Method": "Monte Carlo"})
    dashboard.set({"Expected credit loss": "At one discount rate"})
    dashboard.follow("Data")
    upload(dashboard, "book.csv", LOADED)
    dashboard.follow("Make a model for it")
    dashboard.set({"Kind": "CreditRisk+"})
    dashboard.press("All of these")
    dashboard.set({"Variance where none is given": "0.5", "Variance of Retail": "1.2"})
    model, result = store_and_compute(dashboard)
    assert model["sector_variances"] == {"Energy": 0.5, "Retail": 1.2}
    assert figure(dashboard.tiles()["VaR 99%"]) == pytest.approx(result["risk"][1]["var"], abs=0.05)
    assert dashboard.facts("Assumptions")["Sector variances"] == "Energy 0.5, Retail 1.2"
    dashboard.page.get_by_role("radio", name="Factor").check()
    assert set(dashboard.rows("Largest contributors")) == {"Energy", "Retail", "No factor"}
    assert dashboard.choices("Method") == ["Automatic", "Exact"]
    assert "Migration loss" not in dashboard.choices("Loss")
    for label in ("LGD model", "Expected credit loss", "Discount rate, %"):
        expect(dashboard.field(label)).to_be_hidden()

    dashboard.follow("Stress test")
    dashboard.shows("Stress test")
    assert model["name"] not in dashboard.choices("Model")
    dashboard.follow("Data")
    dashboard.press(model["name"])
    dashboard.shows("CreditRisk+, 2 sectors")
    assert dashboard.rows("Sectors")["Retail"][0] == "1.095"


def test_a_comparison_with_creditrisk_plus_reopens_with_each_models_parameters(dashboard):
    models = {
        "Gamma": {"kind": "creditrisk_plus", "sector_variances": {"A": 0.3}},
        "Normal": {"kind": "factor", "asset_correlation": 0.1, "autocorrelation": 0.5},
    }
    book = {"positions": [{"pd": 0.02, "sector": "A", "count": 50, "lgd": 1}]}
    job = dashboard.store("simulations/comparisons", portfolio=book, models=models, method="auto")
    dashboard.open(f"jobs/{job}")
    dashboard.shows("Comparison")
    assert dashboard.rows("How the results differ")["Sector variances"] == ["A 0.3", "None"]


def test_the_preview_shows_loadings_and_a_chosen_asset_correlation(dashboard):
    tape = "Name,EAD,PD,Loadings,Correlation\nAlder,100,0.01,Energy:0.3; DE:0.2,0.15\n"
    dashboard.open("data")
    upload(dashboard, "tape.csv", tape)
    assert dashboard.rows("First positions")["Alder"][-1] == "Energy: 0.3; DE: 0.2"
    dashboard.page.get_by_text("Dependence on factors").click()
    dashboard.set({"Asset correlation": "Correlation"})
    dashboard.press("Read again")
    dashboard.shows("tape.csv")
    assert dashboard.rows("First positions")["Alder"][-2] == "0.15"
    dashboard.follow("Make a model for it")
    dashboard.set({"Kind": "Multi-factor"})
    dashboard.press("All of these")
    expect(dashboard.field("Names")).to_have_value("Energy\nDE")


def test_sectors_beyond_those_of_the_summary_are_named_too(dashboard):
    sectors = [f"S{at}" for at in range(250)]
    positions = [{"pd": 0.01, "sector": sector} for sector in sectors]
    dashboard.open(f"model?portfolio={dashboard.store('portfolios', positions=positions)}")
    dashboard.set({"Kind": "Multi-factor", "Weight of sector": "0.4"})
    expect(dashboard.field("Names")).to_have_value("\n".join(sectors))
