"""The numbers of an upload, each with its two factors and its place, whatever the layout."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from app.core.number_text import PERCENT, DecimalMark, bare_numbers, mark_votes, parsed
from app.core.problems import MAX_FAULTS, Fault, InvalidInput, refusal_of
from app.resources.correlations.schemas import MAX_FACTORS
from app.risk.numerics.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Entries:
    """The cells that state a correlation. The arrays have one item for each."""

    factors: Sequence[str]
    """Empty if the upload names none."""
    size: int
    """The number of factors."""
    first: Ints
    """The index of the factor of the cell's row."""
    second: Ints
    """The index of the factor of the cell's column."""
    values: Floats
    """As written, so that 30% is 30. NaN for a cell that is not a number."""
    has_percent_sign: Flags
    fault: Callable[[int, str], Fault]
    """Places a complaint at the entry with the given index."""
    text: Callable[[int], str]
    """The entry with the given index as it was written."""
    in_percent: bool = False
    """Whether a header says that the numbers are percentages."""
    is_announced: bool = False
    """Whether a header says that the numbers are correlations."""
    stray_name: InvalidInput | None = None
    """The error about a name that only rows or only columns have. It does not apply to a triangle
    without its diagonal, which needs neither its first row nor its last column.
    """

    def __post_init__(self) -> None:
        check_size(self.size)

    def name(self, factor: int) -> str:
        return repr(self.factors[factor][:60]) if self.factors else f"factor {factor + 1}"

    def pair(self, index: int) -> str:
        """The two factors of an entry, for a message."""
        one, other = self.name(self.first[index]), self.name(self.second[index])
        return f"{one} with {'itself' if one == other else other}"

    def refuse(
        self,
        wrong: Flags,
        complaint: Callable[[int], str],
        option: str | None = None,
        choices: tuple[str, ...] | None = None,
    ) -> None:
        """Raise `InvalidInput` about the entries that are `wrong`, if there are any."""
        found = np.flatnonzero(wrong)
        if faults := [self.fault(at, complaint(at)) for at in found[:MAX_FAULTS].tolist()]:
            faults[0] = replace(faults[0], option=option, choices=choices)
            raise refusal_of(faults, len(found))


def check_size(factors: int) -> None:
    if factors > MAX_FACTORS:
        raise InvalidInput(
            f"A correlation matrix may have {MAX_FACTORS:,} factors, and this has {factors:,}."
        )


def numbers_in(
    cells: pl.Series, stored: pl.Series | None, decimal: DecimalMark | None
) -> tuple[Floats, Flags]:
    """Each cell's number, or NaN, and whether it has a percent sign. `stored` are the numbers that
    a workbook holds for them.

    Names may be among the cells. One such as `1,000` has the mark of the others, or else decimals.
    """
    numbers = cells.cast(pl.Float64, strict=False)
    is_dressed = cells.filter(numbers.is_null()).str.contains(r"^[^\p{L}]*[0-9]").any()
    if is_dressed:
        digits = bare_numbers(cells)
        votes = mark_votes(digits)
        if not any(votes.values()):
            votes[","] = int(digits.str.contains(",", literal=True).any())
        mark: DecimalMark = decimal or ("," if votes[","] > votes["."] else ".")
        numbers = parsed(digits, mark).fill_null(parsed(digits, "." if mark == "," else ","))
    if stored is not None:
        numbers = stored.fill_null(numbers)
    values = numbers.to_numpy()
    in_percent = cells.str.contains(PERCENT).fill_null(False).to_numpy()
    return np.where(np.isfinite(values), values, np.nan), in_percent


def is_flush_left(is_stated: Flags, firsts: Floats) -> bool:
    """Whether a grid is an upper triangle whose rows all start in the first column, with their
    diagonal. `firsts` are the numbers in that column.
    """
    size = len(is_stated)
    is_shaped = np.array_equal(is_stated, np.tri(size, dtype=bool)[::-1])
    return size > 1 and is_shaped and bool((firsts == firsts[0]).all())
