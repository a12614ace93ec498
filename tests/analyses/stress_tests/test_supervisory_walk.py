"""From Moody's yearly matrices and the Federal Reserve's data to a loan tape's stressed losses."""

import pytest

from tests.support.losses import codes
from tests.support.macro import answered, fitted, refused, uploaded

# The three variables of Shao, Li and Li.
COVARIATES = [
    "Market Volatility Index (Level)",
    "Nominal GDP growth",
    {"name": "BBB corporate yield", "minus": "10-year Treasury yield"},
]


@pytest.fixture(scope="module")
def ids(module_client, shared_data):
    def upload(collection, path, **options):
        return uploaded(module_client, collection, (shared_data / path).read_bytes(), **options)

    return {
        "moodys": upload("histories", "matrices/moodys_yearly_1998_2016.csv", normalize=True),
        "tape": upload("portfolios", "portfolios/loan_tape_1000_sic.csv"),
        **{
            name: upload("macro-series", f"macro/fed2022_{name}.csv")
            for name in ("historic", "baseline", "severely_adverse")
        },
    }


@pytest.mark.parametrize("kind", ["macro_probit", "factor"])
def test_the_loan_tape_loses_more_in_the_severely_adverse_scenario(module_client, ids, kind):
    fit = fitted(
        module_client,
        kind=kind,
        history=ids["moodys"],
        macro=ids["historic"],
        covariates=COVARIATES,
    )
    assert fit["converged"]
    request = {
        "portfolio": ids["tape"],
        "model": fit["model_id"],
        "lgd": 0.45,
        "scenario_set": {name: ids[name] for name in ("baseline", "severely_adverse")},
    }
    for horizon in (1, 3):
        results = answered(module_client, "stress-tests", horizon=horizon, **request)["results"]
        baseline, adverse = results["baseline"], results["severely_adverse"]
        assert adverse["expected_loss"] > 1.5 * baseline["expected_loss"]
        assert adverse["risk"][-1]["var"] > baseline["risk"][-1]["var"]
        assert "outside_fitted_range" in codes(adverse) - codes(baseline)
        assert len(adverse["matrices"]) == horizon

    pointer, detail = refused(module_client, "stress-tests", horizon=4, **request)
    assert pointer == "/scenario_set/baseline"
    assert "shorter than the horizon" in detail
