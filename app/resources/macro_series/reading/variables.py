"""Extracts the variables of a macro table, which has either a column for each or a list of names
and values.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from app.core.problems import Checks, InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.risk.numerics.arrays import Floats, Ints
from app.tables import Dates, Table, read_numbers
from app.tables.headers import words
from app.tables.layout import is_figure
from app.tables.options import option_needed
from app.tables.text import available

_NAMING = {"variable", "indicator", "series", "subject", "mnemonic", "description"}
_REMARKS = {"note", "notes", "comment", "comments", "footnote", "footnotes", "remarks", "source"}
_FLAGS = {"flag", "flags", "status", "update", "updated"}
_MAX_CHOICES = 300


class Observed(NamedTuple):
    """The values of one macro variable, and the table rows that they come from."""

    rows: Ints
    """The indices of the table's rows in which the variable has a value."""
    values: Floats


def naming_columns(cells: pl.DataFrame, labels: Sequence[str]) -> list[str]:
    """Choose the label columns that make up each row's variable name: the one most like a name, and
    any others needed to make the names distinct.
    """

    def rank(header: str) -> tuple[bool, bool]:
        return not _REMARKS.isdisjoint(words(header)), _NAMING.isdisjoint(words(header))

    first, *others = sorted(labels, key=rank)
    return _telling_apart(cells, [first], others)


def _telling_apart(cells: pl.DataFrame, keys: list[str], labels: Sequence[str]) -> list[str]:
    distinct = cells.select(keys).n_unique()
    for label in labels:
        if distinct < len(cells) and (more := cells.select(*keys, label).n_unique()) > distinct:
            keys, distinct = [*keys, label], more
    return keys


def joined_names(labels: Sequence[str]) -> pl.Expr:
    """An expression that joins the non-empty cells of the columns `labels` with commas into a
    variable's name.
    """
    return pl.concat_str(labels, separator=", ", ignore_nulls=True).replace("", None)


def read_variables(
    table: Table, columns: Mapping[str, Sequence[str]]
) -> tuple[dict[str, Observed], list[str]]:
    """Return the observations of each variable by name, and the headers of the columns used."""
    free = [name for name in table.headers if name not in columns["date"]]
    numeric = [header for header in free if _is_numeric(table, header)]
    if table.source.format != "json" and (naming := _list_names(table, columns, free, numeric)):
        names = table.cells.select(joined_names(naming)).to_series()
        values = _numbers(table, columns["value"][0])
        table.refuse(names.is_null() & values.is_not_null(), naming[0], "names no variable")
        frame = pl.DataFrame({"name": names, "value": values}).with_row_index().drop_nulls()
        groups = frame.partition_by("name", maintain_order=True, as_dict=True)
        variables = {
            str(name): Observed(rows["index"].to_numpy(), rows["value"].to_numpy())
            for (name,), rows in groups.items()
        }
        used = [*naming, values.name]
    else:
        used = [name for name in numeric if name not in table.unnamed or not table.has_header]
        variables, checks = {}, Checks()
        for header in used:
            with checks.attempt():
                values = _numbers(table, header)
                known = values.is_not_null().arg_true().to_numpy()
                variables[header] = Observed(known, values.drop_nulls().to_numpy())
            if checks.errors and checks.errors[-1].faults[0].option == "decimal":
                break  # one answer serves every column
        checks.conclude()
        if used and not table.has_header:
            variables = {"value": variables[used[0]]} if len(used) == 1 else variables
            detail = f"The file has no header, so its variables are called {listing(variables, 3)}."
            table.warn(WarningCode.LABELS_ASSUMED, detail)
    if not variables:
        raise InvalidInput("No named column beside the dates holds numbers.", row=table.header_row)
    return variables, used


def _numbers(table: Table, header: str) -> pl.Series:
    values = read_numbers(table, header)
    table.refuse(values.abs() > 1e100, header, "is too large for a macro variable")
    return values


