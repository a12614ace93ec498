"""Lists of contributions: the positions' amounts added up by obligor, sector or another key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.measures.contribution_intervals import Grouper
from app.risk.measures.estimate import Method
from app.risk.measures.loss_measures import Measure, MeasureAt
from app.risk.models.loss_law import FactorShares, VariantLoss
from app.risk.numerics.arrays import Flags, Floats, Ints, distinct, sum_by
from app.risk.portfolio.exposure import signs_of
from app.risk.portfolio.positions import POSITION_KEY, TAG_PREFIX
from app.risk.portfolio.valued import PortfolioVariant, ValuedPortfolio

GROUPINGS = ("position", "obligor", "rating", "sector")
"""What contributions can be added up by, beside any of the portfolio's tags."""
BY_FACTOR = "factor"
"""The grouping by a model's named factors. Under a model that has none, it may be a tag."""
INTERVAL_ENDS = ("low", "high")
NOISY = 0.1
"""A list is noisy if a leading row's 95% interval is wider than ± this fraction of its value."""
LEADING_ROWS, LEADING_FRACTION = 10, 0.1
"""The leading rows of a list are up to so many of its largest, each at least this fraction of the
very largest."""


def grouped_contributions(
    loss: VariantLoss,
    valued: ValuedPortfolio,
    variant: PortfolioVariant,
    groupings: Sequence[str],
    levels: Sequence[float],
) -> dict[str, pl.DataFrame]:
    """The positions' contributions added up by each grouping, as one table for each.

    The columns are `key`, `exposure` and one for each figure, such as `var 0.99`. Rows with the
    largest expected shortfall at the highest confidence level come first. A hedge's exposure is
    negative. An expected credit loss adds its columns and the positions that are in default. The
    ends of any intervals come last, such as `var_low 0.99` and `var_high 0.99`.
    """
    assert loss.contributions is not None
    positions = valued.portfolio.positions
    signs = signs_of(valued.portfolio, np.arange(len(positions)))
    columns = {"exposure": (positions["exposure"] * positions["count"]).to_numpy() * signs}
    columns |= {_column_name(at, levels): each for at, each in loss.contributions.items()}
    live = np.zeros(len(positions), bool)
    live[valued.obligors.position] = True
    if loss.credit_loss and loss.credit_loss.by_position is not None:
        columns |= {each.name: each.to_numpy() for each in loss.credit_loss.by_position}
        live[valued.obligors.defaulted] = True
    live &= True if variant.held is None else variant.held

    groups = {name: _groups(loss, positions, name, live) for name in groupings}
    leading = _column_name(MeasureAt(Measure.EXPECTED_SHORTFALL, levels.index(max(levels))), levels)
    intervals, tables = _interval_columns(loss, list(groups.values()), levels), {}
    for name, each in groups.items():
        kept = [column for column in columns if column != "stage" or name == "position"]
        table = {column: each.add_up(columns[column]) for column in kept} | intervals.pop(0)
        if isinstance(each, _FactorGroups):
            table |= {_column_name(at, levels): known for at, known in each.by_figure.items()}
        order = np.argsort(-table[leading], kind="stable")
        ordered = {column: table.pop(column)[order] for column in list(table)}
        tables[name] = pl.DataFrame({"key": each.keys.gather(order), **ordered})
    return tables


def noise_warnings(
    tables: Mapping[str, pl.DataFrame], levels: Sequence[float], method: Method
) -> list[ResultWarning]:
    """A warning for each of the `grouped_contributions` whose leading rows have wide intervals."""
    advice = (
        "Four times the `paths` halve them, and `importance_sampling` narrows the part that comes"
        " from the totals."
    )
    if method != Method.MONTE_CARLO:
        advice = "For tighter ones, run `monte_carlo` as a job, with many `paths`."
    warnings = []
    for name, table in tables.items():
        widths = {
            measure: max(
                (_widest(table, MeasureAt(measure, index), levels), level)
                for index, level in enumerate(levels)
            )
            for measure in (Measure.VAR, Measure.EXPECTED_SHORTFALL)
        }
        (var, var_level), (shortfall, shortfall_level) = widths.values()
        if max(var, shortfall) > NOISY:
            detail = (
                f"The contributions by {name!r} are noisy. Among the largest, 95% intervals reach"
                f" ±{var:.0%} for VaR (at {var_level:.6g}) and ±{shortfall:.0%} for the shortfall"
                f" (at {shortfall_level:.6g}). {advice}"
            )
            warnings.append(ResultWarning(WarningCode.CONTRIBUTIONS_NOISY, detail))
    return warnings


