"""The intervals of sampled contributions, and the warning about noisy lists."""

import csv
import io

import numpy as np
import polars as pl
import pytest

from app.analyses.calculation.formatting import contribution_rows
from app.analyses.losses.exports import as_csv, as_workbook
from app.risk.engines.exact import euler_weights as exact_weights
from tests.support.contributions import column
from tests.support.losses import FACTOR, METHODS, ask, codes, figures, of, small_book

TAILS = ("var", "expected_shortfall")
EXAMPLE = {"portfolio": "example-loan-book", "model": "sp-factor", "confidence": [0.999]}
SECTORS = [f"s{index}" for index in range(6)]
SAMPLED = FACTOR | {"sectors": SECTORS, "sector_correlation": 0.5}
"""A model with too many factors for a quadrature."""


def by_key(result, grouping, name):
    rows = sorted(result["contributions"][grouping], key=lambda row: row["key"])
    return np.array([row[name] for row in rows])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [FACTOR, SAMPLED], ids=["enumerated", "sampled"])
def test_rows_have_intervals_exactly_when_the_totals_do(module_client, method, model):
    positions = small_book(6, sector=SECTORS, tags=[{"book": "all"}])
    request = {"portfolio": of(*positions), "model": model, "confidence": [0.99, 0.9, 0.99]}
    request |= {"contributions": ["position", "book"], "paths": 10_000}
    result = ask(module_client, **request, method=method)
    is_sampled = method in ("monte_carlo", "conditional_multinomial")
    is_sampled |= model is SAMPLED and method != "normal"
    assert ("var_interval" in result["risk"][0]) == is_sampled
    for name in TAILS:
        rows = result["contributions"]["position"]
        assert [f"{name}_interval" in row for row in rows] == [is_sampled] * 6
        if is_sampled:
            values, ends = (by_key(result, "position", name + end) for end in ("", "_interval"))
            assert ((ends[..., 0] <= values) & (values <= ends[..., 1])).all()
            # The positions' errors cancel, and leave the whole book with the total's.
            (whole,) = by_key(result, "book", f"{name}_interval")
            total = np.array(figures(result, f"{name}_interval"))
            assert ((whole - total) * [-1, 1] > -1e-6).all()
            assert whole == pytest.approx(total, rel=0.05)


def test_the_default_job_is_near_exact_for_large_names_and_its_intervals_cover(module_client):
    request = EXAMPLE | {"contributions": ["obligor", "rating"]}
    exact = ask(module_client, **request, method="exact")
    # Where a run's total misses, nearly all of its rows do, so it takes many runs to see coverage.
    runs = [ask(module_client, **request, method="monte_carlo", seed=seed) for seed in range(24)]
    for name in TAILS:
        true = by_key(exact, "obligor", name)[:, 0]
        large = np.argsort(-true)[:10]
        found = np.array([by_key(run, "obligor", name)[:, 0] for run in runs])
        assert np.sqrt(np.mean((found[:, large] / true[large] - 1) ** 2)) < 0.045
        assert found.mean(axis=0)[large] == pytest.approx(true[large], rel=0.025)
        for grouping in ("obligor", "rating"):
            true = by_key(exact, grouping, name)
            low, high = np.moveaxis(
                [by_key(run, grouping, f"{name}_interval") for run in runs], -1, 0
            )
            assert ((low <= true) & (true <= high)).mean() > 0.85
            assert np.median((high - low)[:, true > 0] / true[true > 0]) < 0.2


@pytest.mark.parametrize("method", ["exact", "conditional_normal", "conditional_multinomial"])
def test_intervals_are_as_wide_as_the_spread_over_seeds(module_client, method):
    positions = small_book(6, sector=SECTORS, exposure=[4], lgd=[0.25], count=[40])
    request = {"portfolio": of(*positions), "model": SAMPLED, "confidence": [0.99]}
    request |= {"contributions": ["position"], "method": method, "paths": 20_000}
    runs = [ask(module_client, **request, seed=seed) for seed in range(8)]
    for name in TAILS:
        spread = np.std([column(run, name, positions) for run in runs], axis=0, ddof=1)
        widths = np.diff([column(run, f"{name}_interval", positions) for run in runs])
        assert 0.6 < widths.mean() / (4 * spread.mean()) < 2, name


