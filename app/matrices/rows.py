"""The rows of one matrix or of many stacked, and their reading from a list of transitions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from app.matrices.labels import NO_RATING, coded, codes_in, required_codes, spellings_of
from app.risk.arrays import Floats, Ints
from app.risk.grades import Grades, Notation
from app.risk.history import check_size
from app.tables import (
    Field,
    Limits,
    Table,
    has_percent_signs,
    read_numbers,
)
from app.tables.options import question
from app.tables.vocabulary import SECTORS, names

__all__ = ["NO_RATING", "coded", "codes_in"]

SECTOR = Field("sector", SECTORS)
ORIGIN = Field(
    "from",
    names(
        "from rating, rating from, from state, from grade, origin, start rating, starting rating, "
        "initial rating, old rating, rating start, previous rating, prior rating, beginning rating"
    ),
)
DESTINATION = Field(
    "to",
    names(
        "to rating, rating to, to state, to grade, destination, end rating, ending rating, "
        "final rating, new rating, rating end"
    ),
)
COUNT = Field(
    "count",
    names("counts, cnt, n, obligors, issuers, transitions, firms, n obs"),
    names(
        "n outstanding, cohort size, issuer count, number of issuers, number of obligors, "
        "number of ratings, number of ratings outstanding, number"
    ),
)
PERIOD = Field("period", ("year", "cohort year"), names("cohort, quarter, month, date, start"))
VALUE = Field("probability", names("prob, rate, share, percent, pct, p"), names("value, freq"))
HORIZON = Field("horizon", names("time horizon, tenor"))
FIELDS = (ORIGIN, DESTINATION, COUNT, VALUE, PERIOD, SECTOR, HORIZON)


@dataclass(frozen=True)
class MatrixRows:
    """One entry per row of a matrix. Rows out of default or withdrawal are still among them."""

    table: Table
    """A row of the file for each, by which faults are placed."""
    columns: Mapping[str, Sequence[str]]
    grades: Grades
    spellings: tuple[str, ...]
    """The file's own label for each grade."""
    origin: Ints
    values: Floats
    """Shape (rows, G + 2): by grade, then default, then withdrawn."""
    sizes: Floats | None
    """The number of obligors in each row, where a column gives it."""
    unit: str | None
    """`count`, `fraction` or `percent`, where the file says so."""
    period: float | None = None
    """The years that each matrix covers, where the user or the file says so."""

    def keys(self, field: str) -> pl.Series | None:
        return self.table.cells[self.columns[field][0]] if field in self.columns else None


def read_amounts(table: Table, header: str) -> Floats:
    """A column's numbers as written, with 0 for a blank."""
    numbers = read_numbers(table, header, small=has_percent_signs(table, header))
    table.refuse(numbers < 0, header, "is negative")
    table.refuse(numbers > 1e15, header, "is too large for a count or a probability")
    return numbers.fill_null(0).to_numpy()


def rows_of_list(
    table: Table, columns: Mapping[str, Sequence[str]], notation: Notation, limits: Limits
) -> MatrixRows:
    """Rows of from, to and a count or probability. Without either, each row is one obligor."""
    sides = [columns[side][0] for side in ("from", "to")]
    grades, codes = coded(table, sides, notation, limits)
    origin, destination = required_codes(table, sides, codes, notation)
    if measure := columns.get("count") or columns.get("probability"):
        table.refuse(table.cells[measure[0]].is_null(), measure[0], "is not a number")
        amounts = read_amounts(table, measure[0])
    else:
        amounts = np.ones(len(table))
        detail = "No column was recognised as the count, so each row is one obligor."
        table.note("count_assumed", f"{detail} Name one with column=count:HEADER.")
    keys = [
        table.cells[columns[name][0]].alias(name)
        for name in ("period", "sector")
        if name in columns
    ]
    if measure:
        _check_repeated_moves(table, columns)
    rows = pl.DataFrame([*keys, pl.Series("origin", origin)]).with_row_index()
    first = rows.select(pl.col("index").min().over(rows.columns[1:])).to_series().to_numpy()
    opens = first == np.arange(len(table))
    shape = int(opens.sum()), grades.default + 2
    check_size(shape)
    values = np.zeros(shape)
    np.add.at(values, (np.cumsum(opens)[first] - 1, destination), amounts)
    unit = None if "probability" in columns and "count" not in columns else "count"
    spellings = spellings_of(grades, codes)
    table = table.keep(pl.Series(opens))
    return MatrixRows(table, columns, grades, spellings, origin[opens], values, None, unit)


def _check_repeated_moves(table: Table, columns: Mapping[str, Sequence[str]]) -> None:
    """A move that is listed twice belongs to two matrices. Only their counts can be added."""
    keys = [columns[name][0] for name in ("from", "to", "period", "sector") if name in columns]
    moves = table.cells.select(move=pl.struct(keys)).with_row_index()
    first = moves.select(pl.col("index").min().over("move")).to_series()
    repeats = (first != moves["index"]).arg_true()
    if repeats.is_empty():
        return
    index = repeats[0]
    choices = telling_apart(table, first[index], index, columns)
    finding = f"Row {table.rows[index]} repeats the move in row {table.rows[first[index]]}."
    advice = f"To keep one matrix, give where={choices[0] if choices else 'HEADER:VALUE'}."
    if "count" not in columns:
        raise question(f"{finding} {advice}", "where", choices, row=table.rows[index])
    table.note("matrices_pooled", f"{finding} Such counts were added up. {advice}")


def telling_apart(
    table: Table, one: int, other: int, columns: Mapping[str, Sequence[str]]
) -> list[str]:
    """The conditions for `where` on the columns, numbers aside, in which two rows differ."""
    numbers = {name for field in ("to", "count", "probability") for name in columns.get(field, ())}
    return [
        f"{cells.name}:{value}"
        for cells in table.cells
        if cells.name not in numbers and cells[one] != cells[other]
        for value in cells.drop_nulls().unique(maintain_order=True).head(50)
    ]
