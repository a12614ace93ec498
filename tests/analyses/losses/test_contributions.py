import csv
import io
import itertools
import zipfile

import numpy as np
import polars as pl
import pytest
from scipy import stats

from tests.support.contributions import column, euler_contributions
from tests.support.jobs import finished_job
from tests.support.losses import (
    COUPLED,
    FACTOR,
    MATRIX,
    METHODS,
    RATINGS,
    ask,
    codes,
    figures,
    small_book,
)
from tests.support.plain_simulation import position_losses

GROUPINGS = ["position", "obligor", "rating", "sector", "region"]
MEASURES = ["expected_loss", "standard_deviation", "var", "expected_shortfall"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("loss", ["default", "count", "migration"])
def test_contributions_add_up_to_the_totals(module_client, method, loss):
    tags = [{"region": "east"}, {"region": "west"}, {}]
    positions = small_book(12, tags=tags, obligor=list("abcdef"), maturity=[None, 0.5, 3, 3, 3])
    request = {"loss": loss, "rating_values": [1.05, 1, 0.9] if loss == "migration" else None}
    request |= {"portfolio": {"positions": positions}, "model": COUPLED, "paths": 20_000}
    result = ask(module_client, **request, method=method, contributions=GROUPINGS)
    sizes = {name: len(rows) for name, rows in result["contributions"].items()}
    assert sizes == {"position": 12, "obligor": 6, "rating": 3, "sector": 2, "region": 3}
    for rows, name in itertools.product(result["contributions"].values(), MEASURES):
        total = result[name] if name in result else figures(result, name)
        assert np.sum([row[name] for row in rows], axis=0) == pytest.approx(total, rel=1e-9)


def test_exact_contributions_are_those_of_listing_every_outcome(module_client):
    positions = small_book(11)
    amounts = np.array([one["exposure"] * one["lgd"] for one in positions])
    pds = np.array([MATRIX[RATINGS.index(one["rating"])][-1] for one in positions])
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    given = stats.norm.cdf((stats.norm.ppf(pds) + 0.5 * nodes[:, None]) / np.sqrt(0.75))
    defaults = np.array(list(itertools.product([0, 1], repeat=len(positions))))
    chances = np.where(defaults[:, None], given, 1 - given).prod(axis=2) @ weights / weights.sum()
    request = {"portfolio": {"positions": positions}, "model": FACTOR, "confidence": [0.99]}
    result = ask(module_client, **request, method="exact", contributions=["position"])
    for name, expected in euler_contributions(defaults * amounts, chances, 0.99).items():
        assert column(result, name, positions) == pytest.approx(expected, abs=1e-7), name


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
@pytest.mark.parametrize("values", [None, [1.05, 1, 0.8]])
def test_random_lgd_and_migration_against_a_plain_simulation(module_client, method, values):
    positions, paths = small_book(18, lgd_sd=[0.25, None]), 200_000
    plain = position_losses(FACTOR, positions, 1, paths, 3, values=values)
    expected = euler_contributions(plain, np.full(paths, 1 / paths), 0.95)
    request = {"portfolio": {"positions": positions}, "model": FACTOR, "confidence": [0.95]}
    request |= {"loss": "migration", "rating_values": values} if values else {}
    result = ask(module_client, **request, method=method, contributions=["position"])
    # A position's mean over the tail's paths, in the plain run and in ours.
    error = np.array([one["exposure"] for one in positions]) * 0.4 * np.sqrt(3 / (0.05 * paths))
    for name in ("standard_deviation", "expected_shortfall"):
        found = column(result, name, positions).ravel()
        assert (np.abs(found - expected[name].ravel()) < 4 * error).all(), name


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [("monte_carlo", 0.15), ("conditional_multinomial", 0.05), ("conditional_normal", 0.1)],
)
def test_every_small_obligor_gets_a_sensible_share(module_client, method, tolerance):
    rng = np.random.default_rng(4)
    positions = [
        {"id": str(index), "rating": rating, "exposure": rng.lognormal(0, 0.7), "lgd": 0.5}
        for index, rating in enumerate(rng.choice(["A", "BBB", "BB", "B", "CCC"], 1500))
    ]
    request = {"portfolio": {"positions": positions}, "model": "sp-factor"}
    request |= {"contributions": ["position"]}
    exact, found = (ask(module_client, **request, method=each) for each in ("exact", method))
    for name in MEASURES:
        expected = column(exact, name, positions)
        assert (expected > 0).all()
        assert column(found, name, positions) == pytest.approx(expected, rel=tolerance), name


