import pytest

from tests.support.jobs import job_result
from tests.support.losses import COUPLED, FACTOR, ask, refusal, small_book

BOOK = {"positions": small_book()}
MODELS = {"factor": FACTOR, "coupled": COUPLED, "class": COUPLED | {"coupling": "class"}}


def test_each_result_is_the_models_own_and_the_spread_spans_them(module_client):
    answer = module_client.post(
        "/v1/comparisons", json={"portfolio": BOOK, "models": MODELS}
    ).json()
    alone = {name: ask(module_client, portfolio=BOOK, model=one) for name, one in MODELS.items()}
    assert answer["results"] == alone
    shortfalls = {name: one["risk"][2]["expected_shortfall"] for name, one in alone.items()}
    low, high = min(shortfalls, key=shortfalls.get), max(shortfalls, key=shortfalls.get)
    assert answer["spread"]["risk"][2]["expected_shortfall"] == {
        "low": shortfalls[low],
        "high": shortfalls[high],
        "lowest": low,
        "highest": high,
        "ratio": shortfalls[high] / shortfalls[low],
    }
    # The three share one matrix.
    assert answer["spread"]["expected_loss"]["ratio"] == pytest.approx(1)


def test_each_model_may_have_its_own_map(module_client):
    request = {"portfolio": "itraxx-125", "models": ["itraxx-asynchronous", "oecd-coupled"]}
    assert "Under 'oecd-coupled'" in refusal(module_client, "/v1/comparisons", **request)["detail"]
    sectors = dict.fromkeys(["auto_industrial", "consumer", "energy_utilities", "tmt"], "trade")
    request |= {"sector_maps": {"oecd-coupled": sectors}, "paths": 5000, "seed": 3}
    answer = job_result(
        module_client, module_client.post("/v1/simulations/comparisons", json=request)
    )
    assert {one["method"] for one in answer["results"].values()} == {"monte_carlo"}
    assert answer["spread"]["expected_loss"]["highest"] == "itraxx-asynchronous"
    assert any("Under 'itraxx-asynchronous'" in each["detail"] for each in answer["warnings"])


@pytest.mark.parametrize("route", ["/v1/comparisons", "/v1/simulations/comparisons"])
@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"models": ["sp-factor"]}, "/models"),
        ({"models": ["sp-factor", "sp-factor"]}, "/models"),
        ({"models": ["sp-factor", "nothing"]}, "/models/1"),
        ({"models": MODELS | {"bad": FACTOR | {"matrix": [[1]]}}}, "/models/bad/matrix"),
        ({"models": MODELS, "rating_maps": {"other": {}}}, "/rating_maps"),
    ],
)
def test_bad_comparisons(module_client, route, changes, pointer):
    assert (
        refusal(module_client, route, portfolio=BOOK, **changes)["errors"][0]["pointer"] == pointer
    )
