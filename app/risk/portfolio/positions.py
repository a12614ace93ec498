"""A portfolio's positions, before any model has been chosen."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import auto
from functools import cached_property, partial

import numpy as np
import polars as pl

from app.core.choices import Choice
from app.core.duplicates import first_occurrences
from app.core.number_text import DecimalMark
from app.core.problems import MAX_FAULTS, Checks, Fault, listing, refusal_of
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.portfolio.field_values import RANGES, Rule, rules_for, standardised
from app.risk.ratings.rules import ObligorRule, rating_numbers, settle_obligors
from app.risk.ratings.scale import WITHDRAWN, RatingScale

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
TERMS: dict[str, pl.DataType] = {
    "currency": pl.String(),
    "exchange_rate": pl.Float64(),
    "undrawn": pl.Float64(),
    "ccf": pl.Float64(),
    "repayment": pl.String(),
    "interest_rate": pl.Float64(),
    "schedule": pl.List(pl.Array(pl.Float64, 2)),  # (years, exposure), by increasing time
    "stage": pl.Int64(),
    "side": pl.String(),
    "rating_values": pl.String(),  # JSON: a list in the model's order, or an object by rating
    "asset_correlation": pl.Float64(),
    "loadings": pl.List(pl.Struct({"factor": pl.String, "weight": pl.Float64})),
}
"""The loan terms, and the obligor's dependence on systematic factors. A portfolio has a column for
one only if some position gives it.
"""
TAG_PREFIX = "tag:"
"""Marks a column of the positions as one of the user's own tags, such as `tag:region`."""
POSITION_KEY = pl.coalesce("id", pl.col("row").cast(pl.String))
"""What a position is called in results: its id, or else its row number."""


class Repayment(Choice):
    """How a loan's balance falls until its maturity."""

    BULLET = auto()
    """All is repaid at maturity."""
    LINEAR = auto()
    """The balance falls evenly."""
    ANNUITY = auto()
    """Interest and repayment add up to a constant instalment."""


class Side(Choice):
    """Whether a position bears its obligor's credit risk, or hedges it."""

    LONG = auto()
    SHORT = auto()
    """A hedge, which gains what a long position would lose."""


