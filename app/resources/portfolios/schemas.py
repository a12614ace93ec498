"""Portfolios in JSON."""

from dataclasses import replace
from datetime import date
from typing import Annotated, Any, Literal

import polars as pl
from pydantic import ConfigDict, Field, StringConstraints

from app.core.problems import InvalidInput
from app.infra.web.collections import StoredItem
from app.infra.web.schema import Answer, Schema
from app.infra.web.upload import UploadOptions
from app.resources.portfolios.reading.obligors import ObligorNames
from app.risk.portfolio.positions import SCHEMA, TAG_PREFIX, Portfolio
from app.risk.ratings.rules import ObligorRule, RatingRule
from app.risk.ratings.scale import RatingScale
from app.tables import ReadOptions

MAX_TAGS = 200

Label = Annotated[
    str,
    Field(coerce_numbers_to_str=True),
    StringConstraints(strip_whitespace=True, max_length=1000),
]
_UNITS = (
    "(lgd|lgd_sd|recovery|pd):(fraction|percent|bps)|maturity:(years|months|days)"
    "|exposure:(each|total)"
)
_FieldUnit = Annotated[str, Field(pattern=f"^({_UNITS})$")]


class PortfolioOptions(UploadOptions):
    as_of: date | None = None
    """The day from which maturity dates are counted."""
    rating_rule: RatingRule | None = None
    """Combines several columns of ratings: those named by `column=rating:`, or all the agencies'.
    `first` takes the first column that has a rating."""
    obligor_rating: ObligorRule | None = None
    """Settles an obligor whose positions differ in rating or PD. `largest` goes by exposure."""
    rating_scale: RatingScale | None = None
    """Whether the ratings are on the agencies' global scale, or are a bank's own grades."""
    obligor_names: ObligorNames | None = None
    """`issuer` takes coupons, dates and footnote marks off the names of securities, and ignores
    case and punctuation, so that one issuer's positions default together. `fill_down` gives a row
    without an obligor the one above it."""
    negative: Literal["drop", "absolute"] | None = None
    """Rows with a negative exposure are left out, or are read without their sign."""
    subtotals: Literal["drop", "keep"] | None = None
    """Whether a row that may be a total, but is not plainly one, is left out or is a position."""
    later_rows: Literal["drop", "keep"] | None = None
    """Whether the rows below the file's total, or below another header, are positions."""
    unit: list[_FieldUnit] = Field([], max_length=10)
    """How a field is written, as in `lgd:percent`, `maturity:months` or `exposure:total`."""

    def for_reader(self) -> ReadOptions:
        units: dict[str, Any] = dict(pair.split(":") for pair in self.unit)
        return replace(
            super().for_reader(), units=units, subtotals=self.subtotals, later_rows=self.later_rows
        )


class Position(Schema):
    rating: Label | None = None
    """As an agency or the model spells it. With neither this nor a `pd`, it is `NR`."""
    id: Label | None = None
    obligor: Label | None = None
    """Positions that name the same one share its fate. Without it, a position stands alone."""
    sector: Label | None = None
    exposure: float = 1
    """Of each of `count` obligors; not negative."""
    lgd: float | None = None
    """The share of the exposure lost in default, from 0 to 1."""
    lgd_sd: float | None = None
    """The standard deviation of a beta-distributed LGD."""
    count: Annotated[int, Field(ge=1, le=10**9)] = 1
    """This many like obligors."""
    pd: float | None = None
    """The position's own one-year probability of default, from 0 to 1."""
    maturity: float | None = None
    """Years left."""
    duration: float | None = None
    """Spread duration, in years."""
    tags: dict[Label, Label | None] = Field(default_factory=dict)
    """Labels by which to group contributions."""


_EXAMPLE: dict[str, Any] = {
    "positions": [
        {"id": "L1", "rating": "BBB", "exposure": 250, "lgd": 0.45},
        {"id": "L2", "rating": "Ba3", "exposure": 100, "lgd": 0.6, "tags": {"desk": "north"}},
    ]
}


class PortfolioIn(Schema):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    name: Label | None = None
    positions: list[Position] = Field(min_length=1)
    obligor_rating: ObligorRule | None = None
    """Settles an obligor whose positions differ in rating or PD. `largest` goes by exposure."""
    rating_scale: RatingScale | None = None
    """Whether the ratings are on the agencies' global scale, or are a bank's own grades."""

    def build(self) -> Portfolio:
        return Portfolio.of(
            self.columns(), rating_scale=self.rating_scale, obligor_rating=self.obligor_rating
        )

    def columns(self) -> pl.DataFrame:
        """The positions, not yet checked. Empty text counts as absent."""
        tags = dict.fromkeys(name for position in self.positions for name in position.tags)
        if len(tags) > MAX_TAGS:
            detail = f"A portfolio may have {MAX_TAGS} different tags, not {len(tags):,}."
            raise InvalidInput(detail, pointer="/positions")
        fields = [
            pl.Series(name, [getattr(position, name) for position in self.positions], dtype)
            for name, dtype in SCHEMA.items()
            if name != "row"
        ]
        labels = [
            pl.Series(TAG_PREFIX + name, [one.tags.get(name) for one in self.positions], pl.String)
            for name in tags
        ]
        return pl.DataFrame([*fields, *labels]).with_columns(pl.col(pl.String).replace("", None))


class Share(Answer):
    key: str | None
    """Null for the positions that have none."""
    positions: int
    exposure: float


class Totals(Answer):
    positions: int
    obligors: int
    exposure: float
    """Of all obligors, in the unit of the upload."""


class LeftOut(Answer):
    """Rows that hold positions, and that an option of the upload left out."""

    cause: Literal["filtered", "negative"]
    positions: int
    exposure: float


class Reconciliation(Answer):
    """The total that the file prints, beside what was read."""

    row: int | None
    """Of the file's total, or of the last of the subtotals that make it up. Null for a title."""
    label: str | None
    stated: float
    read: float
    """The sum of the exposure's column over the positions that the total covers."""
    left_out: float
    """Its sum over the rows in `left_out`."""
    difference: float
    """`stated` less `read` and `left_out`."""
    outside: float = 0
    """The sum over positions that the total does not cover, such as cash listed below it."""
    agrees: bool
    """Whether the difference is no more than rounding."""


class PortfolioSummary(Totals):
    description: str | None = None
    currency: str | None = None
    """Of the exposures, where the file names just one."""
    amount_unit: str | None = None
    """What the exposure's header says it is in, such as `millions`. Amounts stay in that unit."""
    left_out: list[LeftOut] = Field(default_factory=list)
    reconciliation: Reconciliation | None = None
    """Null where the file prints no total."""
    average_lgd: float | None
    """Weighted by exposure, over the positions that have one."""
    fields: list[str]
    """Those that at least one position has."""
    tags: list[str]
    by_rating: list[Share]
    """As spelled, best first."""
    by_sector: list[Share]
    """The largest, up to 200."""
    largest_obligors: list[Share]
    preview: list[dict[str, str | int | float | dict[str, str | None] | None]]
    """The first positions, as they were understood."""

    format: str = "json"
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    headers: list[str] = Field(default_factory=list)
    columns: dict[str, str] = Field(default_factory=dict)
    """The file's header for each field that was read."""
    other_columns: list[str] = Field(default_factory=list)


class PortfolioOut(StoredItem):
    rating_scale: RatingScale | None = None
    """As the upload stated it."""
    summary: PortfolioSummary


class PortfolioListed(StoredItem):
    summary: Totals
