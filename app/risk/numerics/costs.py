"""Estimated run times, and the time allowed to each step of a calculation.

They decide which method `auto` takes, how many scenarios, paths and lattice points it gets, and
whether a request is answered at once or as a job. Estimates come from sizes and these constants,
never from a clock, so the same request gives the same answer on any machine. For the same reason,
changing a constant can change answers.

All times are for one core. `python -m benchmarks.costs` compares the estimates with real times.
"""

import math

import numpy as np

from app.risk.numerics.arrays import Floats, Ints


class TooMuchWork(Exception):
    """Raised instead of starting a calculation whose estimated run time exceeds its budget."""

    def __init__(self, seconds: float) -> None:
        super().__init__(f"about {seconds:.3g} s")
        self.seconds = seconds


# Time allowances

AUTO_SECONDS = 1.5
"""The longest estimated time for each loss distribution at which the `auto` method still chooses
`exact`. It also caps the extra simulation time that `auto` allows for a long horizon.
"""

AUTO_SAMPLING_SECONDS = 0.26
"""The target run time of a simulation chosen by the `auto` method, for each loss distribution. A
long horizon gets this much for each period instead, up to `AUTO_SECONDS`, if that is more.
"""

AUTO_SAMPLING_BUDGET_SHARE = 0.5
"""The largest fraction of the budget that `auto` normally gives a simulation."""

AUTO_STRETCHED_BUDGET_SHARE = 0.99
"""The fraction of the budget that `auto` gives a simulation whose paths are so slow that it would
otherwise get too few of them."""

CONDITIONAL_NORMAL_SECONDS = 0.25
"""The target run time of the `conditional_normal` method. It sets the number of scenarios."""

MOMENTS_SECONDS = 0.1
"""The target run time for estimating the loss's mean and standard deviation, where the model has no
closed form for them. It sets the number of scenarios.
"""

PILOT_ROUND_SECONDS = 0.005
"""The target run time of one round of the pilot run that tunes importance sampling."""

MAX_PILOT_ROUND_SECONDS = 0.25
"""The time to which a round of importance sampling's pilot run may grow, so that a slow model
still gets enough scenarios."""

EXACT_ENUMERATION_SECONDS = 2
"""The time that `exact` may spend on the probabilities of enumerated scenarios. A model that needs
more is sampled."""

EXACT_SAMPLING_SECONDS = 0.6
"""The target run time of the `exact` method where it must sample scenarios, because they are too
many to enumerate. It sets the size of the sample.
"""

LATTICE_SECONDS = 0.15
"""The target run time of one convolution by the `exact` method. It sets the number of points in the
loss grid. The coarsest grid is used even if it takes longer.
"""

REFINED_LATTICE_SECONDS = LATTICE_SECONDS / 2
"""The target run time of each extra convolution that `exact` runs on a finer grid of low losses,
when one large obligor has made the first grid too coarse. It sets the finer grid's size.
"""

EULER_LATTICE_SECONDS = 2 * LATTICE_SECONDS
"""The target run time of risk contributions by the `exact` method. It sets their loss grid's
size."""

UNROUNDED_LATTICE_FACTOR = 2
"""A loss grid on which no loss needs rounding is preferred, as long as its convolution takes at
most this many times the target run time.
"""

LGD_SHIFTS_SECONDS = 0.06
"""The target run time for finding the LGDs of `frye_jacobs`, where they have no closed form."""

FORECAST_AVERAGE_SECONDS = 0.2
"""The target run time for averaging a forecast's transition matrices or correlations over
scenarios. It sets the number of scenarios.
"""

HISTORY_COMPARISON_SECONDS = 0.15
"""The target run time for forecasting all the cohorts of a model's own history, to compare with
what happened. It sets the number of scenarios for each cohort, subject to a minimum.
"""


# Dividing work

PART_SECONDS = 0.5
"""The target run time of each of the pieces into which a simulation job is cut for the workers."""

