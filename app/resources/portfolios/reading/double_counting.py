"""Detects files that count exposures twice: by an unrecognised total, or on several dates."""

from collections.abc import Mapping, Sequence

import polars as pl

from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.risk.portfolio.positions import Portfolio
from app.tables import Table
from app.tables.headers import key
from app.tables.options import option_needed
from app.tables.sums import Amounts
from app.tables.vocabulary import names

_REPORTING_DATES = names(
    "as of, as of date, reporting date, report date, snapshot date, reference date, position date, "
    "cut off date, reporting period, stichtag, date, period, quarter, month, year, "
    "rating date, rating action date, action date, event date"
)


def warn_of_total_among_positions(table: Table, portfolio: Portfolio) -> None:
    """Warn if the largest exposure equals the sum of all the others.

    It is probably a total row with an unrecognised label, which would double the portfolio.
    """
    exposures = portfolio.positions["exposure"].to_numpy()
    index = int(exposures.argmax())
    is_sum = abs(exposures.sum() - 2 * exposures[index]) < 1e-4 * exposures[index]
    if table.totals or len(exposures) < 4 or not is_sum:
        return
    # A round amount can equal the sum of a few others by coincidence.
    if index == len(exposures) - 1 or Amounts(exposures).chance(index, range(len(exposures))) < 0.1:
        table.warn(
            WarningCode.TOTALS_KEPT,
            f"The exposure in row {portfolio.positions['row'][index]} is the sum of all the "
            "others. It was read as a position: if it is a total, leave it out with where_not=.",
        )


def check_one_date(table: Table, matched: Mapping[str, Sequence[str]]) -> None:
    """Refuse a loan tape that lists the same positions for several reporting dates, which would
    count each many times. The error offers a `where` filter for each date.
    """
    keys = matched.get("id") or matched.get("obligor")
    chosen = {table.find_header(condition.partition(":")[0]) for condition in table.options.where}
    for header in table.other_columns(matched):
        if not keys or header in chosen or key(header) not in map(key, _REPORTING_DATES):
            continue
        dates = table.cells[header].drop_nulls().unique(maintain_order=True)
        if len(dates) < 2:
            continue
        recurs = table.cells.select(pl.col(header).n_unique().over(keys) > 1).to_series()
        # Dates of origination recur with an obligor too, but few positions share each.
        is_shared = "id" in matched or len(dates) ** 2 <= len(table)
        if is_shared and 2 * recurs.sum() > len(table):
            raise option_needed(
                f"The file lists the same {keys[0]!r} for several values of {header!r} "
                f"({listing(dates, 4)}). Choose one, as in where={header}:{dates[-1]}, or give "
                "each to keep all. A history of ratings belongs at /v1/histories.",
                "where",
                (f"{header}:{date}" for date in dates.tail(100).reverse()),
                row=table.header_row,
                column=header,
            )
