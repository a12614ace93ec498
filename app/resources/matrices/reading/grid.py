"""Reads a matrix laid out as a grid, with a row for each starting rating and a column for each
final rating.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np
import polars as pl

from app.core.problems import Checks, InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.resources.matrices.reading.axes import (
    bare_label,
    identity,
    origin_column,
    refuse_unmatched,
    with_labels,
)
from app.resources.matrices.reading.blocks import refuse_stacked
from app.resources.matrices.reading.labels import (
    Codes,
    as_choice,
    read_labels,
    required_codes,
    spellings_of,
    warn_of_assumed_order,
)
from app.resources.matrices.reading.not_matrices import (
    no_matrix,
    refuse_other_upload,
    refuse_unnamed_sides,
)
from app.resources.matrices.reading.row_totals import reconciled, total_column
from app.resources.matrices.reading.rows import MatrixRows, read_amounts, rows_of_list
from app.resources.matrices.schemas import MatrixValues
from app.risk.history.grades import Grades, Notation
from app.risk.history.observations import UNRATED
from app.risk.numerics.arrays import Floats, Ints
from app.risk.ratings.scale import DEFAULT, is_rating, parse_rating
from app.risk.ratings.transition_matrix import ROW_TOLERANCE
from app.tables import (
    Limits,
    Table,
    has_percent_signs,
    read_ratings,
)
from app.tables.grid import row_list
from app.tables.headers import unit_of, words
from app.tables.layout import has_figures
from app.tables.numbers import readings
from app.tables.options import option_needed
from app.tables.reshape import unpivoted
from app.tables.text import available


def rows_of_grid(
    table: Table, columns: dict[str, tuple[str, ...]], notation: Notation, limits: Limits
) -> MatrixRows:
    """Read a matrix grid, or several stacked ones, into `MatrixRows`. `columns` maps the fields
    matched so far, such as `period` or `count`, to their headers.
    """
    table = with_labels(table, notation)
    columns = {name: found for name, found in columns.items() if found[0] in table.headers}
    header = columns["from"][0] if "from" in columns else origin_column(table)
    if header is None:
        refuse_without_axes(table, columns)
    columns = {name: found for name, found in columns.items() if header not in found}
    columns["from"] = (header,)
    others = [name for name in table.headers if (name,) not in columns.values()]
    table = _without_captions(_filled_down(table, columns), header, others)

    origins = read_ratings(table, header, limits).drop_nulls().unique(maintain_order=True).to_list()
    notation = _with_own_default(table, notation, header, others)
    notation = _with_own_grades(table, notation, origins, others)
    labels = {name: bare_label(name) for name in others}
    notation = _settled(table, notation, origins, labels.values())
    grades, codes = read_labels(table, [*origins, *labels.values()], notation)
    destinations = _destinations(table, labels, codes, grades)
    if set(destinations.values()) <= {grades.default, UNRATED} and len(origins) > 1:
        refuse_without_axes(table, columns)
    on_axes = {label: code for label, code in codes.items() if code is not None or label in origins}
    (origin,) = required_codes(table, [header], on_axes, notation)
    total = total_column([name for name in others if name not in destinations])
    unread = [
        name
        for name in others
        if name != total and codes[labels[name]] is None and has_figures(table, name)
    ]
    if _is_transposed(table, header, destinations, origin, grades):
        return _read_by_columns(table, columns, destinations, notation, limits)
    values = _checked_values(table, header, origin, destinations, unread, grades)
    sizes = None
    if "count" in columns:
        size = columns["count"][0]
        table.refuse(
            table.cells[size].is_null() & pl.Series(values.any(axis=1)), size, "is no number"
        )
        sizes = read_amounts(table, size)
    totals = reconciled(table, total, values) if total else None
    if total and not totals:
        unread.append(total)
    for name in unread:
        table.warn(
            WarningCode.COLUMN_NOT_READ, f"The column {name!r} is no rating, and was not read."
        )
    signed = any(has_percent_signs(table, name) for name in destinations)
    unit = MatrixValues.PERCENT if signed else unit_of(next(iter(destinations)))
    columns["to"] = tuple(destinations)
    spellings = spellings_of(grades, codes)
    return MatrixRows(table, columns, grades, spellings, origin, values, sizes, unit, totals=totals)


def refuse_without_axes(table: Table, columns: Mapping[str, Sequence[str]]) -> NoReturn:
    """Refuse a table in which no row label is also a column header, with the most specific
    explanation and suggestion that applies.
    """
    refuse_other_upload(table)
    refuse_unnamed_sides(table, columns)
    refuse_unmatched(table, "The labels of the rows head no column.")
    refuse_stacked(table)
    raise no_matrix(table)


def _checked_values(
    table: Table,
    header: str,
    origin: Ints,
    destinations: Mapping[str, int],
    unread: Sequence[str],
    grades: Grades,
) -> Floats:
    """Parse the grid's numbers into shape (rows, G + 2) for G grades, with default and withdrawn
    last.

    `destinations` maps each header to its column in the result, and `origin` gives each row's
    starting rating in the same numbering. All errors in the grid are raised together.
    """
    checks = Checks()
    lost = ~np.isin(origin, [*destinations.values(), UNRATED, grades.default])
    if lost.any() and set(destinations.values()) - {*origin, UNRATED, grades.default}:
        refuse_unmatched(table, f"{table.cells[header][int(lost.argmax())]!r} heads no column.")
    with checks.attempt(), table.offering_to_leave_out():
        table.refuse(pl.Series(lost), header, "has a row but no column")
    if grades.default not in destinations.values():
        checks.errors.append(_no_default(table, destinations, unread))
    with checks.attempt():
        _check_blanks(table, destinations, origin)
    values = np.zeros((len(table), grades.default + 2))
    for name, code in destinations.items():
        with checks.attempt():
            values[:, code] += read_amounts(table, name, origin == code)
        if checks.errors and checks.errors[-1].faults[0].option == "decimal":
            break  # one answer serves every column
    checks.conclude()
    return values


def _no_default(
    table: Table, destinations: Mapping[str, int], unread: Sequence[str]
) -> InvalidInput:
    """Build the error for a matrix without a default column. If the rows sum to less than one it
    asks to add the column, and otherwise to name it with `default=`.
    """
    finding = f"None of the columns {listing(destinations)} is default."
    numbers = np.nan_to_num([readings(table.cells[name])["."].to_numpy() for name in destinations])
    shares = numbers.sum(axis=0) / (1 if numbers.max() <= 1 else 100)
    falls_short = shares.max() <= 1 + ROW_TOLERANCE and 0 < shares.min() < 1 - ROW_TOLERANCE
    if falls_short and (numbers % 1).any() and not unread:
        detail = f"{finding} Add a column D with what each row lacks of its whole."
        return InvalidInput(detail, row=table.header_row)
    last = max(destinations, key=destinations.__getitem__)
    choices = [choice for name in (*unread, last) for choice in as_choice([bare_label(name)])]
    detail = f"{finding} Name it, as in default=LABEL."
    return option_needed(detail, "default", choices, row=table.header_row)


def _is_transposed(
    table: Table, header: str, destinations: Mapping[str, int], origin: Ints, grades: Grades
) -> bool:
    """Whether the columns are the starting ratings: defaults appear in a row and not in a column,
    and the column sums or a corner cell starting with `to` confirm it.
    """
    defaulted = origin == grades.default
    if not defaulted.any() or not destinations:
        return False
    amounts = np.column_stack([read_amounts(table, name, True) for name in destinations])
    into_default = np.array([code == grades.default for code in destinations.values()])
    if amounts[~defaulted][:, into_default].any() or not amounts[defaulted][:, ~into_default].any():
        return False
    sums = amounts[:, ~into_default].sum(axis=0)
    are_shares = any(np.allclose(sums, whole, rtol=ROW_TOLERANCE) for whole in (1, 100))
    are_shares |= np.allclose(sums, 0, atol=ROW_TOLERANCE)  # a generator's
    return are_shares or words(header)[:1] == ("to",)


def _read_by_columns(
    table: Table,
    columns: dict[str, tuple[str, ...]],
    destinations: Mapping[str, int],
    notation: Notation,
    limits: Limits,
) -> MatrixRows:
    table.warn(WarningCode.MATRIX_TRANSPOSED, "The columns were read as the starting ratings.")
    labels = {name: bare_label(name) for name in destinations}
    moves = unpivoted(table, labels, "column header", "cell", limits)
    moves = moves.keep(available(moves, "cell").is_not_null())
    keys = {name: found for name, found in columns.items() if name in ("period", "sector")}
    sides = {"from": ("column header",), "to": columns["from"], "probability": ("cell",)}
    return rows_of_list(moves, {**sides, **keys}, notation, limits)


def _check_blanks(table: Table, destinations: Mapping[str, int], origin: Ints) -> None:
    """Warn that blank cells are read as zero. If the file writes zeros elsewhere, a blank on the
    diagonal is refused instead.
    """
    cells = pl.DataFrame(available(table, header) for header in destinations)
    filled = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    if not (
        gapped := filled & cells.select(pl.any_horizontal(pl.all().is_null())).to_series()
    ).any():
        return
    if any(column.str.contains(r"^0([.,]0*)? ?%?$").any() for column in cells):
        for header, code in destinations.items():
            stayers = filled & pl.Series(origin == code)
            table.refuse(stayers & cells[header].is_null(), header, "is not a number")
    rows = row_list(table.rows.filter(gapped))
    table.warn(WarningCode.BLANKS_AS_ZEROS, f"Cells without a number were read as zero in {rows}.")


def _filled_down(table: Table, columns: Mapping[str, Sequence[str]]) -> Table:
    """Fill blank period and sector cells from the row above, since stacked matrices often give them
    in their first row only.
    """
    keys = [columns[name][0] for name in ("period", "sector") if name in columns]
    return replace(table, cells=table.cells.with_columns(pl.col(keys).forward_fill()))


def _without_captions(table: Table, header: str, others: Sequence[str]) -> Table:
    """Leave out subtitles, and the rows of standard deviations that agencies print in brackets."""
    label = table.cells[header]
    origins = {identity(text) for text in label.drop_nulls().head(500)}
    destinations = [name for name in others if is_rating(name) or identity(name) in origins]
    if not destinations:
        return table
    cells = table.cells.select(destinations)
    blank = cells.select(pl.all_horizontal(pl.all().is_null())).to_series()
    bracketed = pl.all_horizontal(pl.all().str.contains(r"^\(.*\)$").fill_null(True))
    named = {identity(name) for name in others}
    ratings = [
        text for text in label.filter(blank).drop_nulls().unique() if identity(text) in named
    ]
    captions = (blank & ~label.is_in(ratings).fill_null(False)) | (
        label.is_null() & cells.select(bracketed).to_series()
    )
    if not captions.any():
        return table
    subtitles = label.filter(captions).drop_nulls().head(20).to_list()
    quoted = f" ({listing(subtitles, 3)})" if subtitles else ""
    rows = row_list(table.rows.filter(captions))
    table.warn(WarningCode.CAPTIONS_DROPPED, f"Left out as captions: {rows}{quoted}.")
    return replace(table.keep(~captions), titles=(*table.titles, *subtitles))


def _with_own_default(
    table: Table, notation: Notation, header: str, headers: Sequence[str]
) -> Notation:
    """Take the last of a bank's own grades to be default, with a warning, if no column is labelled
    as default and nobody leaves that grade. Returns the label-reading options `notation`, updated
    if so.
    """
    origins = table.cells[header].drop_nulls().unique(maintain_order=True).to_list()
    if notation.default or notation.grades or not origins:
        return notation
    defaults = [name for name in headers if parse_rating(bare_label(name)) == DEFAULT]
    last = table.keep(table.cells[header] == origins[-1])
    grades = [name for name in headers if identity(name) in map(identity, origins)]
    if defaults or is_rating(origins[-1]) or len(origins) < 2:
        return notation
    reached = [identity(name) for name in grades if read_amounts(last, name, True).any()]
    is_generator = any(table.cells[name].str.starts_with("-").any() for name in grades)
    if reached != ([] if is_generator else [identity(origins[-1])]):
        return notation
    detail = f"Nobody leaves the last grade, {origins[-1]!r}, so it was taken to be default."
    table.warn(WarningCode.DEFAULT_ASSUMED, detail)
    return replace(notation, default=origins[-1:])


def _with_own_grades(
    table: Table, notation: Notation, origins: Sequence[str], headers: Sequence[str]
) -> Notation:
    """Treat a matrix's labels as a bank's own grades if some label heads both a row and a column
    but is no known rating, and the user gave no scale.

    Returns the label-reading options `notation` with the grades in the order of the columns, and
    warns that this order was assumed. Otherwise `notation` is unchanged.
    """
    named = {identity(header) for header in headers}
    unknown = [
        label
        for label, code in zip(origins, notation.read(origins)[1], strict=True)
        if code is None and identity(label) in named
    ]
    if notation.grades or notation.rating_scale == "agency" or not unknown:
        return notation
    rows = {identity(label): label for label in origins}
    grades = list(dict.fromkeys(rows[key] for key in map(identity, headers) if key in rows))
    notation = replace(notation, grades=grades)
    warn_of_assumed_order(table, notation.own_grades())
    return notation


def _settled(
    table: Table, notation: Notation, origins: Sequence[str], headers: Iterable[str]
) -> Notation:
    """Decide from the row labels and rating headers whether the scale is an agency's or a bank's
    own. A `D` column is ignored for this unless `D` also labels a row.
    """
    ends = [name for name in headers if name != "D" and (is_rating(name) or notation.exit_of(name))]
    settled = notation.settled([*origins, *ends])
    if settled.grades and not notation.grades:
        warn_of_assumed_order(table, settled.own_grades())
    return settled


def _destinations(
    table: Table, labels: Mapping[str, str], codes: Codes, grades: Grades
) -> dict[str, int]:
    """Map each header that names a final rating to that rating's index on the scale. A second
    column for the same label, such as `Aaa_cnt` beside `Aaa`, is skipped.
    """
    destinations: dict[str, int] = {}
    for header in sorted(labels, key=lambda header: header != labels[header]):
        code = codes[labels[header]]
        if code is None or labels[header].lower() in {
            labels[other].lower() for other in destinations
        }:
            continue
        if code not in (grades.default, UNRATED) and code in destinations.values():
            known = [label for label in labels.values() if codes[label] is not None]
            raise option_needed(
                f"Two columns stand for the rating {grades.labels[code]!r}. If these are a bank's "
                "own grades, give their order with grades=.",
                "grades",
                as_choice(known),
                row=table.header_row,
                column=header,
            )
        destinations[header] = code
    return destinations
