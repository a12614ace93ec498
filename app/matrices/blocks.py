"""Files that hold several matrices under headings, or one for each horizon."""

import re
from dataclasses import replace

import polars as pl

from app.matrices.rows import PERIOD, SECTOR
from app.problems import listing
from app.risk.ratings import is_rating
from app.tables import Table
from app.tables.dates import looks_like_date
from app.tables.fields import count_known
from app.tables.headers import PER_YEAR, words
from app.tables.options import question
from app.tables.reshape import SECTION, with_sections

_COUNTED = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_SPAN = re.compile(rf"(?i)\b({'|'.join(_COUNTED)}|\d\d?(?:\.\d+)?)[- ]?(y(?:ea)?r?|m(?:onth)?)s?\b")
_MOST_BLOCKS = 1000


def with_blocks(table: Table) -> Table:
    """Headings over several matrices become a column: `period` if they are dates."""
    if count_known(table.headers, [PERIOD, SECTOR]):
        return table
    lone = table.cells.filter(table.filled() == 1).select(pl.coalesce(pl.all())).to_series()
    empty_rows = [
        text
        for text in lone.unique().head(_MOST_BLOCKS)
        if text in table.headers or is_rating(text)
    ]
    blocks = with_sections(table, empty_rows)
    if blocks is table or (headings := blocks.cells[SECTION].drop_nulls().unique()).len() < 2:
        return table
    if all(map(looks_like_date, headings.head(_MOST_BLOCKS))):
        return replace(blocks, cells=blocks.cells.rename({SECTION: PERIOD.name}))
    return blocks


def of_one_horizon(table: Table, header: str, period: float | None) -> tuple[Table, float | None]:
    """The rows for `period`, or else for one year or the only horizon, and their years."""
    cells = table.cells[header].forward_fill()
    labels = cells.drop_nulls().unique(maintain_order=True).head(_MOST_BLOCKS)
    spans = {label: years for label in labels if (years := _years(label, header))}
    if not spans or len(spans) < len(labels):
        return table, period
    if len(offered := set(spans.values())) == 1:
        (years,) = offered
        if period is None and years != 1:
            detail = f"{labels[0]!r} in {header!r} was read as {years:g} years; see period=."
            table.note("period_assumed", detail)
        return table, period or years
    period = period or 1.0
    chosen = [label for label, years in spans.items() if abs(years - period) < 1e-6]
    if not chosen:
        raise question(
            f"The file has matrices for {listing(spans)}. Choose one with period=, in years.",
            "period",
            (f"{years:g}" for years in sorted(offered)),
            column=header,
        )
    table.note(
        "horizon_chosen",
        f"Of the matrices for {listing(spans)}, that for {listing(chosen)} was read. Choose "
        "another with period=, in years.",
    )
    return table.keep(cells.is_in(chosen)), period


def horizon_in(header: str) -> float | None:
    """The years that a header such as `PD 3Y`, `Year 2` or `5` names."""
    text = " ".join(re.findall(r"\d+(?:\.\d+)?|[a-z]+", header.casefold()))
    if found := re.fullmatch(r"(?:y|yr|year) (\d\d?)|(\d\d?)", text):
        return float(found[1] or found[2])
    return _years(text, header) if _SPAN.search(text) else None


def _years(label: str, header: str) -> float | None:
    """A bare number is in the header's unit. Without one it is years, unless a multiple of 12."""
    if re.fullmatch(r"[0-9]{1,3}(\.[0-9]+)?", label):
        number = float(label)
        per_year = (PER_YEAR[word] for word in words(header) if word in PER_YEAR)
        return number / next(per_year, 1 if number % 12 or "years" in words(header) else 12)
    if not (found := _SPAN.search(label.casefold())):
        return None
    number = _COUNTED.index(found[1]) + 1 if found[1] in _COUNTED else float(found[1])
    return number / (12 if found[2].startswith("m") else 1)