def _list_names(
    table: Table, columns: Mapping[str, Sequence[str]], free: Sequence[str], numeric: Sequence[str]
) -> list[str]:
    """For a long table with one `value` column, the headers of the columns that say which variable
    each row belongs to. Empty for a table with a column for each variable.

    Columns such as `unit` and `geo` are included where needed to tell series apart. A `scenario`
    column never is, since variables must keep the names that a model knows.
    """
    if "value" not in columns:
        return []
    named, date = list(columns.get("variable", ())), columns["date"][-1]
    if len({date, *named, *columns["value"]}) < len(named) + 2:
        return []  # one column was matched twice
    others = [name for name in free if name not in (*named, *columns["value"])]
    measures = [name for name in numeric if name in others]
    if not named and any(
        table.cells[name].str.contains(r"[.,]\d*[1-9]").any() for name in measures
    ):
        return []
    labels = [
        name
        for name in sorted(others, key=lambda name: _NAMING.isdisjoint(words(name)))
        if name not in numeric and (_REMARKS | _FLAGS | {"scenario"}).isdisjoint(words(name))
    ]
    cells = table.cells.filter(table.cells[columns["value"][0]].is_not_null())
    if (
        cells.select(date, *named, *columns["value"]).n_unique()
        == cells.select(date, *named).n_unique()
    ):
        return named
    return _telling_apart(cells, [date, *named], labels)[1:]


def _is_numeric(table: Table, header: str) -> bool:
    """Whether over half of a column's last 50 non-missing cells are numbers. A majority is enough,
    so that a typing error is reported and does not silently drop the variable.
    """
    cells = available(table, header).drop_nulls().tail(50)
    dated = cells.str.contains(r"^\d+[-/]\d+[-/]\d+|^\d+\.\d+\.\d{4}$|\p{L}{3}|[QqM]\d")
    return 2 * sum(map(is_figure, cells.filter(~dated))) > len(cells)


def refuse_two_values(
    table: Table,
    header: str,
    dates: Dates,
    variables: Mapping[str, Observed],
    sections: pl.Series | None,
) -> None:
    """Refuse a variable with two different values for one date, as when a file holds two scenarios,
    and suggest a `where` filter. Exact duplicates only add a warning.
    """
    if dates.values.n_unique() == len(table):
        return
    days, clashes, repeats = dates.values.to_numpy(), [], False
    for name, (rows, values) in variables.items():
        _, first, place = np.unique(days[rows], return_index=True, return_inverse=True)
        repeats |= len(first) < len(rows)
        for at in np.flatnonzero(values != values[first][place])[:1]:
            clashes.append((name, int(rows[first[place[at]]]), int(rows[at])))
    if not clashes:
        if repeats:
            table.warn(
                WarningCode.DUPLICATES, "Rows that repeat a date and its values are counted once."
            )
        return
    name, one, other = clashes[0]
    row, date = table.rows[other], table.cells[header][other]
    finding = f"{name!r} has a second value for {date!r} in row {row}."
    keys = [
        cells
        for cells in (*table.cells.drop(header), *([] if sections is None else [sections]))
        if cells[one] != cells[other] and _is_key(cells, cells.name in variables, len(table))
    ]
    keys = [cells for cells in keys if cells.name not in variables] or keys
    if choices := [
        f"{cells.name}:{value}"
        for cells in keys
        for value in cells.fill_null("").unique(maintain_order=True).head(_MAX_CHOICES)
    ]:
        advice = "If the file holds several scenarios or regions, choose one, as in where="
        raise option_needed(
            f"{finding} {advice}{choices[0]}.", "where", choices, row=row, column=header
        )
    raise InvalidInput(
        f"{finding} The first is in row {table.rows[one]}, and no column tells the two apart.",
        row=row,
        column=header,
    )


def _is_key(cells: pl.Series, is_variable: bool, rows: int) -> bool:
    """Whether a column could label scenarios or regions. A numeric column (`is_variable`) qualifies
    only if it holds whole numbers, with at most half as many distinct values as `rows`.
    """
    if cells.name.lower() in ("value", "obs_value") or _FLAGS.intersection(words(cells.name)):
        return False
    return not is_variable or (
        2 * cells.n_unique() <= rows and bool(cells.str.contains(r"^\d+$").all())
    )
