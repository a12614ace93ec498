"""What a request does with currencies, undrawn amounts, repayment, overdue loans and hedges."""

import pytest

from tests.support.losses import analysed, ask, codes, fallbacks, of, refusal, severities
from tests.support.uploads import uploaded

LOAN = {"rating": "BB", "exposure": 1000, "lgd": 1}
EUROS = LOAN | {"id": "e", "currency": "EUR", "exchange_rate": 1}
YEN = LOAN | {"id": "y", "exposure": 160_000, "currency": "jpy", "exchange_rate": 0.00625}
SP = {"model": "sp-factor"}


def pointers(problem):
    return [cause["pointer"] for cause in problem["errors"]]


@pytest.mark.parametrize(
    ("options", "currency", "rates"),
    [
        ({"exchange_rates": "position"}, "EUR", "position"),
        ({"exchange_rates": {"JPY": 0.00625}, "currency": "eur"}, "EUR", {"JPY": "0.00625"}),
        ({"exchange_rates": {"Jpy": 0.00625, "EUR": 1}}, "EUR", {"JPY": "0.00625"}),
    ],
)
def test_amounts_are_converted(module_client, options, currency, rates):
    result = ask(module_client, portfolio=of(EUROS, YEN), **SP, **options)
    assert result["expected_loss"] == pytest.approx(21.2)
    assert (result["assumptions"]["currency"], result["assumptions"]["exposure"]) == (
        currency,
        2000,
    )
    assert fallbacks(result) == {"exchange_rates": (rates, 1, 1000)}
    assert not codes(result)


def test_no_cached_table_serves_other_terms(module_client):
    book = of(EUROS, YEN | {"undrawn": 16_000, "maturity": 1})
    request = SP | {"portfolio": module_client.post("/v1/portfolios", json=book).json()["id"]}
    request |= {"currency": "EUR", "discount_rate": 0}
    for rate in (0.00625, 0.0125):
        result = ask(module_client, **request, exchange_rates={"JPY": rate})
        assert result["expected_loss"] == pytest.approx(0.0106 * (1000 + 160_000 * rate))
    for options, exposure in (({"ccf": 1}, 177_000), ({"repayment": "linear"}, 81_000)):
        loss = ask(module_client, **request, **options)["expected_credit_loss"]
        assert loss["lifetime"] == pytest.approx(0.0106 * exposure)


@pytest.mark.parametrize(
    ("positions", "currency", "said", "warned"),
    [
        ([EUROS, YEN], None, None, {"mixed_currencies": "high"}),
        ([EUROS, YEN], "EUR", None, {"mixed_currencies": "high"}),
        ([YEN], "EUR", "JPY", {"mixed_currencies": "high"}),
        ([YEN, LOAN], "EUR", None, {"mixed_currencies": "high"}),
        ([YEN, LOAN], None, None, {"currency_assumed": "medium"}),
        ([YEN, LOAN], "JPY", "JPY", {}),
        ([YEN, YEN | {"currency": "JPY"}], None, "JPY", {}),
        ([LOAN], "EUR", "EUR", {}),
    ],
)
def test_nothing_is_converted_without_rates(module_client, positions, currency, said, warned):
    result = ask(module_client, portfolio=of(*positions), currency=currency, **SP)
    assert result["assumptions"]["exposure"] == sum(one["exposure"] for one in positions)
    assert (result["assumptions"]["currency"], severities(result)) == (said, warned)


@pytest.mark.parametrize(
    ("yen", "options", "pointer"),
    [
        ({}, {"exchange_rates": {"USD": 0.9}}, "/portfolio/positions/1/currency"),
        ({}, {"exchange_rates": {"JPY": 0.006, "eur": 2}}, "/exchange_rates/eur"),
        ({"exposure": 1e18}, {"exchange_rates": {"JPY": 2}}, "/portfolio/positions/1/currency"),
        (
            {"exchange_rate": None},
            {"exchange_rates": "position"},
            "/portfolio/positions/1/exchange_rate",
        ),
        (
            {},
            {"exchange_rates": "position", "currency": "JPY"},
            "/portfolio/positions/1/exchange_rate",
        ),
    ],
)
def test_a_missing_or_contradictory_rate_is_refused(module_client, yen, options, pointer):
    request = SP | {"portfolio": of(EUROS, YEN | yen), "currency": "EUR"} | options
    problem = refusal(module_client, **request)
    assert pointers(problem) == [pointer]
    assert "'y'" in problem["detail"] or pointer.startswith("/exchange_rates")


@pytest.mark.parametrize(
    "options",
    [{"exchange_rates": {"JPY": 0}}, {"exchange_rates": "own"}, {"discount_rate": 2}, {"ccf": 50}],
)
def test_a_bad_option_is_refused_at_its_field(module_client, options):
    (name,) = options
    problem = refusal(module_client, portfolio=of(YEN), **SP, **options)
    assert set(pointers(problem)) <= {f"/{name}", f"/{name}/JPY"}


