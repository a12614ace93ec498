import pytest

from app.core.problems import InvalidInput
from app.risk.ratings.scale import (
    DEFAULT,
    LETTERS,
    NOTCHES,
    SCALES,
    WITHDRAWN,
    Scale,
    parse_rating,
    place_on_scale,
)

MOODYS = "Aaa Aa1 Aa2 Aa3 A1 A2 A3 Baa1 Baa2 Baa3 Ba1 Ba2 Ba3 B1 B2 B3 Caa1 Caa2 Caa3 Ca C"
SPELLINGS = {
    "BBB-": [
        *("bbb-", " BBB - ", "BBB−", "BBB (low)", "BBB(low)", "BBBL", "BAA3", "BBB minus"),
        *("(P)Baa3", "Baa3 *-", "BBB- /*+", "BBB-u", "BBB- (sf)", "BBB-(EXP)", "S&P: BBB-"),
        *("BBB-/Stable/A-3", "BBB- (Watch Neg)", "Baa3 negative outlook", "BBB-/Baa3", "Baa3-PD"),
    ],
    "A+": ["A (high)", "AH", "A1", "A+ RWN", "A+/Negative/--"],
    "BBB": ["Baa", "BBBpi", "BBB *-", "BBB Stable", "BBB (middle)"],
    "CCC": ["CCC/C", "Caa.C", "Caa-C", "Caa_C", "CCC to C", "CCC and below", "CCC or worse"],
    "CC": ["Ca", "CC (high)", "Ca-C"],
    DEFAULT: ["D", "SD", "RD", "DDD", "Default", "defaulted", "Caa2-PD/LD", "D (sf)"],
    WITHDRAWN: ["NR", "WR", "WD", "n.r.", "Not rated", "Paid Off", "Withdrawn (Other)"],
    None: ["", "20", "A-1", "P-1", "F1+", "AA(mex)", "mxAAA", "AAAA", "AAA+", "C1", "IG", "E"],
}


def placed(labels, ratings, groups=None):
    names = dict(enumerate([*ratings, "default"]))
    return [names.get(index) for index in place_on_scale(labels, ratings, groups).indices]


def test_moodys_notches_match_sp_one_for_one():
    assert tuple(parse_rating(label) for label in MOODYS.split()) == NOTCHES


@pytest.mark.parametrize("rating", SPELLINGS)
def test_spellings(rating):
    found = {text: parse_rating(text) for text in SPELLINGS[rating]}
    assert found == dict.fromkeys(SPELLINGS[rating], rating)


def test_investment_grade_ends_at_bbb_minus():
    labels = ["Baa3", "BB+", "C", "Investment Grade", "High yield", "Non-investment grade", "SD"]
    assert placed(labels, ["IG", "SG"]) == ["IG", "SG", "SG", "IG", "SG", "SG", "default"]


def test_cc_and_c_fall_into_ccc_with_a_warning():
    indices, warnings = SCALES["letters"].place(["CCC-", "CC", "C", "CCC/C"])
    assert indices == [6, 6, 6, 6]
    assert "'CC', 'C'" in warnings[0].detail
    assert SCALES["letters"].place(["CCC-", "Ba1"]).warnings == []


def test_a_model_may_use_any_agencys_letters():
    moodys = ["Aaa", "Aa", "A", "Baa", "Ba", "B", "Caa.C"]
    assert placed(["AA-", "BBB (high)", "CC"], moodys) == ["Aa", "Baa", "Caa.C"]
    assert placed(["CCC+", "Ca"], [*LETTERS[:-1], "C"]) == ["C", "C"]


@pytest.mark.parametrize(
    ("label", "ratings"),
    [
        ("AAA", ["A", "B"]),
        ("CCC", ["A", "B", "C"]),
        ("BBB+", ["A", "BBB", "BBB-"]),
        ("IG", LETTERS),
        ("BBB-/Ba1", ["IG", "SG"]),
        ("NR", LETTERS),
        ("B2", ["A", "B", "C", "D", "E"]),
        ("A+", ["B", "A"]),
    ],
)
def test_a_rating_outside_the_scale_is_never_guessed(label, ratings):
    assert placed([label], ratings) == [None]


def test_the_models_own_label_beats_agency_notation():
    assert placed(["D", "d", "SD"], ["A", "B", "C", "D"]) == ["D", "D", "default"]


def test_groups_take_their_members_in_any_notation():
    groups = {"strong": ["AAA", "AA", "A"], "fair": ["BBB"], "weak": ["SG"]}
    found = placed(["Aa3", "BBB-", "B+", "Fair"], list(groups), groups)
    assert found == ["strong", "fair", "weak", "fair"]


def test_a_label_in_two_groups_is_refused():
    with pytest.raises(InvalidInput, match="belongs to both"):
        Scale.of_groups({"A": ["AAA", "AA"], "B": ["A", "BBB"]})
