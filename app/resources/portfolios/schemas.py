"""The request and response schemas of `/v1/portfolios`."""

import json
from dataclasses import replace
from datetime import date
from typing import Annotated, Any

import polars as pl
from pydantic import AfterValidator, ConfigDict, Field, StringConstraints

from app.core.choices import Choice
from app.core.problems import InvalidInput, listing
from app.infra.web.collections import StoredItem
from app.infra.web.schema import Answer, Schema, is_unset
from app.infra.web.upload import UploadOptions
from app.risk.portfolio.loadings import loadings_column
from app.risk.portfolio.positions import SCHEMA, TAG_PREFIX, TERMS, Portfolio, Repayment, Side
from app.risk.ratings.rules import ObligorRule, RatingRule
from app.risk.ratings.scale import RatingScale
from app.tables import ReadOptions
from app.tables.options import FractionUnit, RowAction

MAX_TAGS = 200

Label = Annotated[
    str,
    Field(coerce_numbers_to_str=True),
    StringConstraints(strip_whitespace=True, max_length=1000),
]
_FRACTIONS = (
    "lgd",
    "lgd_sd",
    "recovery",
    "pd",
    "ccf",
    "interest_rate",
    "rating_values",
    "asset_correlation",
)
_UNITS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(_FRACTIONS, tuple(FractionUnit)),
    **dict.fromkeys(("maturity", "schedule"), ("years", "months", "days")),
    "exposure": ("each", "total"),
    "exchange_rate": ("direct", "inverse"),
}


def _known_unit(pair: str) -> str:
    name, _, unit = pair.partition(":")
    if name not in _UNITS:
        raise ValueError(f"A unit is given as FIELD:UNIT, for one of {listing(_UNITS)}.")
    if unit not in _UNITS[name]:
        raise ValueError(f"The unit of {name} is one of {listing(_UNITS[name])}.")
    return pair


_FieldUnit = Annotated[str, AfterValidator(_known_unit)]


class ObligorNames(Choice):
    """How to interpret the names in a file's obligor column."""

    ISSUER = "issuer"
    FILL_DOWN = "fill_down"
    AS_WRITTEN = "as_written"


class NegativeExposures(Choice):
    """Whether rows with a negative exposure are dropped, lose their sign, or are hedges."""

    DROP = "drop"
    ABSOLUTE = "absolute"
    SHORT = "short"


class Amortising(Choice):
    """The kind of repayment that a file means by a word such as `amortising`."""

    LINEAR = "linear"
    ANNUITY = "annuity"


class ExclusionCause(Choice):
    """Why an upload left out a position: a row filter, or a negative exposure."""

    FILTERED = "filtered"
    NEGATIVE = "negative"


class PortfolioOptions(UploadOptions):
    """The query options of a portfolio upload, which say how to read the file."""

    as_of: date | None = None
    """The reporting date. A column of maturity dates is converted to years from this day, and is
    ignored without it.
    """
    rating_rule: RatingRule | None = None
    """How to choose one rating for a position that has several, in the columns named by
    `column=rating:HEADER` or else in all the agencies' columns. `first` takes the first column that
    has a rating.
    """
    obligor_rating: ObligorRule | None = None
    """Which rating and PD an obligor gets when its positions disagree: the worst, the best, or
    those of its largest exposure. By default such a portfolio is refused.
    """
    rating_scale: RatingScale | None = None
    """Whether the ratings are on the agencies' global scale (`agency`) or are a bank's own grades
    (`own`). By default this is inferred from the labels.
    """
    obligor_names: ObligorNames | None = None
    """How to interpret the obligor column. `issuer` strips coupons, dates and footnote marks from
    security names and ignores case and punctuation, so that one issuer's positions default
    together. `fill_down` gives a row without an obligor the one above it. `as_written` confirms the
    names as they are.
    """
    negative: NegativeExposures | None = None
    """What to do with rows whose exposure is negative: `drop` them, use the `absolute` value, or
    store them as `short` positions, which are hedges. By default they are refused.
    """
    bought: Side | None = None
    """The side that `Buy` means in a column of sides: `long` where bonds are bought, and `short`
    where protection is.
    """
    amortising: Amortising | None = None
    """The repayment of loans that the file only calls amortising. By default `linear`, with a
    warning.
    """
    subtotals: RowAction | None = None
    """What to do with a row that may be a subtotal but is not clearly one: `drop` it, or `keep` it
    as a position.
    """
    later_rows: RowAction | None = None
    """What to do with the rows below the file's grand total or below a different header: `drop`
    them, or `keep` them as positions.
    """
    unit: list[_FieldUnit] = Field([], max_length=20)
    """The unit in which the file writes a field, as `FIELD:UNIT`: `fraction`, `percent` or `bps`
    for `lgd`, `lgd_sd`, `recovery`, `pd`, `ccf`, `interest_rate`, `rating_values` and
    `asset_correlation`; `years`, `months` or `days` for `maturity` and `schedule`; `each` or
    `total` for an `exposure` beside a `count` of obligors; and `direct` or `inverse` for an
    `exchange_rate` by which amounts are multiplied or divided.
    """

    def for_reader(self) -> ReadOptions:
        units: dict[str, Any] = dict(pair.split(":") for pair in self.unit)
        return replace(
            super().for_reader(), units=units, subtotals=self.subtotals, later_rows=self.later_rows
        )