BANDS_PER_SECOND = 10
"""How many times in each estimated second a convolution reports progress and checks for
cancellation.
"""

MIN_SLICE_SECONDS, MAX_SLICE_SECONDS = 0.05, 0.25
"""Bounds on the target run time of one batch of scenarios that an engine evaluates in one call."""


def part_seconds(positions: int) -> float:
    """The target run time of a piece of a simulation of so many positions.

    A worker whose cache cannot hold a huge portfolio values it again for every piece, so a piece is
    to last at least as long as that takes.
    """
    return max(PART_SECONDS, 2e-6 * positions)


def slice_seconds(periods: int, distributions: int) -> float:
    """The target run time of one batch of scenarios that an engine evaluates in a single call.

    Each call has a fixed overhead for every period and loss distribution, so more of those get a
    longer batch. The upper bound limits memory, and the wait for a cancellation.
    """
    for_periods, for_distributions = 5e-4 * periods, 2e-3 * distributions
    return min(max(for_periods + for_distributions, MIN_SLICE_SECONDS), MAX_SLICE_SECONDS)


# Run times of the models

DEFAULT_SCENARIO_SECONDS = 1e-6
"""The time assumed for one scenario of a model that gives no estimate of its own."""


def coupled_scenario_seconds(steps: int, ratings: int, shocks: int) -> float:
    """The estimated time of one scenario of the coupled Markov chain model of rating migrations.

    The scenario is made from `shocks` normal variables. It takes `steps` dot products, each over
    the `ratings` non-default ratings.
    """
    return 1e-9 * (steps * (ratings + 3) + 10 * shocks)


def factor_scenario_seconds(values: int, products: int, single_precision: bool) -> float:
    """The time of one scenario of the factor model: `values` normal CDFs, and the `products` of
    multiplying transition matrices."""
    return 1e-9 * (2.2 * values + products / 5) * (0.4 if single_precision else 1)


def macro_probit_scenario_seconds(
    thresholds: int, shocks: int, ratings: int, periods: int
) -> float:
    """The time of one scenario of the macro probit model.

    Each period takes a normal CDF for each threshold, and a sum over the shocks for each rating.
    """
    return (50e-9 * thresholds + 1e-9 * shocks * ratings) * periods


def intensity_path_seconds(steps: int, terms: int, step_months: int) -> float:
    """The estimated time for the intensity model to compute rating probabilities in one scenario.

    It multiplies a vector by a matrix exponential `steps` times. One product with the generator
    matrix costs `terms` operations, and a step of more months needs more such products.
    """
    return 3e-9 * steps * terms * step_months**0.4


def intensity_scenario_seconds(path_seconds: float, shocks: int) -> float:
    """The estimated total time of one scenario of the intensity model.

    `path_seconds` is the time for its rating probabilities. The rest is for turning `shocks` normal
    variables into frailties (latent factors) and macro covariates.
    """
    return path_seconds + 3e-8 * shocks


def chain_exact_seconds(products: int) -> float:
    """The estimated time of a multivariate Markov chain's exact loss distribution, which takes
    `products` multiplications to carry the probabilities of all combinations of ratings forward.
    """
    return 2e-10 * products


def chain_path_seconds(series: int, periods: int) -> float:
    """The estimated time of one simulated path of a Markov chain of several linked rating `series`.

    This is the cost in the largest chains, whose tables outgrow the processor's cache. Small ones
    take a quarter of it.
    """
    return 2e-7 * series * periods


# Run times of the engines
#
# An event is a default in some span of time, or a move to some rating, of an obligor in one cell.

HORIZON_LOSS_SECONDS = 0.01
"""The estimated overhead of each further loss distribution in a request, such as for another
date."""

AVERAGING_SECONDS = 3e-9
"""The estimated time to add one of a scenario's probabilities to a mean."""

NORMAL_COMPONENT_SECONDS = 1e-6
"""The estimated time that each scenario adds to finding VaR and shortfall under
`conditional_normal`, whose loss distribution is a mixture with one normal for each scenario.
"""

