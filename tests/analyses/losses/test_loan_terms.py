"""Loan terms in the loss distribution, against closed forms and a loan-by-loan simulation."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from tests.support.losses import (
    FACTOR,
    INLINE_METHODS,
    LOAN_TERMS,
    METHODS,
    SECTORS,
    SP_PD,
    analysed,
    ask,
    codes,
    figures,
    figures_apart,
    of,
    refusal,
    severities,
    small_book,
    with_terms,
)
from tests.support.plain_simulation import exposure_at, position_losses

PATHS = 50_000
SECTOR_FACTORS = FACTOR | {"sectors": SECTORS, "sector_correlation": 0.4}
VALUES, SPREADS = [1.04, 1.0, 0.9], [0.01, 0.02, 0.06]
SP_SPREADS = [0.005, 0.007, 0.01, 0.016, 0.03, 0.06, 0.15]


def disagreements(client, model, positions, years, methods, paths=PATHS, **valuation):
    given = [valuation.get(name) for name in ("rating_values", "spreads")]
    plain = position_losses(model, positions, years, paths, 3, *given).sum(axis=1)
    request = {"portfolio": {"positions": positions}, "model": model, "horizon": years}
    request |= {"loss": "migration", **valuation} if valuation else {}
    return [
        f"{method}: {complaint}"
        for method in methods
        for complaint in figures_apart(
            ask(client, **request, method=method), plain, is_normal="normal" in method
        )
    ]


def loans_of(obligors, loans):
    """Obligors with several loans each, which have every combination of terms between them."""
    borrowers, positions = small_book(obligors), small_book(loans, seed=8)
    for one, at in zip(
        positions, np.random.default_rng(2).integers(0, obligors, loans), strict=True
    ):
        one |= {"obligor": f"o{at}"} | {name: borrowers[at][name] for name in ("rating", "sector")}
    return with_terms(positions)


@pytest.mark.parametrize("migration", [False, True], ids=["default", "migration"])
@pytest.mark.parametrize("terms", LOAN_TERMS, ids=lambda terms: ",".join(terms))
def test_each_combination_of_terms(module_client, terms, migration):
    loan = {"rating": "low", "exposure": 40, "lgd": 0.5, "obligor": "o"}
    positions = [loan | terms, loan | {"exposure": 7, "maturity": 0.5}, *small_book(2)]
    years, valuation = (1, {"rating_values": VALUES}) if migration else (2, {})
    methods = ["normal", "conditional_multinomial"]
    assert not disagreements(module_client, FACTOR, positions, years, methods, **valuation)


@pytest.mark.parametrize("years", [1, 3])
@pytest.mark.parametrize("model", [FACTOR, SECTOR_FACTORS], ids=["one factor", "sector factors"])
def test_a_book_too_large_to_follow_month_by_month(module_client, model, years):
    """Most obligors' events are then whole periods, and most LGDs come from tables."""
    methods = [each for each in METHODS if each != "exact" or (model, years) == (FACTOR, 1)]
    assert not disagreements(module_client, model, loans_of(250, 600), years, methods, 20_000)


