import numpy as np
import pytest

from tests.support.jobs import job_result
from tests.support.losses import COUPLED, FACTOR, ask, codes, figures, refusal, small_book

BOOK = small_book(obligor=[f"o{index}" for index in range(24)])
NEW = {"id": "new", "rating": "low", "sector": "north", "exposure": 8, "lgd": 0.5}
CHANGES = {"add": [NEW, BOOK[4] | {"id": "more"}], "remove": ["p0"], "remove_obligors": ["o7"]}
AFTER = [one for one in BOOK if one["id"] not in ("p0", "p7")] + CHANGES["add"]
REQUEST = {"portfolio": {"positions": BOOK}, "model": COUPLED}


@pytest.mark.parametrize("loss", ["default", "count"])
def test_before_and_after_are_those_portfolios_results(module_client, loss):
    request = REQUEST | {"loss": loss, "contributions": ["position"], "discount_rate": 0.02}
    answer = module_client.post("/v1/what-ifs", json=request | CHANGES).json()
    for side, positions in (("before", BOOK), ("after", AFTER)):
        alone = ask(module_client, **request | {"portfolio": {"positions": positions}})
        for name in ("var", "expected_shortfall"):
            assert figures(answer[side], name) == pytest.approx(figures(alone, name))
        assert answer[side]["expected_credit_loss"] == pytest.approx(alone["expected_credit_loss"])
        keys = {row["key"] for row in answer[side]["contributions"]["position"]}
        assert keys == {one["id"] for one in positions}
    change = answer["after"]["risk"][1]["var"] - answer["before"]["risk"][1]["var"]
    assert answer["change"]["risk"][1]["var"] == change


@pytest.mark.parametrize("lgd_sd", [None, 0.2])
def test_common_random_numbers_resolve_a_change_smaller_than_the_noise(module_client, lgd_sd):
    request = {
        "portfolio": {"positions": small_book(60, lgd_sd=[lgd_sd])},
        "model": FACTOR,
        "add": [NEW | {"exposure": 2, "lgd_sd": lgd_sd}],
        "confidence": [0.99],
    }
    exact = module_client.post("/v1/what-ifs", json=request).json()["change"]["risk"][0]
    job = module_client.post(
        "/v1/simulations/what-ifs", json=request | {"seed": 2, "paths": 40_000}
    )
    answer = job_result(module_client, job)
    (change,) = answer["change"]["risk"]
    low, high = change["expected_shortfall_interval"]
    alone_low, alone_high = answer["before"]["risk"][0]["expected_shortfall_interval"]
    assert 20 * (high - low) < alone_high - alone_low
    assert change["expected_shortfall"] == pytest.approx(
        exact["expected_shortfall"], abs=high - low
    )


@pytest.mark.parametrize("route", ["/v1/what-ifs", "/v1/simulations/what-ifs"])
@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({}, "/add"),
        ({"remove": ["p1", "nothing"]}, "/remove/1"),
        ({"remove_obligors": ["p1"]}, "/remove_obligors/0"),
        ({"add": [NEW, NEW | {"exposure": -1}]}, "/add/1/exposure"),
        ({"add": [NEW | {"rating": "ZZ"}]}, "/add/0/rating"),
        ({"add": [NEW | {"obligor": "o0"}]}, "/add/0/rating"),
    ],
)
def test_bad_what_ifs(module_client, route, changes, pointer):
    assert refusal(module_client, route, **REQUEST | changes)["errors"][0]["pointer"] == pointer


def lumpy_loans(size, **fields):
    rng = np.random.default_rng(size)
    ratings, exposures = rng.choice(["A", "BBB", "BB", "B"], size), rng.lognormal(0, 1, size)
    return [
        {"id": str(index), "rating": rating, "exposure": exposure, "lgd": 0.45, **fields}
        for index, (rating, exposure) in enumerate(zip(ratings, exposures, strict=True))
    ]


