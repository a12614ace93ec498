"""Reads an uploaded transition matrix, as JSON or a file, and prepares it for storage."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.core.problems import InvalidInput, listing, located_at
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.infra.storage.store import Draft
from app.infra.web.upload import Upload
from app.resources.correlations.reading.reader import holds_correlations
from app.resources.matrices.reading import master_scale, pd_columns
from app.resources.matrices.reading.axes import origin_column
from app.resources.matrices.reading.blocks import (
    block_needed,
    of_one_block,
    of_one_horizon,
    with_blocks,
)
from app.resources.matrices.reading.grid import refuse_without_axes, rows_of_grid
from app.resources.matrices.reading.not_matrices import refuse_other_upload, refuse_unnamed_sides
from app.resources.matrices.reading.rates import checked_rates, matrix_of_rates
from app.resources.matrices.reading.rows import (
    DESTINATION,
    FIELDS,
    ORIGIN,
    MatrixRows,
    rows_of_list,
    telling_apart,
)
from app.resources.matrices.reading.shares import Tallies, tallies_of
from app.resources.matrices.schemas import (
    MatrixBody,
    MatrixSummary,
    MatrixValues,
    TransitionOptions,
)
from app.risk.history.estimators.cohort import cohort_matrix
from app.risk.numerics.arrays import Floats
from app.risk.ratings.transition_matrix import checked_matrix
from app.tables import Limits, Table, match_columns
from app.tables.dates import looks_like_date
from app.tables.fields import count_known
from app.tables.options import option_needed
from app.tables.reshape import SECTION

_OTHER_PERIOD = re.compile(
    r"(?i)\b(?:(?:two|three|four|five|seven|ten|[2-9]|10)[- ]?(?:year|yr|y)s?|quarterly|monthly)\b"
)
_ONE_YEAR = re.compile(r"(?i)\b(?:(?:one|1)[- ]?(?:year|yr|y)|annual|yearly)\b")


def read_matrix(upload: Upload[TransitionOptions]) -> Draft:
    """Read an upload as a transition matrix, a generator or a master scale, and return the matrix
    ready for storage. A correlation matrix is told its own route.
    """
    try:
        draft = _read(upload)
    except InvalidInput:
        _refuse_correlations(upload)
        raise
    # Whole percentages pass for counts, and `normalize` makes any row sum to one.
    if upload.query.values != MatrixValues.COUNT and _is_mirrored(draft.document["matrix"]):
        _refuse_correlations(upload)
    return draft


def _is_mirrored(matrix: Floats) -> bool:
    """Whether the matrix would be symmetric with each row divided by its diagonal entry."""
    square = matrix[:, :-1]
    weighted = square * np.diag(square)
    return bool(np.allclose(weighted, weighted.T))


def _refuse_correlations(upload: Upload[TransitionOptions]) -> None:
    if holds_correlations(upload):
        raise InvalidInput(
            "This looks like a correlation matrix, and not like a transition matrix. Post it to "
            "/v1/correlations."
        )


def _read(upload: Upload[TransitionOptions]) -> Draft:
    if upload.is_json:
        return _from_json(upload)
    with upload.table([*FIELDS, *pd_columns.FIELDS]) as table:
        _refuse_shared_column(table)
        if (by_grade := master_scale.as_master_scale(table)) is not None:
            return _from_master_scale(by_grade, upload)
        return _from_table(table, upload)


def _refuse_shared_column(table: Table) -> None:
    chosen = [table.find_header(name) for names in table.options.columns.values() for name in names]
    for header in filter(None, chosen):
        if chosen.count(header) > 1:
            raise InvalidInput(f"column= gives {header!r} to two fields.", column=header)


def _from_json(upload: Upload[TransitionOptions]) -> Draft:
    body, query = upload.parse(MatrixBody), upload.query
    upload.limits.check("ratings", len(body.ratings))
    ratings = tuple(body.non_default_ratings())
    period, normalize = body.period or query.period or 1.0, body.normalize or query.normalize
    diagonal = [row[place] for place, row in enumerate(body.matrix) if place < len(row)]
    is_generator = query.values == MatrixValues.GENERATOR or (any(diagonal) and max(diagonal) <= 0)

    def read(normalize: bool) -> tuple[Floats, list[ResultWarning]]:
        if is_generator:
            return matrix_of_rates(checked_rates(body.matrix, ratings, normalize), ratings, period)
        with located_at("/matrix"):
            return checked_matrix(body.matrix, ratings, normalize)

    try:
        matrix, warnings = read(normalize)
    except InvalidInput as error:
        read(normalize=True)  # raises whatever rescaling would not mend
        error.faults[0] = replace(error.faults[0], option="normalize", choices=("true",))
        raise
    return _draft(ratings, matrix, period, warnings, body.name or upload.name)


def _from_master_scale(table: Table, upload: Upload[TransitionOptions]) -> Draft:
    if not table.options.columns:
        refuse_other_upload(table, has_pds=True)
    scale = master_scale.read_master_scale(table, upload.query, upload.limits)
    if scale.period is None:
        _warn_of_other_period(table)
    summary = MatrixSummary(**dict(scale.table.summary(scale.columns)), values=scale.unit)
    period = scale.period or 1.0
    return _draft(scale.ratings, scale.matrix(), period, table.warnings, upload.name, None, summary)


def _from_table(table: Table, upload: Upload[TransitionOptions]) -> Draft:
    query = upload.query
    rows = read_rows(table, query, upload.limits)
    upload.limits.check("ratings", rows.grades.default)
    tallies = tallies_of(rows, query.values, query.normalize)
    pooled = _pooled(rows, tallies)
    table, ratings = rows.table, rows.spellings
    if pooled[:, -1].any():
        detail = "Withdrawals were removed, and the rest of each row scaled up in proportion."
        if tallies.unit == MatrixValues.GENERATOR:
            detail = "The rates of withdrawal were removed, and the other rates kept as they are."
        table.warn(WarningCode.WITHDRAWALS_REMOVED, detail)
    if not pooled[:, -2].any():
        detail = "No rating leads to default, so every loss is zero."
        table.warn(
            WarningCode.NO_OBSERVED_DEFAULT, f"{detail} If one of them is default, give default=."
        )
    amounts = pooled[:, :-1]
    if tallies.unit == MatrixValues.GENERATOR:
        amounts, warnings = matrix_of_rates(pooled, ratings, rows.period or 1.0)
        amounts[~pooled.any(axis=1)] = 0  # as for any rating without a row
        table.warnings.extend(warnings)
    if rows.period is None:
        _warn_of_other_period(table, is_first=query.block in (None, 1))
    return _draft(
        ratings,
        _completed(table, ratings, amounts),
        rows.period or 1.0,
        table.warnings,
        upload.name,
        amounts if tallies.are_counts else None,
        MatrixSummary(
            **dict(table.summary(rows.columns)), values=tallies.unit, reconciliation=rows.totals
        ),
    )


def read_rows(table: Table, query: TransitionOptions, limits: Limits) -> MatrixRows:
    """Read a grid or a from/to list into `MatrixRows`, after selecting the block and the horizon
    that the options name.
    """
    table, period = with_blocks(of_one_block(table, query.block)), query.period
    columns = _matched(table)
    if horizon := columns["horizon"][0] if "horizon" in columns else table.find_header(SECTION):
        table, period = of_one_horizon(table, horizon, period)
    if "from" in columns and "to" in columns:
        rows = rows_of_list(table, columns, query.notation(), limits)
    else:
        if origin_column(table) is None and "to" in columns:
            refuse_unnamed_sides(table, columns)
        columns = {name: columns[name] for name in columns if name not in ("to", "probability")}
        rows = rows_of_grid(table, columns, query.notation(), limits)
    return replace(rows, period=period)


def _matched(table: Table) -> dict[str, tuple[str, ...]]:
    """Match the table's columns to the fields of a matrix. If that fails and the table does not
    look like a matrix at all, report that instead of the ambiguous column.
    """
    try:
        return match_columns(table, FIELDS)
    except InvalidInput:
        has_sides = table.options.columns or count_known(table.headers, [ORIGIN, DESTINATION])
        if not has_sides and origin_column(table) is None:
            refuse_without_axes(table, {})
        raise


def _draft(
    ratings: Sequence[str],
    matrix: Floats,
    period: float,
    warnings: list[ResultWarning],
    name: str | None,
    counts: Floats | None = None,
    summary: MatrixSummary | None = None,
) -> Draft:
    document = {"ratings": ratings, "matrix": matrix, "period": period, "counts": counts}
    return Draft(document | {"summary": summary, "warnings": warnings}, name=name)


def _pooled(rows: MatrixRows, tallies: Tallies) -> Floats:
    """Combine the rows into one matrix of shape (G, G + 2) for G grades, with default and withdrawn
    last.

    A rating may have several rows only if they are counts for different dated periods or sectors,
    which are added up.
    """
    table, origin = tallies.table, tallies.origin
    keys = [rows.columns[name][0] for name in ("period", "sector") if name in rows.columns]
    if len(set(origin)) < len(origin):
        periods = rows.keys("period")
        dated = periods is None or all(map(looks_like_date, periods.drop_nulls().unique()))
        if not (keys and dated and tallies.are_counts):
            keys = []
        refuse_repeats(rows, tallies, keys)
        table.warn(
            WarningCode.MATRICES_POOLED,
            f"The counts of every {' and '.join(map(repr, keys))} were added up into one matrix. "
            "Choose one with where=, or upload the file as a history to keep them apart.",
        )
    pooled = np.zeros((rows.grades.default, tallies.values.shape[1]))
    np.add.at(pooled, origin, tallies.values)
    return pooled


def refuse_repeats(rows: MatrixRows, tallies: Tallies, keys: Sequence[str]) -> None:
    """Refuse a second row with the same starting rating and values in the columns `keys`."""
    table, header = tallies.table, rows.columns["from"][0]
    seen: dict[tuple[object, ...], int] = {}
    for index, key in enumerate(zip(tallies.origin, *table.cells.select(keys), strict=True)):
        if (first := seen.setdefault(key, index)) != index:
            finding = f"Row {table.rows[index]} is a second row for {table.cells[header][index]!r}."
            if not (choices := telling_apart(table, first, index, rows.columns)):
                raise _repeated_without_key(table, header, first, index, finding)
            raise option_needed(
                f"{finding} If the file holds several matrices, choose one with "
                f"where={choices[0]}.",
                "where",
                choices,
                row=table.rows[index],
                column=header,
            )


def _repeated_without_key(
    table: Table, header: str, first: int, second: int, finding: str
) -> InvalidInput:
    """Build the error for two rows of one rating that no column tells apart. Identical labels
    suggest stacked matrices, and different spellings suggest a bank's own grades.
    """
    labels, row = table.cells[header], table.rows[second]
    if labels[first] == labels[second]:
        blocks = int((labels == labels[first]).sum())
        return block_needed(f"{finding} The file may hold {blocks} matrices.", blocks, row)
    advice = f"{labels[first]!r} is the same agency rating. For own grades give rating_scale=own."
    return option_needed(f"{finding} {advice}", "rating_scale", ["own"], row=row, column=header)


def _completed(table: Table, ratings: Sequence[str], amounts: Floats) -> Floats:
    """Divide each row of `amounts` by its sum, to give transition probabilities.

    A row of zeros gets the PD of the rating above, so that it does not look riskless, and the rest
    of its probability on the diagonal. A warning lists such ratings.
    """
    matrix, empty = cohort_matrix(amounts), np.flatnonzero(amounts.sum(axis=1) == 0)
    if len(empty) == len(ratings):
        raise InvalidInput("Every obligor of the matrix is withdrawn.")
    for row in empty[empty > 0]:
        matrix[row, [row, -1]] = 1 - matrix[row - 1, -1], matrix[row - 1, -1]
    if len(empty):
        unheld = listing(ratings[row] for row in empty.tolist())
        table.warn(
            WarningCode.RATING_NEVER_HELD,
            f"There are no transitions from {unheld}. Such a rating is kept: it defaults as the "
            "one above it does, and otherwise stays put.",
        )
    return matrix


def _warn_of_other_period(table: Table, *, is_first: bool = True) -> None:
    """Warn if a title or the sheet's name mentions a period other than the assumed one year.

    There is no warning if one year is mentioned too and the matrix being read is the file's first
    (`is_first`), since the other period then probably belongs to a later matrix.
    """
    titles = " ".join((*table.titles, table.source.sheet or ""))
    if (found := _OTHER_PERIOD.search(titles)) and not (is_first and _ONE_YEAR.search(titles)):
        table.warn(
            WarningCode.PERIOD_ASSUMED,
            f"The file says {found[0]!r}, but the matrix is taken to be for one year. Give its "
            "length in years with period=.",
        )
