"""Invented files with the faults of real ones, from the upload to the expected loss."""

import pytest

from tests.support.losses import SP_PD, ask, questions, refusal, severities
from tests.support.uploads import case, outcomes, previewed, refused, uploaded, warnings_of

AS_OF = {"as_of": "2026-12-31"}


def file(name):
    return case(f"portfolios/{name}")


def loss(client, stored, **request):
    return ask(client, **{"portfolio": stored["id"], "model": "sp-factor"} | request)


@pytest.mark.parametrize(
    ("name", "asked", "totals", "request_", "expected_loss"),
    [
        ("unrated_blank.csv", {}, (4, 4, 2100), {"unrated": "B"}, 41.5636),
        ("unrated_blank.csv", {}, (4, 4, 2100), {"unrated": "exclude"}, 31.1626),
        ("no_rating_column.csv", {"column": "rating:"}, (2, 2, 1500), {"unrated": "BBB"}, 2.7),
        ("cash_lines.csv", {"negative": "drop"}, (3, 3, 1550), {"unrated": "exclude"}, 27.8026),
        ("three_agencies.csv", {"rating_rule": "worst"}, (4, 4, 2100), {}, 33.2826),
        ("three_agencies.csv", {"rating_rule": "first"}, (4, 4, 2100), {}, 33.2826),
        ("facility_pds.csv", {"obligor_rating": "worst"}, (3, 2, 1800), {}, 22),
        ("facility_pds.csv", {"obligor_rating": "best"}, (3, 2, 1800), {}, 15.5),
        ("facility_pds.csv", {"obligor_rating": "largest"}, (3, 2, 1800), {}, 15.5),
        (
            "facility_ratings.csv",
            {"obligor_rating": "worst"},
            (3, 2, 1800),
            {},
            (400 + 240) * SP_PD["CCC"] + 250 * SP_PD["B"],
        ),
        (
            "same_grade_two_agencies.csv",
            {"obligor_rating": "largest"},
            (3, 2, 1900),
            {"rating_map": {"AA": "BB", "A": "B"}},
            1600 * SP_PD["BB"] + 300 * SP_PD["B"],
        ),
        ("fund_sections_nil.csv", {}, (4, 4, 1840), {"unrated": "exclude"}, 30.9826),
        ("second_table_below.csv", {}, (3, 3, 1800), {}, 30.9826),
        ("heading_carries_subtotal.csv", {}, (4, 4, 2000), {}, 33.1026),
        ("unlabelled_block_totals.csv", {}, (4, 4, 2000), {}, 33.1026),
        ("wrong_sheet.xlsx", {}, (30, 30, 3000), {}, 3000 * SP_PD["BBB"]),
        (
            "two_row_header.xlsx",
            {"column": "exposure:Outstanding (this year)"},
            (2, 2, 1500),
            {},
            27.8026,
        ),
        ("old_format.xls", {}, (2, 2, 1500), {}, 27.8026),
        ("slash_headers.csv", {}, (2, 2, 1500), {}, 27.8026),
        ("pd_rate_header.csv", {}, (2, 2, 1500), {}, 17.5),
        ("issuer_header_unread.csv", {}, (6, 2, 600), {}, 600 * SP_PD["BB"]),
    ],
)
def test_following_the_choices_alone_reaches_the_right_loss(
    module_client, name, asked, totals, request_, expected_loss
):
    reached = dict(outcomes(module_client, "portfolios", file(name)))
    stored = reached[frozenset(asked.items())]
    summary = stored["summary"]
    assert (summary["positions"], summary["obligors"], summary["exposure"]) == totals
    if "unrated" in request_:
        problem = refusal(module_client, portfolio=stored["id"], model="sp-factor")
        (choices,) = questions(problem, "unrated").values()
        assert request_["unrated"] in choices
    result = loss(module_client, stored, **request_)
    assert result["expected_loss"] == pytest.approx(expected_loss, abs=5e-5)


