"""The public files as they stand, against figures worked out with the standard library."""

import re
from collections import defaultdict
from datetime import date, datetime
from itertools import pairwise

import numpy as np
import pytest

from tests.support.uploads import fetched, records_in, refused, uploaded, warnings_of

LETTERS = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"]
DEFAULT, WITHDRAWN = 7, 6.5
STATES = {"CC": 6, "C": 6, "D": DEFAULT, "SD": DEFAULT, "NR": WITHDRAWN, "WD": WITHDRAWN}
STATES |= {letter: index for index, letter in enumerate(LETTERS)}


@pytest.fixture
def client(module_client):
    return module_client


def paths_of(records, obligor, day, date_format, rating):
    """Each obligor's states in order. The highest number wins on one day."""
    paths = defaultdict(dict)
    for record in records:
        when = datetime.strptime(record[day], date_format).date()
        state = STATES[re.sub("[-+]", "", record[rating])]
        paths[record[obligor]][when] = max(state, paths[record[obligor]].get(when, 0))
    return [sorted(path.items()) for path in paths.values()]


def cohort_counts(paths, bounds):
    counts = np.zeros((len(bounds) - 1, 7, 8))
    for path in paths:
        for period, (start, end) in enumerate(pairwise(bounds)):
            states = [state for day, state in path if day <= start][-1:]
            if states and states[0] < WITHDRAWN:
                states += [state for day, state in path if start < day <= end]
                fate = next((state for state in states if state >= WITHDRAWN), states[-1])
                if fate != WITHDRAWN:
                    counts[period, states[0], fate] += 1
    return counts


def duration_rates(paths):
    last = max(path[-1][0] for path in paths)
    moves, years = np.zeros((7, 8)), np.zeros(7)
    for path in paths:
        for (start, state), (end, following) in pairwise([*path, (last, WITHDRAWN)]):
            if state < WITHDRAWN:
                years[state] += (end - start).days / 365.25
                if following not in (state, WITHDRAWN):
                    moves[state, following] += 1
    return moves, moves / years[:, None]


def product_limit(paths, start, end):
    spells = [
        (since, until, state, state if following == WITHDRAWN else following)
        for path in paths
        for (since, state), (until, following) in pairwise([*path, (date.max, WITHDRAWN)])
        if state < WITHDRAWN and since < end and until > start
    ]
    product = np.eye(8)
    for day in sorted({until for _, until, old, new in spells if until <= end and old != new}):
        step = np.zeros((8, 8))
        for since, until, old, new in spells:
            if since < day <= until:
                step[old, new if day == until else old] += 1
        step += np.diag(step.sum(axis=1) == 0)
        product = product @ (step / step.sum(axis=1, keepdims=True))
    return product[:-1]


def assert_estimates_match(client, history, paths):
    first, last = (date.fromisoformat(history[key]) for key in ("start", "end"))
    bounds = [first.replace(year=year) for year in range(first.year, last.year + 1)]
    expected = cohort_counts(paths, [bound for bound in bounds if bound <= last]).sum(axis=0)
    route = f"histories/{history['id']}/matrix"
    assert fetched(client, route)["counts"] == expected.tolist()
    moves, rates = duration_rates(paths)
    duration = fetched(client, route, estimator="duration")
    assert duration["counts"] == moves.tolist()
    # Our year is twelve calendar months, which is not quite 365.25 days.
    np.testing.assert_allclose(np.maximum(duration["generator"], 0), rates, rtol=2e-3)
    start, end = bounds[-4], bounds[-2]
    product = fetched(client, route, estimator="aalen_johansen", start=start, end=end, horizon=2)
    np.testing.assert_allclose(product["matrix"], product_limit(paths, start, end), atol=1e-12)
    summary = history["summary"]
    assert (summary["obligors"], sum(summary["cleaning"].values())) == (len(paths), summary["rows"])