@dataclass(frozen=True)
class _Groups:
    """The rows of one list, in the order of their first positions."""

    keys: pl.Series
    listed: Ints
    """The indices of the positions that count."""
    group: Ints | None
    """The row of each of those, or None if each has its own."""

    @classmethod
    def of(cls, positions: pl.DataFrame, grouping: str, live: Flags) -> Self:
        named = {"position": POSITION_KEY, "obligor": pl.coalesce("obligor", POSITION_KEY)}
        column = pl.col(grouping if grouping in GROUPINGS else TAG_PREFIX + grouping)
        keys, listed = {"key": named.get(grouping, column)}, np.flatnonzero(live)
        if grouping == "obligor":
            # A position without an obligor is its own, even if its id is another's name.
            keys["alone"] = pl.when(pl.col("obligor").is_null()).then("row")
        table = positions.select(**keys).filter(live)
        if grouping == "position":
            return cls(table["key"], listed, None)
        first_row = table.with_row_index().select(pl.min("index").over(list(keys)))
        leaders, group = distinct(first_row.to_series().to_numpy().astype(np.int64))
        return cls(table["key"].gather(leaders), listed, group)

    def add_up(self, values: Floats) -> Floats:
        """Add up an array's last axis, which is by position, into the list's rows. The order is
        fixed, so that the last digits repeat.
        """
        if len(self.listed) < values.shape[-1]:
            values = values[..., self.listed]
        if self.group is None:
            return values
        sums = [sum_by(self.group, row) for row in np.atleast_2d(values)]
        return np.array(sums).reshape(*values.shape[:-1], len(self.keys))


@dataclass(frozen=True)
class _FactorGroups:
    """The rows of the list by factor. Each has a share of every position that loads on it."""

    keys: pl.Series
    shares: csr_array
    """Shape (rows, all positions). It is 0 for the positions that do not count."""
    by_figure: Mapping[MeasureAt, Floats]
    """The rows' contributions to the figures that do not follow `shares`."""

    @classmethod
    def of(cls, factors: FactorShares, live: Flags) -> Self:
        shares = csr_array(factors.shares.multiply(live[None, :]))
        rows = np.flatnonzero(abs(shares).sum(axis=1))
        keys = pl.Series([factors.names[row] for row in rows], dtype=pl.String)
        return cls(keys, shares[rows], {at: each[rows] for at, each in factors.by_figure.items()})

    def add_up(self, values: Floats) -> Floats:
        """Share out an array's last axis, which is by position, among the list's rows."""
        return (self.shares @ values.T).T

    def limits(self, limits: Floats) -> Floats:
        """Each row's least and greatest amount, from those of the positions: shape (2, rows). A
        negative share is least where its position's amount is greatest.
        """
        negative = self.shares.minimum(0)
        return ((self.shares - negative) @ limits.T + negative @ limits[::-1].T).T


def _groups(
    loss: VariantLoss, positions: pl.DataFrame, grouping: str, live: Flags
) -> _Groups | _FactorGroups:
    if grouping == BY_FACTOR and loss.factor_shares is not None:
        return _FactorGroups.of(loss.factor_shares, live)
    if grouping == BY_FACTOR and TAG_PREFIX + grouping not in positions.columns:
        # With nothing at risk, no factor has a share.
        return _FactorGroups.of(FactorShares((None,), csr_array(np.ones((1, len(live))))), live)
    return _Groups.of(positions, grouping, live)


def _grouper(groups: _Groups | _FactorGroups, limits: Floats) -> Grouper:
    """A list's `add_up`, except that the positions' `limits` become the limits of its rows."""
    if isinstance(groups, _Groups):
        return groups.add_up
    return lambda values: groups.limits(values) if values is limits else groups.add_up(values)


def _interval_columns(
    loss: VariantLoss, groups: Sequence[_Groups | _FactorGroups], levels: Sequence[float]
) -> list[dict[str, Floats]]:
    """For each list, the ends of its intervals by heading. None has any without sampling."""
    if loss.contributions is None or loss.contribution_errors is None:
        return [{} for _ in groups]
    figures = [at for at in loss.contributions if at.level_index is not None]
    amounts = [loss.contributions[at] for at in figures]
    groupers = [_grouper(each, loss.contribution_errors.limits) for each in groups]
    return [
        {
            _column_name(at, levels, end): ends[index][side]
            for index, at in enumerate(figures)
            for side, end in enumerate(INTERVAL_ENDS)
        }
        for ends in loss.contribution_errors.intervals(amounts, groupers)
    ]


def _widest(table: pl.DataFrame, figure: MeasureAt, levels: Sequence[float]) -> float:
    """The largest half-width of a leading row's interval, as a fraction of the row's value or, if
    that is more, of the half-width itself. It is 0 without intervals or contributions.
    """
    names = [_column_name(figure, levels, end) for end in ("", *INTERVAL_ENDS)]
    if names[-1] not in table.columns or (table[names[0]] == 0).all():
        return 0.0
    value, low, high = (table[name].to_numpy() for name in names)
    size = np.maximum(np.abs(value), (high - low) / 2)
    rows = np.flatnonzero(size > LEADING_FRACTION * size.max())
    rows = rows[np.argsort(-size[rows], kind="stable")[:LEADING_ROWS]]
    return float(((high - low)[rows] / 2 / size[rows]).max(initial=0))


def _column_name(figure: MeasureAt, levels: Sequence[float], end: str = "") -> str:
    """The heading of a figure, or of one `end` of its interval. Trailing spaces tell apart the
    columns of a level that is repeated.
    """
    if figure.level_index is None:
        return figure.measure.value
    level, name = levels[figure.level_index], f"{figure.measure}_{end}".removesuffix("_")
    return f"{name} {level:.6g}" + " " * levels[: figure.level_index].count(level)
