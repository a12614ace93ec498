"""For how long each position is at risk in the expected credit loss, and its PDs over that time."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.analytics.lifetime_pd import lifetime_pds
from app.risk.analytics.pd_curves import CurvePlan
from app.risk.engines.engine_input import EngineInput
from app.risk.models.interface import ScenarioModel
from app.risk.numerics.arrays import Floats, Ints
from app.risk.portfolio.exposure import NEVER, exposures_of, months_at_risk
from app.risk.portfolio.horizon_loss import within_period_warnings
from app.risk.portfolio.specification import SCENARIO_UNDER_A_YEAR, LossSpecification
from app.risk.portfolio.valuation import LgdModel
from app.risk.portfolio.valued import ValuedPortfolio


@dataclass(frozen=True)
class Lifetimes:
    """For how long a portfolio's positions are at risk, and their PDs over that time."""

    years: Floats
    """Each position's remaining life in years. It is 0 for one that is in default or left out."""
    period_pds: Floats
    """The probability of default in each period, of shape (curves of `plan`, periods)."""
    plan: CurvePlan
    period: float
    """The length of a period of `period_pds`, in years."""
    assumed: float
    """The lifetime in years of a position that has no end."""
    open_ended: Ints
    """The indices of the positions that neither a maturity nor a schedule ends."""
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
        """Follow each position to its end, under the scenario of `engine_input`."""
        period, live, months = model.period, valued.obligors.position, _months(valued)
        assumed, longest = max(specification.horizon, 1), specification.max_lifetime
        years = np.where(months == NEVER, assumed, months / 12)
        periods = math.ceil(max(min(years.max(), longest), 1) / period - 1e-2)
        plan = CurvePlan.of(valued, periods)
        # With nothing fixed, cyclical LGDs keep the expected loss, unless bad periods cluster.
        differs = model.factor_persistence or not specification.fixed_scenario.fixes_nothing
        if specification.lgd_model == LgdModel.FRYE_JACOBS and differs:
            lgd = np.zeros(len(valued.portfolio.positions))
            lgd[live] = valued.live_column("lgd", specification.assumed_lgd)
            plan = plan.with_lgds(lgd)
        pds = lifetime_pds(model, engine_input, plan.cells, periods, plan.nodes)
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
        cut = live[years > longest + 1e-9]
        if len(cut):
            cause = "the scenario's end, as the model cannot go on without one"
            detail = (
                f"The lifetime of {len(cut):,} positions was cut to {longest:g} years, at"
                f" {cause if len(pds.curves) < periods else 'the limit'}."
            )
            warnings.append(ResultWarning(WarningCode.LIFETIME_CUT, detail))
        open_ended = live[months == NEVER]
        if count := len(open_ended):
            detail = f"{count:,} positions have no maturity, so they last {assumed:g} year(s)."
            warnings.append(ResultWarning(WarningCode.LIFETIME_ASSUMED, detail))
        years = np.minimum(years, longest)
        warnings += within_period_warnings(years, period)
        by_row = np.zeros(len(valued.portfolio.positions))
        by_row[live] = years
        period_pds = np.ascontiguousarray(
            np.diff(pds.curves.reshape(len(pds.curves), -1), axis=0, prepend=0.0).T
        )
        return cls(by_row, period_pds, plan, period, assumed, open_ended, longest, cut, warnings)


def _months(valued: ValuedPortfolio) -> Ints:
    """For how many months each position is at risk, in the order of `Obligors.position`."""
    portfolio, live = valued.portfolio, valued.obligors.position
    months = months_at_risk(valued.live_column("maturity"))
    if portfolio.has("schedule"):
        scheduled = portfolio.positions["schedule"].is_not_null().to_numpy()[live]
        months[scheduled] = exposures_of(portfolio, live[scheduled]).months
    return months
