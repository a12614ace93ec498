"""Matrices laid out as a grid: a row for each starting rating, and a column for each end."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from app.matrices.labels import note_order, read_labels, required_codes, spellings_of
from app.matrices.rows import MatrixRows, read_amounts, rows_of_list
from app.problems import InvalidInput, listing
from app.risk.arrays import Ints
from app.risk.grades import Grades, Notation
from app.risk.history import UNRATED
from app.risk.ratings import DEFAULT, is_rating, notches_of, parse_rating
from app.risk.transition import ROW_TOLERANCE
from app.tables import (
    Limits,
    Table,
    has_percent_signs,
    read_ratings,
)
from app.tables.fields import missing_column
from app.tables.grid import row_list
from app.tables.headers import unit_of, words
from app.tables.layout import has_figures
from app.tables.reshape import unpivoted
from app.tables.text import available

_AFFIXES = re.compile(
    r"(?i)^(?:to[ _:.]+|x(?=\d))|[ _.]+(?:cnt|counts?|n|pct|prob|rate)$|\s*\(?%\)?$"
)


def rows_of_grid(
    table: Table, columns: dict[str, tuple[str, ...]], notation: Notation, limits: Limits
) -> MatrixRows:
    table = _with_labels(table, notation)
    header = columns["from"][0] if "from" in columns else _origin_column(table)
    columns = {name: found for name, found in columns.items() if header not in found}
    columns["from"] = (header,)
    others = [name for name in table.headers if (name,) not in columns.values()]
    table = _without_captions(_filled_down(table, columns), header, others)

    origins = read_ratings(table, header, limits).drop_nulls().unique(maintain_order=True).to_list()
    notation = _with_own_default(table, notation, header, others)
    notation = _with_own_grades(table, notation, origins, others)
    labels = {name: _AFFIXES.sub("", name) for name in others}
    ends = [label for label in labels.values() if notation.exit_of(label) or is_rating(label)]
    ends += [label for label in labels.values() if _identity(label) in map(_identity, origins)]
    notation = _settled(table, notation, [*origins, *ends])
    grades, codes = read_labels(table, [*origins, *labels.values()], notation)
    (origin,) = required_codes(table, [header], codes, notation)
    targets = _destinations(table, labels, codes, grades)
    for name in others:
        if name not in targets and codes[labels[name]] is None and has_figures(table, name):
            table.note("column_not_read", f"The column {name!r} is no rating, and was not read.")
    if _is_transposed(table, header, targets, origin, grades):
        return _read_by_columns(table, columns, targets, notation, limits)
    lost = ~np.isin(origin, [*targets.values(), UNRATED])
    table.refuse(pl.Series(lost & (origin != grades.default)), header, "has a row but no column")
    if grades.default not in targets.values():
        raise InvalidInput(
            f"None of the columns {listing(targets)} is default. Name it, as in default=LABEL.",
            row=table.header_row,
        )

    _check_blanks(table, targets, origin)
    signed = any(has_percent_signs(table, name) for name in targets)
    values = np.zeros((len(table), grades.default + 2))
    for name, code in targets.items():
        values[:, code] += read_amounts(table, name)
    sizes = None
    if "count" in columns:
        size = columns["count"][0]
        table.refuse(
            table.cells[size].is_null() & pl.Series(values.any(axis=1)), size, "is no number"
        )
        sizes = read_amounts(table, size)
    unit = "percent" if signed else unit_of(next(iter(targets)))
    columns["to"] = tuple(targets)
    return MatrixRows(
        table, columns, grades, spellings_of(grades, codes), origin, values, sizes, unit
    )


def _is_transposed(
    table: Table, header: str, targets: Mapping[str, int], origin: Ints, grades: Grades
) -> bool:
    """Whether the defaults are in a row and not in a column, and the corner or sums confirm it."""
    defaulted = origin == grades.default
    if not defaulted.any() or not targets:
        return False
    amounts = np.column_stack([read_amounts(table, name) for name in targets])
    into_default = np.array([code == grades.default for code in targets.values()])
    if amounts[~defaulted][:, into_default].any() or not amounts[defaulted][:, ~into_default].any():
        return False
    sums = amounts[:, ~into_default].sum(axis=0)
    are_shares = any(np.allclose(sums, whole, rtol=ROW_TOLERANCE) for whole in (1, 100))
    return are_shares or words(header)[:1] == ("to",)


def _read_by_columns(
    table: Table,
    columns: dict[str, tuple[str, ...]],
    targets: Mapping[str, int],
    notation: Notation,
    limits: Limits,
) -> MatrixRows:
    table.note("matrix_transposed", "The columns were read as the starting ratings.")
    labels = {name: _AFFIXES.sub("", name) for name in targets}
    moves = unpivoted(table, labels, "column header", "cell", limits)
    moves = moves.keep(available(moves, "cell").is_not_null())
    keys = {name: found for name, found in columns.items() if name in ("period", "sector")}
    sides = {"from": ("column header",), "to": columns["from"], "probability": ("cell",)}
    return rows_of_list(moves, {**sides, **keys}, notation, limits)


def _check_blanks(table: Table, targets: Mapping[str, int], origin: Ints) -> None:
    """A blank is a zero, but not on the diagonal of a file that writes its zeros out."""
    cells = pl.DataFrame(available(table, header) for header in targets)
    filled = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    if not (
        gapped := filled & cells.select(pl.any_horizontal(pl.all().is_null())).to_series()
    ).any():
        return
    if any(column.str.contains(r"^0([.,]0*)? ?%?$").any() for column in cells):
        for header, code in targets.items():
            stayers = filled & pl.Series(origin == code)
            table.refuse(stayers & cells[header].is_null(), header, "is not a number")
    rows = row_list(table.rows.filter(gapped))
    table.note("blanks_as_zeros", f"Cells without a number were read as zero in {rows}.")


def _identity(label: str) -> object:
    """What makes a row's label and a column's the same rating."""
    bare = _AFFIXES.sub("", label)
    return notches_of(bare) or bare.casefold().removesuffix(".0")


def heads_columns(table: Table) -> bool:
    """Whether the labels in some column also head columns, as those of a grid do."""
    return max(_origin_scores(table).values()) > 1


def _origin_scores(table: Table) -> dict[str, float]:
    """How many other columns each one's cells name, discounted by the cells that name none."""
    named = {_identity(header) for header in table.headers}

    def score(header: str) -> float:
        labels = [_identity(cell) for cell in table.cells[header].drop_nulls().head(500)]
        known = [label for label in labels if label in named]
        return len(set(known)) * len(known) / max(len(labels), 1)

    return {header: score(header) for header in table.headers}