class Position(Schema):
    """One loan, bond or other credit exposure, or a group of identical ones."""

    rating: Label | None = None
    """The rating, in an agency's or the model's notation. A position with neither a rating nor a
    `pd` counts as not rated (`NR`).
    """
    id: Label | None = None
    """Your identifier for the position, which is repeated in results."""
    obligor: Label | None = None
    """The borrower or issuer. Positions with the same obligor migrate and default together. By
    default the position is an obligor of its own.
    """
    sector: Label | None = None
    """The obligor's industry sector, for models that distinguish sectors."""
    exposure: float = 1
    """The exposure at default, in any currency unit; not negative. With `count`, it is the exposure
    of each obligor.
    """
    lgd: float | None = None
    """Loss given default, as a fraction from 0 to 1. By default the loss request's `lgd`."""
    lgd_sd: float | None = None
    """The standard deviation of the LGD, as a fraction. It makes the LGD random, with a beta
    distribution whose mean is `lgd`.
    """
    count: Annotated[int, Field(ge=1, le=10**9)] = 1
    """The number of separate, identical obligors that this position stands for."""
    pd: float | None = None
    """The position's own one-year probability of default, from 0 to 1."""
    maturity: float | None = None
    """The remaining time to maturity, in years. By default the position does not mature."""
    duration: float | None = None
    """Spread duration, in years."""
    currency: Label | None = Field(None, exclude_if=is_unset)
    """The currency of the position's amounts, such as `JPY`."""
    exchange_rate: float | None = Field(None, exclude_if=is_unset)
    """Units of the reporting currency for one unit of the position's. It is used by a request with
    `"exchange_rates": "position"`.
    """
    undrawn: float | None = Field(None, exclude_if=is_unset)
    """What the borrower may still draw. Times `ccf`, it is added to the exposure until maturity."""
    ccf: float | None = Field(None, exclude_if=is_unset)
    """The credit conversion factor: the fraction of `undrawn` that is drawn by the time of default.
    By default the loss request's `ccf`.
    """
    repayment: Repayment | None = Field(None, exclude_if=is_unset)
    """How the exposure falls until maturity. By default the loss request's, or else `bullet`.
    `linear` and `annuity` need `maturity`, and an `annuity` also `interest_rate`.
    """
    interest_rate: float | None = Field(None, exclude_if=is_unset)
    """The yearly interest rate, as a fraction. It shapes an annuity, and discounts the position's
    expected credit loss under `"discount_rate": "position"`.
    """
    schedule: list[tuple[float, float]] | None = Field(None, exclude_if=is_unset)
    """In place of `repayment`: pairs of years from now and exposure. Each exposure holds from its
    time on, and `exposure` holds until the first.
    """
    stage: Annotated[int, Field(ge=1, le=3)] | None = Field(None, exclude_if=is_unset)
    """The IFRS 9 stage. The allowance covers twelve months in stage 1 (or none) and the lifetime in
    stage 2. Stage 3 is already in default.
    """
    side: Side | None = Field(None, exclude_if=is_unset)
    """`long` (the default), or `short` for a hedge, which gains what a long position would lose."""
    rating_values: dict[Label, float] | list[float] | None = Field(None, exclude_if=is_unset)
    """For a `migration` loss: the value of a unit of this position in each rating, by name or best
    first. It replaces the request's `rating_values` or `spreads`.
    """
    asset_correlation: float | None = Field(None, exclude_if=is_unset)
    """The obligor's own asset correlation, from 0 to 0.999, in place of the model's: the share of
    its asset variance that the systematic factors explain.
    """
    loadings: dict[Label, float] | None = Field(None, exclude_if=is_unset)
    """The obligor's weight on each of the model's factors, by name, such as `{"Energy": 0.4}`.
    Factors that are left out have a weight of 0. They replace those from the model's `factor_tags`.
    """
    tags: dict[Label, Label | None] = Field(default_factory=dict)
    """Free labels by which risk contributions can be grouped, such as `{"desk": "north"}`."""


