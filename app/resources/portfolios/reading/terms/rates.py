"""Reads interest rates, credit conversion factors and asset correlations, which files often give in
percent without saying so.
"""

import polars as pl

from app.core.problems import InvalidInput
from app.core.warning_codes import Severity, WarningCode
from app.tables import Table, read_fractions
from app.tables.headers import unit_of
from app.tables.options import FractionUnit, option_needed

_USUAL_LIMIT = {"interest_rate": 0.25, "ccf": 1.0, "asset_correlation": 1.0}
"""For each term, the fraction that the median of its non-zero values seldom exceeds."""
_MIN_PERCENT = 2
"""A conversion factor or a correlation of 1.2 is likelier a fraction too large than 1.2%."""


def read_rates(table: Table, header: str, name: str) -> pl.Series:
    """Read the term `name` as fractions.

    A unit in the cells, the `unit` option or the header decides. Without one, values that can only
    be percentages are read so, with a warning, and values that could be either are asked about.
    """
    values = read_fractions(table, header, name)
    sizes = values.filter(values != 0).abs().to_numpy()
    has_units = table.cells[header].str.contains("(?i)[%％]|bp").any()
    if name in table.options.units or has_units or not len(sizes):
        return values
    usual = _USUAL_LIMIT[name]
    if stated := unit_of(header):
        if stated == FractionUnit.PERCENT and 100 * sizes.max() <= usual:
            raise _unit_needed(table, header, name, "are very small for percentages")
        return values
    large = (sizes > usual).mean()
    if sizes.max() <= 1 and large <= 0.5:
        return values
    is_percent = sizes.max() > 1 and large >= 0.5
    is_percent &= name == "interest_rate" or sizes.min() >= _MIN_PERCENT
    if not is_percent or sizes.max() > 100:
        raise _unit_needed(table, header, name, "are not plainly fractions or percentages")
    table.warn(
        WarningCode.UNIT_ASSUMED,
        f"{header!r} reaches {sizes.max():g}, so it was read in percent. If that is wrong, say so "
        f"with unit={name}:bps.",
        Severity.LOW,
    )
    return values / 100


def _unit_needed(table: Table, header: str, name: str, finding: str) -> InvalidInput:
    return option_needed(
        f"The values in {header!r} {finding}. Say what they are with unit={name}:fraction, "
        f"unit={name}:percent or unit={name}:bps.",
        "unit",
        (f"{name}:{unit}" for unit in FractionUnit),
        row=table.header_row,
        column=header,
    )