def _origin_column(table: Table) -> str:
    scores = _origin_scores(table)
    best = max(scores, key=scores.__getitem__)
    if scores[best] <= 0.5:
        raise missing_column(table, "from", " rating, whose labels must also head columns")
    return best


def _with_labels(table: Table, notation: Notation) -> Table:
    """A matrix may leave out the labels of its rows or its columns, which are the same."""
    labelled = [header for header in table.headers if not has_figures(table, header)]
    figures = [header for header in table.headers if header not in labelled]
    if len(figures) - len(table) not in (0, 1) or (labelled and table.has_header):
        return table
    if table.has_header:
        graded = (
            is_rating(name) or name.isdecimal() or name in notation.grades for name in figures
        )
        if table.unnamed or not all(graded):
            return table
        labels = figures
    else:
        labels = list(table.cells[labelled[0]].fill_null("?") if labelled else notation.grades)
        labels = [label.lstrip("^*") or "?" for label in labels]  # patterns, to Polars
        labels += ["Default"] * (len(labels) == len(figures) - 1)
    if len(set(labels)) != len(figures):
        raise InvalidInput(
            f"The matrix has {len(figures)} columns and no labels for them. Give the ratings, "
            "best first, as in grades=A,B,C."
        )
    table.note("labels_assumed", f"Rows and columns were both taken to be {listing(labels)}.")
    renamed = dict(zip(figures, labels, strict=True))
    cells = table.cells.select(figures).rename(renamed)
    return replace(
        table,
        cells=cells.insert_column(0, pl.Series("from/to", labels[: len(table)])),
        stored={renamed[name]: table.stored[name] for name in figures if name in table.stored},
        unnamed=frozenset(),
    )


def _filled_down(table: Table, columns: Mapping[str, Sequence[str]]) -> Table:
    """Stacked matrices often name their period or sector in their first row alone."""
    keys = [columns[name][0] for name in ("period", "sector") if name in columns]
    return replace(table, cells=table.cells.with_columns(pl.col(keys).forward_fill()))


