"""Handles files with several matrices: under headings, side by side, or one for each horizon."""

import re
from dataclasses import replace

import polars as pl

from app.core.problems import InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.resources.matrices.reading.axes import identity, origin_column
from app.resources.matrices.reading.rows import PERIOD, SECTOR
from app.risk.ratings.scale import is_rating
from app.tables import Table
from app.tables.dates import looks_like_date
from app.tables.fields import count_known
from app.tables.headers import PER_YEAR, words
from app.tables.layout import has_figures
from app.tables.options import option_needed
from app.tables.reshape import SECTION, with_sections

_COUNTED = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_SPAN = re.compile(rf"(?i)\b({'|'.join(_COUNTED)}|\d\d?(?:\.\d+)?)[- ]?(y(?:ea)?r?|m(?:onth)?)s?\b")
_ADJECTIVES = {
    r"\b(semi ?annual|half yearly)": 0.5,
    r"\b(annual|yearly)": 1.0,
    r"\bquarterly": 0.25,
    r"\bmonthly": 1 / 12,
}
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])")
_COPY = re.compile(r"(.+) \((\d+)\)")
_MAX_BLOCKS = 1000


def with_blocks(table: Table) -> Table:
    """Turn the headings above stacked matrices into a column, called `period` if they are dates and
    `section` otherwise.
    """
    if count_known(table.headers, [PERIOD, SECTOR]):
        return table
    lone = table.cells.filter(table.filled() == 1).select(pl.coalesce(pl.all())).to_series()
    empty_rows = [
        text for text in lone.unique().head(_MAX_BLOCKS) if text in table.headers or is_rating(text)
    ]
    blocks = with_sections(table, empty_rows)
    if blocks is table or (headings := blocks.cells[SECTION].drop_nulls().unique()).len() < 2:
        return table
    if all(map(looks_like_date, headings.head(_MAX_BLOCKS))):
        return replace(blocks, cells=blocks.cells.rename({SECTION: PERIOD.name}))
    return blocks


def of_one_block(table: Table, block: int | None) -> Table:
    """Reduce a file of several matrices, side by side or stacked without headings, to matrix number
    `block` (from 1). A file with one matrix is unchanged.
    """
    beside = _side_by_side(table)
    if not beside:
        return table if block is None else _stacked_block(table, block)
    titled = f", under the titles {listing(table.titles[-1:])}" if table.titles else ""
    finding = f"The file has {len(beside)} matrices side by side{titled}."
    # Where no later header passes for a rating, the first matrix is read like any other.
    if block is None and not any(map(is_rating, beside[1])):
        block = 1
    if block is None or block > len(beside):
        raise block_needed(finding, len(beside), table.header_row)
    table.warn(WarningCode.BLOCK_CHOSEN, f"{finding} Number {block} was read; see block=.")
    names = beside[block - 1]
    return replace(
        table,
        cells=table.cells.select(list(names)).rename(names),
        stored={names[name]: table.stored[name] for name in names if name in table.stored},
    ).without_empty_rows()


def block_needed(finding: str, blocks: int, row: int | None) -> InvalidInput:
    """Build the error that asks which of `blocks` matrices to read. `finding` opens the message."""
    choices = map(str, range(1, min(blocks, _MAX_BLOCKS) + 1))
    return option_needed(
        f"{finding} Choose one by its number, as in block=1.", "block", choices, row=row
    )


def refuse_stacked(table: Table) -> None:
    """Refuse a file of several stacked matrices without a header row, and ask for the option
    `block`.
    """
    if table.has_header or (places := _block_of_rows(table)) is None:
        return
    blocks, labels = places.n_unique(), int((places == 1).sum())
    figures = sum(has_figures(table, header) for header in table.headers)
    if blocks > 1 and blocks * labels == len(table) and 0 <= figures - labels <= 2:
        finding = (
            f"The file lacks a header row that names the final ratings, and its {blocks} matrices "
            "lack headings."
        )
        raise block_needed(finding, blocks, table.rows[labels])


def _block_of_rows(table: Table) -> pl.Series | None:
    """For each row, the number (from 1) of the stacked matrix that it belongs to, found by counting
    repeats of its label. None if there is no column of labels.
    """
    worded = (header for header in table.headers if not has_figures(table, header))
    if (header := origin_column(table) or next(worded, None)) is None:
        return None
    return table.cells.select(pl.int_range(1, pl.len() + 1).over(header)).to_series()


def _stacked_block(table: Table, block: int) -> Table:
    places = _block_of_rows(table)
    if places is None:
        return table
    blocks = places.n_unique()
    finding = f"The file has {blocks} {'matrices' if blocks > 1 else 'matrix'}."
    if block > blocks:
        raise block_needed(finding, blocks, table.header_row)
    table.warn(WarningCode.BLOCK_CHOSEN, f"{finding} Number {block} was read; see block=.")
    return table.keep(places == block)


