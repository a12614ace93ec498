"""Finding the rows whose amount is the sum of the rows just above or just below them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core.choices import Choice
from app.risk.numerics.arrays import Flags, Floats, Ints

Spans = dict[int, range]
"""Maps the index of each total row to the range of rows that it adds up."""

_MAX_RELATIVE_TOLERANCE = 1e-3
_NEAREST_EDGES = 2000


class SumDirection(Choice):
    """Where the rows that a total adds up lie: above it or below it."""

    ABOVE = "above"
    BELOW = "below"

    @property
    def opposite(self) -> "SumDirection":
        return SumDirection.BELOW if self == SumDirection.ABOVE else SumDirection.ABOVE


@dataclass(frozen=True)
class Amounts:
    """A column of amounts, with 0 for blank cells, in which to search for subtotals."""

    values: Floats

    @cached_property
    def unit(self) -> float:
        """The precision to which the amounts appear to be rounded: 1, 0.1 or 0.01."""
        sample = self.values[:2000]
        return next((u for u in (1, 0.1) if np.allclose(sample / u, np.rint(sample / u), 0)), 0.01)

    def tolerance(self, total: float, rows: Ints | int) -> Floats:
        """How far a printed `total` may differ from the sum of `rows` rounded amounts and still
        match. It grows with the square root of `rows`, up to 0.1% of the total.
        """
        rounding = self.unit * (0.51 + np.sqrt(rows))
        return np.minimum(rounding, _MAX_RELATIVE_TOLERANCE * abs(total)) + 1e-12 * abs(total)

    def chance(self, row: int, span: range) -> float:
        """A rough probability that the amount in `row` equals the sum of the rows in `span` by
        coincidence. It is higher for round amounts and long spans.
        """
        total = abs(self.values[row])
        grain = self.unit
        while grain < total and abs(total / (10 * grain) - round(total / (10 * grain))) < 1e-9:
            grain *= 10
        return max(grain, 2 * float(self.tolerance(total, len(span)))) * len(span) / total

    def exact_sums(self) -> int:
        """A quick count of the amounts that equal the sum of two or more rows just above or below.
        Round amounts (multiples of 100 × `unit`) do not count, since they often match by chance.
        """
        found = 0
        for values in (np.abs(self.values), np.abs(self.values[::-1])):
            sums, rows = np.append(0, np.cumsum(values)), np.arange(len(values))
            starts = np.searchsorted(sums, sums[:-1] - values - 2 * self.unit).clip(0, len(values))
            is_sum = np.abs(sums[:-1] - sums[starts] - values) <= 2 * self.unit
            found += int((is_sum & (rows - starts > 1) & (values % (100 * self.unit) > 0)).sum())
        return found

    def sums(
        self, candidates: Flags, edges: Flags, no_data: Flags, direction: SumDirection
    ) -> Spans:
        """Find the `candidates` rows whose amount is the sum of the adjacent rows in `direction`.

        The summed rows reach to the table's end, or stop beside a row marked in `edges` or
        `candidates`. A row found to be a sum is left out of later sums, so subtotals may nest. Rows
        marked in `no_data` are never added.
        """
        if direction == SumDirection.ABOVE:
            return self._sums_above(self.values, candidates, edges, no_data)
        last = len(self.values) - 1
        found = self._sums_above(self.values[::-1], candidates[::-1], edges[::-1], no_data[::-1])
        return {last - row: range(last - row + 1, last - s.start + 1) for row, s in found.items()}

    def _sums_above(self, values: Floats, candidates: Flags, edges: Flags, no_data: Flags) -> Spans:
        rows = np.flatnonzero(candidates & (values != 0))
        if not len(rows):
            return {}
        starts = np.append(0, np.flatnonzero(edges | candidates) + 1)
        sums, counts = (np.append(0, np.cumsum(part)) for part in (values * ~no_data, ~no_data))
        start_sums, start_counts = sums[starts], counts[starts]
        spans, taken, taken_count = {}, 0.0, 0
        for row, reach in zip(rows.tolist(), np.searchsorted(starts, rows, "right"), strict=True):
            near = np.append(0, np.arange(max(reach - _NEAREST_EDGES, 1), reach))
            lengths = counts[row] - taken_count - start_counts[near]
            misses = np.abs(sums[row] - taken - start_sums[near] - values[row])
            fitting = near[(lengths > 0) & (misses <= self.tolerance(values[row], lengths))]
            if not len(fitting):
                continue
            spans[row] = range(starts[fitting[-1]], row)
            start_sums[fitting[-1] + 1 : reach] = np.inf  # no later sum may take half of this one
            if not no_data[row]:
                taken, taken_count = taken + values[row], taken_count + 1
                start_sums[reach:] -= values[row]
                start_counts[reach:] -= 1
        return spans
