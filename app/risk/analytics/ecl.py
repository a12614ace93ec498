"""Expected credit loss: exposure × LGD × the probability of default in each period, discounted.

The twelve-month and lifetime figures, and the stages that choose between them for the allowance,
are those of the International Accounting Standards Board (2014), "IFRS 9 Financial Instruments".
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from app.core.progress import Progress
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.analytics.discounted_exposure import discounted_exposures
from app.risk.analytics.lifetimes import Lifetimes
from app.risk.engines.engine_input import EngineInput
from app.risk.models.interface import ScenarioModel
from app.risk.models.loss_law import ExpectedCreditLoss, StageAllowance
from app.risk.numerics.arrays import Flags, Floats
from app.risk.portfolio.cell_mapping import FallbackKind, refuse_by_name
from app.risk.portfolio.coverage import AmountCounter, FallbackAmount, converted_undrawn
from app.risk.portfolio.currencies import BY_POSITION
from app.risk.portfolio.exposure import exposures_of, signs_of
from app.risk.portfolio.specification import LossSpecification
from app.risk.portfolio.valued import ValuedPortfolio
from app.risk.scenarios.interface import ScenarioRequest

ROWS_AT_A_TIME = 65_536
"""Positions are followed in batches of this size, to bound the memory."""


def check_discount_rates(valued: ValuedPortfolio, specification: LossSpecification) -> None:
    """Refuse the positions at risk that are to be discounted at their own rate, and have none."""
    if specification.discount_rate == BY_POSITION:
        lacking = np.sort(valued.obligors.position[np.isnan(valued.live_column("interest_rate"))])
        problem = '`"discount_rate": "position"` needs each position\'s `interest_rate`.'
        refuse_by_name(valued.portfolio, lacking, "interest_rate", problem)


def expected_credit_losses(
    model: ScenarioModel,
    valued: ValuedPortfolio,
    specification: LossSpecification,
    engine_input: EngineInput | None = None,
) -> Sequence[ExpectedCreditLoss | None]:
    """The expected credit loss and the allowance of each variant of a portfolio, or None for each
    if `specification` asks for none.

    `engine_input` is that of the loss distribution, unless that needed no engine.
    """
    if specification.discount_rate is None:
        return [None] * len(valued.variants)
    portfolio, defaulted = valued.portfolio, valued.obligors.defaulted
    every = np.arange(len(portfolio.positions))
    stage = portfolio.column("stage", every, 1).astype(np.int8)
    stage[defaulted], stage[valued.obligors.excluded] = 3, 0
    scale = portfolio.column("lgd", every, specification.assumed_lgd) * signs_of(portfolio, every)
    scale *= portfolio.column("count", every)

    at_default, lifetimes = np.zeros((2, len(every))), None
    if len(valued.obligors.position):
        engine_input = engine_input or _scenarios_only(model, valued, specification)
        lifetimes = Lifetimes.of(model, valued, specification, engine_input)
        _fill_discounted(at_default, lifetimes, valued, specification, engine_input.progress)
    twelve_month, lifetime = at_default
    covered = np.where(stage == 2, lifetime, twelve_month)
    covered[defaulted] = portfolio.column("exposure", defaulted)
    covered[defaulted] += converted_undrawn(portfolio, defaulted)
    figures = {"twelve_month": twelve_month, "lifetime": lifetime, "allowance": covered}
    for figure in figures.values():
        figure *= scale
        figure += 0.0  # A hedge's −0 becomes 0.
    table = pl.DataFrame({"stage": stage, **figures})
    return [
        _credit_loss(table, lifetimes, valued, variant.held, specification)
        for variant in valued.variants
    ]


def _scenarios_only(
    model: ScenarioModel, valued: ValuedPortfolio, specification: LossSpecification
) -> EngineInput:
    """The model's scenarios up to the horizon, with no loss to compute."""
    cells, fixed_scenario = valued.obligors.cells, specification.fixed_scenario
    request = ScenarioRequest(cells, (specification.periods,), False, fixed_scenario)
    generator = model.scenario_generator(request)
    return EngineInput(generator, (), specification.confidence, seed=specification.seed)


