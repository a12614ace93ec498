import pytest

from app.resources.models.built_in import BUILT_IN
from tests.analyses.losses import reference
from tests.support.losses import METHODS, ask, codes, figures

OECD = {"portfolio": "oecd-1200", "model": "oecd-coupled"}


@pytest.mark.parametrize("years", reference.OECD)
def test_oecd_exact(module_client, years):
    mean, deviation, levels = reference.OECD[years]
    result = ask(module_client, **OECD, horizon=years)
    assert result["method"] == "exact"
    assert result["expected_loss"] == pytest.approx(mean, abs=6e-4)
    assert result["standard_deviation"] == pytest.approx(deviation, abs=6e-4)
    assert figures(result, "var") == [var for var, _ in levels]
    assert figures(result, "expected_shortfall") == pytest.approx([s for _, s in levels], abs=6e-4)
    assert result["warnings"] == []
    assert result["accuracy"]["dropped_mass"] < 1e-9
    assert "var_interval" not in result["risk"][0]


@pytest.mark.parametrize("years", reference.OECD_HEURISTICS)
def test_oecd_heuristics(module_client, years):
    results = [ask(module_client, **OECD, horizon=years, method=name) for name in METHODS[:2]]
    found = [result["risk"][0]["var"] for result in results]
    assert found == pytest.approx(reference.OECD_HEURISTICS[years], abs=0.05)
    assert "normal_approximation" in codes(results[0])


@pytest.mark.parametrize("method", ["conditional_multinomial", "monte_carlo"])
def test_oecd_sampled(module_client, method):
    result = ask(module_client, **OECD, horizon=7, method=method)
    for level, (var, shortfall) in zip(result["risk"], reference.OECD[7][2], strict=True):
        # Twice the 95% half-width is about four standard errors.
        low, high = level["expected_shortfall_interval"]
        assert abs(level["expected_shortfall"] - shortfall) < high - low < 0.06 * shortfall
        low, high = level["var_interval"]
        assert abs(level["var"] - var) <= high - low + 1


@pytest.mark.parametrize("coupling", reference.OECD_SHARED_DESTINATIONS)
def test_oecd_with_shared_destinations(module_client, coupling):
    model = BUILT_IN["oecd-coupled"] | {"coupling": coupling}
    result = ask(module_client, portfolio="oecd-1200", model=model, method="exact")
    assert result["accuracy"]["scenarios"] == "enumerated"
    # The reference rests on 300 tail paths.
    expected = reference.OECD_SHARED_DESTINATIONS[coupling]
    assert result["risk"][2]["expected_shortfall"] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("model", reference.ITRAXX)
def test_itraxx(module_client, model):
    result = ask(module_client, portfolio="itraxx-125", model=model, horizon=5, method="exact")
    level = result["risk"][0]
    found = (
        result["expected_loss"],
        result["standard_deviation"],
        level["var"],
        level["expected_shortfall"],
    )
    assert found == pytest.approx(reference.ITRAXX[model], abs=6e-4)
    assert "scenarios_sampled" not in codes(result)
    assert ("tendency_marginals_differ" in codes(result)) == (model != "itraxx-synchronous")


def test_loan_tape(module_client, shared_data):
    tape = (shared_data / "portfolios" / "loan_tape_1000_sic.csv").read_bytes()
    portfolio = module_client.post("/v1/portfolios", content=tape).json()["id"]
    result = ask(module_client, portfolio=portfolio, model="sp-factor", lgd=0.45)
    mean, deviation, levels = reference.LOAN_TAPE
    assert result["method"] == "exact"
    assert result["already_defaulted"] == pytest.approx(reference.LOAN_TAPE_DEFAULTED)
    assert result["expected_loss"] == pytest.approx(mean, abs=6e-4)
    assert result["standard_deviation"] == pytest.approx(deviation, abs=6e-3)
    # The reference VaRs are whole units. Our rounding moves a cell's sum by at most half a step.
    step = result["accuracy"]["loss_step"]
    assert step < 1e-3 * levels[0][0]
    assert figures(result, "var") == pytest.approx([var for var, _ in levels], abs=1)
    assert figures(result, "expected_shortfall") == pytest.approx([s for _, s in levels], abs=step)
    assert {"ratings_merged", "pd_ignored"} <= codes(result)


@pytest.mark.parametrize("method", ["auto", "exact", "conditional_multinomial", "monte_carlo"])
def test_one_loan_has_a_shortfall_beyond_its_var(module_client, method):
    model = {
        "kind": "factor",
        "ratings": ["A"],
        "matrix": [[0.995, 0.005]],
        "asset_correlation": 0.2,
    }
    portfolio = {"positions": [{"rating": "A", "exposure": 100, "lgd": 1}]}
    result = ask(module_client, portfolio=portfolio, model=model, method=method, confidence=[0.99])
    (level,) = result["risk"]
    assert level["var"] == 0
    low, high = level.get("expected_shortfall_interval", (50, 50))
    assert level["expected_shortfall"] == pytest.approx(50, abs=high - low + 1e-6)
    assert high - low < 10
