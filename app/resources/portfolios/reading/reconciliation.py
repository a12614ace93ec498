"""Reconciles the exposures that were read with the total printed in the file, allowing for rows
that upload options excluded.
"""

import math
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from app.core.warning_codes import Severity, WarningCode
from app.resources.portfolios.reading.currency import amount_unit
from app.resources.portfolios.schemas import ExclusionCause, LeftOut, Reconciliation
from app.tables import Table
from app.tables.numbers import readings
from app.tables.row_kinds import BARE_LABEL, SUM_LABEL
from app.tables.sums import Amounts
from app.tables.table import PrintedTotal

_TITLE = re.compile(r"(?P<label>\D+?)[\s:=]+(?P<amount>\W?[0-9][0-9.,' ]*)")
_SUBTOTAL = re.compile(r"(?i)\b(sub|sous|zwischen)")
_MATERIAL = 0.005


class Ledger:
    """The exposure of every row in a portfolio file, whether kept or excluded by an option, for
    reconciliation with the file's printed total.
    """

    def __init__(self, table: Table, header: str, amounts: pl.Series, negative: pl.Series) -> None:
        """`amounts` is the parsed exposure column `header`, and `negative` marks the rows dropped
        for a negative exposure.
        """
        self.table, self.header = table, header
        self._mark = table.options.decimal or self._decimal_mark(amounts)
        cause = pl.when(negative).then(pl.lit(ExclusionCause.NEGATIVE.value)).otherwise(None)
        self._rows = pl.select(row=table.rows, amount=amounts, cause=cause)
        if (filtered := table.filtered) is not None:
            values = self._numbers(filtered.cells[header])
            others = pl.select(
                row=filtered.rows, amount=values, cause=pl.lit(ExclusionCause.FILTERED.value)
            )
            self._rows = pl.concat([self._rows, others], how="vertical_relaxed")
        self._rows = self._rows.with_columns(count=1.0, exposure="amount")

    def _decimal_mark(self, amounts: pl.Series) -> str:
        """The decimal mark with which the exposure column was parsed into `amounts`."""
        by_point = readings(self.table.cells[self.header].head(2000))["."]
        return "." if by_point.equals(amounts.head(2000)) else ","

    def _numbers(self, cells: pl.Series) -> pl.Series:
        """Parse the cells of totals or excluded rows leniently: an invalid number gives null and no
        error.
        """
        point, comma = readings(cells).values()
        numbers = point.fill_null(comma) if self._mark == "." else comma.fill_null(point)
        return numbers.set(~(numbers.abs() < 1e100).fill_null(False), None)

    def count_obligors(self, header: str, is_each: bool) -> None:
        """Keep each row's number of obligors from the column `header`, with 1 for a blank.

        If `is_each`, the amounts are per obligor, so a row's exposure becomes its amount × its
        count.
        """
        tables = [table for table in (self.table, self.table.filtered) if table is not None]
        counts = pl.concat([self._numbers(table.cells[header]) for table in tables])
        counts = counts.fill_null(1).clip(0, 1e9)
        exposure = pl.col("amount") * (counts if is_each else 1)
        self._rows = self._rows.with_columns(count=counts, exposure=exposure)

    def allow_for_hedges(self, rows: pl.Series) -> None:
        """Let the file's total be net of the hedges in these rows, even if their amounts have no
        minus sign.
        """
        is_hedge, exposure = pl.col("row").is_in(rows.implode()), pl.col("exposure")
        net = pl.when(is_hedge).then(-exposure.abs()).otherwise(exposure)
        self._rows = self._rows.with_columns(net=net)

    def left_out(self) -> list[LeftOut]:
        """The number and exposure of the positions that upload options excluded, by cause."""
        parts = self._rows.drop_nulls("cause").partition_by("cause", as_dict=True)
        return [
            LeftOut(
                cause=cause, positions=round(part["count"].sum()), exposure=_sum(part["exposure"])
            )
            for (cause,), part in parts.items()
        ]

    def reconciliation(self) -> Reconciliation | None:
        """Compare the file's printed total with the sum of its rows, and warn if they differ.
        Returns None if the file prints no total.
        """
        totals = self._outermost(self.table.totals) or self._in_titles()
        if not totals:
            return None
        ends = [end for *_, span in totals for end in (span.start, span.stop)]
        covered = np.searchsorted(ends, self._rows["row"].to_numpy(), "right") % 2 == 1
        within = self._rows.filter(covered).drop_nulls("amount")
        stated = math.fsum(amount for _, amount, _ in totals)
        # With a count column, the total may be the plain sum of the amounts or the sum of amount
        # times count.
        sums = [name for name in ("amount", "exposure", "net") if name in within]
        name = min(sums, key=lambda name: abs(float(within[name].sum()) - stated))
        is_read = pl.col("cause").is_null()
        read, left_out = (_sum(within.filter(part)[name]) for part in (is_read, ~is_read))
        difference = round(stated - read - left_out, 6) + 0.0
        # A total is often printed with fewer decimals than its rows.
        rounding = Amounts(within["amount"].to_numpy()).tolerance(stated, len(within))
        tolerance = max(float(rounding), min(0.51 * (stated % 1 == 0), 1e-3 * abs(stated)))
        last = totals[-1][0]
        found = Reconciliation(
            row=last.row or None,
            label=last.label,
            stated=stated,
            read=read,
            left_out=left_out,
            difference=difference,
            outside=_sum(self._rows.filter(~covered).filter(is_read)[name]),
            agrees=abs(difference) <= tolerance,
        )
        if not found.agrees:
            self._warn_of_difference(found)
        return found

    def _warn_of_difference(self, found: Reconciliation) -> None:
        place = f"in row {found.row}" if found.row else "above the header"
        self.table.warn(
            WarningCode.TOTAL_DIFFERS,
            f"The file's total {place} is {found.stated:,.12g}, but its rows in {self.header!r} "
            f"add up to {found.read + found.left_out:,.12g}. Rows may be missing or misread, or a "
            "subtotal may have been read as a position.",
            Severity.HIGH
            if abs(found.difference) > _MATERIAL * abs(found.stated)
            else Severity.MEDIUM,
        )

    def _outermost(self, totals: Sequence[PrintedTotal]) -> list[tuple[PrintedTotal, float, range]]:
        """The file's printed totals, without the subtotals that a larger total includes. Each comes
        with its amount and the range of file rows that it adds up.
        """
        cells = pl.Series([total.cells.get(self.header) for total in totals], dtype=pl.String)
        found, previous = [], 0
        for total, amount in zip(totals, self._numbers(cells), strict=True):
            if amount is not None:
                found.append(
                    (total, amount, total.adds_up or self._guessed_span(total, amount, previous))
                )
            previous = total.row
        # Compare spans by the positions in them. Of two equal spans, prefer the total that adds up.
        rows = np.sort(self._rows["row"].to_numpy())

        def extent(one: tuple[PrintedTotal, float, range]) -> tuple[int, int, bool, int]:
            start, stop = np.searchsorted(rows, [one[2].start, one[2].stop]).tolist()
            return start, -stop, one[0].adds_up is None, -one[0].row

        outermost, reached = [], 0
        for one in sorted(found, key=extent):
            start, stop, *_ = extent(one)
            if reached <= start < -stop:
                outermost.append((*one[:2], range(rows[start], rows[-stop - 1] + 1)))
                reached = -stop
        return outermost

    def _guessed_span(self, total: PrintedTotal, amount: float, previous: int) -> range:
        """Guess the row numbers covered by a total that matches no sum exactly: either the rows
        since the previous total (in row `previous`), or all rows above it.
        """
        row = self._rows["row"]
        if not (row < total.row).any():
            return range(int(row.to_numpy().max()) + 1)
        spans = [range(previous + 1, total.row), range(total.row)]
        amounts = self._rows["amount"]
        sums = [float(amounts.filter(row.is_between(s.start, s.stop)).sum()) for s in spans]
        is_near = abs(sums[0] - amount) < abs(sums[1] - amount)
        return spans[0] if is_near or _SUBTOTAL.search(total.label or "") else spans[1]

    def _in_titles(self) -> list[tuple[PrintedTotal, float, range]]:
        """Find a total stated above the header, such as `Total exposure: 1,800`. Returns at most
        one entry: the total, its amount and the row numbers that it covers.
        """
        for title in self.table.titles:
            found = _TITLE.fullmatch(title[:120])
            label = found["label"] if found else ""
            is_total = BARE_LABEL.fullmatch(label) and SUM_LABEL.search(label)
            # Net assets include what is not listed, and `Total holdings` counts the rows.
            if found and is_total and not re.search(r"(?i)assets|holdings|positions|loans", label):
                amount = self._numbers(pl.Series([found["amount"].strip()]))[0]
                has_unit = amount_unit(label) != amount_unit(self.header)
                if amount is not None and amount != len(self._rows) and not has_unit:
                    everything = range(int(self._rows["row"].to_numpy().max()) + 1)
                    return [(PrintedTotal(0, label, {}, None), amount, everything)]
        return []


def _sum(amounts: pl.Series) -> float:
    """The correctly rounded sum, which keeps the content hash independent of summation order."""
    return math.fsum(amounts.drop_nulls().to_numpy().tolist())
