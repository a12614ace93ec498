"""Estimated run times, and the time allowed to each step of a calculation.

They decide which method `auto` takes, how many scenarios, paths and lattice points it gets, and
whether a request is answered at once or as a job. Estimates come from sizes and these constants,
never from a clock, so the same request gives the same answer on any machine. For the same reason,
changing a constant can change answers.

All times are for one core. `python -m benchmarks.costs` compares the estimates with real times.
"""

import numpy as np

from app.risk.numerics.arrays import Floats, Ints


class TooMuchWork(Exception):
    """Raised instead of starting a calculation whose estimated run time exceeds its budget."""

    def __init__(self, seconds: float) -> None:
        super().__init__(f"about {seconds:.3g} s")
        self.seconds = seconds


# Time allowances

AUTO_SECONDS = 1.5
"""The most that `auto` spends on `exact` for each loss distribution, before it takes another
method. It also caps the simulation time that a long horizon earns."""

AUTO_SAMPLING_SECONDS = 0.35
"""The time that `auto` gives a simulation for each loss distribution, or for each period of the
horizon if that comes to more."""

AUTO_SAMPLING_BUDGET_SHARE = 0.5
"""The largest fraction of the budget that `auto` normally gives a simulation."""

AUTO_STRETCHED_BUDGET_SHARE = 0.99
"""The fraction of the budget that `auto` gives a simulation whose paths are so slow that it would
otherwise get too few of them."""

CONDITIONAL_NORMAL_SECONDS = 0.25
"""The time that sets how many scenarios `conditional_normal` uses."""

MOMENTS_SECONDS = 0.1
"""The time that sets how many scenarios give the loss's mean and standard deviation, where the
model has no closed form for them."""

PILOT_ROUND_SECONDS = 0.005
"""The usual time of one round of the pilot run that tunes importance sampling."""

MAX_PILOT_ROUND_SECONDS = 0.25
"""The time to which a round of importance sampling's pilot run may grow, so that a slow model
still gets enough scenarios."""

EXACT_ENUMERATION_SECONDS = 2
"""The time that `exact` may spend on the probabilities of enumerated scenarios. A model that needs
more is sampled."""

EXACT_SAMPLING_SECONDS = 0.6
"""The time that sets how many scenarios `exact` samples, where it cannot enumerate them."""

LATTICE_SECONDS = 0.15
"""The time of one convolution, which sets how fine a lattice of losses `exact` uses. The coarsest
lattice is used even if it takes longer."""

REFINED_LATTICE_SECONDS = LATTICE_SECONDS / 2
"""The time that sets the size of each extra, finer lattice that `exact` lays over the low losses
when one large obligor has stretched the first."""

EULER_LATTICE_SECONDS = 2 * LATTICE_SECONDS
"""The time that sets the size of the lattice on which `exact` computes risk contributions."""

UNROUNDED_LATTICE_FACTOR = 2
"""A lattice on which no loss needs rounding may take this many times the usual allowance."""

FORECAST_AVERAGE_SECONDS = 0.2
"""The time that sets how many scenarios a forecast's matrices or correlations are averaged over."""

HISTORY_COMPARISON_SECONDS = 0.15
"""The time that sets how many scenarios a fitted model's forecasts of its own history get. The
cohorts share it, but each gets a minimum number of scenarios."""


# Dividing work

PART_SECONDS = 0.5
"""About how long a worker spends on one part of a simulation job."""

BANDS_PER_SECOND = 10
"""How many bands of frequencies make up a second of a convolution. Progress is reported, and
cancellation noticed, between bands."""

MIN_SLICE_SECONDS, MAX_SLICE_SECONDS = 0.05, 0.25
"""Bounds on the time of a slice: the scenarios that an engine evaluates in one call."""


def slice_seconds(periods: int, distributions: int) -> float:
    """How long one slice of scenarios should take.

    A slice has a fixed overhead for each period and loss distribution, which a longer slice spreads
    over more scenarios. A shorter one needs less memory and is cancelled sooner.
    """
    for_periods, for_distributions = 5e-4 * periods, 2e-3 * distributions
    return min(max(for_periods + for_distributions, MIN_SLICE_SECONDS), MAX_SLICE_SECONDS)


# Run times of the models

DEFAULT_SCENARIO_SECONDS = 1e-6
"""The time assumed for one scenario of a model that gives no estimate of its own."""


def coupled_scenario_seconds(steps: int, ratings: int, shocks: int) -> float:
    """The time of one scenario of the coupled chain.

    The scenario is made from `shocks` normal variables, and multiplies a matrix row of `ratings`
    non-default ratings by a vector `steps` times.
    """
    return 1e-9 * (steps * (ratings + 3) + 10 * shocks)


def factor_scenario_seconds(values: int, periods: int) -> float:
    """The time of one scenario of the factor model, with `values` normal CDFs in each period."""
    return 10e-9 * values * periods


def macro_probit_scenario_seconds(
    thresholds: int, shocks: int, ratings: int, periods: int
) -> float:
    """The time of one scenario of the macro probit model.

    Each period takes a normal CDF for each threshold, and a sum over the shocks for each rating.
    """
    return (50e-9 * thresholds + 1e-9 * shocks * ratings) * periods


