"""Loadings and asset correlations in portfolio files, however they were saved."""

import io

import numpy as np
import polars as pl
import pytest

from app.core.problems import InvalidInput
from app.infra.storage.store import Store
from app.resources.portfolios.service import resolve_portfolio
from app.risk.portfolio.loadings import position_loadings
from tests.support.files import delimited, workbook
from tests.support.uploads import previewed, records_in, refused, uploaded, warnings_of

FACTORS = ["A", "B", "D"]
WEIGHTS = [[0.3, 0, 0.001], [-0.25, 1.125, 0], [0, 0, 0]]


@pytest.fixture
def loadings(module_client):
    """Gives the loadings of a stored portfolio as a model sees them."""
    services = module_client.app.state.services
    store = Store(services.database, services.input_cache, "default")

    def of(stored, factors, tags=()):
        portfolio = resolve_portfolio(store, stored["id"]).load()
        return position_loadings(portfolio, factors, tags, np.ones(len(portfolio.positions), bool))

    return of


def rows_with(headers, cells):
    rows = ([f"L{at}", 100 + at**2, 0.01, *row] for at, row in enumerate(cells))
    return [["Loan ID", "EAD", "PD", *headers], *rows]


def book(headers, cells, **dialect):
    return delimited(rows_with(headers, cells), **dialect)


def parquet():
    headers, *rows = rows_with(FACTORS, WEIGHTS)
    frame = pl.DataFrame(rows, headers, orient="row", strict=False)
    frame.with_columns(pl.col(FACTORS).cast(pl.Float32)).write_parquet(file := io.BytesIO())
    return file.getvalue()


SAVED = {
    "plain": book(FACTORS, WEIGHTS),
    "blanks": book(FACTORS, [[0.3, "", "1E-3"], ["(0.25)", 1.125, "-"], ["NA", 0, ""]]),
    "commas": book(FACTORS, [["0,3", 0, "1,0E-3"], ["-0,25", "1,125", 0], [0] * 3], delimiter=";"),
    "signs": book(FACTORS, [["30%", "0%", "0,1 %"], ["(25%)", "112.500%", 0], [0] * 3]),
    "headers": book(["a (%)", "B %", "D_pct"], np.multiply(WEIGHTS, 100).tolist()),
    "workbook": workbook({"Book": rows_with(FACTORS, WEIGHTS)}),
    "formats": workbook(
        {"Book": rows_with(FACTORS, [[(0.3, "0%"), 0, "0,001"], [-0.25, 1.125, 0], [0] * 3])}
    ),
    "parquet": parquet(),
    "one cell": book(["Loadings"], [["A:0,3; D=1e-3"], ["a: (25%), b: 1.125"], ["A:0"]]),
    "json": book(
        ["factor_loadings"],
        [['{"A": 0.3, "\\u0044": 0.001}'], ["{'A': -0.25, 'B': 1.125}"], ["{}"]],
    ),
}


@pytest.mark.parametrize("saved", SAVED)
def test_loadings_are_the_same_however_the_file_was_saved(module_client, loadings, saved):
    stored = uploaded(module_client, "portfolios", SAVED[saved])
    found = loadings(stored, FACTORS)
    np.testing.assert_allclose(found.weights.toarray(), WEIGHTS, rtol=1e-15)
    assert found.given.all()
    assert (stored["warnings"], found.warnings) == ([], ())


def test_amounts_that_hide_their_decimal_mark_need_the_option(module_client, loadings):
    file = book(["DE", "FR"], [["1.250", "800"]], delimiter=";").replace("0.01", "0,01")
    with pytest.raises(InvalidInput, match="decimal=point or decimal=comma"):
        loadings(uploaded(module_client, "portfolios", file), ["DE", "FR"])
    stored = uploaded(module_client, "portfolios", file, decimal="comma")
    assert loadings(stored, ["DE", "FR"]).weights.toarray().tolist() == [[1250, 800]]


@pytest.mark.parametrize(
    "factors",
    [
        "AAA,AA,A,BBB,BB,B,CCC,D",
        "DE,FR,ID,IN,MV,NA,NO,US",
        "Energy,Industry,Banks,Business,Total Market,All",
        "Market,Size,Value,Quality,FX,Cost,Default",
        "Sector 1,Sector 2,Sector 3,R1,R2",
        "10,15,20,25,30,35,40",
        ",".join(f"F{number}" for number in range(300)),
    ],
    ids=lambda factors: factors[:12],
)
def test_factors_are_not_taken_for_fields(module_client, loadings, factors):
    names = factors.split(",")
    random = np.random.default_rng(1)
    weights = (random.random((30, len(names))) * random.integers(2, size=(30, len(names)))).round(3)
    stored = uploaded(module_client, "portfolios", book(names, weights.tolist()))
    assert stored["summary"]["columns"] == {"id": "Loan ID", "exposure": "EAD", "pd": "PD"}
    assert stored["warnings"] == []
    np.testing.assert_array_equal(loadings(stored, names).weights.toarray(), weights)


