"""The rules that turn a file's rating actions into one event per obligor and day."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from app.core.choices import Choice
from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.history.events import COVARIATE_PREFIX, EventHistory, changes, expiries
from app.risk.history.grades import Grades
from app.risk.history.observations import UNRATED
from app.risk.numerics.arrays import Flags


class SameDay(Choice):
    """Which row counts where a file gives an obligor different ratings on one day."""

    WORST = "worst"
    """Keep the obligor's worst row of the day: default, else a withdrawal, else the lowest
    rating."""
    LAST = "last"
    """Of an obligor's rows for one day, keep the last in the file."""
    FIRST = "first"
    """Of an obligor's rows for one day, keep the first in the file."""


NO_SECTOR = "Unassigned"
"""The sector of obligors that have none, in a file where others do."""

_WHO_WINS: dict[SameDay, str] = {
    SameDay.WORST: "Default wins, then withdrawal, then the lowest rating",
    SameDay.LAST: "The file's last row wins",
    SameDay.FIRST: "The file's first row wins",
}
_MONTH = pl.col("day").dt.year() * 12 + pl.col("day").dt.month()


@dataclass(frozen=True)
class Cleaned:
    """A cleaned history of rating events, with a report of what the cleaning did."""

    history: EventHistory
    rules: dict[str, int]
    """The number of the file's rows in each cleaning category, such as `duplicates` or
    `migrations`. No row counts twice. `lapses` instead counts the withdrawals that were added for
    ratings not renewed in time.
    """
    warnings: list[ResultWarning]
    late_ends: int = 0
    """The number of ratings whose end date in the file lies after the history's last rating action.
    These ends are not counted in `rules`, and matter only to an analysis that runs beyond that
    action.
    """


def clean_events(
    actions: pl.DataFrame,
    grades: Grades,
    same_day: SameDay = SameDay.WORST,
    valid_months: int | None = None,
) -> Cleaned:
    """Turn a file's rating actions into a history with one event per obligor and day.

    `actions` has the columns `name`, `day` and `grade` (a code of `grades`), and may have `sector`
    (text) and covariates named with `COVARIATE_PREFIX`. A rating that is not renewed within
    `valid_months` lapses, as if withdrawn.
    """
    events, rules = _one_per_day(actions, grades, same_day)
    events, sectors, warnings = _with_gaps_filled(events)
    is_late = events["day"] > events["day"].filter(~expiries(events)).max()
    late = events.filter(is_late)
    if late.height:
        events = events.filter(~is_late)
    if valid_months is None:
        warnings += _snapshot_warnings(events, grades)
        lapses = events.clear()
    else:
        lapses = _lapses(events, grades, valid_months)
    filed = np.ones(events.height, dtype=bool)
    if lapses.height:
        events = pl.concat([events, lapses]).with_row_index().sort("obligor", "day")
        filed = events.drop_in_place("index").to_numpy() < len(filed)
    rules |= _classified(events, filed, grades) | {"lapses": lapses.height}
    if late.height:
        events = pl.concat([events, late]).sort("obligor", "day")
    history = EventHistory(events, grades, sectors)
    return Cleaned(history, rules, warnings + _rule_warnings(rules, same_day), late.height)