_EXAMPLE: dict[str, Any] = {
    "positions": [
        {"id": "L1", "rating": "BBB", "exposure": 250, "lgd": 0.45},
        {"id": "L2", "rating": "Ba3", "exposure": 100, "lgd": 0.6, "tags": {"desk": "north"}},
    ]
}


class PortfolioIn(Schema):
    """A portfolio given as JSON, either to store or inline in a request."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    name: Label | None = None
    positions: list[Position] = Field(min_length=1)
    obligor_rating: ObligorRule | None = None
    """Which rating and PD an obligor gets when its positions disagree: the worst, the best, or
    those of its largest exposure. By default such a portfolio is refused.
    """
    rating_scale: RatingScale | None = None
    """Whether the ratings are on the agencies' global scale (`agency`) or are a bank's own grades
    (`own`). By default this is inferred from the labels.
    """

    def build(self) -> Portfolio:
        """Validate the positions and return them as a `Portfolio`."""
        return Portfolio.of(
            self.columns(), rating_scale=self.rating_scale, obligor_rating=self.obligor_rating
        )

    def columns(self) -> pl.DataFrame:
        """The positions as an unvalidated data frame, with a column for each field and tag. Empty
        strings become null.
        """
        tags = dict.fromkeys(name for position in self.positions for name in position.tags)
        if len(tags) > MAX_TAGS:
            detail = f"A portfolio may have {MAX_TAGS} different tags, not {len(tags):,}."
            raise InvalidInput(detail, pointer="/positions")
        fields = [
            pl.Series(name, [getattr(position, name) for position in self.positions], dtype)
            for name, dtype in SCHEMA.items()
            if name != "row"
        ]
        for name, dtype in TERMS.items():
            values = [getattr(position, name) for position in self.positions]
            if name == "rating_values":
                values = [value if value is None else json.dumps(value) for value in values]
            elif name == "schedule":
                values = [value or None for value in values]
            if any(value is not None for value in values):
                is_loadings = name == "loadings"
                fields.append(
                    loadings_column(values) if is_loadings else pl.Series(name, values, dtype)
                )
        labels = [
            pl.Series(TAG_PREFIX + name, [one.tags.get(name) for one in self.positions], pl.String)
            for name in tags
        ]
        return pl.DataFrame([*fields, *labels]).with_columns(pl.col(pl.String).replace("", None))


class Share(Answer):
    """The number of positions and the exposure in one group, such as a rating or a sector."""

    key: str | None
    """The rating, sector, obligor, currency or stage. Null for positions that have none."""
    positions: int
    exposure: float
    """The group's exposure, in the currency unit of the upload. Hedges are not part of it."""


class Totals(Answer):
    """The size of a portfolio."""

    positions: int
    obligors: int
    """The number of distinct obligors, including those that a position's `count` stands for."""
    exposure: float
    """The total exposure, in the currency unit of the upload. Hedges and undrawn amounts are not
    part of it, and nothing is converted.
    """