EVENTS_WORTH_A_POOL = 16
"""If a group of like obligors expects at least this many defaults or migrations on a path, drawing
only their number is faster than drawing which obligors have them.
"""


MAX_PAIRING_SECONDS = 2
"""The longest estimated time to prepare a loss's variance, where that is only a check."""


def pairing_seconds(products: int) -> float:
    """The time to find the pairs of events that one obligor can have, from so many products."""
    return 3e-9 * products


def engine_scenario_seconds(model_seconds: float, terms: int, pairs: int, shocks: int) -> float:
    """The time that an engine spends on one scenario, before it simulates or convolves.

    It draws the shocks, runs the model in `model_seconds`, sums `terms` products to get the events'
    probabilities, and goes over `pairs` of those for the loss's conditional variance.
    """
    return model_seconds + 4e-9 * terms + 1e-9 * pairs + 2e-8 * shocks


def members_seconds(segments: int, hits: float, dates: int, rating_choices: int) -> float:
    """The estimated time to draw one path's events of the obligors that are drawn by cell.

    They lie in `segments`, and a path hits `hits` of them, each at one of `dates`. `rating_choices`
    is the number of obligors times that of ratings, for a migration loss.
    """
    by_hit = 4 + 2.5 * math.ceil(dates / 8) * (dates > 1) + 8 * (rating_choices > 0)
    return 1e-9 * float(segments * (5 + dates) + hits * by_hit + 0.1 * rating_choices)


def thinning_seconds(buckets: int, hits: float, waste: float, periods: int) -> float:
    """The same for obligors in `buckets` of own PDs, where `waste` more hits are dropped."""
    return 1e-9 * float(buckets * (5 + 2 * periods) + (hits + waste) * (6 + 1.6 * periods))


def apart_seconds(walked: int, screened: int, hits: float, periods: int) -> float:
    """The same for obligors with dependence of their own. `hits` of the screened ones default."""
    return 1e-9 * float((3.5 * walked + 0.3 * screened + 1.6 * hits) * periods + 10 * hits)


def directions_seconds(directions: int, loadings: int) -> float:
    """The time to combine one period's factors in so many ways, with so many `loadings` in all."""
    return 1e-9 * (0.1 * directions + 0.02 * loadings)


def loans_seconds(hits: float, positions: float, is_constant: bool, exact_lgds: float) -> float:
    """The estimated time to value one path's defaults. They have so many `positions`, whose
    exposures may all be constant, and `exact_lgds` to draw without a table.
    """
    return 1e-9 * float(3 * hits + positions * (5.5 if is_constant else 8.5) + 100 * exact_lgds)


def lgd_shifts_seconds(seconds_per_scenario: float) -> float:
    """The time to find the LGDs of `frye_jacobs` from a sample of 1,024 to 65,536 scenarios."""
    return float(
        np.clip(LGD_SHIFTS_SECONDS, 2**10 * seconds_per_scenario, 2**16 * seconds_per_scenario)
    )


def cyclical_seconds(hits: float, positions: float, is_random: bool) -> float:
    """What LGDs that rise with defaults add to one path's time, for so many defaults and their
    positions.
    """
    return 1e-9 * (5 * hits + (2 + 4 * is_random) * positions)


def origins_seconds(hits: float) -> float:
    """The time to draw the ratings from which so many obligors default."""
    return 30e-9 * hits


def rises_seconds(outcomes: int, origins: int, nodes: int) -> float:
    """The time to find in one scenario how far LGDs rise, for so many cells × dates, ratings from
    which they default, and LGDs in each.
    """
    return 1e-9 * outcomes * (origins * (5 + 2 * nodes + 3 * (origins > 1)) + 4 * nodes)


def filter_seconds(steps: int, states: int, points: int) -> float:
    """The time to carry `steps` probabilities on by a period, into so many `states` and to so many
    `points` of a factor.
    """
    return 1e-9 * steps * (4 + states + points / 16)


