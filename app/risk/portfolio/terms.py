"""Settling a portfolio's loan terms under a request, before it is placed or valued.

Afterwards every amount is in the reporting currency, the request's `ccf` and `repayment` are filled
in, and no maturity is 0. Whatever reads the portfolio from then on needs to know of no request.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import polars as pl

from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.portfolio.cell_mapping import Fallback, FallbackKind, refuse_by_name
from app.risk.portfolio.currencies import (
    Conversion,
    CurrencyRules,
    ResultCurrency,
    unconverted_currency,
)
from app.risk.portfolio.positions import TERMS, Portfolio, Repayment

_DUE_NOW = 1e-6 / 12
"""A maturity up to this many years is 0 months, however it is rounded."""


@dataclass(frozen=True)
class TermRules:
    """All that a request says about loan terms. It is hashable, to be part of a cache key."""

    currencies: CurrencyRules = field(default_factory=CurrencyRules)
    ccf: float | None = None
    repayment: Repayment | None = None


@dataclass(frozen=True, eq=False)
class SettledTerms:
    """The columns that a request's rules change in a portfolio, and what was assumed for them.

    It holds no portfolio, so it serves any upload with the same content.
    """

    rules: TermRules = field(default_factory=TermRules)
    columns: tuple[pl.Series, ...] = ()
    of_amounts: tuple[Fallback, ...] = ()
    """What was assumed about today's amounts, which matters for positions in default too."""
    of_timing: tuple[Fallback, ...] = ()
    """What was assumed about maturity and repayment, which matters only for positions at risk."""
    converted: ResultCurrency | None = None
    """The currency into which the amounts were converted. None if they were not."""
    original: Flags | None = None
    """In a before-and-after comparison, marks the positions that were there before."""

    @classmethod
    def of(cls, portfolio: Portfolio, rules: TermRules, original: Flags | None = None) -> Self:
        """Settle the terms. Raises InvalidInput if a position lacks an exchange rate."""
        columns, of_amounts = _conversion_factors(portfolio, rules.ccf)
        converted = None
        if rules.currencies.rates is not None:
            conversion = Conversion.of(portfolio, rules.currencies, original)
            columns += _converted_amounts(portfolio, conversion.rate)
            of_amounts, converted = [*conversion.fallbacks, *of_amounts], conversion.currency
        timing, of_timing = _timing(portfolio, rules.repayment)
        changed = (*columns, *timing)
        return cls(rules, changed, tuple(of_amounts), tuple(of_timing), converted, original)

    def applied_to(self, portfolio: Portfolio) -> Portfolio:
        """The portfolio with its terms settled: the same object, if nothing changes."""
        if not self.columns:
            return portfolio
        return replace(portfolio, positions=portfolio.positions.with_columns(self.columns))

    def currency_of(self, portfolio: Portfolio, held: Flags | None) -> ResultCurrency:
        """The currency of the sum of the positions that `held` marks, or of all if it is None."""
        rules = self.rules.currencies
        return self.converted or unconverted_currency(portfolio, rules, held, self.original)


def check_annuities(portfolio: Portfolio, at_risk: Ints) -> None:
    """Refuse the annuities without an interest rate, among these positions of a settled portfolio.

    It comes after placing, since a position that is in default or left out needs no rate.
    """
    if portfolio.has("repayment"):
        annuities = at_risk[portfolio.marked("repayment", Repayment.ANNUITY)[at_risk]]
        lacking = annuities[np.isnan(portfolio.column("interest_rate", annuities))]
        problem = "An `annuity` needs the position's `interest_rate`; `linear` needs none."
        refuse_by_name(portfolio, np.sort(lacking), "interest_rate", problem)


def _term(portfolio: Portfolio, name: str) -> pl.Series:
    """The column of a term, all null if no position gives it."""
    if portfolio.has(name):
        return portfolio.positions[name]
    return pl.Series(name, dtype=TERMS[name]).clear(len(portfolio.positions))


def _conversion_factors(
    portfolio: Portfolio, ccf: float | None
) -> tuple[list[pl.Series], list[Fallback]]:
    """Give `ccf` to the undrawn amounts that have no factor. Without it they count as 0."""
    if not portfolio.has("undrawn"):
        return [], []
    own = _term(portfolio, "ccf")
    lacking = (portfolio.positions["undrawn"] > 0).fill_null(False) & own.is_null()
    if not lacking.any():
        return [], []
    columns = [] if ccf is None else [own.set(lacking, ccf)]
    return columns, [Fallback(FallbackKind.CCF, lacking.to_numpy(), ccf or 0.0)]


def _converted_amounts(portfolio: Portfolio, rate: Floats) -> list[pl.Series]:
    if (rate == 1).all():
        return []
    positions, factor = portfolio.positions, pl.Series(rate)
    columns = [positions[name] * factor for name in ("exposure", "undrawn") if portfolio.has(name)]
    if portfolio.has("schedule"):
        schedules = positions["schedule"]
        years, amounts = (schedules.list.eval(pl.element().arr.get(at)) for at in (0, 1))
        steps = pl.DataFrame({"years": years, "amount": amounts * factor}).with_row_index()
        steps = steps.filter(pl.col("years").list.len() > 0).explode("years", "amount")
        pairs = steps.group_by("index").agg(schedule=pl.concat_arr("years", "amount"))
        rows = positions.select(index=pl.int_range(pl.len(), dtype=pl.UInt32))
        columns.append(rows.join(pairs, "index", "left", maintain_order="left")["schedule"])
    return columns


def _timing(
    portfolio: Portfolio, repayment: Repayment | None
) -> tuple[list[pl.Series], list[Fallback]]:
    """Take the maturity off overdue positions, and give `repayment` to those that have no plan."""
    maturity = portfolio.positions["maturity"]
    columns, fallbacks = [], []
    if (overdue := maturity <= _DUE_NOW).any():
        overdue = overdue.fill_null(False)
        columns.append(maturity := maturity.set(overdue, None))
        fallbacks.append(Fallback(FallbackKind.PAST_MATURITY, overdue.to_numpy()))
    if repayment is None and not portfolio.has("repayment"):
        return columns, fallbacks

    plan = _term(portfolio, "repayment")
    scheduled = (_term(portfolio, "schedule").list.len() > 0).fill_null(False)
    lacking = plan.is_null() & ~scheduled & (repayment is not None)
    if repayment and lacking.any():
        plan = plan.set(lacking, repayment.value)
    open_ended = (plan != Repayment.BULLET.value).fill_null(False) & maturity.is_null() & ~scheduled
    if repayment and (filled := lacking & ~open_ended).any():
        fallbacks.append(Fallback(FallbackKind.REPAYMENT, filled.to_numpy(), repayment.value))
    if open_ended.any():
        plan = plan.set(open_ended, Repayment.BULLET.value)
        fallbacks.append(Fallback(FallbackKind.BULLET_WITHOUT_MATURITY, open_ended.to_numpy()))
    return columns + [plan] * (lacking.any() or open_ended.any()), fallbacks
