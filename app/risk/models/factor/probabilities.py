"""Compiled loops for the factor model's default and migration probabilities, given its factors.

The scenarios are the last, contiguous axis of every array, so that the compiler vectorises each
innermost loop. `factors` has shape (periods, sectors, scenarios). `scales` holds the t copula's
scale, or 1, by (period, scenario). `dates` are increasing numbers of periods.
"""

from typing import NamedTuple

import numpy as np

from app.risk.numerics.arrays import Flags, Floats, Ints, kernel
from app.risk.numerics.elementary import normal_cdf

_LANES = 128
"""How many scenarios go through the matrices together, which keeps those in the fastest cache."""


class DefaultTerms(NamedTuple):
    """The terms of conditional PDs: Φ(slope × the sector's factor − threshold × scale).

    With the asset correlation ρ, the slope is √(ρ / (1 − ρ)), and the threshold is the latent
    variable's divided by √(1 − ρ). Each array has one value for each obligor or cell.
    """

    sector: Ints
    slope: Floats
    threshold: Floats

    def take(self, chosen: Ints | Flags) -> "DefaultTerms":
        return DefaultTerms(self.sector[chosen], self.slope[chosen], self.threshold[chosen])


@kernel
def default_curves(
    factors: Floats, scales: Floats, terms: DefaultTerms, steepest: Floats, dates: Ints
) -> Floats:
    """Cumulative PDs without migration, of shape (dates, terms, scenarios).

    In a bad period the slope is taken from `steepest`. If that is above `terms.slope`, the result
    is an upper bound for all the slopes in between.
    """
    scenarios = factors.shape[2]
    curves, so_far = np.empty((len(dates), len(steepest), scenarios)), np.empty(scenarios)
    for cell in range(len(steepest)):
        flat, steep, threshold = terms.slope[cell], steepest[cell], terms.threshold[cell]
        so_far[:], date = 0, 0
        for period in range(dates[-1]):
            factor, scale = factors[period, terms.sector[cell]], scales[period]
            out = curves[date, cell]
            for at in range(scenarios):
                shift = factor[at] * (steep if factor[at] > 0 else flat)
                pd = normal_cdf(shift - threshold * scale[at])
                so_far[at] = out[at] = so_far[at] + (1 - so_far[at]) * pd
            date += period + 1 == dates[date]
    return curves


@kernel
def paired_curves(
    factors: Floats, scales: Floats, terms: DefaultTerms, dates: Ints, obligor: Ints, scenario: Ints
) -> Floats:
    """The cumulative PDs of listed obligors, each in a scenario of its own: (dates, pairs)."""
    pairs, scenarios, date = len(obligor), factors.shape[2], 0
    curves, scores, so_far = np.empty((len(dates), pairs)), np.empty(pairs), np.zeros(pairs)
    sector, slope, threshold = terms
    for period in range(dates[-1]):
        factor, scale, out = factors[period].ravel(), scales[period], curves[date]
        for pair in range(pairs):
            who, at = np.uint64(obligor[pair]), np.uint64(scenario[pair])
            shift = slope[who] * factor[np.uint64(sector[who] * scenarios) + at]
            scores[pair] = shift - threshold[who] * scale[at]
        for pair in range(pairs):
            so_far[pair] = out[pair] = so_far[pair] + (1 - so_far[pair]) * normal_cdf(scores[pair])
        date += period + 1 == dates[date]
    return curves


@kernel
def migration_probabilities(
    factors: Floats,
    scales: Floats,
    slopes: Floats,
    thresholds: Floats,
    sector: Ints,
    rating: Ints,
    dates: Ints,
    states: int,
    per_period: bool,
) -> Floats:
    """The probabilities of the last `states` grades, of shape (dates, cells, states, scenarios).

    A cell starts in its `sector` and `rating`. For M ratings, `slopes` has shape (sectors, M), and
    `thresholds` (sectors, M, M) has the lower end of each grade but the best. With `per_period`,
    the cells start anew at each date.
    """
    scenarios, ratings = factors.shape[2], slopes.shape[1]
    found = np.empty((len(dates), len(sector), states, scenarios))
    matrix, moved = np.empty((ratings, ratings + 1, _LANES)), np.empty((ratings + 1, _LANES))
    for here in range(len(slopes)):
        cells = np.flatnonzero(sector == here)
        held = np.empty((len(cells), ratings + 1, _LANES))
        for first in range(0, scenarios if len(cells) else 0, _LANES):
            lanes, date, is_new = min(_LANES, scenarios - first), 0, True
            for period in range(dates[-1]):
                # Nothing follows the last period, so it needs only the grades that are wanted.
                best = ratings + 1 - states if period + 1 == dates[-1] else 0
                factor = factors[period, here, first : first + lanes]
                scale = scales[period, first : first + lanes]
                _fill_matrix(factor, scale, slopes[here], thresholds[here], best, matrix)
                is_due = period + 1 == dates[date]
                for index, cell in enumerate(cells):
                    if is_new:
                        _copy(matrix[rating[cell]], held[index], best, lanes)
                    else:
                        _move(held[index], matrix, best, lanes, moved)
                        _copy(moved, held[index], best, lanes)
                    for state in range(states if is_due else 0):
                        grade = held[index, ratings + 1 - states + state]
                        out = found[date, cell, state, first : first + lanes]
                        for lane in range(lanes):
                            out[lane] = grade[lane]
                date, is_new = date + is_due, is_due and per_period
    return found


@kernel
def _fill_matrix(
    factor: Floats, scale: Floats, slopes: Floats, thresholds: Floats, best: int, matrix: Floats
) -> None:
    """Write one period's transition probabilities into `matrix`, for the grades from `best` on."""
    ratings, lanes = len(slopes), len(factor)
    worse = np.empty(lanes)
    for rating in range(ratings):
        slope, above = slopes[rating], np.inf
        worse[:] = 0
        for grade in range(ratings, best - 1, -1):
            threshold, out = (
                thresholds[rating, grade - 1] if grade else -np.inf,
                matrix[rating, grade],
            )
            if threshold == above:
                out[:] = 0
            elif threshold == -np.inf:
                for lane in range(lanes):
                    out[lane] = 1 - worse[lane]
            else:
                for lane in range(lanes):
                    or_worse = normal_cdf(slope * factor[lane] - threshold * scale[lane])
                    out[lane], worse[lane] = or_worse - worse[lane], or_worse
            above = threshold


@kernel
def _move(held: Floats, matrix: Floats, best: int, lanes: int, moved: Floats) -> None:
    """Write the probabilities of the grades from `best` on, one period after `held`, to `moved`."""
    ratings = len(matrix)
    for grade in range(best, ratings + 1):
        stays = 1.0 if grade == ratings else 0.0
        for lane in range(lanes):
            moved[grade, lane] = stays * held[ratings, lane]
        for rating in range(ratings):
            for lane in range(lanes):
                moved[grade, lane] += held[rating, lane] * matrix[rating, grade, lane]


@kernel
def _copy(source: Floats, target: Floats, best: int, lanes: int) -> None:
    for grade in range(best, len(source)):
        for lane in range(lanes):
            target[grade, lane] = source[grade, lane]