@pytest.mark.parametrize(
    ("positions", "exposure"),
    [
        (lumpy_loans(800), 0.003),
        (lumpy_loans(800), 0.3),
        (lumpy_loans(150, lgd_sd=0.2), 0.1),
        ([{"id": "like", "rating": "BB", "count": 1000, "lgd": 1}], 0.0371234567891),
        ([*lumpy_loans(800), {"id": "giant", "rating": "AA", "exposure": 900, "lgd": 1}], 0.1),
    ],
    ids=["below a step", "a few steps", "random LGDs", "on a unit", "beside a giant"],
)
def test_a_small_loan_adds_its_euler_share_and_no_rounding(module_client, positions, exposure):
    new = {"id": "new", "rating": "BBB", "exposure": exposure, "lgd": 0.45}
    request = {"portfolio": {"positions": positions}, "model": "sp-factor", "add": [new]}
    request |= {"method": "exact", "contributions": ["position"]}
    answer = module_client.post("/v1/what-ifs", json=request)
    after, change = answer.json()["after"], answer.json()["change"]
    assert after["accuracy"]["losses_rounded"]
    (share,) = (row for row in after["contributions"]["position"] if row["key"] == "new")
    found = figures(change, "expected_shortfall")
    assert found == pytest.approx(share["expected_shortfall"], rel=0.05)
    if "var_change_interpolated" in codes(answer.json()):
        assert figures(change, "var") == pytest.approx(share["var"], rel=0.05)
    else:
        assert len(positions) == 1
        assert "coarse_loss_grid" in codes(answer.json())


def test_auto_suits_the_book_after_the_change_too(module_client):
    fine, giant = [{"rating": "B", "count": 300_000}], {"rating": "BB", "exposure": 80_000}
    request = {"model": "sp-factor", "lgd": 1, "horizon": 3, "confidence": [0.99]}
    body = request | {"portfolio": {"positions": fine}, "add": [giant]}
    after = module_client.post("/v1/what-ifs", json=body).json()["after"]
    whole = request | {"portfolio": {"positions": [*fine, giant]}}
    simulated = ask(module_client, **whole, method="monte_carlo")
    assert figures(after, "var") == pytest.approx(figures(simulated, "var"), rel=0.02)


def test_an_obligor_is_rerated_by_removing_and_adding_it(module_client):
    rerated = BOOK[0] | {"rating": "low"}
    changes = {"remove_obligors": ["o0"], "add": [rerated]}
    answer = module_client.post("/v1/what-ifs", json=REQUEST | changes).json()
    alone = ask(module_client, model=COUPLED, portfolio={"positions": [rerated, *BOOK[1:]]})
    for name in ("var", "expected_shortfall"):
        assert figures(answer["after"], name) == pytest.approx(figures(alone, name))


def change_of(client, name, **request):
    answer = client.post("/v1/what-ifs", json={"model": "sp-factor", "lgd": 1} | request)
    return np.array(figures(answer.json()["change"], name))


def test_many_small_loans_add_what_each_does(module_client):
    loans = [{"pd": 0.01 + 0.0002 * index, "exposure": 592_000} for index in range(70)]
    request = {"portfolio": "example-loan-book", "model": "sp-factor", "lgd": 1, "add": loans}
    answer = module_client.post("/v1/what-ifs", json=request | {"contributions": ["rating"]}).json()
    (share,) = (row for row in answer["after"]["contributions"]["rating"] if row["key"] is None)
    for name in ("var", "expected_shortfall"):
        assert figures(answer["change"], name) == pytest.approx(share[name], rel=0.01)


def test_the_book_without_its_giant_gets_a_lattice_of_its_own(module_client):
    rest = [{"rating": "B", "exposure": 1.37, "count": 100}, {"rating": "BBB", "count": 1000}]
    giant = {"id": "giant", "rating": "B", "exposure": 3_000_000.1}
    request = {"model": "sp-factor", "lgd": 1}
    body = request | {"portfolio": {"positions": [*rest, giant]}, "remove": ["giant"]}
    after = module_client.post("/v1/what-ifs", json=body).json()["after"]
    alone = ask(module_client, **request, portfolio={"positions": rest})
    for name in ("var", "expected_shortfall"):
        assert figures(after, name) == pytest.approx(figures(alone, name), rel=0.005)


def test_a_simulated_change_in_var_has_a_narrow_interval_that_covers(module_client):
    request = {
        "portfolio": {"positions": lumpy_loans(400)},
        "add": [{"rating": "B", "exposure": 0.1}],
        "confidence": [0.95, 0.99],
    }
    truth = change_of(module_client, "var", **request, method="exact")
    request |= {"method": "conditional_multinomial", "paths": 20_000}
    intervals = np.array(
        [change_of(module_client, "var_interval", **request, seed=seed) for seed in range(15)]
    )
    low, high = np.moveaxis(intervals, -1, 0)
    assert ((low < truth) & (truth < high)).mean() >= 0.85
    assert (np.median(high - low, axis=0) < 0.6 * truth).all()