@dataclass(frozen=True, eq=False)
class Portfolio:
    """A checked list of positions: the columns of SCHEMA, those of TERMS that some position gives,
    and a text column for each tag.

    Only `row`, `exposure` and `count` are never null. A position with neither rating nor PD is
    rated NR. An obligor's positions agree on its rating and count, except for those in stage 3.
    """

    positions: pl.DataFrame
    headers: Mapping[str, str] = field(default_factory=dict)
    """The file's header for each field that was read; empty for JSON."""
    sheet: str | None = None
    """The workbook's sheet that held the positions."""
    rating_scale: RatingScale | None = None
    """Whether the ratings are an agency's or a bank's own grades, where the user has said so."""
    overruled: tuple[str, ...] = ()
    """Rating labels that were replaced because the same obligor had another rating. They are kept
    as evidence of whether the portfolio uses an agency's scale or its own.
    """
    warnings: tuple[ResultWarning, ...] = ()
    """Warnings about obligors whose differing ratings or PDs were settled by a rule."""
    decimal_mark: DecimalMark | None = None
    """The decimal mark that the upload stated, if a tag holds numbers such as `1,250`."""

    @classmethod
    def of(
        cls,
        columns: pl.DataFrame,
        headers: Mapping[str, str] | None = None,
        sheet: str | None = None,
        rating_scale: RatingScale | None = None,
        obligor_rating: ObligorRule | None = None,
    ) -> "Portfolio":
        """Check positions, and complete them with whichever columns of SCHEMA they lack."""
        defaults = {"row": pl.int_range(pl.len()), "exposure": pl.lit(1), "count": pl.lit(1)}
        absent = [name for name in SCHEMA if name not in columns.columns]
        complete = standardised(columns).with_columns(
            defaults.get(name, pl.lit(None)).cast(SCHEMA[name]).alias(name) for name in absent
        )
        unrated = complete["rating"].is_null() & complete["pd"].is_null()
        if unrated.any():
            complete = complete.with_columns(complete["rating"].set(unrated, WITHDRAWN))
        unchecked = cls(complete, headers or {}, sheet, rating_scale)
        checks = Checks()
        unchecked._check_values(checks)
        unchecked._check_repayments(checks)
        if not obligor_rating:
            unchecked._check_ratings(checks)
        unchecked._check_agreement(checks, "count", complete["count"].fill_null(0).to_numpy())
        checks.conclude()

        first = unchecked.first_of_obligor
        typed = [pl.col(name).cast(dtype) for name, dtype in SCHEMA.items()]
        typed += [pl.col(name).cast(dtype) for name, dtype in TERMS.items() if unchecked.has(name)]
        positions = complete.select(*typed, *(complete[TAG_PREFIX + tag] for tag in unchecked.tags))
        warnings: list[ResultWarning] = []
        overruled: list[str] = []
        if obligor_rating:
            positions, warnings = settle_obligors(positions, first, obligor_rating, rating_scale)
            kept = set(positions["rating"].unique())
            overruled = sorted(set(complete["rating"].drop_nulls().unique()) - kept)
        portfolio = replace(
            unchecked, positions=positions, overruled=tuple(overruled), warnings=tuple(warnings)
        )
        vars(portfolio)["first_of_obligor"] = first  # finding it again would take as long
        return portfolio

    @cached_property
    def first_of_obligor(self) -> Ints:
        """For each position, the index of the first position with which it migrates and defaults.

        That is its obligor's first outside stage 3. A position in stage 3 stands alone.
        """
        obligors = self.positions["obligor"]
        if (impaired := self.in_stage_3).any():
            obligors = obligors.set(pl.Series(impaired), None)
        return first_occurrences(obligors)

    @property
    def in_stage_3(self) -> Flags:
        """For each position, whether its stage says that it is already in default."""
        return self.marked("stage", 3)

    def owners(self, stage_3_apart: bool = False) -> tuple[Ints, Ints]:
        """Each position's obligor, numbered by appearance, and each obligor's first position.

        With `stage_3_apart`, each position in stage 3 counts as an obligor of its own.
        """
        rejoined = not stage_3_apart and self.in_stage_3.any()
        first = first_occurrences(self.positions["obligor"]) if rejoined else self.first_of_obligor
        is_first = first == np.arange(len(first))
        if is_first.all():
            return first, first
        return np.cumsum(is_first)[first] - 1, np.flatnonzero(is_first)

    @property
    def tags(self) -> list[str]:
        """The names of the user's own text columns, by which contributions can be grouped."""
        names = self.positions.columns
        return [name.removeprefix(TAG_PREFIX) for name in names if name.startswith(TAG_PREFIX)]

    def has(self, name: str) -> bool:
        """Whether any position gives this field."""
        return name in self.positions.columns and self.positions[name].count() > 0

    def marked(self, name: str, value: str | int) -> Flags:
        """For each position, whether its field `name` has this value."""
        if not self.has(name):
            return np.zeros(len(self.positions), bool)
        return self.positions[name].eq_missing(value).to_numpy()

    def column(self, name: str, positions: Ints, missing: float = math.nan) -> Floats:
        """A numeric field of the positions with these indices, with `missing` in place of nulls."""
        if not self.has(name):
            return np.full(len(positions), float(missing))
        values = self.positions[name]
        picked = values.to_numpy()[positions].astype(float, copy=False)
        return np.where(np.isnan(picked), missing, picked) if values.has_nulls() else picked

    def fault(self, position: int, name: str, detail: str) -> Fault:
        """A complaint about one position's field, placed at its file cell or its JSON field.

        For a tag, `name` starts with TAG_PREFIX.
        """
        row = self.positions["row"][int(position)]
        if self.headers:
            column = self.headers.get(name, name.removeprefix(TAG_PREFIX))
            return Fault(detail, row=row, column=column, sheet=self.sheet)
        return Fault.about(("positions", row, *field_path(name)), detail)

    def place(self, position: int) -> str:
        """Where a position is, for a message: its row in the file, or its index in the JSON."""
        return f"{'row' if self.headers else 'position'} {self.positions['row'][int(position)]}"

    def _refuse(self, checks: Checks, wrong: pl.Expr, name: str, complaint: str) -> None:
        """Add an error for the positions where `wrong` holds. `{}` in the complaint shows the
        value.
        """
        found = self.positions.select(pl.arg_where(wrong)).to_series()
        rule, values = Rule(name, wrong, complaint), self.positions[name]
        faults = [self.fault(at, name, rule.about(values[at])) for at in found.head(MAX_FAULTS)]
        if faults:
            checks.errors.append(refusal_of(faults, len(found)))

    def _check_values(self, checks: Checks) -> None:
        refuse = partial(self._refuse, checks)
        for name in ("exposure", "count"):
            refuse(pl.col(name).is_null(), name, f"The {name} is missing.")
        for name in filter(self.has, (*SCHEMA, *TERMS)):
            for rule in rules_for(name):
                refuse(rule.wrong, name, rule.complaint)
        count, lgd, deviation = pl.col("count"), pl.col("lgd"), pl.col("lgd_sd")
        refuse((count % 1 != 0) & (count > 1), "count", "A count is a whole number, unlike {}.")
        in_range = lgd.is_between(0, 1) & (deviation <= RANGES["lgd_sd"][1])
        refuse(
            in_range & (deviation > 0) & (deviation**2 >= lgd * (1 - lgd)),
            "lgd_sd",
            "No beta distribution with this lgd as its mean has a deviation of {}: "
            "lgd_sd must be below the square root of lgd × (1 − lgd).",
        )

    def _check_repayments(self, checks: Checks) -> None:
        """Add an error where a position's kind of repayment does not go with its other terms."""
        if not self.has("repayment"):
            return
        kind = pl.col("repayment")
        amortises = kind.is_in([Repayment.LINEAR.value, Repayment.ANNUITY.value])
        scheduled, has_rate = (
            pl.col(name).is_not_null() if self.has(name) else pl.lit(False)
            for name in ("schedule", "interest_rate")
        )
        for wrong, complaint in (
            (amortises & scheduled, "A schedule takes the place of {} repayment. Give only one."),
            (
                amortises & ~scheduled & pl.col("maturity").is_null(),
                "A position with {} repayment needs a maturity to repay by.",
            ),
            (
                (kind == Repayment.ANNUITY.value) & ~scheduled & ~has_rate,
                "An annuity needs an interest_rate.",
            ),
        ):
            self._refuse(checks, wrong, "repayment", complaint)

    def _check_ratings(self, checks: Checks) -> None:
        """Add an error where an obligor's positions disagree on its rating or, without one, on its
        PD.
        """
        if not self.positions["obligor"].count():
            return
        ratings = rating_numbers(self.positions["rating"], self.rating_scale)
        if not self._check_agreement(checks, "rating", ratings) and (ratings < 0).any():
            pds = np.nan_to_num(self.positions["pd"].cast(pl.Float64).to_numpy())
            self._check_agreement(checks, "pd", np.where(ratings < 0, pds, 0))

    def _check_agreement(self, checks: Checks, name: str, values: Ints | Floats) -> bool:
        """Add an error if any position's value of the field `name` differs from that of its
        obligor's first position. Returns whether an error was added.
        """
        first = self.first_of_obligor
        found = np.flatnonzero(values != values[first])
        if not len(found):
            return False
        faults = [self._disagreement(at, int(first[at]), name) for at in found[:MAX_FAULTS]]
        faults[0] = self._with_remedy(faults[0], name)
        checks.errors.append(refusal_of(faults, len(found)))
        return True

    def _with_remedy(self, fault: Fault, name: str) -> Fault:
        """Add advice to the error about an obligor whose positions disagree on the field `name`:
        which upload option picks one rating for it, or treats each row as its own obligor.
        """
        apart = " To take each row as an obligor of its own, pass `column=obligor:`."
        if name == "count":
            offer = replace(
                fault, detail=fault.detail + apart, option="column", choices=("obligor:",)
            )
            return offer if self.headers else fault
        together = " To keep them together under one, give obligor_rating=worst, best or largest."
        detail = fault.detail + together + apart * bool(self.headers)
        return replace(fault, detail=detail, option="obligor_rating", choices=tuple(ObligorRule))

    def _disagreement(self, position: int, first: int, name: str) -> Fault:
        here, there = (
            "none" if value is None else listing([value if name == "rating" else f"{value:g}"])
            for value in self.positions[name].gather([position, first])
        )
        detail = (
            f"The obligor {listing([self.positions['obligor'][int(position)]])} has two {name}s: "
            f"{here} here and {there} in {self.place(first)}."
        )
        return self.fault(position, name, detail)


def field_path(name: str) -> tuple[str, ...]:
    """The keys that lead from a position in JSON to what its column `name` holds."""
    return ("tags", name.removeprefix(TAG_PREFIX)) if name.startswith(TAG_PREFIX) else (name,)
