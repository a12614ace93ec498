"""Reads a history's column of next or prior ratings, which adds events on dates that have no row.

In a yearly panel, an obligor that defaults has no row for the following year. Its default appears
only in the column of next ratings, and would be lost without it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from app.core.choices import Choice
from app.core.warning_codes import Severity, WarningCode
from app.resources.histories.reading.columns import names_next, names_prior
from app.resources.histories.reading.content import holds_flags, holds_labels
from app.risk.history.grades import Grades
from app.risk.history.observations import UNRATED
from app.risk.numerics.months import whole_months
from app.tables import Table
from app.tables.options import option_needed
from app.tables.text import available


class NeighbourSide(Choice):
    """Whether a column holds each row's next rating or its prior one."""

    NEXT = "next"
    PRIOR = "prior"


_SIGN = {NeighbourSide.NEXT: 1, NeighbourSide.PRIOR: -1}
_SAMPLED_OBLIGORS = 2000
_STRAY_MISSES = 2
_DAYS_A_MONTH = 30.5
_day, _grade, _rating, _other = map(pl.col, ("day", "grade", "rating", "other"))


@dataclass(frozen=True)
class Neighbour:
    """A column that gives each row's next or prior rating."""

    side: NeighbourSide
    header: str
    months: int | None
    """The months between a row's date and the rating in this column. None if that rating applies
    from the row's end date.
    """
    step: int
    """The usual number of months between an obligor's consecutive rows."""
    is_flag: bool
    """Whether the column holds default flags and not ratings."""


def ahead(column: pl.Expr, rows: int) -> pl.Expr:
    """The value of `column` in the same obligor's row that is `rows` further down (up, if
    negative), or null. The frame must be sorted by obligor (`name`) and date (`day`).
    """
    return pl.when(pl.col("name") == pl.col("name").shift(-rows)).then(column.shift(-rows))


def find_neighbours(
    table: Table, columns: dict[str, tuple[str, ...]], keys: pl.DataFrame, period: float | None
) -> list[Neighbour]:
    """Find the columns of next and prior ratings, and return those that add events to the history.

    Each one found is recorded in `columns` as `next` or `prior`. `keys` has each row's obligor
    (`name`) and date (`day`).
    """
    ratings = table.cells[columns["rating"][0]]
    named = [columns[side][0] for side in _SIGN if side in columns]
    unread = table.other_columns(columns)
    found = []
    for header in (*named, *(name for name in unread if holds_labels(table, name, ratings))):
        rows = keys.with_columns(rating=_plain(ratings), other=_plain(available(table, header)))
        sampled = rows.filter(pl.col("name").is_in(rows["name"].head(_SAMPLED_OBLIGORS).implode()))
        sampled = sampled.sort("name", "day")
        step = _step(sampled)
        for side in _SIGN:
            is_free = side not in (*columns, *table.options.columns) and header not in named
            if columns.get(side) == (header,) or (is_free and _fits(sampled, header, side, step)):
                columns[side.value] = (header,)
                found.append(_neighbour(table, columns, side, rows, sampled, period))
                break
    return [neighbour for neighbour in found if neighbour]


def _plain(labels: pl.Series) -> pl.Series:
    """Strip a trailing `.0` from numeric grades, so that `3.0` in one column matches `3` in
    another.
    """
    return labels.str.strip_suffix(".0")


def _step(rows: pl.DataFrame) -> int | None:
    """The usual number of months between an obligor's rows, or None if the dates are irregular."""
    months = _day.dt.year() * 12 + _day.dt.month()
    gaps = rows.select(ahead(months, 1) - months).to_series()
    gaps = gaps.filter(gaps > 0)
    usual = gaps.mode().min()
    if isinstance(usual, int) and usual <= 12 and (gaps == usual).sum() >= 0.7 * len(gaps):
        return usual
    return 12 if rows["day"].dt.strftime("%m%d").n_unique() == 1 else None


