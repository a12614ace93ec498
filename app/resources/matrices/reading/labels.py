"""Converts the rating labels in a matrix or history to grade codes, and reports unknown labels.

A grade code is the grade's index on the scale, best first. Default follows the last grade, and a
withdrawal is `UNRATED`.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from app.core.problems import Checks, listing
from app.core.warning_codes import Severity, WarningCode
from app.risk.history.grades import Grades, Notation, has_agency_letters
from app.risk.numerics.arrays import Ints
from app.risk.ratings.scale import DEFAULT
from app.tables import Limits, Table, read_ratings
from app.tables.options import option_needed

Codes = Mapping[str, int | None]
"""Maps each rating label in a file to its index on the rating scale, or to None if it is not
recognised. Default follows the last grade, and a withdrawal is `UNRATED`.
"""

NO_RATING = (
    "is not a rating. For a bank's own grades give their order, best first, as in grades=1,2,3, "
    "and name the marks of default and withdrawal with default= and withdrawn="
)
MAX_GRADES = 200
_MAX_LABEL_LENGTH = 60
# A rating without its outlook or watch. `BBB` and `BBB *-` are plainly one rating.
_BARE = re.compile(r"(?i)\b[abc]+(?: ?\((?:high|low)\)|[-+−–123hl])?")


def coded(
    table: Table, headers: Sequence[str], notation: Notation, limits: Limits
) -> tuple[Grades, dict[str, int | None]]:
    """The rating scale found in the columns `headers`, and a map from each label in those columns
    to its index on the scale (None for an unknown label).
    """
    spellings = [
        read_ratings(table, header, limits).drop_nulls().unique(maintain_order=True)
        for header in headers
    ]
    return read_labels(table, pl.concat(spellings).unique(maintain_order=True).to_list(), notation)


def read_labels(
    table: Table, labels: Sequence[str], notation: Notation
) -> tuple[Grades, dict[str, int | None]]:
    """Return the rating scale of `labels`, and each label's index on it (None if unknown). Warns if
    the order of a bank's grades was assumed, or if different spellings were merged into one rating.
    """
    grades, found = notation.read(labels)
    codes = dict(zip(labels, found, strict=True))
    if grades.own and not notation.grades:
        warn_of_assumed_order(table, grades.labels)
    if not grades.own:
        _warn_of_merged_spellings(table, grades, codes)
    return grades, codes


def warn_of_assumed_order(table: Table, grades: Sequence[str]) -> None:
    """Warn that the labels were taken to be a bank's own grades, in this order."""
    table.warn(
        WarningCode.GRADES_ASSUMED,
        f"The grades were taken to be a bank's own: {listing(grades, 30)}, best first. Give "
        "another order with grades=.",
    )


def _warn_of_merged_spellings(table: Table, grades: Grades, codes: Codes) -> None:
    spellings: dict[int, dict[str, str]] = {}
    for label, code in codes.items():
        if code is not None and 0 <= code < grades.default and (bare := _BARE.search(label)):
            spelling = re.sub("[−–]", "-", bare[0].casefold())
            spellings.setdefault(code, {}).setdefault(spelling, label)
    if merged := [" = ".join(found.values()) for found in spellings.values() if len(found) > 1]:
        table.warn(
            WarningCode.SPELLINGS_MERGED,
            f"Read as spellings of one agency rating: {listing(merged, 6)}. If they are a bank's "
            "own grades, keep them apart with rating_scale=own.",
            Severity.LOW if has_agency_letters(list(codes)) else Severity.MEDIUM,
        )


def codes_in(table: Table, header: str, codes: Codes) -> pl.Series:
    """Each cell of the column `header` as an index on the rating scale, looked up in `codes`. Null
    where the cell is empty or not a known rating.
    """
    known = {label: code for label, code in codes.items() if code is not None}
    return table.cells[header].replace_strict(known, default=None, return_dtype=pl.Int16)


def spellings_of(grades: Grades, codes: Codes) -> tuple[str, ...]:
    """For each grade, best first, the first label that the file uses for it."""
    first = {code: label for label, code in reversed(list(codes.items()))}
    return tuple(first.get(code, label) for code, label in enumerate(grades.labels))


