"""The grade of each row of rating actions, and what to ask about labels that are none."""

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
from app.resources.histories.schemas import HistoryOptions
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
from app.tables.options import question
from app.tables.text import available

_LIKELY_EXITS = {
    "default": re.compile(r"(?i)default|bankrupt|insolv|ausfall|charge.?off|writ\w+.?off|^np[el]$"),
    "withdrawn": re.compile(r"(?i)paid|matured|closed|exit|expired|redeemed|censored|suspended"),
}


@dataclass(frozen=True)
class RowGrades:
    grades: Grades
    spellings: Codes
    codes: pl.Series
    """For each row. Null where it has no rating, and no action that ends one."""
    warnings: list[ResultWarning]


def row_grades(
    table: Table,
    columns: Mapping[str, Sequence[str]],
    query: HistoryOptions,
    limits: Limits,
    beside: Sequence[str] = (),
) -> RowGrades:
    """`beside` names more columns whose ratings belong on the scale. The table gets no warning."""
    table, header = replace(table, warnings=[]), columns["rating"][0]
    grades, spellings = coded(table, [header, *beside], query.notation(), limits)
    codes = codes_in(table, header, spellings)
    if "action" in columns:
        codes = with_actions(codes, table, columns["action"][0], grades)
    return RowGrades(grades, spellings, codes, table.warnings)


def check_labels(
    table: Table, columns: Mapping[str, Sequence[str]], graded: RowGrades, query: HistoryOptions
) -> None:
    header, codes = columns["rating"][0], graded.codes
    unknown = codes.is_null() & available(table, header).is_not_null()
    has_rating = codes.is_between(0, graded.grades.default - 1).any()
    if not has_rating and not unknown.any():
        detail = f"The column {header!r} holds no rating."
        others = [name for name in table.headers if name != header and holds_ratings(table, name)]
        if others and "rating" not in table.options.columns:
            raise question(detail, "column", (f"rating:{name}" for name in others), column=header)
        raise InvalidInput(detail, column=header)
    if has_rating and query.unknown_ratings == "skip":
        return
    if has_rating and unknown.any() and "agency" in columns:
        # A source none of whose marks is a rating, such as an analyst's score, is no agency.
        agencies = agency_names(table, columns["agency"][0])
        unknown &= agencies.is_in(agencies.filter(codes.is_not_null()).unique().implode())
    refuse_labels(table, header, unknown, graded.spellings, query.notation(), not has_rating)


def refuse_labels(
    table: Table, header: str, unknown: pl.Series, codes: Codes, notation: Notation, own: bool
) -> None:
    """Ask at once which labels are exits, and for the order of the rest or leave to skip them."""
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
    """A label that has a place in the order of the given grades is likelier a grade than a slip."""
    return bool(notation.grades and suggested_order([*notation.own_grades(), *labels]))


def note_skipped(table: Table, header: str, codes: pl.Series) -> dict[str, int]:
    """Warn of the rows without a grade, and count them."""
    missing = codes.is_null() & available(table, header).is_null()
    unknown = codes.is_null() & ~missing
    if unknown.any():
        labels = listing(table.cells[header].filter(unknown).unique(maintain_order=True))
        rows = row_list(table.rows.filter(unknown))
        table.note(WarningCode.UNKNOWN_RATINGS, f"Left out, as {labels} are not ratings: {rows}.")
    if missing.any():
        rows = row_list(table.rows.filter(missing))
        table.note(WarningCode.MISSING_RATINGS, f"Left out for want of a rating: {rows}.")
    return {"missing_ratings": int(missing.sum()), "unknown_ratings": int(unknown.sum())}


def note_likely_default(
    table: Table, events: pl.DataFrame, grades: Grades, query: HistoryOptions
) -> None:
    """A bank's last grade is often its mark of default, and its D often is none.

    Either shows in whether obligors leave that grade.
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
            table.note(
                WarningCode.GRADES_LOOK_OWN,
                "The ratings look like a bank's own letters, and obligors move on from D, which "
                "was read as default. Settle it with rating_scale=own or rating_scale=agency.",
            )
    elif last and (moves["to"] == last).any() and not (moves["grade"] == last).any():
        table.note(
            WarningCode.DEFAULT_NOT_NAMED,
            f"No label means default, and nobody leaves the last grade. If {grades.labels[-1]!r} "
            f"is default, give default={grades.labels[-1]}.",
        )
