"""Reads an uploaded correlation matrix, as JSON or a file, and prepares it for storage."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from app.core.problems import Fault, InvalidInput, counted, listing
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.infra.storage.store import Draft
from app.infra.web.upload import Upload
from app.resources.correlations.reading.assembly import assembled
from app.resources.correlations.reading.entries import Entries, is_flush_left
from app.resources.correlations.reading.grid import entries_of_grid
from app.resources.correlations.reading.pairs import FIELDS, as_list, entries_of_list
from app.resources.correlations.schemas import (
    CorrelationBody,
    CorrelationOptions,
    CorrelationRepair,
)
from app.resources.correlations.service import draft_of
from app.risk.ratings.correlation_matrix import semidefinite
from app.tables import TableSummary, naming_sheet
from app.tables.options import option_needed
from app.tables.reader import read_grid


@dataclass(frozen=True)
class _Reading:
    entries: Entries
    name: str | None
    summary: TableSummary | None = None
    warnings: list[ResultWarning] = field(default_factory=list)


def read_correlations(upload: Upload[CorrelationOptions]) -> Draft:
    """Read and check an upload, and return its correlation matrix ready for storage."""
    if upload.normalize:
        detail = "The option normalize applies to transition matrices, not to correlations."
        raise InvalidInput(detail, pointer="/normalize")
    with _read(upload) as reading:
        factors = reading.entries.factors
        matrix, assumed = assembled(reading.entries, upload.query)
        try:
            matrix, repairs = semidefinite(matrix, factors, repair=bool(upload.query.repair))
        except InvalidInput as error:
            advice = "Correct them, or pass repair=nearest for a valid matrix close to this one."
            raise option_needed(f"{error.detail} {advice}", "repair", CorrelationRepair) from None
    if not factors:
        detail = (
            "The factors have no names, so the rows are taken in the order of a model's factors."
        )
        assumed.append(ResultWarning(WarningCode.COLUMN_ASSUMED, detail, Severity.LOW))
    warnings = [*reading.warnings, *assumed, *repairs]
    return draft_of(factors, matrix, reading.name, warnings, reading.summary)


def holds_correlations(upload: Upload[Any]) -> bool:
    """Whether an upload to another route is plainly a correlation matrix."""
    try:
        with _read(upload) as reading:
            entries = reading.entries
            matrix, _ = assembled(entries, CorrelationOptions())
    except InvalidInput:
        return False
    has_diagonal = (entries.first == entries.second).sum() == entries.size
    return entries.is_announced or bool(has_diagonal and np.triu(matrix, 1).any())


@contextmanager
def _read(upload: Upload[Any]) -> Iterator[_Reading]:
    """The upload's entries. An input error raised inside the block names the workbook's sheet."""
    if upload.is_json:
        body = upload.parse(CorrelationBody)
        yield _Reading(_entries_of_json(body), upload.query.name or body.name or upload.name)
        return
    options = upload.query.for_reader()
    grid = read_grid(upload.data, options, upload.limits, FIELDS)
    if grid.source.format == "csv" and grid.cells.width == 1:
        # Spaces are detected as the separator only in rows of one length, unlike a triangle's.
        grid = read_grid(upload.data, replace(options, separator=" "), upload.limits, FIELDS)
    with naming_sheet(grid.source):
        table = as_list(grid, options)
        if table is None:
            entries, summary = entries_of_grid(grid, options.decimal)
        else:
            entries, summary = entries_of_list(table)
        yield _Reading(entries, upload.name, summary, grid.warnings)


def _entries_of_json(body: CorrelationBody) -> Entries:
    factors, size = body.factors, len(body.matrix)
    if factors and len(factors) != size:
        detail = f"The matrix has {counted(size, 'row')} for {counted(len(factors), 'factor')}."
        raise InvalidInput(detail, field="matrix")
    for index, name in enumerate(factors):
        if name in factors[:index]:
            detail = f"The factor {listing([name])} is named twice."
            raise InvalidInput(detail, field=("factors", index))
    grid = np.full((size, size), np.nan)
    for index, row in enumerate(body.matrix):
        if len(row) > size:
            detail = (
                f"The matrix has {counted(size, 'row')}, so a row cannot have {len(row):,} entries."
            )
            raise InvalidInput(detail, field=("matrix", index))
        grid[index, : len(row)] = np.array(row, float)
    first, second = np.nonzero(~np.isnan(grid))
    if not len(first):
        raise InvalidInput("The matrix has no numbers.", field="matrix")
    values = grid[first, second]
    return Entries(
        factors,
        size,
        first,
        second + first * is_flush_left(~np.isnan(grid), grid[:, 0]),
        values,
        np.zeros(len(values), bool),
        fault=lambda at, detail: Fault.about(("matrix", first[at], second[at]), detail),
        text=lambda at: f"{values[at]:.12g}",
        is_announced=bool(factors),
    )