def _without_captions(table: Table, header: str, others: Sequence[str]) -> Table:
    """Leave out subtitles, and the rows of standard deviations that agencies print in brackets."""
    label = table.cells[header]
    origins = {_identity(text) for text in label.drop_nulls().head(500)}
    targets = [name for name in others if is_rating(name) or _identity(name) in origins]
    if not targets:
        return table
    cells = table.cells.select(targets)
    blank = cells.select(pl.all_horizontal(pl.all().is_null())).to_series()
    bracketed = pl.all_horizontal(pl.all().str.contains(r"^\(.*\)$").fill_null(True))
    named = {_identity(name) for name in others}
    ratings = [
        text for text in label.filter(blank).drop_nulls().unique() if _identity(text) in named
    ]
    captions = (blank & ~label.is_in(ratings).fill_null(False)) | (
        label.is_null() & cells.select(bracketed).to_series()
    )
    if not captions.any():
        return table
    subtitles = label.filter(captions).drop_nulls().head(20).to_list()
    quoted = f" ({listing(subtitles, 3)})" if subtitles else ""
    rows = row_list(table.rows.filter(captions))
    table.note("captions_dropped", f"Left out as captions: {rows}{quoted}.")
    return replace(table.keep(~captions), titles=(*table.titles, *subtitles))


def _with_own_default(
    table: Table, notation: Notation, header: str, headers: Sequence[str]
) -> Notation:
    """Default may be a last grade that nobody leaves, and D a grade beside a column `Default`."""
    origins = table.cells[header].drop_nulls().unique(maintain_order=True).to_list()
    if notation.default or notation.grades or not origins:
        return notation
    defaults = [name for name in headers if parse_rating(_AFFIXES.sub("", name)) == DEFAULT]
    if origins[:4] == list("ABCD") and (beside := [name for name in defaults if name != "D"]):
        notation = replace(notation, grades=origins, default=beside)
        order = listing(notation.own_grades())
        table.note("grades_assumed", f"The grades were taken to be {order}, best first.")
        return notation
    last = table.keep(table.cells[header] == origins[-1])
    grades = [name for name in headers if _identity(name) in map(_identity, origins)]
    if defaults or is_rating(origins[-1]) or len(origins) < 2:
        return notation
    reached = [_identity(name) for name in grades if read_amounts(last, name).any()]
    if reached != [_identity(origins[-1])]:
        return notation
    detail = f"Nobody leaves the last grade, {origins[-1]!r}, so it was taken to be default."
    table.note("default_assumed", detail)
    return replace(notation, default=origins[-1:])


def _with_own_grades(
    table: Table, notation: Notation, origins: Sequence[str], headers: Sequence[str]
) -> Notation:
    """Labels that are no agency's are a bank's own grades, in the order of the columns."""
    named = {_identity(header) for header in headers}
    unknown = [
        label
        for label, code in zip(origins, notation.read(origins)[1], strict=True)
        if code is None and _identity(label) in named
    ]
    if notation.grades or not unknown:
        return notation
    rows = {_identity(label): label for label in origins}
    grades = list(dict.fromkeys(rows[key] for key in map(_identity, headers) if key in rows))
    notation = replace(notation, grades=grades)
    order = listing(notation.own_grades())
    table.note("grades_assumed", f"The grades were taken to be {order}, best first.")
    return notation


def _settled(table: Table, notation: Notation, labels: Sequence[str]) -> Notation:
    """Only ratings decide whether a scale is a bank's own: `Total` heads a column too."""
    settled = notation.settled(labels)
    if settled.grades and not notation.grades:
        note_order(table, settled.own_grades())
    return settled


def _destinations(
    table: Table, labels: Mapping[str, str], codes: Mapping[str, int | None], grades: Grades
) -> dict[str, int]:
    """Each header's code. Beside `Aaa`, a column such as `Aaa_cnt` is passed over."""
    targets: dict[str, int] = {}
    for header in sorted(labels, key=lambda header: header != labels[header]):
        code = codes[labels[header]]
        if code is None or labels[header].lower() in {labels[other].lower() for other in targets}:
            continue
        if code not in (grades.default, UNRATED) and code in targets.values():
            raise InvalidInput(
                f"Two columns stand for the rating {grades.labels[code]!r}. If these are a bank's "
                "own grades, give their order with grades=.",
                row=table.header_row,
                column=header,
            )
        targets[header] = code
    return targets
