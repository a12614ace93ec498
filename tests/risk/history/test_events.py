from bisect import bisect_left
from collections import defaultdict
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest

from app.core.problems import InvalidInput
from app.risk.history.observations import CENSORED, UNRATED, Selection
from app.risk.numerics.months import time_of, times_of
from tests.support.histories import cleaned, history_of

TWO = "investment_speculative"
STATE = {"AA": 0, "BBB-": 0, "BB+": 1, "B": 1, "D": 2, "NR": UNRATED}


def window(start, end, **choices):
    return Selection(TWO, date.fromisoformat(start), date.fromisoformat(end), **choices)


def tangled_rows(seed):
    """Dates fall on few days, so that many meet a period's bound."""
    rng = np.random.default_rng(seed)
    days = [date(2010 + n // 4, 1 + 3 * (n % 4), 1) for n in range(28)]
    return [
        (obligor, days[day], str(rng.choice(list(STATE))), "xy"[obligor % 2])
        for obligor in range(150)
        for day in rng.choice(len(days), rng.integers(1, 9), replace=False)
    ]


def by_obligor(rows):
    paths = defaultdict(list)
    for obligor, day, rating, _ in sorted(rows):
        paths[obligor].append((day, STATE[rating]))
    return paths


def state_on(path, day):
    return ([UNRATED] + [state for when, state in path if when <= day])[-1]


@pytest.mark.parametrize("seed", range(3))
def test_cohorts_and_series_match_a_walk_through_each_obligor(seed):
    rows = tangled_rows(seed)
    bounds = [date(year, 4, 1) for year in range(2011, 2016)]
    expected, withdrawn = np.zeros((4, 2, 2, 3)), 0
    for obligor, path in by_obligor(rows).items():
        for period in range(4):
            origin = fate = state_on(path, bounds[period])
            if origin not in (0, 1):
                continue
            for day, state in path:
                if bounds[period] < day <= bounds[period + 1] and fate in (0, 1):
                    fate = state
            withdrawn += fate == UNRATED
            expected[period, obligor % 2, origin, fate] += fate != UNRATED

    history, selection = history_of(rows), window("2011-04-01", "2015-09-01", by_sector=True)
    counts = history.counts(selection)
    np.testing.assert_array_equal(counts.counts, expected)
    assert (counts.withdrawn, counts.sectors) == (withdrawn, ("x", "y"))
    assert list(counts.months) == [12 * year + 3 for year in range(2011, 2015)]
    assert [warning.code for warning in counts.warnings] == ["partial_period_dropped"]
    alone = history.counts(window("2011-04-01", "2015-09-01", sector="Y"))
    np.testing.assert_array_equal(alone.counts[:, 0], expected[:, 1])

    series, paths = history.series(selection), by_obligor(rows)
    for name, states in zip(series.obligors, series.states, strict=True):
        path = paths[int(name)]
        expected = [state_on(path, bound) for bound in bounds]
        for (_, earlier), (day, state) in pairwise(path):
            if state == 2 != earlier and bounds[0] < day <= bounds[-1]:
                expected[bisect_left(bounds, day)] = 2
        assert list(states) == expected


@pytest.mark.parametrize("seed", range(3))
def test_spells_match_a_walk_month_by_month(seed):
    rows = tangled_rows(seed)
    months, moves = np.zeros(2), np.zeros((2, 3))
    for path in by_obligor(rows).values():
        states = [state_on(path, date(2011 + n // 12, 1 + n % 12, 1)) for n in range(49)]
        for before, after in pairwise(states):
            if before in (0, 1):
                months[before] += 1
                moves[before, after] += after not in (before, UNRATED)

    spells = history_of(rows).spells(window("2011-01-01", "2015-01-01"))
    # The first of a month is a thirtieth or a thirty-first of the way through it.
    np.testing.assert_allclose(12 * np.bincount(spells.origin, spells.years), months, rtol=1e-4)
    for (origin, destination), count in np.ndenumerate(moves):
        assert ((spells.origin == origin) & (spells.destination == destination)).sum() == count


def test_spells_split_at_covariates_and_remember_the_move_before_the_window():
    rows = [
        ("a", "2018-12-31", "A", "x"),
        ("a", "2019-06-30", "BB", None),
        ("a", "2020-03-31", "B", "x"),
        ("a", "2020-06-30", "BBB", "y"),
        ("a", "2020-08-31", "SD", "y"),
        ("a", "2020-10-31", "B", "y"),
    ]
    history = history_of(rows, {"size": [1.0, None, 2.0, None, None, None]})
    spells = history.spells(window("2019-12-31", "2020-12-31"), ["Size", "sector"])
    year = 12 * 2020
    assert list(spells.start - year) == [0, 3, 6, 10]
    assert list(spells.end - year) == [3, 6, 8, 12]
    assert list(spells.destination) == [CENSORED, 0, 2, CENSORED]
    assert list(spells.previous_move) == [1, 1, -1, 0]
    assert list(spells.previous_move_time - year) == [-6, -6, 6, -np.inf]
    assert list(spells.covariates["Size"]) == [1, 2, 2, 2]
    assert list(spells.covariates["sector"]) == ["x", "x", "y", "y"]
    with pytest.raises(InvalidInput, match=r"no column 'age'.*'size'"):
        history.spells(Selection(), ["age"])


def test_month_end_snapshots_stay_on_month_ends():
    days = ["2021-02-28", "2021-03-31", "2021-04-30", "2021-05-31"]
    history = history_of([("a", day, r) for day, r in zip(days, ["A", "B", "A", "B"], strict=True)])
    counts = history.counts(Selection(TWO), 1)
    assert counts.pooled.tolist() == [[0, 2, 0], [1, 0, 0]]
    assert counts.months[0] == 12 * 2021 + 2


def test_times_agree_one_by_one_and_in_bulk():
    days = [date(1899, 12, 1) + timedelta(37 * n) for n in range(1500)]
    bulk = times_of(np.array(days, "datetime64[D]"))
    assert list(bulk) == [time_of(day) for day in days]


def test_own_groups_are_read_in_any_notation_and_must_hold_every_grade():
    history = history_of([("a", "2020-01-01", "A-"), ("a", "2021-01-01", "Ba2")])
    counts = history.counts(Selection({"good": ["Aaa to Baa3"], "poor": ["BB", "B"]}))
    assert counts.pooled.tolist() == [[0, 1, 0], [0, 0, 0]]
    assert list(counts.rating_groups) == ["good", "poor"]
    with pytest.raises(InvalidInput, match="no single place for the history's 'BB'"):
        history.counts(Selection({"good": ["A"], "poor": ["B"]}))


def test_the_window_defaults_to_where_covariates_are_available():
    history = history_of([("a", "2000-01-01", "A"), ("a", "2010-01-01", "B")])
    selection, warnings = history.overlap(Selection(), range(12 * 2003, 12 * 2030))
    assert (selection.start, selection.end) == (date(2002, 12, 31), date(2010, 1, 1))
    assert history.counts(selection).months[0] == 12 * 2003
    assert [warning.code for warning in warnings] == ["window_cut"]
    assert history.overlap(Selection(), range(12 * 2000, 12 * 2030)) == (Selection(), [])
    with pytest.raises(InvalidInput, match="do not overlap"):
        history.overlap(Selection(), range(12 * 2020, 12 * 2030))


def test_every_row_falls_under_one_cleaning_rule_whatever_the_order():
    rows = [
        ("a", "2010-01-01", "BBB"),
        ("a", "2010-01-01", "Baa2"),
        ("a", "2011-01-01", "BB"),
        ("a", "2011-01-01", "A"),
        ("a", "2012-01-01", "BB"),
        ("a", "2013-01-01", "WR"),
        ("a", "2014-01-01", "B"),
        ("a", "2015-01-01", "SD"),
        ("a", "2015-01-01", "NR"),
        ("a", "2015-06-01", "D"),
        ("a", "2016-01-01", "CCC"),
        ("b", "2010-01-01", "D"),
    ]
    result = cleaned(rows)
    assert result.rules == {
        "duplicates": 1,
        "same_day_conflicts": 2,
        "first_ratings": 1,
        "migrations": 1,
        "affirmations": 1,
        "defaults": 1,
        "withdrawals": 1,
        "re_entries": 1,
        "re_ratings_after_default": 1,
        "defaults_while_unrated": 1,
        "repeated_exits": 1,
        "lapses": 0,
    }
    counts = result.history.counts(Selection()).counts
    np.testing.assert_array_equal(history_of(rows[::-1]).counts(Selection()).counts, counts)


@pytest.mark.parametrize(("rule", "winner"), [("worst", "B"), ("last", "BB"), ("first", "BBB")])
def test_the_same_day_rule_can_be_chosen(rule, winner):
    rows = [("a", "2020-01-01", "A"), *(("a", "2021-01-01", r) for r in ("BBB", "B", "BB"))]
    counts = history_of(rows, same_day=rule).counts(Selection())
    assert counts.ratings[counts.pooled[2].argmax()] == winner


def test_obligors_that_vanish_from_snapshots_are_flagged_and_can_be_censored():
    rows = [(n, f"{year}-12-31", "A") for n in range(6) for year in range(2010, 2016 - n % 2 * 3)]
    assert "valid_months=12" in cleaned(rows).warnings[0].detail
    censored = cleaned(rows, valid_months=12)
    assert censored.rules["lapses"] == 3
    assert censored.history.counts(Selection()).pooled.sum() == 3 * 5 + 3 * 2
