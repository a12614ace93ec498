"""Compiled kernels that propagate vectors through a Markov chain whose intensities vary by step.

A lane is one vector under one path of intensities. Arrays keep their lanes last, so that every
inner loop is a plain vector operation. exp(Q dt) is applied by uniformisation, whose terms are all
non-negative: Jensen (1953), "Markoff chains as an aid in the study of Markoff processes".

States are the ratings, then default, then (with rating momentum) the ratings after an upgrade and
after a downgrade. These momentum states last for twelve months, so their probability is also
tracked by the month of the move, in a ring buffer of cohorts. All cohorts of a state share its
intensities and only decay, so they need no states of their own. A move falls anywhere in its month:
half a cohort returns to the plain rating at the start of the twelfth month after, and the rest at
its end.
"""

import math
from typing import NamedTuple

import numpy as np

from app.risk.numerics.arrays import Floats, Ints, kernel

COHORTS = 13
"""The length of the ring buffer that tracks recently upgraded or downgraded obligors by the month
of their move: the current month and the twelve before.
"""
FASTEST_EXIT = 365.0
"""The cap on a state's total exit intensity, per year. On an extreme path the state's intensities
are scaled down together, so that a rating lasts a day on average."""
TRUNCATION = 1e-13


class SparseGenerator(NamedTuple):
    """A Markov chain's generator as a list of possible moves, one array entry per move.

    At a given step, a move's intensity is its yearly `rate` times the multiplier whose index is its
    `driver`.
    """

    ratings: int
    states: int
    origin: Ints
    destination: Ints
    rate: Floats
    driver: Ints


@kernel
def advance(
    generator: SparseGenerator,
    multipliers: Floats,
    years: float,
    first_step: int,
    mass: Floats,
    cohorts: Floats,
) -> None:
    """Propagate distributions over the rating states forward in place, by time steps of `years`.

    `mass` has shape (states, distributions). `multipliers` scales the intensities, by (step,
    `generator.driver`, distribution). `cohorts` splits the probability of each recently upgraded or
    downgraded state by the month of the move, with shape (COHORTS, recent states, distributions).
    Month t has the slot t % COHORTS, and `first_step` months have passed.
    """
    rates = np.empty((len(generator.rate), mass.shape[1]))
    exits, scratch = np.empty_like(mass), np.empty((2, *mass.shape))
    first = generator.ratings + 1
    for offset in range(len(multipliers)):
        newest = (first_step + offset) % COHORTS
        oldest = (newest + 1) % COHORTS
        for state in range(first, generator.states):
            rating, recent = (state - first) % generator.ratings, state - first
            for lane in range(mass.shape[1]):
                cohorts[oldest, recent, lane] /= 2
                lapsed = cohorts[newest, recent, lane] + cohorts[oldest, recent, lane]
                cohorts[newest, recent, lane] = 0
                mass[state, lane] -= lapsed
                mass[rating, lane] += lapsed
        _set_rates(generator, multipliers[offset], years, rates, exits)
        _exponential(generator.origin, generator.destination, rates, exits, mass, scratch)
        for state in range(first, generator.states):
            _decay(cohorts, state - first, exits[state])
            entered = mass[state].copy()
            for slot in range(COHORTS):
                for lane in range(mass.shape[1]):
                    entered[lane] -= cohorts[slot, state - first, lane]
            cohorts[newest, state - first] = entered


