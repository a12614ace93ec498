"""A fitted model's default rates and default correlations beside those of its rating history.

This follows tables D and E of Delloye, Fermanian and Sbai (2006), "Dynamic frailties and credit
portfolio modelling". A cohort is whoever is rated at a period's start. The model forecasts each
cohort from that date, and both sides are then pooled over the cohorts by the same formulas. M is
the number of non-default ratings.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.core.progress import Progress
from app.risk.analytics.forecast.averages import Averager, correlations
from app.risk.engines.engine_input import EngineInput
from app.risk.history.observations import TransitionCounts
from app.risk.models.interface import ScenarioModel
from app.risk.numerics.arrays import Floats
from app.risk.numerics.costs import HISTORY_COMPARISON_SECONDS
from app.risk.scenarios.interface import FixedScenario, ScenarioRequest

YEARS = (1, 2, 5)
"""The horizons, in years, at which observed and modelled default rates are compared."""

ObservedRates = Callable[[TransitionCounts, int, int], Floats]
"""A function of a history, a cohort's first period and a number of periods. It gives the cohort's
cumulative default rates by starting rating, shape (periods, ratings)."""


@dataclass(frozen=True)
class Tally:
    """Numbers of obligors and of defaults by rating, summed over cohorts: observed, or expected."""

    held: Floats
    """The number of obligors that started in each rating."""
    defaults: Floats
    pairs: Floats
    """By (rating, rating), the number of ordered pairs of distinct obligors in the same cohort."""
    joint_defaults: Floats
    """By (rating, rating), the number of ordered pairs of obligors in one cohort that both
    default."""

    @classmethod
    def observed(cls, held: Floats, rates: Floats) -> "Tally":
        """The tally of cohorts with these sizes and observed default rates, both (cohorts,
        ratings)."""
        defaults = held * rates
        return cls(
            held.sum(axis=0), defaults.sum(axis=0), _pairs(held).sum(0), _pairs(defaults).sum(0)
        )

    @classmethod
    def expected(cls, held: Floats, rates: Floats, joint_rates: Floats) -> "Tally":
        """The tally that a model expects of cohorts with these sizes and PDs, both (cohorts,
        ratings).

        `joint_rates`, shape (cohorts, ratings, ratings), is the probability that two obligors both
        default.
        """
        pairs = _pairs(held)
        defaults = (held * rates).sum(axis=0)
        return cls(held.sum(axis=0), defaults, pairs.sum(0), (pairs * joint_rates).sum(0))

    def grouped(self, members: Floats) -> "Tally":
        """The tally by groups of ratings. `members`, shape (groups, ratings), is 1 for a member."""
        pairs, joint = (members @ both @ members.T for both in (self.pairs, self.joint_defaults))
        return Tally(members @ self.held, members @ self.defaults, pairs, joint)

    @property
    def rates(self) -> Floats:
        """Each rating's default rate; NaN for a rating without obligors."""
        return ratio(self.defaults, self.held)

    @property
    def correlations(self) -> Floats:
        """The default correlation between two obligors, by (rating, rating)."""
        return correlations(self.rates, ratio(self.joint_defaults, self.pairs))


@dataclass(frozen=True)
class HorizonRates:
    """Observed and modelled defaults over a horizon of `years`, pooled over so many `cohorts`."""

    years: int
    cohorts: int
    observed: Tally
    model: Tally
    model_deviations: Floats
    """By rating, the model's standard deviation of a very large cohort's default rate, across
    scenarios and cohorts."""


@dataclass(frozen=True)
class HistoryComparison:
    """What a fitted model expects of the cohorts of its own history, beside what happened to
    them."""

    model_rates: Floats
    """The model's one-period PD in each period of the history, shape (periods, ratings)."""
    horizons: list[HorizonRates]
    """The comparison at each of `YEARS` that is a whole number of periods and fits in the
    history."""