def test_exact_has_the_same_intervals_when_it_cannot_keep_its_replicates(client, monkeypatch):
    positions = small_book(6, sector=SECTORS)
    request = {"portfolio": of(*positions), "model": SAMPLED, "method": "exact"}
    kept = ask(client, **request, contributions=["position"])
    monkeypatch.setattr(exact_weights, "MAX_KEPT_WEIGHTS", 0)
    again = ask(client, **request, contributions=["position", "rating"])
    for name in ("var_interval", "expected_shortfall_interval"):
        assert column(again, name, positions) == pytest.approx(column(kept, name, positions))


def test_a_name_that_no_path_shows_has_an_interval_of_some_width(module_client):
    rare = {"id": "rare", "pd": 1e-7, "exposure": 1000, "lgd": 1}
    positions = [rare, *small_book(12)]
    request = {"portfolio": of(*positions), "model": FACTOR, "confidence": [0.99], "paths": 2000}
    result = ask(module_client, **request, method="monte_carlo", contributions=["position"])
    for name in TAILS:
        ((low, high),) = column(result, f"{name}_interval", [rare])[0]
        assert 0 <= low < high
    # Its default always lands in the tail, which thus holds all of its expected loss.
    assert low <= 1e-7 * 1000 / 0.01 <= high < 0.015


def test_a_noisy_list_is_warned_of(module_client):
    request = EXAMPLE | {"contributions": ["obligor"], "method": "monte_carlo"}
    short = ask(module_client, **request, paths=3000)
    (detail,) = (one["detail"] for one in short["warnings"] if one["code"] == "contributions_noisy")
    assert all(part in detail for part in ("'obligor'", "±", "0.999", "`paths`"))
    long = ask(module_client, **request, paths=500_000, importance_sampling=True)
    assert "contributions_noisy" not in codes(long)


def test_exports_append_the_intervals_after_the_allowance(module_client):
    positions = small_book(4, stage=[1, 2, 3, 1], maturity=[3])
    body = {"portfolio": of(*positions), "model": FACTOR, "confidence": [0.99], "paths": 5000}
    body |= {"method": "conditional_multinomial", "expected_credit_loss": True}

    def listing(format):
        response = module_client.post(f"/v1/losses/contributions?format={format}", json=body)
        assert response.status_code == 200, response.text
        return response

    rows = listing("json").json()["items"]
    header, *lines = csv.reader(io.StringIO(listing("csv").content.decode("utf-8-sig")))
    assert header[6:10] == ["stage", "twelve_month", "lifetime", "allowance"]
    assert header[10:] == [f"{name}_{end} 0.99" for name in TAILS for end in ("low", "high")]
    expected = [[*row["var_interval"][0], *row["expected_shortfall_interval"][0]] for row in rows]
    assert [list(map(float, line[10:])) for line in lines] == expected
    sheet = pl.read_excel(listing("xlsx").content)
    assert sheet[:, 10:].to_numpy() == pytest.approx(np.array(expected))
    (defaulted,) = (row for row in rows if row["stage"] == 3)
    assert defaulted["allowance"] > 0
    assert defaulted["expected_shortfall_interval"] == [[0, 0]]


def test_a_stored_table_without_intervals_still_pages_and_exports():
    row = {"key": "a", "exposure": 9.0, "expected_loss": 1.0, "standard_deviation": 2.0}
    table = pl.DataFrame([row | {"var 0.99": 3.0, "expected_shortfall 0.99": 4.0}])
    assert contribution_rows(table) == [row | {"var": [3.0], "expected_shortfall": [4.0]}]
    assert pl.read_csv(as_csv(table)).equals(table)
    assert pl.read_excel(as_workbook(table)).rows() == table.rows()
