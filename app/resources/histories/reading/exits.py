"""Reads defaults and withdrawals that a history records in separate columns, such as `Default date`
or `Valid to`.
"""

import re
from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from app.core.problems import InvalidInput
from app.core.warning_codes import Severity, WarningCode
from app.resources.histories.reading.columns import names_end, names_rating_end
from app.resources.histories.reading.content import holds_calendar_dates
from app.resources.histories.reading.neighbours import ahead
from app.resources.histories.reading.times import counts_time, days_after_start
from app.risk.history.events import EXPIRY
from app.risk.history.grades import Grades
from app.risk.history.observations import UNRATED
from app.tables import Table, read_dates
from app.tables.dates import holds_dates
from app.tables.grid import blanked, row_list
from app.tables.headers import words
from app.tables.options import option_needed
from app.tables.text import FALSE, TRUE, available

_OPEN_END = r"9999|2999|4712|(?i)^(open|current|present|ongoing|active|now|inf(inity)?)$"
_DAYS_OF_GRACE = 31
# These may well fall on the day of the next rating, and yet end none.
_NO_END_OF_A_RATING = re.compile(
    r"watch|outlook|review|matur|fiscal|financial|\bfy|statem|report"
    r"|(year|quarter|month|period) end|end of (the )?(year|quarter|month|period)"
)
_LOOKS_AHEAD = re.compile(r"(?i)12|1 ?y|next|within|horizon|target")


def spell_ends(
    table: Table, columns: dict[str, tuple[str, ...]], keys: pl.DataFrame, period: float | None
) -> pl.Series | None:
    """The last day on which each row's rating is valid, or None if no column gives it.

    A column that is detected is recorded as `columns["until"]`. `keys` has each row's obligor
    (`name`) and date (`day`).
    """
    start = columns["date"][-1]
    table = _with_date_order(table, start, keys["day"])
    if "until" in columns:
        (header,) = columns["until"]
        ends = _last_days(table, header, start, period)
        table.refuse(ends < keys["day"], header, "is before the rating's date")
        return ends
    unread = [] if "until" in table.options.columns else table.other_columns(columns)
    for header in unread:
        name = " ".join(words(header))
        is_plain = names_rating_end(header, start)
        is_named = is_plain or names_end(header)
        is_time = is_named and counts_time(table, start)
        if _NO_END_OF_A_RATING.search(name) or not (is_time or has_dates(table, header, is_named)):
            continue
        trial = replace(table, warnings=[])
        try:
            ends = _last_days(trial, header, start, period)
        except InvalidInput:
            continue
        if _are_ends(keys.with_columns(end=ends), is_plain):
            columns["until"] = (header,)
            if not is_plain:
                table.warn(
                    WarningCode.COLUMN_ASSUMED,
                    f"{header!r} was read as the end of each rating, as the obligor's next one "
                    "mostly starts there. If it is not, give column=until:.",
                    Severity.MEDIUM,
                )
            table.warnings.extend(one for one in trial.warnings if one not in table.warnings)
            return ends
    return None


def _with_date_order(table: Table, start: str, days: pl.Series) -> Table:
    """Set the table's `date_order` option from how the column `start` was parsed into `days`. End
    dates may be too few to show whether the day or the month comes first.
    """
    first = table.cells[start].head(1000).str.extract(r"^(\d\d?)[-/.]\d").cast(pl.Int8)
    days = days.head(1000)
    telling = (first.is_not_null() & (days.dt.day() != days.dt.month())).arg_true()
    if table.options.date_order or telling.is_empty():
        return table
    is_day = first[telling[0]] == days[telling[0]].day
    return replace(table, options=replace(table.options, date_order="dmy" if is_day else "mdy"))


def has_dates(table: Table, header: str, is_named: bool) -> bool:
    """Whether a column holds dates, ignoring open-ended marks such as `9999-12-31` or `current`.
    With `is_named` (the header suggests an end date), Excel serial dates count too.
    """
    cells = table.cells[header].drop_nulls().head(1000)
    closed = replace(table, cells=cells.filter(~cells.str.contains(_OPEN_END)).to_frame())
    return (holds_dates if is_named else holds_calendar_dates)(closed, header)


def _are_ends(rows: pl.DataFrame, is_plain: bool) -> bool:
    """Whether the `end` column of `rows` plausibly holds the date on which each rating ends.

    No end may precede its row's date, and some must be later. Unless the header clearly names a
    rating's end (`is_plain`), at least 60% of the obligors' next ratings must also start on that
    date or the day after.
    """
    length = (rows["end"] - rows["day"]).dt.total_days()
    if (length < 0).any() or not (length > 0).any():
        return False
    if is_plain:
        return True
    rows = rows.filter(pl.col("name").is_in(rows["name"].head(2000).implode())).sort("name", "day")
    followed = rows.with_columns(following=ahead(pl.col("day"), 1)).drop_nulls("following")
    gaps = (followed["following"] - followed["end"]).dt.total_days()
    return len(gaps) > 0 and gaps.is_between(0, 1).sum() >= 0.6 * len(gaps)