def compare(
    model: ScenarioModel,
    history: TransitionCounts,
    observed_rates: ObservedRates,
    fixed_scenario_at: Callable[[int], FixedScenario] | None,
    progress: Progress,
) -> HistoryComparison:
    """Forecast the defaults of each of the history's cohorts, and tally them beside the observed.

    The model must have the history's period. `fixed_scenario_at` gives, for a period's index, what
    its forecast holds fixed, such as the date; it is None for a model without a calendar.
    """
    spans = _spans(history)
    step, mix = history.period_months, _sector_mix(model, history)

    def forecast(
        first: int, lengths: list[int], seconds: float
    ) -> dict[int, tuple[Floats, Floats]]:
        fixed_scenario = fixed_scenario_at(first) if fixed_scenario_at else FixedScenario()
        scenario_generator = model.scenario_generator(
            ScenarioRequest(model.every_cell(), tuple(lengths), False, fixed_scenario)
        )
        averager = Averager(EngineInput(scenario_generator, seed=first), seconds)
        return dict(zip(lengths, zip(*averager.moments(mix), strict=True), strict=True))

    if fixed_scenario_at is None:
        forecasts = [forecast(0, sorted(set().union(*spans)), HISTORY_COMPARISON_SECONDS)] * len(
            spans
        )
    else:
        forecasts = []
        for first, lengths in enumerate(spans):
            progress(first / len(spans))
            forecasts.append(forecast(first, lengths, HISTORY_COMPARISON_SECONDS / len(spans)))

    held = history.counts.sum(axis=(1, 3))
    observed = [observed_rates(history, first, lengths[-1]) for first, lengths in enumerate(spans)]
    horizons = []
    for years in YEARS:
        length = 12 * years // step
        cohorts = [c for c, lengths in enumerate(spans) if length in lengths]
        if cohorts and length * step == 12 * years:
            seen = np.array([observed[c][length - 1] for c in cohorts])
            rates, joint = map(np.array, zip(*(forecasts[c][length] for c in cohorts), strict=True))
            horizons.append(_horizon(years, held[cohorts], seen, rates, joint))
    return HistoryComparison(np.array([each[1][0] for each in forecasts]), horizons)


def ratio(part: Floats, whole: Floats) -> Floats:
    """part / whole, with NaN where the whole is not positive."""
    return part / np.where(whole > 0, whole, np.nan)


def _horizon(years: int, held: Floats, seen: Floats, rates: Floats, joint: Floats) -> HorizonRates:
    expected = Tally.expected(held, rates, joint)
    squares = ratio((held * np.einsum("cii->ci", joint)).sum(axis=0), expected.held)
    deviations = np.sqrt(np.maximum(squares - expected.rates**2, 0))
    return HorizonRates(years, len(held), Tally.observed(held, seen), expected, deviations)


def _spans(history: TransitionCounts) -> list[list[int]]:
    """For the cohort of each period, the horizons over which it is followed, in periods.

    Every cohort is followed for one period. One cohort a year is also followed for each of `YEARS`,
    as far as the history goes on without a gap.
    """
    step, periods = history.period_months, len(history.counts)
    months = step * np.arange(periods) if history.months is None else history.months
    lengths = [12 * years // step for years in YEARS if 12 * years % step == 0]
    spans = []
    for first in range(periods):
        whole = [
            length
            for length in lengths
            if (months[first] - months[0]) % 12 == 0
            and first + length <= periods
            and months[first + length - 1] - months[first] == (length - 1) * step
        ]
        spans.append(sorted({1, *whole}))
    return spans


def _sector_mix(model: ScenarioModel, history: TransitionCounts) -> Floats:
    """Weights that average a model's PDs over sectors, by each rating's obligors in the history.

    The shape is (ratings, sectors × ratings), and each row sums to one.
    """
    held = history.counts.sum(axis=(0, 3)) if model.sectors else np.ones((1, len(model.ratings)))
    held = np.where(held.any(axis=0), held, 1.0)
    return np.hstack([np.diag(fractions) for fractions in held / held.sum(axis=0)])


def _pairs(numbers: Floats) -> Floats:
    """The number of ordered pairs of distinct obligors, by (cohort, first's rating, second's
    rating).

    `numbers` counts the obligors by (cohort, rating).
    """
    return numbers[:, :, None] * (numbers[:, None] - np.eye(numbers.shape[1]))