def _one_per_day(
    actions: pl.DataFrame, grades: Grades, same_day: SameDay
) -> tuple[pl.DataFrame, dict[str, int]]:
    """Keep the one row per obligor and day that `same_day` chooses, sorted by obligor and day.

    Obligors are numbered as they first appear. Also returns the counts of the rows dropped.
    """
    first_row = actions.with_row_index().select(pl.col("index").min().over("name")).to_series()
    row = np.arange(actions.height)
    obligor = np.cumsum(first_row.to_numpy() == row)[first_row.to_numpy()] - 1
    day = actions["day"].cast(pl.Int64).to_numpy()
    occasion = obligor * (np.ptp(day) + 1) + day - day.min()
    grade = actions["grade"].to_numpy().astype(np.int64)
    severity = np.where(grade == UNRATED, 2 * grades.default - 1, 2 * grade)
    order = np.argsort(occasion * (2 * grades.default + 1) + severity, kind="stable")

    opens = changes(occasion[order])
    distinct = int((opens | changes(grade[order])).sum())
    starts = np.flatnonzero(opens)
    if same_day == SameDay.WORST:
        winners = order[np.roll(opens, -1)]
    else:
        winners = (np.maximum if same_day == SameDay.LAST else np.minimum).reduceat(order, starts)
    events = actions.with_columns(obligor=pl.Series(obligor, dtype=pl.Int32))[winners]
    rules = {"duplicates": len(row) - distinct, "same_day_conflicts": distinct - len(starts)}
    return events, rules


def _with_gaps_filled(
    events: pl.DataFrame,
) -> tuple[pl.DataFrame, tuple[str, ...], list[ResultWarning]]:
    """Fill each blank sector or covariate with the obligor's last value, and number the sectors.

    Returns the events, the sectors' names, and warnings.
    """
    arrives = changes(events["obligor"].to_numpy())
    covariates = [name for name in events.columns if name.startswith(COVARIATE_PREFIX)]
    events = events.with_columns(_carried(events[name], arrives) for name in covariates)
    if "sector" not in events.columns or events["sector"].null_count() == events.height:
        return events.with_columns(sector=pl.lit(0, pl.Int32)), (), []

    # Unlike a covariate, a sector first given later also holds for the rows before.
    sector = _carried(events["sector"], arrives)
    sector = _carried(sector.reverse(), np.roll(arrives, -1)[::-1]).reverse()
    warnings = []
    if blank := int((sector.is_null().to_numpy() & arrives).sum()):
        detail = f"{blank:,} obligors have no sector, and are put in {NO_SECTOR!r}."
        warnings.append(ResultWarning(WarningCode.SECTOR_MISSING, detail))
    sector = sector.fill_null(NO_SECTOR)
    sectors, index, respelled = index_sectors(sector)
    return events.with_columns(sector=index), sectors, warnings + respelled


def index_sectors(sector: pl.Series) -> tuple[tuple[str, ...], pl.Series, list[ResultWarning]]:
    """The distinct sectors in alphabetical order, each row's index among them, and warnings.

    Spellings that differ only in case or a final dot are one sector.
    """
    spellings: Sequence[str] = sector.unique(maintain_order=True).to_list()
    plain = {spelling: spelling.casefold().rstrip(".") for spelling in spellings}
    names = {plain[spelling]: spelling for spelling in reversed(spellings)}
    places = {name: index for index, name in enumerate(sorted(names))}
    indices = {spelling: places[plain[spelling]] for spelling in spellings}
    warnings = []
    if len(names) < len(spellings):
        merged = [f"{one} = {names[plain[one]]}" for one in spellings if one != names[plain[one]]]
        detail = f"Read as one sector, as only case or a final dot differs: {listing(merged)}."
        warnings.append(ResultWarning(WarningCode.SECTORS_MERGED, detail))
    index = sector.replace_strict(indices, return_dtype=pl.Int32)
    return tuple(names[name] for name in places), index, warnings


def _carried(column: pl.Series, arrives: Flags) -> pl.Series:
    """Fill each null with the same obligor's previous value. Rows are sorted by obligor, and
    `arrives` marks each obligor's first row.
    """
    if not column.null_count():
        return column
    known = column.is_not_null().to_numpy() | arrives
    return column.gather(np.maximum.accumulate(np.where(known, np.arange(len(column)), 0)))


def _is_rated(grades: Grades) -> pl.Expr:
    return pl.col("grade").is_between(0, grades.default - 1)


def _months_to_next() -> pl.Expr:
    """The calendar months from each event to its obligor's next; null at the obligor's last."""
    return pl.when(pl.col("obligor") == pl.col("obligor").shift(-1)).then(_MONTH.shift(-1) - _MONTH)


