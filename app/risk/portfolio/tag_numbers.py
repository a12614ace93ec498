"""Reads as numbers the tags that a model turns out to need, such as columns of factor loadings.

Tags keep the text of the file, so they may have decimal commas, percent signs or brackets.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from app.core.number_text import (
    BASIS_POINTS,
    EITHER_MARK,
    MARKS,
    NOT_AVAILABLE,
    DecimalMark,
    bare_numbers,
    mark_votes,
    parsed,
)
from app.core.problems import MAX_FAULTS, InvalidInput
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.portfolio.field_values import MAX_LOADING
from app.risk.portfolio.positions import TAG_PREFIX, Portfolio

_PERCENT_HEADER = re.compile(r"(?i)[\s_]*[(\[]?(?:\bin )?(?:%|(?<![a-z])(?:pct|percent))[)\]]?$")
_SAMPLE_ROWS = 50
_PERCENT_CELL = "[%％]"


def without_unit(header: str) -> str:
    """A header without the words that say its column is in percent: `Energy` for `Energy (%)`."""
    return _PERCENT_HEADER.sub("", header)


def tag_numbers(
    portfolio: Portfolio, tags: Sequence[str], in_percent: Sequence[bool], checked: Flags
) -> Floats:
    """The tags' values, of shape (positions, tags), with NaN for a blank.

    `in_percent` says for each tag whether its numbers without a sign of their own are percentages.
    A cell that is no number is refused where `checked` is true, and is a blank elsewhere.
    """
    cells = portfolio.positions.select(TAG_PREFIX + tag for tag in tags)
    if (plain := _plain_numbers(portfolio, cells)) is not None:
        return plain / np.where(in_percent, 100, 1) if any(in_percent) else plain
    written = _Written.of(portfolio, cells, in_percent)
    return np.column_stack(
        [
            written.numbers(portfolio, tag, index, percent, checked)
            for index, (tag, percent) in enumerate(zip(tags, in_percent, strict=True))
        ]
    )


def _plain_numbers(portfolio: Portfolio, cells: pl.DataFrame) -> Floats | None:
    """The cells' numbers if all are bare and their decimal mark is beyond doubt, or else None.

    Most files are like that, and this is ten times as fast as reading every form.
    """
    sample = pl.concat(cells.gather_every(len(cells) // _SAMPLE_ROWS + 1).get_columns())
    shown = [mark for mark, count in mark_votes(sample).items() if count]
    mark = portfolio.decimal_mark or (shown[0] if len(shown) == 1 else None)
    texts = pl.all()
    if mark == ",":
        if any(cells.select(texts.str.contains(".", literal=True).any()).row(0)):
            return None
        texts = texts.str.replace(",", ".", literal=True)
    numbers = cells.select(texts.cast(pl.Float64, strict=False))
    if not numbers.null_count().equals(cells.null_count()):
        return None
    limit = MAX_LOADING if mark else 1
    fits = numbers.select(pl.all().is_between(-limit, limit).all())
    return numbers.to_numpy(order="c") if all(fits.row(0)) else None


@dataclass(frozen=True)
class _Written:
    """The cells of several tags, read together since they share a decimal mark.

    Each array has the shape (tags, positions).
    """

    values: Floats
    """NaN where a cell is blank or cannot be read."""
    per_unit: Ints
    """100 for a cell with a percent sign, 10,000 for one in basis points, and otherwise 1."""
    is_filled: Flags
    is_undecided: Flags
    """Whether a cell's only mark could set off decimals or thousands."""

    @classmethod
    def of(
        cls, portfolio: Portfolio, cells: pl.DataFrame, are_percent: Sequence[bool]
    ) -> "_Written":
        stacked = pl.concat(cells.get_columns())
        is_filled = ~stacked.is_in(NOT_AVAILABLE).fill_null(True).to_numpy()
        at = np.flatnonzero(is_filled & stacked.ne_missing("0").to_numpy())  # most are often 0
        texts = stacked.gather(at)
        digits = bare_numbers(texts)
        point, comma = (parsed(digits, mark) for mark in MARKS)
        in_percent = texts.str.contains(_PERCENT_CELL)
        either = digits.str.contains(EITHER_MARK)
        mark = _decimal_mark(portfolio, digits) if either.any() else "."
        # Percentages do not reach a thousand, and a workbook's own numbers have a point.
        has_point = digits.str.contains(".", literal=True)
        is_decimal = in_percent | pl.Series(np.array(are_percent)[at // len(cells)])
        is_decimal |= has_point & (portfolio.sheet is not None)
        numbers = pl.select(
            pl.when(~either)
            .then(point.fill_null(comma))
            .when(is_decimal)
            .then(pl.when(has_point).then(point).otherwise(comma))
            .otherwise({".": point, ",": comma, None: None}[mark])
        ).to_series()
        values = np.where(is_filled, 0.0, np.nan)
        values[at] = numbers.to_numpy()
        per_unit, is_undecided = np.ones(len(values), np.int16), np.zeros(len(values), bool)
        per_unit[at[in_percent.to_numpy()]] = 100
        per_unit[at[texts.str.contains(BASIS_POINTS).to_numpy()]] = 10_000
        is_undecided[at] = (either & numbers.is_null()).to_numpy()
        arrays = values, per_unit, is_filled, is_undecided
        return cls(*(array.reshape(cells.width, -1) for array in arrays))  # type: ignore[arg-type]

    def numbers(
        self, portfolio: Portfolio, tag: str, index: int, in_percent: bool, checked: Flags
    ) -> Floats:
        """The fractions in the tag at `index`."""
        values, per_unit = self.values[index], self.per_unit[index]

        def refuse(wrong: Flags, complaint: str) -> None:
            _refuse_cells(portfolio, tag, np.flatnonzero(wrong & checked), complaint)

        advice = "Upload the file again with decimal=point or decimal=comma"
        refuse(self.is_undecided[index], f"could have decimals or thousands. {advice}")
        is_number = np.abs(values) <= MAX_LOADING
        refuse(self.is_filled[index] & ~is_number, "is not a number, as a loading must be")
        if not in_percent and (per_unit > 1).any():
            # Beside 30%, a bare 0.3 is the same loading in another format, but 30 may not be.
            is_large = (per_unit == 1) & (np.abs(values) > 1)
            refuse(is_large, "has no percent sign, unlike other loadings in its column")
        divisor = np.where(per_unit > 1, per_unit, 100 if in_percent else 1)
        return np.where(is_number, values / divisor, np.nan)


def _decimal_mark(portfolio: Portfolio, digits: pl.Series) -> DecimalMark | None:
    """The decimal mark of the numbers that do not show their own, or None if nothing tells it."""
    if portfolio.decimal_mark:
        return portfolio.decimal_mark
    shown = [mark for mark, count in mark_votes(digits).items() if count]
    if not shown and not digits.str.contains(r"^[-+]?([2-9]|[0-9]{2,})$").any():
        # Thousands would come with other whole numbers than 0 and 1.
        shown = [mark for mark in MARKS if digits.str.contains(mark, literal=True).any()]
    return shown[0] if len(shown) == 1 else None


def _refuse_cells(portfolio: Portfolio, tag: str, positions: Ints, complaint: str) -> None:
    if len(positions):
        cells = portfolio.positions[TAG_PREFIX + tag]
        faults = [
            portfolio.fault(at, TAG_PREFIX + tag, f"{cells[int(at)][:60]!r} {complaint}.")
            for at in positions[:MAX_FAULTS]
        ]
        detail = (
            f"The column {tag!r} is named as a factor of the model. {faults[0].place}: "
            f"{faults[0].detail} Positions affected: {len(positions):,}."
        )
        raise InvalidInput(detail, faults=faults)
