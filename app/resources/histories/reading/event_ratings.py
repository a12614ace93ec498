"""Converts the rating labels in a file of rating actions to indices on the rating scale (grade
codes), and reports the labels that are not recognised.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from app.core.problems import Checks, InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.resources.histories.reading.agencies import agency_names
from app.resources.histories.reading.content import holds_ratings
from app.resources.histories.reading.rating_actions import with_actions
from app.resources.histories.schemas import HistoryOptions, UnknownRatings
from app.resources.matrices.reading.labels import (
    NO_RATING,
    Codes,
    are_own_grades,
    coded,
    codes_in,
    refuse_unknown,
)
from app.risk.history.grades import Grades, Notation
from app.risk.ratings.grade_order import suggested_order
from app.risk.ratings.local_scales import look_own
from app.tables import Limits, Table
from app.tables.grid import row_list
from app.tables.options import option_needed
from app.tables.text import available

_LIKELY_EXITS = {
    "default": re.compile(r"(?i)default|bankrupt|insolv|ausfall|charge.?off|writ\w+.?off|^np[el]$"),
    "withdrawn": re.compile(r"(?i)paid|matured|closed|exit|expired|redeemed|censored|suspended"),
}


@dataclass(frozen=True)
class RowGrades:
    """The rating scale of a file of rating actions, with the index on that scale of each label and
    of each row's rating.
    """

    grades: Grades
    spellings: Codes
    codes: pl.Series
    """Each row's rating as an index on the scale, best first. Default follows the last grade, and a
    withdrawal is `UNRATED`. Null if the row has neither a known rating nor an action that means
    default or withdrawal.
    """
    warnings: list[ResultWarning]


def row_grades(
    table: Table,
    columns: Mapping[str, Sequence[str]],
    query: HistoryOptions,
    limits: Limits,
    beside: Sequence[str] = (),
) -> RowGrades:
    """Determine a history file's rating scale, and the index on that scale of each row's rating.

    `beside` names further columns, such as next ratings, whose labels the scale must include.
    Warnings are returned in the result and not added to the table.
    """
    table, header = replace(table, warnings=[]), columns["rating"][0]
    grades, spellings = coded(table, [header, *beside], query.notation(), limits)
    codes = codes_in(table, header, spellings)
    if "action" in columns:
        codes = with_actions(codes, table, columns["action"][0], grades)
    return RowGrades(grades, spellings, codes, table.warnings)


def check_labels(
    table: Table, columns: Mapping[str, Sequence[str]], graded: RowGrades, query: HistoryOptions
) -> None:
    """Refuse a rating column that holds no ratings, or that holds unknown labels unless
    `unknown_ratings=skip` is set.
    """
    header, codes = columns["rating"][0], graded.codes
    unknown = codes.is_null() & available(table, header).is_not_null()
    has_rating = codes.is_between(0, graded.grades.default - 1).any()
    if not has_rating and not unknown.any():
        detail = f"The column {header!r} holds no rating."
        others = [name for name in table.headers if name != header and holds_ratings(table, name)]
        if others and "rating" not in table.options.columns:
            raise option_needed(
                detail, "column", (f"rating:{name}" for name in others), column=header
            )
        raise InvalidInput(detail, column=header)
    if has_rating and query.unknown_ratings == UnknownRatings.SKIP:
        return
    if has_rating and unknown.any() and "agency" in columns:
        # Ignore a source that gives no known rating at all, such as an analyst's score.
        agencies = agency_names(table, columns["agency"][0])
        unknown &= agencies.is_in(agencies.filter(codes.is_not_null()).unique().implode())
    refuse_labels(table, header, unknown, graded.spellings, query.notation(), not has_rating)


def refuse_labels(
    table: Table, header: str, unknown: pl.Series, codes: Codes, notation: Notation, own: bool
) -> None:
    """Raise one error for the cells marked `unknown`, if any, with the options that would fix them.

    Labels like `Bankrupt` or `Repaid` suggest `default=` or `withdrawn=`. The rest suggest
    `grades=` if they seem to be a bank's own (or `own` is set), and `unknown_ratings=skip`.
    """
    if not unknown.any():
        return
    checks, cells = Checks(), table.cells[header]
    labels = cells.filter(unknown).unique(maintain_order=True).to_list()
    for option, pattern in _LIKELY_EXITS.items():
        if exits := [label for label in labels if pattern.search(label) and "," not in label]:
            given = [*getattr(notation, option), *exits]
            notation = (
                replace(notation, default=given)
                if option == "default"
                else replace(notation, withdrawn=given)
            )
            labels = [label for label in labels if label not in exits]
            with checks.attempt():
                complaint = f"is not a rating. If it means {option}, say so with {option}="
                table.refuse(cells.is_in(exits), header, complaint, option, [",".join(given)])
    rest = unknown & cells.is_in(labels)
    with checks.attempt():
        if own or are_own_grades(codes, notation) or _extends_scale(labels, notation):
            refuse_unknown(table, rest, header, codes, notation)
        hint = f"{NO_RATING}. To leave such rows out, give unknown_ratings=skip"
        table.refuse(rest, header, hint, "unknown_ratings", ["skip"])
    checks.conclude()


def _extends_scale(labels: Sequence[str], notation: Notation) -> bool:
    """Whether the unknown `labels` fit into the order of the grades that the user gave, and so are
    more likely further grades than typing errors.
    """
    return bool(notation.grades and suggested_order([*notation.own_grades(), *labels]))


def warn_of_skipped_rows(table: Table, header: str, codes: pl.Series) -> dict[str, int]:
    """Warn of the rows that are skipped for a missing or unknown rating, and return the number of
    each.
    """
    missing = codes.is_null() & available(table, header).is_null()
    unknown = codes.is_null() & ~missing
    if unknown.any():
        labels = listing(table.cells[header].filter(unknown).unique(maintain_order=True))
        rows = row_list(table.rows.filter(unknown))
        table.warn(WarningCode.UNKNOWN_RATINGS, f"Left out, as {labels} are not ratings: {rows}.")
    if missing.any():
        rows = row_list(table.rows.filter(missing))
        table.warn(WarningCode.MISSING_RATINGS, f"Left out for want of a rating: {rows}.")
    return {"missing_ratings": int(missing.sum()), "unknown_ratings": int(unknown.sum())}


def warn_of_likely_default(
    table: Table, events: pl.DataFrame, grades: Grades, query: HistoryOptions
) -> None:
    """Warn if default seems to be misidentified on a bank's own scale: obligors move on from a `D`
    that was read as default, or there is no default and nobody leaves the last grade.
    """
    has_default = (events["grade"] == grades.default).any()
    is_lettered = not (grades.own or query.rating_scale) and look_own(grades.labels)
    if query.default or not (is_lettered if has_default else grades.own):
        return
    last, grade = grades.default - 1, pl.col("grade")
    goes_on = pl.col("obligor") == pl.col("obligor").shift(-1)
    moves = events.select(grade, to=pl.when(goes_on).then(grade.shift(-1))).drop_nulls()
    moves = moves.filter(grade != pl.col("to"), pl.col("to") >= 0)
    if has_default:
        if (moves["grade"] == grades.default).any():
            table.warn(
                WarningCode.GRADES_LOOK_OWN,
                "The ratings look like a bank's own letters, and obligors move on from D, which "
                "was read as default. Settle it with rating_scale=own or rating_scale=agency.",
            )
    elif last and (moves["to"] == last).any() and not (moves["grade"] == last).any():
        table.warn(
            WarningCode.DEFAULT_NOT_NAMED,
            f"No label means default, and nobody leaves the last grade. If {grades.labels[-1]!r} "
            f"is default, give default={grades.labels[-1]}.",
        )