class LeftOut(Answer):
    """The positions in the file that an upload option excluded, for one cause."""

    cause: ExclusionCause
    """`filtered` for rows excluded by `where` or `where_not`, and `negative` for rows excluded by
    `negative=drop`.
    """
    positions: int
    exposure: float


class Reconciliation(Answer):
    """A comparison of the total exposure printed in the file with the sum of the rows read."""

    row: int | None
    """The file's row number of the total, or of the last of the subtotals that make it up. Null if
    the total is stated above the header.
    """
    label: str | None
    """The total's label in the file, such as `Grand total`."""
    stated: float
    """The total as the file prints it."""
    read: float
    """The sum of the exposure column over the stored positions that the total covers."""
    left_out: float
    """The exposure that the file's printed total includes but that an upload option, such as a row
    filter, excluded.
    """
    difference: float
    """The part of the file's printed total that its rows do not explain: `stated` − `read` −
    `left_out`.
    """
    outside: float = 0
    """The sum over positions that the total does not cover, such as cash listed below it."""
    agrees: bool
    """Whether the difference is small enough to be explained by rounding."""


class PortfolioSummary(Totals):
    """What a portfolio holds, and how its file was read."""

    description: str | None = None
    """What a built-in portfolio represents. Null for uploads."""
    currency: str | None = None
    """The currency of the exposures, if the file names exactly one."""
    amount_unit: str | None = None
    """The multiple stated in the exposure column's header, such as `millions`. Amounts are not
    converted, so results are in this unit too.
    """
    left_out: list[LeftOut] = Field(default_factory=list)
    """The positions that upload options excluded, by cause."""
    reconciliation: Reconciliation | None = None
    """The check against the total that the file prints. Null if it prints none."""
    undrawn: float | None = None
    """The total that borrowers may still draw, before any conversion factor. Null if no position
    gives it.
    """
    hedged_exposure: float | None = None
    """The total exposure of the `short` positions. Null if there are none."""
    average_lgd: float | None
    """The exposure-weighted mean LGD of the positions that have an LGD, as a fraction."""
    fields: list[str]
    """The position fields, such as `lgd` or `maturity`, that at least one position has."""
    tags: list[str]
    """The names of the tags by which risk contributions can be grouped."""
    by_rating: list[Share]
    """Positions and exposure for each rating as it is spelled, best rating first."""
    by_sector: list[Share]
    """Positions and exposure for each sector, largest exposure first; at most 200 sectors."""
    by_currency: list[Share] = Field(default_factory=list)
    """Positions and exposure for each currency, in that currency. Empty if no position has one."""
    by_stage: list[Share] = Field(default_factory=list)
    """Positions and exposure for each IFRS 9 stage, in order. Empty if no position has one."""
    largest_obligors: list[Share]
    """The ten obligors with the largest exposure."""
    preview: list[dict[str, str | int | float | dict[str, str | None] | None]]
    """The first ten positions as they were parsed, for checking the upload. A schedule, rating
    values and loadings are shown as text, which may be cut short.
    """

    format: str = "json"
    """The format of the upload, such as `csv`, `xlsx` or `json`."""
    encoding: str | None = None
    """The character encoding of a text file."""
    separator: str | None = None
    """The column separator of a text file."""
    sheet: str | None = None
    """The workbook sheet that was read."""
    header_row: int | None = None
    """The row number of the header in the file, from 1."""
    headers: list[str] = Field(default_factory=list)
    """All the column headers of the table."""
    columns: dict[str, str] = Field(default_factory=dict)
    """The file's header for each field that was read."""
    other_columns: list[str] = Field(default_factory=list)
    """The headers that matched no field. These columns became tags, as did those of loan terms."""


class PortfolioOut(StoredItem):
    """A stored portfolio with its summary."""

    rating_scale: RatingScale | None = None
    """Whether the ratings are an agency's or a bank's own grades, if the upload said so."""
    summary: PortfolioSummary


class PortfolioListed(StoredItem):
    """A stored portfolio as it appears in a list, with its totals only."""

    summary: Totals