@pytest.mark.parametrize("method", ["conditional_multinomial", "monte_carlo"])
def test_a_name_that_makes_the_tail_carries_it(module_client, method):
    small = {"id": "rest", "rating": "BB", "count": 2000, "lgd": 1}
    positions = [{"id": "giant", "rating": "BBB", "exposure": 500, "lgd": 1}, small]
    request = {"portfolio": {"positions": positions}, "model": "sp-factor"}
    request |= {"contributions": ["position"], "confidence": [0.99, 0.999]}
    exact, found = (ask(module_client, **request, method=each) for each in ("exact", method))
    at_99, at_999 = column(exact, "var", positions)[0]
    assert at_99 == 0 < 450 < at_999
    assert column(found, "var", positions)[0] == pytest.approx([at_99, at_999], abs=40)
    expected = column(exact, "expected_shortfall", positions)
    assert column(found, "expected_shortfall", positions) == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize("method", METHODS)
def test_a_fixed_lgd_takes_no_part_of_its_obligors_random_one(module_client, method):
    loan = {"obligor": "o", "rating": "low", "exposure": 100, "lgd": 0.4}
    positions = [loan | {"id": "secured"}, loan | {"id": "unsecured", "lgd_sd": 0.3}]
    request = {"portfolio": {"positions": positions}, "model": FACTOR, "confidence": [0.99]}
    result = ask(module_client, **request, method=method, contributions=["position"])
    # One obligor with a PD of 15%: the covariance of each loan's loss with their sum.
    covariances = 0.15 * 0.85 * 40 * 80 + np.array([0, 0.15 * 30**2])
    deviations = covariances / np.sqrt(covariances.sum())
    assert column(result, "standard_deviation", positions) == pytest.approx(deviations, rel=0.02)
    if "normal" in method:
        return
    for name in ("var", "expected_shortfall"):
        assert column(result, name, positions)[0] == pytest.approx([40], rel=0.01)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("giant", "options"),
    [
        ([{"lgd_sd": 0.25}], {"paths": 20_000}),
        ([{}, {"id": "short", "exposure": 10, "maturity": 0.25}], {"horizon": 2}),
    ],
    ids=["few paths in the tail", "cut by a maturity"],
)
def test_a_name_that_fills_a_thin_tail_is_counted(module_client, giant, options, seed):
    loan = {"id": "giant", "obligor": "o", "rating": "BB", "exposure": 1000, "lgd": 0.45}
    rest = {"id": "rest", "rating": "B", "count": 1000, "lgd": 0.45}
    positions = [*(loan | changes for changes in giant), rest]
    request = {"portfolio": {"positions": positions}, "model": "sp-factor", "confidence": [0.999]}
    request |= {"contributions": ["position"], "seed": seed, **options}
    exact, found = (ask(module_client, **request, method=one) for one in ("exact", "monte_carlo"))
    for name in ("var", "expected_shortfall"):
        assert column(found, name, positions)[0] == pytest.approx(
            column(exact, name, positions)[0], rel=0.02 if len(giant) > 1 else 0.15
        )


@pytest.mark.parametrize("method", ["conditional_multinomial", "monte_carlo"])
@pytest.mark.parametrize(
    ("positions", "level"),
    [
        (
            [
                {"obligor": "o", "rating": "B", "exposure": 100, "count": 3},
                {"obligor": "o", "rating": "B", "exposure": 100, "count": 3, "lgd_sd": 0.35},
                {"rating": "B", "exposure": 2, "count": 20},
            ],
            0.95,
        ),
        (
            [
                {"rating": "A", "exposure": 50_000},
                {"rating": "BB", "exposure": 3000},
                {"rating": "B", "exposure": 400},
                {"rating": "B", "exposure": 100, "count": 3},
                {"rating": "B", "exposure": 3, "count": 20},
            ],
            0.999,
        ),
        (
            [
                {"rating": "BB", "exposure": 3000},
                {"rating": "B", "exposure": 400},
                {"rating": "B", "exposure": 3, "count": 20},
            ],
            0.99,
        ),
    ],
    ids=["like obligors with mixed LGDs", "a rare giant beyond VaR", "VaR just after a gap"],
)
def test_simulated_shares_of_a_few_large_names(module_client, method, positions, level):
    positions = [one | {"id": str(index)} for index, one in enumerate(positions)]
    request = {"portfolio": {"positions": positions}, "model": "sp-factor", "lgd": 0.45}
    request |= {"contributions": ["position"], "confidence": [level], "paths": 400_000}
    exact, found = (ask(module_client, **request, method=one) for one in ("exact", method))
    for name in ("var", "expected_shortfall"):
        expected, shares = (column(each, name, positions) for each in (exact, found))
        assert shares / shares.sum() == pytest.approx(expected / expected.sum(), abs=0.05), name


