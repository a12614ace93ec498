"""The values that each field of a position may take, and the one form in which they are stored."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

# The upper ends keep squares and sums finite; no real position comes near them.
RANGES = {
    "exposure": (0, 1e18),
    "lgd": (0, 1),
    "lgd_sd": (0, 0.5),
    "count": (1, 1e9),
    "pd": (0, 1),
    "maturity": (0, 1000),
    "duration": (0, 100),
    "exchange_rate": (1e-12, 1e12),
    "undrawn": (0, 1e18),
    "ccf": (0, 1),
    "interest_rate": (-0.1, 1),
    "stage": (1, 3),
    "asset_correlation": (0, 0.999),
}
MAX_LOADING = 1e18
"""Loadings may be amounts, such as sales by country, where they give only a direction."""
MAX_STEPS = 1200
"""The most steps in one schedule: one a month for a hundred years."""
MAX_RATING_VALUE = 1000
NEGLIGIBLE = 1e-30
"""A smaller amount or factor is stored as zero, since the square of its loss could underflow."""
_FACTORS_OF_LOSS = ("exposure", "undrawn", "ccf", "lgd")
_JSON_KEY = r'"(?:[^"\\]|\\.)*"\s*:'


class Rule(NamedTuple):
    """A condition that makes a position's field invalid."""

    name: str
    wrong: pl.Expr
    """True for the positions that break the rule."""
    complaint: str
    """What to tell the user, with `{}` in place of the value."""

    def about(self, value: object) -> str:
        """The complaint about this value."""
        return self.complaint.format(f"{value:.12g}" if isinstance(value, float) else value)


def rules_for(name: str) -> Iterator[Rule]:
    """The rules that the field `name` must keep, whatever the position's other fields are."""
    if name in RANGES:
        value, (low, high) = pl.col(name), RANGES[name]
        rule = "cannot be negative" if low == 0 else f"must be at least {low}"
        yield Rule(name, value < low, f"The {name} {rule}, and is {{}}.")
        rule = f"must be a number from {low} to {high:g}"
        yield Rule(name, ~(value <= high), f"The {name} {rule}, and is {{}}.")
    elif name == "schedule":
        yield from _schedule_rules()
    elif name == "rating_values":
        yield from _rating_value_rules()
    elif name == "loadings":
        weights = pl.col(name).list.eval(pl.element().struct.field("weight"))
        complaint = f"The loadings must be numbers from {-MAX_LOADING:g} to {MAX_LOADING:g}."
        yield Rule(name, _any_outside(weights, -MAX_LOADING, MAX_LOADING), complaint)


def _schedule_rules() -> Iterator[Rule]:
    name, steps = "schedule", pl.col("schedule").list
    times, amounts = (steps.eval(pl.element().arr.get(part)) for part in (0, 1))
    yield Rule(name, steps.len() > MAX_STEPS, f"A schedule may have {MAX_STEPS:,} steps at most.")
    for values, noun, (low, high) in (
        (times, "times, in years,", RANGES["maturity"]),
        (amounts, "exposures", RANGES["exposure"]),
    ):
        complaint = f"A schedule's {noun} must be numbers from {low} to {high:g}."
        yield Rule(name, _any_outside(values, low, high), complaint)
    complaint = "A schedule's times must increase from each step to the next."
    yield Rule(name, times.list.diff().list.min() <= 0, complaint)


def _rating_value_rules() -> Iterator[Rule]:
    name = "rating_values"
    bare = pl.col(name).str.replace_all(_JSON_KEY, "").str.strip_chars("[]{} ")
    yield Rule(name, bare == "", "The rating_values are empty. Give a value for each rating.")
    number = pl.element().str.strip_chars().cast(pl.Float64, strict=False)
    yield Rule(
        name,
        (bare != "") & _any_outside(bare.str.split(",").list.eval(number), 0, MAX_RATING_VALUE),
        f"The rating_values must be numbers from 0 to {MAX_RATING_VALUE}, per unit of exposure.",
    )


def _any_outside(lists: pl.Expr, low: float, high: float) -> pl.Expr:
    return lists.list.eval(~pl.element().is_between(low, high).fill_null(False)).list.any()


def standardised(positions: pl.DataFrame) -> pl.DataFrame:
    """The positions with currencies trimmed and in capitals, null for an empty schedule, and zero
    for a `NEGLIGIBLE` amount. Invalid values are left for the rules to find.
    """
    changes = []
    for name in _FACTORS_OF_LOSS:
        if name in positions and _holds(_is_negligible(pl.col(name)), positions):
            changes.append(_flushed(pl.col(name)).alias(name))
    if "currency" in positions:
        code = pl.col("currency").cast(pl.String).str.strip_chars().str.to_uppercase()
        changes.append(code.replace("", None))
    if "schedule" in positions:
        steps = pl.col("schedule")
        time, amount = (pl.element().arr.get(part) for part in (0, 1))
        if _holds(steps.list.eval(_is_negligible(amount)).list.any(), positions):
            steps = steps.list.eval(pl.concat_arr(time, _flushed(amount)))
        changes.append(pl.when(steps.list.len() > 0).then(steps).alias("schedule"))
    return positions.with_columns(changes) if changes else positions


def _is_negligible(value: pl.Expr) -> pl.Expr:
    return value.cast(pl.Float64).is_between(0, NEGLIGIBLE, closed="none")


def _flushed(value: pl.Expr) -> pl.Expr:
    return pl.when(_is_negligible(value)).then(0.0).otherwise(value)


def _holds(condition: pl.Expr, positions: pl.DataFrame) -> bool:
    return bool(positions.select(condition.any()).item())
