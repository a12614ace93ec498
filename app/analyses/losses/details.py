"""The parts of a result that need the positions, beside the distribution."""

import math
from dataclasses import dataclass

import numpy as np

from app.analyses.calculation.inputs import MAX_PERIODS, SCENARIO_UNDER_A_YEAR
from app.analyses.calculation.result import CreditLoss, FallbackUsed, RatingShare
from app.analyses.losses.study import Study
from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.analytics.ecl import discounted_loss
from app.risk.analytics.lifetime_pd import lifetime_of
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.moments import mean_outcomes
from app.risk.numerics.arrays import Flags, Floats, Ints, sum_by
from app.risk.portfolio.cell_mapping import FallbackKind
from app.risk.portfolio.coverage import Measure, fallback_used
from app.risk.portfolio.horizon_loss import within_period_warnings
from app.risk.portfolio.valuation import months_at_risk
from app.risk.ratings.scale import DEFAULT


def rating_mix(study: Study, engine_input: EngineInput, held: Flags | None) -> list[RatingShare]:
    """Of the positions that have not matured by the horizon."""
    obligors = study.placed.obligors
    mean = mean_outcomes(engine_input)[0][-1]
    alive = ~(study.portfolio.column("maturity", obligors.position) <= study.request.horizon)
    exposure = _exposures(study, held) * alive
    present = sum_by(obligors.obligor, alive * (1 if held is None else held[obligors.position]))
    by_cell = (
        sum_by(obligors.cell, obligors.count * (present > 0), len(mean)),
        sum_by(obligors.cell[obligors.obligor], exposure, len(mean)),
    )
    counts, exposures = np.array(by_cell) @ mean
    return [
        RatingShare(rating=rating, obligors=counts[index], exposure=exposures[index])
        for index, rating in enumerate((*study.model.ratings, DEFAULT))
    ]


@dataclass(frozen=True)
class Lifetimes:
    """The same for every holding of a study."""

    years: Floats
    """For how long each live position is at risk."""
    curves: Floats
    """Cumulative PDs by (period, cell)."""
    warnings: list[ResultWarning]
    assumed: float
    """The years of a position without a maturity."""
    longest: float
    cut: Ints
    """The positions that outlast `longest`."""

    def fallbacks(self, study: Study, held: Flags | None) -> list[FallbackUsed]:
        used = [
            fallback_used(
                FallbackKind.LIFETIME, self.assumed, study.coverage(held).without_maturity
            )
        ]
        if len(self.cut):
            amount = Measure(study.portfolio, held)(self.cut)
            used.append(fallback_used(FallbackKind.LIFETIME_CUT, self.longest, amount))
        return [fallback for fallback in used if fallback.positions]


def lifetimes_of(study: Study, engine_input: EngineInput) -> Lifetimes:
    request, obligors, period = study.request, study.placed.obligors, study.model.period
    maturity = study.portfolio.column("maturity", obligors.position)
    assumed = max(request.horizon, 1)
    years = np.where(np.isnan(maturity), assumed, months_at_risk(maturity, 12_000) / 12)
    longest = min(study.inputs.settings.max_horizon, MAX_PERIODS * period)
    periods = math.ceil(max(min(years.max(), longest), 1) / period - 1e-2)
    outlook = lifetime_of(study.model, engine_input, periods)
    known = {warning.code for warning in engine_input.scenario_generator.warnings} - {
        "outside_fitted_range"
    }
    warnings = [warning for warning in outlook.warnings if warning.code not in known]
    if len(outlook.curves) < periods:
        longest = len(outlook.curves) * period
        if longest < 0.99:
            raise InvalidInput(SCENARIO_UNDER_A_YEAR, pointer="/scenario")
    elif outlook.scenario_periods < periods:
        detail = (
            f"The scenario covers {outlook.scenario_periods} whole period(s) in all its variables."
            " From its end, the expected credit loss goes on by the model's own law."
        )
        warnings.append(ResultWarning(WarningCode.SCENARIO_ENDED, detail))
    cut = obligors.position[years > longest + 1e-9]
    if len(cut):
        cause = "the scenario's end, as the model cannot go on without one"
        cause = cause if len(outlook.curves) < periods else "the limit"
        detail = f"The lifetime of {len(cut):,} positions was cut to {longest:g} years, at {cause}."
        warnings.append(ResultWarning(WarningCode.LIFETIME_CUT, detail))
    if open_ended := int(np.isnan(maturity).sum()):
        detail = f"{open_ended:,} positions have no maturity, so they last {assumed:g} year(s)."
        warnings.append(ResultWarning(WarningCode.LIFETIME_ASSUMED, detail))
    if count := outlook.sampled_scenarios:
        detail = f"The expected credit loss is a mean over {count:,} sampled scenarios."
        warnings.append(ResultWarning(WarningCode.SCENARIOS_SAMPLED, detail))
    years = np.minimum(years, longest)
    warnings += within_period_warnings(years, period)
    return Lifetimes(years, outlook.curves, warnings, assumed, longest, cut)


def credit_loss(study: Study, lifetimes: Lifetimes, held: Flags | None) -> CreditLoss:
    request, obligors = study.request, study.placed.obligors
    lgd = study.portfolio.column(
        "lgd", obligors.position, 1 if request.lgd is None else request.lgd
    )
    loss = _exposures(study, held) * lgd
    rate, cell = request.discount_rate or 0.0, obligors.cell[obligors.obligor]
    twelve_month, lifetime = (
        discounted_loss(lifetimes.curves, study.model.period, cell, loss, span, rate)
        for span in (np.minimum(lifetimes.years, 1), lifetimes.years)
    )
    return CreditLoss(twelve_month=twelve_month, lifetime=lifetime, discount_rate=rate)


def _exposures(study: Study, held: Flags | None) -> Floats:
    """Of the live positions, each with all the obligors that it stands for."""
    position = study.placed.obligors.position
    exposure = study.portfolio.column("exposure", position) * study.portfolio.column(
        "count", position
    )
    return exposure if held is None else exposure * held[position]