def test_an_issuers_bonds_default_together(module_client):
    stored = uploaded(module_client, "portfolios", file("issuer_header_unread.csv"))
    assert loss(module_client, stored, confidence=[0.99])["risk"][0]["var"] == 400


@pytest.mark.parametrize("header", ["Particulars", "Emetteur du titre", "x"])
def test_repeating_names_under_any_header_follow_the_figure(module_client, header):
    data = file("issuer_header_unread.csv").replace(b"Name of the Instrument", header.encode())
    stored = uploaded(module_client, "portfolios", data)
    assert f"column=obligor:{header}" in warnings_of(stored)["obligors_not_read"]
    assert severities(loss(module_client, stored))["obligors_not_read"] == "high"
    for chosen, obligors in ((header, 2), ("", 6)):
        settled = uploaded(module_client, "portfolios", data, column=f"obligor:{chosen}")
        assert (settled["summary"]["obligors"], settled["warnings"]) == (obligors, [])


@pytest.mark.parametrize(
    ("name", "stated"),
    [
        ("fund_sections_nil.csv", 1840),
        ("second_table_below.csv", 1800),
        ("heading_carries_subtotal.csv", 2000),
        ("unlabelled_block_totals.csv", 2000),
    ],
)
def test_the_rows_read_reconcile_with_the_files_own_total(module_client, name, stated):
    found = uploaded(module_client, "portfolios", file(name))["summary"]["reconciliation"]
    assert (found["stated"], found["read"], found["agrees"]) == (stated, stated, True)


def test_own_grades_are_all_asked_for(module_client):
    stored = uploaded(module_client, "portfolios", file("own_grades_a_to_g.csv"))
    problem = refusal(module_client, portfolio=stored["id"], model="sp-factor")
    assert set(questions(problem, "rating_map")) == set("ABCDEF")
    partly = loss(module_client, stored, rating_map={"E": "B", "F": "CCC"})
    assert severities(partly)["grades_look_own"] == "high"
    whole = dict(zip("ABCDEF", ("A", "BBB", "BB", "BB", "B", "CCC"), strict=True))
    result = loss(module_client, stored, rating_map=whole)
    assert "grades_look_own" not in severities(result)
    pds = [SP_PD[whole[grade]] for grade in "ABCDDEF"]
    assert result["expected_loss"] == pytest.approx(1000 * sum(pds))


def test_rating_scale_settles_what_a_to_d_mean(module_client):
    def stored(**options):
        return uploaded(module_client, "portfolios", file("own_grades_a_to_d.csv"), **options)

    assert severities(loss(module_client, stored()))["grades_look_own"] == "high"
    as_agency = loss(module_client, stored(rating_scale="agency"))
    assert "grades_look_own" not in severities(as_agency)
    assert as_agency["already_defaulted"]["exposure"] == 2700
    problem = refusal(module_client, portfolio=stored(rating_scale="own")["id"], model="sp-factor")
    assert set(questions(problem, "rating_map")) == set("ABCD")


def test_a_national_scale_is_one_question(module_client):
    stored = uploaded(module_client, "portfolios", file("national_prefix.csv"))
    problem = refusal(module_client, portfolio=stored["id"], model="sp-factor")
    labels = {"CRISIL AA", "[ICRA]A+", "CARE - AA-", "FITCH AA", "SOV"}
    assert set(questions(problem, "rating_map")) == labels
    result = loss(module_client, stored, rating_map={"AA": "BB", "A": "B", "SOV": "BBB"})
    expected = 1500 * SP_PD["BB"] + 500 * SP_PD["B"] + 400 * SP_PD["BBB"]
    assert result["expected_loss"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "expected_loss"), [("master_scale_book.csv", 33.25), ("grades_as_floats.csv", 66.5)]
)
def test_numbered_grades_take_their_pds_from_a_master_scale(module_client, name, expected_loss):
    scale = uploaded(module_client, "matrices", case("matrices/master_scale_pds.csv"))
    model = {"kind": "factor", "ratings": scale["ratings"], "matrix": scale["id"]}
    stored = uploaded(module_client, "portfolios", file(name))
    result = loss(module_client, stored, model=model | {"asset_correlation": 0.2})
    assert result["expected_loss"] == pytest.approx(expected_loss)