def _side_by_side(table: Table) -> list[dict[str, str]]:
    """For each of several matrices side by side, map its headers to their original names, such as
    `AAA (2)` to `AAA`. Empty if there is only one matrix.
    """
    copies = {
        header: (found[1], int(found[2]))
        for header in table.headers
        if (found := _COPY.fullmatch(header)) and found[1] in table.headers
    }
    labels = origin_column(table) if copies else None
    grades = set(map(identity, table.cells[labels].drop_nulls())) if labels else set()
    if sum(identity(name) in grades for name, _ in copies.values()) < 2:
        return []
    blocks: list[dict[str, str]] = [{}]
    for header, following in zip(table.headers, [*table.headers[1:], ""], strict=True):
        name, number = copies.get(header, (header, len(blocks)))
        if header not in copies and not has_figures(table, header):
            number = max(number, copies.get(following, ("", 0))[1])  # the next block's labels
        if number > len(blocks):
            blocks.append({})
        if name not in blocks[-1].values():
            blocks[-1][header] = name
    # A block without labels of its own shares the first one's.
    shared = {name: name for name in blocks[0] if name == labels or not has_figures(table, name)}
    return [
        names
        if labels in names.values() or not all(has_figures(table, name) for name in names)
        else shared | names
        for names in blocks
    ]


def of_one_horizon(table: Table, header: str, period: float | None) -> tuple[Table, float | None]:
    """Select one matrix from a table whose column `header` lists horizons such as `1Y` and `3Y`.

    Returns the rows for `period` years (by default the only horizon, or else one year) and that
    horizon in years. If the column holds no horizons, both are returned unchanged.
    """
    cells = table.cells[header].forward_fill()
    labels = cells.drop_nulls().unique(maintain_order=True).head(_MAX_BLOCKS)
    spans = {label: years for label in labels if (years := _years(label, header))}
    if not spans or len(spans) < len(labels):
        return table, period
    if len(offered := set(spans.values())) == 1:
        (years,) = offered
        if period is None and years != 1:
            detail = f"{labels[0]!r} in {header!r} was read as {years:g} years; see period=."
            table.warn(WarningCode.PERIOD_ASSUMED, detail)
        return table, period or years
    period = period or 1.0
    chosen = [label for label, years in spans.items() if abs(years - period) < 1e-6]
    if not chosen:
        raise option_needed(
            f"The file has matrices for {listing(spans)}. Choose one with period=, in years.",
            "period",
            (f"{years:g}" for years in sorted(offered)),
            column=header,
        )
    table.warn(
        WarningCode.HORIZON_CHOSEN,
        f"Of the matrices for {listing(spans)}, that for {listing(chosen)} was read. Choose "
        "another with period=, in years.",
    )
    return table.keep(cells.is_in(chosen)), period


def horizon_in(header: str) -> float | None:
    """The horizon in years that a header such as `PD 3Y`, `Year 2` or `5` names, or None."""
    text = " ".join(re.findall(r"\d+(?:\.\d+)?|[a-z]+", header.casefold()))
    if found := re.fullmatch(r"(?:y|yr|year) (\d\d?)|(\d{1,3})", text):
        return float(found[1] or found[2])
    return span_in(header)


def span_in(header: str) -> float | None:
    """The length in years that words such as `3Y`, `twelve months` or `monthly` in a header name,
    or None.
    """
    text = " ".join(re.findall(r"\d+(?:\.\d+)?|[a-z]+", _WORD_BREAK.sub(" ", header).casefold()))
    text = text.replace("twelve", "12")
    if _SPAN.search(text):
        return _years(text, header)
    return next((years for word, years in _ADJECTIVES.items() if re.search(word, text)), None)


def _years(label: str, header: str) -> float | None:
    """Parse a horizon label such as `3Y` or `36` into years, or return None.

    A bare number is in the unit that `header` names. Without one it is in months if it is a
    multiple of 12, and otherwise in years.
    """
    if re.fullmatch(r"[0-9]{1,3}(\.[0-9]+)?", label):
        number = float(label)
        per_year = (PER_YEAR[word] for word in words(header) if word in PER_YEAR)
        return number / next(per_year, 1 if number % 12 or "years" in words(header) else 12)
    if not (found := _SPAN.search(label.casefold())):
        return None
    number = _COUNTED.index(found[1]) + 1 if found[1] in _COUNTED else float(found[1])
    return number / (12 if found[2].startswith("m") else 1)
