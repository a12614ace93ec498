"""A portfolio's positions, before any model has been chosen."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from app.problems import Fault, InvalidInput, listing
from app.repeats import first_occurrences
from app.risk.arrays import Floats, Ints
from app.risk.ratings import RatingScale, parse_rating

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
POSITION_KEY = pl.coalesce("id", pl.col("row").cast(pl.String))
"""What a position is called in results."""

# The upper ends keep squares and sums finite; no real position comes near them.
RANGES = {
    "exposure": (0, 1e18),
    "lgd": (0, 1),
    "lgd_sd": (0, 0.5),
    "count": (1, 1e9),
    "pd": (0, 1),
    "maturity": (0, 1000),
    "duration": (0, 100),
}
_MOST_FAULTS = 20


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Valid positions: the columns of SCHEMA, then one text column per tag.

    Only `row`, `exposure` and `count` are never null. An obligor's positions agree on its rating
    and count.
    """

    positions: pl.DataFrame
    headers: Mapping[str, str] = field(default_factory=dict)
    """The file's header for each field that was read; empty for JSON."""
    sheet: str | None = None
    """The workbook's sheet that held the positions."""
    rating_scale: RatingScale | None = None
    """Whether the ratings are an agency's or a bank's own grades, where the user has said so."""

    @classmethod
    def of(cls, columns: pl.DataFrame, headers: Mapping[str, str] | None = None) -> "Portfolio":
        """Check positions, and complete them with whichever columns of SCHEMA they lack."""
        defaults = {"row": pl.int_range(pl.len()), "exposure": pl.lit(1), "count": pl.lit(1)}
        absent = [name for name in SCHEMA if name not in columns.columns]
        complete = columns.with_columns(
            defaults.get(name, pl.lit(None)).cast(SCHEMA[name]).alias(name) for name in absent
        )
        unchecked = cls(complete, headers or {})
        unchecked._check_values()
        typed = [pl.col(name).cast(dtype) for name, dtype in SCHEMA.items()]
        tags = [complete[TAG_PREFIX + name] for name in unchecked.tags]
        portfolio = cls(complete.select(*typed, *tags), unchecked.headers)
        portfolio._check_obligors()
        return portfolio

    @cached_property
    def first_of_obligor(self) -> Ints:
        """For each position, its obligor's first."""
        return first_occurrences(self.positions["obligor"])

    def owners(self) -> tuple[Ints, Ints]:
        """Each position's obligor, numbered by first appearance; and each obligor's first."""
        first = self.first_of_obligor
        is_first = first == np.arange(len(first))
        if is_first.all():
            return first, first
        return np.cumsum(is_first)[first] - 1, np.flatnonzero(is_first)

    @property
    def tags(self) -> list[str]:
        names = self.positions.columns
        return [name.removeprefix(TAG_PREFIX) for name in names if name.startswith(TAG_PREFIX)]

    def column(self, name: str, positions: Ints, missing: float = math.nan) -> Floats:
        """A numeric field of these positions."""
        values = self.positions[name]
        if not values.count():
            return np.full(len(positions), float(missing))
        picked = values.to_numpy()[positions].astype(float, copy=False)
        return np.where(np.isnan(picked), missing, picked) if values.has_nulls() else picked

    def fault(self, position: int, name: str, detail: str) -> Fault:
        """Place a complaint about one position's field where the user wrote it."""
        row = self.positions["row"][int(position)]
        if self.headers:
            return Fault(detail, row=row, column=self.headers.get(name, name), sheet=self.sheet)
        return Fault(detail, pointer=f"/positions/{row}/{name}")

    def _refuse(self, wrong: pl.Expr, name: str, complaint: str) -> None:
        """Raise for the positions that are wrong. `{}` in the complaint is the field's value."""
        found = self.positions.select(pl.arg_where(wrong)).to_series()
        faults = []
        for position in found.head(_MOST_FAULTS):
            value = self.positions[name][position]
            shown = f"{value:.12g}" if isinstance(value, float) else value
            faults.append(self.fault(position, name, complaint.format(shown)))
        if faults:
            raise _refusal(faults, len(found))

    def _check_values(self) -> None:
        for name in ("exposure", "count"):
            self._refuse(pl.col(name).is_null(), name, f"The {name} is missing.")
        for name, (low, high) in RANGES.items():
            value = pl.col(name)
            if self.positions[name].count():
                rule = "cannot be negative" if low == 0 else f"must be at least {low}"
                self._refuse(value < low, name, f"The {name} {rule}, and is {{}}.")
                rule = f"must be a number from {low} to {high:g}"
                self._refuse(~(value <= high), name, f"The {name} {rule}, and is {{}}.")
        self._refuse(pl.col("count") % 1 != 0, "count", "A count is a whole number, unlike {}.")
        lgd, deviation = pl.col("lgd"), pl.col("lgd_sd")
        self._refuse(
            (deviation > 0) & (deviation**2 >= lgd * (1 - lgd)),
            "lgd_sd",
            "No beta distribution with this lgd as its mean has a deviation of {}: "
            "lgd_sd must be below the square root of lgd × (1 − lgd).",
        )
        self._refuse(
            pl.col("rating").is_null() & pl.col("pd").is_null(),
            "pd" if "pd" in self.headers and "rating" not in self.headers else "rating",
            "The position has neither a rating nor a pd.",
        )

    def _check_obligors(self) -> None:
        """One obligor has one fate, so its positions must agree. `BBB` and `Baa2` do."""
        if not self.positions["obligor"].count():
            return
        first, ratings = self.first_of_obligor, self.positions["rating"]
        labels = ratings.drop_nulls().unique()
        notches = [parse_rating(label) or label for label in labels]
        numbers = np.unique(notches, return_inverse=True)[1].astype(np.int32)
        rating = ratings.replace_strict(labels, numbers, default=-1, return_dtype=pl.Int32)
        for column in (rating.fill_null(-1), self.positions["count"]):
            values = column.to_numpy()
            found = np.flatnonzero(values != values[first]).tolist()
            if found:
                pairs = ((index, int(first[index])) for index in found[:_MOST_FAULTS])
                faults = [self._disagreement(*pair, column.name) for pair in pairs]
                raise _refusal(faults, len(found))

    def _disagreement(self, position: int, first: int, name: str) -> Fault:
        here, there = (
            "none" if value is None else listing([value if name == "rating" else f"{value:g}"])
            for value in self.positions[name].gather([position, first])
        )
        detail = (
            f"The obligor {listing([self.positions['obligor'][position]])} has two {name}s: "
            f"{here} here and {there} in {'row' if self.headers else 'position'} "
            f"{self.positions['row'][first]}."
        )
        if self.headers:
            detail += " To take each row as an obligor of its own, pass `column=obligor:`."
        return self.fault(position, name, detail)


def _refusal(faults: list[Fault], total: int) -> InvalidInput:
    first = faults[0]
    place = first.pointer or f"Row {first.row}, column {first.column!r}"
    more = f" The same goes for {total - 1:,} more." if total > 1 else ""
    return InvalidInput(f"{place}: {first.detail}{more}", faults=faults)