def _lapses(events: pl.DataFrame, grades: Grades, valid_months: int) -> pl.DataFrame:
    """A withdrawal event for each rating that is not renewed within `valid_months`.

    Renewal on any day in the month of expiry is in time, since month ends fall on different days.
    """
    stale = (_months_to_next() > valid_months).fill_null(True)
    expiring = events.filter(_is_rated(grades) & stale).with_columns(
        day=pl.col("day").dt.offset_by(f"{valid_months}mo"),
        grade=pl.lit(UNRATED, events.schema["grade"]),
    )
    return expiring.filter(pl.col("day") <= events["day"].max())


def _snapshot_warnings(events: pl.DataFrame, grades: Grades) -> list[ResultWarning]:
    """A warning if the file looks like regular snapshots from which obligors vanish without a
    withdrawal. Their last ratings would be taken to hold for ever."""
    steps = events.select(
        gap=_months_to_next(),
        repeated=pl.col("grade") == pl.col("grade").shift(-1),
        early=_is_rated(grades) & (_MONTH.max() > _MONTH),
    )
    followed = steps.drop_nulls("gap")
    vanished = steps.filter(pl.col("gap").is_null())["early"].sum()
    if not vanished or followed.height < 10:
        return []
    usual = int(np.median(followed["gap"].to_numpy()))
    if not usual or (followed["gap"] == usual).sum() < 0.9 * followed.height:
        return []
    if followed["repeated"].sum() < followed.height / 2:
        return []
    detail = (
        f"The file looks like snapshots taken every {usual} months, and {vanished:,} obligors stop "
        "appearing without a withdrawal. Their last ratings are taken to hold for ever, which "
        f"understates every move. Upload it with valid_months={usual} to censor them."
    )
    return [ResultWarning(WarningCode.SNAPSHOTS, detail)]


def _classified(events: pl.DataFrame, filed: Flags, grades: Grades) -> dict[str, int]:
    """Count the events by kind: first ratings, migrations, defaults and so on. Only those that
    `filed` flags as coming from the file are counted."""
    grade = events["grade"].to_numpy()
    first = changes(events["obligor"].to_numpy())
    default, withdrawn = grade == grades.default, grade == UNRATED
    rated = ~default & ~withdrawn
    was_rated, was_default, was_withdrawn = (
        np.roll(flags, 1) & ~first for flags in (rated, default, withdrawn)
    )
    kinds = {
        "first_ratings": rated & first,
        "migrations": rated & was_rated & changes(grade),
        "affirmations": rated & was_rated & ~changes(grade),
        "defaults": default & was_rated,
        "withdrawals": withdrawn & was_rated,
        "re_entries": rated & was_withdrawn,
        "re_ratings_after_default": rated & was_default,
        "defaults_while_unrated": default & (first | was_withdrawn),
        "repeated_exits": (default & was_default) | (withdrawn & ~was_rated),
    }
    return {name: int((flags & filed).sum()) for name, flags in kinds.items()}


def _rule_warnings(rules: dict[str, int], same_day: SameDay) -> list[ResultWarning]:
    details = {
        WarningCode.DUPLICATES: "rows repeat an obligor's date and rating, and are counted once.",
        WarningCode.SAME_DAY_CONFLICTS: "rows give an obligor a second, different rating on one "
        f"date. {_WHO_WINS[same_day]}; see the option `same_day`.",
        WarningCode.DEFAULTS_WHILE_UNRATED: "defaults have no rating just before them (they come "
        "first, or after a withdrawal), and are not counted as transitions.",
        WarningCode.LAPSES: "ratings were not renewed in time, and are censored like withdrawals.",
    }
    return [
        ResultWarning(rule, f"{rules[rule]:,} {detail}")
        for rule, detail in details.items()
        if rules[rule]
    ]