def test_a_model_with_quarters_follows_the_same_months(module_client):
    """With no correlation and no migration, each quarter's PD is known."""
    model = {"kind": "factor", "ratings": ["A"], "matrix": [[0.9, 0.1]], "asset_correlation": 0}
    loan = {"rating": "A", "lgd": 1, "repayment": "linear", "maturity": 1.25}
    positions = [loan | {"exposure": 1 + index / 100} for index in range(200)]
    request = {"portfolio": {"positions": positions}, "model": model | {"period": 0.25}}
    month = np.arange(15)
    chance, share = 0.9 ** (month // 3) * 0.1 / 3, 1 - (month + 0.5) / 15
    exposure = np.array([one["exposure"] for one in positions])
    mean = chance @ share * exposure.sum()
    deviation = np.sqrt((chance @ share**2 - (chance @ share) ** 2) * (exposure @ exposure))
    for method, tolerance in (("normal", 1e-12), ("exact", 1e-12), ("monte_carlo", 0.01)):
        result = ask(module_client, **request, horizon=2, method=method)
        found = result["expected_loss"], result["standard_deviation"]
        assert found == pytest.approx((mean, deviation), rel=tolerance)


@pytest.mark.parametrize(
    "changes",
    [{}, {"asset_correlation": "basel"}, {"copula": "t", "degrees_of_freedom": 4}],
    ids=["one correlation", "basel", "t copula"],
)
@pytest.mark.parametrize("years", [1, 3])
def test_many_own_pds_beside_ratings(module_client, changes, years):
    pds = np.random.default_rng(1).lognormal(-3.5, 1, 997).clip(0, 1)
    positions = loans_of(500, 900)
    for one in positions:
        if (number := int(one["obligor"][1:])) % 9:
            del one["rating"]
            one["pd"] = pds[number]
    assert len({one.get("pd") for one in positions}) > 256
    methods = ["normal", "conditional_multinomial", "monte_carlo"]
    model = SECTOR_FACTORS | changes
    assert not disagreements(module_client, model, positions, years, methods, 10_000)


def test_a_simulation_draws_each_obligor_at_its_own_pd(module_client):
    """The hedges' PDs are 3% above the loans', which PDs shared within bands would hide."""
    pds = np.linspace(0.3, 0.4, 400)
    positions = [{"pd": pd, "lgd": 1} for pd in pds]
    positions += [{"pd": 1.03 * pd, "lgd": 1, "side": "short"} for pd in pds]
    model = FACTOR | {"asset_correlation": 0}
    result = ask(module_client, portfolio=of(*positions), model=model, method="monte_carlo")
    assert result["expected_loss"] == pytest.approx(-0.03 * pds.sum(), abs=4 * 13.5 / 100_000**0.5)
    assert "pds_pooled" not in codes(result)


@pytest.mark.parametrize(
    ("repayment", "one_year", "ten_years"),
    [("bullet", 4.770, 88.531), ("linear", 4.532, 40.539), ("annuity", 4.582, 44.317)],
)
def test_the_expected_loss_of_a_ten_year_loan(module_client, repayment, one_year, ten_years):
    loan = {"rating": "BB", "exposure": 1000, "lgd": 0.45, "maturity": 10, "interest_rate": 0.05}
    request = {"portfolio": of(loan | {"repayment": repayment}), "model": "sp-factor"}
    result = ask(module_client, **request, horizon=10, term_structure=True, method="normal")
    means = [year["expected_loss"] for year in result["term_structure"]]
    assert [means[0], means[-1]] == pytest.approx([one_year, ten_years], rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_perfect_hedge_leaves_nothing_and_has_its_own_contribution(module_client, method):
    bond = {"obligor": "o", "rating": "low", "exposure": 100, "lgd": 0.5}
    other = {"id": "other", "rating": "mid", "exposure": 3, "lgd": 0.5, "count": 40}
    request = {
        "model": FACTOR,
        "method": method,
        "confidence": [0.9],
        "contributions": ["position"],
    }
    hedged = of(bond | {"id": "bond"}, bond | {"id": "swap", "side": "short"}, other)
    both, alone = (ask(module_client, **request, portfolio=each) for each in (hedged, of(other)))
    assert figures(both, "expected_shortfall") == pytest.approx(
        figures(alone, "expected_shortfall"), rel=0.02
    )
    shares = {row["key"]: row for row in both["contributions"]["position"]}
    assert shares["bond"]["expected_loss"] == pytest.approx(7.5, rel=0.02)
    for name in ("expected_loss", "expected_shortfall"):
        assert shares["swap"][name] == pytest.approx(-np.array(shares["bond"][name]), rel=0.02)
    assert shares["bond"]["expected_shortfall"][0] > 7.5


@pytest.mark.parametrize("method", METHODS)
def test_a_count_takes_an_obligor_once_while_it_owes_anything(module_client, method):
    loan = {"obligor": "o", "rating": "low"}
    positions = [
        loan | {"maturity": 0.25},
        loan | {"schedule": [[0.5, 0]]},
        loan | {"maturity": 0.5, "repayment": "linear"},
        loan | {"side": "short"},
    ]
    result = ask(module_client, portfolio=of(*positions), model=FACTOR, loss="count", method=method)
    assert result["expected_loss"] == pytest.approx(0.15 / 2, rel=0.04)
    assert result["standard_deviation"] == pytest.approx((0.075 * 0.925) ** 0.5, rel=0.04)


def test_own_rating_values_come_before_the_requests(module_client):
    positions = with_terms(small_book(duration=[3.0, 6.0]))
    for one in positions[::3]:
        one["rating_values"] = [1.1, 0.95, 0.7]
    for valuation in ({"rating_values": VALUES}, {"spreads": SPREADS}):
        assert not disagreements(module_client, FACTOR, positions, 1, METHODS, **valuation)


def test_own_rating_values_need_none_in_the_request(module_client):
    bond = {"rating": "mid", "lgd": 0.5, "rating_values": {"low": 0.8, "high": 1.1, "mid": 1}}
    request = {"model": FACTOR, "loss": "migration"}
    result = ask(module_client, portfolio=of(bond), **request)
    assert result["expected_loss"] == pytest.approx(-0.08 * 0.1 + 0.11 * 0.2 + 0.04 * 0.5)
    for second in ({"rating": "mid"}, bond | {"rating_values": [1, 0.9]}):
        (error,) = refusal(module_client, portfolio=of(bond, second), **request)["errors"]
        assert error["pointer"] == "/portfolio/positions/1/rating_values"


def test_spreads_take_the_duration_that_is_left(module_client):
    bond = {"rating": "BBB", "exposure": 1, "lgd": 0.45, "maturity": 5.1, "duration": 4.5}
    request = {"model": "sp-factor", "loss": "migration", "spreads": SP_SPREADS, "horizon": 5}
    result = ask(module_client, portfolio=of(bond), **request, confidence=[0.95])
    left = 4.5 * (1 - 5 / 5.1)
    assert figures(result, "var") == pytest.approx([-np.expm1(-left * (0.06 - 0.016))], rel=0.02)
    assert "downgrade_exceeds_default" not in codes(result)
    lasting = ask(module_client, portfolio=of(bond | {"maturity": 40, "duration": 15}), **request)
    assert "downgrade_exceeds_default" in codes(lasting)


def test_an_own_pd_over_years_says_that_it_does_not_migrate(module_client):
    request = {"portfolio": of({"pd": SP_PD["BBB"], "exposure": 1000, "lgd": 0.45})}
    request |= {"model": "sp-factor"}
    code = "own_pd_without_migration"
    assert code not in codes(ask(module_client, **request))
    assert severities(ask(module_client, **request, horizon=10))[code] == "high"
    lasting = of(request["portfolio"]["positions"][0] | {"maturity": 10})
    assert code in codes(ask(module_client, **request | {"portfolio": lasting}, discount_rate=0))


def shortfall_of_equal_loans(pds, level):
    """The expected shortfall of loans of 100 under one factor with ρ = 0.2, by recursion."""

    def masses(factor):
        law = np.eye(1, len(pds) + 1)[0]
        for pd in special.ndtr((special.ndtri(pds) + 0.2**0.5 * factor) / 0.8**0.5):
            law = law * (1 - pd) + np.roll(law, 1) * pd
        return law * stats.norm.pdf(factor)

    factors = np.linspace(-8, 8, 161)
    law = integrate.trapezoid([masses(factor) for factor in factors], factors, axis=0)
    losses = 100 * np.arange(len(law))
    var = losses[np.searchsorted(law.cumsum(), level)]
    return var + np.maximum(losses - var, 0) @ law / (1 - level)


@pytest.mark.parametrize(("pd", "change"), [(0.0245, 0.349), (0.0236, -0.282), (None, None)])
def test_a_what_if_sees_a_small_change_of_one_among_many_pds(module_client, pd, change):
    pds = 0.005 + 0.0001 * np.arange(300)
    loans = [{"id": f"L{i}", "pd": each, "exposure": 100, "lgd": 1} for i, each in enumerate(pds)]
    request = {"portfolio": of(*loans), "model": "sp-factor", "confidence": [0.999]}
    added = [loans[190] | {"pd": pd}] if pd else []
    found = analysed(module_client, "what-ifs", **request, remove=["L190"], add=added)["change"]
    after = np.where(np.arange(300) == 190, pd or 0, pds)
    expected = shortfall_of_equal_loans(after, 0.999) - shortfall_of_equal_loans(pds, 0.999)
    assert expected == pytest.approx(change or expected, abs=5e-4)
    assert found["expected_loss"] == pytest.approx(100 * ((pd or 0) - 0.024), abs=1e-9)
    assert found["risk"][0]["expected_shortfall"] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("method", INLINE_METHODS)
def test_a_what_if_with_terms_is_the_difference_of_two_books(module_client, method):
    positions, hedge = loans_of(40, 90), {"side": "short", "maturity": 0.5, "id": "hedge"}
    hedge = positions[5] | {"repayment": None, "schedule": None} | hedge
    request = {"model": FACTOR, "method": method}
    found = analysed(
        module_client, "what-ifs", **request, portfolio=of(*positions), remove=["p7"], add=[hedge]
    )
    kept = [one for one in positions if one["id"] != "p7"]
    for side, held in (("before", positions), ("after", [*kept, hedge])):
        alone = ask(module_client, **request, portfolio=of(*held))
        for name in ("expected_loss", "standard_deviation"):
            assert found[side][name] == pytest.approx(alone[name], rel=1e-9)


@pytest.mark.parametrize("repayment", ["bullet", "linear"])
@pytest.mark.parametrize("safe_names", [30, 900])
def test_exact_follows_each_month_of_a_small_name_that_makes_the_tail(
    module_client, safe_names, repayment
):
    """The larger names have a PD of 0, so the loss is that of the one B name."""
    loan = {"lgd": 0.5, "repayment": repayment}
    positions = [
        loan | {"obligor": f"o{name}", "rating": "AA", "exposure": 20, "maturity": month / 12}
        for name in range(safe_names)
        for month in range(1, 13)
    ]
    risky = loan | {"obligor": "risky", "rating": "B", "exposure": 100}
    positions += [risky | {"maturity": month / 12} for month in (1, 11)]
    middle = (np.arange(12) + 0.5) / 12
    by_month = 0.5 * sum(exposure_at(one, middle) for one in positions[-2:])
    levels = [0.95, 0.99, 0.999]
    expected = [np.sort(by_month)[-1 - int((1 - level) / (SP_PD["B"] / 12))] for level in levels]
    result = ask(module_client, portfolio=of(*positions), model="sp-factor", method="exact")
    step = result["accuracy"]["loss_step"] * result["accuracy"]["losses_rounded"]
    assert figures(result, "var") == pytest.approx(expected, abs=step + 1e-9)
    assert "lgds_pooled" not in codes(result)


def test_a_count_of_a_large_book_with_maturities_is_a_whole_number(module_client):
    positions = [
        {"obligor": f"o{name}", "rating": "high", "maturity": (1 + (name + 4 * nth) % 12) / 12}
        for name in range(3000)
        for nth in range(3)
    ]
    request = {"portfolio": of(*positions), "model": FACTOR | {"asset_correlation": 0}}
    result = ask(module_client, **request, loss="count", method="exact")
    assert not result["accuracy"]["losses_rounded"]
    assert all(var == round(var) > 0 for var in figures(result, "var"))


@pytest.mark.parametrize(
    ("terms", "rows", "share"),
    [({}, 700, 1), ({"repayment": "linear", "maturity": 2}, 4, 0.75)],
    ids=["many own PDs", "amortising"],
)
def test_retail_pools_are_simulated_by_their_counts(module_client, terms, rows, share):
    pds = np.linspace(0.01, 0.05, rows)
    positions = [{"pd": pd, "count": 90_000, "lgd": 1} | terms for pd in pds]
    request = {"portfolio": of(*positions), "model": FACTOR | {"asset_correlation": 0}}
    result = ask(module_client, **request, method="monte_carlo", paths=4000)
    square = np.mean((1 - (np.arange(12) + 0.5) / 24) ** 2) if terms else 1
    deviation = np.sqrt(90_000 * (pds * square - (pds * share) ** 2).sum())
    mean = 90_000 * pds.sum() * share
    assert result["expected_loss"] == pytest.approx(mean, abs=4 * deviation / 4000**0.5)
    assert result["standard_deviation"] == pytest.approx(deviation, rel=4 / 8000**0.5)
    assert ("pds_pooled" in codes(result)) == (rows > 256)
