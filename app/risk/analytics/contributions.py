"""Euler contributions: how much of a portfolio's risk measures is due to each position.

A position's contribution is its expected loss given a total loss at VaR, or beyond VaR for the
expected shortfall. See Tasche (2007), "Capital allocation to business units and sub-portfolios: the
Euler principle".
"""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.engines.moments import EventMoments
from app.risk.measures.estimate import EulerWeights
from app.risk.measures.loss_measures import TAIL_MEASURES, Measure, MeasureAt
from app.risk.numerics.arrays import Floats, distinct, sum_by
from app.risk.portfolio.exposure import signs_of
from app.risk.portfolio.loss_table import LossTable
from app.risk.portfolio.positions import POSITION_KEY, TAG_PREFIX
from app.risk.portfolio.valued import PortfolioVariant, ValuedPortfolio

GROUPINGS = ("position", "obligor", "rating", "sector")
"""What contributions can be added up by, beside any of the portfolio's tags."""
LARGE_LEFTOVER = 0.1
"""A warning is given if the contributions to a VaR or shortfall, before they are rescaled, miss its
value by more than this fraction of their absolute sum.
"""


def position_contributions(
    moments: EventMoments, positions: int, tail: EulerWeights, totals: Mapping[MeasureAt, float]
) -> tuple[dict[MeasureAt, Floats], list[ResultWarning]]:
    """Allocate each of the `totals` to the portfolio's positions, and warn if that is rough.

    The amounts add up to their total: any residual from a loss grid or from sampling is spread pro
    rata. For VaR and shortfall, positions near their largest possible loss get almost none of a
    positive residual.
    """
    table = moments.loss_table
    allocations, ratio = table.allocations, table.obligors.pd_ratio
    members = table.count if ratio is None else table.count * ratio[table.row_obligor]
    members = members[table.entry_row[allocations.entry]]
    amounts = allocations.amount * members
    lgd_parts = _lgd_parts(table) * members if tail.chances is not None else None
    largest = np.full(positions, 1e-300 if table.random is None else np.inf)
    np.maximum.at(largest, allocations.position, amounts)

    contributions: dict[MeasureAt, Floats] = {}
    worst = 0.0
    for figure, total in totals.items():
        weight, chance = _weights(figure, moments, tail)
        by_allocation = amounts * (weight if chance is None else chance)[allocations.entry]
        if chance is not None and lgd_parts is not None:
            by_allocation += lgd_parts * (weight - chance)[allocations.entry]
        shares = contributions[figure] = sum_by(allocations.position, by_allocation, positions)
        sizes = np.abs(shares if shares.any() else contributions[MeasureAt(Measure.EXPECTED_LOSS)])
        leftover, in_tail = total - shares.sum(), figure.measure in TAIL_MEASURES
        if in_tail and total and abs(leftover) > LARGE_LEFTOVER * sizes.sum():
            worst = max(worst, abs(leftover / total))
        if in_tail and leftover > 0:
            sizes *= np.maximum(1 - np.minimum(sizes, largest) / largest, 0.01)
        shares += leftover * sizes / (sizes.sum() or 1)
        if total == 0 and table.bounds[0] == 0:
            shares[:] = 0
    detail = (
        f"The contributions to a VaR or shortfall missed its total by {worst:.0%}, which was spread"
        " in proportion. They are rough: use more paths, or `exact`, and prefer the shortfall's."
    )
    return contributions, [ResultWarning(WarningCode.CONTRIBUTIONS_ROUGH, detail)] if worst else []


def _weights(
    figure: MeasureAt, moments: EventMoments, tail: EulerWeights
) -> tuple[Floats, Floats | None]:
    """The contribution to the risk measure `figure` of each (obligor, event) loss, per unit of it.

    The second array leaves out the effect of the loss's own random LGD. It is None unless such a
    loss must be divided among several positions.
    """
    match figure.measure:
        case Measure.EXPECTED_LOSS:
            return moments.mean_weights(), None
        case Measure.STANDARD_DEVIATION:
            chances = None if tail.chances is None else moments.deviation_chances()
            return moments.deviation_weights(), chances
    return tail.at(figure)


def _lgd_parts(table: LossTable) -> Floats:
    """The amounts by which the effect of an obligor's random LGDs is divided among its positions.

    For each position and event, it is the obligor's mean loss times the position's fraction of that
    loss's variance. A position with a fixed LGD gets 0.
    """
    allocations = table.allocations
    assert table.random is not None
    assert allocations.covariance is not None
    variance = np.where(table.random.variance > 0, table.random.variance, np.inf)
    return allocations.covariance * (table.amount / variance)[allocations.entry]


def grouped_contributions(
    by_position: Mapping[MeasureAt, Floats],
    valued: ValuedPortfolio,
    variant: PortfolioVariant,
    groupings: Sequence[str],
    levels: Sequence[float],
    allowances: pl.DataFrame | None = None,
) -> dict[str, pl.DataFrame]:
    """The positions' contributions added up by each grouping, as one table for each.

    The columns are `key`, `exposure` and one for each figure, such as `var 0.99`. Rows with the
    largest expected shortfall at the highest confidence level come first. A hedge's exposure is
    negative. `allowances`, the expected credit loss by position, adds its columns and the positions
    that are in default.
    """
    positions = valued.portfolio.positions
    figures = pl.DataFrame({_column_name(at, levels): each for at, each in by_position.items()})
    signs = signs_of(valued.portfolio, np.arange(len(positions)))
    figures.insert_column(0, positions["exposure"] * positions["count"] * pl.Series(signs))
    leading = _column_name(MeasureAt(Measure.EXPECTED_SHORTFALL, levels.index(max(levels))), levels)
    live = np.zeros(len(positions), bool)
    live[valued.obligors.position] = True
    if allowances is not None:
        figures = figures.hstack(allowances)
        live[valued.obligors.defaulted] = True
    live &= True if variant.held is None else variant.held

    tables = {}
    for name in groupings:
        keys = {"position": POSITION_KEY, "obligor": pl.coalesce("obligor", POSITION_KEY)}
        column = pl.col(name if name in GROUPINGS else TAG_PREFIX + name)
        table = positions.select(key=keys.get(name, column)).hstack(figures)
        if name != "position":
            table = table.drop("stage", strict=False)
        if name == "obligor":
            # A position without an obligor is its own, even if its id is another's name.
            alone = positions.select(
                pl.when(pl.col("obligor").is_null()).then("row").alias("alone")
            )
            table = _summed(table.hstack(alone).filter(live), "key", "alone").drop("alone")
        elif name == "position":
            table = table.filter(live)
        else:
            table = _summed(table.filter(live), "key")
        tables[name] = table.sort(leading, descending=True, maintain_order=True)
    return tables


def _column_name(figure: MeasureAt, levels: Sequence[float]) -> str:
    """A figure's heading. Trailing spaces tell apart the columns of a level that is repeated."""
    if figure.level_index is None:
        return figure.measure.value
    level = levels[figure.level_index]
    return f"{figure.measure} {level:.6g}" + " " * levels[: figure.level_index].count(level)


def _summed(table: pl.DataFrame, *keys: str) -> pl.DataFrame:
    """Add up the rows that share their keys, in a fixed order so that the last digits repeat."""
    first_row = table.select(keys).with_row_index().select(pl.min("index").over(keys))
    leaders, group = distinct(first_row.to_series().to_numpy().astype(np.int64))
    sums = {column.name: sum_by(group, column.to_numpy()) for column in table.drop(keys)}
    return table[leaders].with_columns(**sums)
