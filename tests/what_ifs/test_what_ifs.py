import pytest

from tests.support.jobs import job_result
from tests.support.losses import COUPLED, FACTOR, ask, figures, refusal, small_book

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
