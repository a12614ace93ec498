"""An xlsx workbook into the grid of the sheet that holds the data."""

import zipfile
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from xml.etree import ElementTree

import fastexcel
import polars as pl

from app.problems import InvalidInput, listing
from app.tables.fields import Field, count_known
from app.tables.grid import Grid, Source, trimmed
from app.tables.layout import is_figure, sample_of
from app.tables.options import Limits, question
from app.tables.sheet_markup import Markup, percent_styles, read_markup, sheet_paths

_UNREADABLE = (
    fastexcel.FastExcelError,
    ElementTree.ParseError,
    KeyError,
    pl.exceptions.PolarsError,
)


class _Merit(NamedTuple):
    known_headers: int
    rows_of_figures: float


def read_workbook(
    data: bytes,
    archive: zipfile.ZipFile,
    wanted: str | None,
    limits: Limits,
    fields: Sequence[Field],
) -> Grid:
    try:
        paths, percent = sheet_paths(archive), percent_styles(archive)
        reader = fastexcel.read_excel(data)
        grids, hidden, cells = {}, set(), 0
        for name in paths if wanted is None else [_named_sheet(list(paths), wanted)]:
            markup = read_markup(archive, paths[name], percent)
            cells += _checked_size(markup, limits)
            limits.check("cells", cells)
            sheet = reader.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            if sheet.width and len(grid := _grid(sheet, markup)):
                grids[name] = grid
            if sheet.visible != "visible":
                hidden.add(name)
    except _UNREADABLE:
        raise InvalidInput("The workbook is damaged. Open it and save it again.") from None
    if not grids:
        raise InvalidInput("The workbook is empty." if wanted is None else "The sheet is empty.")
    shown = {name: grid for name, grid in grids.items() if name not in hidden}
    return _data_sheet(shown or grids, fields)


def _named_sheet(names: list[str], wanted: str) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted in map(str, range(1, len(names) + 1)):
        return names[int(wanted) - 1]
    raise question(f"There is no sheet {wanted!r}, only {listing(names)}.", "sheet", names)


def _checked_size(markup: Markup, limits: Limits) -> int:
    rows, columns = markup.cells.select(pl.col("row", "column").max().fill_null(0) + 1).row(0)
    limits.check_shape(rows, columns)
    return rows * columns


def _grid(sheet: fastexcel.ExcelSheet, markup: Markup) -> Grid:
    valued = markup.cells.drop_nulls("value").partition_by("column", as_dict=True)
    columns, stored = [], {}
    for info, text in zip(sheet.selected_columns, sheet.to_polars(), strict=True):
        place = info.absolute_index
        text = text.cast(pl.String).alias(str(place))
        if (place,) in valued:
            text, numbers = _with_exact_values(text, valued[place,])
            if numbers.count():
                stored[text.name] = numbers
        merged = [(first, last) for column, first, last in markup.merged if column == place]
        columns.append(_filled_down(text, merged))
    cells = trimmed(pl.DataFrame(columns))
    rows = pl.int_range(1, cells.height + 1, eager=True)
    grid = Grid(cells, rows, Source("xlsx", sheet=sheet.name), stored)
    if markup.has_hidden_rows:
        grid.note("hidden_rows", "The sheet hides or filters some rows. They were read too.")
    return grid.without_empty_rows()


def _with_exact_values(text: pl.Series, cells: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
    """A column as the sheet shows it, errors and percent signs included, and its numbers."""
    cells = cells.filter(pl.col("row") < len(text))
    shown = text.gather(cells["row"])
    is_date = shown.cast(pl.Float64, strict=False).is_null()
    value = pl.col("value").cast(pl.Float64, strict=False)
    number = pl.when(~is_date).then(
        pl.when("is_percent").then((100 * value).round_sig_figs(15)).otherwise(value)
    )
    digits = number.cast(pl.String).str.strip_suffix(".0")
    cells = cells.with_columns(
        number=number,
        text=pl.when("is_error")
        .then("value")
        .when(is_date)
        .then(shown.str.strip_suffix(" 00:00:00"))
        .when("is_percent")
        .then(digits + "%")
        .otherwise(digits),
    )
    numbers = pl.repeat(None, len(text), dtype=pl.Float64, eager=True)
    return text.scatter(cells["row"], cells["text"]), numbers.scatter(cells["row"], cells["number"])


def _filled_down(text: pl.Series, merged: list[tuple[int, int]]) -> pl.Series:
    """A label merged over several rows belongs to each; an amount would then count many times."""
    if not merged:
        return text
    cells = text.to_list()
    for first, last in merged:
        if first < len(cells) and cells[first] and not is_figure(cells[first]):
            for row in range(first, min(last + 1, len(cells))):
                cells[row] = cells[first]
    return pl.Series(text.name, cells, pl.String)


def _data_sheet(grids: dict[str, Grid], fields: Sequence[Field]) -> Grid:
    """The sheet with the most known headers, unless another looks as much like the data."""
    merits = {name: _merit(grid, fields) for name, grid in grids.items()}
    best = max(merits, key=lambda name: merits[name])
    known, rows = merits[best]
    rivals = [
        name
        for name, merit in merits.items()
        if (merit.known_headers == known and merit.rows_of_figures >= rows / 4)
        or (merit.known_headers > 1 and merit.rows_of_figures > rows)
    ]
    if len(rivals) > 1:
        detail = f"Each of the sheets {listing(rivals)} could hold the data. Choose with sheet=."
        raise question(detail, "sheet", rivals)
    if others := [name for name in grids if name != best]:
        grids[best].note(
            "sheet_chosen",
            f"The sheet {best!r} was read, and not {listing(others)}. sheet= chooses another.",
        )
    likeliest = tuple(sorted(merits, key=lambda name: merits[name], reverse=True))
    return replace(grids[best], source=replace(grids[best].source, sheets=likeliest))


def _merit(grid: Grid, fields: Sequence[Field]) -> _Merit:
    sample = sample_of(grid)
    with_figures = sum(len(row) > 1 and any(map(is_figure, row)) for row in sample)
    known = max(count_known(row, fields) for row in sample) if with_figures else 0
    return _Merit(known, len(grid) * with_figures / len(sample))