def intensity_path_seconds(steps: int, terms: int, step_months: int) -> float:
    """The time to carry the intensity model's rating probabilities along one scenario.

    That takes `steps` products of a vector and a matrix exponential, whose generator costs `terms`
    operations to apply. A longer step needs more applications.
    """
    return 3e-9 * steps * terms * step_months**0.4


def intensity_scenario_seconds(path_seconds: float, shocks: int) -> float:
    """The time of one scenario of the intensity model.

    It adds to `intensity_path_seconds` the turning of shocks into frailties and macro covariates.
    """
    return path_seconds + 3e-8 * shocks


def chain_exact_seconds(products: int) -> float:
    """The time of the multiplications that carry a multivariate chain's joint law forward."""
    return 2e-10 * products


def chain_path_seconds(series: int, periods: int) -> float:
    """The time of one simulated path of a multivariate chain.

    This is the cost in the largest chains, whose tables outgrow the processor's cache. Small ones
    take a quarter of it.
    """
    return 2e-7 * series * periods


# Run times of the engines
#
# An event is a default in some span of time, or a move to some rating, of an obligor in one cell.

HORIZON_LOSS_SECONDS = 0.01
"""The fixed time of each loss distribution after a request's first, however small the portfolio."""

NORMAL_COMPONENT_SECONDS = 1e-6
"""The time that each scenario of `conditional_normal` adds to reading its normal mixture."""

EVENTS_WORTH_A_POOL = 16
"""From about this many defaults or migrations on a path, drawing their number for a pool of
obligors is faster than drawing which obligors have them."""


def engine_scenario_seconds(model_seconds: float, terms: int, shocks: int) -> float:
    """The time that an engine spends on one scenario, before it simulates or convolves.

    It draws the shocks, runs the model in `model_seconds`, and sums `terms` products to get the
    events' probabilities and the loss's conditional mean and variance.
    """
    moments, drawing = 6e-9 * terms, 2e-8 * shocks
    return model_seconds + moments + drawing


def simulated_path_seconds(
    expected_events: Floats,
    widths: Ints,
    random_lgd: bool,
    segments: int,
    segment_events: int,
    pool_widths: list[int],
) -> float:
    """The time to draw one path's loss, once its scenario's probabilities are known.

    For each row of the loss table, `expected_events` is how many events are drawn one by one on a
    path, and `widths` how many different events an obligor can have. Those obligors are drawn in
    `segments` runs, whose widths sum to `segment_events`. `pool_widths` has each pool's width.
    """
    jump, choice_of_event, beta_draw = 3, 6 * (widths > 1), 120 * random_lgd
    one_by_one = expected_events @ (jump + choice_of_event + beta_draw)
    segment_starts, segment_probabilities = 20 * segments, 2 * segment_events
    pools = sum(60 + 80 * width for width in pool_widths)
    return 1e-9 * float(one_by_one + segment_starts + segment_probabilities + pools)


# Run times of `exact`
#
# It evaluates the loss's characteristic function by scenario and frequency. Simple obligors have
# one event and a fixed loss, and equal ones form a group. All others are general: they have an
# entry for each event, whose loss is split over atoms on the lattice.


def lattice_planning_seconds(points: int, events: int) -> float:
    """The time to round a portfolio's losses to a lattice and estimate its convolution's cost."""
    return 2e-7 * points * events


def series_nanoseconds(terms: Floats) -> Floats:
    """The time of one event's factor of the characteristic function, as a power series."""
    return 5 + 1.2 * terms


def product_nanoseconds(members: Ints) -> Floats:
    """The time of one group's factor of the characteristic function, as a power by squaring."""
    return 4 + 3 * np.log2(members)


def characteristic_value_nanoseconds(
    event_nanoseconds: Floats, general_entries: int, general_rows: int
) -> Floats:
    """For each scenario, the time of one value of the loss's characteristic function.

    `event_nanoseconds`, by (scenario, event), is the time of the factors of obligors that have one
    event and a fixed loss. The other obligors take so many entries and rows of the loss table.
    """
    event_loop, exponential = 1, 80
    simple = (event_nanoseconds + event_loop).sum(axis=1)
    return simple + exponential + 2 * general_entries + 6 * general_rows


def frequency_seconds(
    values: Floats, value_nanoseconds: float, atoms: int, series_terms: int, scenarios: int
) -> Floats:
    """The time that a convolution spends on each frequency.

    It scans the `scenarios` for the `values` that are not negligible there. If there are any, it
    first transforms the `atoms` of split losses and gathers the `series_terms` coefficients.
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
    """The time of `exact`'s risk contributions.

    They repeat the convolution at about twice its cost, and divide each group of equal obligors
    and each other entry out of the characteristic function's `values`, counted by frequency.
    """
    items = groups + 3 * general_entries
    dividing = (2 * items + 30 * events) * values.sum()
    by_frequency = (20_000 + 10 * items) * np.count_nonzero(values)
    return 2 * convolution_seconds + 1e-9 * float(dividing + by_frequency)
