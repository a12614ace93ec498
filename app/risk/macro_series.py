"""Macroeconomic variables on a regular calendar."""

from collections.abc import Mapping
from dataclasses import dataclass

from app.risk.arrays import Floats


@dataclass(frozen=True)
class MacroSeries:
    """Observations at even steps, with NaN where one is missing."""

    first_month: int
    """The month in which the first observation's span starts, as 12 × year + month − 1."""
    months_per_step: int
    """1, 3, 6 or 12."""
    columns: Mapping[str, Floats]
