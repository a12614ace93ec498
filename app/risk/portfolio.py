"""A portfolio's positions, before any model has been chosen."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from app.problems import Fault

SCHEMA: dict[str, type[pl.DataType]] = {
    "row": pl.Int64,  # the file's row, or the index in the JSON list
    "id": pl.String,
    "obligor": pl.String,  # null: the position is its own obligor
    "rating": pl.String,  # as the user spelled it
    "sector": pl.String,
    "exposure": pl.Float64,  # of each of `count` obligors
    "lgd": pl.Float64,
    "lgd_sd": pl.Float64,
    "count": pl.Int64,
    "pd": pl.Float64,
    "maturity": pl.Float64,
    "duration": pl.Float64,
}
TAG_PREFIX = "tag:"


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Valid positions: the columns of SCHEMA, then one text column per tag.

    Only `row`, `exposure` and `count` are never null. An obligor's positions agree on its rating
    and count.
    """

    positions: pl.DataFrame
    headers: Mapping[str, str] = field(default_factory=dict)
    """The file's header for each field that was read; empty for JSON."""

    @property
    def tags(self) -> list[str]:
        names = self.positions.columns
        return [name.removeprefix(TAG_PREFIX) for name in names if name.startswith(TAG_PREFIX)]

    def fault(self, position: int, name: str, detail: str) -> Fault:
        """Place a complaint about one position's field where the user wrote it."""
        row = self.positions["row"][int(position)]
        if self.headers:
            return Fault(detail, row=row, column=self.headers.get(name, name))
        return Fault(detail, pointer=f"/positions/{row}/{name}")