@pytest.mark.parametrize(
    ("factor", "field"), [("Duration", "duration"), ("Rho", "asset_correlation")]
)
def test_a_factor_whose_column_became_a_field_is_no_silent_zero(
    module_client, loadings, factor, field
):
    file = book(["Market", factor], [[0.3, 0.2]])
    with pytest.raises(InvalidInput, match=f"was read as the {field}.*`column={field}:`"):
        loadings(uploaded(module_client, "portfolios", file), ["Market", factor])
    stored = uploaded(module_client, "portfolios", file, column=f"{field}:")
    assert loadings(stored, ["Market", factor]).weights.toarray().tolist() == [[0.3, 0.2]]


@pytest.mark.parametrize(
    ("headers", "second", "column", "cause"),
    [
        (["A", "B"], [0.1, "#REF!"], "B", "'#REF!' is not a number"),
        (["A", "B"], ["10%", 0.1], "A", "'30' has no percent sign"),
        (["A", "A"], [0.1, 0.1], "A (2)", "all named as the factor 'A'"),
    ],
)
def test_a_column_that_cannot_be_loadings_is_named(
    module_client, loadings, headers, second, column, cause
):
    stored = uploaded(module_client, "portfolios", book(headers, [[30, 0.2], second]))
    with pytest.raises(InvalidInput, match=cause) as caught:
        loadings(stored, ["A", "B"])
    assert caught.value.faults[0].column == column


def test_gcpm_s_portfolio_has_loadings_as_it_stands(module_client, loadings, shared_data):
    path = shared_data / "portfolios" / "gcpm_portfolio_pois.csv"
    stored = uploaded(module_client, "portfolios", path.read_bytes())
    assert stored["warnings"] == []
    expected = [[float(row[name]) for name in "ABC"] for row in records_in(path, ";")]
    for names, tags in ((list("ABC"), ()), (list("abc"), (("Business", 0.5),))):
        assert loadings(stored, names, tags).weights.toarray().tolist() == expected


def test_a_factor_tag_may_be_the_header_that_the_sector_came_from(module_client, loadings):
    stored = uploaded(module_client, "portfolios", book(["Industry"], [["Industry"], ["banks"]]))
    found = loadings(stored, ["Banks", "Industry"], (("industry", 0.4),))
    assert found.weights.toarray().tolist() == [[0, 0.4], [0.4, 0]]


@pytest.mark.parametrize(
    ("header", "cells", "options", "warned"),
    [
        ("Asset correlation", [0.12, 0.24], {}, set()),
        ("asset_corr", ["12%", "24%"], {}, set()),
        ("R² (%)", [12, 24], {}, set()),
        ("RSQ", ["0,12", "0,24"], {}, set()),
        ("R-squared", [1200, 2400], {"unit": "asset_correlation:bps"}, set()),
        ("rho", [12, 24], {}, {"unit_assumed"}),
        ("Correlation", [0.12, 0.24], {"column": "asset_correlation:Correlation"}, set()),
    ],
)
def test_asset_correlations_are_read(module_client, header, cells, options, warned):
    stored = uploaded(module_client, "portfolios", book([header], zip(cells)), **options)
    assert previewed(stored, "asset_correlation") == pytest.approx([0.12, 0.24])
    assert warnings_of(stored).keys() == warned


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        ("Correlation", [0.12, 0.24], "column=asset_correlation:Correlation"),
        ("rho", [0.12, 1.2], "unit=asset_correlation:percent"),
        ("rho", [0.12, -0.2], "cannot be negative"),
        ("Loadings", ["A:0.3", "A:0.3 B:0.2"], "is not a list of factors and weights"),
        ("Factor loading", [0.3, 0.4], "is not a list of factors and weights"),
    ],
)
def test_a_doubtful_column_is_left_unread_with_a_high_warning(module_client, header, cells, cause):
    stored = uploaded(module_client, "portfolios", book([header], zip(cells)))
    assert stored["summary"]["fields"] == ["id", "exposure", "count", "pd"]
    (warning,) = stored["warnings"]
    assert (warning["code"], warning["severity"]) == ("column_not_read", "high")
    assert cause in warning["detail"]


def test_a_named_column_is_read_or_refused(module_client):
    file = book(["rho"], [[0.12], [1]])
    problem = refused(module_client, "portfolios", file, column="asset_correlation:rho")
    assert (problem["errors"][0]["row"], problem["errors"][0]["column"]) == (3, "rho")


def test_the_preview_shows_loadings(module_client):
    positions = [{"pd": 0.01, "loadings": {"A": 0.3, "B": -0.1}}, {"pd": 0.01}]
    stored = uploaded(module_client, "portfolios", {"positions": positions})
    assert previewed(stored, "loadings") == ["A: 0.3; B: -0.1", None]
