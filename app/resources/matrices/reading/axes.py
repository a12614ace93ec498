"""Finds the column of starting ratings in a matrix grid, and supplies missing labels."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from app.core.problems import InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.resources.matrices.reading.labels import as_choice
from app.risk.history.grades import Notation
from app.risk.ratings.scale import LETTERS, is_rating, notches_of
from app.tables import Table
from app.tables.layout import has_figures
from app.tables.numbers import readings
from app.tables.options import option_needed

_AFFIXES = re.compile(
    r"(?i)^(?:to[ _:.]+|x(?=\d))|[ _.]+(?:cnt|counts?|n|pct|prob|rate)$|\s*\(?%\)?$"
)
_SAMPLE_ROWS = 500
# What the last columns may be, by how many more columns than rows there are.
_EXITS: dict[int, list[list[str]]] = {
    0: [[]],
    1: [["Default"]],
    2: [["Default", "NR"], ["NR", "Default"]],
}


def bare_label(header: str) -> str:
    """The rating that a column header names: `to_BBB` and `BBB (%)` both give `BBB`."""
    return _AFFIXES.sub("", header)


def identity(label: str) -> object:
    """A comparison key that is equal for row and column labels of the same rating, such as `Baa2`
    and `to_BBB`.
    """
    bare = bare_label(label)
    return notches_of(bare) or bare.casefold().removesuffix(".0")


def heads_columns(table: Table) -> bool:
    """Whether several labels in some column are also column headers, as in a transition matrix."""
    return max(_origin_scores(table).values()) > 1


def origin_column(table: Table) -> str | None:
    """The header of the column of starting ratings, whose labels recur as headers; None if there is
    none.
    """
    scores = _origin_scores(table)
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > 0.5 else None


def _origin_scores(table: Table) -> dict[str, float]:
    """Score how likely each column is to hold a matrix's starting ratings, which recur as headers.

    The score is the number of distinct labels in the column that are also headers, times the
    fraction of its first 500 non-blank cells that hold such a label.
    """
    named = {identity(header) for header in table.headers}

    def score(header: str) -> float:
        labels = [identity(cell) for cell in table.cells[header].drop_nulls().head(_SAMPLE_ROWS)]
        known = [label for label in labels if label in named]
        return len(set(known)) * len(known) / max(len(labels), 1)

    return {header: score(header) for header in table.headers}


def with_labels(table: Table, notation: Notation) -> Table:
    """Supply a matrix's missing row labels from its column labels, or the reverse, with a warning.

    If the file has no labels, or its rows and columns are labelled differently, the user's list of
    `grades` is applied to the rows and the columns in order.
    """
    labelled, figures = _split(table)
    if not 0 <= len(figures) - len(table) <= 2:
        return table
    if not table.has_header:
        labels = list(table.cells[labelled[0]].fill_null("?") if labelled else notation.grades)
        if len(notation.grades) == len(figures) > len(labels) + 1:
            labels = list(notation.grades)
        labels = [label.lstrip("^*") or "?" for label in labels]  # patterns, to Polars
        labels += ["Default"] * (len(labels) == len(figures) - 1)
        if len(set(labels)) != len(figures):
            raise _unlabelled(table, f"The matrix has {len(figures)} columns and no header row.")
    elif labelled:
        labels = list(notation.grades)
        if len(set(labels)) != len(figures) or not _only_rows_match(table, labels):
            return table
    elif len(figures) - len(table) < 2 and _are_grades(table, notation):
        labels = figures
    else:
        return table
    table.warn(
        WarningCode.LABELS_ASSUMED, f"Rows and columns were both taken to be {listing(labels)}."
    )
    renamed = dict(zip(figures, labels, strict=True))
    cells = table.cells.select(figures).rename(renamed)
    return replace(
        table,
        cells=cells.insert_column(0, pl.Series("from/to", labels[: len(table)])),
        stored={renamed[name]: table.stored[name] for name in figures if name in table.stored},
        unnamed=frozenset(),
    )


def refuse_unmatched(table: Table, finding: str) -> None:
    """Refuse a matrix-shaped table whose row labels differ from its column labels. The error starts
    with `finding`, and suggests the upload option `grades` to name rows and columns by position.
    Does nothing if there is no value to suggest.
    """
    if _split(table)[0] and len(table) > 1 and _in_place_choices(table):
        raise _unlabelled(table, finding)


def _split(table: Table) -> tuple[list[str], list[str]]:
    """Split the headers into those of text columns and those of numeric columns."""
    labelled = [header for header in table.headers if not has_figures(table, header)]
    return labelled, [header for header in table.headers if header not in labelled]


def _only_rows_match(table: Table, grades: Sequence[str]) -> bool:
    labelled, figures = _split(table)
    rows = table.cells[labelled[0]].to_list()
    headed = set(map(identity, figures)).issuperset(map(identity, grades[: len(rows)]))
    return rows == list(grades[: len(rows)]) and not headed


def _are_grades(table: Table, notation: Notation) -> bool:
    """Whether the headers of a table without row labels are grades: they look like ratings, or
    every row sums to 1 or 100.
    """
    if table.unnamed:
        return False
    if all(is_rating(one) or one.isdecimal() or one in notation.grades for one in table.headers):
        return True
    sums = sum(readings(cells)["."].fill_null(0).to_numpy() for cells in table.cells)
    return len(table) > 1 and any(np.allclose(sums, whole, rtol=0.01) for whole in (1, 100))


def _in_place_choices(table: Table) -> list[str]:
    """Values to suggest for the option `grades` that label the numeric columns by position, such as
    `1,2,3,Default`.
    """
    labelled, figures = _split(table)
    if labelled:
        names = table.cells[labelled[0]]
        if names.null_count() or not names.is_unique().all():
            return []
        scales = [names.to_list()]
    else:
        size = min(len(table), len(figures) - 1)
        scales = [list(LETTERS)] * (size == len(LETTERS)) + [list(map(str, range(1, size + 1)))]
    beyond = len(figures) - len(scales[0])
    tails = _EXITS.get(beyond, [])
    if beyond > 0 and tails and all(map(Notation().exit_of, figures[-beyond:])):
        tails = [figures[-beyond:]]
    return [choice for scale in scales for tail in tails for choice in as_choice(scale + tail)]


def _unlabelled(table: Table, finding: str) -> InvalidInput:
    if not (choices := _in_place_choices(table)):
        return InvalidInput(f"{finding} Add a row above it that names each column's rating.")
    advice = f"Name the columns in their order, best first, as in grades={choices[0]}."
    return option_needed(f"{finding} {advice}", "grades", choices, row=table.header_row)