def _agreements(rows: pl.DataFrame, shift: int) -> tuple[int, int]:
    """Test a possible column of next or prior ratings (`other`) against the obligor's actual rating
    `shift` rows later (earlier, if negative). Returns the numbers of matches and mismatches.

    Rows where both equal the row's own rating are not counted, since they prove nothing.
    """
    there = ahead(_rating, shift)
    moved = (there != _rating) | (_other != _rating)
    same = rows.select(pl.when(moved).then(_other == there)).to_series().drop_nulls()
    return int(same.sum()), int((~same).sum())


def _shifts(step: int | None) -> tuple[int, ...]:
    """The numbers of rows to look ahead or back when checking a column of next or prior ratings, in
    a panel whose rows are `step` months apart.

    They are 1 and, if `step` divides 12, the rows in a year: (1, 4) for quarterly data.
    """
    return (1, 12 // step) if step and 12 % step == 0 else (1,)


def _fits(rows: pl.DataFrame, header: str, side: NeighbourSide, step: int | None) -> bool:
    """Whether the column `header` holds each obligor's next or prior rating, as `side` says. Its
    cells (`other` in `rows`) are compared with the obligor's later or earlier rows.

    A header that names this side, such as `Next rating`, is accepted unless the mismatches exceed
    both 2 and the matches. A header that names only the opposite side is rejected whatever the
    agreement. Any other needs over 90% agreement.
    """
    tallies = [_agreements(rows, _SIGN[side] * shift) for shift in _shifts(step)]
    if (names_next if side == NeighbourSide.NEXT else names_prior)(header):
        return any(misses <= max(hits, _STRAY_MISSES) for hits, misses in tallies)
    is_borne_out = any(hits > 9 * misses for hits, misses in tallies)
    return is_borne_out and not (names_next(header) or names_prior(header))


def _neighbour(
    table: Table,
    columns: Mapping[str, Sequence[str]],
    side: NeighbourSide,
    rows: pl.DataFrame,
    sampled: pl.DataFrame,
    period: float | None,
) -> Neighbour | None:
    header, sign, step = columns[side][0], _SIGN[side], _step(sampled)
    is_flag = holds_flags(table, header) and not holds_labels(table, header, rows["rating"])
    told = rows.sort("name", "day").filter(_other.ne_missing(ahead(_rating, sign)))
    if not told["other"].count():
        code = (
            WarningCode.NEIGHBOURS_READ
            if side == NeighbourSide.NEXT
            else WarningCode.OLD_RATINGS_UNUSED
        )
        table.warn(code, f"{header!r} only repeats the ratings of other rows.", Severity.LOW)
        return None
    if side == NeighbourSide.NEXT and "until" in columns:
        return Neighbour(side, header, None, 2, is_flag)
    # A log of changes dates no old rating, and leaves out those who kept theirs.
    is_log = not sampled.select((_other == _rating).any()).item() or step is None
    if side == NeighbourSide.PRIOR and ("until" in columns or (is_log and period is None)):
        moved = told.filter(_other != _rating).height
        table.warn(
            WarningCode.OLD_RATINGS_UNUSED,
            f"Each obligor is followed from its first row. {moved:,} moves from {header!r} are not "
            "counted, since it does not say since when the old rating was held. If it is the "
            "rating of one period before, give that period's length in years with period=.",
            Severity.MEDIUM if moved else Severity.LOW,
        )
        return None
    if period is not None:
        months = whole_months(period, "period")
    elif step is not None:
        tallies = {shift: _agreements(sampled, sign * shift) for shift in _shifts(step)}
        months = step * max(tallies, key=lambda shift: tallies[shift][0] - tallies[shift][1])
    else:
        raise option_needed(
            f"The column {header!r} holds later ratings, and the dates do not show how much later. "
            "Say it in years, as in period=1, or go by the rows' own ratings with column=next:.",
            "period",
            ("1", "0.5", "0.25", "0.0833"),
            row=table.header_row,
            column=header,
        )
    return Neighbour(side, header, months, min(step or months, months), is_flag)


def neighbour_events(
    table: Table,
    actions: pl.DataFrame,
    neighbour: Neighbour,
    codes: pl.Series,
    ends: pl.Series | None,
    grades: Grades,
) -> pl.DataFrame:
    """The rating events that a column of next or prior ratings adds to `actions`: ratings on dates
    for which the obligor has no row, and defaults that its next row does not show.

    `codes` has the column's ratings as indices on the scale, and `ends` each row's end date, if
    any.
    """
    days = ends if neighbour.months is None else _shifted(actions["day"], neighbour)
    told = actions.with_columns(day=days, grade=codes).drop_nulls(["day", "grade"]).sort("day")
    filed = actions.select("name", "day", filed=_grade, filed_day=_day).sort("day")
    both = told.join_asof(
        filed,
        on="day",
        by="name",
        strategy="nearest",
        tolerance=f"{int(neighbour.step * _DAYS_A_MONTH / 2)}d",
        check_sortedness=False,
    )
    if neighbour.months is None:  # a short spell's end is near its own start
        both = both.with_columns(filed=pl.when(pl.col("filed_day") >= _day).then("filed"))
    differs = pl.col("filed") != _grade
    # An obligor that is rated again by its next row has still defaulted before it.
    cured = differs & (_grade == grades.default) & (neighbour.side == NeighbourSide.NEXT)
    before = pl.min_horizontal(_day, pl.col("filed_day").dt.offset_by("-1d"))
    added = pl.concat(
        [both.filter(pl.col("filed").is_null()), both.filter(cured).with_columns(day=before)]
    ).select(actions.columns)
    conflicts = 0 if neighbour.is_flag else both.filter(differs & ~cured).height
    _warn_of_added_events(table, neighbour, added, conflicts, grades)
    return added


def _shifted(days: pl.Series, neighbour: Neighbour) -> pl.Series:
    """Shift dates to those that the next or prior rating refers to. A month's last day stays a last
    day.
    """
    later = days.dt.offset_by(f"{_SIGN[neighbour.side] * (neighbour.months or 0)}mo")
    return later.dt.month_end().zip_with(days == days.dt.month_end(), later)


def _warn_of_added_events(
    table: Table, neighbour: Neighbour, added: pl.DataFrame, conflicts: int, grades: Grades
) -> None:
    header, months = neighbour.header, neighbour.months
    side = "after" if neighbour.side == NeighbourSide.NEXT else "before"
    when = f"{months} months {side} the row's date" if months else "at the end of the row's spell"
    what = "who has defaulted" if neighbour.is_flag else "the rating"
    detail = (
        f"{header!r} was read as {what} {when}. That adds {added.height:,} ratings, of which "
        f"{(added['grade'] == grades.default).sum():,} are defaults, and an obligor counts as "
        "withdrawn after the last date that is known of it."
    )
    if neighbour.is_flag and months:
        detail += " A survivor without a later row is taken to have kept its rating."
    advice = " Give another interval, in years, with period=." if months else ""
    table.warn(
        WarningCode.NEIGHBOURS_READ,
        detail + advice,
        Severity.MEDIUM if neighbour.is_flag else Severity.LOW,
    )
    if conflicts:
        table.warn(
            WarningCode.RATINGS_DISAGREE,
            f"In {conflicts:,} rows, {header!r} differs from the rating in the obligor's row for "
            "that date, which was used.",
        )


def departures(events: pl.DataFrame, step: int, grades: Grades) -> pl.DataFrame:
    """Withdrawal events for obligors that drop out of a panel whose rows are `step` months apart.

    An obligor drops out if it has no further event within 1.5 steps of a rating, unless that rating
    is on the history's last date. The withdrawal is dated the day after the rating.
    """
    events = events.sort("name", "day")
    gap = (ahead(_day, 1) - _day).dt.total_days()
    return events.filter(
        _grade.is_between(0, grades.default - 1),
        (gap > 1.5 * step * _DAYS_A_MONTH).fill_null(True),
        _day < _day.max(),
    ).with_columns(day=_day.dt.offset_by("1d"), grade=pl.lit(UNRATED, events.schema["grade"]))
