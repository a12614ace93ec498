"""Handles snapshots taken on each month's last or first business day, whose varying dates do not
line up with periods of whole months.
"""

import polars as pl

from app.core.warning_codes import WarningCode
from app.tables import Table

_MAX_DAYS = 3  # a weekend and a holiday
_MAX_DRIFT = 14
_day = pl.col("day")


def on_grid(
    table: Table, actions: pl.DataFrame, defaults: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Move dates within 3 days of a month's end (or start) onto that day, so that snapshots taken
    on business days are whole months apart.

    Returns `actions` and `defaults`, unchanged unless at least 70% of the actions' dates are that
    near.
    """
    moved = _moved(actions, share=0.7)
    if moved is None:
        _warn_of_drift(table, actions)
        return actions, defaults
    first = actions.select(_day, to=moved).filter(_day != pl.col("to")).row(0)
    table.warn(
        WarningCode.DATES_SNAPPED,
        f"Dates within {_MAX_DAYS} days of a month's edge were moved to it, such as {first[0]} to "
        f"{first[1]}, so that all periods are equally long. A `start` before the first new date "
        "loses the first period.",
    )
    return actions.with_columns(day=moved), defaults.with_columns(day=moved)


def _warn_of_drift(table: Table, actions: pl.DataFrame) -> None:
    """Warn if regular snapshots fall on varying days of the month, such as each year's last Friday,
    so that a period of whole months may end just before one.
    """
    days = actions["day"].unique().sort()
    gaps = days.diff().drop_nulls().dt.total_days().to_numpy()
    if days.dt.day().n_unique() < 2 or (days == days.dt.month_end()).all():
        return
    if gaps.min() > 20 and gaps.max() - gaps.min() <= _MAX_DRIFT:
        table.warn(
            WarningCode.DATES_OFF_GRID,
            "The reports fall on different days of the month, so a period may end just before "
            "one and miss its defaults. Date each report by its month or year alone.",
        )


def warn_of_business_days(table: Table, actions: pl.DataFrame) -> None:
    """Warn if the dates look like first or last business days of months, so that periods counted
    from the first date may just miss a snapshot. The warning suggests a better `start` and `end`.
    """
    days = actions.select(_day.unique().sort())
    moved = _moved(days, share=1)
    if moved is None or days["day"].dt.day().n_unique() == 1:
        return
    grid = days.select(moved).to_series()
    steps = (12 * grid.dt.year() + grid.dt.month()).diff().drop_nulls().unique().to_list()
    if steps not in ([1], [3], [6], [12]):  # days of rating actions, and not of reports
        return
    # A window that starts on the latest day of the month meets every report.
    latest = grid if grid[0].day > 1 else grid.dt.offset_by(f"{_MAX_DAYS}d")
    start, end = latest[0], latest[-1]
    if (start, end) != (days["day"][0], days["day"][-1]):
        table.warn(
            WarningCode.DATES_OFF_GRID,
            "The dates look like each month's last or first business day. A period from the first "
            "of them may end just before a later one, and miss its moves. Estimate and fit with "
            f"start={start} and end={end}.",
        )


def _moved(events: pl.DataFrame, share: float) -> pl.Expr | None:
    """An expression that moves each `day` within 3 days of a month's end (or start) onto that day.
    None unless at least the fraction `share` of the dates are that near, and some would move.
    """
    for edge in (_day.dt.month_end(), _day.dt.month_start()):
        distance = (edge - _day).dt.total_days().abs()
        is_near = distance <= _MAX_DAYS
        fits = (is_near.mean() >= share) & (is_near & (distance > 0)).any()
        if events.select(fits).item():
            return pl.when(is_near).then(edge).otherwise(_day)
    return None
