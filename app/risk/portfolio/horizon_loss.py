"""A portfolio's loss up to one date, tied to the probabilities that a model's scenarios give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.cyclical_losses import CyclicalLosses, markups_of
from app.risk.portfolio.frye_jacobs import CyclicalLgds
from app.risk.portfolio.loss_table import DEFAULT, LossTable
from app.risk.scenarios.interface import ScenarioRequest


@dataclass(frozen=True, eq=False)
class HorizonLoss:
    """A portfolio's loss up to one date: what each obligor loses in each default or rating move,
    and the linear map from a model's cumulative probabilities to the probabilities of those events.
    """

    loss_table: LossTable
    event_map: sparse.csr_array
    """A sparse matrix that turns a model's cumulative probabilities in one scenario, flattened,
    into the probability of each event of the loss table, such as default between two maturities.
    """
    periods: int
    """The horizon, as a number of the model's periods."""
    period: float
    """The length of a period, in years."""
    cyclical: CyclicalLosses | None = None
    """Present if LGDs rise with defaults. The table's amounts are then their usual values."""

    @classmethod
    def of(
        cls,
        loss_table: LossTable,
        periods: int,
        period: float,
        request: ScenarioRequest,
        states: int,
    ) -> "HorizonLoss":
        """Link a loss table to a model's probabilities, for a horizon of `periods` × `period`
        years.

        `request` gives the dates and obligor groups of those probabilities. `states` is how many
        there are for each: 1 for default alone, or with migration the number of ratings plus one.
        """
        events = loss_table.events
        start, end = _spans(loss_table, periods, period)
        state = np.where(events.state == DEFAULT, states - 1, events.state)
        rows, columns, weights = [], [], []
        for times, sign in ((end, 1), (start, -1)):
            # Within a period, defaults fall evenly.
            earlier = np.floor(times)
            for date, weight in ((earlier, earlier + 1 - times), (earlier + 1, times - earlier)):
                used = np.flatnonzero((date > 0) & (weight > 0))
                index = np.searchsorted(request.dates, date[used])
                rows.append(used)
                columns.append(
                    (index * len(request.cells) + events.cell[used]) * states + state[used]
                )
                weights.append(sign * weight[used])
        shape = (len(events), len(request.dates) * len(request.cells) * states)
        places = (np.concatenate(rows), np.concatenate(columns))
        event_map = sparse.csr_array((np.concatenate(weights), places), shape)
        return cls(loss_table, event_map, periods, period)

    def with_lgds(self, lgds: CyclicalLgds) -> "HorizonLoss":
        """The same loss with LGDs that rise with defaults. Every period must end at a date."""
        cells, periods = len(self.loss_table.obligors.cells), lgds.curves.periods
        states = self.event_map.shape[1] // (periods * cells)
        default_map = self.event_map[:, states - 1 :: states]
        return replace(self, cyclical=CyclicalLosses(lgds, self.loss_table, default_map))

    @property
    def bounds(self) -> tuple[float, float]:
        """Limits that the portfolio's loss cannot pass."""
        return (self.cyclical or self.loss_table).bounds

    def table_given(self, outcomes: Floats, paths: NDArray[Any]) -> LossTable:
        """The loss table with the LGDs of the one scenario that has these outcomes."""
        if self.cyclical is None:
            return self.loss_table
        rises, probabilities = self.cyclical.rises(outcomes, paths), self.probabilities(outcomes)
        return self.cyclical.table_at(markups_of(rises[..., 0], probabilities[0]))

    def months_at(self, dates: Sequence[int]) -> Floats:
        """Zero and these numbers of periods, in months. A period of 0.0833 counts as a month."""
        months = 12 * self.period * np.array([0, *dates])
        return np.where(
            np.abs(months - months.round()) < 12e-3 * self.period, months.round(), months
        )

    def probabilities(self, outcomes: Floats) -> Floats:
        """The probability of each default or rating move in the loss table: shape (scenarios,
        events).

        `outcomes` are the model's cumulative default or rating probabilities in each scenario.
        """
        flat = np.moveaxis(outcomes, 0, -1).reshape(-1, len(outcomes))
        product = self.event_map @ flat
        return np.clip(product, 0, 1, out=product).T


def needed_dates(horizons: Sequence[tuple[LossTable, int]], period: float) -> tuple[int, ...]:
    """The dates, in whole periods, at which a model must give probabilities for these loss tables.

    Each table comes with its own horizon in periods. A maturity inside a period adds both its ends.
    """
    times = np.concatenate(
        [np.append(_spans(loss_table, at, period), at) for loss_table, at in horizons]
    )
    dates = np.union1d(np.floor(times), np.ceil(times)).astype(int)
    return tuple(dates[dates > 0].tolist())


def within_period_warnings(maturities: Floats, period: float) -> list[ResultWarning]:
    """Warn if a maturity or a repayment, in years, falls inside one of the model's periods.
    Defaults are then assumed to be spread evenly over that period.
    """
    periods = maturities / period
    if (np.abs(periods - periods.round()) < 1e-2).all():
        return []
    detail = (
        f"Some positions mature or repay within one of the model's {period:.3g}-year periods, over"
        " which defaults are taken to fall evenly."
    )
    return [ResultWarning(WarningCode.DEFAULTS_SPREAD_EVENLY, detail)]


def _spans(loss_table: LossTable, periods: int, period: float) -> Floats:
    """The start and end of the time in which each default event can occur, in periods and capped at
    the horizon: shape (2, events).
    """
    times = np.minimum(np.array([loss_table.events.start, loss_table.events.end]) / period, periods)
    return np.where(np.abs(times - times.round()) < 1e-3, times.round(), times)
