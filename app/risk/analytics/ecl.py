"""Expected credit loss: exposure × LGD × the probability of default in each period, discounted.

The twelve-month and lifetime figures are those of the International Accounting Standards Board
(2014), "IFRS 9 Financial Instruments".
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.analytics.lifetime_pd import lifetime_pds
from app.risk.engines.engine_input import EngineInput
from app.risk.models.interface import ScenarioModel
from app.risk.models.loss_law import ExpectedCreditLoss
from app.risk.numerics.arrays import Floats, Ints
from app.risk.portfolio.cell_mapping import FallbackKind
from app.risk.portfolio.coverage import AmountCounter, FallbackAmount
from app.risk.portfolio.exposure import months_at_risk
from app.risk.portfolio.horizon_loss import within_period_warnings
from app.risk.portfolio.specification import SCENARIO_UNDER_A_YEAR, LossSpecification
from app.risk.portfolio.valued import PortfolioVariant, ValuedPortfolio


@dataclass(frozen=True)
class Lifetimes:
    """For how long a portfolio's positions are at risk, and their PDs over that time."""

    years: Floats
    """The remaining life in years of each position that is not in default or left out, in the order
    of `Obligors.position`.
    """
    curves: Floats
    """Cumulative PDs, of shape (periods, groups of like obligors)."""
    period: float
    """The length of a period of `curves`, in years."""
    assumed: float
    """The lifetime in years of a position that has no maturity."""
    longest: float
    """The longest lifetime that is followed, in years."""
    cut: Ints
    """The indices of the positions that would outlast `longest`."""
    warnings: list[ResultWarning]

    @classmethod
    def of(
        cls,
        model: ScenarioModel,
        valued: ValuedPortfolio,
        specification: LossSpecification,
        engine_input: EngineInput,
    ) -> Self:
        """Follow each position to its maturity, under the scenario of `engine_input`."""
        period, maturity = model.period, valued.live_column("maturity")
        assumed, longest = max(specification.horizon, 1), specification.max_lifetime
        years = np.where(np.isnan(maturity), assumed, months_at_risk(maturity, 12_000) / 12)
        periods = math.ceil(max(min(years.max(), longest), 1) / period - 1e-2)
        pds = lifetime_pds(model, engine_input, periods)
        known = {warning.code for warning in engine_input.scenario_generator.warnings}
        known -= {WarningCode.OUTSIDE_FITTED_RANGE}
        warnings = [warning for warning in pds.warnings if warning.code not in known]
        if len(pds.curves) < periods:
            longest = len(pds.curves) * period
            if longest < 0.99:
                raise InvalidInput(SCENARIO_UNDER_A_YEAR, field="scenario")
        elif pds.scenario_periods < periods:
            detail = (
                f"The scenario covers {pds.scenario_periods} whole period(s) in all its variables."
                " From its end, the expected credit loss goes on by the model's own law."
            )
            warnings.append(ResultWarning(WarningCode.SCENARIO_ENDED, detail))
        cut = valued.obligors.position[years > longest + 1e-9]
        if len(cut):
            cause = "the scenario's end, as the model cannot go on without one"
            detail = (
                f"The lifetime of {len(cut):,} positions was cut to {longest:g} years, at"
                f" {cause if len(pds.curves) < periods else 'the limit'}."
            )
            warnings.append(ResultWarning(WarningCode.LIFETIME_CUT, detail))
        if open_ended := int(np.isnan(maturity).sum()):
            detail = f"{open_ended:,} positions have no maturity, so they last {assumed:g} year(s)."
            warnings.append(ResultWarning(WarningCode.LIFETIME_ASSUMED, detail))
        if count := pds.sampled_scenarios:
            detail = f"The expected credit loss is a mean over {count:,} sampled scenarios."
            warnings.append(ResultWarning(WarningCode.SCENARIOS_SAMPLED, detail))
        years = np.minimum(years, longest)
        warnings += within_period_warnings(years, period)
        return cls(years, pds.curves, period, assumed, longest, cut, warnings)


def expected_credit_loss(
    lifetimes: Lifetimes,
    valued: ValuedPortfolio,
    variant: PortfolioVariant,
    specification: LossSpecification,
) -> ExpectedCreditLoss:
    """The twelve-month and lifetime expected credit loss of one variant of a portfolio."""
    loss = valued.live_exposures(variant) * valued.live_column("lgd", specification.assumed_lgd)
    rate, cell = specification.discount_rate or 0.0, valued.obligors.cell[valued.obligors.obligor]
    twelve_month, lifetime = (
        discounted_loss(lifetimes.curves, lifetimes.period, cell, loss, span, rate)
        for span in (np.minimum(lifetimes.years, 1), lifetimes.years)
    )
    open_ended = variant.coverage.without_maturity
    fallbacks = [FallbackAmount(FallbackKind.LIFETIME, lifetimes.assumed, open_ended)]
    if len(lifetimes.cut):
        amount = AmountCounter(valued.portfolio, variant.held)(lifetimes.cut)
        fallbacks.append(FallbackAmount(FallbackKind.LIFETIME_CUT, lifetimes.longest, amount))
    used = [fallback for fallback in fallbacks if fallback.amount.positions]
    return ExpectedCreditLoss(twelve_month, lifetime, rate, used)


def discounted_loss(
    curves: Floats, period: float, cell: Ints, loss: Floats, years: Floats, discount_rate: float
) -> float:
    """The total discounted expected loss of positions that lose `loss` in default and last `years`.

    `curves` has cumulative PDs by (period, group), and `cell` is each position's group. Defaults
    fall evenly within a period. A loss is discounted from the period's end, or from the position's
    maturity if that comes first.
    """
    steps = np.diff(curves, axis=0, prepend=0.0, append=curves[-1:])
    ends = period * np.arange(1, len(steps) + 1)
    through = np.cumsum(steps * (1 + discount_rate) ** -ends[:, None], axis=0)
    through = np.vstack([np.zeros(curves.shape[1]), through])
    whole, part = np.divmod(np.minimum(years / period, len(curves)), 1)
    whole = whole.astype(int)
    last = part * steps[whole, cell] * (1 + discount_rate) ** -years
    return float(loss @ (through[whole, cell] + last))
