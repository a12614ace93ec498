"""What the obligors that a simulation draws one by one, its members, lose in default."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from app.risk.engines.simulation.cyclical_lgds import LoanCycle, cyclical_losses
from app.risk.engines.simulation.hit_losses import LOAN, TICK_BITS, Defaults, Loans, default_losses
from app.risk.engines.simulation.random_lgds import EXACT, LgdDraws
from app.risk.engines.simulation.random_numbers import Keys
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints
from app.risk.portfolio.cyclical_losses import markups_of
from app.risk.portfolio.exposure import NEVER
from app.risk.portfolio.frye_jacobs import CyclicalLgds, LgdCurves
from app.risk.portfolio.horizon_loss import HorizonLoss
from app.risk.portfolio.loss_table import DEFAULT, LossTable
from app.risk.scenarios.obligor_terms import OriginMaker


@dataclass(frozen=True)
class MemberLosses:
    """Values the members' defaults, for one portfolio and date."""

    dates: slice
    """Which of the model's dates matter: those up to the horizon, or the horizon alone."""
    ticks: Ints
    """Zero and those dates, in the ticks of `hit_losses`."""
    amounts: Floats | None
    """Each member's usual loss in default, if that is fixed and needs no date."""
    loans: Loans | None
    """The members' positions, unless `amounts` say it all."""
    cycle: LoanCycle | None
    """Present if LGDs rise with defaults."""
    curves: LgdCurves | None
    """Present if they do so alike within each cell, so that `amounts` need only be scaled."""
    origins: OriginMaker | None
    """Present if they go by the rating from which an obligor defaults."""

    @classmethod
    def of(cls, horizon_loss: HorizonLoss, dates: tuple[int, ...], row: Ints, pd: Floats) -> Self:
        """For the members with these rows of the loss table, under a model that gives these
        `dates`. `pd` is each obligor's mean PD.
        """
        table, last = horizon_loss.loss_table, dates.index(horizon_loss.periods)
        lgds = horizon_loss.cyclical.lgds if horizon_loss.cyclical else None
        origins = lgds.curves.origins if lgds else None
        is_dated = bool(np.isfinite(table.events.end).any() or table.events.start.any())
        is_dated |= not table.positions.exposures.is_constant or bool(lgds and last)
        wanted = slice(0 if is_dated else last, last + 1)
        ticks = np.rint(horizon_loss.months_at(dates[wanted]) * 2**TICK_BITS).astype(np.int64)
        amounts = loans = cycle = curves = None
        if not (is_dated or table.random):
            amounts = table.amount[table.events.state[table.entry_event] == DEFAULT][row]
            curves = (
                lgds.curves if lgds and len(lgds.curves.nodes.lgd) == 1 and not origins else None
            )
        if amounts is None or lgds:
            loans, cycle = _arranged(table, row, pd, lgds)
        return cls(wanted, ticks, amounts, loans, cycle, curves, origins)

    @property
    def is_plain(self) -> bool:
        """Whether every loss is one of `amounts` times its cell's one of `scales`."""
        return self.amounts is not None and (self.curves is not None or self.cycle is None)

    def scales(self, outcomes: Floats, paths: NDArray[Any]) -> Floats | None:
        """By (cell, path), what multiplies plain losses in the scenarios with these outcomes."""
        if self.curves is None:
            return None
        return 1 + markups_of(
            self.curves.rises(outcomes[:, :1], paths)[0, 0], outcomes[:, 0, :, -1].T
        )

    def of_defaults(self, keys: Keys, found: Defaults) -> Floats:
        """What each of these defaults loses. `keys` has each path's seed."""
        if self.loans is None:
            assert self.amounts is not None
            return self.amounts[found.member]
        if self.cycle:
            column = found.date if self.cycle.by_period else found.origin
            return cyclical_losses(self.loans, self.cycle, self.ticks, keys, *found[:4], column)
        return default_losses(self.loans, self.ticks, keys, *found[:3])

    def seconds(self, hits: Floats, owner: Ints) -> float:
        """The estimated time of `of_defaults` for one path, on which each obligor expects so many
        `hits`. `owner` has each position's obligor.
        """
        if self.loans is None:
            return 0.0
        by_position, cycle = hits[owner], self.cycle
        counts = hits.sum(), by_position.sum()
        exact = by_position[self.loans.terms["table"] == EXACT].sum()
        cyclical = costs.cyclical_seconds(*counts, len(cycle.sizes) > 0) if cycle else 0
        return costs.loans_seconds(*counts, self.loans.is_constant, exact) + cyclical


def _arranged(
    table: LossTable, row: Ints, pd: Floats, lgds: CyclicalLgds | None
) -> tuple[Loans, LoanCycle | None]:
    """Arrange the positions for the members with these rows. `pd` is each obligor's mean PD."""
    positions, owner = table.positions, table.obligors.obligor
    severities, months = positions.severities, positions.exposures.months
    order = np.argsort(owner * (NEVER + 1) - months, kind="stable")
    exposures, mean = positions.exposures.take(order), severities.mean[order]
    if positions.counts_obligors:
        counted = np.cumsum(mean)
        mean = mean * (counted - (counted - mean)[positions.obligor_start[owner]] == 1)
    unit, nothing = exposures.level if exposures.is_constant else 1.0, np.zeros(0)
    terms, draws = np.zeros(len(order), LOAN), LgdDraws.of(nothing, nothing, nothing, nothing)
    terms["mean"], terms["next_months"][:-1] = (
        unit * mean,
        months[order][1:] * (np.diff(owner) == 0),
    )
    sizes, cycle = np.zeros(0, np.float32), None
    if severities.is_random:
        lgd, lgd_sd = severities.lgd[order], severities.lgd_sd[order]
        defaults = (pd * table.obligors.count)[owner] * (months[order] / table.months).clip(max=1)
        draws = LgdDraws.of(lgd, lgd_sd, exposures.peaks(), defaults, lgds is not None)
        terms["deviation"], terms["table"] = unit * severities.weight[order] * lgd_sd, draws.table
        sizes = ((draws.alpha + draws.beta) * (lgd_sd > 0)).astype(np.float32)
    if lgds:
        terms["mean"] = unit * (severities.weight * severities.premium)[order]
        terms["deviation"] = unit * severities.weight[order]
        cycle = LoanCycle(lgds.shifts[order], lgds.curves.by_period, sizes, draws.starts)
    first, is_constant = positions.obligor_start[table.row_obligor[row]], exposures.is_constant
    return Loans(first, terms, exposures, is_constant, draws.values, draws.alpha, draws.beta), cycle