def _fill_discounted(
    out: Floats,
    lifetimes: Lifetimes,
    valued: ValuedPortfolio,
    specification: LossSpecification,
    progress: Progress,
) -> None:
    """Write each position's discounted expected exposure at default into the two rows of `out`:
    over twelve months, and over its lifetime.
    """
    rate, plan, size = specification.discount_rate, lifetimes.plan, out.shape[1]
    for start in range(0, size, ROWS_AT_A_TIME):
        progress(start / size)
        rows = slice(start, start + ROWS_AT_A_TIME)
        batch = replace(valued.portfolio, positions=valued.portfolio.positions[rows])
        local = np.flatnonzero(lifetimes.years[rows])
        position, exposures = start + local, exposures_of(batch, local)
        if rate == BY_POSITION:
            rates = batch.column("interest_rate", local)
        else:
            rates = np.full(len(local), rate, float)
        curves = lifetimes.period_pds, float(lifetimes.period), *plan.reading(position)
        years = lifetimes.years[position]
        for figure, span in zip(out, (np.minimum(years, 1), years), strict=True):
            figure[position] = discounted_exposures(exposures, span, rates, *curves)


def _credit_loss(
    table: pl.DataFrame,
    lifetimes: Lifetimes | None,
    valued: ValuedPortfolio,
    held: Flags | None,
    specification: LossSpecification,
) -> ExpectedCreditLoss:
    """Add up the positions that `held` marks. `table` has the figures of all positions."""
    amount_of = AmountCounter(valued.portfolio, held)
    stage = table["stage"].to_numpy() * (True if held is None else held)
    figures = [table[name].to_numpy() for name in ("twelve_month", "lifetime", "allowance")]
    stages = []
    for number in (1, 2, 3):
        members = np.flatnonzero(stage == number)
        sums = (float(figure[members].sum()) for figure in figures)
        stages.append(StageAllowance(number, amount_of(members), *sums))
    fallbacks, warnings = [], []
    if lifetimes:
        fallbacks = [
            FallbackAmount(
                FallbackKind.LIFETIME, lifetimes.assumed, amount_of(lifetimes.open_ended)
            ),
            FallbackAmount(FallbackKind.LIFETIME_CUT, lifetimes.longest, amount_of(lifetimes.cut)),
        ]
        warnings = [*lifetimes.warnings, *_certain_default_warnings(valued, amount_of)]
    return ExpectedCreditLoss(
        stages=stages,
        discount_rate=_reported_rate(valued, held, specification),
        fallbacks=[fallback for fallback in fallbacks if fallback.amount.positions],
        warnings=warnings,
        by_position=table if specification.contributions else None,
    )


def _reported_rate(
    valued: ValuedPortfolio, held: Flags | None, specification: LossSpecification
) -> float:
    """The request's discount rate, or the mean of the positions' own by their gross exposure."""
    if not isinstance(specification.discount_rate, str):
        return specification.discount_rate or 0.0
    live = valued.obligors.position
    weight = valued.live_column("exposure") + converted_undrawn(valued.portfolio, live)
    weight *= valued.live_column("count") * (True if held is None else held[live])
    return float(weight @ valued.live_column("interest_rate") / (weight.sum() or 1))


def _certain_default_warnings(
    valued: ValuedPortfolio, amount_of: AmountCounter
) -> Iterator[ResultWarning]:
    """Warn of own PDs of 1, by which many banks mark a loan that is already in default."""
    obligors = valued.obligors
    certain = np.flatnonzero(valued.live_column("pd") == 1)
    by_pd = obligors.cells.rating[obligors.cell[obligors.obligor[certain]]] < 0
    if count := amount_of(obligors.position[certain[by_pd]]).positions:
        detail = (
            f"{count:,} positions have a `pd` of 1. They are taken to default in the model's first"
            " period, so discounting, repayment and an early maturity lower their allowance. If"
            " they are in default already, give them stage 3."
        )
        yield ResultWarning(WarningCode.CERTAIN_DEFAULT, detail)
