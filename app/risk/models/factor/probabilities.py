"""Compiled loops for the factor model's default and migration probabilities, given its factors.

The scenarios are the last, contiguous axis of every array, so that the compiler vectorises each
innermost loop. `factors` has shape (periods, factors, scenarios). `scales` holds the t copula's
scale, or 1, by (period, scenario). `dates` are increasing numbers of periods.

The loops work in the precision of their arguments, which must all be single or all be double. The
results are double, but for those of `paired_curves`.
"""

import math

import numpy as np

from app.risk.numerics.arrays import Floats, Ints, inlined, kernel, summing_kernel
from app.risk.numerics.elementary import normal_cdf
from app.risk.scenarios.obligor_terms import DefaultTerms

_LANES = 64
"""How many scenarios go through the matrices together, which keeps those in the fastest cache."""


@kernel
def default_curves(
    factors: Floats, scales: Floats, terms: DefaultTerms, steepest: Floats, dates: Ints
) -> Floats:
    """Cumulative PDs without migration, of shape (dates, terms, scenarios).

    In a bad period the slope is taken from `steepest`. If that is above `terms.slope`, the result
    is an upper bound for all the slopes in between.
    """
    scenarios = factors.shape[2]
    curves, so_far = np.empty((len(dates), len(steepest), scenarios)), np.empty_like(scales[0])
    for cell in range(len(steepest)):
        flat, steep, threshold = terms.slope[cell], steepest[cell], terms.threshold[cell]
        so_far[:], date = 0, 0
        for period in range(dates[-1]):
            factor, scale = factors[period, terms.factor[cell]], scales[period]
            out = curves[date, cell]
            for at in range(scenarios):
                shift = factor[at] * (steep if factor[at] > 0 else flat)
                pd = normal_cdf(shift - threshold * scale[at])
                so_far[at] = out[at] = so_far[at] + (pd - so_far[at] * pd)
            date += period + 1 == dates[date]
    return curves


@kernel
def paired_curves(
    factors: Floats, scales: Floats, terms: DefaultTerms, dates: Ints, obligor: Ints, scenario: Ints
) -> Floats:
    """The cumulative PDs of listed obligors, each in a scenario of its own: (dates, pairs)."""
    pairs, scenarios, date, real = len(obligor), factors.shape[2], 0, scales.dtype
    slope, threshold, place = np.empty(pairs, real), np.empty(pairs, real), np.empty_like(obligor)
    for pair in range(pairs):
        who = np.uint64(obligor[pair])
        slope[pair], threshold[pair] = terms.slope[who], terms.threshold[who]
        place[pair] = terms.factor[who] * scenarios + scenario[pair]
    curves, so_far = np.empty((len(dates), pairs), real), np.zeros(pairs, real)
    factor, scale = np.empty(pairs, real), np.ones(pairs, real)
    is_scaled = (scales != 1).any()
    for period in range(dates[-1]):
        given, out = factors[period].ravel(), curves[date]
        for pair in range(pairs):
            factor[pair] = given[np.uint64(place[pair])]
        for pair in range(pairs if is_scaled else 0):
            scale[pair] = scales[period, np.uint64(scenario[pair])]
        for pair in range(pairs):
            pd = normal_cdf(slope[pair] * factor[pair] - threshold[pair] * scale[pair])
            so_far[pair] = out[pair] = so_far[pair] + (pd - so_far[pair] * pd)
        date += period + 1 == dates[date]
    return curves


