"""What the headers and labels of default counts say: horizons, survivors and totals."""

import pytest

from tests.support.uploads import fetched, uploaded, warnings_of

QUARTERS = "".join(f"2011Q{quarter},B,100,4\n" for quarter in range(1, 5))
SECTORS = "year,sector,rating,obligors,defaults\n"


@pytest.fixture
def client(module_client):
    return module_client


def estimated(client, body, **options):
    """The one-year PDs, and the warnings that follow them."""
    history = uploaded(client, "histories", body, **options)
    answer = fetched(client, f"histories/{history['id']}/matrix")
    return pytest.approx([row[-1] for row in answer["matrix"]]), warnings_of(answer)


@pytest.mark.parametrize(
    "header", ["One-year default rate (%)", "Annual default rate (%)", "defaults_12m", "DR 1Y (%)"]
)
@pytest.mark.parametrize("rows", [QUARTERS, QUARTERS.replace("Q", "-0")])
def test_cohorts_are_followed_for_as_long_as_their_header_says(client, header, rows):
    pds, warnings = estimated(client, f"period,rating,obligors,{header}\n{rows}")
    assert pds == [0.04]
    assert {"periods_overlap", "period_assumed"} <= warnings.keys()


@pytest.mark.parametrize(
    ("header", "options", "is_assumed"),
    [
        ("defaults", {}, True),
        ("quarterly defaults", {}, False),
        ("defaults_12m", {"period": 0.25}, False),
    ],
)
def test_a_quarters_own_defaults_are_compounded(client, header, options, is_assumed):
    pds, warnings = estimated(client, f"quarter,rating,obligors,{header}\n{QUARTERS}", **options)
    assert pds == [1 - 0.96**4]
    assert ("period_assumed" in warnings) == is_assumed


def test_an_annualised_rate_does_not_stretch_the_counts_beside_it(client):
    header = "quarter,rating,obligors,defaults,Annual default rate\n"
    assert estimated(client, header + QUARTERS.replace("\n", ",15%\n"))[0] == [1 - 0.96**4]


@pytest.mark.parametrize(
    ("headers", "first", "second"),
    [
        ("Obligors,NoDefaults", "100,3", "100,2"),
        ("Obligors,No-defaults", "100,3", "100,2"),
        ("Obligors,Non-defaults", "100,97", "100,98"),
        ("NoDefaults,Defaults", "97,3", "98,2"),
        ("Performing at start,Defaulted", "100,3", "100,2"),
        (
            "Number of obligors at end of previous year,of which defaulted in the year",
            "100,3",
            "100,2",
        ),
        (
            "Number of obligors at the end of the previous year,"
            "Of which: number of obligors which defaulted during the year",
            "100,3",
            "100,2",
        ),
    ],
)
def test_unambiguous_headers(client, headers, first, second):
    pds, warnings = estimated(client, f"year,rating,{headers}\n2011,B,{first}\n2012,B,{second}\n")
    assert pds == [0.025]
    assert "survivors_possible" not in warnings


@pytest.mark.parametrize(
    ("headers", "figures", "header", "read"),
    [
        ("performing,defaulted", "70,30", "performing", 3 / 7),
        ("Obligors,NoDefaults", "100,70", "NoDefaults", 0.7),
    ],
)
def test_what_may_be_survivors_is_warned_of(client, headers, figures, header, read):
    body = f"year,rating,{headers}\n2011,B,{figures}\n"
    pds, warnings = estimated(client, body)
    assert pds == [read]
    assert f"column=survivors:{header}" in warnings["survivors_possible"]
    pds, warnings = estimated(client, body, column=f"survivors:{header}")
    assert pds == [0.3]
    assert "survivors_possible" not in warnings


@pytest.mark.parametrize(
    ("row", "pd", "expected"),
    [
        ("All other,B,100,9", 0.05, set()),
        ("All corporates,B,100,1", 0.01, set()),
        ("All media,B,50,5", 0.04, {"totals_kept"}),
        ("Total,B,100,9", 0.01, {"total_differs"}),
    ],
)
def test_a_sector_is_a_total_in_silence_only_if_it_adds_up(client, row, pd, expected):
    rows = "".join(f"{year},Retail,B,100,1\n{year},{row}\n" for year in (2011, 2012))
    pds, warnings = estimated(client, SECTORS + rows)
    assert pds == [pd]
    assert warnings.keys() & {"totals_kept", "total_differs"} == expected


def test_a_grade_may_be_called_average(client):
    def body(*grades):
        defaults = {"Good": 1, "Average": 5, "Weak": 9}
        rows = (f"{year},{one},100,{defaults[one]}" for one in grades for year in (2011, 2012))
        return "\n".join(["year,rating,obligors,defaults", *rows])

    pds, _ = estimated(client, body("Average", "Good", "Weak"), grades="Good,Average,Weak")
    assert pds == [0.01, 0.05, 0.09]
    assert estimated(client, body("Good", "Average", "Weak"))[0] == [0.01, 0.05, 0.09]
    assert estimated(client, body("Average", "Good", "Weak"))[0] == [0.01, 0.09]
