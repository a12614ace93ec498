"""A fitted model's default rates and correlations beside its history's.

This follows tables D and E of Delloye, Fermanian and Sbai, "Dynamic frailties and credit portfolio
modelling". A cohort is whoever is rated at a period's start. The model forecasts each cohort from
that date, and both sides are then pooled over the cohorts by the same formulas.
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

ObservedRates = Callable[[TransitionCounts, int, int], Floats]
"""Given a cohort's period and a number of periods: its cumulative default rates, (periods, M)."""


@dataclass(frozen=True)
class Tally:
    """Defaults by rating, summed over cohorts. On the model's side they are expected numbers."""

    held: Floats
    defaults: Floats
    pairs: Floats
    """Shape (M, M): ordered pairs of distinct obligors in the same cohort."""
    joint_defaults: Floats
    """The pairs of which both default."""

    @classmethod
    def observed(cls, held: Floats, rates: Floats) -> "Tally":
        """Both have shape (cohorts, M)."""
        defaults = held * rates
        return cls(
            held.sum(axis=0), defaults.sum(axis=0), _pairs(held).sum(0), _pairs(defaults).sum(0)
        )

    @classmethod
    def expected(cls, held: Floats, rates: Floats, joint_rates: Floats) -> "Tally":
        pairs = _pairs(held)
        defaults = (held * rates).sum(axis=0)
        return cls(held.sum(axis=0), defaults, pairs.sum(0), (pairs * joint_rates).sum(0))

    def grouped(self, members: Floats) -> "Tally":
        """`members` has shape (groups, M)."""
        pairs, joint = (members @ both @ members.T for both in (self.pairs, self.joint_defaults))
        return Tally(members @ self.held, members @ self.defaults, pairs, joint)

    @property
    def rates(self) -> Floats:
        return ratio(self.defaults, self.held)

    @property
    def correlations(self) -> Floats:
        return correlations(self.rates, ratio(self.joint_defaults, self.pairs))


@dataclass(frozen=True)
class HorizonRates:
    years: int
    cohorts: int
    observed: Tally
    model: Tally
    model_deviations: Floats
    """Of a large cohort's default rate, over the scenarios and the cohorts."""


@dataclass(frozen=True)
class HistoryComparison:
    model_rates: Floats
    """Shape (periods, M): each period's expected default rate."""
    horizons: list[HorizonRates]
    """Those of `YEARS` that the window and the period allow."""


def compare(
    model: ScenarioModel,
    history: TransitionCounts,
    observed_rates: ObservedRates,
    fixed_scenario_at: Callable[[int], FixedScenario] | None,
    progress: Progress,
) -> HistoryComparison:
    """The model has the history's period. `fixed_scenario_at` says what is known in each, or None
    for a model that has no calendar."""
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
    """NaN where there is no whole."""
    return part / np.where(whole > 0, whole, np.nan)


def _horizon(years: int, held: Floats, seen: Floats, rates: Floats, joint: Floats) -> HorizonRates:
    expected = Tally.expected(held, rates, joint)
    squares = ratio((held * np.einsum("cii->ci", joint)).sum(axis=0), expected.held)
    deviations = np.sqrt(np.maximum(squares - expected.rates**2, 0))
    return HorizonRates(years, len(held), Tally.observed(held, seen), expected, deviations)


def _spans(history: TransitionCounts) -> list[list[int]]:
    """For each period, the numbers of periods over which its cohort is followed.

    One cohort a year is followed for longer, as far as the periods go on without a gap.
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
    """Shape (M, cells): how each rating's obligors were spread over the model's sectors."""
    held = history.counts.sum(axis=(0, 3)) if model.sectors else np.ones((1, len(model.ratings)))
    held = np.where(held.any(axis=0), held, 1.0)
    return np.hstack([np.diag(fractions) for fractions in held / held.sum(axis=0)])


def _pairs(numbers: Floats) -> Floats:
    return numbers[:, :, None] * (numbers[:, None] - np.eye(numbers.shape[1]))