def test_two_digit_maturities_lie_ahead(module_client):
    stored = uploaded(module_client, "portfolios", file("two_digit_maturity.csv"), **AS_OF)
    years = [2027 + position["maturity"] for position in stored["summary"]["preview"]]
    assert [int(year) for year in years] == [2044, 2048, 2056]
    assert loss(module_client, stored)["expected_loss"] == pytest.approx(30.9826, abs=5e-5)


@pytest.mark.parametrize("name", ["past_maturity.csv", "past_maturity_date.csv"])
def test_an_overdue_loan_stays_at_risk(module_client, name):
    stored = uploaded(module_client, "portfolios", file(name), **AS_OF)
    result = loss(module_client, stored)
    assert "row 3" in warnings_of(result)["past_maturity"]
    expected = 1000 * SP_PD["BBB"] / 2 + 500 * SP_PD["B"] + 300 * SP_PD["BB"]
    assert result["expected_loss"] == pytest.approx(expected)


def test_an_error_names_its_sheet_and_offers_the_others(module_client):
    problem = refused(module_client, "portfolios", file("wrong_sheet.xlsx"), sheet="Swaps")
    assert "'Swaps'" in problem["detail"]
    assert {cause["sheet"] for cause in problem["errors"]} == {"Swaps"}
    assert "Holdings" in questions(problem, "sheet")[None]


@pytest.mark.parametrize(
    ("name", "asked", "read", "warned"),
    [
        (
            "currencies_fx.csv",
            {},
            {"currency": ["EUR", "JPY"], "exchange_rate": [1, 0.00625]},
            {"mixed_currencies": "high"},
        ),
        ("undrawn.csv", {}, {"exposure": [1000, 500], "undrawn": [2000, 0], "ccf": [0.5, 0.5]}, {}),
        (
            "limit_outstanding.csv",
            {},
            {"exposure": [1000, 500], "undrawn": [2000, 0]},
            {"undrawn_without_ccf": "high"},
        ),
        ("stage3.csv", {}, {"stage": [1, 2, 3]}, {}),
        (
            "short_position.csv",
            {"negative": "short"},
            {"exposure": [1000, 400, 500], "side": [None, "short", None]},
            {"negatives_short": "medium"},
        ),
    ],
)
def test_loan_terms_are_read(module_client, name, asked, read, warned):
    stored = uploaded(module_client, "portfolios", file(name), **asked)
    assert {field: previewed(stored, field) for field in read} == read
    assert severities(stored) == warned


def test_a_negative_row_may_be_a_hedge(module_client):
    problem = refused(module_client, "portfolios", file("short_position.csv"))
    assert questions(problem, "negative") == {None: ["drop", "short"]}


@pytest.mark.parametrize(
    ("name", "route"),
    [
        ("histories/17g7_action_codes.csv", "/v1/histories"),
        ("histories/default_counts_long.csv", "/v1/histories"),
        ("histories/default_counts_wide.csv", "/v1/histories"),
        ("histories/end_date_ignored.csv", "/v1/histories"),
        ("histories/next_rating_ignored.csv", "/v1/histories"),
        ("matrices/c_plus_merged_list.csv", "/v1/matrices"),
        ("matrices/generator.csv", "/v1/matrices"),
        ("matrices/list_message_misleads.csv", "/v1/matrices"),
        ("matrices/master_scale_pds.csv", "/v1/matrices"),
    ],
)
def test_another_kind_of_file_is_sent_to_its_route(module_client, name, route):
    assert route in refused(module_client, "portfolios", case(name))["detail"]
    assert not list(outcomes(module_client, "portfolios", case(name)))


def test_a_user_who_insists_on_another_kind_of_file_is_warned(module_client):
    data = case("histories/default_counts_long.csv")
    stored = uploaded(module_client, "portfolios", data, column="count:obligors")
    assert severities(stored) == {"other_kind_of_file": "high"}