def test_unused_rates_and_positions_without_a_currency_are_warned_of(module_client):
    options = {"currency": "EUR", "exchange_rates": {"JPY": 0.00625, "UDS": 0.9, "EUR": 1}}
    result = ask(module_client, portfolio=of(LOAN, YEN), **SP, **options)
    assert severities(result) == {"currency_assumed": "high", "map_key_unused": "medium"}
    assert fallbacks(result)["currency"] == ("EUR", 1, 1000)


def test_the_currency_that_a_file_states_is_that_of_its_positions(module_client):
    file = "Rating,Exposure (USD),LGD\nBB,1000,1\n"
    request = SP | {"portfolio": uploaded(module_client, "portfolios", file)["id"]}
    result = ask(module_client, **request, currency="EUR")
    assert (result["assumptions"]["currency"], codes(result)) == ("USD", {"mixed_currencies"})
    said = ask(module_client, **request, currency="EUR", exchange_rates={"USD": 0.9})["assumptions"]
    assert (said["currency"], said["exposure"]) == ("EUR", 900)

    answer = analysed(module_client, "what-ifs", **request, add=[YEN])
    assert (severities(answer["before"]), severities(answer["after"])) == (
        {},
        {"mixed_currencies": "high"},
    )
    answer = analysed(module_client, "what-ifs", **request, add=[YEN], exchange_rates={"JPY": 0.01})
    said = answer["after"]["assumptions"]
    assert (said["currency"], said["exposure"], codes(answer)) == ("USD", 2600, set())


def test_errors_in_a_what_ifs_additions_point_at_them_after_settling(module_client):
    request = SP | {"portfolio": of(EUROS), "currency": "USD", "repayment": "annuity"}
    for added, field in ((YEN, "currency"), (EUROS | {"maturity": 2}, "interest_rate")):
        options = {"add": [added], "exchange_rates": {"EUR": 1.1}}
        problem = refusal(module_client, "/v1/what-ifs", **request, **options)
        assert pointers(problem) == [f"/add/0/{field}"]


@pytest.mark.parametrize(("undrawn", "severity"), [(2000, "high"), (10, "medium")])
def test_undrawn_amounts_need_a_conversion_factor(module_client, undrawn, severity):
    portfolio = of(LOAN | {"undrawn": undrawn}, LOAN | {"undrawn": 100, "ccf": 0.2}, LOAN)
    result = ask(module_client, portfolio=portfolio, **SP)
    assert (result["assumptions"]["undrawn"], fallbacks(result)) == (20, {"ccf": (0, 1, 1000)})
    assert severities(result) == {"undrawn_left_out": severity}
    result = ask(module_client, portfolio=portfolio, ccf=0.5, **SP)
    assert result["assumptions"]["undrawn"] == 20 + undrawn / 2
    assert (fallbacks(result), codes(result)) == ({"ccf": (0.5, 1, 1000)}, set())


def test_the_requests_repayment_is_for_positions_at_risk_without_a_plan(module_client):
    dated = LOAN | {"maturity": 5}
    loans = [
        dated | {"id": "bare", "exposure": 1},
        dated | {"repayment": "bullet"},
        dated | {"schedule": [[1, 500]]},
        dated | {"rating": "D"},
        LOAN | {"exposure": 2},
    ]
    result = ask(module_client, portfolio=of(*loans), repayment="linear", **SP)
    assert fallbacks(result) == {
        "repayment": ("linear", 1, 1),
        "bullet_without_maturity": (None, 1, 2),
    }
    assert "repayment_ignored" in codes(result)
    problem = refusal(module_client, portfolio=of(*loans), repayment="annuity", **SP)
    assert pointers(problem) == ["/portfolio/positions/0/interest_rate"]
    assert "'bare'" in problem["detail"]


def test_a_maturity_of_0_stays_at_risk(module_client):
    result = ask(module_client, portfolio=of(LOAN | {"maturity": 0}), **SP)
    assert result["expected_loss"] == pytest.approx(10.6)
    assert fallbacks(result) == {"past_maturity": (None, 1, 1000)}
    assert severities(result) == {"past_maturity": "high"}


def test_a_hedge_neither_adds_to_the_exposure_nor_hides_a_share_of_it(module_client):
    hedge = {"rating": "BB", "exposure": 1000, "side": "short"}
    result = ask(module_client, portfolio=of(LOAN, hedge), **SP)
    said = result["assumptions"]
    assert (said["positions"], said["exposure"], said["hedged"]) == (2, 1000, 1000)
    assert said["fallbacks"] == [
        {"kind": "lgd", "value": 1, "positions": 1, "exposure": 0, "hedged": 1000}
    ]
    (warning,) = (one for one in result["warnings"] if one["code"] == "lgd_assumed")
    assert "50.0% of the exposure" in warning["detail"]