def test_fitch(client, shared_data):
    file = shared_data / "histories/fitch_letters_derived.csv"
    history = uploaded(client, "histories", file.read_bytes())
    records = records_in(file)
    assert_estimates_match(
        client, history, paths_of(records, "obligor", "month", "%Y-%m", "rating")
    )
    assert (len(history["sectors"]), history["summary"]["cleaning"]["defaults"]) == (12, 5)

    bounds = [date(year, 6, 1) for year in range(2012, 2025)]
    downgrades, held = [], []
    for sector in ("Services", "Utilities"):
        own = [record for record in records if record["sector"] == sector]
        counts = cohort_counts(paths_of(own, "obligor", "month", "%Y-%m", "rating"), bounds)[:, 3]
        downgrades.append(counts[:, 4:].sum(axis=1))
        held.append(counts.sum(axis=1))
    p, q = np.sum(downgrades, axis=1) / np.sum(held, axis=1)
    expected = (np.dot(*downgrades) / np.dot(*held) - p * q) / np.sqrt(p * (1 - p) * q * (1 - q))
    route = f"histories/{history['id']}/correlations"
    answer = fetched(client, route, event="downgrade", by_sector=True)
    cells = [(cell["sector"], cell["rating"]) for cell in answer["cells"]]
    row, column = cells.index(("Services", "BBB")), cells.index(("Utilities", "BBB"))
    assert answer["correlation"][row][column] == pytest.approx(expected)


def test_open_risk(client, shared_data):
    file = shared_data / "histories/openrisk_rating_data_raw.csv"
    history = uploaded(client, "histories", file.read_bytes())
    paths = paths_of(records_in(file), "CustomerId", "Date", "%d-%m-%Y", "Rating")
    assert_estimates_match(client, history, paths)
    assert history["summary"]["cleaning"]["duplicates"] == 23
    numbered = uploaded(
        client,
        "histories",
        file.read_bytes(),
        column="rating:RatingNum",
        grades="1,2,3,4,5,6,7",
        default="8",
        withdrawn="0",
    )
    assert_estimates_match(client, numbered, paths)


def test_sovereigns(client, shared_data):
    file = shared_data / "histories/sovereign_tradingeconomics.csv"
    records = [record for record in records_in(file, ";") if record["Agency"] != "Analyst"]
    records = [record for record in records if record["Rating"] != "N/A"]
    own = [record for record in records if record["Agency"] == "S&P"]
    history = uploaded(client, "histories", file.read_bytes(), where="Agency:S&P")
    assert_estimates_match(client, history, paths_of(own, "country", "Date", "%b %d %Y", "Rating"))

    sequences = len({(record["country"], record["Agency"]) for record in records})
    for key in ([], ["obligor:country"], ["obligor:country", "obligor:Agency"]):
        history = uploaded(client, "histories", file.read_bytes(), column=key)
        assert history["summary"]["obligors"] == sequences
        assert "Moody's" in warnings_of(history)["agency_without_defaults"]
    cleaning = history["summary"]["cleaning"]
    assert (cleaning["missing_ratings"], cleaning["same_day_conflicts"]) == (12, 5)


def test_moodys_yearly_matrices(client, shared_data):
    file = shared_data / "matrices/moodys_yearly_1998_2016.csv"
    problem = refused(client, "histories", file.read_bytes())
    assert [fault["row"] for fault in problem["errors"]] == [63, 64, 104]
    assert "'2006 Caa.C' sums to 0.9354" in problem["detail"]

    history = uploaded(client, "histories", file.read_bytes(), normalize=True)
    rows = np.array([list(record.values())[2:11] for record in records_in(file)], dtype=float)
    expected = rows[:, :1] * rows[:, 1:] / rows[:, 1:].sum(axis=1, keepdims=True)
    counts = fetched(client, f"histories/{history['id']}/counts")
    assert (counts["ratings"], counts["periods"][-1]) == (LETTERS, "2016-01-01")
    np.testing.assert_allclose(counts["counts"], expected.reshape(19, 1, 7, 8))
    two = fetched(client, f"histories/{history['id']}/matrix", scale="investment_speculative")
    assert two["counts"][1][2] == pytest.approx(expected.reshape(19, 7, 8)[:, 4:, 7].sum())