def test_shares_below_a_giant_are_those_beside_a_name_that_needs_no_rounding(module_client):
    def book(giant):
        return [
            {"id": "giant", "rating": "A", "exposure": giant},
            {"id": "weak", "rating": "B", "exposure": 1.5, "count": 100},
            {"id": "sound", "rating": "BBB", "exposure": 2, "count": 1000},
        ]

    request = {"model": "sp-factor", "lgd": 1, "confidence": [0.99], "contributions": ["position"]}
    on_unit, stretched = (
        ask(module_client, portfolio={"positions": book(giant)}, **request)
        for giant in (1000, 300_000.123)
    )
    assert stretched["accuracy"]["losses_rounded"] > on_unit["accuracy"]["losses_rounded"]
    for name, scale in (("var", 1), ("expected_shortfall", [[300.000123], [1], [1]])):
        expected = column(on_unit, name, book(0)) * scale
        assert column(stretched, name, book(0)) == pytest.approx(expected, rel=0.01), name


HOSTILE = ["=SUM(A1:A2)", "+1", "-2", "@cmd", "007", 'a,"b"', "http://example.com", "{=A1}"]


@pytest.fixture(scope="module", params=["inline", "job"])
def listing(request, module_client):
    """Fetches contributions by position with the given options, or from a given URL."""
    body = {"portfolio": {"positions": small_book(8, id=HOSTILE)}, "model": FACTOR}
    if request.param == "inline":
        route = "/v1/losses/contributions"
        return lambda url=route, **query: module_client.post(url, params=query or None, json=body)
    body |= {"contributions": ["position"], "paths": 5000, "contribution_limit": 2}
    job = finished_job(module_client, module_client.post("/v1/simulations", json=body))
    result = module_client.get(f"/v1/jobs/{job['id']}/result").json()
    assert len(result["contributions"]["position"]) == 2
    assert "contributions_cut" in codes(result)
    route = f"/v1/jobs/{job['id']}/contributions"
    return lambda url=route, **query: module_client.get(url, params=query or None)


def test_pages_cover_the_list_largest_first(listing):
    pages = [listing(limit=3).json()]
    while pages[-1]["next"]:
        pages.append(listing(pages[-1]["next"]).json())
    rows = [row for page in pages for row in page["items"]]
    assert [len(page["items"]) for page in pages] == [3, 3, 2]
    assert sorted(row["key"] for row in rows) == sorted(HOSTILE)
    assert (np.diff([row["expected_shortfall"][2] for row in rows]) <= 0).all()
    assert listing(by="nothing").status_code in (404, 422)


def test_exports_keep_text_as_text(listing):
    rows = listing().json()["items"]
    header, *lines = csv.reader(io.StringIO(listing(format="csv").content.decode("utf-8-sig")))
    assert header[9] == "expected_shortfall 0.999"
    assert [line[0].removeprefix("'") for line in lines] == [row["key"] for row in rows]
    assert not any(line[0][0] in "=+-@" for line in lines)
    assert [float(line[9]) for line in lines] == [row["expected_shortfall"][2] for row in rows]

    workbook = listing(format="xlsx").content
    sheet = zipfile.ZipFile(io.BytesIO(workbook)).read("xl/worksheets/sheet1.xml")
    assert b"<f" not in sheet
    assert b"hyperlink" not in sheet
    assert pl.read_excel(workbook)["key"].to_list() == [row["key"] for row in rows]