def _last_days(table: Table, header: str, start: str, period: float | None) -> pl.Series:
    """Parse a column of rating end dates, taking the last day of each period: `2013` gives 31
    December 2013. Open ends give null.
    """
    if counts_time(table, start):
        return days_after_start(table, header, period, start)
    return read_dates(_without_open_ends(table, header), header).last_days


def _without_open_ends(table: Table, header: str) -> Table:
    """A table of the column `header` alone, with marks of an open end, such as the year 9999,
    replaced by null.
    """
    cells = table.cells[header]
    return replace(table, cells=blanked(cells, cells.str.contains(_OPEN_END)).to_frame())


def with_defaults(
    actions: pl.DataFrame,
    table: Table,
    columns: Mapping[str, tuple[str, ...]],
    grades: Grades,
    next_grades: pl.Series | None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Read a history's separate column of default dates or default flags, if it has one. Returns
    the rating actions, and a default event for each default date.

    If the user chose the flag column, flagged rows become defaults. Otherwise a flag beside a
    non-default rating raises an error that asks what it means, unless the row's next rating
    (`next_grades`) is default.
    """
    if "defaulted" not in columns:
        return actions, actions.clear()
    (header,) = columns["defaulted"]
    if not holds_dates(table.keep(available(table, header).is_not_null()), header):
        flagged = _flagged(actions, table, header, grades)
        if "defaulted" in table.options.columns:
            return actions.with_columns(
                actions["grade"].set(flagged, grades.default)
            ), actions.clear()
        if next_grades is not None:
            flagged &= next_grades.ne_missing(grades.default)
        _ask_about_flags(table, header, flagged, "until" in columns)
        return actions, actions.clear()
    days = read_dates(_without_open_ends(table, header), header).values
    defaults = _exits(actions.with_columns(day=days).drop_nulls("day"), grades.default)
    table.warn(WarningCode.EXITS_READ, f"{defaults.height:,} defaults were read from {header!r}.")
    return actions, defaults


def _exits(actions: pl.DataFrame, grade: int) -> pl.DataFrame:
    distinct = actions.unique(["name", "day"], keep="first", maintain_order=True)
    return distinct.with_columns(grade=pl.lit(grade, actions.schema["grade"]))


def _flagged(actions: pl.DataFrame, table: Table, header: str, grades: Grades) -> pl.Series:
    """A mask of the rows whose default flag is set although their rating is not default."""
    marks = available(table, header).str.to_lowercase()
    if "defaulted" in table.options.columns:
        table.refuse(~marks.is_in([*TRUE, *FALSE]), header, "is neither a date nor yes or no")
    return marks.is_in(TRUE).fill_null(False) & (actions["grade"] != grades.default)


def _ask_about_flags(table: Table, header: str, flagged: pl.Series, has_ends: bool) -> None:
    """If any row is `flagged`, ask the user whether the flag means default on the row's date or
    during the following period, as it does in samples for PD models.
    """
    if not flagged.any():
        return
    rows = table.rows.filter(flagged)
    now, later = f"defaulted:{header}", f"next:{header}"
    ways = (later, now) if has_ends or _LOOKS_AHEAD.search(header) else (now, later)
    raise option_needed(
        f"The column {header!r} marks a default beside another rating in {row_list(rows)}. If it "
        f"means default on the row's date, give column={now}, and if by the end of the row's "
        f"period or spell, column={later}. To go by the ratings alone, give column=defaulted:.",
        "column",
        (*ways, "defaulted:"),
        row=rows[0],
        column=header,
    )


def with_endings(
    spells: pl.DataFrame, known: pl.DataFrame, table: Table, header: str, grades: Grades
) -> pl.DataFrame:
    """Return the `known` events, plus a withdrawal for each rating that ends without a new one
    starting within a month.

    `spells` are rating events with their last valid day in the column `end`.
    """
    starts = known.select("name", "day").unique().sort("name", "day")
    starts = starts.with_columns(following=ahead(pl.col("day"), 1))
    following = spells.join(starts, ["name", "day"], "left", maintain_order="left")["following"]
    ends, last = spells["end"], known["day"].max()
    is_open = ((following - ends).dt.total_days() > _DAYS_OF_GRACE).fill_null(True)
    lapsed = is_open & spells["grade"].is_between(0, grades.default - 1)
    ended = spells.drop("end").with_columns(day=ends.dt.offset_by("1d"))
    withdrawals = _exits(ended.filter(lapsed & ends.is_not_null()), UNRATED)
    if within := (withdrawals["day"] <= last).sum():
        table.warn(
            WarningCode.EXITS_READ,
            f"{within:,} ratings end by {header!r} with no new one within a month, and "
            "were read as withdrawn. To let them hold, give column=until:.",
        )
    if later := (lapsed & (ends > last)).sum():
        table.warn(
            WarningCode.ENDS_BEYOND_HISTORY,
            f"The history ends with its last new rating, on {last!s}. {later:,} ratings end "
            f"later by {header!r}, and that time counts only in a window with a later `end`.",
        )
    return pl.concat(
        events.with_columns(pl.lit(events is withdrawals).alias(EXPIRY))
        for events in (known, withdrawals)
    )