@kernel
def retreat(
    generator: SparseGenerator, multipliers: Floats, years: float, value: Floats, cohorts: Floats
) -> None:
    """Propagate backward in time, in place, the transpose of `advance`: `value`, a payoff by final
    state, becomes its expectation by starting state. One vector thus serves every starting rating.

    `cohorts` must come in as zero. For an obligor that starts as recently upgraded or downgraded,
    it ends as the correction to `value` for each month in which that move may have happened.
    """
    rates = np.empty((len(generator.rate), value.shape[1]))
    exits, scratch = np.empty_like(value), np.empty((2, *value.shape))
    first = generator.ratings + 1
    for step in range(len(multipliers) - 1, -1, -1):
        newest, oldest = step % COHORTS, (step + 1) % COHORTS
        _set_rates(generator, multipliers[step], years, rates, exits)
        for state in range(first, generator.states):
            entered = cohorts[newest, state - first].copy()
            for lane in range(value.shape[1]):
                value[state, lane] += entered[lane]
            for slot in range(COHORTS):
                for lane in range(value.shape[1]):
                    cohorts[slot, state - first, lane] -= entered[lane]
            _decay(cohorts, state - first, exits[state])
        _exponential(generator.destination, generator.origin, rates, exits, value, scratch)
        for state in range(first, generator.states):
            rating, recent = (state - first) % generator.ratings, state - first
            for lane in range(value.shape[1]):
                lapsing = value[rating, lane] - value[state, lane]
                cohorts[newest, recent, lane] = lapsing
                cohorts[oldest, recent, lane] = (cohorts[oldest, recent, lane] + lapsing) / 2


@kernel
def _set_rates(
    generator: SparseGenerator, multipliers: Floats, years: float, rates: Floats, exits: Floats
) -> None:
    """Fill `rates` with each move's intensity times the step's length, and `exits` with their sums
    by state of origin, capped by `FASTEST_EXIT`."""
    exits[:] = 0
    for move in range(len(rates)):
        origin, driver = generator.origin[move], generator.driver[move]
        rate = generator.rate[move] * years
        for lane in range(rates.shape[1]):
            rates[move, lane] = rate * multipliers[driver, lane]
            exits[origin, lane] += rates[move, lane]
    ceiling = FASTEST_EXIT * years
    if _largest(exits) > ceiling:
        for move in range(len(rates)):
            rates[move] *= ceiling / np.maximum(exits[generator.origin[move]], ceiling)
        exits[:] = np.minimum(exits, ceiling)


@kernel
def _exponential(
    source: Ints, sink: Ints, rates: Floats, exits: Floats, vectors: Floats, scratch: Floats
) -> None:
    """Replace each vector v by exp(Q) v = exp(−λ) Σ (Q + λI)^k v / k!, where Q has `rates` from
    `source` to `sink` and −`exits` on its diagonal, and λ is the largest exit rate."""
    states, lanes = vectors.shape
    fastest = _largest(exits)
    weight = math.exp(-fastest)
    term, following = scratch[0], scratch[1]
    for state in range(states):
        for lane in range(lanes):
            vectors[state, lane] *= weight
            term[state, lane] = vectors[state, lane]
    order = 1
    while order < fastest or weight * fastest / order > TRUNCATION:
        weight *= fastest / order
        for state in range(states):
            for lane in range(lanes):
                following[state, lane] = (fastest - exits[state, lane]) * term[state, lane]
        for move in range(len(rates)):
            into, out_of = sink[move], source[move]
            for lane in range(lanes):
                following[into, lane] += rates[move, lane] * term[out_of, lane]
        inverse = 1 / order
        for state in range(states):
            for lane in range(lanes):
                term[state, lane] = following[state, lane] * inverse
                vectors[state, lane] += term[state, lane]
        order += 1


@kernel
def _decay(cohorts: Floats, recent: int, exits: Floats) -> None:
    """Reduce the probabilities in `cohorts` of the recently upgraded or downgraded state number
    `recent`, for every month of entry, by the factor exp(−`exits`) of staying there through one
    time step.
    """
    staying = np.exp(-exits)
    for slot in range(COHORTS):
        for lane in range(len(staying)):
            cohorts[slot, recent, lane] *= staying[lane]


@kernel
def _largest(exits: Floats) -> float:
    # Lane by lane first: a running maximum over all entries does not vectorise.
    by_lane = exits[0].copy()
    for state in range(1, len(exits)):
        for lane in range(len(by_lane)):
            by_lane[lane] = max(by_lane[lane], exits[state, lane])
    return float(by_lane.max())