def pools_seconds(widths: list[int], terms: int) -> float:
    """The estimated time of one path's loss on the groups for which only counts are drawn.

    `widths` has each group's number of events, whose probabilities take `terms` products.
    """
    return 1e-9 * (sum(60 + 80 * width for width in widths) + 2 * terms) if widths else 0.0


# Run times of `exact`
#
# It evaluates the loss's characteristic function by scenario and frequency. Simple obligors have
# one event and a fixed loss, and equal ones form a group. All others are general: they have an
# entry for each event, whose loss is split over points (atoms) of the loss grid.


def lattice_planning_seconds(points: int, events: int) -> float:
    """The time to round a portfolio's losses to a lattice and estimate its convolution's cost."""
    return 2e-7 * points * events


def series_nanoseconds(terms: Floats) -> Floats:
    """The estimated time to sum `terms` terms of the power series for the log characteristic
    function of obligors that share a PD, at one frequency in one scenario.
    """
    return 5 + 1.2 * terms


def product_nanoseconds(members: Ints) -> Floats:
    """The estimated time to raise one obligor's characteristic function to the power `members`, for
    a group of that many identical obligors, by repeated squaring.
    """
    return 4 + 3 * np.log2(members)


def characteristic_value_nanoseconds(
    event_nanoseconds: Floats, general_entries: int, general_rows: int
) -> Floats:
    """For each scenario, the estimated time to evaluate the loss's characteristic function once.

    `event_nanoseconds`, by (scenario, event), is the time for the obligors with one possible loss.
    There are `general_rows` other obligors, with `general_entries` possible events in all.
    """
    event_loop, exponential = 1, 80
    simple = (event_nanoseconds + event_loop).sum(axis=1)
    return simple + exponential + 2 * general_entries + 6 * general_rows


def frequency_seconds(
    values: Floats, value_nanoseconds: float, atoms: int, series_terms: int, scenarios: int
) -> Floats:
    """The estimated time that a convolution spends on each Fourier frequency.

    `values` is, by frequency, how many of the `scenarios` need the characteristic function
    evaluated, at `value_nanoseconds` each. A frequency that needs any also has a set-up cost, for
    `atoms` grid points of single obligors' losses and for `series_terms` power-series coefficients.
    """
    set_up = 500 + 2.5 * atoms + 4 * series_terms
    return 1e-9 * (values * value_nanoseconds + (values > 0) * set_up + scenarios)


def convolutions_seconds(seconds: float, earlier_dates: int) -> float:
    """The time of a convolution that takes `seconds`, and of those for the same portfolio at
    earlier dates, which take half as long on average."""
    return seconds * (1 + earlier_dates / 2)


def exact_euler_seconds(
    convolution_seconds: float, values: Floats, groups: int, general_entries: int, events: int
) -> float:
    """The estimated time of risk contributions by the `exact` method.

    They cost two convolutions, plus a division of each value of the characteristic function for
    each of the `groups` of identical obligors and the `general_entries` other (obligor, event)
    losses. `values` is the number of those values at each frequency.
    """
    items = groups + 3 * general_entries
    dividing = (2 * items + 30 * events) * values.sum()
    by_frequency = (20_000 + 10 * items) * np.count_nonzero(values)
    return 2 * convolution_seconds + 1e-9 * float(dividing + by_frequency)


def tail_paths_seconds(run_seconds: float, positions: int) -> float:
    """The target run time of the paths that are drawn for the contributions of a simulation, which
    itself took about `run_seconds`. It leaves time to list the `positions`.
    """
    return max(0.5 * run_seconds, 0.06) - 4.8e-6 * min(positions, 10_000)


def tail_path_seconds(repeated: float, large_entries: int, outcomes: int, levels: int) -> float:
    """The estimated time of one path for a simulation's contributions, apart from drawing the small
    obligors. `repeated` is the time of what is done again for the paths near the tail.
    """
    return 1.7 * repeated + 1e-9 * (200 + levels * (40 + large_entries + outcomes))
