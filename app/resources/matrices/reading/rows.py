"""`MatrixRows`, the form to which every matrix layout is read, and the reader for from/to lists."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from app.core.problems import InvalidInput, listing
from app.core.warning_codes import Severity, WarningCode
from app.resources.matrices.reading.labels import coded, required_codes, spellings_of
from app.resources.matrices.schemas import MatrixValues, RowTotals
from app.risk.history.grades import Grades, Notation
from app.risk.history.observations import check_size
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.tables import (
    Field,
    Limits,
    Table,
    has_percent_signs,
    read_numbers,
)
from app.tables.dates import holds_dates
from app.tables.fields import count_known
from app.tables.grid import row_list
from app.tables.layout import has_figures
from app.tables.options import option_needed
from app.tables.text import available
from app.tables.vocabulary import OBLIGOR_IDS, OBLIGOR_NAMES, SECTORS, names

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
VALUE = Field(
    "probability",
    names("prob, rate, share, percent, pct, p"),
    names("value, freq, intensity, transition rate, hazard"),
)
HORIZON = Field("horizon", names("time horizon, tenor"))
_OBLIGOR = Field("id", (*OBLIGOR_IDS, *OBLIGOR_NAMES))
FIELDS = (ORIGIN, DESTINATION, COUNT, VALUE, PERIOD, SECTOR, HORIZON)


@dataclass(frozen=True)
class MatrixRows:
    """The numbers of one or more transition matrices as read from a file, with one entry for each
    matrix row. Rows that start from default or withdrawal are still included.
    """

    table: Table
    """The uploaded table, cut down to one row for each matrix row, so that errors can cite the
    file's row numbers.
    """
    columns: Mapping[str, Sequence[str]]
    grades: Grades
    spellings: tuple[str, ...]
    """The label that the file uses for each grade, best first."""
    origin: Ints
    """Each row's starting rating as an index on the scale, best first. Default follows the last
    grade, and a withdrawal is `UNRATED`.
    """
    values: Floats
    """The numbers as written, of shape (rows, G + 2): a column for each of the G grades, then
    default, then withdrawn.
    """
    sizes: Floats | None
    """The number of obligors in each row, where a column gives it."""
    unit: str | None
    """The unit of `values` (`count`, `percent` or `bps`), if the file shows it."""
    period: float | None = None
    """The years that each matrix covers, where the user or the file says so."""
    totals: RowTotals | None = None

    def keys(self, field: str) -> pl.Series | None:
        """Each row's label for the field `period` or `sector`, or None if the file has no such
        column.
        """
        return self.table.cells[self.columns[field][0]] if field in self.columns else None


def read_amounts(table: Table, header: str, on_diagonal: Flags | bool = False) -> Floats:
    """Parse a column of matrix entries as written, with 0 for a blank. Negative numbers are refused
    except where `on_diagonal` is true, as a generator's diagonal is negative.
    """
    numbers = read_numbers(table, header, small=has_percent_signs(table, header))
    off_diagonal = pl.Series(~np.broadcast_to(on_diagonal, len(table)))
    table.refuse((numbers < 0) & off_diagonal, header, "is negative")
    table.refuse(numbers.abs() > 1e15, header, "is too large for a count or a probability")
    return numbers.fill_null(0).to_numpy()


def rows_of_list(
    table: Table, columns: Mapping[str, Sequence[str]], notation: Notation, limits: Limits
) -> MatrixRows:
    """Read a list of transitions, with columns for from, to and a count or probability, into matrix
    rows. Without a count or probability, each line counts as one obligor.
    """
    sides = [columns[side][0] for side in ("from", "to")]
    grades, codes = coded(table, sides, notation, limits)
    origin, destination = required_codes(table, sides, codes, notation)
    if measure := columns.get("count") or columns.get("probability"):
        with table.offering_to_leave_out():
            table.refuse(table.cells[measure[0]].is_null(), measure[0], "is not a number")
        if (missing := available(table, measure[0]).is_null()).any():
            detail = f"Missing values were read as zero in {row_list(table.rows.filter(missing))}."
            table.warn(WarningCode.BLANKS_AS_ZEROS, detail, Severity.MEDIUM)
        amounts = read_amounts(table, measure[0], origin == destination)
    else:
        _refuse_unread_measure(table, columns)
        amounts = np.ones(len(table))
        detail = "No column was recognised as the count, so each row is one obligor."
        table.warn(WarningCode.COUNT_ASSUMED, f"{detail} Name one with column=count:HEADER.")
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
    unit = None if "probability" in columns and "count" not in columns else MatrixValues.COUNT
    if measure and has_percent_signs(table, measure[0]):
        unit = MatrixValues.PERCENT
    spellings = spellings_of(grades, codes)
    table = table.keep(pl.Series(opens))
    return MatrixRows(table, columns, grades, spellings, origin[opens], values, None, unit)


def _refuse_unread_measure(table: Table, columns: Mapping[str, Sequence[str]]) -> None:
    """Ask which column holds the counts or probabilities, if a from/to list has each transition
    once beside an unrecognised numeric column. Such a list is unlikely to have a row per obligor.
    """
    sides = [columns[side][0] for side in ("from", "to")]
    unread = [
        header
        for header in table.other_columns(columns)
        if header not in table.unnamed
        and has_figures(table, header)
        and not holds_dates(table, header)
        and not count_known([header], [_OBLIGOR])
    ]
    is_summed = len(table) > 3 and table.cells.select(sides).n_unique() == len(table)
    if unread and is_summed and "count" not in table.options.columns:
        kinds = {
            name: "probability"
            if table.cells[name].str.contains(r"^-|^0?[.,]|%").any()
            else "count"
            for name in unread
        }
        choices = [*(f"{kind}:{name}" for name, kind in kinds.items()), "count:"]
        raise option_needed(
            f"Each move is listed once, beside {listing(unread)}. Name the column that measures "
            f"it, as in column={choices[0]}. If each row is one obligor, give column=count:.",
            "column",
            choices,
            row=table.header_row,
        )


def _check_repeated_moves(table: Table, columns: Mapping[str, Sequence[str]]) -> None:
    """Handle a transition that is listed twice, which suggests several matrices in one list. Counts
    are added up with a warning, and probabilities are refused.
    """
    keys = [columns[name][0] for name in ("from", "to", "period", "sector") if name in columns]
    moves = table.cells.select(move=pl.struct(keys)).with_row_index()
    first = moves.select(pl.col("index").min().over("move")).to_series()
    repeats = (first != moves["index"]).arg_true()
    if repeats.is_empty():
        return
    index = repeats[0]
    choices = telling_apart(table, first[index], index, columns)
    finding = f"Row {table.rows[index]} repeats the move in row {table.rows[first[index]]}."
    advice = f" To keep one matrix, give where={choices[0]}." if choices else ""
    if "count" in columns:
        table.warn(WarningCode.MATRICES_POOLED, f"{finding} Such counts were added up.{advice}")
    elif choices:
        raise option_needed(finding + advice, "where", choices, row=table.rows[index])
    else:
        detail = f"{finding} No column tells them apart, so remove one of the two."
        raise InvalidInput(detail, row=table.rows[index])


def telling_apart(
    table: Table, one: int, other: int, columns: Mapping[str, Sequence[str]]
) -> list[str]:
    """Values to suggest for the option `where` that would separate the rows at indices `one` and
    `other`.

    They come from the columns in which the rows differ, except those with too many distinct values
    to label matrices.
    """
    max_values = 2 * len(table) / table.cells[columns["from"][0]].n_unique()
    numbers = set(columns["from"])
    numbers |= {name for field in ("to", "count", "probability") for name in columns.get(field, ())}
    return [
        f"{cells.name}:{value}"
        for cells in table.cells
        if cells.name not in numbers
        and cells[one] != cells[other]
        and cells.n_unique() <= max_values
        for value in cells.drop_nulls().unique(maintain_order=True).head(50)
    ]