@kernel
def migration_probabilities(
    factors: Floats,
    scales: Floats,
    slopes: Floats,
    thresholds: Floats,
    factor: Ints,
    group: Ints,
    rating: Ints,
    dates: Ints,
    states: int,
    per_period: bool,
) -> Floats:
    """The probabilities of the last `states` grades, of shape (dates, cells, states, scenarios).

    A cell starts in its `rating`, and the cells of a `group` share its `factor` and its matrix. For
    M ratings, `slopes` has shape (groups, M). `thresholds` (M, M) has the lower end of each grade
    but the best, on the latent variable's scale. With `per_period`, the cells start anew at each
    date.
    """
    scenarios, ratings = factors.shape[2], slopes.shape[1]
    found = np.empty((len(dates), len(group), states, scenarios))
    # Default has a row too, and rows of zeros bring their number to a multiple of four.
    rows = (ratings + 4) // 4 * 4
    matrix, given = (
        np.zeros((rows, ratings + 1, _LANES), scales.dtype),
        np.zeros((2, _LANES), scales.dtype),
    )
    matrix[ratings, ratings] = 1
    order, every = np.argsort(group, kind="mergesort"), np.arange(ratings)
    ends = np.searchsorted(group[order], np.arange(len(slopes) + 1))
    for here in range(len(slopes)):
        cells = order[ends[here] : ends[here + 1]]
        starts = rating[cells] if len(cells) < ratings else every
        held = np.zeros((len(cells), rows, _LANES), scales.dtype)
        moved = held.copy()
        for first in range(0, scenarios if len(cells) else 0, _LANES):
            lanes, date, is_new = min(_LANES, scenarios - first), 0, True
            for period in range(dates[-1]):
                # Nothing follows the last period, so it needs only the grades that are wanted.
                best = ratings + 1 - states if period + 1 == dates[-1] else 0
                _copy(factors[period, factor[here], first:], given[0], lanes)
                _copy(scales[period, first:], given[1], lanes)
                _fill_matrix(
                    given, slopes[here], thresholds, starts if is_new else every, best, matrix
                )
                held, moved = moved, held
                for index in range(len(cells) if is_new else 0):
                    for grade in range(best, ratings + 1):
                        _copy(matrix[rating[cells[index]], grade], held[index, grade], _LANES)
                if not is_new:
                    _move(moved, matrix, best, held)
                is_due = period + 1 == dates[date]
                for index in range(len(cells) if is_due else 0):
                    for state in range(states):
                        grade = ratings + 1 - states + state
                        _copy(held[index, grade], found[date, cells[index], state, first:], lanes)
                date, is_new = date + is_due, is_due and per_period
    return found


@kernel
def _fill_matrix(
    given: Floats, slopes: Floats, thresholds: Floats, rows: Ints, best: int, matrix: Floats
) -> None:
    """Write one period's transition probabilities into these `rows` of `matrix`, for the grades
    from `best` on.

    `given` has a row of factors and a row of scales.
    """
    ratings, worse = len(slopes), np.empty(_LANES, given.dtype)
    for rating in rows:
        slope, above = slopes[rating], np.inf
        stretch = math.sqrt(1 + np.float64(slope) ** 2)
        worse[:] = 0
        for grade in range(ratings, best - 1, -1):
            threshold = given.dtype.type(
                stretch * thresholds[rating, grade - 1] if grade else -np.inf
            )
            if threshold == above:
                for lane in range(_LANES):
                    matrix[rating, grade, lane] = 0
            elif threshold == -np.inf:
                for lane in range(_LANES):
                    matrix[rating, grade, lane] = 1 - worse[lane]
            else:
                for lane in range(_LANES):
                    or_worse = normal_cdf(slope * given[0, lane] - threshold * given[1, lane])
                    matrix[rating, grade, lane], worse[lane] = or_worse - worse[lane], or_worse
            above = threshold


@summing_kernel
def _move(held: Floats, matrix: Floats, best: int, moved: Floats) -> None:
    """Write the cells' probabilities of the grades from `best` on, one period after `held`."""
    total = np.empty(_LANES, held.dtype)
    for grade in range(best, matrix.shape[1]):
        for cell in range(len(held)):
            total[:] = 0
            for row in range(0, len(matrix), 4):
                at = np.uint64(row)
                one, two, three = at + np.uint64(1), at + np.uint64(2), at + np.uint64(3)
                for lane in range(_LANES):
                    total[lane] += (
                        held[cell, at, lane] * matrix[at, grade, lane]
                        + held[cell, one, lane] * matrix[one, grade, lane]
                        + held[cell, two, lane] * matrix[two, grade, lane]
                        + held[cell, three, lane] * matrix[three, grade, lane]
                    )
            for lane in range(_LANES):
                moved[cell, grade, lane] = total[lane]


@inlined
def _copy(source: Floats, target: Floats, lanes: int) -> None:
    for lane in range(lanes):
        target[lane] = source[lane]
