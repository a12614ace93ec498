"""What-ifs that add positions with loadings or asset correlations."""

import pytest

from tests.support.losses import analysed, ask, refusal
from tests.support.uploads import uploaded

MODEL = {
    "kind": "factor",
    "ratings": ["X"],
    "matrix": [[0.95, 0.05]],
    "factors": ["North", "South"],
    "factor_correlation": 0.2,
    "factor_tags": {"Region": 0.5},
}
FILE = """
    Obligor;Rating;EAD;LGD;Region;North;South
    a;X;10;1;;0,8;0
    b;X;7;1;;0,7;0,1
    c;X;4;1;North;;
"""
KEPT = [
    {"rating": "X", "exposure": 10, "lgd": 1, "loadings": {"North": 0.8}},
    {"rating": "X", "exposure": 7, "lgd": 1, "loadings": {"North": 0.7, "South": 0.1}},
]
AGAIN = {"obligor": "c", "rating": "X", "exposure": 4, "lgd": 1}
REQUEST = {"model": MODEL, "method": "monte_carlo", "paths": 400_000, "seed": 1}


@pytest.mark.parametrize(
    ("given", "loadings"),
    [
        ({"loadings": {"North": -0.9}}, {"North": -0.9}),
        ({"tags": {"north": "0.95"}}, {"North": 0.95}),
        ({"tags": {"region": "South"}}, {"South": 0.5}),
        ({"tags": {"Region": "North"}, "asset_correlation": 0.81}, {"North": 0.9}),
    ],
)
def test_an_obligor_returns_with_other_dependence(module_client, given, loadings):
    id = uploaded(module_client, "portfolios", FILE)["id"]
    changes = {"remove_obligors": ["c"], "add": [AGAIN | given]}
    result = analysed(module_client, "what-ifs", True, portfolio=id, **changes, **REQUEST)
    for side, own in (("before", {"North": 0.5}), ("after", loadings)):
        portfolio = {"positions": [*KEPT, AGAIN | {"loadings": own}]}
        alone = ask(module_client, portfolio=portfolio, **REQUEST)
        assert result[side]["standard_deviation"] == pytest.approx(
            alone["standard_deviation"], rel=0.012
        )


def test_an_obligor_that_stays_keeps_its_loadings(module_client):
    id = uploaded(module_client, "portfolios", FILE)["id"]
    added = [AGAIN | {"obligor": "a", "loadings": {"South": 0.8}}]
    problem = refusal(module_client, "/v1/what-ifs", portfolio=id, add=added, model=MODEL)
    assert "0.8 here and 0 in row 2" in problem["detail"]
    assert problem["errors"][0]["pointer"] == "/add/0/loadings"