def grade_choices(labels: Sequence[str], notation: Notation) -> tuple[str, ...]:
    """The value to suggest for the option `grades`: all the labels in their likely order. Empty if
    they do not fit in the option.
    """
    return as_choice(notation.likely_grades(labels))


def as_choice(grades: Sequence[str]) -> tuple[str, ...]:
    """Join grades with commas into a single suggested option value. Empty if they are too many, too
    long, or contain commas.
    """
    fit = all("," not in grade and len(grade) <= _MAX_LABEL_LENGTH for grade in grades)
    return (",".join(grades),) if fit and 0 < len(grades) <= MAX_GRADES else ()


def are_own_grades(codes: Codes, notation: Notation) -> bool:
    """Whether the unrecognised labels (those with the code None) are more likely a bank's own scale
    than stray errors among known ratings.
    """
    rated = [label for label in codes if not notation.exit_of(label)]
    unknown = [label for label in rated if codes[label] is None]
    if notation.grades or notation.rating_scale == "agency":
        return len(unknown) == len(rated)
    return not has_agency_letters(rated) or 2 * len(unknown) > len(rated)


def refuse_unknown(
    table: Table,
    mask: pl.Series,
    header: str,
    codes: Codes,
    notation: Notation,
    complaint: str = NO_RATING,
) -> None:
    """Refuse the cells of a column where `mask` is true as unknown ratings, and suggest the option
    `grades` with the labels in their likely order.
    """
    choices = grade_choices(list(codes), notation) if mask.any() else ()
    if choices:
        complaint += f". The likely order is grades={choices[0][:300]}"
    table.refuse(mask, header, complaint, "grades" if choices else None, choices)


def required_codes(
    table: Table, headers: Sequence[str], codes: Codes, notation: Notation
) -> list[Ints]:
    """Convert the columns `headers` (starting ratings, and optionally final ratings) to arrays of
    indices on the rating scale. Raises `InvalidInput` if any cell is not a known label.
    """
    found = [codes_in(table, header, codes) for header in headers]
    starts = set(table.cells[headers[0]].drop_nulls().unique())
    unknown = [label for label, code in codes.items() if code is None]
    is_own = are_own_grades(codes, notation)
    checks = Checks()
    if is_own and starts.intersection(unknown):
        with checks.attempt():
            refuse_unknown(
                table, table.cells[headers[0]].is_in(unknown), headers[0], codes, notation
            )
        with checks.attempt():
            _ask_for_default(table, headers, list(codes), notation)
        checks.conclude()
    for header, column in zip(headers, found, strict=True):
        wrong = column.is_null()
        if header != headers[0] and (exits := [one for one in unknown if one not in starts]):
            with checks.attempt():
                _refuse_exits(table, header, exits, list(codes), notation)
            wrong &= ~table.cells[header].is_in(exits).fill_null(False)
        with checks.attempt(), table.offering_to_leave_out():
            table.refuse(wrong, header, NO_RATING)
    checks.conclude()
    return [column.to_numpy().astype(np.int64) for column in found]


def _ask_for_default(
    table: Table, headers: Sequence[str], labels: Sequence[str], notation: Notation
) -> None:
    """In a from/to list without a default label, ask whether the last grade is default if obligors
    enter it and never leave.
    """
    if len(headers) < 2 or any(notation.exit_of(label) == DEFAULT for label in labels):
        return
    last = notation.likely_grades(labels)[-1]
    start, end = (table.cells[header] for header in headers)
    if (end == last).any() and not ((start == last) & (end != last)).any():
        detail = f"Nobody leaves {last!r}. If it is default, give default={last}."
        raise option_needed(detail, "default", as_choice([last]), column=headers[1])


def _refuse_exits(
    table: Table, header: str, exits: Sequence[str], labels: Sequence[str], notation: Notation
) -> None:
    """Refuse the unknown labels `exits`, which occur only as final ratings. The error suggests
    declaring them as default or, if default has a label already, as withdrawn.
    """
    if any(notation.exit_of(label) == DEFAULT for label in labels):
        option, choices = "withdrawn", [",".join([*notation.withdrawn, *exits])]
    else:
        option, choices = "default", list(exits)
    complaint = "is not a rating. If it marks default or withdrawal, say so with default= or "
    mask = table.cells[header].is_in(list(exits))
    table.refuse(mask, header, f"{complaint}withdrawn=", option, choices)
